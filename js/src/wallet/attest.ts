/** Attestations: how a verifier makes one, and whether one counts. */

import { unverified } from "../errors.ts";
import { hash, toHex } from "../protocol/bytes.ts";
import { conditionHash } from "../protocol/condition.ts";
import { statementOf } from "../protocol/details.ts";
import type { SigningKey } from "../protocol/keys.ts";
import { holdersOf, type PathFile } from "../protocol/kit.ts";
import {
  CLOCK_TOLERANCE,
  isSigned,
  permits,
  signTranscript,
  type Transcript,
} from "../protocol/transcript.ts";
import { checkSigned, checkSigner } from "./signer.ts";

/** Why no custodian would accept an attestation. */
export type AttestationFault =
  "no-attestation" | "other-path" | "no-verifier" | "bad-signature" | "dated-ahead" | "too-old";

/** Signs that the path's statement holds. Of the evidence, only its hash is signed. */
export function attest(
  path: PathFile,
  key: SigningKey,
  now: number,
  evidence?: Uint8Array,
): Transcript {
  checkAttestable(path);
  checkSigner(path, key, "release");
  const attachment = evidence === undefined ? undefined : toHex(hash(evidence));
  return signTranscript(path, key, { action: "release", timestamp: now, attachment });
}

/** Refuses a path file in which a verifier could read other words than the owner signed. */
export function checkAttestable(path: PathFile): void {
  checkSigned(path);
  const { status } = statementOf(path);
  if (status === "missing" || status === "changed") {
    throw unverified(
      `the names in this file ${status === "missing" ? "are missing" : "were changed"}, so you ` +
        "cannot see whom you would attest for. Ask for the file again, as an attachment",
    );
  }
}

/** Why an attestation cannot count for this path at `now`, or nothing if it may. */
export function faultOf(
  attestation: Transcript,
  path: PathFile,
  now: number,
): AttestationFault | undefined {
  const { condition } = path;
  const { custodian, timestamp } = attestation;
  const isForThisPath =
    attestation.path_id === path.path_id &&
    attestation.condition_hash === conditionHash(condition) &&
    (custodian === undefined || holdersOf(path).some(({ identity }) => identity === custodian));

  if (attestation.action !== "release") {
    return "no-attestation";
  }
  if (!isForThisPath) {
    return "other-path";
  }
  if (!permits(condition, attestation.signer, "release")) {
    return "no-verifier";
  }
  if (!isSigned(attestation)) {
    return "bad-signature";
  }
  if (now < timestamp - CLOCK_TOLERANCE) {
    return "dated-ahead";
  }
  return now > timestamp + condition.max_age ? "too-old" : undefined;
}
