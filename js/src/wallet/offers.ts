/** A claim at one holder. One spent attestation spoils a request, so several are tried in turn. */

import type { Claimed, Custodian } from "../client/custodian.ts";
import { Failed, isRefusal, isSilence } from "../client/failure.ts";
import type { Hex } from "../protocol/bytes.ts";
import type { SigningKey } from "../protocol/keys.ts";
import type { Transcript } from "../protocol/transcript.ts";

/** What a recipient brings to every holder. */
export interface Claim {
  recipient: SigningKey;
  /** Those that may count, the newest first. */
  attestations: Transcript[];
  /** How many verifiers the condition needs. */
  threshold: number;
  beacon?: Hex;
}

const MAX_OTHER_PICKS = 64;

/** Opens the claim at one holder, or collects it. */
export async function claimAt(custodian: Custodian, claim: Claim): Promise<Claimed> {
  const { recipient, threshold, beacon } = claim;
  const { identity } = custodian.holder;
  const usable = claim.attestations.filter((signed) => (signed.custodian ?? identity) === identity);
  // An open claim needs no attestations, and would spend them.
  const isOpen = usable.length > 0 && (await hasOpenClaim(custodian, recipient));

  const refusals: Failed[] = [];
  for (const offer of [...(isOpen ? [[]] : []), ...offersOf(usable, threshold), []]) {
    try {
      return await custodian.claim(recipient, offer, beacon);
    } catch (error) {
      if (!isRefusal(error, "replayed", "voided", "stale", "below-threshold")) {
        throw error;
      }
      refusals.push(error);
    }
  }
  // That an attestation was spent or void tells the recipient more than that there are too few.
  throw refusals.reduce((shown, next) => (shown.failure.code === "below-threshold" ? next : shown));
}

/** Each verifier's newest, and then each other way to pick `threshold` from distinct verifiers. */
export function offersOf(attestations: Transcript[], threshold: number): Transcript[][] {
  const newest = attestations.filter(
    (signed) => attestations.find(({ signer }) => signer === signed.signer) === signed,
  );
  if (newest.length === 0) {
    return [];
  }
  const offers = [newest];
  for (const pick of picks(attestations, threshold)) {
    if (offers.length > MAX_OTHER_PICKS) {
      break;
    }
    if (pick.length !== newest.length || pick.some((signed) => !newest.includes(signed))) {
      offers.push(pick);
    }
  }
  return offers;
}

function* picks(attestations: Transcript[], count: number): Generator<Transcript[]> {
  if (count === 0) {
    yield [];
    return;
  }
  if (new Set(attestations.map(({ signer }) => signer)).size < count) {
    return;
  }
  for (const [index, first] of attestations.entries()) {
    const others = attestations.slice(index + 1).filter(({ signer }) => signer !== first.signer);
    for (const rest of picks(others, count - 1)) {
      yield [first, ...rest];
    }
  }
}

async function hasOpenClaim(custodian: Custodian, recipient: SigningKey): Promise<boolean> {
  try {
    const { state } = await custodian.status(recipient);
    return state === "pending" || state === "active";
  } catch (error) {
    if (error instanceof Failed && !isSilence(error.failure)) {
      return false;
    }
    throw error;
  }
}
