/** A phrase of a kit's artifact, after its line was broken between words or within them. */

import { wordlist } from "@scure/bip39/wordlists/english.js";

import { decode } from "../protocol/words.ts";
import { type Doubtful, readToken } from "./doubts.ts";

const PHRASE_WORDS = 24;

/** A phrase is broken a few times, and each break adds one piece at most. */
const MAX_PIECES = PHRASE_WORDS + 12;

const WORDS = new Set(wordlist);

/** The ways to join the pieces of `damaged` into 24 words whose checksum holds. */
export function readPhrase(damaged: string): Doubtful {
  const pieces = damaged
    .toLowerCase()
    .split(/\s+/)
    .map(readToken)
    .filter((piece) => piece !== "");
  const readings = pieces.length > MAX_PIECES ? [] : [...phrasesFrom([], pieces)];
  return readings.length > 1 ? [{ kind: "phrase", readings }] : [readings[0] ?? pieces.join(" ")];
}

function* phrasesFrom(words: string[], pieces: string[]): Generator<string> {
  if (pieces.length === 0 && words.length === PHRASE_WORDS && decode(words) !== undefined) {
    yield words.join(" ");
  }
  // A word is broken once at most.
  for (const count of [1, 2]) {
    const word = pieces.slice(0, count).join("");
    const isEnough = words.length + 1 + pieces.length - count >= PHRASE_WORDS;
    if (count <= pieces.length && words.length < PHRASE_WORDS && isEnough && WORDS.has(word)) {
      yield* phrasesFrom([...words, word], pieces.slice(count));
    }
  }
}
