/** The notation at the top of docs/protocol.md: `‖`, `H`, `TAG`, `HKDF` and big-endian integers. */

import { hkdf as nobleHkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { concatBytes } from "@noble/hashes/utils.js";

export { equalBytes } from "@noble/curves/utils.js";
export {
  bytesToHex as toHex,
  concatBytes as concat,
  hexToBytes as fromHex,
  randomBytes,
} from "@noble/hashes/utils.js";

/** Bytes in lower-case hex, as they stand in JSON. */
export type Hex = string;

/** A text's UTF-8 bytes. */
export function utf8(text: string): Uint8Array {
  return new TextEncoder().encode(text);
}

/** The text that these bytes spell, or nothing if they are not UTF-8. */
export function fromUtf8(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** `H` of the parts, one after another. */
export function hash(...parts: Uint8Array[]): Uint8Array {
  return sha256(concatBytes(...parts));
}

/** `TAG(purpose)`, which keeps what is signed or hashed for one purpose from serving another. */
export function tag(purpose: string): Uint8Array {
  return utf8(`CT-DAP-v1\0${purpose}\0`);
}

/** HKDF-SHA256 with 32 bytes of output. */
export function hkdf(salt: Uint8Array, ikm: Uint8Array, info: Uint8Array): Uint8Array {
  return nobleHkdf(sha256, ikm, salt, info, 32);
}

/** A whole number in `size` bytes, the most significant first. */
export function bigEndian(value: number, size: number): Uint8Array {
  if (!Number.isSafeInteger(value) || value < 0 || value >= 256 ** size) {
    throw new RangeError(`${value} does not fit ${size} bytes`);
  }
  const bytes = new Uint8Array(size);
  let rest = value;
  for (let position = size - 1; position >= 0; position--) {
    bytes[position] = rest % 256;
    rest = Math.floor(rest / 256);
  }
  return bytes;
}
