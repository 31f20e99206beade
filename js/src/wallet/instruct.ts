/** Status, veto, check-in and revocation, at every holder at once. */

import type { Custodian } from "../client/custodian.ts";
import { askEveryone, GRACE_MS, type Outcome } from "../client/everyone.ts";
import { Failed, isRefusal } from "../client/failure.ts";
import type { Surroundings } from "../client/surroundings.ts";
import type { SigningKey } from "../protocol/keys.ts";
import type { PathFile } from "../protocol/kit.ts";
import { signTranscript, type Transcript } from "../protocol/transcript.ts";
import type { Verdict } from "../verdict/outlook.ts";
import { assess, type Heard, report, type Report } from "./report.ts";
import { checkSigner } from "./signer.ts";

/** The report on a veto, a check-in or a revocation. */
export interface InstructionReport extends Report {
  verdict: Verdict;
}

/** The refusals which hint that the path is safe already. */
export const WORTH_A_STATUS = ["revoked", "replayed", "veto-used"];

/** Asks every holder for its state, and for proof that it still has its share. */
export async function status(
  path: PathFile,
  key: SigningKey,
  surroundings: Surroundings,
): Promise<Report> {
  checkSigner(path, key, "status");
  const run = async (custodian: Custodian) => ({ reply: await custodian.status(key) });
  const outcomes = await askEveryone(path, surroundings, { run });
  const { outlook, holders } = report(path, outcomes, surroundings);
  return { outlook, holders };
}

/** Signs one transcript, and sends it to every holder. */
export async function instruct(
  path: PathFile,
  key: SigningKey,
  action: "veto" | "check-in" | "revoke",
  surroundings: Surroundings,
): Promise<InstructionReport> {
  checkSigner(path, key, action);
  const transcript = signTranscript(path, key, { action, timestamp: surroundings.now() });

  // A check-in is worth the whole wait, since each holder counts the owner's silence by itself.
  const patienceMs = (outcomes: Outcome<Heard>[]) =>
    action !== "check-in" && assess(path, outcomes, surroundings).verdict === "stopped"
      ? GRACE_MS
      : undefined;
  const run = (custodian: Custodian) => deliverOrAsk(custodian, transcript, key);
  return report(path, await askEveryone(path, surroundings, { run, patienceMs }), surroundings);
}

/** A refusal proves nothing. Where it hints that the path is safe, a status may show that. */
async function deliverOrAsk(
  custodian: Custodian,
  transcript: Transcript,
  key: SigningKey,
): Promise<Heard> {
  try {
    const reply = await custodian.deliver(transcript);
    // To stop a kit that was replaced protects little, and only a status shows that it was.
    return { reply, hasNote: await custodian.hasNote(key) };
  } catch (refused) {
    if (!isRefusal(refused, ...WORTH_A_STATUS)) {
      throw refused;
    }
    try {
      return { reply: await custodian.status(key), refusal: refused.failure };
    } catch (error) {
      throw error instanceof Failed ? refused : error;
    }
  }
}
