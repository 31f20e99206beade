/** What a client remembers, so that a custodian cannot take back what it once signed. */

import { CtdapError } from "../errors.ts";
import { asUrl } from "../protocol/address.ts";
import type { Hex } from "../protocol/bytes.ts";
import { type Card, parseCard, type SignedCard } from "../protocol/card.ts";
import { type Checkpoint, verifyCheckpoint } from "../protocol/checkpoint.ts";
import { asFields, asText, Fields } from "../protocol/json.ts";
import { keyField, type PublicKey } from "../protocol/keys.ts";
import { NOTHING_REMEMBERED, type Remembered } from "../verdict/testimony.ts";

const FORMAT = "ctdap-memory-v1";

/** The newest card and checkpoint of each custodian, and what each has said of each path. */
export class Memory {
  readonly #cards = new Map<PublicKey, SignedCard>();
  /** The first such card of each identity, so that a thief's later one cannot displace it. */
  readonly #disowned = new Map<PublicKey, SignedCard>();
  readonly #givenUrls = new Map<PublicKey, string>();
  readonly #checkpoints = new Map<PublicKey, Checkpoint>();
  readonly #shares = new Map<string, Remembered & { path_id: Hex; identity: PublicKey }>();

  /** Reads what `save` gave, and checks every signature in it again. */
  static load(saved: string): Memory {
    const fields = new Fields(saved, "the saved memory");
    if (fields.text("format") !== FORMAT) {
      throw new CtdapError("unsupported", `the saved memory is not a ${FORMAT}`);
    }
    const memory = new Memory();
    // Earlier releases wrote neither `disowned` nor `given_urls`.
    const listed = <Item>(name: string, read: (item: unknown, what: string) => Item) =>
      fields.has(name) ? fields.list(name, [0, Infinity], read) : [];
    for (const signed of listed("disowned", asText)) {
      memory.keepIfDisowned(parseCard(signed), signed);
    }
    for (const signed of fields.list("cards", [0, Infinity], asText)) {
      memory.keepCard(parseCard(signed), signed);
    }
    for (const kept of listed("given_urls", asFields)) {
      memory.keepGivenUrl(keyField(kept, "identity"), asUrl(kept.text("url"), kept.label("url")));
    }
    for (const kept of fields.list("checkpoints", [0, Infinity], asFields)) {
      const identity = keyField(kept, "identity");
      memory.keepCheckpoint(identity, verifyCheckpoint(kept.text("note"), identity));
    }
    for (const kept of fields.list("shares", [0, Infinity], asFields)) {
      memory.keepShare(kept.hex("path_id", 32), keyField(kept, "identity"), {
        releases: kept.number("releases"),
        uncertain: kept.flag("uncertain"),
        erased: kept.flag("erased"),
      });
    }
    return memory;
  }

  /** JSON that holds no secret. */
  save(): string {
    return JSON.stringify({
      format: FORMAT,
      cards: [...this.#cards.values()].map(({ signed }) => signed),
      disowned: [...this.#disowned.values()].map(({ signed }) => signed),
      given_urls: [...this.#givenUrls].map(([identity, url]) => ({ identity, url })),
      checkpoints: [...this.#checkpoints].map(([identity, { note }]) => ({ identity, note })),
      shares: [...this.#shares.values()],
    });
  }

  card(identity: PublicKey): Card | undefined {
    return this.#cards.get(identity)?.card;
  }

  /** Keeps a verified card, unless a newer one is kept. `signed` is the JSON that it came as. */
  keepCard(card: Card, signed: string): void {
    this.keepIfDisowned(card, signed);
    const kept = this.card(card.identity);
    if (card.issued < (kept?.issued ?? 0)) {
      return;
    }
    if (card.url !== kept?.url) {
      this.#givenUrls.delete(card.identity);
    }
    this.#cards.set(card.identity, { card, signed });
  }

  isDisowned(identity: PublicKey): boolean {
    return this.#disowned.has(identity);
  }

  disownedCard(identity: PublicKey): Card | undefined {
    return this.#disowned.get(identity)?.card;
  }

  /** Marks an identity for good, if this well-signed card disowns it. The card may be any age. */
  keepIfDisowned(card: Card, signed: string): void {
    if (card.disowned === true && !this.isDisowned(card.identity)) {
      this.#disowned.set(card.identity, { card, signed });
    }
  }

  /** Where the user once said that the custodian is, unless its card has named another since. */
  givenUrl(identity: PublicKey): string | undefined {
    return this.#givenUrls.get(identity);
  }

  /** Keeps a URL from the user, at which the custodian's card has just been accepted. */
  keepGivenUrl(identity: PublicKey, url: string): void {
    this.#givenUrls.set(identity, url);
  }

  checkpoint(identity: PublicKey): Checkpoint | undefined {
    return this.#checkpoints.get(identity);
  }

  /** Keeps a checkpoint, unless a later one is kept. */
  keepCheckpoint(identity: PublicKey, checkpoint: Checkpoint): void {
    const kept = this.checkpoint(identity);
    const isLater =
      kept === undefined ||
      checkpoint.generation > kept.generation ||
      (checkpoint.generation === kept.generation && checkpoint.size > kept.size);
    if (isLater) {
      this.#checkpoints.set(identity, checkpoint);
    }
  }

  share(pathId: Hex, identity: PublicKey): Remembered {
    return this.#shares.get(pathId + identity) ?? NOTHING_REMEMBERED;
  }

  /** Adds a holder's latest testimony. A release, or the doubt of one, is never forgotten. */
  keepShare(pathId: Hex, identity: PublicKey, latest: Remembered): void {
    const kept = this.share(pathId, identity);
    this.#shares.set(pathId + identity, {
      path_id: pathId,
      identity,
      releases: Math.max(kept.releases, latest.releases),
      uncertain: kept.uncertain || latest.uncertain,
      erased: latest.erased,
    });
  }
}
