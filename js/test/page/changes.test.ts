/** What heirs and owners are told of a replaced kit, a closing firm and a disowned one. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { readKit, Secret } from "../../src/index.ts";
import { cheapClient, DAY } from "../support/estate.ts";
import { factorOf, Family, FIRST_ADDRESS } from "./family.ts";

const NEWER = "There is a newer kit";
const READY = "Ready to ask for the key";
const WAITING = "Your request is in. Now there is a wait";
const REPLACED = "This kit was replaced, so the key may not be stopped";
const NO_WAIT = { verifiers: undefined, guardians: undefined, wait: '"0s"' };

const family = await Family.start();
after(() => family.end());
const { world } = family;

test("an heir gets the newer kit's key, with its passphrase and not the sheet's", async () => {
  world.write("passphrase.txt", "two herons");
  const legacy = await family.leave(NO_WAIT);
  const otherKey = { holds: '"key"', context: '{ algorithm = "bip39", domain = "later" }' };
  const flags = "--new-key --recipient-passphrase-file passphrase.txt";
  const first = await family.replace(legacy, { ...NO_WAIT, ...otherKey }, flags);

  const heir = await family.heirWith("Firefox", first);
  assert.match(await heir.isAt(NEWER), /any address on your sheet may no.*now need a passphrase/s);
  await heir.press("Go on with the newer kit");
  await heir.isAt("Type the passphrase");
  await heir.type("The passphrase", "two herons");
  await heir.press("Continue");
  await heir.isAt(READY);
  await heir.press("Ask the custodians");
  await heir.isAt("The kit is open");
  await heir.press("Electrum");
  const [address] = /bc1q\w+/.exec(await heir.isAt("Load the key into Electrum")) ?? [];
  assert.ok(address !== undefined && address !== FIRST_ADDRESS);
  assert.ok(world.read(legacy.sheet).includes(address));
  await heir.leave(family.urls);

  const second = await family.replace(legacy, { ...NO_WAIT, ...otherKey });
  const later = await family.heirWith("Firefox", second);
  assert.match(await later.isAt(NEWER), /no longer need a passphrase/);
  await later.press("Go on with the newer kit");
  await later.isAt(READY);
  await later.leave(family.urls);
});

test("a replaced kit rehearses the newer one, and a veto with it does not reassure", async () => {
  const first = await family.replace(await family.leave(), { wait: '"60d"' });
  const heir = await family.heirWith("Chromium", first, "Only rehearse");
  assert.match(await heir.isAt("The rehearsal went well"), /has been replaced.*The wait, or/s);
  await heir.leave(family.urls);

  const owner = await family.guardianWith("Chromium", first, "wallet/owner.pem");
  await owner.press("Stop any request");
  assert.match(await owner.isAt(REPLACED), /nothing here has stopped or checked it/);
  await owner.leave(family.urls);
});

test("while both kits stand, an heir may keep to the earlier, and a veto warns", async () => {
  const earlier = await family.leave({ verifiers: undefined });
  const { words } = earlier;
  const kit = readKit(world.read(earlier.kit));
  const client = cheapClient(world);
  const holders = family.custodians.map(({ holder }) => holder);
  const plan = { statement: "Later.", wait: DAY, factors: [{ threshold: 2, holders }] };
  const newer = await client.addPath(Secret.generate(), { ...plan, holds: "root" }, { kit, words });
  await client.forward(kit, newer.kit, words);

  const heir = await family.heirWith("Chromium", earlier);
  await heir.isAt(NEWER);
  await heir.press("Use the earlier kit");
  await heir.isAt(READY);
  await heir.press("Ask the custodians");
  await heir.isAt(WAITING);
  await heir.leave(family.urls);
  const back = await family.heirWith("Chromium", earlier);
  await back.isAt(WAITING);
  await back.leave(family.urls);

  const owner = await family.guardianWith("Chromium", earlier, "wallet/owner.pem");
  await owner.press("Stop any request");
  await owner.isAt(REPLACED);
  await owner.leave(family.urls);
});

test("an heir's dates allow for a firm that closes", async () => {
  const firm = await family.certifiedCustodian("closing", "Last Resort");
  const legacy = await family.leave({ verifiers: undefined, factors: factorOf(1, [firm]) });
  const inDays = (days: number) =>
    new Date((world.now() + days * DAY) * 1000).toISOString().replace(".000", "");

  await firm.restart("--closes", inDays(10));
  const heir = await family.heirWith("Firefox", legacy);
  assert.match(await heir.isAt(READY), /plans to close before you could have the key. Call Last/);
  await heir.press("Ask the custodians");
  assert.match(await heir.isAt(WAITING), /plans to close before your wait is over/);

  await firm.restart("--closes", inDays(40));
  await heir.press("Look again");
  await heir.hasOnScreen(/These dates allow for that.*This firm plans to close on/s);
  const calendar = await heir.save("Save the dates", "key-dates.ics", "dates.ics");
  assert.ok(calendar.includes(`\r\nDTEND:${inDays(40).replace(/[-:]/g, "")}\r\n`));
  await heir.leave([firm.url]);
});

test("a disowned firm's receipt stops nothing, and its part still opens the kit", async () => {
  const firm = await family.certifiedCustodian("leaked", "Open Secret");
  const legacy = await family.leave({ verifiers: undefined, factors: factorOf(1, [firm]) });
  await firm.restart("--disowned");
  const owner = await family.guardianWith("Chromium", legacy, "wallet/owner.pem");
  await owner.press("Stop any request");
  const verdict = await owner.isAt("The key might not be stopped");
  assert.match(verdict, /its receipts prove nothing/);
  assert.doesNotMatch(verdict, /It signed a receipt|Save the receipts/);
  await owner.leave([firm.url]);

  const heir = await family.heirWith("Chromium", legacy);
  await heir.isAt(READY);
  await heir.press("Ask the custodians");
  await heir.isAt(WAITING);
  await heir.leave([firm.url]);
  world.advance(30 * DAY);
  const back = await family.heirWith("Chromium", legacy);
  await back.isAt("The kit is open");
  await back.leave([firm.url]);
});
