/** The URLs that a client knows for a custodian: "Finding a holder" in docs/clients.md. */

import type { PublicKey } from "../protocol/keys.ts";
import type { Surroundings } from "./surroundings.ts";

/** Where a custodian is, as a kit or a card says. */
export interface Address {
  url: string;
  identity: PublicKey;
  pins: readonly string[];
}

/** Each URL once, in the order in which they are tried. A card that is kept later adds to them. */
export function knownUrls({ identity, url }: Address, { moved, memory }: Surroundings): string[] {
  const given = moved[identity];
  if (given !== undefined) {
    return [given];
  }
  const urls = [
    memory.givenUrl(identity),
    memory.card(identity)?.url,
    url,
    memory.disownedCard(identity)?.url,
  ].filter((each) => each !== undefined);
  return [...new Set(urls.map(withoutEndSlashes))];
}

/** A URL to which a route can be appended. */
export function withoutEndSlashes(url: string): string {
  let end = url.length;
  while (url[end - 1] === "/") {
    end--;
  }
  return url.slice(0, end);
}
