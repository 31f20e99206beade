/** JSON as the protocol has it: the canonical form, and a reader whose errors name the field. */

import canonicalize from "canonicalize";

import { malformed } from "../errors.ts";
import { type Hex, utf8 } from "./bytes.ts";

/** A JSON object whose fields have not been checked. */
export type JsonObject = Record<string, unknown>;

/** The most that a kit, a path file, a card, a transcript or a reply may have. */
export const MAX_DOCUMENT_BYTES = 1024 * 1024;

const MAX_DEPTH = 64;

/** `JCS(value)`: RFC 8785, as bytes. */
export function jcs(value: unknown): Uint8Array {
  return utf8(canonicalize(value) ?? "");
}

/**
 * Parses `text`, which errors call `what`. A repeated field is refused, since two readers could
 * take different values from it.
 */
export function parseJson(text: string, what: string): unknown {
  if (text.length > MAX_DOCUMENT_BYTES) {
    throw malformed(`${what} is larger than 1 MiB`);
  }
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's own message quotes the input, which may be a secret in the wrong place.
    throw malformed(`${what} is not JSON, or is cut off`);
  }
  if (countFields(value, 0, what) !== countColons(text)) {
    throw malformed(`${what} has a field twice`);
  }
  return value;
}

/** The fields of a JSON object, each checked as it is read. */
export class Fields {
  /** The object as it came, unknown fields included. */
  readonly raw: JsonObject;
  readonly #what: string;

  /** Takes an object or its JSON text. Errors call it `what`. */
  constructor(value: unknown, what: string) {
    const parsed = typeof value === "string" ? parseJson(value, what) : value;
    if (!isObject(parsed)) {
      throw malformed(`${what} is not a JSON object`);
    }
    this.raw = parsed;
    this.#what = what;
  }

  has(name: string): boolean {
    return Object.hasOwn(this.raw, name) && this.raw[name] !== undefined;
  }

  /** The same fields, with each `null` taken as absent, as in a reply. */
  withoutNulls(): Fields {
    const present = Object.entries(this.raw).filter(([, value]) => value !== null);
    return new Fields(Object.fromEntries(present), this.#what);
  }

  /** How errors name one of the fields. */
  label(name: string): string {
    return `\`${name}\` in ${this.#what}`;
  }

  text(name: string): string {
    return asText(this.#get(name), this.label(name));
  }

  /** A whole number from `least` to `most`. */
  number(name: string, least = 0, most = Number.MAX_SAFE_INTEGER): number {
    const value = this.#get(name);
    if (!Number.isSafeInteger(value) || Number(value) < least || Number(value) > most) {
      const range = most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `${least} to ${most}`;
      throw malformed(`${this.label(name)} must be a whole number, ${range}`);
    }
    return Number(value);
  }

  optionalNumber(name: string): number | undefined {
    return this.has(name) ? this.number(name) : undefined;
  }

  optionalText(name: string): string | undefined {
    return this.has(name) ? this.text(name) : undefined;
  }

  /** True or false. A field that is absent is false. */
  flag(name: string): boolean {
    const value = this.has(name) ? this.raw[name] : false;
    if (typeof value !== "boolean") {
      throw malformed(`${this.label(name)} must be true or false`);
    }
    return value;
  }

  hex(name: string, size: number): Hex {
    return asHex(this.#get(name), this.label(name), size);
  }

  oneOf<Choice extends string>(name: string, choices: readonly Choice[]): Choice {
    const text = this.text(name);
    const choice = choices.find((candidate) => candidate === text);
    if (choice === undefined) {
      throw malformed(`${this.label(name)} must be one of: ${choices.join(", ")}`);
    }
    return choice;
  }

  object(name: string): Fields {
    return asFields(this.#get(name), this.label(name));
  }

  /** A list of `least` to `most` items, each read by `read`, which is told what to call it. */
  list<Item>(
    name: string,
    [least, most]: [number, number],
    read: (item: unknown, what: string) => Item,
  ): Item[] {
    const value = this.#get(name);
    if (!Array.isArray(value) || value.length < least || value.length > most) {
      const size = most === Infinity ? "" : ` of ${least} to ${most}`;
      throw malformed(`${this.label(name)} must be a list${size}`);
    }
    return value.map((item, index) => read(item, `item ${index + 1} of ${this.label(name)}`));
  }

  /** Refuses any field but these, for documents in which an unknown one could matter. */
  allowOnly(names: readonly string[]): void {
    const unknown = Object.keys(this.raw).find((name) => !names.includes(name));
    if (unknown !== undefined) {
      const shown = JSON.stringify(unknown.slice(0, 40));
      throw malformed(`${this.#what} has the unknown field ${shown}`);
    }
  }

  #get(name: string): unknown {
    if (!this.has(name)) {
      throw malformed(`${this.label(name)} is missing`);
    }
    return this.raw[name];
  }
}

/** The fields of an object inside a document. Unlike a whole document, it cannot be a text. */
export function asFields(value: unknown, what: string): Fields {
  if (!isObject(value)) {
    throw malformed(`${what} is not a JSON object`);
  }
  return new Fields(value, what);
}

/** A text. Half of a surrogate pair is refused, since it has no UTF-8 to sign or hash. */
export function asText(value: unknown, what: string): string {
  if (typeof value !== "string" || /\p{Surrogate}/u.test(value)) {
    throw malformed(`${what} must be a text`);
  }
  return value;
}

/** Exactly `size` bytes in hex of either case, given back in lower case. */
export function asHex(value: unknown, what: string, size: number): Hex {
  const text = asText(value, what);
  if (text.length !== size * 2 || !/^[0-9a-f]*$/i.test(text)) {
    throw malformed(`${what} must be ${size * 2} hex digits`);
  }
  return text.toLowerCase();
}

/** Whether `value` is a JSON object, and not a list or `null`. */
export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** `object` without its undefined fields, so that it equals what its JSON gives back. */
export function withoutAbsent<Type extends object>(object: Type): Type {
  const present = Object.entries(object).filter(([, value]) => value !== undefined);
  return Object.fromEntries(present) as Type;
}

/** How many fields the objects in a parsed value have, together. */
function countFields(value: unknown, depth: number, what: string): number {
  if (typeof value !== "object" || value === null) {
    return 0;
  }
  if (depth === MAX_DEPTH) {
    throw malformed(`${what} is nested more than ${MAX_DEPTH} deep`);
  }
  const children: unknown[] = Object.values(value);
  let count = Array.isArray(value) ? 0 : children.length;
  for (const child of children) {
    count += countFields(child, depth + 1, what);
  }
  return count;
}

/** How many fields valid JSON spells out: each has the one colon that is outside a string. */
function countColons(json: string): number {
  let count = 0;
  let isInString = false;
  for (let position = 0; position < json.length; position++) {
    const character = json[position];
    if (character === "\\") {
      position++;
    } else if (character === '"') {
      isInString = !isInString;
    } else if (character === ":" && !isInString) {
      count++;
    }
  }
  return count;
}
