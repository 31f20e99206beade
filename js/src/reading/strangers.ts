/** Names the other things that ctdap makes, which people choose by mistake. */

import type { JsonObject } from "../protocol/json.ts";
import { completeWord, CREDENTIAL_WORDS, splitWords } from "../protocol/words.ts";

/** No secret of ctdap's is longer than this. */
const MAX_WORDS_CHARACTERS = 1000;

const BY_TEXT: [RegExp, string][] = [
  [/-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----/, "a key file, which is secret: give it to nobody"],
  [/^\s*(?:ed25519:[\da-f]{64}\s*$|ssh-ed25519 |-----BEGIN PUBLIC KEY)/i, "a public key"],
  [/^\[\[factors\]\]/m, "the plan from which a kit is made"],
];

const BY_FORMAT = new Map([
  ["ctdap-wallet-v1", "the file that marks an owner's wallet folder"],
  ["ctdap-backup-key-v1", "the key of a custodian's backup, which is secret"],
]);

/** What `text` is, as in "it is a public key", if it is a known thing that is no JSON. */
export function nameText(text: string): string | undefined {
  if (text.length <= MAX_WORDS_CHARACTERS && isWords(splitWords(text))) {
    return "secret words, such as your twelve. Keep them until you are asked for them";
  }
  return BY_TEXT.find(([pattern]) => pattern.test(text))?.[1];
}

/** What `json` is, if it is a known thing other than a kit, a path file or a transcript. */
export function nameObject(json: JsonObject): string | undefined {
  if ("card" in json) {
    return "a custodian's card";
  }
  const format = typeof json.format === "string" ? json.format : "";
  const isOther = /^ctdap-(?!kit|path)[a-z-]+-v\d+$/.test(format);
  return BY_FORMAT.get(format) ?? (isOther ? "another of ctdap's files" : undefined);
}

/** One or two of the words may be mistyped. */
function isWords(words: string[]): boolean {
  const listed = words.filter((word) => completeWord(word) !== undefined).length;
  return listed >= CREDENTIAL_WORDS - 2 && listed >= words.length - 2;
}
