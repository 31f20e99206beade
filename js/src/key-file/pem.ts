/** PEM, the text form of a key: Base64 between two lines that carry a label. */

import { base64 } from "@scure/base";

import { malformed } from "../errors.ts";

/** A block as it was found, with no white space left in it. */
export interface PemBlock {
  /** Such as `PRIVATEKEY`. */
  label: string;
  /** The Base64, after any headers. */
  body: string;
}

/** What mail and editors add: white space, unseen characters, and the `>` of a quoted reply. */
const ADDED = /[\s\p{Cc}\p{Cf}>]/gu;

/** Word processors join hyphens into dashes. */
const DASHES = /[\u2010-\u2015]/g;

/** One block, in lines of 64 characters that each end with a line feed. */
export function toPem(label: string, bytes: Uint8Array): string {
  const lines = base64.encode(bytes).match(/.{1,64}/g) ?? [];
  return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`, ""].join("\n");
}

/** The first block in a text, if there is one. */
export function firstBlock(text: string): PemBlock | undefined {
  const packed = text.replace(ADDED, "").replace(DASHES, "-");
  const begin = /-BEGIN([A-Z0-9]{1,40})-{1,5}/.exec(packed);
  const label = begin?.[1];
  if (begin === null || label === undefined) {
    return undefined;
  }
  const rest = packed.slice(begin.index + begin[0].length);
  const end = rest.search(new RegExp(`-{1,5}END${label}-`));
  if (end === -1) {
    throw malformed("the key file is cut short: it lacks its last line, which has END in it");
  }
  return { label, body: rest.slice(0, end) };
}

/** The bytes in a block. */
export function bytesOf(block: PemBlock): Uint8Array {
  try {
    return base64.decode(block.body);
  } catch {
    // The library's error quotes the text, which is secret.
    throw malformed("the key file is damaged: characters in it were changed, added or lost");
  }
}
