/** Finds a sheet's numbered lines, of either form, among the rows of a text. */

import { hash, toHex, utf8 } from "../protocol/bytes.ts";
import { completeWord } from "../protocol/words.ts";
import { withoutInvisible, withoutMargins, withPlainMarks } from "./marks.ts";
import { CHECK_SYMBOLS, GROUP_SYMBOLS, LINE_BYTES, lineBytes, toSymbols } from "./symbols.ts";

/** A row of text that is, or seems meant to be, one of a sheet's lines. */
export interface Line {
  /** `json` is the form of earlier sheets, and `symbols` is form 1. */
  form: "symbols" | "json";
  number: number;
  /** How many lines the sheet has, which only the earlier form states in each. */
  total?: number;
  /** What follows the number, without its spaces. */
  typed: string;
  /** What the line holds, if its check is right. */
  bytes?: Uint8Array;
  /** Whether a line of form 1 is spaced otherwise than on a sheet. */
  isMisshapen?: boolean;
}

/** The longest line of either form has 108 characters. This leaves room for extra spaces. */
const MAX_ROW_CHARACTERS = 300;

/** The largest kit has about 1,000 lines. */
const MAX_ROWS = 10_000;

/** A mail program may wrap one line into this many rows. */
const MAX_ROWS_IN_LINE = 3;

/** A line of form 1: its number, its groups and its check. */
const AS_PRINTED = /^\w{1,4}( \w{5})+ \w{3}$/;

/** Where a line of either form begins after another's check, when line ends have been lost. */
const LOST_LINE_END = /(?<=\s\w{3,4}) (?=\d{2,4}(?: \w{5} |\/\d{2,4} ))/g;

/** Every line in `text`, in the order in which they stand. Other rows are passed over. */
export function findLines(text: string): Line[] {
  const rows = withPlainMarks(withoutInvisible(withoutMargins(text)))
    .normalize("NFKC")
    .replace(/[^\S\n]+/g, " ")
    .split("\n")
    .flatMap((row) => (row.length > MAX_ROW_CHARACTERS ? row.split(LOST_LINE_END) : [row]))
    .map((row) => row.trim())
    .filter((row) => row !== "" && row.length <= MAX_ROW_CHARACTERS)
    .slice(0, MAX_ROWS);

  const alone = rows.map(readRow);
  const lines: Line[] = [];
  let position = 0;
  while (position < rows.length) {
    // A part of a line may pass a check by chance, so each way to join the rows is kept.
    const readings = [alone[position]];
    let rowsTaken = 1;
    for (let count = 2; count <= MAX_ROWS_IN_LINE && position + count <= rows.length; count++) {
      if (readings.some(isWhole) || isWhole(alone[position + count - 1])) {
        break;
      }
      const joined = readRow(rows.slice(position, position + count).join(" "));
      if (joined?.bytes !== undefined) {
        readings.push(joined);
        rowsTaken = count;
      }
    }
    const found = readings.filter((line) => line !== undefined);
    lines.push(...found.filter((line) => rowsTaken === 1 || line.bytes !== undefined));
    position += rowsTaken;
  }
  return lines;
}

/** Whether a line is right, and too long to be a part of another. */
function isWhole(line: Line | undefined): boolean {
  return line?.bytes !== undefined && (line.form === "json" || line.bytes.length === LINE_BYTES);
}

function readRow(row: string): Line | undefined {
  return readJsonRow(row) ?? readSymbolsRow(row);
}

function readJsonRow(row: string): Line | undefined {
  const match = /^(\d{1,4}) ?\/ ?(\d{1,4}) (.+)$/.exec(row);
  if (match === null) {
    return undefined;
  }
  const [, number = "", total = "", rest = ""] = match;
  if (Number(number) < 1 || Number(number) > Number(total)) {
    return undefined;
  }
  const typed = rest.replaceAll(" ", "");
  const text = typed.slice(0, -4);
  const digest = hash(utf8(`${number.padStart(2, "0")}/${total.padStart(2, "0")} ${text}`));
  const isRight = toHex(digest).slice(0, 4) === typed.slice(-4).toLowerCase();
  return {
    form: "json",
    number: Number(number),
    total: Number(total),
    typed,
    bytes: isRight ? utf8(text.replaceAll("~", " ")) : undefined,
  };
}

function readSymbolsRow(row: string): Line | undefined {
  const symbols = toSymbols(row);
  // Groups have five symbols, so the row's length says how long its number is.
  const byLength = splitAt(symbols, (symbols.length - CHECK_SYMBOLS) % GROUP_SYMBOLS);
  if (byLength?.bytes !== undefined) {
    return { ...byLength, isMisshapen: !AS_PRINTED.test(row) };
  }
  if (isProse(row)) {
    return undefined;
  }
  const firstWord = /^\w+/.exec(row)?.[0] ?? "";
  return splitAt(symbols, firstWord.length < GROUP_SYMBOLS ? firstWord.length : 2);
}

function splitAt(symbols: string, digits: number): Line | undefined {
  const typed = symbols.slice(digits);
  const number = Number(/^\d+$/.exec(symbols.slice(0, digits))?.[0] ?? 0);
  if (number === 0 || typed === "") {
    return undefined;
  }
  return { form: "symbols", number, typed, bytes: lineBytes(number, typed) };
}

/** Whether a row is a sentence, an address or a part of the sheet's numbered phrases. */
function isProse(row: string): boolean {
  const words = row.split(/[ \p{Dash}]+/u);
  const [first = "", ...others] = words;
  if (others.length === 0) {
    return !/^[0O\d]\d[0-9A-Z]{5,63}$/i.test(first);
  }
  if (!/^(?=.*\d)[\dOIl]{1,4}[.:)]?$|^[Oo][Il]$/.test(first)) {
    return true;
  }
  const isPhrase = others.every((word) => /^\d\d?$/.test(word) || completeWord(word) === word);
  const groups = others.filter((word) => /^\w{5}$|^\w{20,}$/.test(word));
  return isPhrase || groups.length * 2 < others.length;
}
