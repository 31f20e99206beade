/** Reaches a custodian that may have moved: "Finding a holder" in docs/clients.md. */

import { type Address, knownUrls } from "./addresses.ts";
import { Failed, type Failure, isSilence } from "./failure.ts";
import { Link } from "./link.ts";
import type { PeerSearch } from "./peers.ts";
import type { Surroundings } from "./surroundings.ts";

/** What came back from one URL. */
export type Attempt<Result> = { url: string } & (
  { result: Result; failure?: undefined } | { result?: undefined; failure: Failure }
);

/** What is to be done at a custodian, wherever it is. */
export interface Errand<Result> {
  /** All its requests go to one URL. It throws `Failed` if they come to nothing. */
  run: (link: Link) => Promise<Result>;
  /** Whether a result takes the share, which a thief of a disowned identity's key has not got. */
  isProven?: (result: Result) => boolean;
  /**
   * A disowned identity's URLs are then tried one by one, until a result is proven. Otherwise they
   * are all tried at once, since any of them may be the true custodian's.
   */
  isInTurn?: boolean;
  /** Who to ask, once no known URL is left. */
  peers?: PeerSearch;
}

/** Runs `errand` at each of the custodian's URLs, until it gets through. */
export async function reach<Result>(
  address: Address,
  errand: Errand<Result>,
  surroundings: Surroundings,
  signal: AbortSignal,
): Promise<Attempt<Result>> {
  const { identity } = address;
  const peers = surroundings.moved[identity] === undefined ? errand.peers : undefined;
  const isDisowned = () => surroundings.memory.isDisowned(identity);
  const isProven = ({ result }: Attempt<Result>) =>
    result !== undefined && errand.isProven?.(result) === true;

  const attempts: Attempt<Result>[] = [];
  const deadUrls: string[] = [];
  const tryAt = async (url: string) => {
    const link = new Link(address, url, surroundings, signal);
    const attempt = await attemptAt(link, errand);
    if (!(await gotThrough(link, attempt.failure))) {
      deadUrls.push(url);
    }
    return attempt;
  };
  const answered = () => attempts.filter(({ url }) => !deadUrls.includes(url));
  const isDone = () =>
    isDisowned() ? errand.isInTurn === true && attempts.some(isProven) : answered().length > 0;

  while (!isDone()) {
    const untried = knownUrls(address, surroundings).filter(
      (url) => !attempts.some((attempt) => attempt.url === url),
    );
    if (untried.length > 0) {
      const atOnce = isDisowned() && errand.isInTurn !== true ? untried : untried.slice(0, 1);
      attempts.push(...(await Promise.all(atOnce.map(tryAt))));
    } else if ((await peers?.waitForNews(identity, deadUrls, signal)) !== true) {
      break;
    }
  }

  const succeeded = attempts.filter(({ failure }) => failure === undefined);
  const best = succeeded.find(isProven) ?? succeeded[0] ?? answered()[0] ?? attempts[0];
  if (best === undefined) {
    throw new RangeError("a custodian has at least one URL");
  }
  return best;
}

async function attemptAt<Result>(link: Link, errand: Errand<Result>): Promise<Attempt<Result>> {
  try {
    return { url: link.url, result: await errand.run(link) };
  } catch (error) {
    if (error instanceof Failed) {
      return { url: link.url, failure: error.failure };
    }
    throw error;
  }
}

/**
 * Whether it was the custodian that was reached. A client that cannot pin is never told that no
 * connection was made, and a stranger may answer at an old address. So there it takes the card.
 */
async function gotThrough(link: Link, failure?: Failure): Promise<boolean> {
  if (failure === undefined) {
    return true;
  }
  if (link.surroundings.transport.canPin) {
    return link.hasAnswered || failure.kind !== "not-connected";
  }
  return (link.hasAnswered || !isSilence(failure)) && (await link.showsCard());
}
