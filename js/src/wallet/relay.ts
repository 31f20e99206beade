/** Fetches a drand round from a relay. No relay is trusted, since its answer is verified. */

import { withTimeLimit } from "../client/time-limit.ts";
import { type Fetch, fetchText } from "../client/web.ts";
import { CtdapError, unverified } from "../errors.ts";
import { asUrl } from "../protocol/address.ts";
import { CHAIN_HASH, isBeaconOf } from "../protocol/beacon.ts";
import type { Hex } from "../protocol/bytes.ts";
import { Fields } from "../protocol/json.ts";

const MAX_ANSWER_BYTES = 4096;

/** The signature of `round`, as an activation takes it. */
export async function fetchBeacon(
  relay: string,
  round: number,
  fetch: Fetch,
  timeoutMs: number,
): Promise<Hex> {
  const base = asUrl(relay, "the relay's address").replace(/\/+$/, "");
  const url = `${base}/${CHAIN_HASH}/public/${round}`;
  const response = await withTimeLimit(timeoutMs, undefined, (signal) =>
    fetchText(fetch, url, { signal }, MAX_ANSWER_BYTES),
  ).catch((cause: unknown) => {
    throw new CtdapError("not-done", `the relay ${base} gave no usable answer`, { cause });
  });
  if (response.status !== 200) {
    const message = `the relay ${base} does not have round ${round} (HTTP ${response.status})`;
    throw new CtdapError("not-done", message);
  }
  const signature = new Fields(response.body, "the relay's answer").hex("signature", 48);
  if (!isBeaconOf(round, signature)) {
    throw unverified(`what the relay ${base} sent is not drand's signature of round ${round}`);
  }
  return signature;
}
