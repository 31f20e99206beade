/** Finds the one slip in twelve words. A kit with custodians can tell the right words at once. */

import { wordlist } from "@scure/bip39/wordlists/english.js";

import { bigEndian, concat, hash } from "../../src/protocol/bytes.ts";
import { recipientKey } from "../../src/protocol/keys.ts";
import { type Kit, saltOf } from "../../src/protocol/kit.ts";
import { completeWord, CREDENTIAL_WORDS } from "../../src/protocol/words.ts";

/** The right words, and what was wrong. Places count from 1. */
export interface Mended {
  words: string[];
  slip: "wrong" | "missing" | "extra" | "swapped" | "columns";
  place: number;
}

/** Words as their places in the list. One that is not in it has -1. */
type Guess = Omit<Mended, "words"> & { numbers: number[] };

const BITS_PER_WORD = 11n;
const CHECKSUM_BITS = 4n;
const PAUSE_AFTER_MS = 40;

/**
 * Tries each way in which one word could be wrong, missing, extra or swapped, and words that were
 * read across their columns. Anyone with the kit and eleven of the words could do the same.
 */
export async function mendWords(typed: string[], kit: Kit): Promise<Mended | undefined> {
  const salt = saltOf(kit);
  const numbers = typed.map((word) => wordlist.indexOf(completeWord(word) ?? ""));
  let lastPause = performance.now();
  for (const guess of guesses(numbers)) {
    const credential = credentialOf(guess.numbers);
    if (credential === undefined) {
      continue;
    }
    if (recipientKey(salt, credential).publicKey === kit.condition?.recipient) {
      const words = guess.numbers.map((number) => wordlist[number] ?? "");
      return { words, slip: guess.slip, place: guess.place };
    }
    if (performance.now() - lastPause > PAUSE_AFTER_MS) {
      await new Promise((resume) => setTimeout(resume));
      lastPause = performance.now();
    }
  }
  return undefined;
}

function* guesses(numbers: number[]): Generator<Guess> {
  const spliced = (at: number, dropped: number, ...added: number[]) => [
    ...numbers.slice(0, at),
    ...added,
    ...numbers.slice(at + dropped),
  ];
  if (numbers.length === CREDENTIAL_WORDS + 1) {
    for (const at of numbers.keys()) {
      yield { slip: "extra", place: at + 1, numbers: spliced(at, 1) };
    }
    return;
  }
  const isWhole = numbers.length === CREDENTIAL_WORDS;
  if (isWhole) {
    yield* otherOrders(numbers);
  } else if (numbers.length !== CREDENTIAL_WORDS - 1) {
    return;
  }
  for (let at = 0; at < CREDENTIAL_WORDS; at++) {
    for (const number of wordlist.keys()) {
      const slip = isWhole ? "wrong" : "missing";
      yield { slip, place: at + 1, numbers: spliced(at, isWhole ? 1 : 0, number) };
    }
  }
}

function* otherOrders(numbers: number[]): Generator<Guess> {
  const reordered = (sourceOf: (at: number) => number) =>
    numbers.map((_, at) => numbers[sourceOf(at)] ?? -1);
  for (let at = 0; at + 1 < numbers.length; at++) {
    const partner = (place: number) =>
      place === at || place === at + 1 ? 2 * at + 1 - place : place;
    yield { slip: "swapped", place: at + 1, numbers: reordered(partner) };
  }
  for (const rows of [2, 3, 4, 6]) {
    const columns = numbers.length / rows;
    const across = (at: number) => (at % rows) * columns + Math.floor(at / rows);
    yield { slip: "columns", place: 1, numbers: reordered(across) };
  }
}

/** As the library's decoding, which would look up each word again, for each of 24,000 guesses. */
function credentialOf(numbers: number[]): Uint8Array | undefined {
  if (numbers.includes(-1)) {
    return undefined;
  }
  const bits = numbers.reduce((sum, number) => (sum << BITS_PER_WORD) | BigInt(number), 0n);
  const entropy = bits >> CHECKSUM_BITS;
  const quarter = (shift: bigint) => bigEndian(Number(BigInt.asUintN(32, entropy >> shift)), 4);
  const credential = concat(...[96n, 64n, 32n, 0n].map(quarter));
  const checksum = BigInt(hash(credential)[0] ?? 0) >> CHECKSUM_BITS;
  return checksum === BigInt.asUintN(Number(CHECKSUM_BITS), bits) ? credential : undefined;
}
