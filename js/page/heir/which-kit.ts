/** Which of the kits that an heir's words have found the page goes on with. */

import type { FoundKit, Trail } from "../../src/wallet/follow.ts";
import { haveEnough } from "../../src/wallet/report.ts";
import { hasClaim } from "./standing.ts";

/**
 * The kits to offer, the best first. A request that stands is never given up for a newer kit.
 * Otherwise it is the newest, and then each earlier one that could still open.
 */
export function kitsToOffer({ newest, others }: Trail): FoundKit[] {
  const all = [newest, ...others];
  const soonest = Math.min(...all.map(secondsToCollect));
  const claimed = all.find((found) => secondsToCollect(found) === soonest);
  if (soonest < Infinity && claimed !== undefined) {
    return [claimed];
  }
  return [newest, ...others.filter(couldOpen)];
}

/** Whether enough custodians have their parts, and would take a request. */
export function couldOpen(found: FoundKit): boolean {
  return haveEnough(found.kit, found, (holder) => holder.state === "dormant" || hasClaim(holder));
}

/**
 * Whether a request stands at enough custodians, one of them disowned. The verdict takes that
 * one's word in reply to a claim and not to a look, so only a claim gives the dates.
 */
export function restsOnDisowned(found: FoundKit): boolean {
  return (
    found.holders.some((holder) => holder.disowned === true && hasClaim(holder)) &&
    haveEnough(found.kit, found, hasClaim)
  );
}

function secondsToCollect(found: FoundKit): number {
  const { collection } = found.outlook;
  if (collection.when === "now") {
    return 0;
  }
  if (collection.when === "later") {
    return collection.ready_in;
  }
  return restsOnDisowned(found) ? (found.kit.condition?.wait ?? 0) : Infinity;
}
