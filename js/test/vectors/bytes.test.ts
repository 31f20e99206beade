/** The known answers for keys, artifacts, kits and transcripts, which the Rust also gives. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { runArgon2 } from "../../src/protocol/argon.ts";
import { openArtifact, pathIdOf, sealArtifact } from "../../src/protocol/artifact.ts";
import { fromHex, fromUtf8, toHex } from "../../src/protocol/bytes.ts";
import { conditionHash } from "../../src/protocol/condition.ts";
import { type Context, derive, encodeContext } from "../../src/protocol/context.ts";
import { readStatement, vouchFor } from "../../src/protocol/details.ts";
import { ReplyKey } from "../../src/protocol/envelope.ts";
import { jcs } from "../../src/protocol/json.ts";
import { ownerKey, possessionKey, recipientKey, SigningKey } from "../../src/protocol/keys.ts";
import {
  artifactOf,
  holdersOf,
  isSignedByOwner,
  parseKit,
  pathOf,
  saltOf,
} from "../../src/protocol/kit.ts";
import { joinFactor } from "../../src/protocol/shamir.ts";
import { isSigned, parseTranscript, signedBytes } from "../../src/protocol/transcript.ts";
import { fromWords, toWords } from "../../src/protocol/words.ts";
import { vectors } from "../support/program.ts";

const known = vectors("ctdap-v1.json") as {
  root: string;
  owner_key: string;
  derive: { context: Context; encoded: string; key: string }[];
  path: Record<"credential" | "credential_words" | "passphrase" | "artifact", string> &
    Record<"control_key" | "condition_jcs" | "condition_hash", string> & {
      factors: string[];
      shares: string[][];
      kit: object;
    };
  root_with_no_factors_or_passphrase: { artifact: string; path_id: string };
  transcripts: { seed: string; signed_bytes: string; transcript: object }[];
  released_share: { reply_private_key: string; share: string; enc: string; ciphertext: string };
};
const root = fromHex(known.root);
const kit = parseKit(known.path.kit);
const path = pathOf(kit);
const credential = fromHex(known.path.credential);

test("a root gives the known keys", () => {
  assert.equal(ownerKey(root).publicKey, known.owner_key);
  for (const { context, encoded, key } of known.derive) {
    assert.equal(toHex(encodeContext(context)), encoded);
    assert.equal(toHex(derive(root, context)), key);
  }
});

test("the known kit has the known words, hashes, keys and signature", () => {
  assert.deepEqual(kit, known.path.kit);
  assert.equal(toWords(credential), known.path.credential_words);
  assert.deepEqual(fromWords(known.path.credential_words, 12), credential);
  assert.equal(toHex(artifactOf(kit)), known.path.artifact);
  assert.equal(fromUtf8(jcs(path.condition)), known.path.condition_jcs);
  assert.equal(conditionHash(path.condition), known.path.condition_hash);
  assert.equal(recipientKey(saltOf(kit), credential).publicKey, path.condition.recipient);
  assert.ok(isSignedByOwner(path));
  assert.deepEqual(
    known.path.shares
      .flat()
      .map((hex) => possessionKey(fromHex(kit.path_id), fromHex(hex)).publicKey),
    holdersOf(path).map(({ commitment }) => commitment),
  );
});

test("any two of the three known shares give the factor", async () => {
  const shares = (known.path.shares[0] ?? []).map((hex, index) => ({
    position: index + 1,
    bytes: fromHex(hex),
  }));
  assert.equal(shares.length, 3);
  for (const absent of shares) {
    const factor = await joinFactor(shares.filter((share) => share !== absent));
    assert.equal(toHex(factor), known.path.factors[0]);
  }
});

test("one Argon2id seals the known artifact, and the other opens it", async () => {
  const { passphrase, factors, control_key } = known.path;
  const unlock = { credential, passphrase, factors: factors.map((hex) => fromHex(hex)) };
  const artifact = await sealArtifact(fromHex(control_key), saltOf(kit), kit, unlock, runArgon2);
  assert.equal(toHex(artifact), known.path.artifact);
  const opened = await openArtifact(artifact, kit, unlock, runArgon2, "fast");
  assert.deepEqual(opened, fromHex(control_key));
});

test("the words alone open the known artifact of a root", async () => {
  const { artifact, path_id } = known.root_with_no_factors_or_passphrase;
  const label = { ...kit, holds: "root" } as const;
  const unlock = { credential, passphrase: "", factors: [] };
  assert.deepEqual(await openArtifact(fromHex(artifact), label, unlock, runArgon2, "fast"), root);
  assert.equal(pathIdOf(fromHex(artifact), kit.context), path_id);
});

test("each known transcript has the known bytes and signature", () => {
  for (const { seed, signed_bytes, transcript: json } of known.transcripts) {
    const transcript = parseTranscript(json);
    assert.equal(toHex(signedBytes(transcript)), signed_bytes);
    const signature = new SigningKey(fromHex(seed)).sign(fromHex(signed_bytes));
    assert.equal(toHex(signature), transcript.signature);
    assert.ok(isSigned(transcript));
    assert.ok(!isSigned({ ...transcript, timestamp: transcript.timestamp + 1 }));
  }
});

test("the known released share opens, and only for its own path", async () => {
  const { reply_private_key, share, ...envelope } = known.released_share;
  const key = new ReplyKey(fromHex(reply_private_key));
  assert.equal(toHex(await key.open(envelope, kit.path_id)), share);
  await assert.rejects(key.open(envelope, "00".repeat(32)), { code: "unverified" });
});

test("details are shown only if the statement vouches for them", () => {
  const { details, text, statement } = vectors("ctdap-v1-details.json") as {
    details: { recipient: string };
    text: string;
    statement: string;
  };
  assert.equal(vouchFor(text, details), statement);
  assert.equal(readStatement(statement, details).details?.recipient, details.recipient);
  assert.deepEqual(readStatement(statement, { ...details, owner: "x" }), {
    text,
    status: "changed",
  });
  assert.deepEqual(readStatement(statement, undefined), { text, status: "missing" });
  assert.deepEqual(readStatement(text, details), { text, status: "none" });
});
