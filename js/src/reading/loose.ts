/**
 * Finds JSON objects in a damaged text. It looks at the text without its white space, so that a
 * line may be broken anywhere, and takes any kind of quote for a straight one.
 */

import { DOUBLE_QUOTES } from "./marks.ts";

/** A JSON value in which each string is still as it stood between its quotes, damage and all. */
export type Loose = string | number | boolean | null | Loose[] | LooseObject;

/** An object's fields, by their names in lower case. */
export type LooseObject = Map<string, Loose>;

/** What a text holds. */
export interface Finds {
  objects: LooseObject[];
  /** Where the first object that could not be read stops making sense. */
  fault?: { line: number; isCutOff: boolean };
  /** Each value of a `path_id`, in whole objects and in broken ones. */
  pathIds: Set<string>;
}

const QUOTE = `[${DOUBLE_QUOTES}]`;

/** A chat may put a backslash before an underscore. */
const NAME = `${QUOTE}((?:\\w|\\\\_){1,64})${QUOTE}:`;

const FIELD = new RegExp(NAME, "y");
const OBJECT_START = new RegExp(`\\\\?\\{${NAME}`, "g");
const STRING_START = new RegExp(QUOTE, "y");
const LITERAL = /true|false|null|-?\d{1,20}(?![\d.e])/iy;
const PATH_ID = new RegExp(`path\\\\?_id${QUOTE}:${QUOTE}([\\da-f]{64})${QUOTE}`, "gi");

/** A person's text may have quotes of its own, so only what follows shows the one that ends it. */
const END_IN_OBJECT = new RegExp(`\\\\.|(${QUOTE})(?=,${NAME}|,?\\\\?\\})`, "g");
const END_IN_LIST = new RegExp(`\\\\.|(${QUOTE})`, "g");

const VISIBLE = /[^\s\p{Format}\p{Control}]/gu;

const MAX_DEPTH = 16;
const MAX_STARTS = 200;

/** Every outermost object in `text` that can be read. */
export function findObjects(text: string): Finds {
  const parser = new Parser(text);
  const pathIds = Array.from(parser.dense.matchAll(PATH_ID), ([, id = ""]) => id.toLowerCase());
  const finds: Finds = { objects: [], pathIds: new Set(pathIds) };
  let from = 0;
  for (let count = 0; count < MAX_STARTS; count++) {
    OBJECT_START.lastIndex = from;
    const start = OBJECT_START.exec(parser.dense)?.index;
    if (start === undefined) {
      break;
    }
    parser.position = start;
    const value = parser.value(0, END_IN_LIST);
    if (value instanceof Map) {
      finds.objects.push(value);
      from = parser.position;
    } else {
      finds.fault ??= parser.fault();
      from = start + 2;
    }
  }
  return finds;
}

/** Each of its reading methods gives nothing if the text does not go on as JSON would. */
class Parser {
  /** The text's visible characters, with ligatures taken apart. */
  readonly dense: string;
  position = 0;
  readonly #text: string;
  /** Where each character of `dense` stands in the text. */
  readonly #origins: number[] = [];

  constructor(text: string) {
    let dense = "";
    for (const { 0: character, index } of text.matchAll(VISIBLE)) {
      dense += /[ﬀ-ﬆ]/.test(character) ? character.normalize("NFKC") : character;
      while (this.#origins.length < dense.length) {
        this.#origins.push(index);
      }
    }
    this.dense = dense;
    this.#text = text;
  }

  fault(): Finds["fault"] {
    const before = this.#text.slice(0, this.#origins[this.position]);
    const rest = this.dense.slice(this.position);
    return { line: before.split("\n").length, isCutOff: !rest.includes("}") };
  }

  value(depth: number, stringEnd: RegExp): Loose | undefined {
    if (depth === MAX_DEPTH) {
      return undefined;
    }
    if (this.#skip("{")) {
      return this.#object(depth);
    }
    if (this.#skip("[")) {
      return this.#list(depth);
    }
    if (this.#match(STRING_START) !== undefined) {
      return this.#string(stringEnd);
    }
    const literal = this.#match(LITERAL)?.[0].toLowerCase();
    if (literal === undefined || /\d/.test(literal)) {
      return literal === undefined ? undefined : Number(literal);
    }
    return literal === "null" ? null : literal === "true";
  }

  #object(depth: number): LooseObject | undefined {
    const object: LooseObject = new Map();
    const isWhole = this.#itemsUntil("}", () => {
      const name = this.#match(FIELD)?.[1]?.replaceAll("\\", "").toLowerCase();
      if (name === undefined || object.has(name)) {
        return false;
      }
      const value = this.value(depth + 1, END_IN_OBJECT);
      object.set(name, value ?? null);
      return value !== undefined;
    });
    return isWhole ? object : undefined;
  }

  #list(depth: number): Loose[] | undefined {
    const list: Loose[] = [];
    const isWhole = this.#itemsUntil("]", () => {
      const value = this.value(depth + 1, END_IN_LIST);
      list.push(value ?? null);
      return value !== undefined;
    });
    return isWhole ? list : undefined;
  }

  #itemsUntil(closer: string, readItem: () => boolean): boolean {
    while (!this.#skip(closer)) {
      if (!readItem()) {
        return false;
      }
      if (!this.#skip(",")) {
        return this.#skip(closer);
      }
    }
    return true;
  }

  #string(end: RegExp): string | undefined {
    const start = (this.#origins[this.position - 1] ?? 0) + 1;
    end.lastIndex = this.position;
    for (let match = end.exec(this.dense); match !== null; match = end.exec(this.dense)) {
      if (match[1] !== undefined) {
        this.position = end.lastIndex;
        return this.#text.slice(start, this.#origins[match.index]);
      }
    }
    return undefined;
  }

  /** Passes a sign, before which a chat may have put a backslash. */
  #skip(sign: string): boolean {
    const found = [sign, `\\${sign}`].find((form) => this.dense.startsWith(form, this.position));
    this.position += found?.length ?? 0;
    return found !== undefined;
  }

  #match(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.position;
    const match = pattern.exec(this.dense) ?? undefined;
    this.position += match?.[0].length ?? 0;
    return match;
  }
}
