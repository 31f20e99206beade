/** The three things that an opened kit gives: a wallet, an account or one key. */

import { ed25519 } from "@noble/curves/ed25519.js";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { ml_dsa44, ml_dsa65, ml_dsa87 } from "@noble/post-quantum/ml-dsa.js";

import { malformed } from "../errors.ts";
import { concat, toHex } from "../protocol/bytes.ts";
import type { Context } from "../protocol/context.ts";
import { addressPath, type Chain, CHAINS, curveOf } from "./chain.ts";
import { type Mnemonic, seedOf } from "./mnemonic.ts";
import {
  type Curve,
  descend,
  HARDENED,
  masterNode,
  parsePath,
  reaches,
  showPath,
  type TreeNode,
} from "./tree.ts";
import { unsupported } from "./unsupported.ts";

/** Every key on every chain. */
export interface Wallet {
  kind: "wallet";
  mnemonic: Mnemonic;
  seed: Uint8Array;
  isImported: boolean;
}

/** The keys below one node of a wallet. */
export interface Account {
  kind: "account";
  node: TreeNode;
}

/** One key. Its algorithm may be one that this release does not know. */
export interface OneKey {
  kind: "key";
  algorithm: string;
  key: Uint8Array;
}

/** What addresses and exports are made from. */
export type Keys = Wallet | Account | OneKey;

/** Which of a chain's addresses is meant. */
export interface Place {
  /** By default 0, or the account that the kit holds. */
  account?: number;
  /** Which address of the account. By default 0. */
  index?: number;
}

/** The algorithms that a new path's key may have. */
export const KEY_ALGORITHMS = [
  "ed25519",
  "secp256k1",
  "ml-dsa-44",
  "ml-dsa-65",
  "ml-dsa-87",
  "bip39",
  "raw",
];

/** The wallet of a mnemonic. */
export function walletOf(mnemonic: Mnemonic, isImported: boolean): Wallet {
  return { kind: "wallet", mnemonic, seed: seedOf(mnemonic), isImported };
}

/** What 32 derived bytes are, by their context's algorithm. */
export function derivedKeys(algorithm: string, key: Uint8Array): Wallet | OneKey {
  if (algorithm === "bip39") {
    return walletOf({ language: "english", entropy: key, passphrase: "" }, false);
  }
  checkRange(algorithm, key);
  return { kind: "key", algorithm, key };
}

/** The account in the 64 bytes of a kit that holds `xprv`. */
export function accountOf(context: Context, bytes: Uint8Array): Account {
  const node = {
    curve: accountCurve(context),
    path: parsePath(context.domain),
    chainCode: bytes.subarray(0, 32),
    key: bytes.subarray(32),
  };
  checkRange(node.curve, node.key);
  return { kind: "account", node };
}

/** The curve that an account's context names. */
export function accountCurve(context: Context): Curve {
  switch (context.algorithm) {
    case "bip32":
      return "secp256k1";
    case "slip10-ed25519":
      return "ed25519";
    default:
      throw unsupported("an account's algorithm must be bip32 or slip10-ed25519");
  }
}

/** A copy of what docs/wallets.md calls its own bytes. */
export function ownBytes(keys: Keys): Uint8Array {
  switch (keys.kind) {
    case "wallet":
      return Uint8Array.from(keys.isImported ? keys.seed : keys.mnemonic.entropy);
    case "account":
      return concat(keys.node.chainCode, keys.node.key);
    case "key":
      return Uint8Array.from(keys.key);
  }
}

/** The algorithm, a colon and the public key in hex. A wallet's is that of its BIP-32 master. */
export function publicKeyOf(keys: Keys): string | undefined {
  if (keys.kind !== "key") {
    const { curve, key } = topNode(keys, "secp256k1");
    return publicKeyOf({ kind: "key", algorithm: curve, key });
  }
  const bytes = publicBytes(keys);
  return bytes === undefined ? undefined : `${keys.algorithm}:${toHex(bytes)}`;
}

/** The chains on which there is a first address. */
export function chainsOf(keys: Keys): Chain[] {
  return CHAINS.filter((chain) => {
    switch (keys.kind) {
      case "wallet":
        return true;
      case "account": {
        const path = addressPath(chain, defaultAccount(keys), 0);
        return keys.node.curve === curveOf(chain) && reaches(keys.node, path);
      }
      case "key":
        return keys.algorithm === curveOf(chain);
    }
  });
}

/** The account that is meant if none is named. */
export function defaultAccount(keys: Keys): number {
  return keys.kind === "account" ? (keys.node.path[2] ?? 0) % HARDENED : 0;
}

/** The private key of one address. */
export function keyAt(keys: Keys, chain: Chain, place: Place): Uint8Array {
  if (!CHAINS.includes(chain)) {
    throw malformed(`the chain must be one of ${CHAINS.join(", ")}`);
  }
  const account = checkedStep(place.account ?? defaultAccount(keys), "account");
  const index = checkedStep(place.index ?? 0, "index");
  if (keys.kind === "key") {
    if (keys.algorithm !== curveOf(chain)) {
      throw unsupported(`${chain} takes a key of the algorithm ${curveOf(chain)}, and this is not`);
    }
    if (account !== 0 || index !== 0) {
      throw unsupported("this is a single key, with no other account or index");
    }
    return keys.key;
  }
  if (chain === "solana" && index !== 0) {
    throw unsupported("a Solana account has one address: name another account, and no index");
  }
  return nodeAt(keys, curveOf(chain), addressPath(chain, account, index)).key;
}

/** The node at a path of a wallet, or of an account that the path passes through. */
export function nodeAt(keys: Wallet | Account, curve: Curve, path: readonly number[]): TreeNode {
  const top = topNode(keys, curve);
  if (top.curve !== curve || !reaches(top, path)) {
    const held = `the account ${showPath(top.path)} on ${top.curve}`;
    throw unsupported(`this is ${held}, and ${showPath(path)} on ${curve} is not in it`);
  }
  return descend(top, path);
}

function topNode(keys: Wallet | Account, curve: Curve): TreeNode {
  return keys.kind === "wallet" ? masterNode(curve, keys.seed) : keys.node;
}

function publicBytes({ algorithm, key }: OneKey): Uint8Array | undefined {
  switch (algorithm) {
    case "ed25519":
      return ed25519.getPublicKey(key);
    case "secp256k1":
      return secp256k1.getPublicKey(key);
    case "ml-dsa-44":
      return ml_dsa44.keygen(key).publicKey;
    case "ml-dsa-65":
      return ml_dsa65.keygen(key).publicKey;
    case "ml-dsa-87":
      return ml_dsa87.keygen(key).publicKey;
    default:
      return undefined;
  }
}

function checkRange(algorithm: string, key: Uint8Array): void {
  if (algorithm === "secp256k1" && !secp256k1.utils.isValidSecretKey(key)) {
    throw malformed("the key is out of secp256k1's range");
  }
}

function checkedStep(value: number, what: string): number {
  if (!Number.isInteger(value) || value < 0 || value >= HARDENED) {
    throw malformed(`the ${what} must be a whole number from 0 to ${HARDENED - 1}`);
  }
  return value;
}
