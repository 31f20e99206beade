/** What a client remembers, so that a custodian cannot take back what it once signed. */

import { CtdapError } from "../errors.ts";
import type { Hex } from "../protocol/bytes.ts";
import { type Card, parseCard } from "../protocol/card.ts";
import { type Checkpoint, verifyCheckpoint } from "../protocol/checkpoint.ts";
import { asFields, asText, Fields } from "../protocol/json.ts";
import { keyField, type PublicKey } from "../protocol/keys.ts";
import { NOTHING_REMEMBERED, type Remembered } from "../verdict/testimony.ts";

const FORMAT = "ctdap-memory-v1";

/** The newest card and checkpoint of each custodian, and what each has said of each path. */
export class Memory {
  readonly #cards = new Map<PublicKey, { card: Card; signed: string }>();
  readonly #checkpoints = new Map<PublicKey, Checkpoint>();
  readonly #shares = new Map<string, Remembered & { path_id: Hex; identity: PublicKey }>();

  /** Reads what `save` gave, and checks every signature in it again. */
  static load(saved: string): Memory {
    const fields = new Fields(saved, "the saved memory");
    if (fields.text("format") !== FORMAT) {
      throw new CtdapError("unsupported", `the saved memory is not a ${FORMAT}`);
    }
    const memory = new Memory();
    for (const signed of fields.list("cards", [0, Infinity], asText)) {
      memory.keepCard(parseCard(signed), signed);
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
      checkpoints: [...this.#checkpoints].map(([identity, { note }]) => ({ identity, note })),
      shares: [...this.#shares.values()],
    });
  }

  card(identity: PublicKey): Card | undefined {
    return this.#cards.get(identity)?.card;
  }

  /** Keeps a verified card, unless a newer one is kept. `signed` is the JSON that it came as. */
  keepCard(card: Card, signed: string): void {
    if (card.issued >= (this.card(card.identity)?.issued ?? 0)) {
      this.#cards.set(card.identity, { card, signed });
    }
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
