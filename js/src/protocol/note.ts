/** Notes, by which an old sheet finds the kit that replaced it: "Forwarding" in section 7. */

import { gcmsiv } from "@noble/ciphers/aes.js";

import { malformed, orNothing } from "../errors.ts";
import {
  bigEndian,
  concat,
  fromHex,
  fromUtf8,
  type Hex,
  hkdf,
  randomBytes,
  tag,
  utf8,
} from "./bytes.ts";
import { Fields } from "./json.ts";
import { recipientKey } from "./keys.ts";
import { type Kit, parseKit, saltOf } from "./kit.ts";

/** What a note that opens has in it. */
export interface Note {
  /** It orders the notes of one recipient. */
  made: number;
  kit: Kit;
}

/** The most that a note may have. */
export const MAX_NOTE_BYTES = 100_000;

const NONCE_BYTES = 12;
const MADE_BYTES = 8;

/** Seals a kit's JSON for the holders of the earlier path `pathId`. */
export function sealNote(
  pathId: Hex,
  credential: Uint8Array,
  content: { made: number; kitText: string },
  nonce: Uint8Array = randomBytes(NONCE_BYTES),
): Uint8Array {
  const key = noteKey(pathId, credential);
  const plaintext = concat(bigEndian(content.made, MADE_BYTES), utf8(content.kitText));
  const note = concat(nonce, gcmsiv(key, nonce).encrypt(plaintext));
  key.fill(0);
  if (note.length > MAX_NOTE_BYTES) {
    throw malformed("the newer kit is too large for a note, which has 100,000 bytes at most");
  }
  return note;
}

/**
 * What a note from a holder of `pathId` leads to, or nothing if it is to be ignored. One that is
 * `unreadable` was sealed with these words, so a newer kit exists that this release cannot use.
 */
export function openNote(
  pathId: Hex,
  credential: Uint8Array,
  note: Uint8Array,
): Note | "unreadable" | undefined {
  const plaintext = decrypt(pathId, credential, note);
  if (plaintext === undefined || plaintext.length < MADE_BYTES) {
    return undefined;
  }
  const made = Number(new DataView(plaintext.buffer, plaintext.byteOffset).getBigUint64(0));
  const kit = orNothing(() => parseKit(fromUtf8(plaintext.slice(MADE_BYTES)) ?? ""));
  if (kit === undefined || !Number.isSafeInteger(made)) {
    return "unreadable";
  }
  const isForTheseWords =
    kit.condition?.recipient === recipientKey(saltOf(kit), credential).publicKey;
  return isForTheseWords ? { made, kit } : undefined;
}

/** The note in the reply to a `status`. It proves itself, so nothing else is checked first. */
export function noteIn(reply: string): Uint8Array | undefined {
  return orNothing(() => readNote(new Fields(reply, "the reply").withoutNulls()));
}

/** A reply's `note`, if it has one. */
export function readNote(reply: Fields): Uint8Array | undefined {
  const text = reply.optionalText("note");
  if (text === undefined) {
    return undefined;
  }
  if (text.length > 2 * MAX_NOTE_BYTES || text.length % 2 !== 0 || /[^0-9a-f]/i.test(text)) {
    throw malformed(`${reply.label("note")} must be at most 100,000 bytes in hex`);
  }
  return fromHex(text);
}

function noteKey(pathId: Hex, credential: Uint8Array): Uint8Array {
  return hkdf(fromHex(pathId), credential, tag("forward"));
}

function decrypt(pathId: Hex, credential: Uint8Array, note: Uint8Array): Uint8Array | undefined {
  const key = noteKey(pathId, credential);
  try {
    return gcmsiv(key, note.slice(0, NONCE_BYTES)).decrypt(note.slice(NONCE_BYTES));
  } catch {
    return undefined;
  } finally {
    key.fill(0);
  }
}
