/** Asks all of a path's holders at once, so that a dead one delays nobody. */

import { type Holder, holdersOf, type PathFile } from "../protocol/kit.ts";
import { Custodian } from "./custodian.ts";
import { Failed, type Failure, isSilence } from "./failure.ts";
import { withTimeLimit } from "./link.ts";
import type { Surroundings } from "./surroundings.ts";

/** What came back from one holder. */
export type Outcome<Result> =
  | { holder: Holder; result: Result; failure?: undefined }
  | { holder: Holder; result?: undefined; failure: Failure };

/** How long the slow holders are still waited for, once the others have settled the matter. */
export const GRACE_MS = 3000;

const NOT_WAITED_FOR: Failure = {
  kind: "no-answer",
  message: "it was slower than the others, and was not waited for",
};

/**
 * Runs `ask` at every holder, and gives the outcomes in the path's order.
 *
 * `patienceMs` is shown the outcomes whenever one comes in, with those that are still awaited as
 * failures. Once it gives a number, the rest get that much longer.
 */
export async function askEveryone<Result>(
  path: PathFile,
  surroundings: Surroundings,
  ask: (custodian: Custodian) => Promise<Result>,
  patienceMs: (outcomes: Outcome<Result>[]) => number | undefined = () => undefined,
): Promise<Outcome<Result>[]> {
  const holders = holdersOf(path);
  const outcomes = holders.map((holder): Outcome<Result> => ({ holder, failure: NOT_WAITED_FOR }));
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
    const outcome = await outcomeOf(holder, () =>
      withTimeLimit(2 * surroundings.timeoutMs, stop, (signal) =>
        ask(new Custodian(path, holder, surroundings, signal)),
      ),
    );
    if (stop?.aborted === true && isSilence(outcome.failure)) {
      return;
    }
    outcomes[index] = outcome;
    const patience = patienceMs(outcomes);
    if (patience !== undefined) {
      timers.push(setTimeout(stopAll, patience));
    }
  };
  try {
    await Promise.all(holders.map(askOne));
  } finally {
    stopAll();
    timers.forEach(clearTimeout);
  }
  return outcomes;
}

async function outcomeOf<Result>(
  holder: Holder,
  ask: () => Promise<Result>,
): Promise<Outcome<Result>> {
  try {
    return { holder, result: await ask() };
  } catch (error) {
    if (error instanceof Failed) {
      return { holder, failure: error.failure };
    }
    throw error;
  }
}
