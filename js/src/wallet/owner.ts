/** The owner's signing key, which comes from the root. */

import type { Secret } from "../chains/secret.ts";
import { CtdapError } from "../errors.ts";
import { ownerKey, type SigningKey } from "../protocol/keys.ts";
import { type Kit, parsePath, type PathFile } from "../protocol/kit.ts";

const GENERATIONS = 1000;

/**
 * The key that vetoes, checks in and revokes. An owner can replace it, so give `path` to get the
 * one that this path names.
 */
export function ownerKeyOf(wallet: Secret, path?: Kit | PathFile): SigningKey {
  const wanted = path === undefined ? undefined : parsePath(path).condition.owner;
  const root = wallet.root();
  try {
    for (let generation = 0; generation < GENERATIONS; generation++) {
      const key = ownerKey(root, generation);
      if (wanted === undefined || key.publicKey === wanted) {
        return key;
      }
    }
  } finally {
    root.fill(0);
  }
  throw new CtdapError("not-permitted", "this path belongs to another wallet");
}
