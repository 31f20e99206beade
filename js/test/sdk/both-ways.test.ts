/**
 * Kits that either implementation makes open in the other, against real daemons, on seeded plans.
 * Along the way both are asked for their verdict, and must agree.
 */

import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import {
  Client,
  type Context,
  type Holds,
  type Kit,
  ownerKeyOf,
  pathOf,
  readAttestation,
  readKit,
  type Secret,
  SigningKey,
  writeKeyFile,
} from "../../src/index.ts";
import { toHex } from "../../src/protocol/bytes.ts";
import { type Custodian, World } from "../support/custodian.ts";
import { DAY, secretOf } from "../support/estate.ts";
import { Dice } from "../support/dice.ts";

const PLANS = Number(process.env.CTDAP_TEST_PLANS ?? 8);
const MNEMONIC = `${"abandon ".repeat(11)}about`;

const world = new World();
const client = new Client({ now: world.now });
const verifiers = [0, 1, 2].map(() => SigningKey.generate());
const custodians: Custodian[] = [];
/** A new wallet and an imported one, as the program made them and the SDK opened them. */
const wallets = new Map<string, Secret>();

before(async () => {
  custodians.push(
    ...(await Promise.all(["a", "b", "c", "d", "e"].map((id) => world.custodian(id)))),
  );
  for (const [index, key] of verifiers.entries()) {
    world.write(`verifier-${index}.pem`, await writeKeyFile(key));
  }
  world.write("mnemonic.txt", MNEMONIC);
  for (const [name, flags] of Object.entries({ new: "", imported: "--import mnemonic.txt" })) {
    await world.ok(`wallet new --wallet ${name} --credential-out ${name}.words ${flags}`);
    const words = world.read(`${name}.words`);
    const kit = readKit(world.read(`${name}/kit.json`));
    wallets.set(name, secretOf(await client.activate(kit, { words })));
  }
});
after(() => world.end());

const KINDS: { wallet: string; holds: Holds; algorithm: string; domain?: string }[] = [
  { wallet: "new", holds: "key", algorithm: "ed25519" },
  { wallet: "imported", holds: "bip39", algorithm: "bip39", domain: "wallet" },
  { wallet: "new", holds: "key", algorithm: "secp256k1" },
  { wallet: "new", holds: "root", algorithm: "ed25519" },
  { wallet: "imported", holds: "xprv", algorithm: "bip32", domain: "m/84'/0'/0'" },
  { wallet: "new", holds: "key", algorithm: "bip39" },
  { wallet: "new", holds: "key", algorithm: "ml-dsa-65" },
  { wallet: "imported", holds: "xprv", algorithm: "slip10-ed25519", domain: "m/44'/501'/0'" },
];

function drawPlan(seed: number, maker: string) {
  const dice = new Dice(`${maker} ${seed}`);
  const kind = KINDS[seed % KINDS.length];
  assert.ok(kind);
  const context: Context = {
    algorithm: kind.algorithm,
    domain: kind.domain ?? dice.pick(["estate", "trésor", "", '遺産 "&" <b>']),
    index: kind.domain === undefined ? dice.pick([0, 7, 2 ** 32 - 1]) : 0,
  };
  const free = dice.shuffled(custodians);
  const factors = [free.splice(0, dice.between(1, 4))];
  if (dice.isYes()) {
    factors.push(free.splice(0, dice.between(1, free.length)));
  }
  const verifierCount = dice.between(0, verifiers.length);
  return {
    name: `${maker}-${seed}`,
    ...kind,
    context,
    factors: factors.map((holders) => ({ threshold: dice.between(1, holders.length), holders })),
    statement: dice.pick(["It is time.", 'Zoë\'s "day" \\ has come.\n🙂 \u2028</script>']),
    verifiers: verifiers.slice(0, verifierCount).map(({ publicKey }) => publicKey),
    threshold: dice.between(Math.min(1, verifierCount), verifierCount),
    wait: dice.pick([0, 3600, 30 * DAY]),
    silence: dice.pick([0, 0, DAY]) || undefined,
    expires: dice.isYes() ? world.now() + 400 * DAY : undefined,
    passphrase: dice.isYes() ? "café ﬁn" : undefined,
    owner: dice.isYes() ? "Zoë <the owner>" : undefined,
  };
}

type Drawn = ReturnType<typeof drawPlan>;

async function makeWithSdk(plan: Drawn, wallet: Secret): Promise<void> {
  const { name, holds, context, statement, threshold, wait, silence, expires, passphrase } = plan;
  const { kit, words } = await client.addPath(wallet, {
    ...{ holds, context, statement, threshold, wait, silence, expires, passphrase },
    profile: "mobile",
    verifiers: plan.verifiers,
    details: { owner: plan.owner },
    factors: plan.factors.map((factor) => ({
      threshold: factor.threshold,
      holders: factor.holders.map(({ holder }) => holder),
    })),
  });
  world.write(`${name}/kit.json`, JSON.stringify(kit));
  world.write(`${name}/path.json`, JSON.stringify(pathOf(kit)));
  world.write(`${name}.words`, words);
}

async function makeWithProgram(plan: Drawn): Promise<void> {
  const { name, wallet, context, silence, expires, owner } = plan;
  const text = JSON.stringify;
  const lines = [
    `name = "${name}"`,
    `holds = "${plan.holds}"`,
    `context.algorithm = "${context.algorithm}"`,
    `context.domain = ${text(context.domain)}`,
    `context.index = ${context.index}`,
    `statement = ${text(plan.statement)}`,
    `verifiers = ${text(plan.verifiers)}`,
    `threshold = ${plan.threshold}`,
    `wait = "${plan.wait}s"`,
    silence === undefined ? "" : `silence = "${silence}s"`,
    expires === undefined ? "" : `expires = ${text(new Date(expires * 1000))}`,
    owner === undefined ? "" : `details.owner = ${text(owner)}`,
    ...plan.factors.flatMap(({ threshold, holders }) => [
      "[[factors]]",
      `threshold = ${threshold}`,
      `holders = [${holders.map(({ toml }) => toml).join(", ")}]`,
    ]),
  ];
  world.write(`${name}.toml`, lines.join("\n"));
  const passphrase =
    plan.passphrase === undefined ? "" : `--recipient-passphrase-file ${name}.pass`;
  const credentials = `--credential-file ${wallet}.words --credential-out ${name}.words`;
  await world.ok(`path add ${name}.toml --wallet ${wallet} ${credentials} ${passphrase} --yes`);
  for (const file of ["kit.json", "path.json"]) {
    world.write(`${name}/${file}`, world.read(`${wallet}/paths/${name}/${file}`));
  }
}

/** One activation by the program: the key in hex, or the date on which to come back. */
async function activateWithProgram(plan: Drawn): Promise<string | number> {
  const { name } = plan;
  const flags = [
    `--credential-file ${name}.words`,
    plan.passphrase === undefined ? "" : `--passphrase-file ${name}.pass`,
    ...plan.verifiers.slice(0, plan.threshold).map((_, n) => `--attestation ${name}-${n}.json`),
  ];
  const ran = await world.run(`activate ${name}/kit.json ${flags.join(" ")} --reveal --json`);
  assert.ok(ran.status === 0 || ran.status === 3, ran.stderr);
  const { key, ready_at } = JSON.parse(ran.stdout) as { key?: string; ready_at: number };
  return key ?? ready_at;
}

async function activateWithSdk(plan: Drawn, kit: Kit): Promise<string | number> {
  const { name, passphrase } = plan;
  const attestations = plan.verifiers
    .slice(0, plan.threshold)
    .map((_, n) => readAttestation(world.read(`${name}-${n}.json`)));
  const words = world.read(`${name}.words`);
  const activation = await client.activate(kit, { words, passphrase, attestations });
  assert.deepEqual(activation.warnings, []);
  return activation.status === "waiting"
    ? activation.ready_at
    : toHex(secretOf(activation).controlKey());
}

for (const maker of ["sdk", "program"]) {
  for (let seed = 0; seed < PLANS; seed++) {
    test(`plan ${seed}, made by the ${maker}, opens in the other, with one verdict`, async () => {
      const plan = drawPlan(seed, maker);
      const { name } = plan;
      const wallet = wallets.get(plan.wallet);
      assert.ok(wallet);
      world.write(`${name}.pass`, plan.passphrase ?? "");
      await (maker === "sdk" ? makeWithSdk(plan, wallet) : makeWithProgram(plan));
      const kit = readKit(world.read(`${name}/kit.json`));
      const owner = ownerKeyOf(wallet, kit);
      world.write(`${name}.pem`, await writeKeyFile(owner));

      const agreedStanding = async () => {
        const ran = await world.run(`status ${name}/path.json --key ${name}.pem --json`);
        const { outlook } = await new Client({ now: world.now }).status(kit, owner);
        assert.deepEqual(outlook, (JSON.parse(ran.stdout) as { outlook: unknown }).outlook);
        return outlook.standing;
      };
      const activate = () =>
        maker === "sdk" ? activateWithProgram(plan) : activateWithSdk(plan, kit);

      await agreedStanding();
      world.advance(plan.silence ?? 0);
      // The maker's side attests, so that transcripts cross over too.
      for (const [n, verifier] of verifiers.slice(0, plan.threshold).entries()) {
        if (maker === "sdk") {
          world.write(`${name}-${n}.json`, JSON.stringify(client.attest(kit, verifier)));
        } else {
          await world.ok(
            `attest ${name}/path.json --key verifier-${n}.pem --yes --out ${name}-${n}.json`,
          );
        }
      }
      if (plan.wait > 0) {
        assert.equal(await activate(), world.now() + plan.wait);
        assert.equal(await agreedStanding(), "could-open");
        world.advance(plan.wait);
      }
      assert.equal(await activate(), toHex(wallet.forPath(plan.holds, plan.context).controlKey()));

      const revoked = await client.revoke(kit, owner);
      assert.ok(revoked.holders.every(({ confirmed }) => confirmed));
      assert.equal(revoked.verdict, "released-before");
      assert.equal(await agreedStanding(), "opened");
    });
  }
}

test("the program rebuilds a wallet folder from the SDK's own kit", async () => {
  const wallet = wallets.get("imported");
  assert.ok(wallet);
  const { kit, words } = await client.backUp(wallet, { profile: "mobile" });
  world.write("own-kit.json", JSON.stringify(kit));
  world.write("own.words", words);
  const flags = "--credential-file own.words --credential-out rebuilt.words";
  await world.ok(`wallet rebuild own-kit.json --wallet rebuilt ${flags}`);
  assert.equal(world.read("rebuilt/owner.pem"), world.read("imported/owner.pem"));
});
