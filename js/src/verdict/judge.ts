/** The one pure function that says whether a key can leave. docs/verdict-rules.md has its rules. */

import type { Failure } from "../client/failure.ts";
import type { Condition } from "../protocol/condition.ts";
import { withoutAbsent } from "../protocol/json.ts";
import { CLOCK_TOLERANCE } from "../protocol/transcript.ts";
import { collectionOf } from "./collection.ts";
import type { Doubt, Outlook, Standing, Verdict } from "./outlook.ts";
import { areEnough, mapMembers, membersOf, type Quorum } from "./quorum.ts";
import { erasedTestimony, type Knowledge, standingOf } from "./standing.ts";
import {
  type Evidence,
  type Remembered,
  testify,
  testifyUnpinned,
  type Testimony,
} from "./testimony.ts";

/** What one holder answered, and what the client remembers of it. */
export interface Answer {
  /** One of these two is there. */
  evidence?: Evidence;
  failure?: Pick<Failure, "kind" | "code">;
  remembered: Remembered;
  /** Others may have the holder's identity key. */
  isDisowned?: boolean;
}

/** All else that a verdict depends on. */
export interface Setting {
  condition: Condition;
  now: number;
  canPin: boolean;
}

/** The outlook, and the older verdict, which means something only after an instruction. */
export function judge(
  given: Quorum<Answer>,
  setting: Setting,
): { outlook: Outlook; verdict: Verdict } {
  const { condition, now } = setting;
  const answers = mapMembers(given, withoutDisowned);
  const known = mapMembers(answers, (answer) => knowledgeOf(answer, setting));
  // The recipient's dates are advice, and give nobody the key. So they need not be signed.
  const asItCame = mapMembers(
    answers,
    ({ evidence }) => evidence && testify(evidence, condition, now),
  );
  const standing = standingOf(known, condition, now);
  const holders = membersOf(known);

  const holdsShare = ({ testimony }: Knowledge) =>
    testimony !== undefined && testimony.share.is !== "erased";
  const spares = known.map(
    ({ threshold, members }) => members.filter(holdsShare).length - threshold,
  );
  const closings = holders.filter(holdsShare).flatMap(({ testimony }) => testimony?.closes ?? []);
  const distances = holders.map(({ testimony }) => Math.abs((testimony?.clock ?? now) - now));
  const clockDifference = Math.max(...distances);

  const outlook = withoutAbsent({
    ...standing,
    collection: collectionOf(asItCame, condition),
    expires: condition.expires,
    closes: closings.length > 0 ? Math.min(...closings) : undefined,
    spare_holders: Math.min(...spares),
    erased_everywhere: holders.every(({ testimony }) => testimony?.share.is === "erased"),
    shares_released: holders.filter(({ left }) => left === "surely").length,
    clock_difference: clockDifference > CLOCK_TOLERANCE ? clockDifference : undefined,
  });
  return { outlook, verdict: verdictOf(known, standing) };
}

/** What a client may believe of a reply. */
export function testimonyOf(evidence: Evidence, { condition, now, canPin }: Setting): Testimony {
  return (canPin ? testify : testifyUnpinned)(evidence, condition, now);
}

/** The doubt that a failure leaves. */
export function doubtOf({ kind, code }: Pick<Failure, "kind" | "code">): Doubt {
  if (kind !== "refused") {
    return kind === "untrusted" ? "untrusted" : "no-answer";
  }
  switch (code) {
    case "unavailable":
    case "rate-limited":
      return "no-answer";
    case "stale":
      return "wrong-clock";
    case "unknown-path":
      return "lost";
    default:
      return "refused";
  }
}

/** Of a disowned identity only the reply to a claim counts, and no erasure that it once signed. */
function withoutDisowned(answer: Answer): Answer {
  if (answer.isDisowned !== true || answer.evidence?.action === "claim") {
    return answer;
  }
  return { failure: { kind: "no-answer" }, remembered: { ...answer.remembered, erased: false } };
}

function knowledgeOf({ evidence, failure, remembered }: Answer, setting: Setting): Knowledge {
  const doubt = doubtOf(failure ?? { kind: "no-answer" });
  const staysErased = remembered.erased && doubt !== "untrusted";
  const recalled = staysErased ? erasedTestimony(setting.now) : undefined;
  const testimony = evidence === undefined ? recalled : testimonyOf(evidence, setting);

  if (remembered.releases > 0 || (testimony?.releases ?? 0) > 0) {
    return { testimony, left: "surely" };
  }
  if (testimony === undefined) {
    return { left: doubt };
  }
  if (remembered.uncertain || testimony.uncertain) {
    return { testimony, left: "restored" };
  }
  return { testimony, left: testimony.isUnsigned === true ? "unsigned" : "never" };
}

function verdictOf(known: Quorum<Knowledge>, { standing }: Standing): Verdict {
  const cutBy = (counts: (testimony: Testimony) => boolean) =>
    !areEnough(known, ({ testimony }) => testimony?.confirms !== true || !counts(testimony));

  if (!cutBy(({ releases, uncertain }) => releases === 0 && !uncertain)) {
    return cutBy(() => true) ? "released-before" : "not-stopped";
  }
  if (standing === "ended" || standing === "stopped") {
    return "stopped";
  }
  return standing === "opened" ? "released-before" : "not-stopped";
}
