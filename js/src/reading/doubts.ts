/**
 * What a damaged string may have been. A curled apostrophe may be the owner's own or a word
 * processor's, and a line's end may or may not stand for a space. Each such place is a doubt.
 */

import { CURLED_APOSTROPHES, DOUBLE_QUOTES } from "./marks.ts";

/** A place in a string that has several readings. */
export interface Doubt {
  /** One program treats all the places of one kind alike, so they are also tried together. */
  kind: string;
  /** The likeliest first. */
  readings: string[];
  /** The reading in which nothing happened here, if there is one. */
  asItStands?: string;
}

/** A string, as its sure parts and its doubts. */
export type Doubtful = (string | Doubt)[];

/** The reading that a candidate takes of each doubt. */
export type Choice = (doubt: Doubt) => string;

/** A pattern, and what stands for each match. It is given the text that comes before the match. */
type Rule = [pattern: string, read: (found: string, before: string) => string | Doubt];

const ESCAPES = new Map(Object.entries({ n: "\n", t: "\t", r: "\r", b: "\b", f: "\f" }));

/** A line that was broken within an escape such as `\u00eb`. */
const BROKEN_ESCAPE = /\\\s*(?:u(?:\s*[\da-fA-F]){4}|\S)/g;

const DETAILS_LINE =
  /\\n\s*d\s*e\s*t\s*a\s*i\s*l\s*s\s*:((?:[\s\p{Format}]*[\da-fA-Fﬀ]){32,64})\s*$/u;

/** In the order in which they are tried. */
const RULES: Rule[] = [
  ["\\\\u[\\da-fA-F]{4}", (found) => String.fromCharCode(parseInt(found.slice(2), 16))],
  [`\\\\[${DOUBLE_QUOTES}]`, () => '"'],
  ["\\\\.", (found) => ESCAPES.get(found.slice(1)) ?? found.slice(1)],
  ["[^\\S\\n]{0,200}\\n\\s*", readLineEnd],
  ["^\\s+|\\s{1,8}$", (found) => doubt("edge", found, "")],
  ["[^\\S ]| {2,}", (found) => doubt("space", found, " ")],
  [" ?<(?:tel:|mailto:|https?:)[^<>]{1,500}>", (found) => doubt("link", found, "")],
  ["\\p{Format}+", (found) => doubt("invisible", found, "")],
  ["[ﬀ-ﬆ]", (found) => doubt("ligature", found, found.normalize("NFKC"))],
  [`[${CURLED_APOSTROPHES}]`, (found) => doubt("curled", found, "'")],
  ["–", (found) => doubt("dash", found, "-", "--")],
  ["—", (found) => doubt("dash", found, "--", "-")],
  ["…", (found) => doubt("dots", found, "...")],
  ["'", (found, before) => usuallySound("apostrophe", found, isOpening(before) ? "‘" : "’")],
  ["[“”]", (found) => usuallySound("own quote", found, '"')],
  // JSON has no bare quote in a string. It was straightened, or it lost its backslash.
  ['"', (_, before) => ({ kind: "quote", readings: [isOpening(before) ? "“" : "”", '"'] })],
  [
    "\\p{Letter}\\p{Mark}+|[\\u1100-\\u11ff]+",
    (found) => doubt("accent", found, found.normalize()),
  ],
];

const ANY_RULE = new RegExp(RULES.map(([pattern]) => `(${pattern})`).join("|"), "gu");

/** A string that a person wrote, from what stood between its quotes. */
export function readProse(damaged: string): Doubtful {
  const whole = damaged.replace(BROKEN_ESCAPE, (escape) => escape.replace(/\s/g, ""));
  const line = DETAILS_LINE.exec(whole);
  const text = whole.slice(0, line?.index);

  const parts: Doubtful = [];
  let position = 0;
  for (const match of text.matchAll(ANY_RULE)) {
    const [, read] = RULES[match.indexOf(match[0], 1) - 1] ?? [];
    const before = text.slice(Math.max(0, match.index - 200), match.index);
    parts.push(text.slice(position, match.index), read?.(match[0], before) ?? match[0]);
    position = match.index + match[0].length;
  }
  parts.push(text.slice(position));
  return line === null ? parts : [...parts, `\ndetails: ${readToken(line[1] ?? "")}`];
}

/** A string that a program wrote, and that has no space in it, such as a key. */
export function readToken(damaged: string): string {
  return damaged
    .normalize("NFKC")
    .replace(/[\s\p{Format}]/gu, "")
    .replace(/\p{Dash}/gu, "-")
    .replace(/\\u([\da-f]{4})/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16)))
    .replaceAll("\\", "");
}

/** A custodian's URL, which a mail program may have made a link of, or sent through a filter. */
export function readUrl(damaged: string): Doubtful {
  const token = readToken(damaged).replace(/^https/i, "https");
  const bare = /https:\/\/[^<>]+/.exec(token)?.[0] ?? token;
  const withoutMarkup = /^\[(.+)\]\(.+\)$/.exec(token)?.[1] ?? bare;
  const url = targetOf(withoutMarkup) ?? withoutMarkup;
  return [url.endsWith("/") ? usuallySound("slash", url, url.slice(0, -1)) : url];
}

/** The string that `text` is under one choice. */
export function spell(text: Doubtful, choice: Choice): string {
  return text.map((part) => (typeof part === "string" ? part : choice(part))).join("");
}

/** Every choice for `doubts`, those that differ least from the likeliest first. */
export function* choicesFor(doubts: readonly Doubt[]): Generator<Choice> {
  const changes = changesOf(doubts);
  for (let count = 0; count <= changes.length; count++) {
    for (const chosen of combinations(changes, count, 0)) {
      yield (doubt) =>
        chosen.findLast((change) => change.has(doubt))?.get(doubt) ?? doubt.readings[0] ?? "";
    }
  }
}

/** Each single step away from the likeliest readings: of all doubts, of one kind, or of one. */
function changesOf(doubts: readonly Doubt[]): Map<Doubt, string>[] {
  const kinds = [...new Set(doubts.map(({ kind }) => kind))]
    .map((kind) => doubts.filter((doubt) => doubt.kind === kind))
    .filter((group) => group.length > 1);
  const change = (group: readonly Doubt[], read: (doubt: Doubt) => string | undefined) =>
    new Map(
      group.flatMap((doubt) => {
        const reading = read(doubt);
        return reading === undefined || reading === doubt.readings[0] ? [] : [[doubt, reading]];
      }),
    );
  const byGroup = [...kinds, ...doubts.map((doubt) => [doubt])].flatMap((group) =>
    [1, 2, 3].map((index) => change(group, ({ readings }) => readings[index])),
  );
  const untouched = change(doubts, ({ asItStands }) => asItStands);
  return [untouched, ...byGroup].filter(({ size }) => size > 0);
}

function* combinations<Item>(items: Item[], count: number, from: number): Generator<Item[]> {
  if (count === 0) {
    yield [];
    return;
  }
  for (let index = from; index <= items.length - count; index++) {
    for (const rest of combinations(items, count - 1, index + 1)) {
      yield [...items.slice(index, index + 1), ...rest];
    }
  }
}

/** A program that wraps at spaces breaks a word only if the row has no space to break at. */
function readLineEnd(found: string, before: string): Doubt {
  const [rowBefore = "", ...rowsAbove] = before.split("\n").reverse();
  const isInWord = rowsAbove.length > 0 && !/\s/.test(rowBefore.trim());
  const atWords = isInWord ? "" : " ";
  const anywhere = found.replaceAll("\n", "");
  return { kind: "line end", readings: [atWords, anywhere, isInWord ? " " : ""] };
}

/** A place that was probably changed. */
function doubt(kind: string, found: string, ...originals: string[]): string | Doubt {
  const readings = [...new Set([...originals, found])];
  return readings.length === 1 ? found : { kind, readings, asItStands: found };
}

/** A place that is probably as it was. */
function usuallySound(kind: string, found: string, original: string): Doubt {
  return { kind, readings: [found, original], asItStands: found };
}

function isOpening(before: string): boolean {
  return /(?:^|[\s([]|\\n)$/.test(before.slice(-2));
}

/** Where a link leads that a mail filter has put in a parameter of its own address. */
function targetOf(link: string): string | undefined {
  const query = new URLSearchParams(link.split("?")[1]);
  return [...query.values()].find((value) => value.startsWith("https://"));
}
