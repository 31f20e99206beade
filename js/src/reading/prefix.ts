/**
 * Tells whether a text could be the beginning of a kit's JSON. A sheet's QR codes have no numbers,
 * and this is what keeps the search for their order short.
 */

/** How far a text has come. It is never changed, so that a search can go back to it. */
export interface Prefix {
  /** The objects and lists that are open, the innermost last. */
  open: readonly Container[];
  expects: "value" | "name" | "colon" | "comma" | "nothing";
  /** The token in which the text ends, if that may go on. */
  unfinished: string;
}

interface Container {
  closer: "}" | "]";
  /** The field that this is the value of, or in whose list it stands. */
  field: string;
  /** An object's fields so far. */
  names: readonly string[];
}

/** The prefix of no text. */
export const EMPTY_PREFIX: Prefix = { open: [], expects: "value", unfinished: "" };

const TOKEN = /\s*("(?:[^"\\]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*"|[{}[\]:,]|[\w.+-]+(?=[\s,\]}]))/y;
const UNFINISHED =
  /^\s*(?:"(?:[^"\\]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*(?:\\u?[\da-fA-F]{0,3})?|[\w.+-]*)$/;
const LITERAL = /^(?:true|false|null|-?\d[\d.eE+-]*)$/;

const MAX_DEPTH = 64;
const KEY = /^"ed25519:[\da-f]{64}"$/i;

/** The shape of each field whose length or beginning shows a wrong join. */
const SHAPES = new Map([
  ["verifiers", KEY],
  ["guardians", KEY],
  ["supervisors", KEY],
  ["identity", KEY],
  ["commitment", KEY],
  ["key", KEY],
  ["pins", /^"sha256\/\/[A-Za-z\d+/]{43}="$/],
  ["url", /^"https:\/\/\S+"$/],
  ["signature", /^"[\da-f]{128}"$/i],
]);

/** The fields that each of these objects must have by its end. */
const REQUIRED = new Map([
  ["condition", ["statement", "owner", "recipient", "verifiers", "guardians", "supervisors"]],
  ["factors", ["threshold", "holders"]],
  ["holders", ["name", "url", "identity", "pins", "commitment"]],
  ["people", ["key"]],
]);

/** The prefix after `more`, or nothing if no kit goes on so. */
export function extend(prefix: Prefix, more: string): Prefix | undefined {
  const text = prefix.unfinished + more;
  let current: Prefix | undefined = prefix;
  let position = 0;
  while (current !== undefined) {
    TOKEN.lastIndex = position;
    const token = TOKEN.exec(text)?.[1];
    if (token === undefined) {
      const unfinished = text.slice(position);
      return UNFINISHED.test(unfinished) ? { ...current, unfinished } : undefined;
    }
    position = TOKEN.lastIndex;
    current = step(current, token);
  }
  return undefined;
}

function step(prefix: Prefix, token: string): Prefix | undefined {
  const { open, expects } = prefix;
  const inner = open.at(-1);
  if (token === inner?.closer) {
    const required = token === "}" ? (REQUIRED.get(inner.field) ?? []) : [];
    const isWhole = required.every((name) => inner.names.includes(name));
    return isWhole ? afterValue(open.slice(0, -1)) : undefined;
  }
  switch (expects) {
    case "value":
      return stepIntoValue(open, token);
    case "name": {
      const name = token.slice(1, -1);
      if (inner === undefined || !token.startsWith('"') || inner.names.includes(name)) {
        return undefined;
      }
      const named = { ...inner, names: [...inner.names, name] };
      return expecting("colon", [...open.slice(0, -1), named]);
    }
    case "colon":
      return token === ":" ? expecting("value", open) : undefined;
    case "comma":
      return token === "," ? expecting(inner?.closer === "}" ? "name" : "value", open) : undefined;
    case "nothing":
      return undefined;
  }
}

function stepIntoValue(open: readonly Container[], token: string): Prefix | undefined {
  const inner = open.at(-1);
  const field = inner?.names.at(-1) ?? inner?.field ?? "";
  if (open.length === MAX_DEPTH) {
    return undefined;
  }
  if (token === "{") {
    return expecting("name", [...open, { closer: "}", field, names: [] }]);
  }
  if (token === "[") {
    return expecting("value", [...open, { closer: "]", field, names: [] }]);
  }
  const shape = token.startsWith('"') ? SHAPES.get(field) : LITERAL;
  return shape === undefined || shape.test(token) ? afterValue(open) : undefined;
}

function afterValue(open: readonly Container[]): Prefix {
  return expecting(open.length === 0 ? "nothing" : "comma", open);
}

function expecting(expects: Prefix["expects"], open: readonly Container[]): Prefix {
  return { open, expects, unfinished: "" };
}
