/** The verdict on a path, in the same JSON as the program's `outlook`. See docs/verdict.md. */

/** Each doubt that can stand in the way of a verdict, in the order in which they are listed. */
export const DOUBTS = [
  "no-answer",
  "refused",
  "wrong-clock",
  "lost",
  "untrusted",
  "restored",
  "not-erased-yet",
  "newer-rules",
  "unsigned",
] as const;

/** Why it is not known that a share is still where it should be. */
export type Doubt = (typeof DOUBTS)[number];

/** Something that must happen before the key can leave. */
export type Barrier =
  | { barrier: "resumption" }
  | { barrier: "silence" }
  | { barrier: "attestation"; dated_after: number }
  | { barrier: "new-claim"; wait: number };

/** For those who guard the key. `opens_in` is the soonest that it could leave, in seconds. */
export type Standing =
  | { standing: "ended" }
  | { standing: "opened" }
  | { standing: "stopped"; until: Barrier[]; opens_in: number }
  | { standing: "could-open"; opens_in: number }
  | { standing: "unknown"; why: Doubt[]; opens_in: number };

/** For the recipient: when enough claims are granted together, in seconds from now. */
export type Collection =
  | { when: "now" }
  | {
      when: "later";
      ready_in: number;
      closes_in: number | null;
      closed_by_expiry: boolean;
      /** No window is known that does without a firm that will have closed. */
      needs_closing_holder?: true;
    }
  | { when: "claim-again"; after: number; before: number | null; others_may_help: boolean }
  | { when: "too-late" }
  | { when: "too-few-claims" };

/** What the holders' answers amount to. Doubt counts against whoever is being reassured. */
export type Outlook = Standing & {
  collection: Collection;
  expires?: number;
  /** The earliest instant at which a firm that still has its share means to stop. */
  closes?: number;
  /** How many more holders the weakest factor could lose. It may be negative. */
  spare_holders: number;
  erased_everywhere: boolean;
  shares_released: number;
  /** Set if a holder's clock and this computer's are over five minutes apart. */
  clock_difference?: number;
};

/** Whether a veto, check-in, suspension or revocation has stopped the path. */
export type Verdict = "stopped" | "released-before" | "not-stopped";
