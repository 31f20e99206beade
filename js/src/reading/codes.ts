/** Puts the texts of a sheet's QR codes together. They have no numbers, so it searches. */

import { CtdapError, malformed } from "../errors.ts";
import { MAX_DOCUMENT_BYTES } from "../protocol/json.ts";
import { type Kit, parseKit } from "../protocol/kit.ts";
import { EMPTY_PREFIX, extend, type Prefix } from "./prefix.ts";
import { attempt, Budget, isIntact } from "./proof.ts";

/** How the text of a sheet's first code begins. */
export const FIRST_CODE = '{"format"';

/** How many different texts are looked at. The largest sheet has about 40 codes. */
export const MAX_CODES = 128;

/** The search is bounded, so with more codes than this it may find only the printed order. */
export const CODES_IN_ANY_ORDER = 12;

/** No QR code holds more characters than this, of the kinds that a sheet uses. */
const MAX_CODE_CHARACTERS = 4296;

/** A unit is one try of one part, about 20 µs. All of them take a few seconds. */
const SEARCH_UNITS = 150_000;

/** Checking a kit costs this much, and more with its length, since each key is checked. */
const CHECK_UNITS = 200;
const CHARACTERS_IN_UNIT = 16;

/** A part that fits is read to its end. */
const TAKEN_PART_UNITS = 5;

/**
 * The kit in the texts of a sheet's QR codes, or nothing if some are still missing. The texts may
 * be out of order, with repeats, and with other codes among them. Parts are joined only into a kit
 * whose signature and details verify. It throws if the texts hold two whole kits.
 */
export function joinCodes(texts: readonly string[]): Kit | undefined {
  const [kit, another] = kitsInCodes(texts);
  if (another !== undefined) {
    throw malformed("these codes are from more than one sheet. Use those of one sheet only");
  }
  return kit;
}

/** Each whole kit that `texts` hold. */
export function kitsInCodes(texts: readonly string[], budget = new Budget(SEARCH_UNITS)): Kit[] {
  const unique = [...new Set(texts.map((text) => text.replace(/^[\r\n]+|[\r\n]+$/g, "")))];
  const parts = unique
    .filter((text) => text.trim() !== "" && text.length <= MAX_DOCUMENT_BYTES)
    .slice(0, MAX_CODES);
  const kits = new Map<string, Kit>();
  for (const [index, first] of parts.entries()) {
    if (!first.trimStart().startsWith(FIRST_CODE)) {
      continue;
    }
    // Codes are mostly scanned in order, so each search begins with the one that came next.
    const others = [...parts.slice(index + 1), ...parts.slice(0, index)].filter(
      (part) => part.length <= MAX_CODE_CHARACTERS && !part.startsWith(FIRST_CODE),
    );
    const whole = attempt(() => parseKit(first));
    const kit = whole instanceof CtdapError ? joinFrom(first, others, budget) : whole;
    if (kit !== undefined) {
      kits.set(JSON.stringify(kit), kit);
    }
  }
  return [...kits.values()];
}

function joinFrom(first: string, others: readonly string[], budget: Budget): Kit | undefined {
  const prefix = first.length <= MAX_CODE_CHARACTERS ? extend(EMPTY_PREFIX, first) : undefined;
  if (prefix === undefined) {
    return undefined;
  }
  const asPrinted: Joint = (before, part) =>
    before.length === first.length && part.length <= first.length ? [part] : [];
  // A scanning program may trim a code's text, which loses a space at the cut.
  const asTrimmed: Joint = (_, part, { unfinished }) =>
    unfinished.startsWith('"') ? [part, ` ${part}`] : [part];
  return (
    search([first], prefix, others, asPrinted, budget) ??
    search([first], prefix, others, asTrimmed, budget)
  );
}

/** Each way in which `part` may follow the part `before`. */
type Joint = (before: string, part: string, prefix: Prefix) => string[];

function search(
  joined: readonly string[],
  prefix: Prefix,
  unused: readonly string[],
  joint: Joint,
  budget: Budget,
): Kit | undefined {
  if (prefix.expects === "nothing") {
    return intactKit(joined.join(""), budget);
  }
  for (const [index, part] of unused.entries()) {
    for (const next of joint(joined.at(-1) ?? "", part, prefix)) {
      if (!budget.spend(1 + prefix.unfinished.length / MAX_CODE_CHARACTERS)) {
        return undefined;
      }
      const extended = extend(prefix, next);
      if (extended === undefined) {
        continue;
      }
      budget.spend(TAKEN_PART_UNITS);
      const rest = [...unused.slice(index + 1), ...unused.slice(0, index)];
      const kit = search([...joined, next], extended, rest, joint, budget);
      if (kit !== undefined) {
        return kit;
      }
    }
  }
  return undefined;
}

function intactKit(json: string, budget: Budget): Kit | undefined {
  budget.spend(CHECK_UNITS + json.length / CHARACTERS_IN_UNIT);
  const kit = attempt(() => parseKit(json));
  return kit instanceof CtdapError || !isIntact(kit) ? undefined : kit;
}
