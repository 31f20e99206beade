/** A custodian's list of its peers' cards: "Peers" in section 6. */

import { orNothing } from "../errors.ts";
import { parseCard, type SignedCard } from "./card.ts";
import { asFields, Fields } from "./json.ts";

/** No firm has more, so any beyond these are not read. */
const MAX_PEERS = 64;

/** The well-signed cards in the body of `GET /v1/peers`. They may have lapsed. */
export function parsePeers(body: string): SignedCard[] {
  const items = new Fields(body, "the list of peers").list("peers", [0, Infinity], (item) => item);
  return items.slice(0, MAX_PEERS).flatMap((item) => orNothing(() => readPeer(item)) ?? []);
}

function readPeer(item: unknown): SignedCard {
  const signed = asFields(item, "a peer").object("card").raw;
  return { card: parseCard(signed), signed: JSON.stringify(signed) };
}
