/** A sheet's numbered lines, as an heir types them: which are right, and the kit they spell. */

import { CtdapError, malformed, unverified } from "../errors.ts";
import { concat, equalBytes, fromUtf8, hash, tag } from "../protocol/bytes.ts";
import { MAX_DOCUMENT_BYTES } from "../protocol/json.ts";
import { type Kit, parseKit } from "../protocol/kit.ts";
import { kitFromBody } from "./body.ts";
import { attempt, isIntact } from "./proof.ts";
import { findLines, type Line } from "./rows.ts";
import { firstGroup, GROUP_BYTES, type Guess, guessLine, LINE_BYTES } from "./symbols.ts";

/** How far the typing has come. Each list has line numbers, in rising order. */
export interface LinesCheck {
  /** Lines that have a mistake, or are not finished. */
  wrong: number[];
  /** Lines that are not there. While `total` is unknown, only those before a good one. */
  missing: number[];
  good: number[];
  /** How many lines the sheet has. It is known once line 1 is right. */
  total?: number;
  /**
   * Where to look first in some of the wrong lines. Groups count from 1, and the check is the last.
   * A line with several mistakes may get a false hint.
   */
  hints: { line: number; group: number }[];
}

/** The lines of one text, by their numbers. */
interface Sheet {
  form: Line["form"];
  total?: number;
  good: Map<number, Uint8Array>;
  wrong: Map<number, string>;
  /** Whether two lines have one number and differ, though both their checks hold. */
  isMixed: boolean;
}

const MAX_LINES = 9999;

/** Guessing takes some milliseconds for each line. */
const MAX_GUESSED_LINES = 8;

/** The body's check has 24 bits, so this many tries pass a wrong body once in a million times. */
const MAX_GUESSED_BODIES = 16;

const MAX_NAMED_LINES = 12;

/** Says which of the lines in `text` are right. It never throws, and reads the first 1 MiB. */
export function checkLines(text: string): LinesCheck {
  return checkSheet(gather(text.slice(0, MAX_DOCUMENT_BYTES)));
}

/**
 * The kit that the lines in `text` spell, or nothing if it has no lines. One slip in a line is
 * corrected if the check of the whole body then holds. Any other fault throws, and names the lines.
 */
export function kitFromLines(text: string): Kit | undefined {
  const sheet = gather(text);
  if (sheet.good.size === 0 && ![...sheet.wrong.values()].some(isNearlyWhole)) {
    return undefined;
  }
  if (sheet.isMixed) {
    throw mixedSheets();
  }
  const kit = sheet.form === "json" ? kitFromJsonLines(sheet) : kitFromSymbols(sheet);
  if (kit !== undefined) {
    return kit;
  }
  const check = checkSheet(sheet);
  if (check.wrong.length === 0 && check.missing.length === 0) {
    throw mixedSheets();
  }
  throw malformed(describe(check));
}

/**
 * A row that is no line passes form 1's check once in 21,952 tries. So one such row is left out if
 * it alone is at odds with the rest, unless it has the very shape of a printed line.
 */
function gather(text: string): Sheet {
  const found = findLines(text);
  const [stray, another] = found.filter((line) => line.isMisshapen);
  if (stray === undefined || another !== undefined) {
    return sheetOf(found);
  }
  const rest = found.filter((line) => line !== stray);
  return sheetOf(!areOfOneSheet(found) && areOfOneSheet(rest) ? rest : found);
}

function areOfOneSheet(found: Line[]): boolean {
  const { isMixed, form } = sheetOf(found);
  return !isMixed && found.every((line) => line.bytes === undefined || line.form === form);
}

function sheetOf(found: Line[]): Sheet {
  const model = found.find((line) => line.bytes !== undefined) ?? found[0];
  const form = model?.form ?? "symbols";
  const lines = found.filter((line) => line.form === form);
  const first = lines.find((line) => line.number === 1 && line.bytes !== undefined)?.bytes;
  const total = form === "json" ? model?.total : first && totalOf(first);

  const sheet: Sheet = { form, total, good: new Map(), wrong: new Map(), isMixed: false };
  for (const { number, typed, bytes, total: statedTotal } of lines) {
    if (bytes === undefined) {
      sheet.wrong.set(number, typed);
      continue;
    }
    const isOfAnother = number > (total ?? MAX_LINES) || (statedTotal ?? total) !== total;
    sheet.isMixed ||= isOfAnother || !equalBytes(sheet.good.get(number) ?? bytes, bytes);
    sheet.good.set(number, bytes);
  }
  // A line that was typed again, correctly, is no longer wrong.
  for (const number of sheet.wrong.keys()) {
    if (sheet.good.has(number) || number > (total ?? MAX_LINES)) {
      sheet.wrong.delete(number);
    }
  }
  return sheet;
}

/** How many lines a sheet has, by the length with which its first line begins. */
function totalOf(firstLine: Uint8Array): number {
  return Math.min(Math.ceil((firstGroup(firstLine) + 2 * GROUP_BYTES) / LINE_BYTES), MAX_LINES);
}

function checkSheet(sheet: Sheet): LinesCheck {
  const good = [...sheet.good.keys()].sort((one, other) => one - other);
  const wrong = [...sheet.wrong.keys()].sort((one, other) => one - other);
  const missing = numbersUpTo(sheet.total ?? good.at(-1) ?? 0).filter(
    (number) => !sheet.good.has(number) && !sheet.wrong.has(number),
  );
  const hints = wrong.slice(0, MAX_GUESSED_LINES).flatMap((line) => {
    const [group, another] = new Set(guessesFor(sheet, line).map((guess) => guess.group));
    return group !== undefined && another === undefined ? [{ line, group }] : [];
  });
  const check = { wrong, missing, good, hints };
  return sheet.total === undefined ? check : { ...check, total: sheet.total };
}

function guessesFor(sheet: Sheet, number: number): Guess[] {
  const typed = sheet.wrong.get(number);
  if (sheet.form === "json" || typed === undefined) {
    return [];
  }
  const mayBeShort = number === (sheet.total ?? number);
  return guessLine(number, typed).filter(({ bytes }) => mayBeShort || bytes.length === LINE_BYTES);
}

function kitFromJsonLines(sheet: Sheet): Kit | undefined {
  const lines = numbersUpTo(sheet.total ?? 0).flatMap((number) => sheet.good.get(number) ?? []);
  if (lines.length !== sheet.total) {
    return undefined;
  }
  // This form has no check of the whole, so lines of two sheets show only in the kit's own checks.
  const kit = attempt(() => parseKit(fromUtf8(concat(...lines)) ?? ""));
  return kit instanceof CtdapError || !isIntact(kit) ? undefined : kit;
}

function kitFromSymbols(sheet: Sheet): Kit | undefined {
  const choicesFor = (number: number) => {
    const bytes = sheet.good.get(number);
    return bytes === undefined ? guessesFor(sheet, number).map((guess) => guess.bytes) : [bytes];
  };
  for (const first of choicesFor(1)) {
    const numbers = numbersUpTo(totalOf(first));
    if (numbers.filter((number) => !sheet.good.has(number)).length > MAX_GUESSED_LINES) {
      continue;
    }
    let joinings = [first];
    for (const number of numbers.slice(1)) {
      const choices = choicesFor(number);
      joinings = joinings
        .flatMap((start) => choices.map((bytes) => concat(start, bytes)))
        .slice(0, MAX_GUESSED_BODIES);
    }
    const body = joinings.map(checkedBody).find((bytes) => bytes !== undefined);
    if (body !== undefined) {
      return kitFromBody(body);
    }
  }
  return undefined;
}

/** The body in the joined bytes of all the lines, or nothing if its check does not hold. */
function checkedBody(joined: Uint8Array): Uint8Array | undefined {
  const end = GROUP_BYTES + firstGroup(joined);
  const body = joined.subarray(GROUP_BYTES, end);
  const check = hash(tag("lines"), body).subarray(0, GROUP_BYTES);
  const padding = new Uint8Array((GROUP_BYTES - (end % GROUP_BYTES)) % GROUP_BYTES);
  return equalBytes(joined.subarray(end), concat(check, padding)) ? body : undefined;
}

/** Whether a wrong line is long enough to show that lines were meant, when none is right. */
function isNearlyWhole(typed: string): boolean {
  return /^\w{55,70}$|^\{"format.{60,}/.test(typed);
}

function describe({ wrong, missing, hints }: LinesCheck): string {
  const faults: string[] = [];
  if (wrong.length > 0) {
    faults.push(`${nameLines(wrong)} ${wrong.length === 1 ? "has" : "have"} a mistake`);
  }
  if (missing.length > 0) {
    faults.push(`${nameLines(missing)} ${missing.length === 1 ? "is" : "are"} missing`);
  }
  const advice = hints.map(({ line, group }) => `. In line ${line}, look first at group ${group}`);
  return `${faults.join(", and ")}. Compare what you typed with the sheet${advice.join("")}`;
}

function nameLines(numbers: number[]): string {
  const named = numbers.slice(0, MAX_NAMED_LINES).join(", ");
  const more = numbers.length - MAX_NAMED_LINES;
  return numbers.length === 1 ? `line ${named}` : `lines ${named}${more > 0 ? " and more" : ""}`;
}

function mixedSheets(): CtdapError {
  return unverified("these lines do not belong together. Type the lines of one sheet only");
}

function numbersUpTo(last: number): number[] {
  return Array.from({ length: last }, (_, index) => index + 1);
}
