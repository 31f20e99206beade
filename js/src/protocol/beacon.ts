/** drand's quicknet, whose signature of a round shows that the round's time has come. */

import { bls12_381 } from "@noble/curves/bls12-381.js";

import { bigEndian, fromHex, hash, type Hex } from "./bytes.ts";

/** How relays name the chain. */
export const CHAIN_HASH = "52db9ba70e0cc0f6eaf7803dd07447a1f5477735fd3f661792ba94600c84e971";

const PUBLIC_KEY =
  "83cf0f2896adee7eb8b5f01fcad3912212c437e0073e911fb90022d3e760183c" +
  "8c4b450b6a0a6c3ac6a5776a2d1064510d1fec758c921cc22b0e17e63aaf4bcb" +
  "5ed66304de9cf809bd274ca73bab4af5a6e9c76a4bc09e76eae8991ef5ece45a";
const HASH_TO_CURVE_TAG = "BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_NUL_";
const GENESIS = 1_692_803_367;
const PERIOD = 3;

/** When a round is signed, in Unix seconds. */
export function beaconTime(round: number): number {
  return GENESIS + PERIOD * Math.max(0, round - 1);
}

/** Whether `signature` is the chain's, for this round. */
export function isBeaconOf(round: number, signature: Hex): boolean {
  const { shortSignatures } = bls12_381;
  try {
    const message = shortSignatures.hash(hash(bigEndian(round, 8)), HASH_TO_CURVE_TAG);
    const bytes = fromHex(signature);
    return bytes.length === 48 && shortSignatures.verify(bytes, message, fromHex(PUBLIC_KEY));
  } catch {
    return false;
  }
}
