/** The two proofs of an RFC 9162 Merkle tree, named as in its sections 2.1.3.2 and 2.1.4.2. */

import { equalBytes, hash } from "./bytes.ts";

/** A tree as a checkpoint states it. */
export interface TreeHead {
  size: number;
  root: Uint8Array;
}

/** Whether `proof` shows that `entry` is leaf number `index` of `tree`. */
export function provesInclusion(
  entry: Uint8Array,
  index: number,
  tree: TreeHead,
  proof: readonly Uint8Array[],
): boolean {
  if (index >= tree.size) {
    return false;
  }
  const sides = sidesOfSiblings(BigInt(index), BigInt(tree.size - 1));
  if (sides.length !== proof.length) {
    return false;
  }
  let r = hash(Uint8Array.of(0), entry);
  for (const [level, p] of proof.entries()) {
    r = sides[level] === "left" ? node(p, r) : node(r, p);
  }
  return equalBytes(r, tree.root);
}

/** Whether `proof` shows that the tree `second` begins with the tree `first`. */
export function provesConsistency(
  first: TreeHead,
  second: TreeHead,
  proof: readonly Uint8Array[],
): boolean {
  if (first.size > second.size) {
    return false;
  }
  if (first.size === 0) {
    const isSound = ({ size, root }: TreeHead) => size > 0 || equalBytes(root, hash());
    return proof.length === 0 && isSound(first) && isSound(second);
  }
  if (first.size === second.size) {
    return proof.length === 0 && equalBytes(first.root, second.root);
  }

  let fn = BigInt(first.size - 1);
  let sn = BigInt(second.size - 1);
  while (fn % 2n === 1n) {
    fn >>= 1n;
    sn >>= 1n;
  }
  // A first tree that is complete is itself the first node of the path, and the proof omits it.
  const [start, ...path] = fn === 0n ? [first.root, ...proof] : proof;
  const sides = sidesOfSiblings(fn, sn);
  if (start === undefined || sides.length !== path.length) {
    return false;
  }

  let fr = start;
  let sr = start;
  for (const [level, c] of path.entries()) {
    if (sides[level] === "left") {
      fr = node(c, fr);
      sr = node(c, sr);
    } else {
      sr = node(sr, c);
    }
  }
  return equalBytes(fr, first.root) && equalBytes(sr, second.root);
}

/** On which side each sibling stands, on the way up from a node of a level that ends at `last`. */
function sidesOfSiblings(position: bigint, last: bigint): ("left" | "right")[] {
  const sides: ("left" | "right")[] = [];
  let fn = position;
  let sn = last;
  while (sn > 0n) {
    if (fn % 2n === 1n) {
      sides.push("left");
    } else if (fn < sn) {
      sides.push("right");
    }
    fn >>= 1n;
    sn >>= 1n;
  }
  return sides;
}

function node(left: Uint8Array, right: Uint8Array): Uint8Array {
  return hash(Uint8Array.of(1), left, right);
}
