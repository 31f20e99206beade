/** The owner's and the guardian's journey, in both browsers. It must never reassure falsely. */

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import { type Receipt, verifyReceipt } from "../../src/index.ts";
import type { PublicKey } from "../../src/protocol/keys.ts";
import { BROWSERS } from "../support/browser.ts";
import { DAY } from "../support/estate.ts";
import { Family, type Legacy } from "./family.ts";

const STOPPED = "The key is stopped for now";

const family = await Family.start();
after(() => family.end());
const { world } = family;
const [first, second] = family.custodians;
assert.ok(first && second);

async function claimed(): Promise<Legacy> {
  const legacy = await family.leave();
  assert.equal(await family.claim(legacy, await family.attest(legacy)), 3);
  return legacy;
}

async function standingByProgram({ path }: Legacy): Promise<string> {
  const ran = await world.run(`status ${path} --key wallet/owner.pem --json`);
  return (JSON.parse(ran.stdout) as { outlook: { standing: string } }).outlook.standing;
}

for (const browser of BROWSERS) {
  describe(browser, () => {
    test("a veto stops the key only once enough custodians have signed for it", async () => {
      const legacy = await claimed();
      const owner = await family.guardianWith(browser, legacy, "wallet/owner.pem");
      await owner.isAt("What would you like to do?");
      await owner.press("Only look");
      await owner.isAt("Someone has asked for the key");

      await first.kill();
      await second.kill();
      await owner.press("Stop the request");
      assert.match(await owner.isAt("The key might not be stopped"), /Act as if it is not stopped/);
      await second.start();
      await owner.press("Try again");
      assert.match(await owner.isAt(STOPPED), /1 custodian did not confirm/);
      await first.start();

      const saved = await owner.save("Save the receipts", "receipts.json", "receipts.json");
      const { receipts } = JSON.parse(saved) as {
        receipts: { identity: PublicKey; receipt: Receipt }[];
      };
      const events = receipts.map((one) => verifyReceipt(one.receipt, one.identity).entry.event);
      // The custodian that was never down has signed for both tries.
      assert.deepEqual(events, ["vetoed", "vetoed", "vetoed"]);
      assert.equal(new Set(receipts.map(({ identity }) => identity)).size, 2);
      await owner.leave(family.urls);
      assert.equal(await standingByProgram(legacy), "stopped");
    });

    test("an owner checks in, and looking alone never says that the key is safe", async () => {
      const legacy = await family.leave({ silence: '"180d"' });
      const owner = await family.guardianWith(browser, legacy, "wallet/owner.pem");
      await owner.press("Only look");
      assert.match(await owner.isAt("No custodian has an open request"), /cannot prove/);
      await owner.press("Back");
      await owner.press("Show that I am still here");
      const verdict = await owner.isAt(STOPPED);
      assert.match(verdict, /not been heard from for 180 days/);
      assert.equal(verdict.match(/It signed a receipt/g)?.length, 3);
      await owner.leave(family.urls);
    });

    test("a guardian's first veto stops the key, and the second is said not to", async () => {
      const legacy = await claimed();
      const guardian = await family.guardianWith(browser, legacy, "stranger.pem");
      await guardian.hears(/neither the owner's nor a guardian's/);
      await guardian.choose("Your key file", "friend.pem");
      await guardian.hears(/You chose friend/);
      assert.doesNotMatch(await guardian.text(), /neither/);
      await guardian.press("Continue");
      assert.doesNotMatch(await guardian.isAt("What would you like to do?"), /check in/);
      await guardian.press("Stop any request");
      await guardian.isAt(STOPPED);

      world.advance(DAY);
      await guardian.setClock();
      assert.equal(await family.claim(legacy, await family.attest(legacy)), 3);
      await guardian.press("Back");
      await guardian.press("Stop any request");
      const verdict = await guardian.isAt("The key might not be stopped");
      assert.match(verdict, /A request for the key is still open.*used your one veto/s);
      await guardian.leave(family.urls);
    });

    test("a veto that comes too late says that the key has gone", async () => {
      const legacy = await claimed();
      world.advance(30 * DAY);
      assert.equal(await family.claim(legacy), 0);
      const owner = await family.guardianWith(browser, legacy, "wallet/owner.pem");
      await owner.press("Stop any request");
      assert.match(await owner.isAt("The key has already been handed over"), /move the coins/);
      await owner.leave(family.urls);
    });

    test("a veto from a computer with a wrong clock names the clock", async () => {
      const owner = await family.guardianWith(browser, await claimed(), "wallet/owner.pem");
      await owner.setClock(world.now() - 400 * DAY);
      await owner.press("Stop any request");
      const verdict = await owner.isAt("The key is stopped, but a clock is wrong");
      assert.match(verdict, /may cancel too few confirmations.*400 days apart/s);
      await owner.setClock();
      await owner.press("Try again");
      await owner.isAt(STOPPED);
      await owner.leave(family.urls);
    });
  });
}
