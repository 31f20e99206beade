/** Counts, spans of time and dates, as people say them. */

import { LAST_INSTANT } from "../../src/protocol/condition.ts";
import type { Content } from "../ui/dom.ts";

const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
] as const;

/** The page's own words for those of the protocol that the library's errors have. */
const EVERYDAY: [RegExp, string][] = [
  [/\ban attestation\b/g, "a confirmation"],
  [/\battestation\b(?!\.json)/g, "confirmation"],
  [/\battests\b/g, "confirms"],
  [/\battest\b/g, "sign"],
  [/\ba path file\b/g, "an owner's file"],
  [/\bpath file\b/g, "owner's file"],
  [/\bshares\b/g, "the custodians' parts"],
  [/its artifact and context do not give its `path_id`/, "its parts do not fit together"],
];

/** An error's message, in everyday words, with a capital and a full stop. */
export function sentence(message: string): string {
  const text = EVERYDAY.reduce((plain, [term, words]) => plain.replace(term, words), message);
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!\]]$/.test(text) ? "" : ".");
}

/** "1 word", "2 words". */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-GB")} ${noun}${count === 1 ? "" : "s"}`;
}

/** "30 days", or "1 hour and 30 minutes". It is exact. */
export function span(seconds: number): string {
  const parts: string[] = [];
  let rest = seconds;
  for (const [unit, size] of UNITS) {
    if (rest >= size) {
      parts.push(counted(Math.floor(rest / size), unit));
      rest %= size;
    }
  }
  return parts.length === 0 ? "no time" : new Intl.ListFormat("en-GB").format(parts);
}

/** The day of an instant, in this computer's time zone. */
export function day(instant: number): string {
  return format(instant, { dateStyle: "long" });
}

/** An instant from which something holds, rounded up to the minute so as never to be early. */
export function momentFrom(instant: number): string {
  return moment(Math.ceil(instant / 60) * 60);
}

/** An instant, rounded down to the minute, with this computer's time zone. */
export function moment(instant: number): string {
  return format(instant, {
    weekday: "long",
    day: "numeric",
    month: "long",
    year: "numeric",
    hour: "2-digit",
    minute: "2-digit",
    timeZoneName: "short",
  });
}

/** "a", "a and b", "a, b and c". */
export function joined(items: readonly Content[], word = "and"): Content {
  return items.map((item, index) => {
    const separator = index === items.length - 1 ? ` ${word} ` : ", ";
    return index === 0 ? item : [separator, item];
  });
}

/** This computer's clock, in Unix seconds. */
export function now(): number {
  return Math.floor(Date.now() / 1000);
}

function format(instant: number, options: Intl.DateTimeFormatOptions): string {
  if (instant > LAST_INSTANT) {
    return "a day after the year 9999";
  }
  return new Intl.DateTimeFormat("en-GB", options).format(instant * 1000);
}
