/** What one holder's answer shows: "A holder's testimony" in docs/verdict-rules.md. */

import type { Condition } from "../protocol/condition.ts";
import type { Entry } from "../protocol/receipt.ts";
import type { Remarks, State } from "../protocol/reply.ts";
import { type Action, CLOCK_TOLERANCE } from "../protocol/transcript.ts";

/** The parts of a verified reply that a verdict reads. */
export interface Evidence {
  action: Action;
  state: State;
  releases: number;
  uncertain: boolean;
  remarks: Remarks;
  hasShare: boolean;
  entry: Entry;
  /** The entry holds a transcript that was signed for this very request. */
  isFresh: boolean;
  /** From the holder's newest card. */
  closes?: number;
}

/** Where a holder's share stands. Times are seconds from now. */
export type ShareState =
  | { is: "unclaimed" | "suspended" | "expired" | "erased" }
  | { is: "claimed"; ready: number; lapses?: number };

/** What a holder's reply shows. */
export interface Testimony {
  share: ShareState;
  releases: number;
  uncertain: boolean;
  silenceLeft: number;
  vetoTime?: number;
  clock?: number;
  latestTime: number;
  /** When the firm means to stop. */
  closes?: number;
  /** It is the receipt of a veto, a check-in, a suspension or a revocation. */
  confirms: boolean;
  /** No signature rules out that a restore has made the count of releases uncertain. */
  isUnsigned?: boolean;
}

/** What a client remembers of one holder's testimony about one path. */
export interface Remembered {
  releases: number;
  uncertain: boolean;
  erased: boolean;
}

/** The memory of a holder that has never testified. */
export const NOTHING_REMEMBERED: Remembered = { releases: 0, uncertain: false, erased: false };

/** The testimony of a reply as it came, which takes a pinned connection to believe. */
export function testify(evidence: Evidence, condition: Condition, now: number): Testimony {
  const { action, entry, remarks } = evidence;
  const confirms = action !== "status" && action !== "claim";
  const isVeto = entry.event === "vetoed" || entry.event === "checked-in";
  const clock = remarks.time ?? (confirms && action !== "revoke" ? entry.time : undefined);
  const silence = condition.silence ?? 0;
  const restartsSilence = confirms && isVeto && showsOwnerAlive(entry, condition);
  return {
    share: shareState(evidence, condition, now),
    releases: Math.max(evidence.releases, entry.releases),
    uncertain: evidence.uncertain || entry.uncertain,
    silenceLeft: restartsSilence ? silence : Math.min(remarks.silent_in ?? 0, silence),
    vetoTime: isVeto ? entry.time : undefined,
    clock,
    latestTime: clock === undefined ? now + CLOCK_TOLERANCE : Math.max(now, clock),
    closes: evidence.closes,
    confirms,
  };
}

/** The testimony of what is signed in a reply, for a client that cannot pin. */
export function testifyUnpinned(evidence: Evidence, condition: Condition, now: number): Testimony {
  const { entry, isFresh } = evidence;
  const isRevocation = entry.event === "revoked";
  const hasPossessionProof = evidence.action === "status" && evidence.state !== "revoked";
  const signed: Evidence = {
    ...evidence,
    releases: hasPossessionProof ? evidence.releases : entry.releases,
    uncertain: entry.uncertain,
    remarks: {
      time: isFresh && !isRevocation ? entry.time : undefined,
      ready_in: isFresh ? condition.wait : undefined,
    },
  };
  return { ...testify(signed, condition, now), isUnsigned: !isFresh && !isRevocation };
}

function shareState(evidence: Evidence, condition: Condition, now: number): ShareState {
  switch (evidence.action) {
    case "status":
      return shareAfterStatus(evidence, condition, now);
    case "claim":
      return evidence.hasShare
        ? granted(evidence.remarks, condition)
        : waiting(evidence.remarks, condition);
    case "suspend":
      return { is: "suspended" };
    case "revoke":
      return { is: "erased" };
    default:
      return { is: "unclaimed" };
  }
}

function shareAfterStatus(evidence: Evidence, condition: Condition, now: number): ShareState {
  const { remarks, entry } = evidence;
  switch (evidence.state) {
    case "dormant":
      return { is: "unclaimed" };
    case "pending":
      return waiting(remarks, condition);
    case "active":
      return granted(remarks, condition);
    case "suspended": {
      const hasExpired = (remarks.time ?? now + CLOCK_TOLERANCE) >= (condition.expires ?? Infinity);
      return { is: hasExpired && entry.event !== "suspended" ? "expired" : "suspended" };
    }
    case "revoked":
      return { is: "erased" };
  }
}

function waiting(remarks: Remarks, condition: Condition): ShareState {
  const ready = Math.max(1, Math.min(remarks.ready_in ?? 0, condition.wait));
  const latest = ready + condition.collect;
  const lapses = remarks.lapses_in === undefined ? latest - 1 : Math.min(remarks.lapses_in, latest);
  return { is: "claimed", ready, lapses };
}

function granted(remarks: Remarks, condition: Condition): ShareState {
  const { lapses_in } = remarks;
  const lapses = lapses_in === undefined ? undefined : Math.min(lapses_in, condition.collect);
  return { is: "claimed", ready: 0, lapses };
}

/** Anyone could send an old veto from a drawer, so only one that is in date is a sign of life. */
function showsOwnerAlive(entry: Entry, condition: Condition): boolean {
  const time = entry.judged_at ?? entry.time;
  return entry.transcripts.some(
    ({ signer, timestamp }) =>
      signer === condition.owner &&
      time >= timestamp - CLOCK_TOLERANCE &&
      time <= timestamp + condition.max_age,
  );
}
