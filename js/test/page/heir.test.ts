/** The heir's journey, from a file, against real daemons, in both browsers. */

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import { checkLines } from "../../src/reading/lines.ts";
import { photoOf, poppler, printSheet, scanOf } from "../reading/photo.ts";
import { linesOf } from "../reading/samples.ts";
import { BROWSERS } from "../support/browser.ts";
import { DAY } from "../support/estate.ts";
import { Family, FIRST_ADDRESS, HEIR, MNEMONIC, STATEMENT } from "./family.ts";
import type { Visitor } from "./visitor.ts";

const WAITING = "Your request is in. Now there is a wait";
const NO_WAIT = { verifiers: undefined, guardians: undefined, wait: '"0s"' };

/** A line's check is short. So now and then two groups could explain a slip, and none is named. */
function withSlipInLineTwo(lines: string): string {
  const slips = ["6", "7", "8", "9"].map((digit) => lines.replace(/^02 ./m, `02 ${digit}`));
  const slipped = slips.find((text) => checkLines(text).hints.length > 0);
  assert.ok(slipped !== undefined);
  return slipped;
}

const family = await Family.start();
after(() => family.end());
const { world } = family;
const [first, second] = family.custodians;
assert.ok(first && second);

/** An instant as iCalendar writes it. */
function stamp(instant: number): string {
  return new Date(instant * 1000).toISOString().replace(/[-:]|\.000/g, "");
}

async function goAhead(heir: Visitor): Promise<void> {
  await heir.isAt("Ready to ask for the key");
  await heir.press("Ask the custodians");
}

async function confirmAndGoAhead(heir: Visitor, attestation: string): Promise<void> {
  await heir.isAt("Add the confirmation");
  await heir.choose("The confirmation", attestation);
  await heir.hears(/Added: from The notary/);
  await heir.press("Continue");
  await goAhead(heir);
}

for (const browser of BROWSERS) {
  describe(browser, () => {
    test("an heir asks, comes back in weeks with a photo, and has the wallet", async () => {
      const legacy = await family.leave();
      const heir = await family.visit(browser, HEIR);
      await heir.isAt("Start with your kit");
      await heir.drop(legacy.kit);
      const about = await heir.isAt("What this kit is");
      for (const fact of ["The mother", STATEMENT, "01632 960 001", "30 days", "2 of these 3"]) {
        assert.ok(about.includes(fact), fact);
      }
      await heir.press("Open it");
      await heir.isAt("Type your twelve words");
      assert.deepEqual(heir.requests, []);
      await heir.type("Your twelve words", legacy.words);
      await heir.press("Continue");
      await confirmAndGoAhead(heir, await family.attest(legacy));
      await heir.isAt(WAITING);
      const calendar = await heir.save("Save the dates", "key-dates.ics", "dates.ics");
      assert.ok(calendar.includes(`\r\nDTSTART:${stamp(world.now() + 30 * DAY)}\r\n`));
      assert.ok(calendar.includes(`\r\nDTEND:${stamp(world.now() + 120 * DAY)}\r\n`));
      const dates = await heir.tab.$eval(".dates", (list) => list.textContent);
      await heir.leave(family.urls);

      world.advance(12 * DAY);
      const impatient = await family.heirWith(browser, legacy);
      await impatient.isAt(WAITING);
      assert.equal(await impatient.tab.$eval(".dates", (list) => list.textContent), dates);
      await impatient.leave(family.urls);

      world.advance(19 * DAY);
      await first.kill();
      const chromium = await family.browser("Chromium");
      world.write("photo.jpg", photoOf(await printSheet(chromium, world.path(legacy.sheet))));
      const back = await family.visit(browser, HEIR);
      await back.choose("The file", "photo.jpg");
      await back.isAt("What this kit is");
      await back.press("Open it");
      await back.type("Your twelve words", legacy.words);
      await back.press("Continue");
      await back.isAt("The kit is open");
      await first.start();

      await back.press("Electrum");
      const steps = await back.isAt("Load the key into Electrum");
      assert.ok(steps.includes(FIRST_ADDRESS));
      assert.doesNotMatch(await back.tab.$eval("main", (main) => main.innerHTML), /zprv/);
      const saved = await back.save("Save it as a file", "my-key.txt", "from-page.txt");
      const flags = `--credential-file owner.words --format electrum --out ${browser}.txt`;
      await world.ok(`export wallet/kit.json ${flags}`);
      assert.equal(saved, world.read(`${browser}.txt`));

      await back.press("Back");
      await back.press("Sparrow");
      await back.isAt("Load the key into Sparrow");
      await back.press("Show the secret");
      const shown = await back.tab.$$eval(".secret li", (items) => items.map((i) => i.textContent));
      assert.equal(shown.join(" "), MNEMONIC);
      const paper = poppler("pdftotext", "- -", await back.tab.pdf()).toString();
      assert.ok(
        paper.replace(/\s/g, "").includes(FIRST_ADDRESS) && !paper.includes("abandon"),
        paper,
      );

      await back.press("Back");
      await back.press("Close the kit");
      await back.isAt("Close the kit?");
      await back.press("Yes, close it");
      await back.isAt("What brings you here?");
      await back.leave(family.urls);
    });

    test("typed lines are enough, and each slip in them or in the words is named", async () => {
      world.write("passphrase.txt", "two herons");
      const legacy = await family.leave(NO_WAIT, "--recipient-passphrase-file passphrase.txt");
      const lines = linesOf(world.read(legacy.sheet)).join("\n");
      const heir = await family.visit(browser, HEIR);
      await heir.press("Type the sheet's lines");
      await heir.isAt("Type the sheet's lines");
      await heir.type("The numbered lines", withSlipInLineTwo(lines));
      await heir.hears(/Line 2 has a mistake\. Look first at group 1/);
      await heir.type("The numbered lines", lines.toLowerCase());
      await heir.press("Continue");
      await heir.isAt("What this kit is");
      await heir.press("Open it");

      const words = legacy.words.split(" ");
      const slips: [string[], RegExp][] = [
        [words.slice(0, 7), /There should be twelve words, and this is 7/],
        [MNEMONIC.split(" "), /look for another kit/],
        [words.with(2, "wintre").with(8, "nonce"), /Word 3, wintre, is not one.*winter/],
        [words.toSpliced(4, 1), /Word \d+ is missing/],
        [words.with(6, "hourse"), /Word 7 should be/],
      ];
      for (const [typed, help] of slips) {
        await heir.type("Your twelve words", typed.join(" "));
        await heir.press("Continue");
        await heir.hears(help);
      }
      assert.deepEqual(heir.requests, []);
      await heir.press("Put it right");
      await heir.isAt("Type the passphrase");
      await heir.type("The passphrase", "two heron");
      await heir.press("Continue");
      await goAhead(heir);
      assert.match(await heir.isAt("That passphrase did not open the kit"), /10 minutes at most/);
      await heir.type("The passphrase", "two herons");
      await heir.tab.evaluate(`
        window.titles = [];
        new MutationObserver(() => titles.push(document.title))
          .observe(document.querySelector("main"), { childList: true });
      `);
      await heir.press("Try this passphrase");
      await heir.isAt("The kit is open");
      const titles = String(await heir.tab.evaluate("titles.join()"));
      assert.match(titles, /Unlocking – ctdap,The kit is open/, "the first library must do");
      await heir.leave(family.urls);
    });

    test("a wrong file is refused by its cause, and the right one still works", async () => {
      const legacy = await family.leave();
      const other = await family.leave();
      const stale = await family.attest(legacy);
      world.advance(8 * DAY);
      const good = await family.attest(legacy);
      world.write("empty.json", "");
      world.write("cut.json", world.read(legacy.kit).slice(0, 700));
      world.write("changed.json", world.read(good).replace(`${world.now()}`, `${world.now() - 1}`));
      const printed = await printSheet(await family.browser("Chromium"), world.path(legacy.sheet));
      world.write("front.png", poppler("pdftoppm", "-png -r 40 -l 1 -", printed));
      world.write("scan.pdf", scanOf(printed));

      const heir = await family.visit(browser, HEIR);
      const kits: [string[], RegExp][] = [
        [["empty.json"], /empty/],
        [["cut.json"], /cut off/],
        [[legacy.path], /not a kit/],
        [["front.png"], /No square code could be read/],
        [[legacy.kit, other.kit], /not all for the same thing/],
      ];
      for (const [files, cause] of kits) {
        await heir.choose("The file", ...files);
        await heir.hears(cause);
      }
      await heir.choose("The file", "scan.pdf");
      await heir.isAt("What this kit is");
      await heir.press("Open it");
      await heir.type("Your twelve words", legacy.words);
      await heir.press("Continue");
      await heir.isAt("Add the confirmation");
      const confirmations: [string, RegExp][] = [
        [await family.attest(other), /for another kit/],
        [stale, /too old/],
        ["changed.json", /changed on its way/],
        [legacy.kit, /not a confirmation/],
      ];
      for (const [file, cause] of confirmations) {
        await heir.choose("The confirmation", file);
        await heir.hears(cause);
      }
      await heir.press("Continue");
      await heir.hears(/You still need 1 confirmation/);
      await heir.press("It came as text");
      await heir.type(
        "The message",
        `Here it is:\n${world.read(good).replace(/^/gm, "> ")}Regards`,
      );
      await heir.press("Continue");
      await goAhead(heir);
      await heir.isAt(WAITING);
      await heir.leave(family.urls);
    });

    test("an heir is told of dead custodians, of a veto, and of a kit's end", async () => {
      const legacy = await family.leave();
      const attestation = await family.attest(legacy);
      await first.kill();
      await second.kill();
      const heir = await family.heirWith(browser, legacy);
      const alone = await heir.isAt("Too few custodians could help just now");
      assert.match(alone, /First Trust\s+No answer came.*Second Bank\s+No answer came/s);
      await second.start();
      await heir.press("Try again");
      await confirmAndGoAhead(heir, attestation);
      assert.match(await heir.isAt(WAITING), /It is safer if all do/);
      await first.start();

      await world.ok(`veto ${legacy.path} --key wallet/owner.pem`);
      await heir.press("Look again");
      assert.match(await heir.isAt("Add the confirmation"), /it was stopped or has lapsed/);
      await confirmAndGoAhead(heir, attestation);
      await heir.isAt("You need a new confirmation");
      await heir.press("Make a new request");
      assert.doesNotMatch(await heir.isAt("Add the confirmation"), /Added/);
      await heir.leave(family.urls);

      await world.ok(`revoke ${legacy.path} --key wallet/owner.pem --yes`);
      const late = await family.heirWith(browser, legacy);
      await late.isAt("This kit has ended");
      await late.leave(family.urls);
    });

    test("a rehearsal starts nothing, and goes well only if every custodian answers", async () => {
      const legacy = await family.leave(NO_WAIT);
      const heir = await family.heirWith(browser, legacy, "Only rehearse");
      await heir.isAt("The rehearsal went well");
      await first.kill();
      await heir.press("Rehearse again");
      assert.match(await heir.isAt("The rehearsal found a problem"), /enough custodians proved/);
      await first.start();
      assert.ok(heir.requests.every((url) => !url.endsWith("/release")));
      await heir.leave(family.urls);
    });

    test("a kit with no custodians opens with no request at all", async () => {
      const words = world.read("owner.words").trim();
      const own = { kit: "wallet/kit.json", path: "", sheet: "", words };
      const heir = await family.heirWith(browser, own);
      await heir.isAt("The kit is open");
      await heir.press("MetaMask");
      const address = await world.ok(
        "address wallet/kit.json --credential-file owner.words --chain ethereum",
      );
      assert.ok((await heir.isAt("Load the key into MetaMask")).includes(address.trim()));
      await heir.leave();
    });
  });
}
