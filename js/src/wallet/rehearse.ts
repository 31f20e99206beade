/** The rehearsal: all of an activation that can be tried without making a claim. */

import type { Surroundings } from "../client/surroundings.ts";
import { PROFILE_MIB } from "../protocol/argon.ts";
import { type Condition, hasNewerRules } from "../protocol/condition.ts";
import { withoutAbsent } from "../protocol/json.ts";
import { type Kit, pathOf } from "../protocol/kit.ts";
import { firstDay } from "../verdict/standing.ts";
import { asNewer, type NewerKit } from "./changes.ts";
import { faultsOfKit } from "./claim.ts";
import { follow } from "./follow.ts";
import { haveEnough, type HolderReport, type Report } from "./report.ts";

/** Something that the owner should hear of. */
export type Finding =
  { kind: HolderFinding; holder: HolderReport } | { kind: KitFinding; holder?: undefined };

type HolderFinding =
  | "failed"
  | "revoked"
  | "suspended"
  | "to-be-erased"
  | "released"
  | "uncertain"
  | "claimed"
  | "closing"
  | "disowned";

/** `not-followed`: a note leads to a kit that this release could not go on to. */
type KitFinding =
  "kit-changed" | "unusual-costs" | "expires-first" | "newer-rules" | "not-followed";

/** What a rehearsal showed. It cannot try a passphrase, nor show that there are coins. */
export interface Rehearsal extends Report {
  /** Whether enough holders proved that they still have their shares. */
  enough: boolean;
  /** Empty only if nothing at all was found. */
  findings: Finding[];
  /** If this is there, the given kit was replaced, and all the rest is about this one. */
  newer?: NewerKit;
}

/** Checks the words, and has each holder of the newest kit prove that it still has its share. */
export async function rehearse(
  first: Kit,
  words: string,
  surroundings: Surroundings,
): Promise<Rehearsal> {
  const { newest, warnings } = await follow(first, words, surroundings);
  const { kit, outlook, holders } = newest;
  const path = pathOf(kit);
  const report = { outlook, holders };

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
  if (warnings.length > 0) {
    findings.push({ kind: "not-followed" });
  }

  const enough = haveEnough(path, report, ({ state }) => (state ?? "revoked") !== "revoked");
  return withoutAbsent({ ...report, enough, findings, newer: asNewer(first, kit) });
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
    closing: holder.closes !== undefined,
    disowned: holder.disowned === true,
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
