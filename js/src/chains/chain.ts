/** The chains: where each keeps its keys in a wallet, and how it writes an address. */

import { ed25519 } from "@noble/curves/ed25519.js";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { base58 } from "@scure/base";
import { p2pkh, p2sh, p2tr, p2wpkh } from "@scure/btc-signer/payment.js";

import { toHex, utf8 } from "../protocol/bytes.ts";
import { type Curve, HARDENED, type Path } from "./tree.ts";

/** Every chain, in the order in which addresses are listed. */
export const CHAINS = [
  "bitcoin",
  "bitcoin-taproot",
  "bitcoin-nested",
  "bitcoin-legacy",
  "ethereum",
  "solana",
] as const;

/** A kind of address. Bitcoin has four, which begin with `bc1q`, `bc1p`, `3` and `1`. */
export type Chain = (typeof CHAINS)[number];

/** The first two steps of each chain's paths. */
const PURPOSE_AND_COIN: Record<Chain, readonly [number, number]> = {
  bitcoin: [84, 0],
  "bitcoin-taproot": [86, 0],
  "bitcoin-nested": [49, 0],
  "bitcoin-legacy": [44, 0],
  ethereum: [44, 60],
  solana: [44, 501],
};

/** The curve of a chain's keys. */
export function curveOf(chain: Chain): Curve {
  return chain === "solana" ? "ed25519" : "secp256k1";
}

/** The three hardened steps that lead to one account on a chain. */
export function accountPath(chain: Chain, account: number): Path {
  return [...PURPOSE_AND_COIN[chain], account].map((step) => step + HARDENED);
}

/** The path of an address to receive at. A Solana account has only one. */
export function addressPath(chain: Chain, account: number, index: number): Path {
  const rest = chain === "solana" ? [HARDENED] : [0, index];
  return [...accountPath(chain, account), ...rest];
}

/** The address, on the main network, of a private key on the chain's curve. */
export function addressOf(chain: Chain, key: Uint8Array): string {
  switch (chain) {
    case "bitcoin":
      return p2wpkh(secp256k1.getPublicKey(key)).address;
    case "bitcoin-taproot":
      return p2tr(secp256k1.getPublicKey(key).slice(1)).address;
    case "bitcoin-nested":
      return p2sh(p2wpkh(secp256k1.getPublicKey(key))).address;
    case "bitcoin-legacy":
      return p2pkh(secp256k1.getPublicKey(key)).address;
    case "ethereum":
      return ethereumAddress(key);
    case "solana":
      return base58.encode(ed25519.getPublicKey(key));
  }
}

/** EIP-55: a letter is a capital where the hash of the address has a digit of 8 or more. */
function ethereumAddress(key: Uint8Array): string {
  const point = secp256k1.getPublicKey(key, false).slice(1);
  const plain = toHex(keccak_256(point).slice(-20));
  const checksum = toHex(keccak_256(utf8(plain)));
  const mixed = plain.replace(/[a-f]/g, (letter, position: number) =>
    checksum.charAt(position) >= "8" ? letter.toUpperCase() : letter,
  );
  return `0x${mixed}`;
}
