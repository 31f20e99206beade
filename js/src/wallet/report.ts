/** Turns what the holders answered into a report: each holder's part, and the verdict. */

import type { Outcome } from "../client/everyone.ts";
import { DISOWNED, type Failure } from "../client/failure.ts";
import type { Surroundings } from "../client/surroundings.ts";
import { withoutAbsent } from "../protocol/json.ts";
import type { PublicKey } from "../protocol/keys.ts";
import type { Holder, PathFile } from "../protocol/kit.ts";
import type { Receipt } from "../protocol/receipt.ts";
import type { Remarks, Reply, State } from "../protocol/reply.ts";
import { type Answer, judge, type Setting, testimonyOf } from "../verdict/judge.ts";
import type { Outlook, Verdict } from "../verdict/outlook.ts";
import { areEnough, type Quorum } from "../verdict/quorum.ts";
import type { Evidence, ShareState } from "../verdict/testimony.ts";

/** What one holder answered. */
export interface HolderReport {
  name: string;
  /** Where it was asked. */
  url: string;
  identity: PublicKey;
  /** It gave a receipt for the veto, check-in or revocation that was just sent. */
  confirmed: boolean;
  /** These five are there if it gave a verified reply. */
  state?: State;
  releases?: number;
  uncertain?: boolean;
  receipt?: Receipt;
  /** Unsigned, so in a browser it is only advice. */
  remarks?: Remarks;
  /** Why it did not do what was asked. A status that followed a refusal may stand beside it. */
  failure?: Failure;
  /** When the firm means to stop, by its card. */
  closes?: number;
  /**
   * Others may have its identity key. It then confirms nothing, and a `status` shows only the
   * `state` that it proved with its share.
   */
  disowned?: true;
  /** It says that it has a note, so a newer kit may exist. No verdict is about that kit. */
  forwarded?: true;
}

/** What a path's holders answered, and what that amounts to. */
export interface Report {
  outlook: Outlook;
  holders: HolderReport[];
}

/** A verified reply, and the refusal that it was asked for after, if any. */
export interface Heard {
  reply: Reply;
  refusal?: Failure;
  /** The holder has a note, though this reply is not of the kind that carries one. */
  hasNote?: boolean;
}

/** The verdict on these outcomes. It changes nothing, so it can be asked while others come in. */
export function assess(
  path: PathFile,
  outcomes: Outcome<Heard>[],
  surroundings: Surroundings,
): { outlook: Outlook; verdict: Verdict } {
  const answerOf = (holder: Holder): Answer => {
    const outcome = outcomes.find((candidate) => candidate.holder === holder);
    const { memory } = surroundings;
    const closes = memory.card(holder.identity)?.closes;
    return {
      evidence: outcome?.result && { ...evidenceOf(outcome.result.reply), closes },
      failure: outcome?.failure,
      remembered: memory.share(path.path_id, holder.identity),
      isDisowned: memory.isDisowned(holder.identity),
    };
  };
  return judge(quorumOf(path, answerOf), settingOf(path, surroundings));
}

/** The report on these outcomes. What the holders testified is remembered from here on. */
export function report(
  path: PathFile,
  outcomes: Outcome<Heard>[],
  surroundings: Surroundings,
): Report & { verdict: Verdict } {
  const { memory } = surroundings;
  const holders = outcomes.map(({ holder, url, result, failure }): HolderReport => {
    const { name, identity } = holder;
    const hasNote = result?.hasNote === true || result?.reply.note !== undefined;
    return withoutAbsent({
      name,
      url,
      identity,
      confirmed: false,
      ...(result === undefined ? { failure } : repliedAt(path, identity, result, surroundings)),
      closes: memory.card(identity)?.closes,
      disowned: memory.isDisowned(identity) || undefined,
      forwarded: hasNote || undefined,
    });
  });
  return { ...assess(path, outcomes, surroundings), holders };
}

/** A path's factors, with `memberOf` each holder. */
export function quorumOf<Member>(
  path: Pick<PathFile, "factors">,
  memberOf: (holder: Holder) => Member,
): Quorum<Member> {
  return path.factors.map(({ threshold, holders }) => ({
    threshold,
    members: holders.map(memberOf),
  }));
}

/** Whether the holders that `counts` picks are enough to open the path. */
export function haveEnough(
  path: Pick<PathFile, "factors">,
  { holders }: Pick<Report, "holders">,
  counts: (holder: HolderReport) => boolean,
): boolean {
  const reports = quorumOf(path, ({ identity }) =>
    holders.find((one) => one.identity === identity),
  );
  return areEnough(reports, (holder) => holder !== undefined && counts(holder));
}

/** The part of a holder's report that its verified reply gives. */
function repliedAt(
  path: PathFile,
  identity: PublicKey,
  { reply, refusal }: Heard,
  surroundings: Surroundings,
): Partial<HolderReport> {
  const setting = settingOf(path, surroundings);
  const { share, releases, uncertain, confirms } = testimonyOf(evidenceOf(reply), setting);
  const facts = {
    state: stateOf(share),
    // An unsigned word is never remembered, and cannot reassure. But it may raise an alarm.
    releases: Math.max(releases, reply.releases),
    uncertain: uncertain || reply.uncertain,
    remarks: reply.remarks,
  };
  if (surroundings.memory.isDisowned(identity) && reply.sent.action !== "claim") {
    // A thief of the identity key cannot make the proof of possession.
    const isProven = reply.sent.action === "status" && reply.state !== "revoked";
    return { ...(isProven ? facts : {}), failure: DISOWNED };
  }
  const erased = share.is === "erased";
  surroundings.memory.keepShare(path.path_id, identity, { releases, uncertain, erased });
  return { ...facts, confirmed: confirms, receipt: reply.receipt, failure: refusal };
}

/** This client signs each transcript just before sending it, so an entry that holds it is fresh. */
function evidenceOf(reply: Reply): Evidence {
  return {
    action: reply.sent.action,
    state: reply.state,
    releases: reply.releases,
    uncertain: reply.uncertain,
    remarks: reply.remarks,
    hasShare: reply.share !== undefined,
    entry: reply.entry,
    isFresh: reply.holdsSent,
  };
}

function settingOf(path: PathFile, surroundings: Surroundings): Setting {
  const { canPin } = surroundings.transport;
  return { condition: path.condition, now: surroundings.now(), canPin };
}

function stateOf(share: ShareState): State {
  switch (share.is) {
    case "unclaimed":
      return "dormant";
    case "claimed":
      return share.ready === 0 ? "active" : "pending";
    case "suspended":
    case "expired":
      return "suspended";
    case "erased":
      return "revoked";
  }
}
