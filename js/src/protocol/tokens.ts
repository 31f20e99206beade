/** Parts written text into words and numbers, as "Reading files" in docs/clients.md says. */

/** The words of a text, in the order that was meant. */
export interface Ordered {
  words: string[];
  /** Says where, if each word has a number and those have a gap or a repeat. */
  numberingFault?: string;
}

/** One Chinese character, a run of other letters with their marks, or a number. */
const TOKEN = /\p{Script=Han}|(?:(?!\p{Script=Han})[\p{Letter}\p{Mark}])+|[0-9]+/gu;

/** The words and numbers in a text, in NFKD and lower case. */
export function tokensOf(typed: string): string[] {
  return typed.normalize("NFKD").toLowerCase().match(TOKEN) ?? [];
}

/** Whether a token is a word, and not a number. */
export function isWord(token: string): boolean {
  return !/^[0-9]/.test(token);
}

/** Cards list words in columns. So if each word follows a number, the numbers give the order. */
export function inOrder(tokens: readonly string[]): Ordered {
  const entries = tokens.flatMap((token, position) => {
    const before = tokens[position - 1];
    const number = before === undefined || isWord(before) ? NaN : Number(before);
    return isWord(token) ? [{ word: token, number }] : [];
  });
  if (entries.some(({ number }) => Number.isNaN(number))) {
    return { words: entries.map(({ word }) => word) };
  }
  entries.sort((one, other) => one.number - other.number);
  const words = entries.map(({ word }) => word);
  const first = entries[0]?.number === 0 ? 0 : 1;
  const broken = entries.findIndex(({ number }, position) => number !== first + position);
  if (broken === -1) {
    return { words };
  }
  return { words, numberingFault: `the numbering is broken near word ${broken + 1}` };
}
