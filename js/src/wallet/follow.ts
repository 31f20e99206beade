/** From an old kit to those that replaced it: "Following notes" in docs/clients.md. */

import type { Custodian } from "../client/custodian.ts";
import { askEveryone, GRACE_MS, NOT_WAITED_FOR, type Outcome } from "../client/everyone.ts";
import type { Surroundings } from "../client/surroundings.ts";
import { withoutAbsent } from "../protocol/json.ts";
import { type Kit, pathOf } from "../protocol/kit.ts";
import { type Note, openNote } from "../protocol/note.ts";
import { CREDENTIAL_WORDS, fromWords } from "../protocol/words.ts";
import { areEnough } from "../verdict/quorum.ts";
import { type Change, changesBetween } from "./changes.ts";
import { recipientKeyOf } from "./open.ts";
import { haveEnough, type Heard, quorumOf, report, type Report } from "./report.ts";

/** The given kit or one that a note led to, and what its holders said of it. */
export interface FoundKit extends Report {
  kit: Kit;
  /** When its note was made. The given kit has none. */
  made?: number;
  /** How it differs from the given kit. */
  changes: Change[];
}

/** Where a kit's notes lead. A holder that did not answer may have one that leads further. */
export interface Trail {
  /** The latest kit that has not ended, or the latest of all. It may be the given one. */
  newest: FoundKit;
  /** The rest, the latest first. One of them may still open. */
  others: FoundKit[];
  /** Show these to the recipient. With any, there may be a newer kit still. */
  warnings: string[];
}

/** How a walk along the notes goes. */
export interface Walk {
  words: string;
  /** Whether to wait for slow holders even though the others have enough shares. */
  isThorough: boolean;
}

/** How many notes are followed at most. */
const MAX_NOTES = 32;

const UNREADABLE = "there is a newer kit that cannot be read here, so get a newer program";
const TOO_MANY = `only ${MAX_NOTES} newer kits were tried, and there are more`;

/** Finds the newest kit, and makes no claim. */
export async function follow(kit: Kit, words: string, surroundings: Surroundings): Promise<Trail> {
  const walker = new Walker(kit, { words, isThorough: true }, surroundings);
  while (walker.next !== undefined) {
    await walker.askForNotes();
  }
  return walker.trail();
}

/** Goes from kit to kit. A caller may try each before its holders are asked for their notes. */
export class Walker {
  readonly #first: Kit;
  readonly #walk: Walk;
  readonly #surroundings: Surroundings;
  /** Every kit that a note has led to, by its PathID, with its latest note. */
  readonly #notes = new Map<string, Note>();
  readonly #asked: { kit: Kit; said: Report }[] = [];
  /** The kits of which a slow holder has not been heard. */
  readonly #halfHeard: Kit[] = [];
  #hasUnreadable = false;
  #hasLiveKit = false;

  constructor(first: Kit, walk: Walk, surroundings: Surroundings) {
    this.#first = first;
    this.#walk = walk;
    this.#surroundings = surroundings;
  }

  /** The kit whose turn it is, or nothing at the end. */
  get next(): Kit | undefined {
    if (this.#asked.length === 0) {
      return this.#first;
    }
    return this.#asked.length > MAX_NOTES ? undefined : this.#untried()[0]?.kit;
  }

  /** Asks the next kit's holders for their status, and takes their notes. */
  async askForNotes(): Promise<void> {
    const kit = this.next;
    if (kit === undefined) {
      return;
    }
    const outcomes = await this.#ask(kit, { mayCutShort: true });
    const { outlook, holders } = report(pathOf(kit), outcomes, this.#surroundings);
    this.#asked.push({ kit, said: { outlook, holders } });
    if (outcomes.some(({ failure }) => failure === NOT_WAITED_FOR)) {
      this.#halfHeard.push(kit);
    }

    // A quick holder's note may be stale, and the only good one be with a slow holder.
    while (!this.#hasLiveKit && this.#untried().length === 0) {
      const again = this.#halfHeard.pop();
      if (again === undefined) {
        return;
      }
      await this.#ask(again, { mayCutShort: false });
    }
  }

  async #ask(kit: Kit, { mayCutShort }: { mayCutShort: boolean }): Promise<Outcome<Heard>[]> {
    const recipient = recipientKeyOf(kit, this.#walk.words);
    let hasNote = false;
    const takeNote = (sealed: Uint8Array) => {
      hasNote = this.#open(kit, sealed) || hasNote;
    };
    const run = async (custodian: Custodian) => ({
      reply: await custodian.status(recipient, takeNote),
    });
    const isClear = (outcomes: Outcome<Heard>[]) =>
      hasNote || (!this.#walk.isThorough && holdEnoughShares(kit, outcomes));
    const outcomes = await askEveryone(pathOf(kit), this.#surroundings, {
      run,
      isProven: hasShare,
      patienceMs: (soFar) => (mayCutShort && isClear(soFar) ? GRACE_MS : undefined),
    });
    this.#hasLiveKit ||= holdEnoughShares(kit, outcomes);
    return outcomes;
  }

  /** What was found so far. At least the first kit must have been asked. */
  trail(): Trail {
    const found = this.#asked.map(({ kit, said }): FoundKit => {
      const made = kit === this.#first ? undefined : this.#notes.get(kit.path_id)?.made;
      return withoutAbsent({ kit, made, changes: changesBetween(this.#first, kit), ...said });
    });
    // Of two with one date, the one that was reached later has replaced the other.
    found.reverse().sort((one, other) => (other.made ?? -1) - (one.made ?? -1));
    const newest = found.find((each) => !hasEnded(each)) ?? found[0];
    if (newest === undefined) {
      throw new RangeError("no kit has been asked for its notes");
    }
    const warnings = [
      ...(this.#hasUnreadable ? [UNREADABLE] : []),
      ...(this.#untried().length > 0 ? [TOO_MANY] : []),
    ];
    return { newest, others: found.filter((each) => each !== newest), warnings };
  }

  /** Keeps the kit that a note of `earlier` leads to, and says whether there is one. */
  #open(earlier: Kit, sealed: Uint8Array): boolean {
    const credential = fromWords(this.#walk.words, CREDENTIAL_WORDS);
    const note = openNote(earlier.path_id, credential, sealed);
    credential.fill(0);
    if (note === undefined || note === "unreadable") {
      this.#hasUnreadable ||= note === "unreadable";
      return false;
    }
    if (note.made > (this.#notes.get(note.kit.path_id)?.made ?? -1)) {
      this.#notes.set(note.kit.path_id, note);
    }
    return true;
  }

  /** The latest first. */
  #untried(): Note[] {
    return [...this.#notes.values()]
      .filter((note) => !this.#asked.some(({ kit }) => kit.path_id === note.kit.path_id))
      .sort((one, other) => other.made - one.made);
  }
}

/** Any status but `revoked` has passed the proof of possession. */
function hasShare({ reply }: Heard): boolean {
  return reply.state !== "revoked";
}

function holdEnoughShares(kit: Kit, outcomes: Outcome<Heard>[]): boolean {
  const replies = quorumOf(kit, (holder) => outcomes.find((one) => one.holder === holder)?.result);
  return areEnough(replies, (heard) => heard !== undefined && hasShare(heard));
}

function hasEnded(found: FoundKit): boolean {
  return !haveEnough(
    found.kit,
    found,
    ({ state, failure, disowned }) => disowned === true || (state ?? failure?.code) !== "revoked",
  );
}
