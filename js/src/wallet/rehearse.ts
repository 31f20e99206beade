/** The rehearsal: all of an activation that can be tried without making a claim. */

import type { Surroundings } from "../client/surroundings.ts";
import { PROFILE_MIB } from "../protocol/argon.ts";
import { type Condition, hasNewerRules } from "../protocol/condition.ts";
import { type Kit, pathOf } from "../protocol/kit.ts";
import { areEnough } from "../verdict/quorum.ts";
import { firstDay } from "../verdict/standing.ts";
import { faultsOfKit } from "./activate.ts";
import { inquire } from "./instruct.ts";
import { recipientKeyOf } from "./open.ts";
import { type HolderReport, quorumOf, type Report } from "./report.ts";

/** Something that the owner should hear of. */
export type Finding =
  | {
      kind:
        "failed" | "revoked" | "suspended" | "to-be-erased" | "released" | "uncertain" | "claimed";
      holder: HolderReport;
    }
  | { kind: "kit-changed" | "unusual-costs" | "expires-first" | "newer-rules"; holder?: undefined };

/** What a rehearsal showed. It cannot try a passphrase, nor show that there are coins. */
export interface Rehearsal extends Report {
  /** Whether enough holders proved that they still have their shares. */
  enough: boolean;
  /** Empty only if nothing at all was found. */
  findings: Finding[];
}

/** Checks the words against the kit, and has each holder prove that it still has its share. */
export async function rehearse(
  kit: Kit,
  words: string,
  surroundings: Surroundings,
): Promise<Rehearsal> {
  const path = pathOf(kit);
  const report = await inquire(path, recipientKeyOf(kit, words), surroundings);

  const findings = report.holders.flatMap(findingsAt);
  const isClaimed = report.outlook.collection.when !== "too-few-claims";
  if (faultsOfKit(path).length > 0) {
    findings.push({ kind: "kit-changed" });
  }
  if (!hasProfileCosts(kit)) {
    findings.push({ kind: "unusual-costs" });
  }
  if (hasNewerRules(path.condition)) {
    findings.push({ kind: "newer-rules" });
  }
  if (!isClaimed && expiresFirst(path.condition, report, surroundings.now())) {
    findings.push({ kind: "expires-first" });
  }

  const proofs = quorumOf(path, ({ identity }) =>
    report.holders.find((holder) => holder.identity === identity),
  );
  const enough = areEnough(proofs, (holder) => (holder?.state ?? "revoked") !== "revoked");
  return { ...report, enough, findings };
}

function findingsAt(holder: HolderReport): Finding[] {
  const { state, releases = 0, uncertain = false, remarks } = holder;
  const isFound = {
    failed: state === undefined,
    revoked: state === "revoked",
    suspended: state === "suspended",
    "to-be-erased": remarks?.erased_in !== undefined,
    released: releases > 0,
    uncertain,
    claimed: state === "pending" || state === "active",
  };
  const kinds = Object.keys(isFound) as (keyof typeof isFound)[];
  return kinds.filter((kind) => isFound[kind]).map((kind) => ({ kind, holder }));
}

/** Nothing signs the costs, so a slip in them shows only when the kit fails to open. */
function hasProfileCosts({ argon2 }: Kit): boolean {
  const isProfile = Object.values(PROFILE_MIB).some((mib) => mib * 1024 === argon2.memory_kib);
  return isProfile && argon2.passes === 3 && argon2.lanes === 4;
}

/** Whether the path ends before a claim could be granted, were it made as soon as one can be. */
function expiresFirst(condition: Condition, { holders }: Report, now: number): boolean {
  const silences = holders.flatMap(({ remarks }) => remarks?.silent_in ?? []);
  const silenceEnds = now + Math.max(0, ...silences);
  const granted = Math.max(silenceEnds, firstDay(condition)) + condition.wait;
  return granted >= (condition.expires ?? Infinity);
}
