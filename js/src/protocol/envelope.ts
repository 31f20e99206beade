/** A share on its way, under HPKE: to a custodian at enrolment, and from it at a release. */

import { x25519 } from "@noble/curves/ed25519.js";
import { AEAD_AES_256_GCM, KDF_HKDF_SHA256, KEM_DHKEM_X25519_HKDF_SHA256 } from "@panva/hpke-noble";
import { CipherSuite } from "hpke";

import { unverified } from "../errors.ts";
import { concat, fromHex, type Hex, randomBytes, tag, toHex } from "./bytes.ts";
import type { Fields } from "./json.ts";

/** An encrypted share. */
export interface Envelope {
  enc: Hex;
  ciphertext: Hex;
}

/** The one-time X25519 key to which a custodian encrypts the share that it releases. */
export class ReplyKey {
  /** What the claim attaches. */
  readonly publicKey: Hex;
  readonly #secret: Uint8Array;

  constructor(secret: Uint8Array = randomBytes(32)) {
    this.#secret = secret;
    this.publicKey = toHex(x25519.getPublicKey(secret));
  }

  /** The share in a release's reply. */
  async open(envelope: Envelope, pathId: Hex): Promise<Uint8Array> {
    const hpke = suite();
    const info = concat(tag("share"), fromHex(pathId));
    try {
      const keys = {
        privateKey: await hpke.DeserializePrivateKey(this.#secret),
        publicKey: await hpke.DeserializePublicKey(fromHex(this.publicKey)),
      };
      return await hpke.Open(keys, fromHex(envelope.enc), fromHex(envelope.ciphertext), { info });
    } catch {
      throw unverified("the share that it sent does not open");
    }
  }
}

/** Encrypts a share to a card's `enrolment_key`. */
export async function sealForEnrolment(
  share: Uint8Array,
  enrolmentKey: Hex,
  pathId: Hex,
  conditionHash: Hex,
): Promise<Envelope> {
  const hpke = suite();
  const info = concat(tag("enrol"), fromHex(pathId), fromHex(conditionHash));
  try {
    const key = await hpke.DeserializePublicKey(fromHex(enrolmentKey));
    const sealed = await hpke.Seal(key, share, { info });
    return { enc: toHex(sealed.encapsulatedSecret), ciphertext: toHex(sealed.ciphertext) };
  } catch {
    throw unverified("the enrolment key on its card is not a usable key");
  }
}

/** Reads an envelope: 32 bytes of share, and 16 of tag. */
export function readEnvelope(fields: Fields): Envelope {
  return { enc: fields.hex("enc", 32), ciphertext: fields.hex("ciphertext", 48) };
}

/** On the noble libraries, since older browsers' WebCrypto has no X25519. */
function suite() {
  return new CipherSuite(KEM_DHKEM_X25519_HKDF_SHA256, KDF_HKDF_SHA256, AEAD_AES_256_GCM);
}
