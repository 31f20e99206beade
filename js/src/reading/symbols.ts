/** One numbered line of form 1: its symbols, its check, and the slips that would explain it. */

import { bigEndian, concat, hash, tag } from "../protocol/bytes.ts";

/** How many bytes a group holds. */
export const GROUP_BYTES = 3;

/** How many symbols a group has. */
export const GROUP_SYMBOLS = 5;

/** How many symbols a line's check has. */
export const CHECK_SYMBOLS = 3;

/** How many groups every line but the last has. */
const LINE_GROUPS = 12;

/** How many bytes those groups hold. */
export const LINE_BYTES = LINE_GROUPS * GROUP_BYTES;

/** A line as it would be without one slip. */
export interface Guess {
  /** Where the slip is, from 1. The check counts as the last group. */
  group: number;
  bytes: Uint8Array;
}

const SYMBOLS = "0123456789ACDEFGHJKMNPRTVWXY";
const LINE_TAG = tag("line");

const LOOK_ALIKES: Record<string, string> = {
  O: "0",
  Q: "0",
  I: "1",
  L: "1",
  Z: "2",
  S: "5",
  B: "8",
  U: "V",
};

/** The symbols that were meant, whatever their case, spacing and look-alikes. */
export function toSymbols(typed: string): string {
  return typed
    .toUpperCase()
    .replace(/[\s.,:;)_|\p{Dash}]/gu, "")
    .replace(/[A-Z]/g, (letter) => LOOK_ALIKES[letter] ?? letter);
}

/** The bytes of line `number`, or nothing if its check, which ends `symbols`, does not hold. */
export function lineBytes(number: number, symbols: string): Uint8Array | undefined {
  const groups = (symbols.length - CHECK_SYMBOLS) / GROUP_SYMBOLS;
  if (!Number.isInteger(groups) || groups < 1 || groups > LINE_GROUPS) {
    return undefined;
  }
  const bytes = new Uint8Array(groups * GROUP_BYTES);
  for (let group = 0; group < groups; group++) {
    const value = valueOf(symbols.slice(group * GROUP_SYMBOLS, (group + 1) * GROUP_SYMBOLS));
    if (value === undefined || value >= 256 ** GROUP_BYTES) {
      return undefined;
    }
    bytes.set(bigEndian(value, GROUP_BYTES), group * GROUP_BYTES);
  }
  const check = firstGroup(hash(concat(LINE_TAG, bigEndian(number, 2), bytes)));
  const typedCheck = valueOf(symbols.slice(-CHECK_SYMBOLS));
  return check % SYMBOLS.length ** CHECK_SYMBOLS === typedCheck ? bytes : undefined;
}

/** The number that the first three bytes spell. */
export function firstGroup(bytes: Uint8Array): number {
  return bytes.subarray(0, GROUP_BYTES).reduce((value, byte) => value * 256 + byte, 0);
}

/**
 * Each line that is one slip from `symbols`, and whose check holds. The check is short, so about
 * one line in fourteen has a false guess: only the check of the whole body can confirm one.
 */
export function guessLine(number: number, symbols: string): Guess[] {
  const guesses = new Map<string, Guess>();
  for (const [position, corrected] of corrections(symbols)) {
    const bytes = lineBytes(number, corrected);
    if (bytes !== undefined) {
      guesses.set(corrected, { group: Math.floor(position / GROUP_SYMBOLS) + 1, bytes });
    }
  }
  return [...guesses.values()];
}

/** Each way to undo a symbol that was changed, swapped, left out or added, with its position. */
function* corrections(symbols: string): Generator<[number, string]> {
  const surplus = (symbols.length - CHECK_SYMBOLS) % GROUP_SYMBOLS;
  for (let position = 0; position <= symbols.length; position++) {
    const before = symbols.slice(0, position);
    const after = symbols.slice(position + 1);
    const here = symbols.charAt(position);
    if (surplus === 0) {
      yield [position, before + after.charAt(0) + here + after.slice(1)];
      for (const symbol of SYMBOLS) {
        yield [position, before + symbol + after];
      }
    } else if (surplus === 1) {
      yield [position, before + after];
    } else if (surplus === GROUP_SYMBOLS - 1) {
      for (const symbol of SYMBOLS) {
        yield [position, before + symbol + here + after];
      }
    }
  }
}

function valueOf(symbols: string): number | undefined {
  let value = 0;
  for (const symbol of symbols) {
    const digit = SYMBOLS.indexOf(symbol);
    if (digit === -1) {
      return undefined;
    }
    value = value * SYMBOLS.length + digit;
  }
  return value;
}
