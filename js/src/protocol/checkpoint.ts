/** A checkpoint, section 6: the size and root of a custodian's log, as a C2SP signed note. */

import { base64 } from "@scure/base";

import { malformed, unverified } from "../errors.ts";
import { equalBytes, hash, utf8 } from "./bytes.ts";
import { keyBytes, type PublicKey, verifies } from "./keys.ts";
import type { TreeHead } from "./merkle.ts";

/** A checkpoint whose signature holds. */
export interface Checkpoint extends TreeHead {
  /** 1, and one more after each restore. */
  generation: number;
  /** The signed text. */
  note: string;
}

/** The signed note's number for Ed25519. */
const ED25519 = 1;

/** Reads a checkpoint, and checks that `identity` signed it. */
export function verifyCheckpoint(note: string, identity: PublicKey): Checkpoint {
  const cut = note.lastIndexOf("\n\n");
  const hasControl = Array.from(note).some((character) => character < " " && character !== "\n");
  if (cut === -1 || !note.endsWith("\n") || hasControl) {
    throw malformed("the checkpoint is not a signed note");
  }
  const body = note.slice(0, cut + 1);
  const [origin = "", size = "", root = ""] = body.split("\n");

  const prefix = `ctdap/${identity.slice("ed25519:".length)}/`;
  if (!origin.startsWith(prefix)) {
    throw unverified("the checkpoint is that of another custodian");
  }
  const signatures = signaturesBy(identity, origin, note.slice(cut + 2, -1).split("\n"));
  const isGood = (signature: Uint8Array) => verifies(identity, utf8(body), signature);
  if (signatures.length === 0 || !signatures.every(isGood)) {
    throw unverified("the checkpoint's signature does not hold");
  }
  const generation = readDecimal(origin.slice(prefix.length), "the checkpoint's generation");
  if (generation === 0) {
    throw malformed("the checkpoint's generation is 0, and the first is 1");
  }
  return {
    generation,
    size: readDecimal(size, "the checkpoint's size"),
    root: readNodeHash(root, "the checkpoint's root"),
    note,
  };
}

/** A number with no sign and no leading zero. */
export function readDecimal(text: string, what: string): number {
  if (!/^(0|[1-9][0-9]*)$/.test(text) || !Number.isSafeInteger(Number(text))) {
    throw malformed(`${what} is not a plain number`);
  }
  return Number(text);
}

/** A hash of the log's tree, in base64. */
export function readNodeHash(text: string, what: string): Uint8Array {
  const bytes = readBase64(text, what);
  if (bytes.length !== 32) {
    throw malformed(`${what} is not 32 bytes`);
  }
  return bytes;
}

/** The signatures under this name and key id. Others, such as a witness's, are left out. */
function signaturesBy(identity: PublicKey, origin: string, lines: string[]): Uint8Array[] {
  const keyId = hash(utf8(`${origin}\n`), Uint8Array.of(ED25519), keyBytes(identity)).slice(0, 4);
  const signatures: Uint8Array[] = [];
  for (const line of lines) {
    const [, name, encoded] = /^\u2014 ([^ ]+) ([^ ]+)$/.exec(line) ?? [];
    if (encoded === undefined) {
      throw malformed("a signature line of the checkpoint is not of its form");
    }
    const bytes = readBase64(encoded, "a signature of the checkpoint");
    if (name === origin && equalBytes(bytes.slice(0, 4), keyId)) {
      signatures.push(bytes.slice(4));
    }
  }
  return signatures;
}

function readBase64(text: string, what: string): Uint8Array {
  try {
    return base64.decode(text);
  } catch {
    throw malformed(`${what} is not base64`);
  }
}
