/** The marks that mail, chat and word processors put into a text, and how to take them out. */

/** Every mark that a straight double quote may have been turned into, for a character class. */
export const DOUBLE_QUOTES = '"“”„‟«»″＂';

/** Every mark that an apostrophe may have been turned into, for a character class. */
export const CURLED_APOSTROPHES = "‘’‚‛′";

/** What stands before each row of a quoted mail. */
const QUOTING = /^(?:[^\S\n]{0,8}>){1,20}[^\S\n]?/gm;

/** What stands before a copied message: `[09:14] Name: `, or `1/2/30, 09:14 - Name: `. */
const SENDER =
  /^(?:\[[^\]\n]{0,30}\d:\d\d[^\]\n]{0,20}\]|[\d/., ]{6,14}\d:\d\d.{0,4} -) .{1,60}?: /gm;

/** What a scanning program writes before a code's text. */
const SCANNER_LABEL = /^QR[- ]?Code: ?/gim;

/** `text` with line feeds alone, and without what programs write at the start of its rows. */
export function withoutMargins(text: string): string {
  return withLineFeeds(text).replace(QUOTING, "").replace(SENDER, "").replace(SCANNER_LABEL, "");
}

/** `text` with a line feed for each kind of line end. */
export function withLineFeeds(text: string): string {
  return text.replace(/\r\n?|\f/g, "\n");
}

/** `text` without soft hyphens, zero-width spaces, direction marks and their like. */
export function withoutInvisible(text: string): string {
  return text.replace(/\p{Format}/gu, "");
}

/** `text` with the quotes and dashes of a typewriter. */
export function withPlainMarks(text: string): string {
  return text
    .replace(new RegExp(`[${DOUBLE_QUOTES}]`, "g"), '"')
    .replace(new RegExp(`[${CURLED_APOSTROPHES}]`, "g"), "'")
    .replace(/\p{Dash}/gu, "-");
}
