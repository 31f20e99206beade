/** A PKCS#8 key under a passphrase: PBES2 of RFC 8018, with scrypt or PBKDF2, and AES-CBC. */

import { cbc } from "@noble/ciphers/aes.js";
import { pbkdf2Async } from "@noble/hashes/pbkdf2.js";
import { scryptAsync } from "@noble/hashes/scrypt.js";
import { sha224 } from "@noble/hashes/sha2.js";
import { pbkdf2, sha256, sha384, sha512 } from "@noble/hashes/webcrypto.js";

import { CtdapError } from "../errors.ts";
import { randomBytes, utf8 } from "../protocol/bytes.ts";
import { damaged, derAlgorithm, derNumber, DerReader, derValue, TAG } from "./der.ts";

/** Turns a passphrase into a key. It yields as it works, so a page stays alive. */
type Kdf = (passphrase: Uint8Array, dkLen: number) => Promise<Uint8Array>;

/** An encrypted key whose scheme and costs have been checked. */
export interface Encrypted {
  kdf: Kdf;
  keyLength: number;
  iv: Uint8Array;
  ciphertext: Uint8Array;
}

interface ScryptCosts {
  N: number;
  r: number;
  p: number;
}

// Object identifiers, as the hex of their contents.
const PBES2 = "2a864886f70d01050d";
const PBKDF2 = "2a864886f70d01050c";
const SCRYPT = "2b06010401da47040b";
const HMAC_SHA224 = "2a864886f70d0208";
const AES_256_CBC = "60864801650304012a";

/** Each cipher's key length. */
const CIPHERS = new Map([
  ["608648016503040102", 16],
  ["608648016503040116", 24],
  [AES_256_CBC, 32],
]);

/** The hashes for which the platform has PBKDF2. It lacks SHA-224. */
const PLATFORM_HASHES = new Map([
  ["2a864886f70d0209", sha256],
  ["2a864886f70d020a", sha384],
  ["2a864886f70d020b", sha512],
]);

/** The costs that `ctdap` writes. Twice as much would be over OpenSSL's default limit. */
const OUR_COSTS: ScryptCosts = { N: 16_384, r: 8, p: 1 };

/** With more than these, a damaged file could keep its reader busy for hours. */
const MAX_PBKDF2_ROUNDS = 10_000_000;
const MAX_SCRYPT_BYTES = 2 ** 30;

const SALT_BYTES = 16;
const MAX_SALT_BYTES = 32;
const AES_BLOCK_BYTES = 16;

/** Reads the DER of an `ENCRYPTED PRIVATE KEY`, which takes no passphrase yet. */
export function readEncrypted(der: Uint8Array): Encrypted {
  const fields = DerReader.of(der);
  const scheme = fields.sequence();
  const ciphertext = fields.take(TAG.octets);
  fields.end();
  if (scheme.oid() !== PBES2) {
    throw unreadableProtection("an old scheme, such as PBES1");
  }
  const parameters = scheme.sequence();
  const kdf = parameters.sequence();
  const cipher = parameters.sequence();
  const keyLength = CIPHERS.get(cipher.oid());
  if (keyLength === undefined) {
    throw unreadableProtection("3DES, or another cipher that is not AES-CBC");
  }
  const iv = cipher.take(TAG.octets);
  if (iv.length !== AES_BLOCK_BYTES || ciphertext.length % AES_BLOCK_BYTES !== 0) {
    throw damaged();
  }
  return { kdf: readKdf(kdf, keyLength), keyLength, iv, ciphertext };
}

/** What a passphrase gives. CBC has only its padding to check, so this may still be noise. */
export async function decrypt(
  encrypted: Encrypted,
  passphrase: string,
): Promise<Uint8Array | undefined> {
  const key = await encrypted.kdf(utf8(passphrase), encrypted.keyLength);
  try {
    return cbc(key, encrypted.iv).decrypt(encrypted.ciphertext);
  } catch {
    return undefined;
  } finally {
    key.fill(0);
  }
}

/** The DER of an `ENCRYPTED PRIVATE KEY` that holds `plain`, as `ctdap` writes one. */
export async function encrypt(plain: Uint8Array, passphrase: string): Promise<Uint8Array> {
  const salt = randomBytes(SALT_BYTES);
  const iv = randomBytes(AES_BLOCK_BYTES);
  const key = await scryptKdf(salt, OUR_COSTS)(utf8(passphrase), 32);
  const ciphertext = cbc(key, iv).encrypt(plain);
  key.fill(0);

  const costs = [OUR_COSTS.N, OUR_COSTS.r, OUR_COSTS.p].map(derNumber);
  const kdf = derAlgorithm(SCRYPT, derValue(TAG.sequence, derValue(TAG.octets, salt), ...costs));
  const cipher = derAlgorithm(AES_256_CBC, derValue(TAG.octets, iv));
  const scheme = derAlgorithm(PBES2, derValue(TAG.sequence, kdf, cipher));
  return derValue(TAG.sequence, scheme, derValue(TAG.octets, ciphertext));
}

/** The error for a file that only OpenSSL still reads. */
export function unreadableProtection(what: string): CtdapError {
  return new CtdapError(
    "unsupported",
    `this key file is protected with ${what}. Make a copy that can be read here: ` +
      "openssl pkcs8 -topk8 -scrypt -in OLD -out NEW",
  );
}

function readKdf(algorithm: DerReader, keyLength: number): Kdf {
  const oid = algorithm.oid();
  if (oid !== SCRYPT && oid !== PBKDF2) {
    throw unreadableProtection("neither scrypt nor PBKDF2");
  }
  const parameters = algorithm.sequence();
  const salt = parameters.take(TAG.octets);
  if (salt.length > MAX_SALT_BYTES) {
    throw unreadableProtection(`a salt of over ${MAX_SALT_BYTES} bytes`);
  }
  return (oid === SCRYPT ? readScrypt : readPbkdf2)(parameters, salt, keyLength);
}

function readScrypt(parameters: DerReader, salt: Uint8Array, keyLength: number): Kdf {
  const N = parameters.number();
  const r = parameters.number();
  const p = parameters.number();
  checkKeyLength(parameters, keyLength);
  if (128 * N * r * p > MAX_SCRYPT_BYTES) {
    throw unreadableProtection("a scrypt that works through more than 1 GiB");
  }
  if (N < 2 || !Number.isInteger(Math.log2(N)) || r < 1 || p < 1) {
    throw damaged();
  }
  return scryptKdf(salt, { N, r, p });
}

function scryptKdf(salt: Uint8Array, costs: ScryptCosts): Kdf {
  return async (passphrase, dkLen) => {
    try {
      return await scryptAsync(passphrase, salt, { ...costs, dkLen, maxmem: 2 * MAX_SCRYPT_BYTES });
    } catch (cause) {
      // The costs were checked when they were read, which leaves only the memory to fail.
      const message = "this device could not set aside the memory that the key file needs";
      throw new CtdapError("out-of-memory", message, { cause });
    }
  };
}

function readPbkdf2(parameters: DerReader, salt: Uint8Array, keyLength: number): Kdf {
  const rounds = parameters.number();
  checkKeyLength(parameters, keyLength);
  if (rounds > MAX_PBKDF2_ROUNDS) {
    throw unreadableProtection("more than 10,000,000 rounds of PBKDF2");
  }
  if (rounds < 1) {
    throw damaged();
  }
  // A file that names no hash means SHA-1.
  const oid = parameters.has(TAG.sequence) ? parameters.sequence().oid() : "";
  if (oid === HMAC_SHA224) {
    return (passphrase, dkLen) => pbkdf2Async(sha224, passphrase, salt, { c: rounds, dkLen });
  }
  const hash = PLATFORM_HASHES.get(oid);
  if (hash === undefined) {
    throw unreadableProtection("SHA-1, or another hash that is not SHA-224, -256, -384 or -512");
  }
  return (passphrase, dkLen) => pbkdf2(hash, passphrase, salt, { c: rounds, dkLen });
}

/** A KDF may repeat the length that the cipher takes. */
function checkKeyLength(parameters: DerReader, keyLength: number): void {
  if (parameters.has(TAG.integer) && parameters.number() !== keyLength) {
    throw damaged();
  }
}
