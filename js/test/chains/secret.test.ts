/** What a secret seals for a path, what it refuses to be, and that it keeps its bytes to itself. */

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { inspect } from "node:util";

import type { Chain } from "../../src/chains/chain.ts";
import type { ExportFormat } from "../../src/chains/export.ts";
import { MAIN_WALLET, Secret } from "../../src/chains/secret.ts";
import { fromHex, toHex } from "../../src/protocol/bytes.ts";
import type { Context, Holds } from "../../src/protocol/context.ts";
import { ownerKey } from "../../src/protocol/keys.ts";
import { Folder, REPOSITORY, vectors } from "../support/program.ts";
import { contentsOf, openKit, ourAnswer, REFUSED, theirAnswer, writeKit } from "./support.ts";

const MNEMONIC = "fury unhappy category awake assist glory van divorce owner emotion human home";
const ESTATE = { algorithm: "ed25519", domain: "estate", index: 0 };
const ACCOUNT = { algorithm: "bip32", domain: "m/84'/0'/0'", index: 0 };

const known = vectors("ctdap-v1.json") as {
  root: string;
  derive: { context: Context; key: string }[];
};

const PLANS: [Holds, Context][] = [
  ["key", { algorithm: "secp256k1", domain: "Zoë", index: 7 }],
  ["key", MAIN_WALLET],
  ["key", { ...ESTATE, algorithm: "ed25591" }],
  ["key", ACCOUNT],
  ["root", ESTATE],
  ["bip39", ESTATE],
  ["xprv", { ...ACCOUNT, domain: "m/86h/0H/5'/0/9" }],
  ["xprv", { algorithm: "slip10-ed25519", domain: "m/44'/501'/1'", index: 0 }],
  ["xprv", { algorithm: "slip10-ed25519", domain: "m/44'/501'/1'/0", index: 0 }],
  ["xprv", { ...ACCOUNT, domain: "m/84'/0'" }],
  ["xprv", { ...ACCOUNT, domain: "m/84'/0'/0" }],
  ["xprv", { ...ACCOUNT, domain: "m/84'/0'/2147483648'" }],
  ["xprv", { ...ACCOUNT, index: 1 }],
  ["xprv", { ...ACCOUNT, algorithm: "secp256k1" }],
];

function planFile(name: string, holds: Holds, { algorithm, domain, index }: Context): string {
  const context = `{ algorithm = "${algorithm}", domain = "${domain}", index = ${index} }`;
  return `name = "${name}"\nholds = "${holds}"\ncontext = ${context}\n`;
}

describe("a path seals what `ctdap path add` seals, or both refuse", { concurrency: 2 }, () => {
  const wallets = {
    "from a new root": "",
    "from an imported wallet": `--import ${REPOSITORY}/tests/data/cases/mnemonic.txt`,
  };
  for (const [name, flag] of Object.entries(wallets)) {
    test(name, async () => {
      const folder = new Folder();
      const made = await folder.json(`wallet new --wallet w --credential-out words ${flag}`);
      const wallet = await openKit(folder, "w/kit.json", "words");
      assert.equal(ownerKey(wallet.root()).publicKey, made.owner);

      for (const [number, [holds, context]] of PLANS.entries()) {
        const path = `path-${number}`;
        folder.write("plan.toml", planFile(path, holds, context));
        const flags = `--wallet w --credential-file words --credential-out ${path} --yes`;
        const isRefused = (await theirAnswer(folder, `path add plan.toml ${flags}`)) === REFUSED;
        assert.deepEqual(
          ourAnswer(() => contentsOf(wallet.forPath(holds, context))),
          isRefused ? REFUSED : contentsOf(await openKit(folder, `w/paths/${path}/kit.json`, path)),
          folder.read("plan.toml"),
        );
      }
    });
  }
});

test("a root gives the keys of our known answers", () => {
  const root = new Secret("root", MAIN_WALLET, fromHex(known.root));
  assert.ok(known.derive.length > 0);
  for (const { context, key } of known.derive) {
    assert.equal(toHex(root.derive(context).revealBytes()), key);
    assert.equal(toHex(new Secret("root", context, root.root()).controlKey()), key);
  }
});

test("a new root is random, and is labelled as ctdap labels one", async () => {
  const folder = new Folder();
  await folder.ok("wallet new --wallet w --credential-out words");
  const theirs = await openKit(folder, "w/kit.json", "words");
  const ours = Secret.generate();
  assert.deepEqual([ours.holds, ours.context], [theirs.holds, theirs.context]);
  assert.notDeepEqual(ours.root(), Secret.generate().root());
});

test("the main wallet is a second export of a root whose context is another key", async () => {
  const own = Secret.generate();
  const heirs = own.forPath("root", ESTATE);
  const folder = new Folder();
  const kit = await writeKit(folder, "root", ESTATE, heirs.revealBytes());
  await folder.ok(`export ${kit} --algorithm bip39 --domain wallet --key-index 0 --out main`);

  assert.equal(heirs.mainWallet()?.export({ format: "mnemonic" }).text, folder.read("main"));
  assert.equal(own.export({ format: "mnemonic" }).text, folder.read("main"));
  assert.equal(own.mainWallet(), undefined);
  assert.equal(own.derive(ESTATE).mainWallet(), undefined);
  assert.equal(Secret.fromMnemonic(MNEMONIC).forPath("bip39", ESTATE).mainWallet(), undefined);
});

test("a page can tell what kind of thing it has, and what its mnemonic is like", () => {
  const imported = Secret.fromMnemonic(MNEMONIC, "heron");
  const secrets = [
    Secret.generate(),
    imported.forPath("bip39", ESTATE),
    imported.forPath("xprv", ACCOUNT),
    imported.forPath("root", ESTATE),
  ];
  assert.deepEqual(
    secrets.map((secret) => [secret.kind, secret.mnemonicFacts()]),
    [
      ["wallet", { language: "english", wordCount: 24, hasPassphrase: false }],
      ["wallet", { language: "english", wordCount: 12, hasPassphrase: true }],
      ["account", undefined],
      ["key", undefined],
    ],
  );
});

test("one key or one account gives no root, and so no other key", () => {
  const wallet = Secret.fromMnemonic(MNEMONIC);
  for (const part of [wallet.derive(MAIN_WALLET), wallet.forPath("xprv", ACCOUNT)]) {
    assert.throws(() => part.root(), { code: "unsupported" });
    assert.throws(() => part.derive(ESTATE), { code: "unsupported" });
    assert.throws(() => part.forPath("xprv", ACCOUNT), { code: "unsupported" });
  }
});

test("bytes that are not what the kit says are refused", () => {
  const good = Secret.fromMnemonic(MNEMONIC).revealBytes();
  const malformed: [Holds, Context, Uint8Array][] = [
    ["key", ESTATE, new Uint8Array(64)],
    ["root", ESTATE, new Uint8Array(31)],
    ["xprv", ACCOUNT, new Uint8Array(32)],
    ["xprv", ACCOUNT, new Uint8Array(64)],
    ["xprv", { ...ACCOUNT, domain: "estate" }, new Uint8Array(64).fill(1)],
    ["key", { ...ESTATE, algorithm: "secp256k1" }, new Uint8Array(32).fill(0xff)],
    ["key", { ...ESTATE, index: -1 }, new Uint8Array(32)],
    ["seed" as Holds, ESTATE, new Uint8Array(32)],
    ["bip39", MAIN_WALLET, new Uint8Array()],
    ["bip39", MAIN_WALLET, good.with(1, 17)],
    ["bip39", MAIN_WALLET, good.with(18, 14)],
    ["bip39", MAIN_WALLET, good.with(18, 1).with(19, 0xff)],
    ["bip39", MAIN_WALLET, good.with(31, 1)],
  ];
  for (const [holds, context, bytes] of malformed) {
    assert.throws(() => new Secret(holds, context, bytes), { code: "malformed" });
  }
  assert.throws(() => new Secret("bip39", MAIN_WALLET, good.with(0, 10)), { code: "unsupported" });
});

test("a chain, format, account or index that there is not is refused", () => {
  const wallet = Secret.generate();
  const code = "malformed";
  assert.throws(() => wallet.address("dogecoin" as Chain), { code });
  assert.throws(() => wallet.export({ format: "wif" as ExportFormat }), { code });
  assert.throws(() => wallet.export({ format: "pkcs8", chain: "constructor" as Chain }), { code });
  for (const step of [-1, 0.5, 2 ** 31, NaN]) {
    assert.throws(() => wallet.address("bitcoin", { index: step }), { code });
    assert.throws(() => wallet.export({ format: "electrum", account: step }), { code });
  }
});

test("no log or JSON shows the bytes, and no copy that is changed changes them", () => {
  const bytes = new Uint8Array(32).fill(77);
  const secret = new Secret("root", ESTATE, Buffer.from(bytes.buffer));
  assert.doesNotMatch(inspect(secret, { showHidden: true }) + JSON.stringify(secret), /77|Uint8/);

  const before = [contentsOf(secret), secret.publicKey()];
  for (const copy of [bytes, secret.revealBytes(), secret.root(), secret.controlKey()]) {
    copy.fill(0);
  }
  secret.derive(ESTATE).wipe();
  assert.deepEqual([contentsOf(secret), secret.publicKey()], before);
});

test("a wiped secret gives nothing, and least of all the address of zeros", () => {
  const secret = Secret.fromMnemonic(MNEMONIC);
  secret.wipe();
  secret.wipe();
  const uses = [
    () => secret.revealBytes(),
    () => secret.root(),
    () => secret.controlKey(),
    () => secret.address("bitcoin"),
    () => secret.formats(),
    () => secret.export({ format: "mnemonic" }),
    () => secret.forPath("xprv", ACCOUNT),
  ];
  for (const use of uses) {
    assert.throws(use, { message: /wiped/ });
  }
});
