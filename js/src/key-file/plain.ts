/** Reads unencrypted PKCS#8, versions 1 and 2, as RFC 8410 has it for Ed25519. */

import { CtdapError, malformed } from "../errors.ts";
import { concat, equalBytes } from "../protocol/bytes.ts";
import { keyBytes, SigningKey } from "../protocol/keys.ts";
import { damaged, DerReader, TAG } from "./der.ts";

const ED25519 = "2b6570";

/** The keys that people are likely to bring instead, by their object identifiers. */
const OTHER_KINDS = new Map([
  ["2a864886f70d010101", "an RSA key"],
  ["2a8648ce3d0201", "an ECDSA key"],
  ["2b656e", "an X25519 key"],
  ["2b6571", "an Ed448 key"],
]);

/** The key in the DER of a `PRIVATE KEY`. */
export function readPlain(der: Uint8Array): SigningKey {
  const fields = DerReader.of(der);
  const version = fields.number();
  const algorithm = fields.sequence();
  const oid = algorithm.oid();
  if (oid !== ED25519) {
    throw otherKind(OTHER_KINDS.get(oid));
  }
  algorithm.end();
  const seed = DerReader.only(TAG.octets, fields.take(TAG.octets));
  if (fields.has(TAG.attributes)) {
    fields.take(TAG.attributes);
  }
  const publicBits = fields.has(TAG.publicKey) ? fields.take(TAG.publicKey) : undefined;
  fields.end();
  if (version > 1 || seed.length !== 32) {
    throw damaged();
  }

  const key = new SigningKey(seed);
  // A bit string begins with the number of its unused bits.
  const ownBits = concat(Uint8Array.of(0), keyBytes(key.publicKey));
  if (publicBits !== undefined && !equalBytes(publicBits, ownBits)) {
    throw halvesDiffer();
  }
  return key;
}

/** The error for a key that is not Ed25519. */
export function otherKind(kind = "a key of another kind"): CtdapError {
  return new CtdapError("unsupported", `this is ${kind}, and only Ed25519 keys can sign here`);
}

/** The error for a file whose public key is not that of its private key. */
export function halvesDiffer(): CtdapError {
  return malformed("the key file is damaged: its private and public halves do not belong together");
}
