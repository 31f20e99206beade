/** Claims at every holder of one kit, and opens the kit once enough shares have come. */

import type { Secret } from "../chains/secret.ts";
import type { Claimed } from "../client/custodian.ts";
import { askEveryone, GRACE_MS, type Outcome } from "../client/everyone.ts";
import type { Surroundings } from "../client/surroundings.ts";
import { malformed, unverified } from "../errors.ts";
import { isBeaconOf } from "../protocol/beacon.ts";
import type { Hex } from "../protocol/bytes.ts";
import { statementOf } from "../protocol/details.ts";
import type { SigningKey } from "../protocol/keys.ts";
import {
  type Factor,
  isFromLines,
  isSignedByOwner,
  type Kit,
  type PathFile,
  pathOf,
} from "../protocol/kit.ts";
import { joinFactor } from "../protocol/shamir.ts";
import type { Transcript } from "../protocol/transcript.ts";
import { type AttestationFault, faultOf } from "./attest.ts";
import { claimAt } from "./offers.ts";
import { checkCredential, type Credential, openKit } from "./open.ts";
import { assess, report, type Report } from "./report.ts";

/** What a recipient brings to one kit. */
export interface Brought extends Credential {
  attestations: readonly Transcript[];
  beacon?: Hex;
}

/** When to come back, in Unix seconds. */
export interface Dates {
  ready_at: number;
  /** If a custodian does not say this, come back daily. */
  collect_by?: number;
}

/** How the claim of one kit ended. */
export type KitOutcome = { warnings: string[] } & (
  | ({ status: "open"; secret: Secret } & Partial<Report>)
  | ({ status: "waiting" } & Dates & Report)
  /** `outlook.collection` and each holder's `failure` say why. */
  | ({ status: "not-open" } & Report)
);

/** One that is merely old earns no warning, since it may have opened the claim weeks ago. */
const WARNINGS: Record<AttestationFault, string | undefined> = {
  "no-attestation": "is another kind of transcript",
  "other-path": "is for another path",
  "no-verifier": "is not from one of this path's verifiers",
  "bad-signature": "has a signature that does not hold",
  "dated-ahead": "is dated in the future, by this computer's clock",
  "too-old": undefined,
};

/** Refuses words, a passphrase or a beacon that cannot open the kit. It sends nothing. */
export function checkFit(kit: Kit, brought: Brought): SigningKey {
  const recipient = checkCredential(kit, brought);
  if (kit.condition !== undefined && brought.beacon !== undefined) {
    checkBeacon(kit.condition.beacon_round, brought.beacon);
  }
  return recipient;
}

/** Opens a claim, or collects it and opens the kit. It follows no note. */
export async function claimKit(
  kit: Kit,
  request: Brought,
  surroundings: Surroundings,
): Promise<KitOutcome> {
  const recipient = checkFit(kit, request);
  if (kit.condition === undefined) {
    const secret = await openKit(kit, request, [], surroundings.argon2);
    return { status: "open", secret, warnings: [] };
  }
  const path = pathOf(kit);
  const began = surroundings.now();
  const warnings = faultsOfKit(path);
  const claim = {
    recipient,
    attestations: thoseThatMayCount(request.attestations, path, began, warnings),
    threshold: path.condition.threshold,
    beacon: request.beacon?.toLowerCase(),
  };

  const patienceMs = (outcomes: Outcome<Claimed>[]) => {
    const { when } = assess(path, outcomes, surroundings).outlook.collection;
    if (when === "now") {
      return 0;
    }
    // While the claim waits, it is worth having it open everywhere.
    return when === "later" ? GRACE_MS : undefined;
  };
  const outcomes = await askEveryone<Claimed>(path, surroundings, {
    run: (custodian) => claimAt(custodian, claim),
    isProven: ({ share }) => share !== undefined,
    isInTurn: true,
    patienceMs,
  });
  const { outlook, holders } = report(path, outcomes, surroundings);
  for (const { holder, result } of outcomes) {
    if (result?.warning !== undefined) {
      warnings.push(`${JSON.stringify(holder.name)}: ${result.warning}`);
    }
  }

  const { collection } = outlook;
  const factors: Uint8Array[] = [];
  try {
    if (collection.when === "now") {
      factors.push(...(await Promise.all(path.factors.map((factor) => rebuild(factor, outcomes)))));
      const secret = await openKit(kit, request, factors, surroundings.argon2);
      return { status: "open", secret, outlook, holders, warnings };
    }
  } finally {
    factors.forEach((factor) => factor.fill(0));
    outcomes.forEach(({ result }) => result?.share?.fill(0));
  }
  if (collection.when !== "later") {
    return { status: "not-open", outlook, holders, warnings };
  }
  const dates = datesOf(collection, began, surroundings.nowRoundedUp());
  return { status: "waiting", ...dates, outlook, holders, warnings };
}

/** The dates of a window that was asked for between two instants. Each errs towards its middle. */
export function datesOf(
  window: { ready_in: number; closes_in: number | null },
  began: number,
  ended: number,
): Dates {
  const collect_by = window.closes_in === null ? undefined : began + window.closes_in;
  return { ready_at: ended + window.ready_in, collect_by };
}

/** What is wrong with a kit that can still be opened, since its artifact authenticates itself. */
export function faultsOfKit(path: PathFile): string[] {
  if (isFromLines(path)) {
    return [];
  }
  const faults: string[] = [];
  if (!isSignedByOwner(path)) {
    faults.push("the owner's signature on the kit does not hold, so it was changed or damaged");
  }
  const { status } = statementOf(path);
  if (status === "missing" || status === "changed") {
    faults.push("the names in the kit are missing or were changed, so they are not shown");
  }
  return faults;
}

/** The newest first. Of two with one date, the one that was given later is the newer. */
function thoseThatMayCount(
  given: readonly Transcript[],
  path: PathFile,
  now: number,
  warnings: string[],
): Transcript[] {
  const usable = new Map<Hex, Transcript>();
  for (const [index, attestation] of given.entries()) {
    const what = `attestation ${index + 1}`;
    const fault = faultOf(attestation, path, now);
    if (fault === undefined) {
      usable.set(attestation.signature, attestation);
    } else if (WARNINGS[fault] !== undefined) {
      warnings.push(`${what} does not count: it ${WARNINGS[fault]}`);
    }
  }
  return [...usable.values()].reverse().sort((one, other) => other.timestamp - one.timestamp);
}

function checkBeacon(round: number | undefined, beacon: Hex): void {
  if (round === undefined) {
    throw malformed("this kit names no drand round, so it takes no beacon");
  }
  if (!isBeaconOf(round, beacon)) {
    throw unverified(`the beacon is not drand's signature of round ${round}`);
  }
}

function rebuild(factor: Factor, outcomes: Outcome<Claimed>[]): Promise<Uint8Array> {
  const shares = factor.holders.flatMap((holder, index) => {
    const bytes = outcomes.find((outcome) => outcome.holder === holder)?.result?.share;
    return bytes === undefined ? [] : [{ position: index + 1, bytes }];
  });
  return joinFactor(shares.slice(0, factor.threshold));
}
