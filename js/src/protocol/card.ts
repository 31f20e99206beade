/** A custodian's card, section 6: its name, address and keys, signed by its lasting identity. */

import { unverified } from "../errors.ts";
import { asUrl, readPins } from "./address.ts";
import { concat, fromHex, type Hex, tag } from "./bytes.ts";
import { asText, Fields, jcs, withoutAbsent } from "./json.ts";
import { keyField, type PublicKey, verifies } from "./keys.ts";

/** What a custodian says of itself. */
export interface Card {
  name: string;
  url: string;
  identity: PublicKey;
  pins: string[];
  issued: number;
  valid_until: number;
  /** The X25519 key to which a share is sealed at enrolment. Earlier releases have none. */
  enrolment_key?: Hex;
  /** What it can do beyond the first release, such as `forwarding`. */
  features?: string[];
  /** When the firm means to stop. It is only a notice. */
  closes?: number;
  /** Others may have the identity key, so what that signs proves nothing. */
  disowned?: boolean;
}

/** A verified card, with the JSON that it came as, from which it can be verified again. */
export interface SignedCard {
  card: Card;
  signed: string;
}

/** Reads a signed card, and checks that its own identity signed it. It may have lapsed. */
export function parseCard(json: string | object): Card {
  const signed = new Fields(json, "the card");
  const fields = signed.object("card");
  const card = withoutAbsent({
    name: fields.text("name"),
    url: asUrl(fields.text("url"), fields.label("url")),
    identity: keyField(fields, "identity"),
    pins: readPins(fields),
    issued: fields.number("issued"),
    valid_until: fields.number("valid_until"),
    enrolment_key: fields.has("enrolment_key") ? fields.hex("enrolment_key", 32) : undefined,
    features: fields.has("features") ? fields.list("features", [0, Infinity], asText) : undefined,
    closes: fields.optionalNumber("closes"),
    disowned: fields.has("disowned") ? fields.flag("disowned") : undefined,
  });
  const signature = fromHex(signed.hex("signature", 64));
  if (!verifies(card.identity, concat(tag("card"), jcs(fields.raw)), signature)) {
    throw unverified("the card's signature does not hold");
  }
  return card;
}

/** Refuses a card that a custodian has just sent, unless it is `identity`'s and is current. */
export function acceptCard(card: Card, identity: PublicKey, now: number, newestSeen = 0): void {
  if (card.identity !== identity) {
    throw unverified("the card is that of another custodian");
  }
  if (card.valid_until < now) {
    throw unverified("the card has lapsed, or this computer's clock is ahead");
  }
  if (card.issued < newestSeen) {
    throw unverified("the card is older than one that was seen before");
  }
}
