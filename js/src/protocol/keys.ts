/** Ed25519 keys: how they are written, strict verification, and the keys that are derived. */

import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { sha512 } from "@noble/hashes/sha2.js";

import { malformed } from "../errors.ts";
import { bigEndian, concat, fromHex, hkdf, randomBytes, tag, toHex, utf8 } from "./bytes.ts";
import { asText, type Fields } from "./json.ts";

const { Point } = ed25519;
const PREFIX = "ed25519:";

/** `ed25519:` and 64 lower-case hex digits. */
export type PublicKey = `ed25519:${string}`;

/** A private Ed25519 key. The seed is a private field, so no log or JSON shows it. */
export class SigningKey {
  readonly publicKey: PublicKey;
  readonly #seed: Uint8Array;

  /** Takes a copy of a 32-byte seed. */
  constructor(seed: Uint8Array) {
    if (seed.length !== 32) {
      throw malformed("the seed of a signing key must be 32 bytes");
    }
    this.#seed = Uint8Array.from(seed);
    this.publicKey = publicKeyFrom(ed25519.getPublicKey(seed));
  }

  /** A new random key, for a verifier, a guardian or a supervisor. */
  static generate(): SigningKey {
    return new SigningKey(randomBytes(32));
  }

  sign(message: Uint8Array): Uint8Array {
    return ed25519.sign(message, this.#seed);
  }

  /** @internal A copy of the secret seed, for writing a key file. */
  revealSeed(): Uint8Array {
    return Uint8Array.from(this.#seed);
  }
}

/** Writes a public key's 32 bytes as the protocol does. */
export function publicKeyFrom(bytes: Uint8Array): PublicKey {
  return `${PREFIX}${toHex(bytes)}`;
}

/** A public key's 32 bytes. */
export function keyBytes(key: PublicKey): Uint8Array {
  return fromHex(key.slice(PREFIX.length));
}

/** Reads a public key, and refuses one that is no point or has a small order. */
export function asPublicKey(value: unknown, what: string): PublicKey {
  const text = asText(value, what);
  if (!/^ed25519:[0-9a-fA-F]{64}$/.test(text)) {
    throw malformed(`${what} must be "ed25519:" and 64 hex digits`);
  }
  const bytes = fromHex(text.slice(PREFIX.length));
  if (!isUsablePoint(bytes)) {
    throw malformed(`${what} is not a usable Ed25519 key`);
  }
  return publicKeyFrom(bytes);
}

/** Reads the public key in a field. */
export function keyField(fields: Fields, name: string): PublicKey {
  return asPublicKey(fields.text(name), fields.label(name));
}

/** Whether `signature` is `key`'s, by the strict rule that a custodian applies. */
export function verifies(key: PublicKey, message: Uint8Array, signature: Uint8Array): boolean {
  const publicKey = keyBytes(key);
  return (
    signature.length === 64 &&
    ed25519.verify(signature, message, publicKey, { zip215: false }) &&
    holdsWithoutCofactor(publicKey, message, signature)
  );
}

/** The owner's key number `generation`, which is 0 until the key is replaced. */
export function ownerKey(root: Uint8Array, generation = 0): SigningKey {
  return new SigningKey(hkdf(utf8("CT-DAP-v1 owner"), root, bigEndian(generation, 4)));
}

/** The key with which a recipient signs claims. The passphrase has no part in it. */
export function recipientKey(salt: Uint8Array, credential: Uint8Array): SigningKey {
  return new SigningKey(hkdf(salt, credential, tag("recipient")));
}

/** The key that only a holder of `share` can make. Its public half is the share's commitment. */
export function possessionKey(pathId: Uint8Array, share: Uint8Array): SigningKey {
  return new SigningKey(hkdf(pathId, share, tag("possession")));
}

function isUsablePoint(bytes: Uint8Array): boolean {
  try {
    return !Point.fromBytes(bytes).isSmallOrder();
  } catch {
    return false;
  }
}

/**
 * The library multiplies RFC 8032's equation by the cofactor, so it passes a few signatures that a
 * custodian refuses. This only narrows what the library has passed.
 */
function holdsWithoutCofactor(key: Uint8Array, message: Uint8Array, signature: Uint8Array) {
  const encodedR = signature.subarray(0, 32);
  const R = Point.fromBytes(encodedR);
  const S = bytesToNumberLE(signature.subarray(32));
  const k = Point.Fn.create(bytesToNumberLE(sha512(concat(encodedR, key, message))));
  const kA = Point.fromBytes(key).multiplyUnsafe(k);
  return !R.isSmallOrder() && Point.BASE.multiplyUnsafe(S).equals(R.add(kA));
}
