/** The plain text of a file that WordPad, TextEdit or Word saved as rich text. */

import { fromCodePage } from "./text.ts";

/** A control word with its number, a byte in hex, a control symbol, or any other character. */
const TOKEN = /\\([a-z]{1,32})(-?\d{1,10})? ?|\\'([\da-f]{2})|\\(\r\n|.)|(.)/gis;

/** Groups that hold no text of the document. */
const NOT_TEXT = new Set(["*", "fonttbl", "colortbl", "stylesheet", "info", "pict", "fldinst"]);

/** The text that a control word or a control symbol stands for. */
const CHARACTERS = new Map(
  Object.entries({
    par: "\n",
    line: "\n",
    page: "\n",
    "\n": "\n",
    "\r": "\n",
    "\r\n": "\n",
    tab: "\t",
    lquote: "‘",
    rquote: "’",
    ldblquote: "“",
    rdblquote: "”",
    endash: "–",
    emdash: "—",
    "~": "\u00a0",
    _: "-",
    "\\": "\\",
    "{": "{",
    "}": "}",
  }),
);

/** What holds within one pair of braces. */
interface Group {
  isText: boolean;
  /** How many characters follow each `\u`, for readers that do not know it. */
  substitutes: number;
}

/** The text of `rtf`, or nothing if it is not rich text. */
export function fromRichText(rtf: string): string | undefined {
  if (!rtf.trimStart().startsWith("{\\rtf")) {
    return undefined;
  }
  const codePage = `windows-${/\\ansicpg(125[0-8])/.exec(rtf)?.[1] ?? "1252"}`;
  const bytesAsText = fromCodePage(
    Uint8Array.from({ length: 256 }, (_, byte) => byte),
    codePage,
  );
  const outer: Group[] = [];
  let group: Group = { isText: true, substitutes: 1 };
  let toSkip = 0;
  let text = "";
  const write = (characters: string) => {
    if (toSkip > 0) {
      toSkip--;
    } else if (group.isText) {
      text += characters;
    }
  };

  for (const [, word, number, hex, symbol, plain] of rtf.matchAll(TOKEN)) {
    const control = word ?? symbol ?? "";
    if (plain === "{") {
      outer.push({ ...group });
    } else if (plain === "}") {
      group = outer.pop() ?? group;
      toSkip = 0;
    } else if (plain !== undefined && plain !== "\n" && plain !== "\r") {
      write(plain);
    } else if (hex !== undefined) {
      write(bytesAsText.charAt(parseInt(hex, 16)));
    } else if (control === "u") {
      write(String.fromCharCode(Number(number)));
      toSkip = group.substitutes;
    } else if (control === "uc") {
      group.substitutes = Number(number);
    } else if (NOT_TEXT.has(control)) {
      group.isText = false;
    } else if (CHARACTERS.has(control)) {
      write(CHARACTERS.get(control) ?? "");
    }
  }
  return text;
}
