/** A receipt, section 6: an entry of a custodian's log, with the proof that the log holds it. */

import { malformed, unverified } from "../errors.ts";
import { type Hex, utf8 } from "./bytes.ts";
import { type Checkpoint, readDecimal, readNodeHash, verifyCheckpoint } from "./checkpoint.ts";
import { asFields, Fields, withoutAbsent } from "./json.ts";
import type { PublicKey } from "./keys.ts";
import { provesInclusion } from "./merkle.ts";
import { parseTranscript, type Transcript } from "./transcript.ts";

/** A receipt as it is sent and kept. It verifies offline, with the custodian's identity alone. */
export interface Receipt {
  entry: string;
  proof: string;
}

/** What a client reads of a log entry. */
export interface Entry {
  index: number;
  time: number;
  event: string;
  path_id?: Hex;
  transcripts: Transcript[];
  releases: number;
  uncertain: boolean;
  judged_at?: number;
  /** Who or what revoked the path. */
  cause?: (typeof CAUSES)[number];
}

/** What a receipt proves. */
export interface Proven {
  entry: Entry;
  checkpoint: Checkpoint;
}

const CAUSES = ["owner", "supervisor", "operator", "expiry"] as const;

/** Checks that the log which `identity` signed holds the receipt's entry. */
export function verifyReceipt(receipt: Receipt, identity: PublicKey): Proven {
  const cut = receipt.proof.indexOf("\n\n");
  const [header, ...lines] = receipt.proof.slice(0, cut).split("\n");
  if (lines[0]?.startsWith("extra ") === true) {
    lines.shift();
  }
  const [indexLine = "", ...hashLines] = lines;
  if (cut === -1 || header !== "c2sp.org/tlog-proof@v1" || !indexLine.startsWith("index ")) {
    throw malformed("the receipt's proof is not of its form");
  }
  const index = readDecimal(indexLine.slice("index ".length), "the receipt's index");
  const hashes = hashLines.map((line) => readNodeHash(line, "a hash in the receipt"));
  const checkpoint = verifyCheckpoint(receipt.proof.slice(cut + 2), identity);

  if (!provesInclusion(utf8(receipt.entry), index, checkpoint, hashes)) {
    throw unverified("the receipt's entry is not in the log that the custodian signed");
  }
  const entry = readEntry(receipt.entry);
  if (entry.index !== index) {
    throw unverified("the receipt's entry names another place in the log than its proof");
  }
  return { entry, checkpoint };
}

/** Reads a log entry. Whether a log holds it is for the caller to know. */
export function readEntry(json: string | object): Entry {
  const fields = new Fields(json, "the receipt's entry").withoutNulls();
  const readTranscript = (value: unknown, what: string) =>
    parseTranscript(asFields(value, what).raw, what);
  return withoutAbsent({
    index: fields.optionalNumber("index") ?? 0,
    time: fields.optionalNumber("time") ?? 0,
    event: fields.text("event"),
    path_id: fields.has("path_id") ? fields.hex("path_id", 32) : undefined,
    transcripts: fields.has("transcripts")
      ? fields.list("transcripts", [0, Infinity], readTranscript)
      : [],
    releases: fields.optionalNumber("releases") ?? 0,
    uncertain: fields.flag("uncertain"),
    judged_at: fields.optionalNumber("judged_at"),
    cause: fields.has("cause") ? fields.oneOf("cause", CAUSES) : undefined,
  });
}
