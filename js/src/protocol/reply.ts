/** A custodian's reply about a path, and the checks of "Replies" in docs/clients.md. */

import { unverified } from "../errors.ts";
import { bigEndian, concat, fromHex, type Hex, tag, utf8 } from "./bytes.ts";
import type { Checkpoint } from "./checkpoint.ts";
import { type Envelope, readEnvelope } from "./envelope.ts";
import { Fields, withoutAbsent } from "./json.ts";
import { type PublicKey, verifies } from "./keys.ts";
import { readNote } from "./note.ts";
import { type Entry, type Receipt, verifyReceipt } from "./receipt.ts";
import type { Action, Transcript } from "./transcript.ts";

const STATES = ["dormant", "pending", "active", "suspended", "revoked"] as const;

/** Where a path stands at one custodian. */
export type State = (typeof STATES)[number];

/** What a reply says beside its receipt. No signature covers it, so it rests on the connection. */
export interface Remarks {
  /** The custodian's clock. */
  time?: number;
  /** Seconds of served time until a claim is granted. */
  ready_in?: number;
  /** Seconds until the claim lapses. */
  lapses_in?: number;
  /** Seconds until the owner has been silent for long enough. */
  silent_in?: number;
  /** Seconds until an operator's revocation erases the share. */
  erased_in?: number;
  /** Whether the owner would get e-mail about a claim. */
  notices?: boolean;
}

/** A reply that has passed every check. */
export interface Reply {
  /** The transcript that it answers. */
  sent: Transcript;
  state: State;
  releases: number;
  uncertain: boolean;
  remarks: Remarks;
  share?: Envelope;
  /** It may lead to a newer kit. Only the recipient's words can tell. */
  note?: Uint8Array;
  receipt: Receipt;
  entry: Entry;
  checkpoint: Checkpoint;
  /** Whether the entry holds `sent`. If not, it is an earlier entry that may stand in. */
  holdsSent: boolean;
}

/** The event with which a custodian logs each instruction that needs an entry of its own. */
const EVENTS: Partial<Record<Action, string>> = {
  veto: "vetoed",
  "check-in": "checked-in",
  suspend: "suspended",
  resume: "resumed",
  contact: "contact-set",
  forward: "forwarded",
};

/** Reads the body of a success, and checks that it answers `sent` and comes from `holder`. */
export function verifyReply(
  body: string | object,
  sent: Transcript,
  holder: { identity: PublicKey; commitment: PublicKey },
): Reply {
  const fields = new Fields(body, "the reply").withoutNulls();
  const receiptFields = fields.object("receipt");
  const receipt = { entry: receiptFields.text("entry"), proof: receiptFields.text("proof") };
  const { entry, checkpoint } = verifyReceipt(receipt, holder.identity);
  const reply: Reply = {
    sent,
    state: fields.oneOf("state", STATES),
    releases: fields.number("releases"),
    uncertain: fields.flag("uncertain"),
    remarks: readRemarks(fields),
    share: fields.has("share") ? readEnvelope(fields.object("share")) : undefined,
    note: readNote(fields),
    receipt,
    entry,
    checkpoint,
    holdsSent: entry.transcripts.some((logged) => isSame(logged, sent)),
  };
  const possession = fields.has("possession") ? fields.hex("possession", 64) : undefined;

  if (entry.path_id !== sent.path_id) {
    throw unverified("its receipt is for another path");
  }
  if (!answersWhatWasSent(reply)) {
    throw unverified(`its receipt does not show this ${sent.action}`);
  }
  if (sent.action === "status" && reply.state !== "revoked") {
    checkPossession(reply, possession, holder.commitment);
  }
  return reply;
}

function answersWhatWasSent(reply: Reply): boolean {
  const { sent, entry } = reply;
  switch (sent.action) {
    case "enrol":
      return (
        entry.event === "enrolled" &&
        entry.transcripts.some(
          (logged) =>
            logged.condition_hash === sent.condition_hash && logged.attachment === sent.attachment,
        )
      );
    case "claim":
      return reply.share === undefined
        ? entry.event === "claimed" && reply.remarks.ready_in !== undefined
        : entry.event === "released" && reply.holdsSent;
    case "revoke":
      return entry.event === "revoked";
    case "status":
      return (
        reply.releases >= entry.releases && (reply.state !== "revoked" || entry.event === "revoked")
      );
    default:
      return entry.event === EVENTS[sent.action] && reply.holdsSent;
  }
}

function checkPossession(reply: Reply, possession: Hex | undefined, commitment: PublicKey): void {
  const signed = concat(
    tag("status"),
    fromHex(reply.sent.path_id),
    fromHex(reply.sent.nonce),
    bigEndian(reply.releases, 8),
    utf8(reply.state),
  );
  if (possession === undefined || !verifies(commitment, signed, fromHex(possession))) {
    throw unverified("it did not prove that it holds its share");
  }
}

function readRemarks(fields: Fields): Remarks {
  return withoutAbsent({
    time: fields.optionalNumber("time"),
    ready_in: fields.optionalNumber("ready_in"),
    lapses_in: fields.optionalNumber("lapses_in"),
    silent_in: fields.optionalNumber("silent_in"),
    erased_in: fields.optionalNumber("erased_in"),
    notices: fields.has("notices") ? fields.flag("notices") : undefined,
  });
}

function isSame(one: Transcript, other: Transcript): boolean {
  const names = Object.keys({ ...one, ...other }) as (keyof Transcript)[];
  return names.every((name) => one[name] === other[name]);
}
