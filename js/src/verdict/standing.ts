/** Whether the key can leave: "Standing" in docs/verdict-rules.md. */

import { beaconTime } from "../protocol/beacon.ts";
import { type Condition, hasNewerRules } from "../protocol/condition.ts";
import { CLOCK_TOLERANCE } from "../protocol/transcript.ts";
import { type Barrier, type Doubt, DOUBTS, type Standing } from "./outlook.ts";
import { areEnough, mapMembers, membersOf, type Quorum } from "./quorum.ts";
import type { Testimony } from "./testimony.ts";

/** All that is known of one holder. */
export interface Knowledge {
  testimony?: Testimony;
  /** Whether its share has left: surely, never, or perhaps, for this doubt. */
  left: "surely" | "never" | Doubt;
}

/** A holder that is erased, and says nothing else. */
export function erasedTestimony(now: number): Testimony {
  return {
    share: { is: "erased" },
    releases: 0,
    uncertain: false,
    silenceLeft: 0,
    latestTime: now,
    confirms: false,
  };
}

/** The standing of a path with these holders. */
export function standingOf(quorum: Quorum<Knowledge>, condition: Condition, now: number): Standing {
  const worst = standingAtWorst(quorum, condition, now);
  if (worst.standing !== "could-open") {
    return worst;
  }
  const hoped = mapMembers(quorum, (holder) => ifDoubtsTurnOutWell(holder, now));
  const restsOnDoubt =
    areEnough(quorum, ({ left }) => left !== "never") ||
    standingAtWorst(hoped, condition, now).standing !== "could-open";
  if (!restsOnDoubt) {
    return worst;
  }
  const found: string[] = membersOf(quorum).flatMap(({ left, testimony }) =>
    testimony?.share.is === "expired" ? [left, "not-erased-yet"] : [left],
  );
  const why = DOUBTS.filter((doubt) => found.includes(doubt));
  return { standing: "unknown", why, opens_in: worst.opens_in };
}

/** The first moment at which a claim can open, by the condition's dates alone. */
export function firstDay(condition: Pick<Condition, "not_before" | "beacon_round">): number {
  const { not_before, beacon_round } = condition;
  return Math.max(not_before ?? 0, beacon_round === undefined ? 0 : beaconTime(beacon_round));
}

function standingAtWorst(quorum: Quorum<Knowledge>, condition: Condition, now: number): Standing {
  const holdsThePath = (binds: (testimony: Testimony) => boolean) =>
    !areEnough(quorum, ({ left, testimony }) => {
      const isSure = left === "never" && testimony !== undefined;
      return !(isSure && (testimony.share.is === "erased" || binds(testimony)));
    });

  if (areEnough(quorum, ({ left }) => left === "surely")) {
    return { standing: "opened" };
  }
  if (holdsThePath(() => false)) {
    return { standing: "ended" };
  }
  if (hasNewerRules(condition)) {
    return { standing: "unknown", why: ["newer-rules"], opens_in: 0 };
  }
  const until = barriers(quorum, condition, now)
    .filter(({ binds }) => holdsThePath(binds))
    .map(({ barrier }) => barrier);
  const opens_in = opensIn(quorum, condition);
  return until.length > 0
    ? { standing: "stopped", until, opens_in }
    : { standing: "could-open", opens_in };
}

/** Each barrier that the condition can have, and which holders it binds. */
function barriers(quorum: Quorum<Knowledge>, condition: Condition, now: number) {
  const recentVeto = (testimony?: Testimony) =>
    testimony?.vetoTime !== undefined && testimony.vetoTime >= now - CLOCK_TOLERANCE
      ? [testimony.vetoTime]
      : [];
  const vetoTimes = membersOf(quorum).flatMap(({ testimony }) => recentVeto(testimony));

  const all: { barrier: Barrier; binds: (testimony: Testimony) => boolean }[] = [
    { barrier: { barrier: "resumption" }, binds: ({ share }) => share.is === "suspended" },
    {
      barrier: { barrier: "silence" },
      binds: (testimony) => needsClaim(testimony) && testimony.silenceLeft > 0,
    },
  ];
  if (condition.threshold > 0) {
    all.push({
      barrier: { barrier: "attestation", dated_after: Math.min(now, ...vetoTimes) },
      binds: (testimony) => needsClaim(testimony) && recentVeto(testimony).length > 0,
    });
  }
  if (condition.wait > 0) {
    all.push({ barrier: { barrier: "new-claim", wait: condition.wait }, binds: needsClaim });
  }
  return all;
}

function opensIn(quorum: Quorum<Knowledge>, condition: Condition): number {
  const soonest = mapMembers(quorum, (holder) => soonestRelease(holder, condition));
  const factorTimes = soonest.map(({ threshold, members }) => {
    const rising = [...members].sort((one, other) => Math.sign(one - other) || 0);
    return rising[threshold - 1] ?? 0;
  });
  return Math.max(0, ...factorTimes);
}

function soonestRelease({ left, testimony }: Knowledge, condition: Condition): number {
  if (left !== "never" || testimony === undefined) {
    return 0;
  }
  switch (testimony.share.is) {
    case "expired":
      return 0;
    case "erased":
      return Infinity;
    case "claimed":
      return testimony.share.ready;
    case "unclaimed":
    case "suspended": {
      const untilFirstDay = firstDay(condition) - testimony.latestTime;
      return condition.wait + Math.max(testimony.silenceLeft, untilFirstDay);
    }
  }
}

function ifDoubtsTurnOutWell({ left, testimony }: Knowledge, now: number): Knowledge {
  const isGone = testimony === undefined || testimony.share.is === "expired";
  return {
    left: left === "surely" ? left : "never",
    testimony: isGone ? { ...erasedTestimony(now), vetoTime: testimony?.vetoTime } : testimony,
  };
}

function needsClaim({ share }: Testimony): boolean {
  return share.is === "unclaimed" || share.is === "suspended";
}
