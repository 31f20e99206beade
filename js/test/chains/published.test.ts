/** The published vectors of BIP-32, 39, 84 and 86, SLIP-10 and ML-DSA, from CTDAP_TEST_VECTORS. */

import assert from "node:assert/strict";
import { test } from "node:test";

import type { Chain } from "../../src/chains/chain.ts";
import { LANGUAGES } from "../../src/chains/mnemonic.ts";
import { Secret } from "../../src/chains/secret.ts";
import {
  descend,
  extendedKey,
  fingerprintOf,
  masterNode,
  parsePath,
} from "../../src/chains/tree.ts";
import { fromHex, toHex } from "../../src/protocol/bytes.ts";
import { published } from "../support/program.ts";

const XPRV_VERSION = 0x0488ade4;

interface WalletVectors {
  mnemonic: string;
  derivations: { path: string; address?: string; xpriv?: string; xprv?: string }[];
}

/** Checks each address to receive at, and gives the wallet. */
function checkAddresses(chain: Chain, { mnemonic, derivations }: WalletVectors): Secret {
  const wallet = Secret.fromMnemonic(mnemonic);
  const receiving = derivations.filter(({ path }) => /'\/0\/\d+$/.test(path));
  assert.equal(receiving.length, 2);
  for (const { path, address } of receiving) {
    assert.equal(wallet.address(chain, { index: parsePath(path).at(-1) }), address);
  }
  return wallet;
}

test("BIP-32's chains give its extended keys", () => {
  const { valid } = published("bip32") as {
    valid: { seed: string; chains: { path: string; xprv: string }[] }[];
  };
  assert.equal(valid.length, 4);
  for (const { seed, chains } of valid) {
    const master = masterNode("secp256k1", fromHex(seed));
    for (const { path, xprv } of chains) {
      const steps = parsePath(path);
      const parent = steps.length === 0 ? 0 : fingerprintOf(descend(master, steps.slice(0, -1)));
      assert.equal(extendedKey(descend(master, steps), XPRV_VERSION, parent), xprv);
    }
  }
});

test("SLIP-10's chains give its keys, on both of our curves", () => {
  const all = published("slip10") as {
    curve: string;
    seed: string;
    chains: { path: string; chain_code: string; private: string }[];
  }[];
  for (const curve of ["secp256k1", "ed25519"] as const) {
    const ours = all.filter((vector) => vector.curve === curve);
    assert.equal(ours.length, 2);
    for (const { seed, chains } of ours) {
      for (const link of chains) {
        const node = descend(masterNode(curve, fromHex(seed)), parsePath(link.path));
        assert.deepEqual([toHex(node.chainCode), toHex(node.key)], [link.chain_code, link.private]);
      }
    }
  }
});

test("BIP-39's mnemonics give its seeds, and are exported as they came, in ten languages", () => {
  const all = published("bip39-trezor") as Record<string, [string, string, string][] | undefined>;
  for (const language of LANGUAGES) {
    const rows = all[language.replace("-", "_")] ?? [];
    assert.equal(rows.length, 24);
    for (const [, words, seed] of rows) {
      const wallet = Secret.fromMnemonic(words, "TREZOR");
      assert.equal(toHex(wallet.controlKey()), seed);
      assert.equal(
        wallet.export({ format: "mnemonic" }).text,
        `${words.normalize("NFKD")}\nTREZOR\n`,
      );
    }
  }
});

test("BIP-39's Japanese passphrases are normalised", () => {
  const rows = published("bip39-japanese") as Record<"mnemonic" | "passphrase" | "seed", string>[];
  assert.equal(rows.length, 24);
  for (const { mnemonic, passphrase, seed } of rows) {
    assert.equal(toHex(Secret.fromMnemonic(mnemonic, passphrase).controlKey()), seed);
  }
});

test("BIP-84's wallet has its addresses, and its account key is the Electrum export", () => {
  const vectors = published("bip84") as WalletVectors;
  const { text } = checkAddresses("bitcoin", vectors).export({ format: "electrum" });
  assert.equal(text.trim(), vectors.derivations[0]?.xpriv);
});

test("BIP-86's wallet has its addresses, and its account key is in the descriptor", () => {
  const vectors = published("bip86") as WalletVectors;
  const chain = "bitcoin-taproot";
  const { text } = checkAddresses(chain, vectors).export({ format: "descriptor", chain });
  assert.equal(/xprv\w+/.exec(text)?.[0], vectors.derivations[0]?.xprv);
});

test("ML-DSA's seeds give NIST's public keys", () => {
  const rows = published("mldsa-keygen-subset") as Record<"parameterSet" | "seed" | "pk", string>[];
  assert.equal(new Set(rows.map((row) => row.parameterSet)).size, 3);
  for (const { parameterSet, seed, pk } of rows) {
    const algorithm = parameterSet.toLowerCase();
    const secret = new Secret("key", { algorithm, domain: "test", index: 0 }, fromHex(seed));
    assert.equal(secret.publicKey(), `${algorithm}:${pk.toLowerCase()}`);
  }
});
