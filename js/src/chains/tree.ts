/** Trees of keys: BIP-32 on secp256k1 and SLIP-10 on Ed25519, behind one shape. */

import { HDKey as Bip32Key } from "@scure/bip32";
import { HDKey as Slip10Key } from "micro-key-producer/slip10.js";

import { malformed } from "../errors.ts";

/** The curves that have trees of keys. */
export type Curve = "secp256k1" | "ed25519";

/** The steps from a master key. A hardened step has `HARDENED` added. */
export type Path = readonly number[];

/** A private key in a tree, with what it takes to reach those below it. */
export interface TreeNode {
  curve: Curve;
  path: Path;
  chainCode: Uint8Array;
  key: Uint8Array;
}

/** What marks a step as hardened. Accounts and indexes are below it. */
export const HARDENED = 2 ** 31;

const MAX_STEPS = 16;

/** Reads a path such as `m/84'/0'/0'`, in which `h` or `H` may stand for `'`. */
export function parsePath(text: string): Path {
  const [first, ...steps] = text.split("/");
  if (first !== "m" || steps.length > MAX_STEPS) {
    throw malformed(`an account's path must be like m/84'/0'/0', with at most ${MAX_STEPS} steps`);
  }
  return steps.map((step, position) => {
    // `ctdap` lets a plan write a plus sign, and the kit keeps it.
    const [, digits, mark] = /^\+?(\d+)(['hH]?)$/.exec(step) ?? [];
    if (digits === undefined || Number(digits) >= HARDENED) {
      throw malformed(`step ${position + 1} of the account's path must be a number below 2^31`);
    }
    return Number(digits) + (mark === "" ? 0 : HARDENED);
  });
}

/** A path as it is usually written. */
export function showPath(path: Path): string {
  const steps = path.map((step) => (step >= HARDENED ? `${step - HARDENED}'` : `${step}`));
  return ["m", ...steps].join("/");
}

/** The top of the tree that a BIP-39 seed gives on a curve. */
export function masterNode(curve: Curve, seed: Uint8Array): TreeNode {
  const master = (curve === "ed25519" ? Slip10Key : Bip32Key).fromMasterSeed(seed);
  return nodeOf(curve, [], master);
}

/** Whether `path` is that of `node` or of a key below it. */
export function reaches(node: TreeNode, path: Path): boolean {
  return node.path.every((step, depth) => path[depth] === step);
}

/** The node at `path`, which is counted from the master key, and which `node` must reach. */
export function descend(node: TreeNode, path: Path): TreeNode {
  if (!reaches(node, path)) {
    throw new RangeError(`${showPath(path)} is not below ${showPath(node.path)}`);
  }
  const parts = { chainCode: node.chainCode, privateKey: node.key };
  let key = node.curve === "ed25519" ? new Slip10Key(parts) : new Bip32Key(parts);
  for (const step of path.slice(node.path.length)) {
    key = key.deriveChild(step);
  }
  return nodeOf(node.curve, path, key);
}

/** The fingerprint by which BIP-32 names a secp256k1 node. */
export function fingerprintOf(node: TreeNode): number {
  return new Bip32Key({ chainCode: node.chainCode, privateKey: node.key }).fingerprint;
}

/** A secp256k1 node as an extended private key, whose version sets its first letters. */
export function extendedKey(node: TreeNode, version: number, parentFingerprint: number): string {
  const key = new Bip32Key({
    versions: { private: version, public: 0 },
    depth: node.path.length,
    index: node.path.at(-1) ?? 0,
    parentFingerprint,
    chainCode: node.chainCode,
    privateKey: node.key,
  });
  return key.privateExtendedKey;
}

function nodeOf(curve: Curve, path: Path, key: Bip32Key | Slip10Key): TreeNode {
  const { chainCode, privateKey } = key;
  if (chainCode === null || privateKey === null) {
    throw new TypeError("a private key gave a public one");
  }
  return { curve, path, chainCode, key: privateKey };
}
