/** The known answer for a sealed enrolment. A client only seals, so a test opens what it makes. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { AEAD_AES_256_GCM, KDF_HKDF_SHA256, KEM_DHKEM_X25519_HKDF_SHA256 } from "@panva/hpke-noble";
import { CipherSuite } from "hpke";

import { fromHex, toHex } from "../../src/protocol/bytes.ts";
import { parseCard } from "../../src/protocol/card.ts";
import { type Envelope, sealForEnrolment } from "../../src/protocol/envelope.ts";
import { vectors } from "../support/program.ts";

const known = vectors("ctdap-v1-enrolment.json") as Record<
  "enrolment_private_key" | "path_id" | "condition_hash" | "share" | "info",
  string
> & { card: object; sealed_share: Envelope };

test("a share is sealed so that it opens just as the known one does", async () => {
  const cardKey = parseCard(known.card).enrolment_key ?? "";
  const hpke = new CipherSuite(KEM_DHKEM_X25519_HKDF_SHA256, KDF_HKDF_SHA256, AEAD_AES_256_GCM);
  const keys = {
    privateKey: await hpke.DeserializePrivateKey(fromHex(known.enrolment_private_key)),
    publicKey: await hpke.DeserializePublicKey(fromHex(cardKey)),
  };
  const share = fromHex(known.share);
  const ours = await sealForEnrolment(share, cardKey, known.path_id, known.condition_hash);
  for (const { enc, ciphertext } of [known.sealed_share, ours]) {
    const info = fromHex(known.info);
    const opened = await hpke.Open(keys, fromHex(enc), fromHex(ciphertext), { info });
    assert.equal(toHex(opened), known.share);
  }
});

test("nothing is sealed to a key of small order", async () => {
  const { share, path_id, condition_hash } = known;
  const sealing = sealForEnrolment(fromHex(share), "00".repeat(32), path_id, condition_hash);
  await assert.rejects(sealing, /not a usable key/);
});
