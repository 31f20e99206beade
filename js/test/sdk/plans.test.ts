/** What a plan may say, and what happens when a holder fails while a path is made. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import {
  Client,
  EnrolmentError,
  type Plan,
  Secret,
  SigningKey,
  statementOf,
  pathOf,
} from "../../src/index.ts";
import { randomBytes } from "../../src/protocol/bytes.ts";
import { joinFactor, splitFactor } from "../../src/protocol/shamir.ts";
import { World } from "../support/custodian.ts";
import { DAY, estate, threeCustodians } from "../support/estate.ts";
import { Dice } from "../support/dice.ts";

const world = new World();
const custodians = await threeCustodians(world);
const [a, b] = custodians;
const { client, wallet, plan, notary, warnings } = await estate(world, custodians);
after(() => world.end());

test("a plan that could not work as it is meant is refused, by the field", async () => {
  const second = SigningKey.generate().publicKey;
  const refused: [object, RegExp][] = [
    [{ wiat: 1 }, /unknown field "wiat"/],
    [{ wait: undefined }, /`wait` in the plan is missing/],
    [{ wait: "30d" }, /`wait` in the plan must be a whole number/],
    [{ silence: 1.5 }, /`silence` in the plan must be a whole number/],
    [{ statement: " " }, /`statement` in the plan is blank/],
    [{ statement: "a\tb" }, /control character/],
    [{ statement: "x".repeat(2001) }, /1 to 2,000 bytes/],
    [{ verifiers: [notary.publicKey, second] }, /`threshold` in the plan is missing/],
    [{ verifiers: [second, second], threshold: 2 }, /one key twice/],
    [{ verifiers: [notary] }, /is a private key/],
    [{ threshold: 2 }, /`threshold` in the plan must be a whole number, 1 to 1/],
    [{ verifiers: [`ed25519:${"00".repeat(32)}`] }, /not a usable Ed25519 key/],
    [{ expires: world.now() + 30 * DAY }, /expire before it could first open/],
    [{ not_before: Date.now() }, /not milliseconds/],
    [{ factors: [] }, /`statement` in the plan would mean nothing/],
    [{ factors: [{ holders: [a.holder, b.holder] }] }, /`threshold` in item 1 .* is missing/],
    [{ factors: [{ holders: [a.holder] }, { holders: [a.holder] }] }, /one custodian twice/],
    [{ context: { algorithm: "ed2519", domain: "" } }, /algorithm must be one of/],
    [{ context: undefined }, /`context` in the plan is missing/],
    [{ holds: "bip39" }, /only a path of an imported wallet/],
    [{ passphrase: " " }, /`passphrase` in the plan/],
    [{ email: "nobody" }, /not an e-mail address/],
    [{ details: { text: "x".repeat(4000) } }, /4,000 bytes/],
  ];
  for (const [changes, message] of refused) {
    await assert.rejects(client.addPath(wallet, { ...plan, ...changes }), message);
  }
});

test("an owner is warned of a silent wait, and of a path without coins", async () => {
  assert.match(warnings.join(), /no `email`/);
  const imported = Secret.fromMnemonic(`${"abandon ".repeat(11)}about`);
  const made = await client.addPath(imported, { ...plan, email: "owner@example.org" });
  assert.match(made.warnings[0] ?? "", /none of the imported wallet's coins/);
  // These daemons have no mail server.
  assert.deepEqual(
    made.warnings.slice(1),
    ["a", "b", "c"].map((name) => `${name} would not e-mail the owner about a claim`),
  );
});

test("a wait in milliseconds is warned of, and a misspelt option is refused", async () => {
  const { kit, words, warnings } = await client.addPath(wallet, { ...plan, wait: DAY * 1000 });
  assert.match(warnings.join(), /`wait` is over two years/);
  const untyped = (value: object) => value as never;
  assert.throws(() => new Client(untyped({ memroy: "" })), /unknown field "memroy"/);
  const slips: [object, RegExp][] = [
    [{ words, attestation: {} }, /unknown field "attestation"/],
    [{ words: words.split(" ") }, /`words` must be a text/],
  ];
  for (const [request, message] of slips) {
    await assert.rejects(client.activate(kit, untyped(request)), message);
  }
});

test("names reach the kit, and no custodian", async () => {
  const verifiers = [{ key: notary.publicKey, name: " The notary ", contact: "0123" }];
  const { kit } = await client.addPath(wallet, {
    ...plan,
    verifiers,
    details: { owner: "Zoe\u0308" },
  });
  const { text, details } = statementOf(pathOf(kit));
  assert.deepEqual(
    [text, details?.owner, details?.people?.[0]?.name],
    [plan.statement, "Zoë", "The notary"],
  );
  assert.doesNotMatch(JSON.stringify(kit.condition), /Zo|notary/);
});

test("if one holder refuses, no kit is handed out and the others erase their shares", async () => {
  const revokedAtA = async () =>
    ((await world.json("admin --data a paths --state revoked")).paths as unknown[]).length;
  const holders = [a.holder, { ...b.holder, token: "wrong" }];
  const spoiled: Plan = { ...plan, factors: [{ threshold: 1, holders }] };
  await assert.rejects(client.addPath(wallet, spoiled), (error) => {
    assert.ok(error instanceof EnrolmentError);
    assert.deepEqual(
      error.failures.map(({ name, failure }) => [name, failure.code]),
      [["b", "bad-token"]],
    );
    return true;
  });
  assert.equal(await revokedAtA(), 1);

  await b.kill();
  await assert.rejects(client.addPath(wallet, plan), /made\. b \(https:.*\): it cannot be reached/);
  assert.equal(await revokedAtA(), 1);
});

test("any threshold of shares gives the factor, and one fewer does not", async () => {
  const dice = new Dice("shamir");
  for (let round = 0; round < 60; round++) {
    const count = dice.between(1, 16);
    const threshold = dice.between(1, count);
    const factor = randomBytes(32);
    const shares = await splitFactor(factor, threshold, count);
    const points = dice.shuffled(shares.map((bytes, index) => ({ position: index + 1, bytes })));
    assert.deepEqual(await joinFactor(points.slice(0, threshold)), factor);
    if (threshold > 1) {
      assert.notDeepEqual(await joinFactor(points.slice(0, threshold - 1)), factor);
    }
  }
});
