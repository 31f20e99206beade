/** Bytes as English BIP-39 words, read as people type them, with help for a mistyped one. */

import { entropyToMnemonic, mnemonicToEntropy } from "@scure/bip39";
import { wordlist } from "@scure/bip39/wordlists/english.js";

import { CtdapError } from "../errors.ts";
import { inOrder, type Ordered, tokensOf } from "./tokens.ts";

/** How many words a credential has. */
export const CREDENTIAL_WORDS = 12;

const MAX_TYPED_CHARACTERS = 4096;

/** No two words of the list begin with the same four letters. */
const UNIQUE_LETTERS = 4;

const MAX_SUGGESTIONS = 5;

/** Writes 16 bytes as 12 words, or 32 bytes as 24. */
export function toWords(bytes: Uint8Array): string {
  return entropyToMnemonic(bytes, wordlist);
}

/** The bytes of `count` words. Capitals and punctuation do not matter; numbers give the order. */
export function fromWords(typed: string, count: number): Uint8Array {
  const written = readOrdered(typed);
  if (written.numberingFault !== undefined) {
    throw new CtdapError("wrong-words", written.numberingFault);
  }
  const words = written.words.map((word, index) => {
    const listed = completeWord(word);
    if (listed === undefined) {
      throw new CtdapError("wrong-words", `word ${index + 1} is not in the list`);
    }
    return listed;
  });
  if (words.length !== count) {
    throw new CtdapError("wrong-words", `there must be ${count} words, not ${words.length}`);
  }
  const bytes = decode(words);
  if (bytes === undefined) {
    const message = "the words do not fit together: one is wrong, or they are out of order";
    throw new CtdapError("wrong-words", message);
  }
  return bytes;
}

/**
 * The runs of letters in what was typed, in lower case, and in the order of their numbers if each
 * has one. A gap in those is no error here, since the text may be half typed.
 */
export function splitWords(typed: string): string[] {
  return readOrdered(typed).words;
}

/** The word of the list that `typed` is, or that it begins with four letters or more. */
export function completeWord(typed: string): string | undefined {
  if (typed.length < UNIQUE_LETTERS) {
    return wordlist.includes(typed) ? typed : undefined;
  }
  return wordlist.find((word) => word.startsWith(typed));
}

/** The words of the list that are at most two slips from `typed`, the nearest first. */
export function nearestWords(typed: string): string[] {
  return wordlist
    .map((word) => ({ word, slips: slipsBetween(typed, word) }))
    .filter(({ slips }) => slips <= 2)
    .sort((one, other) => one.slips - other.slips)
    .slice(0, MAX_SUGGESTIONS)
    .map(({ word }) => word);
}

/** The bytes of words from the list, or nothing if their checksum does not hold. */
export function decode(words: readonly string[]): Uint8Array | undefined {
  try {
    return mnemonicToEntropy(words.join(" "), wordlist);
  } catch {
    return undefined;
  }
}

function readOrdered(typed: string): Ordered {
  if (typed.length > MAX_TYPED_CHARACTERS) {
    throw new CtdapError("wrong-words", "that is far too long to be the words");
  }
  // No English word has an accent, and nobody can see a soft hyphen.
  const plain = typed.normalize("NFKD").replace(/[\p{Mark}\p{Format}]/gu, "");
  return inOrder(tokensOf(plain));
}

/** How many letters must be added, dropped, changed or swapped to make one word the other. */
function slipsBetween(one: string, other: string): number {
  const width = other.length + 1;
  const table = new Map<number, number>();
  const at = (row: number, column: number) =>
    row === 0 || column === 0 ? row + column : (table.get(row * width + column) ?? 0);

  for (let row = 1; row <= one.length; row++) {
    for (let column = 1; column <= other.length; column++) {
      const change = one[row - 1] === other[column - 1] ? 0 : 1;
      const ways = [
        at(row - 1, column) + 1,
        at(row, column - 1) + 1,
        at(row - 1, column - 1) + change,
      ];
      const isSwap = one[row - 1] === other[column - 2] && one[row - 2] === other[column - 1];
      if (isSwap && row > 1 && column > 1) {
        ways.push(at(row - 2, column - 2) + 1);
      }
      table.set(row * width + column, Math.min(...ways));
    }
  }
  return at(one.length, other.length);
}
