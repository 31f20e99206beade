/** One holder of one path: a function for each route, and every reply verified. */

import { CtdapError, unverified } from "../errors.ts";
import { concat, fromHex, hash, type Hex, randomBytes, toHex, utf8 } from "../protocol/bytes.ts";
import type { Card } from "../protocol/card.ts";
import type { Checkpoint } from "../protocol/checkpoint.ts";
import { ReplyKey, sealForEnrolment } from "../protocol/envelope.ts";
import { keyBytes, possessionKey, type SigningKey } from "../protocol/keys.ts";
import type { Holder, PathFile } from "../protocol/kit.ts";
import { noteIn } from "../protocol/note.ts";
import { type Reply, verifyReply } from "../protocol/reply.ts";
import { type Action, signTranscript, type Transcript } from "../protocol/transcript.ts";
import { DISOWNED, distrusting, Failed, isRefusal } from "./failure.ts";
import type { Call, Link } from "./link.ts";
import { followReceipt, readCurrentCheckpoint } from "./log.ts";

/** A verified reply to a claim. */
export interface Claimed {
  reply: Reply;
  /** Once the claim is granted. It matches the holder's commitment. */
  share?: Uint8Array;
  /** A fault of the log, which does not stand in a recipient's way. */
  warning?: string;
}

interface ReleaseRequest {
  claim: Transcript;
  attestations: Transcript[];
  beacon?: Hex;
}

/** The actions that only ever protect a path. */
const PROTECTIVE: readonly Action[] = ["veto", "check-in", "suspend", "revoke"];

/** Speaks to one holder at one URL. Each method throws `Failed` if it gets no good reply. */
export class Custodian {
  readonly holder: Holder;
  readonly #path: PathFile;
  readonly #link: Link;

  constructor(path: PathFile, holder: Holder, link: Link) {
    this.holder = holder;
    this.#path = path;
    this.#link = link;
  }

  /** Hands over a share. `card` is the holder's current one. */
  async enrol(owner: SigningKey, share: Uint8Array, token: string, card: Card): Promise<Reply> {
    const transcript = this.#sign(owner, "enrol", toHex(keyBytes(this.holder.commitment)));
    const send = async (current: Card) => {
      this.#refuseIfDisowned();
      const carried = await this.#carry(share, transcript, current);
      const body = { condition: this.#path.condition, ...carried, transcript };
      return this.#ask(transcript, { method: "PUT", route: this.#route(), body, token });
    };
    // Enrolling is safe to repeat, so a lost reply gets a second try.
    const sendTwice = (current: Card) =>
      send(current).catch((error: unknown) => {
        if (error instanceof Failed && error.failure.kind === "no-answer") {
          return send(current);
        }
        throw error;
      });
    try {
      return await sendTwice(card);
    } catch (error) {
      // A custodian that has lost the key that the share was sealed to says `unavailable` until it
      // has signed a new card, and `malformed` from then on.
      const mayBeLost = isRefusal(error, "malformed", "unavailable");
      const current = mayBeLost ? await this.#link.card().catch(() => card) : card;
      if (current.enrolment_key === card.enrolment_key) {
        throw error;
      }
      return sendTwice(current);
    }
  }

  /** Sets the owner's address for notices. An empty one removes it. */
  async contact(owner: SigningKey, email: string): Promise<Reply> {
    this.#refuseIfDisowned();
    const salt = randomBytes(16);
    const transcript = this.#sign(owner, "contact", toHex(hash(concat(salt, utf8(email)))));
    const body = { transcript, email, salt: toHex(salt) };
    return this.#ask(transcript, { method: "POST", route: this.#route("/contact"), body });
  }

  /** Stores a note that leads to a newer kit. */
  async forward(recipient: SigningKey, note: Uint8Array): Promise<Reply> {
    // A disowned holder's newest card may be a thief's, and must not keep the true one from a note.
    const mayKeepNotes = this.#link.isDisowned || hasForwarding(await this.#link.card());
    if (!mayKeepNotes) {
      const message = "its software is too old to keep a note that leads to a newer kit";
      throw new Failed({ kind: "not-connected", obstacle: "no-forwarding", message });
    }
    const transcript = this.#sign(recipient, "forward", toHex(hash(note)));
    const body = { transcript, note: toHex(note) };
    return this.#ask(transcript, { method: "POST", route: this.#route("/forward"), body });
  }

  /** Delivers a transcript that needs nothing beside it, such as a veto. */
  async deliver(transcript: Transcript, takeNote?: (note: Uint8Array) => void): Promise<Reply> {
    const kept = this.#link.surroundings.memory.checkpoint(this.holder.identity);
    const body = await this.#link.call(this.#callFor(transcript));
    const note = takeNote && noteIn(body);
    if (note !== undefined) {
      takeNote?.(note);
    }
    const reply = await distrusting(() => verifyReply(body, transcript, this.holder));
    // The card comes first, since the log of a disowned identity is not followed.
    await this.#link.showsCard();
    await this.#followLog(reply, kept);
    // The receipt of a status may be old, and so show nothing of what the log is today.
    if (transcript.action === "status" && !this.#link.isDisowned) {
      await readCurrentCheckpoint(this.#link);
    }
    return reply;
  }

  /**
   * Reads the state, and has the holder prove that it still has its share. `takeNote` gets the
   * path's note even if the rest of the reply fails its checks.
   */
  status(key: SigningKey, takeNote?: (note: Uint8Array) => void): Promise<Reply> {
    return this.deliver(this.#sign(key, "status"), takeNote);
  }

  /** Whether the holder says that it has a note. One that cannot be asked has not said so. */
  async hasNote(key: SigningKey): Promise<boolean> {
    try {
      const body = await this.#link.call(this.#callFor(this.#sign(key, "status")));
      return noteIn(body) !== undefined;
    } catch (error) {
      if (error instanceof Failed) {
        return false;
      }
      throw error;
    }
  }

  /** Opens a claim, or collects it. */
  claim(recipient: SigningKey, attestations: Transcript[], beacon?: Hex): Promise<Claimed> {
    const replyKey = new ReplyKey();
    const claim = this.#sign(recipient, "claim", replyKey.publicKey);
    return this.deliverClaim({ claim, attestations, beacon }, replyKey);
  }

  /** Delivers a claim that attaches the public half of `replyKey`. */
  async deliverClaim(body: ReleaseRequest, replyKey: ReplyKey): Promise<Claimed> {
    const kept = this.#link.surroundings.memory.checkpoint(this.holder.identity);
    const call: Call = { method: "POST", route: this.#route("/release"), body };
    const reply = await this.#send(body.claim, call);
    const share = await distrusting(() => this.#openShare(reply, replyKey));
    if (share === undefined) {
      await this.#link.showsCard();
    }
    try {
      await this.#followLog(reply, kept);
      return { reply, share };
    } catch (error) {
      if (error instanceof Failed) {
        return { reply, share, warning: error.message };
      }
      throw error;
    }
  }

  async #openShare(reply: Reply, replyKey: ReplyKey): Promise<Uint8Array | undefined> {
    if (reply.share === undefined) {
      return undefined;
    }
    const share = await replyKey.open(reply.share, this.#path.path_id);
    if (possessionKey(fromHex(this.#path.path_id), share).publicKey !== this.holder.commitment) {
      throw unverified("the share that it sent is not the one that it was given");
    }
    return share;
  }

  /** A share goes in the clear only over a pinned connection, and only if there is no other way. */
  async #carry(share: Uint8Array, transcript: Transcript, card: Card): Promise<object> {
    const key = card.enrolment_key;
    if (key !== undefined) {
      const { path_id, condition_hash } = transcript;
      const seal = () => sealForEnrolment(share, key, path_id, condition_hash);
      return { sealed_share: await distrusting(seal) };
    }
    if (!this.#link.surroundings.transport.canPin) {
      throw new CtdapError("unsupported", "a client that cannot pin sends no share in the clear");
    }
    return { share: toHex(share) };
  }

  async #ask(transcript: Transcript, call: Call): Promise<Reply> {
    const kept = this.#link.surroundings.memory.checkpoint(this.holder.identity);
    const reply = await this.#send(transcript, call);
    await this.#followLog(reply, kept);
    return reply;
  }

  /** A thief can sign any log, and could so make the true custodian's look like a rollback. */
  async #followLog(reply: Reply, kept?: Checkpoint): Promise<void> {
    if (!this.#link.isDisowned) {
      await followReceipt(this.#link, reply, kept);
    }
  }

  #refuseIfDisowned(): void {
    if (this.#link.isDisowned) {
      throw new Failed({ ...DISOWNED, kind: "not-connected" });
    }
  }

  #callFor(transcript: Transcript): Call {
    return {
      method: "POST",
      route: this.#route(`/${transcript.action}`),
      body: { transcript },
      isProtective: PROTECTIVE.includes(transcript.action),
    };
  }

  async #send(transcript: Transcript, call: Call): Promise<Reply> {
    const body = await this.#link.call(call);
    return distrusting(() => verifyReply(body, transcript, this.holder));
  }

  #sign(key: SigningKey, action: Action, attachment?: Hex): Transcript {
    const timestamp = this.#link.surroundings.now();
    const custodian = this.holder.identity;
    return signTranscript(this.#path, key, { action, timestamp, custodian, attachment });
  }

  #route(rest = ""): string {
    return `/v1/paths/${this.#path.path_id}${rest}`;
  }
}

function hasForwarding({ features = [] }: Card): boolean {
  return features.includes("forwarding");
}
