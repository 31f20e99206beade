/** Takes a text out of what it was wrapped in: rich text, a web page, a raw mail, a cell. */

import { base64 } from "@scure/base";
import { decodeHTML } from "entities/decode";

import { fromHex, fromUtf8 } from "../protocol/bytes.ts";
import { MAX_DOCUMENT_BYTES } from "../protocol/json.ts";
import { withLineFeeds, withoutMargins } from "./marks.ts";
import { fromRichText } from "./rtf.ts";
import { decode, fromCodePage } from "./text.ts";

/** A view that is longer than this is only unwrapped, and not searched. */
export const MAX_VIEW_CHARACTERS = MAX_DOCUMENT_BYTES;

const MAX_VIEWS = 16;

/** Each gives what is inside one kind of wrapping, or nothing, or the text as it was. */
const UNWRAPPERS: ((text: string) => string | undefined)[] = [
  fromRichText,
  fromQuotedPrintable,
  fromAttachments,
  fromHtml,
  withoutMargins,
  fromMisreadUtf8,
  fromCells,
  fromJsonStrings,
];

const TAG = /<\/?([a-z][a-z\d]{0,20}(?::[a-z])?)(?:\s[^<>]*)?\/?>/gi;
const BLOCK = /^(?:br|p|div|li|tr|pre|h\d|blockquote)$/i;

/** What Windows-1252 shows for the bytes from 0x80. */
const HIGH_CHARACTERS = fromCodePage(
  Uint8Array.from({ length: 128 }, (_, index) => 0x80 + index),
  "windows-1252",
);

/**
 * `text` itself, and then what it becomes without one wrapping after another. A wrong guess does
 * no harm, since whatever is found in a view must verify.
 */
export function viewsOf(text: string): string[] {
  const views = new Set([withLineFeeds(text)]);
  // A set's iterator also reaches what is added on the way.
  for (const view of views) {
    for (const unwrap of UNWRAPPERS) {
      const inner = views.size < MAX_VIEWS ? unwrap(view) : undefined;
      if (inner !== undefined && inner !== "") {
        views.add(withLineFeeds(inner));
      }
    }
  }
  return [...views].filter((view) => view.length <= MAX_VIEW_CHARACTERS);
}

function fromQuotedPrintable(text: string): string | undefined {
  if (!/=(?:\n|3D|[C-F][\dA-F]=[89AB][\dA-F])/.test(text)) {
    return undefined;
  }
  return text.replaceAll("=\n", "").replace(/(?:=[\dA-F]{2}){1,1200}/g, (run) => {
    const bytes = fromHex(run.replaceAll("=", ""));
    return fromUtf8(bytes) ?? fromCodePage(bytes, "windows-1252");
  });
}

/** The blocks of base64 in a raw mail, but for those that are no text, such as pictures. */
function fromAttachments(text: string): string {
  const blocks: string[] = [];
  let rows: string[] = [];
  for (const row of [...text.split("\n", MAX_VIEW_CHARACTERS), ""]) {
    if (/^[A-Za-z\d+/]+={0,2}$/.test(row)) {
      rows.push(row);
    } else if (rows.length > 0) {
      blocks.push(rows.join(""));
      rows = [];
    }
  }
  return blocks
    .filter((block) => block.length >= 200 && block.length <= 2 * MAX_VIEW_CHARACTERS)
    .map(fromBase64)
    .filter((inner) => !inner.includes("\0"))
    .join("\n");
}

function fromBase64(block: string): string {
  try {
    return decode(base64.decode(block));
  } catch {
    return "";
  }
}

function fromHtml(text: string): string | undefined {
  if (!/<\/[a-z]+>|<br ?\/?>|&(?:quot|#34|#x22);/i.test(text)) {
    return undefined;
  }
  const plain = text.replace(TAG, (_, name: string) => (BLOCK.test(name) ? "\n" : ""));
  return decodeHTML(plain);
}

/** Undoes UTF-8 that was read as Latin-1 or Windows-1252, in which "ë" shows as "Ã«". */
function fromMisreadUtf8(text: string): string {
  const follower = `[\\x80-\\xbf${HIGH_CHARACTERS.slice(0, 32)}]`;
  const sequence = [
    `[\\xc2-\\xdf]${follower}`,
    `[\\xe0-\\xef]${follower}{2}`,
    `[\\xf0-\\xf4]${follower}{3}`,
  ].join("|");
  return text.replace(new RegExp(sequence, "g"), (misread) => {
    const bytes = Uint8Array.from(misread, (character) => {
      const index = HIGH_CHARACTERS.indexOf(character);
      return index === -1 ? character.charCodeAt(0) : 0x80 + index;
    });
    return fromUtf8(bytes) ?? misread;
  });
}

/** A spreadsheet puts a cell in quotes, and doubles those within it. */
function fromCells(text: string): string | undefined {
  if (!/""\w+"":/.test(text)) {
    return undefined;
  }
  return text.replace(/""?/g, (quotes) => quotes.slice(1));
}

/** The strings in JSON that has a document inside it, as a scanning program's history has. */
function fromJsonStrings(text: string): string | undefined {
  if (!text.includes('\\"path_id\\"') || text.length > MAX_VIEW_CHARACTERS) {
    return undefined;
  }
  const strings: string[] = [];
  try {
    JSON.parse(text, (_, value: unknown) => {
      if (typeof value === "string") {
        strings.push(value);
      }
      return value;
    });
  } catch {
    return undefined;
  }
  return strings.join("\n");
}
