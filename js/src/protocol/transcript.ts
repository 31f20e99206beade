/** Transcripts, section 4: the signed instructions that anyone can carry to a custodian. */

import { malformed } from "../errors.ts";
import { bigEndian, concat, fromHex, type Hex, randomBytes, tag, toHex } from "./bytes.ts";
import { type Condition, conditionHash, type Role, rolesOf } from "./condition.ts";
import { Fields, withoutAbsent } from "./json.ts";
import { keyBytes, keyField, type PublicKey, type SigningKey, verifies } from "./keys.ts";

/** How far a signer's clock and a custodian's may differ, in seconds. */
export const CLOCK_TOLERANCE = 300;

type Presence = "required" | "optional" | "none";

/** The table of section 4. */
const RULES = {
  enrol: rule(["owner"], "required", "required"),
  release: rule(["verifier"], "optional", "optional"),
  claim: rule(["recipient"], "required", "required"),
  veto: rule(["owner", "guardian"], "optional", "none"),
  "check-in": rule(["owner"], "optional", "none"),
  suspend: rule(["supervisor"], "optional", "optional"),
  resume: rule(["supervisor"], "optional", "optional"),
  revoke: rule(["owner", "supervisor"], "optional", "optional"),
  contact: rule(["owner"], "required", "required"),
  status: rule(["owner", "recipient", "verifier", "guardian", "supervisor"], "required", "none"),
  forward: rule(["recipient"], "required", "required"),
};

/** What a transcript asks for. An attestation is a `release`. */
export type Action = keyof typeof RULES;

/** A signed instruction about one path. */
export interface Transcript {
  action: Action;
  path_id: Hex;
  condition_hash: Hex;
  timestamp: number;
  nonce: Hex;
  /** Without it, the transcript is good once at each custodian. */
  custodian?: PublicKey;
  attachment?: Hex;
  signer: PublicKey;
  signature: Hex;
}

/** What a signer chooses. */
export interface Draft {
  action: Action;
  timestamp: number;
  custodian?: PublicKey;
  attachment?: Hex;
}

/** Signs a transcript about a path, with a fresh nonce. */
export function signTranscript(
  path: { path_id: Hex; condition: Condition },
  key: SigningKey,
  draft: Draft,
): Transcript {
  const unsigned = withoutAbsent({
    action: draft.action,
    path_id: path.path_id,
    condition_hash: conditionHash(path.condition),
    timestamp: draft.timestamp,
    nonce: toHex(randomBytes(16)),
    custodian: draft.custodian,
    attachment: draft.attachment,
    signer: key.publicKey,
  });
  return { ...unsigned, signature: toHex(key.sign(signedBytes(unsigned))) };
}

/** Reads a transcript from its JSON text or its parsed object. The signature is not checked. */
export function parseTranscript(json: unknown, what = "the transcript"): Transcript {
  const fields = new Fields(json, what);
  const action = fields.oneOf("action", Object.keys(RULES) as Action[]);
  const transcript = withoutAbsent({
    action,
    path_id: fields.hex("path_id", 32),
    condition_hash: fields.hex("condition_hash", 32),
    timestamp: fields.number("timestamp"),
    nonce: fields.hex("nonce", 16),
    custodian: fields.has("custodian") ? keyField(fields, "custodian") : undefined,
    attachment: fields.has("attachment") ? fields.hex("attachment", 32) : undefined,
    signer: keyField(fields, "signer"),
    signature: fields.hex("signature", 64),
  });
  fields.allowOnly(Object.keys(transcript));
  checkPresence(fields, "custodian", RULES[action].custodian);
  checkPresence(fields, "attachment", RULES[action].attachment);
  if (transcript.attachment === "0".repeat(64)) {
    throw malformed(`${fields.label("attachment")} must be left out, and not written as zeros`);
  }
  return transcript;
}

/** The bytes that a transcript's signature is over. */
export function signedBytes(transcript: Omit<Transcript, "signature">): Uint8Array {
  const absent = new Uint8Array(32);
  return concat(
    tag(transcript.action),
    fromHex(transcript.path_id),
    fromHex(transcript.condition_hash),
    bigEndian(transcript.timestamp, 8),
    fromHex(transcript.nonce),
    transcript.custodian === undefined ? absent : keyBytes(transcript.custodian),
    transcript.attachment === undefined ? absent : fromHex(transcript.attachment),
  );
}

/** Whether the signature is the signer's. */
export function isSigned(transcript: Transcript): boolean {
  return verifies(transcript.signer, signedBytes(transcript), fromHex(transcript.signature));
}

/** Whether the condition lets `key` sign `action`. */
export function permits(condition: Condition, key: PublicKey, action: Action): boolean {
  return rolesOf(condition, key).some((role) => RULES[action].signers.includes(role));
}

/** The roles that may sign `action`. */
export function signersOf(action: Action): readonly Role[] {
  return RULES[action].signers;
}

function rule(signers: Role[], custodian: Presence, attachment: Presence) {
  return { signers, custodian, attachment };
}

function checkPresence(fields: Fields, name: string, presence: Presence): void {
  if (presence === "required" && !fields.has(name)) {
    throw malformed(`${fields.label(name)} is missing`);
  }
  if (presence === "none" && fields.has(name)) {
    throw malformed(`${fields.label(name)} does not go with its action`);
  }
}
