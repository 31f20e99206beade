/** One private key as unencrypted PKCS#8. Its length is fixed, so its DER is a constant prefix. */

import { secp256k1 } from "@noble/curves/secp256k1.js";

import { concat, fromHex } from "../protocol/bytes.ts";
import { unsupported } from "./unsupported.ts";

/** What comes before the key's 32 bytes, by RFC 8410, RFC 5915 and RFC 9881. */
const PREFIXES = new Map([
  ["ed25519", "302e020100300506032b657004220420"],
  ["secp256k1", "308184020100301006072a8648ce3d020106052b8104000a046d306b0201010420"],
  ["ml-dsa-44", "3034020100300b060960864801650304031104228020"],
  ["ml-dsa-65", "3034020100300b060960864801650304031204228020"],
  ["ml-dsa-87", "3034020100300b060960864801650304031304228020"],
]);

/** What comes between a secp256k1 key and its public key. */
const BEFORE_POINT = "a144034200";

/** The DER of a key. Plain bytes, of `raw` or an unknown algorithm, have none. */
export function toPkcs8(algorithm: string, key: Uint8Array): Uint8Array {
  const prefix = PREFIXES.get(algorithm);
  if (prefix === undefined) {
    throw unsupported("these are plain bytes, which have no `pkcs8` form: use `hex`");
  }
  if (algorithm === "secp256k1") {
    return concat(fromHex(prefix), key, fromHex(BEFORE_POINT), secp256k1.getPublicKey(key, false));
  }
  return concat(fromHex(prefix), key);
}
