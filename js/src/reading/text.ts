/** Turns a file's bytes into text, in whichever encoding it was saved. */

import { malformed } from "../errors.ts";
import { fromUtf8 } from "../protocol/bytes.ts";

/** The most that an input may have. The largest `sheet.html` has about half of it. */
export const MAX_INPUT_BYTES = 16 * 1024 * 1024;

/** Files that hold no plain text, by how they begin, and what to do about each. */
const NOT_TEXT: [RegExp, string][] = [
  [/^%PDF-/, "this is a PDF. Read the QR codes in it, or copy its text and use that"],
  [
    /^(?:PK\p{Control}{2}|\xd0\xcf\p{Control}\xe0)/u,
    "this is a word processor's document or a ZIP archive. Open it, and copy the text or the " +
      "file out of it",
  ],
  [
    /^(?:\xff\xd8\xff|\x89PNG|GIF8|RIFF|II\*\0|MM\0\*|\0.{3}ftyp)/s,
    "this is a picture. Read the QR codes in it, and use their text",
  ],
];

/** The text of an input. It throws if that is empty, too large, or another kind of file. */
export function textOf(input: string | Uint8Array): string {
  if (input.length > MAX_INPUT_BYTES) {
    throw malformed("this is larger than 16 MiB, which no file of ctdap's is. Choose another file");
  }
  if (typeof input !== "string") {
    const start = String.fromCharCode(...input.subarray(0, 12));
    const advice = NOT_TEXT.find(([magic]) => magic.test(start))?.[1];
    if (advice !== undefined) {
      throw malformed(advice);
    }
  }
  const text = (typeof input === "string" ? input : decode(input)).replace(/^\uFEFF+/, "");
  if (text.trim() === "") {
    throw malformed("this is empty. Ask for the file again, as an attachment");
  }
  return text;
}

/** Bytes as UTF-16 if they look it, as UTF-8 if they are that, and otherwise as Windows-1252. */
export function decode(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) {
    return new TextDecoder("utf-16le").decode(bytes);
  }
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) {
    return new TextDecoder("utf-16be").decode(bytes);
  }
  return fromUtf8(bytes) ?? fromCodePage(bytes, "windows-1252");
}

/** Bytes in an encoding that `TextDecoder` knows. */
export function fromCodePage(bytes: Uint8Array, label: string): string {
  // Unless it streams, Node 20 reads Windows-1252 as Latin-1, and so loses the curled quotes.
  return new TextDecoder(label).decode(bytes, { stream: true });
}
