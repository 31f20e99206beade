/** Two ordinary mishaps at once. What the page says of them does not depend on the browser. */

import assert from "node:assert/strict";
import { renameSync } from "node:fs";
import { after, test } from "node:test";

import { DAY } from "../support/estate.ts";
import { factorOf, Family, type Legacy } from "./family.ts";

const BROWSER = "Chromium";
const TOO_FEW = "Too few custodians could help just now";

const family = await Family.start();
after(() => family.end());
const { world } = family;
const [first, second, third] = family.custodians;
assert.ok(first && second && third);

async function claim(legacy: Legacy): Promise<void> {
  assert.equal(await family.claim(legacy, await family.attest(legacy)), 3);
}

test("a granted heir whose call is dropped is not sent back to the notary", async () => {
  const legacy = await family.leave();
  await third.kill();
  await claim(legacy);
  await third.start();
  await first.kill();
  await second.kill();
  const heir = await family.heirWith(BROWSER, legacy);
  await heir.isAt(TOO_FEW);
  await first.start();
  await second.start();
  world.advance(31 * DAY);
  await heir.setClock();

  await heir.tab.evaluate(`{
    const real = fetch;
    window.drops = true;
    window.fetch = (url, options) =>
      drops && url.startsWith("${second.url}") && url.endsWith("/release")
        ? Promise.reject(new TypeError("dropped"))
        : real(url, options);
  }`);
  await heir.press("Try again");
  await heir.hasOnScreen(/Its wait is over/);
  assert.match(await heir.isAt(TOO_FEW), /may still stand.*lapses there on/s);
  await heir.tab.evaluate("drops = false");
  await heir.press("Try again");
  await heir.isAt("The kit is open");
  await heir.leave(family.urls);
});

test("a vetoed heir is not told that the request goes on at a silent custodian", async () => {
  const legacy = await family.leave({ factors: factorOf(2, [first, second]) });
  await claim(legacy);
  await world.ok(`veto ${legacy.path} --key wallet/owner.pem`);
  await second.kill();
  const heir = await family.heirWith(BROWSER, legacy);
  const told = await heir.isAt(TOO_FEW);
  await second.start();
  assert.match(told, /no longer stands at enough/);
  await heir.leave(family.urls);
});

test("a guardian who tries again is told what stands, and keeps every receipt", async () => {
  const legacy = await family.leave();
  await claim(legacy);
  await third.kill();
  const guardian = await family.guardianWith(BROWSER, legacy, "friend.pem");
  await guardian.press("Stop any request");
  assert.match(await guardian.isAt("The key is stopped for now"), /used your one veto/);
  await third.start();
  await guardian.press("Try again");
  const told = await guardian.isAt("No custodian has an open request");
  assert.match(told, /did not take this veto.*cannot prove/s);
  assert.doesNotMatch(told, /Try again/);
  const saved = await guardian.save("Save the receipts", "receipts.json", "receipts.json");
  assert.equal((JSON.parse(saved) as { receipts: unknown[] }).receipts.length, 3);
  await guardian.leave(family.urls);
});

test("a veto with the file of a replaced kit says that it has stopped nothing", async () => {
  const old = await family.leave();
  await world.ok(`revoke ${old.path} --key wallet/owner.pem --yes`);
  const guardian = await family.guardianWith(BROWSER, old, "friend.pem");
  await guardian.press("Stop any request");
  const told = await guardian.isAt("This kit has ended for good");
  assert.match(told, /may be for another kit, which this has not stopped/);
  assert.ok(told.includes((JSON.parse(world.read(old.path)) as { path_id: string }).path_id));
  await guardian.leave(family.urls);
});

test("an heir whose custodian is down is shown it, and can ask another instead", async () => {
  const legacy = await family.leave();
  await third.kill();
  await claim(legacy);
  await third.start();
  await first.kill();
  const heir = await family.heirWith(BROWSER, legacy);
  const told = await heir.isAt(TOO_FEW);
  await first.start();
  assert.match(told, /may still stand.*No answer came.*It has your request/s);
  await heir.press("Ask the others too");
  assert.match(await heir.isAt("Add the confirmation"), /its wait goes on/);
  await heir.leave(family.urls);
});

test("a veto after a release, with a custodian down, says that the key may be gone", async () => {
  const legacy = await family.leave({ factors: factorOf(2, [first, second]) });
  await claim(legacy);
  world.advance(31 * DAY);
  assert.equal(await family.claim(legacy), 0);
  await first.kill();
  const owner = await family.guardianWith(BROWSER, legacy, "wallet/owner.pem");
  await owner.press("Stop any request");
  const told = await owner.isAt("The key might not be stopped");
  await first.start();
  assert.match(told, /the heir may have the key/);
  await owner.leave(family.urls);
});

test("no date that an heir is given comes after the kit's end", async () => {
  const expires = new Date((world.now() + 32 * DAY) * 1000).toISOString().replace(".000", "");
  const terms = { expires: `"${expires}"`, verifiers: undefined };
  const [asked, neglected] = [await family.leave(terms), await family.leave(terms)];
  const careful = await family.heirWith(BROWSER, asked, "Only rehearse");
  const rehearsal = await careful.isAt("The kit works, but runs out soon");
  assert.doesNotMatch(rehearsal, /each year/);
  const [, end = "no date"] = /last moment is (.*?)\. To leave time/.exec(rehearsal) ?? [];
  await careful.leave(family.urls);

  const heir = await family.heirWith(BROWSER, asked);
  assert.ok((await heir.isAt("Ready to ask for the key")).includes(`runs out on ${end}`));
  await heir.press("Ask the custodians");
  const wait = await heir.isAt("Your request is in. Now there is a wait");
  assert.equal(wait.split(`lapses there on ${end}`).length - 1, 3);
  await heir.leave(family.urls);

  world.advance(12 * DAY);
  const late = await family.heirWith(BROWSER, neglected);
  assert.match(await late.isAt("Ready to ask for the key"), /seems to be too late/);
  await late.leave(family.urls);
});

test("a rehearsal leaves time for the owner's silence before the kit's end", async () => {
  const endingIn = (days: number) =>
    family.leave({ silence: '"180d"', wait: '"30d"', expires: `"in ${days} days"` });
  const safe = await family.heirWith(BROWSER, await endingIn(580), "Only rehearse");
  assert.doesNotMatch(await safe.isAt("The rehearsal went well"), /sign of life/);
  await safe.leave(family.urls);

  const heir = await family.heirWith(BROWSER, await endingIn(570), "Only rehearse");
  const rehearsal = await heir.isAt("The kit works, but may run out too early");
  assert.match(rehearsal, /Tell the owner/);
  const dateAfter = (words: string) =>
    Date.parse(new RegExp(`${words} (.*? \\d{4})`).exec(rehearsal)?.[1] ?? "");
  const between = dateAfter("last moment is") - dateAfter("sign of life after");
  assert.equal(Math.round(between / 1000 / DAY), 210, rehearsal);
  await heir.leave(family.urls);
});

test("an heir hears of the owner's silence before going to a notary", async () => {
  const heir = await family.heirWith(BROWSER, await family.leave({ silence: '"180d"' }));
  assert.match(await heir.isAt("Add the confirmation"), /too soon to ask.*you can ask from/s);
  await heir.leave(family.urls);
});

test("a custodian that was restored after a release is never shown as sound", async () => {
  const legacy = await family.leave({ factors: factorOf(1, [first]) });
  await world.ok(`backup --data ${first.id} --out old.ctdap --key-out old.key`);
  await claim(legacy);
  world.advance(31 * DAY);
  assert.equal(await family.claim(legacy), 0);
  await first.kill();
  renameSync(world.path(first.id), world.path("lost"));
  await world.ok(`restore old.ctdap --data ${first.id} --key-file old.key ${first.credential}`);
  await first.start();

  const owner = await family.guardianWith(BROWSER, legacy, "wallet/owner.pem");
  await owner.press("Only look");
  assert.match(await owner.isAt("Part of the key may have left"), /cannot rule out/);
  await owner.leave(family.urls);
  const heir = await family.heirWith(BROWSER, legacy, "Only rehearse");
  assert.match(await heir.isAt("The rehearsal found a problem"), /cannot rule out/);
  await heir.leave(family.urls);
});
