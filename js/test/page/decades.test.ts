/** Over the years nearly everything changes, and the first sheet still opens. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { readKit } from "../../src/index.ts";
import { holdersOf } from "../../src/protocol/kit.ts";
import { linesOf } from "../reading/samples.ts";
import { certify } from "../support/authority.ts";
import { DAY } from "../support/estate.ts";
import { factorOf, Family, FIRST_ADDRESS, HEIR, type Legacy, MNEMONIC, NOTARY } from "./family.ts";
import type { Visitor } from "./visitor.ts";

const NEWER = "There is a newer kit";
const SUCCESSOR = '[{ key = "successor.pub", name = "The successor", contact = "01632 960 002" }]';

const family = await Family.start();
after(() => family.end());
const { world } = family;
const [watcher, gone, stayer] = family.custodians;
assert.ok(watcher && gone && stayer);
const fourth = await family.certifiedCustodian("firm-3", "Fourth Safe");
const fifth = await family.certifiedCustodian("firm-4", "Fifth Keep");
const everyUrl = [...family.urls, fourth.url, fifth.url];

/** The heir, with nothing but the lines of the first sheet and the words. */
async function heirWithSheet({ sheet, words }: Legacy): Promise<Visitor> {
  const heir = await family.visit("Chromium", HEIR);
  await heir.press("Type the sheet's lines");
  await heir.type("The numbered lines", linesOf(world.read(sheet)).join("\n"));
  await heir.press("Continue");
  await heir.isAt("What this kit is");
  await heir.press("Open it");
  await heir.type("Your twelve words", words);
  await heir.press("Continue");
  return heir;
}

async function confirmAsSuccessor(request: string, attestation: string): Promise<void> {
  const notary = await family.visit("Chromium", NOTARY);
  await notary.press("Confirm that");
  await notary.choose("The owner's file", request);
  await notary.isAt("What you are asked to confirm");
  await notary.press("Continue");
  await notary.choose("Your key file", "successor.pem");
  await notary.hears(/You chose/);
  await notary.press("Continue");
  await notary.isAt("Sign the confirmation");
  await notary.tick("I have checked");
  await notary.press("Sign");
  await notary.isAt("Save the confirmation");
  await notary.save("Save attestation.json", "attestation.json", attestation);
  await notary.leave();
}

test("the first sheet outlives its notary, its keys, a URL and all but one firm", async () => {
  const forProgram = await family.leave();
  const forPage = await family.leave();

  // The watcher misses the replacement. So it has no note, and can only tell the way to one.
  await watcher.kill();
  world.write("successor.pub", await world.ok("key new successor.pem"));
  await world.ok("wallet owner-key --wallet wallet --credential-file owner.words --replace");
  const changes = { verifiers: SUCCESSOR, factors: factorOf(3, [stayer, fourth, fifth]) };
  const firstOfProgram = await family.replace(forProgram, changes);
  const firstOfPage = await family.replace(forPage, changes);
  const first = readKit(world.read(firstOfPage.kit));
  const newest = readKit(world.read(forPage.kit));
  assert.notEqual(newest.condition?.owner, first.condition?.owner);

  world.advance(DAY);
  await gone.kill();
  for (const firm of [watcher, stayer, fourth, fifth]) {
    await firm.kill();
    certify(world, firm.id);
  }
  await Promise.all([watcher.start(stayer.asPeer), fourth.start(), fifth.start()]);
  await stayer.move(...watcher.asPeer);
  await stayer.announce();
  everyUrl.push(stayer.url);
  const cards = [watcher, stayer, fourth, fifth].map(({ holder }) => holder.card).join();
  for (const { pins } of [...holdersOf(first), ...holdersOf(newest)]) {
    assert.ok(!cards.includes(pins[0] ?? ""), "every TLS key must have changed");
  }

  // Each run has a memory of its own, so that none can lean on the owner's or on an earlier one.
  world.write("heir.words", firstOfProgram.words);
  const asHeir = (run: number) =>
    `${firstOfProgram.sheet} --credential-file heir.words --state-dir heir-${run}.state`;
  await world.ok(`path follow ${asHeir(1)} --out found.json`);
  const attestation = await family.attest({ path: "found.json" }, "successor");
  const claimed = await world.run(`activate ${asHeir(2)} --attestation ${attestation}`);
  assert.equal(claimed.status, 3, claimed.stdout + claimed.stderr);
  assert.match(claimed.stdout + claimed.stderr, /The successor/);

  const heir = await heirWithSheet(firstOfPage);
  const told = await heir.isAt(NEWER);
  assert.match(told, /other witness. It is now:\s+The successor, 01632 960 002\s+The custodians\./);
  assert.deepEqual(
    readKit(await heir.save("Save the newer kit", "newer-kit.json", "k.json")),
    newest,
  );
  await heir.press("Go on with the newer kit");
  await heir.isAt("Add the confirmation");
  await heir.choose("The confirmation", await family.attest(firstOfPage));
  await heir.hears(/perhaps the one that was replaced/);
  await heir.save("Save the file for the notary", "for-the-notary.json", "request.json");
  await confirmAsSuccessor("request.json", "confirmation.json");
  await heir.tab.bringToFront();
  await heir.choose("The confirmation", "confirmation.json");
  await heir.hears(/Added: from The successor/);
  await heir.press("Continue");
  await heir.isAt("Ready to ask for the key");
  await heir.press("Ask the custodians");
  await heir.isAt("Your request is in. Now there is a wait");
  await heir.leave(everyUrl);

  world.advance(30 * DAY);
  await world.ok(`export ${asHeir(3)} --format mnemonic --out coins.txt`);
  assert.equal(world.read("coins.txt").trim(), MNEMONIC);

  const back = await heirWithSheet(firstOfPage);
  await back.isAt(NEWER);
  await back.press("Go on with the newer kit");
  await back.isAt("The kit is open");
  await back.press("Electrum");
  assert.ok((await back.isAt("Load the key into Electrum")).includes(FIRST_ADDRESS));
  await back.leave(everyUrl);
});
