/** When the recipient can collect enough shares at once: "Collection" in docs/verdict-rules.md. */

import type { Condition } from "../protocol/condition.ts";
import type { Collection } from "./outlook.ts";
import { areEnough, mapMembers, membersOf, type Quorum } from "./quorum.ts";
import type { Testimony } from "./testimony.ts";

/** The time in which one holder hands over its share, in seconds from now. */
interface Grant {
  ready: number;
  lapses: number;
  isLapseKnown: boolean;
  expiry: number;
  /** When its firm means to stop. */
  closing: number;
}

type Later = Extract<Collection, { when: "later" }>;

/** Each holder's grant, if it has one. */
type Grants = Quorum<Grant | undefined>;

/** A time in which enough grants run together. */
interface Window {
  opens: number;
  closes: number;
}

/** What the holders' present testimony means for the recipient. A failed holder has none. */
export function collectionOf(
  quorum: Quorum<Testimony | undefined>,
  condition: Condition,
): Collection {
  const grants = mapMembers(quorum, (testimony) => grantOf(testimony, condition));
  if (!areEnough(grants, (grant) => grant !== undefined)) {
    return { when: "too-few-claims" };
  }
  if (areEnough(grants, (grant) => grant?.ready === 0)) {
    return { when: "now" };
  }

  const later = knownWindow(grants) ?? hopedWindow(grants);
  if (later !== undefined) {
    return allowingForClosings(later, grants);
  }

  const others_may_help = othersMayHelp(quorum, grants, condition);
  const again = timeToClaimAgain(grants, condition);
  if (again !== undefined) {
    return { when: "claim-again", ...again, others_may_help };
  }
  return { when: others_may_help ? "too-few-claims" : "too-late" };
}

function grantOf(testimony: Testimony | undefined, condition: Condition): Grant | undefined {
  if (testimony?.share.is !== "claimed") {
    return undefined;
  }
  const { ready, lapses } = testimony.share;
  return {
    ready,
    lapses: lapses ?? condition.collect,
    isLapseKnown: lapses !== undefined,
    expiry: Math.max(0, (condition.expires ?? Infinity) - testimony.latestTime),
    closing: Math.max(0, (testimony.closes ?? Infinity) - testimony.latestTime),
  };
}

function end(grant: Grant): number {
  return Math.min(grant.lapses, grant.expiry);
}

/** The best window of the grants whose lapse is known. */
function knownWindow(grants: Grants): Later | undefined {
  const certain = mapMembers(grants, (grant) => (grant?.isLapseKnown === true ? grant : undefined));
  const window = bestWindow(certain);
  if (window === undefined) {
    return undefined;
  }
  const closed_by_expiry = present(certain).some(({ expiry }) => expiry === window.closes);
  return { when: "later", ready_in: window.opens, closes_in: window.closes, closed_by_expiry };
}

function hopedWindow(grants: Grants): Later | undefined {
  const window = bestWindow(grants);
  return window && withNoKnownEnd(window.opens);
}

function withNoKnownEnd(ready_in: number): Later {
  return { when: "later", ready_in, closes_in: null, closed_by_expiry: false };
}

/** A firm may serve on after its day, so a closing shortens a window and never rules one out. */
function allowingForClosings(later: Later, grants: Grants): Later {
  if (!present(grants).some((grant) => grant.closing < end(grant))) {
    return later;
  }
  const cut = mapMembers(
    grants,
    (grant) => grant && { ...grant, lapses: Math.min(grant.lapses, grant.closing) },
  );
  return knownWindow(cut) ?? { ...withNoKnownEnd(later.ready_in), needs_closing_holder: true };
}

/** The longest window, and of those the first. */
function bestWindow(grants: Grants): Window | undefined {
  const areEnoughAt = (second: number) =>
    areEnough(
      grants,
      (grant) => grant !== undefined && grant.ready <= second && second < end(grant),
    );

  const ends = rising(present(grants).map(end));
  let best: Window | undefined;
  for (const opens of rising(present(grants).map(({ ready }) => ready)).filter(areEnoughAt)) {
    const closes = ends.find((second) => second > opens && !areEnoughAt(second)) ?? Infinity;
    if (best === undefined || closes - opens > best.closes - best.opens) {
      best = { opens, closes };
    }
  }
  return best;
}

function timeToClaimAgain(grants: Grants, { wait, collect }: Condition) {
  const worksAt = (second: number) => {
    const renewed = mapMembers(grants, (grant) =>
      grant !== undefined && grant.lapses < second
        ? { ...grant, ready: second + wait, lapses: second + wait + collect }
        : grant,
    );
    return bestWindow(renewed) !== undefined;
  };

  const after = rising(present(grants).map(({ lapses }) => lapses + 1)).find(worksAt);
  if (after === undefined) {
    return undefined;
  }
  const limits = present(grants).flatMap(({ lapses, expiry }) => [lapses - wait, expiry - wait]);
  const before = rising(limits).find((second) => second > after && !worksAt(second));
  return { after, before: before ?? null };
}

function othersMayHelp(
  quorum: Quorum<Testimony | undefined>,
  grants: Grants,
  condition: Condition,
): boolean {
  const expiry = Math.max(...present(grants).map((grant) => grant.expiry));
  const hoped = mapMembers(quorum, (testimony) => {
    if (testimony?.share.is === "erased") {
      return undefined;
    }
    const ready = testimony === undefined ? 0 : condition.wait;
    const lasting = { ready, lapses: Infinity, isLapseKnown: true, expiry, closing: Infinity };
    return grantOf(testimony, condition) ?? lasting;
  });
  return bestWindow(hoped) !== undefined;
}

function present(grants: Grants): Grant[] {
  return membersOf(grants).filter((grant) => grant !== undefined);
}

/** The finite ones of these seconds, from the least. */
function rising(seconds: number[]): number[] {
  return seconds.filter(Number.isFinite).sort((one, other) => one - other);
}
