/** Reads the private key files of `ssh-keygen`, whose format is in OpenSSH's PROTOCOL.key. */

import { CtdapError } from "../errors.ts";
import { concat, equalBytes, fromUtf8, utf8 } from "../protocol/bytes.ts";
import { keyBytes, SigningKey } from "../protocol/keys.ts";
import { damaged } from "./der.ts";
import { halvesDiffer, otherKind } from "./plain.ts";

const MAGIC = "openssh-key-v1\0";
const ED25519 = "ssh-ed25519";

const OTHER_KINDS: readonly (readonly [string, string])[] = [
  ["ssh-rsa", "an RSA key"],
  ["ecdsa-", "an ECDSA key"],
  ["sk-", "a handle for a hardware security key"],
];

/** It takes bcrypt-pbkdf, which no maintained JavaScript library has. */
const PROTECTED =
  "an OpenSSH key with a passphrase cannot be read here. The ctdap program reads it. Or copy the " +
  "file, take the copy's passphrase off with `ssh-keygen -p -N '' -f COPY`, use it here, and " +
  "then delete the copy";

/** The key in the bytes of an `OPENSSH PRIVATE KEY`. */
export function readOpenSsh(bytes: Uint8Array): SigningKey {
  const file = new WireReader(bytes);
  if (!equalBytes(file.take(MAGIC.length), utf8(MAGIC))) {
    throw damaged();
  }
  const cipher = file.text();
  file.string(); // The KDF's name
  file.string(); // Its options
  if (file.number() !== 1) {
    throw damaged();
  }
  const publicKey = readPublicKey(new WireReader(file.string()));
  const secret = new WireReader(file.string());
  if (cipher !== "none") {
    throw new CtdapError("unsupported", PROTECTED);
  }

  const check = secret.number();
  if (secret.number() !== check || !equalBytes(readPublicKey(secret), publicKey)) {
    throw damaged();
  }
  const pair = secret.string();
  if (pair.length !== 64) {
    throw damaged();
  }
  const key = new SigningKey(pair.subarray(0, 32));
  const own = keyBytes(key.publicKey);
  if (!equalBytes(concat(publicKey, pair.subarray(32)), concat(own, own))) {
    throw halvesDiffer();
  }
  return key;
}

function readPublicKey(wire: WireReader): Uint8Array {
  const type = wire.text();
  if (type !== ED25519) {
    throw otherKind(OTHER_KINDS.find(([prefix]) => type.startsWith(prefix))?.[1]);
  }
  return wire.string();
}

/** Takes the numbers and strings of RFC 4251 in turn. */
class WireReader {
  #rest: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#rest = bytes;
  }

  take(length: number): Uint8Array {
    if (length > this.#rest.length) {
      throw damaged();
    }
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  number(): number {
    const bytes = this.take(4);
    return new DataView(bytes.buffer, bytes.byteOffset).getUint32(0);
  }

  string(): Uint8Array {
    return this.take(this.number());
  }

  text(): string {
    return fromUtf8(this.string()) ?? "";
  }
}
