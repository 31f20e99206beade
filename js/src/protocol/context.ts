/** Contexts, which name the keys that one root gives: `Encode` and `Derive` of section 2. */

import { malformed } from "../errors.ts";
import { bigEndian, concat, hkdf, utf8 } from "./bytes.ts";
import type { Fields } from "./json.ts";

/** Which of a root's keys is meant. */
export interface Context {
  /** Such as `ed25519`, `secp256k1` or `bip39`. */
  algorithm: string;
  /** Any name that the owner chooses. */
  domain: string;
  index: number;
}

/** What kind of secret a kit seals. */
export const HOLDS = ["key", "root", "bip39", "xprv"] as const;

/** One key, the root, a whole imported wallet, or one account of such a wallet. */
export type Holds = (typeof HOLDS)[number];

/** Reads a context, and checks that it can be encoded. */
export function readContext(fields: Fields): Context {
  const context = {
    algorithm: fields.text("algorithm"),
    domain: fields.text("domain"),
    index: fields.number("index", 0, 2 ** 32 - 1),
  };
  encodeContext(context);
  return context;
}

/** `Encode(ctx)`. */
export function encodeContext(context: Context): Uint8Array {
  return concat(
    withLength(context.algorithm, "algorithm"),
    withLength(context.domain, "domain"),
    bigEndian(context.index, 4),
  );
}

/** `Derive(root, ctx)`. */
export function derive(root: Uint8Array, context: Context): Uint8Array {
  return hkdf(utf8("CT-DAP-v1"), root, encodeContext(context));
}

function withLength(text: string, field: string): Uint8Array {
  const bytes = utf8(text.normalize("NFC"));
  if (bytes.length > 0xffff) {
    throw malformed(`a context's ${field} may have 65,535 bytes at most`);
  }
  return concat(bigEndian(bytes.length, 2), bytes);
}
