/** Vetoes, check-ins and revocations against real daemons, and what the verdict then says. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ownerKeyOf, recipientKeyOf, SigningKey, verifyReceipt } from "../../src/index.ts";
import { World } from "../support/custodian.ts";
import {
  cheapClient,
  DAY,
  estate,
  secretOf,
  threeCustodians,
  trustingFetch,
} from "../support/estate.ts";

const world = new World();
const custodians = await threeCustodians(world);
const [a, b] = custodians;
after(() => world.end());

test("a vetoed attestation cannot open a new claim, and a later one can", async () => {
  const { client, wallet, notary, kit, words } = await estate(world, custodians);
  const first = client.attest(kit, notary);
  const waiting = await client.activate(kit, { words, attestations: [first] });
  assert.ok(waiting.status === "waiting");
  assert.equal(waiting.ready_at, world.now() + 30 * DAY);
  assert.equal(waiting.collect_by, world.now() + 120 * DAY);

  const vetoed = await client.veto(kit, ownerKeyOf(wallet));
  assert.equal(vetoed.verdict, "stopped");
  for (const { receipt, identity } of vetoed.holders) {
    assert.ok(receipt);
    assert.equal(verifyReceipt(receipt, identity).entry.event, "vetoed");
  }
  const refused = await client.activate(kit, { words, attestations: [first] });
  assert.equal(refused.status, "not-open");
  assert.deepEqual(
    refused.holders.map(({ failure }) => failure?.code),
    ["replayed", "replayed", "replayed"],
  );

  // The spent one is still among them, and is the newer by its place.
  world.advance(DAY);
  const attestations = [client.attest(kit, notary), first];
  assert.equal((await client.activate(kit, { words, attestations })).status, "waiting");
  world.advance(30 * DAY);
  const opened = secretOf(await client.activate(kit, { words, attestations }));
  assert.equal(opened.address("bitcoin"), wallet.derive(kit.context).address("bitcoin"));
});

test("a path is stopped only if enough holders confirm, and a dead one is named", async () => {
  const { client, wallet, notary, kit, words } = await estate(world, custodians);
  const owner = ownerKeyOf(wallet);
  await client.activate(kit, { words, attestations: [client.attest(kit, notary)] });
  await a.kill();
  await b.kill();
  const tooFew = await client.veto(kit, owner);
  assert.equal(tooFew.verdict, "not-stopped");
  assert.equal(tooFew.outlook.standing, "unknown");

  await b.start();
  const enough = await client.veto(kit, owner);
  assert.equal(enough.verdict, "stopped");
  assert.deepEqual(
    enough.holders.map(({ confirmed, failure }) => failure?.kind ?? confirmed),
    ["not-connected", true, true],
  );
  await a.start();
});

test("a guardian's second veto is refused, and the claim that it missed is shown", async () => {
  const { client, notary, guardian, kit, words } = await estate(world, custodians);
  assert.equal((await client.veto(kit, guardian)).verdict, "stopped");
  world.advance(DAY);
  await client.activate(kit, { words, attestations: [client.attest(kit, notary)] });

  const second = await client.veto(kit, guardian);
  assert.equal(second.verdict, "not-stopped");
  assert.equal(second.outlook.standing, "could-open");
  assert.ok(
    second.holders.every(
      ({ failure, state }) => failure?.code === "veto-used" && state === "pending",
    ),
  );
  await assert.rejects(client.checkIn(kit, guardian), { code: "not-permitted" });
  await assert.rejects(client.veto(kit, SigningKey.generate()), { code: "not-permitted" });
});

test("a check-in restarts the owner's silence", async () => {
  const changes = { verifiers: [], wait: 0, silence: 10 * DAY };
  const { client, wallet, kit, words } = await estate(world, custodians, changes);
  world.advance(9 * DAY);
  const { outlook } = await client.checkIn(kit, ownerKeyOf(wallet));
  assert.ok(outlook.standing === "stopped");
  assert.deepEqual(outlook.until, [{ barrier: "silence" }]);
  world.advance(9 * DAY);
  const early = await client.activate(kit, { words });
  assert.equal(early.holders?.[0]?.failure?.code, "owner-active");
  world.advance(DAY);
  assert.equal((await client.activate(kit, { words })).status, "open");
});

test("an erasure is remembered after its custodian has gone", async () => {
  const { client, wallet, kit, words } = await estate(world, custodians);
  const owner = ownerKeyOf(wallet);
  assert.equal((await client.revoke(kit, owner)).outlook.standing, "ended");
  const asked = await client.status(kit, recipientKeyOf(kit, words));
  assert.ok(asked.holders.every(({ state }) => state === "revoked"));

  await a.kill();
  await b.kill();
  const remembering = cheapClient(world, { memory: client.saveMemory() });
  assert.equal((await remembering.status(kit, owner)).outlook.standing, "ended");
  const forgetful = cheapClient(world);
  assert.equal((await forgetful.status(kit, owner)).outlook.standing, "unknown");
  await a.start();
  await b.start();
});

test("nothing is signed for a path whose holders or names were changed", async () => {
  const details = { owner: "The owner" };
  const { client, wallet, notary, kit } = await estate(world, custodians, { details });
  const factors = kit.factors.map(({ holders }) => ({ threshold: 3, holders }));
  await assert.rejects(client.veto({ ...kit, factors }, ownerKeyOf(wallet)), {
    code: "unverified",
  });
  const renamed = { ...kit, details: { ...(kit.details as object), owner: "Another" } };
  assert.throws(() => client.attest(renamed, notary), /names in this file were changed/);
});

test("a hanging custodian does not hold up an activation", async () => {
  const { kit, words } = await estate(world, custodians, { verifiers: [], wait: 0 });
  a.freeze(true);
  const patient = cheapClient(world, { timeoutMs: 3_600_000 });
  const opened = await patient.activate(kit, { words });
  a.freeze(false);
  assert.equal(opened.status, "open");
  assert.match(opened.holders?.[0]?.failure?.message ?? "", /not waited for/);
});

test("wrong words stop before any claim, and a wrong passphrase loses nothing", async () => {
  const passphrase = " correct horse ";
  const made = await estate(world, custodians, { wait: 0, passphrase });
  const { client, kit, words } = made;
  const attestations = [client.attest(kit, made.notary)];
  const others = `${"abandon ".repeat(11)}about`;
  await assert.rejects(client.activate(kit, { words: others, passphrase }), {
    code: "wrong-words",
  });
  await assert.rejects(client.activate(kit, { words, attestations }), { code: "wrong-passphrase" });
  const rehearsal = await client.rehearse(kit, words);
  assert.deepEqual([rehearsal.enough, rehearsal.findings], [true, []]);

  const wrong = client.activate(kit, { words, attestations, passphrase: "wrong" });
  await assert.rejects(wrong, { code: "wrong-passphrase" });
  assert.equal((await client.activate(kit, { words, attestations, passphrase })).status, "open");
  const kinds = (await client.rehearse(kit, words)).findings.map(({ kind }) => kind);
  assert.ok(kinds.includes("released") && kinds.includes("claimed"));
});

test("the date to come back is not early by the part of a second that has passed", async () => {
  const { kit, words, notary } = await estate(world, custodians);
  const client = cheapClient(world, { now: () => world.now() + 0.9 });
  const waiting = await client.activate(kit, { words, attestations: [client.attest(kit, notary)] });
  assert.ok(waiting.status === "waiting");
  assert.equal(waiting.ready_at, world.now() + 30 * DAY + 1);
  assert.equal(waiting.collect_by, world.now() + 120 * DAY);
});

test("a rehearsal goes by the custodian that heard from the owner last", async () => {
  const terms = { verifiers: [], silence: 180 * DAY, expires: world.now() + 365 * DAY };
  const { client, wallet, kit, words } = await estate(world, custodians, terms);
  world.advance(170 * DAY);
  const fetch = trustingFetch();
  const missingOne: typeof fetch = (url, options) =>
    url.includes(new URL(a.url).host) ? Promise.reject(new TypeError("down")) : fetch(url, options);
  await cheapClient(world, { fetch: missingOne }).checkIn(kit, ownerKeyOf(wallet));
  assert.deepEqual((await client.rehearse(kit, words)).findings, [{ kind: "expires-first" }]);
});
