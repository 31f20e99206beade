/** An old kit and its words lead to the kits that replaced it, through real daemons. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import type { Fetch } from "../../src/client/web.ts";
import { type Kit, ownerKeyOf, type Plan, recipientKeyOf, SigningKey } from "../../src/index.ts";
import { World } from "../support/custodian.ts";
import {
  cheapClient,
  DAY,
  type Estate,
  estate,
  secretOf,
  threeCustodians,
  trustingFetch,
} from "../support/estate.ts";

const world = new World();
const custodians = await threeCustodians(world);
const [a, b, c] = custodians;
after(() => world.end());

const AT_ONCE = { verifiers: [], wait: 0 };

/** Makes a path with the same words, and leaves its note with the holders of `earlier`. */
async function succeed(made: Estate, earlier: Kit, changes: Partial<Plan> = {}): Promise<Kit> {
  const { client, wallet, plan, words } = made;
  const { kit } = await client.addPath(wallet, { ...plan, ...changes }, { kit: earlier, words });
  const { holders } = await client.forward(earlier, kit, words);
  assert.ok(holders.some(({ confirmed }) => confirmed));
  return kit;
}

/** The same, and then revokes `earlier`. */
async function replace(made: Estate, earlier: Kit, changes: Partial<Plan> = {}): Promise<Kit> {
  const kit = await succeed(made, earlier, changes);
  const { outlook } = await made.client.revoke(earlier, ownerKeyOf(made.wallet));
  assert.equal(outlook.standing, "ended");
  return kit;
}

test("the first kit opens the third, and the recipient is told what has changed", async () => {
  const made = await estate(world, [a]);
  const { kit, words, wallet } = made;
  const notary = SigningKey.generate();
  const context = { algorithm: "bip39", domain: "another", index: 0 };
  const second = await replace(made, kit, { factors: [{ holders: [b.holder] }] });
  const third = await replace(made, second, {
    context,
    verifiers: [{ key: notary.publicKey, name: "The new notary" }],
    factors: [{ holders: [c.holder] }],
  });

  const heir = cheapClient(world);
  const { newest, others } = await heir.follow(kit, words);
  assert.deepEqual([newest.kit, ...others.map((found) => found.kit)], [third, second, kit]);
  assert.deepEqual(newest.changes, ["key", "verifiers", "custodians"]);
  assert.equal(newest.holders[0]?.state, "dormant");

  const refused = await heir.activate(kit, {
    words,
    attestations: [heir.attest(kit, made.notary)],
  });
  assert.ok(refused.status === "not-open");
  assert.deepEqual(refused.newer, { kit: third, changes: newest.changes });
  assert.equal(refused.holders[0]?.failure?.code, "below-threshold");
  assert.match(refused.warnings.join(), /attestation 1 does not count: it is for another path/);

  const waiting = await heir.activate(kit, { words, attestations: [heir.attest(third, notary)] });
  assert.deepEqual([waiting.status, waiting.warnings], ["waiting", []]);
  world.advance(30 * DAY);
  const opened = await heir.activate(kit, { words });
  assert.deepEqual(opened.newer?.kit, third);
  assert.deepEqual(secretOf(opened).revealBytes(), wallet.forPath("key", context).revealBytes());
});

test("a holder that missed the last note does not hide it, even within one second", async () => {
  const made = await estate(world, custodians, AT_ONCE);
  const { client, kit, words } = made;
  const second = await replace(made, kit);
  await a.kill();
  const onlyAtB = { factors: [{ holders: [b.holder] }] };
  const { kit: third } = await client.addPath(
    made.wallet,
    { ...made.plan, ...onlyAtB },
    { kit: second, words },
  );
  const { holders } = await client.forward(kit, third, words);
  await a.start();
  assert.deepEqual(
    holders.map(({ confirmed }) => confirmed),
    [false, true, true],
  );

  const rehearsal = await cheapClient(world).rehearse(kit, words);
  assert.deepEqual([rehearsal.newer?.kit, rehearsal.enough, rehearsal.findings], [third, true, []]);
});

test("a newer kit never stands in the way of an older one whose claim waits", async () => {
  const made = await estate(world, custodians);
  const { client, kit, words, notary } = made;
  await client.activate(kit, { words, attestations: [client.attest(kit, notary)] });
  await succeed(made, kit, { passphrase: "two herons" });

  const waiting = await client.activate(kit, { words });
  assert.deepEqual([waiting.status, waiting.newer], ["waiting", undefined]);
  world.advance(30 * DAY);
  const opened = await client.activate(kit, { words });
  assert.deepEqual([opened.status, opened.newer], ["open", undefined]);
});

test("a slow holder is waited for if the quick one's note leads nowhere", async () => {
  const made = await estate(world, [a], {
    ...AT_ONCE,
    factors: [{ threshold: 2, holders: [a.holder, b.holder] }],
  });
  const { client, kit, words } = made;
  const elsewhere = { factors: [{ holders: [c.holder] }] };
  const givenUp = await succeed(made, kit, elsewhere);
  await client.revoke(givenUp, ownerKeyOf(made.wallet));
  await a.kill();
  const newest = await succeed(made, kit, elsewhere);
  await a.start();
  await client.revoke(kit, ownerKeyOf(made.wallet));

  // The first status that is asked of the slow holder never comes.
  let hasStalled = false;
  const fetch: Fetch = (url, request) => {
    if (hasStalled || !url.startsWith(b.url) || !url.endsWith("/status")) {
      return trustingFetch()(url, request);
    }
    hasStalled = true;
    return new Promise((_, reject) => {
      request.signal?.addEventListener("abort", () => {
        reject(new Error("it was given up on"));
      });
    });
  };
  const trail = await cheapClient(world, { fetch, timeoutMs: 600_000 }).follow(kit, words);
  assert.deepEqual([hasStalled, trail.newest.kit], [true, newest]);
});

test("a passphrase is needed only if the kit at the end has one", async () => {
  const passphrase = "two herons";
  const made = await estate(world, [a], AT_ONCE);
  const { client, kit, words } = made;
  const second = await replace(made, kit, { passphrase });
  await assert.rejects(client.activate(kit, { words }), {
    code: "wrong-passphrase",
    message: /was replaced.*needs a passphrase/,
  });
  assert.equal(
    (await client.status(second, recipientKeyOf(second, words))).holders[0]?.releases,
    0,
  );
  assert.deepEqual((await client.activate(kit, { words, passphrase })).newer?.changes, [
    "passphrase",
  ]);

  const third = await succeed(made, second);
  await client.revoke(second, ownerKeyOf(made.wallet));
  for (const request of [{ words }, { words, passphrase }]) {
    const opened = await client.activate(second, request);
    assert.deepEqual([opened.status, opened.newer?.kit], ["open", third]);
  }
});

test("a recipient who says not to follow claims at no other kit", async () => {
  const made = await estate(world, [a], AT_ONCE);
  const { client, kit, words } = made;
  await replace(made, kit);
  const activation = await client.activate(kit, { words, follow: false });
  assert.deepEqual([activation.status, activation.newer], ["not-open", undefined]);
  assert.equal((await client.follow(kit, words)).newest.holders[0]?.releases, 0);
});

test("notes that lead in a circle end, and a kit that has ended is not the newest", async () => {
  const made = await estate(world, [a]);
  const { client, kit, words, wallet } = made;
  const second = await succeed(made, kit);
  await client.forward(second, kit, words);
  await client.revoke(second, ownerKeyOf(wallet));
  const { newest, others } = await client.follow(kit, words);
  assert.deepEqual([newest.kit, others.length], [kit, 1]);
});

test("an owner who vetoes a kit that leads to another is told so", async () => {
  const made = await estate(world, [a]);
  const { client, kit, wallet } = made;
  const veto = async () => (await client.veto(kit, ownerKeyOf(wallet))).holders[0];
  assert.equal((await veto())?.forwarded, undefined);
  await succeed(made, kit);
  assert.equal((await veto())?.forwarded, true);
  await client.revoke(kit, ownerKeyOf(wallet));
  assert.equal((await veto())?.forwarded, true);
});

test("words are kept, and a note is left, only between kits of those words", async () => {
  const { client, wallet, plan, kit, words } = await estate(world, [a]);
  const other = await client.addPath(wallet, plan);
  const wrongWords = { code: "wrong-words" };
  await assert.rejects(client.addPath(wallet, plan, { kit, words: other.words }), wrongWords);
  await assert.rejects(client.forward(kit, other.kit, words), wrongWords);
  await assert.rejects(client.forward(other.kit, kit, words), wrongWords);
  await assert.rejects(client.forward(kit, kit, words), /cannot lead to itself/);
  const unguarded = { holds: "root" as const, factors: [] };
  await assert.rejects(client.addPath(wallet, unguarded, { kit, words }), /no factors/);
});

test("the program follows a note that the SDK left", async () => {
  const made = await estate(world, [a]);
  const second = await replace(made, made.kit, { statement: "Le propriétaire est décédé." });
  world.write("first.json", JSON.stringify(made.kit));
  world.write("first.words", made.words);
  await world.ok("path follow first.json --credential-file first.words --out second.json");
  assert.deepEqual(JSON.parse(world.read("second.json")), second);
});
