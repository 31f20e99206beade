/** Asks all of a path's holders at once, so that a dead one delays nobody. */

import { type Holder, holdersOf, type PathFile } from "../protocol/kit.ts";
import { knownUrls } from "./addresses.ts";
import { Custodian } from "./custodian.ts";
import { type Failure, isSilence } from "./failure.ts";
import { type Attempt, type Errand, reach } from "./finding.ts";
import { PeerSearch } from "./peers.ts";
import type { Surroundings } from "./surroundings.ts";
import { withTimeLimit } from "./time-limit.ts";

/** What came back from one holder, and from which URL. */
export type Outcome<Result> = Attempt<Result> & { holder: Holder };

/** What every holder is asked. */
export interface Question<Result> extends Pick<Errand<Result>, "isProven" | "isInTurn"> {
  run: (custodian: Custodian) => Promise<Result>;
  /**
   * It is shown the outcomes whenever one comes in, with those that are still awaited as failures.
   * Once it gives a number, the rest get that much longer.
   */
  patienceMs?: (outcomes: Outcome<Result>[]) => number | undefined;
}

/** How long the slow holders are still waited for, once the others have settled the matter. */
export const GRACE_MS = 3000;

/** The failure of a holder that was cut off by `patienceMs`. */
export const NOT_WAITED_FOR: Failure = {
  kind: "no-answer",
  message: "it was slower than the others, and was not waited for",
};

/** All the requests to one holder may take as long as this many. */
const TIMEOUTS_FOR_A_HOLDER = 3;

/** Puts `question` to every holder, and gives the outcomes in the path's order. */
export async function askEveryone<Result>(
  path: PathFile,
  surroundings: Surroundings,
  question: Question<Result>,
): Promise<Outcome<Result>[]> {
  const holders = holdersOf(path);
  const outcomes = holders.map((holder): Outcome<Result> => {
    const url = knownUrls(holder, surroundings)[0] ?? holder.url;
    return { holder, url, failure: NOT_WAITED_FOR };
  });
  const peers = new PeerSearch(holders, surroundings);
  // One for each holder, since Node warns of a signal that has many listeners.
  const stops = holders.map(() => new AbortController());
  const timers: ReturnType<typeof setTimeout>[] = [];
  const stopAll = () => {
    for (const stop of stops) {
      stop.abort();
    }
  };

  const askOne = async (holder: Holder, index: number) => {
    const stop = stops[index]?.signal;
    const errand: Errand<Result> = {
      run: (link) => question.run(new Custodian(path, holder, link)),
      isProven: question.isProven,
      isInTurn: question.isInTurn,
      peers,
    };
    const limitMs = TIMEOUTS_FOR_A_HOLDER * surroundings.timeoutMs;
    const attempt = await withTimeLimit(limitMs, stop, (signal) =>
      reach(holder, errand, surroundings, signal),
    );
    if (stop?.aborted === true && isSilence(attempt.failure)) {
      return;
    }
    outcomes[index] = { ...attempt, holder };
    const patience = question.patienceMs?.(outcomes);
    if (patience !== undefined) {
      timers.push(setTimeout(stopAll, patience));
    }
  };
  try {
    await Promise.all(holders.map(askOne));
  } finally {
    stopAll();
    peers.stop();
    timers.forEach(clearTimeout);
  }
  return outcomes;
}
