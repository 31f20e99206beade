/** The steps that take in a kit or a path file: as a file, a photo, a scan, or typed lines. */

import { malformed } from "../src/errors.ts";
import { CODES_IN_ANY_ORDER } from "../src/reading/codes.ts";
import { checkLines, joinCodes, type LinesCheck } from "../src/reading/index.ts";
import { isPicture, scanFile } from "./scan/index.ts";
import { type Content, element, fill, list, paragraph } from "./ui/dom.ts";
import { bytesOf, fileField } from "./ui/files.ts";
import { form, Mistake, textArea } from "./ui/forms.ts";
import { counted } from "./words/sentences.ts";

/** Reads a kit or a path file from a file's bytes, or from text. */
export type Reader<Document> = (input: string | Uint8Array) => Document;

const MAX_FILE_MIB = 64;
const MAX_NAMED_LINES = 5;

/** A field for the file, or for pictures of the sheet. Codes add up over several pictures. */
export function documentField<Document>(
  label: string,
  hint: string,
  read: Reader<Document>,
  done: (document: Document) => void,
): HTMLElement {
  const codes = new Set<string>();

  const take = async (files: File[], say: (news: Content) => void) => {
    const found: Document[] = [];
    const refusals: unknown[] = [];
    for (const file of files) {
      try {
        const bytes = await bytesOf(file, MAX_FILE_MIB);
        if (isPicture(bytes)) {
          const bar = element("progress", { max: "1", "aria-hidden": "true" });
          say([paragraph("Looking for the square codes…"), bar]);
          const texts = await scanFile(file, (fraction) => (bar.value = fraction));
          texts.forEach((text) => codes.add(text));
        } else {
          found.push(read(bytes));
        }
      } catch (error) {
        // Someone who drops in all that they were given should not be told off for the rest.
        refusals.push(error);
      }
      say(undefined);
    }
    const scanned = found.length === 0 ? joinCodes([...codes]) : undefined;
    if (scanned !== undefined) {
      codes.clear();
      found.push(read(JSON.stringify(scanned)));
    }

    const [first] = found;
    if (new Set(found.map((document) => JSON.stringify(document))).size > 1) {
      throw malformed("these files are not all for the same thing. Give one at a time");
    }
    if (first !== undefined) {
      done(first);
    } else if (refusals.length === files.length) {
      throw refusals[0];
    } else {
      throw new Mistake(moreCodesNeeded(codes.size));
    }
  };
  return fileField(label, hint, take, true);
}

/** A form for a sheet's numbered lines, which says of each line whether it is right. */
export function linesForm<Document>(
  read: Reader<Document>,
  done: (document: Document) => void,
): HTMLElement {
  const field = textArea(
    "The numbered lines",
    "Begin each line with its number. Capitals and spaces do not matter. You can also paste the " +
      "text of kit.json here.",
    12,
  );
  field.input.classList.add("lines");
  const news = element("div", { role: "status" });
  let shown = "";
  field.input.addEventListener("input", () => {
    const { value, selectionStart } = field.input;
    const row = value.slice(value.lastIndexOf("\n", selectionStart - 1) + 1);
    const words = progressOf(checkLines(value), Number.parseInt(row, 10));
    // A screen reader would read the same news again at every key.
    if (words.join() !== shown) {
      shown = words.join();
      fill(news, list(words));
    }
  });
  return form([field.view, news], "Continue", () => {
    if (field.input.value.trim() === "") {
      throw new Mistake(paragraph("Type the lines first."), field.input);
    }
    done(read(field.input.value));
  });
}

/** The line that is being typed is not called wrong for being unfinished. */
function progressOf({ good, wrong, total, hints }: LinesCheck, beingTyped: number): string[] {
  if (good.length + wrong.length === 0) {
    return [];
  }
  const mistakes = wrong.filter((line) => line !== beingTyped).slice(0, MAX_NAMED_LINES);
  const right =
    total === undefined ? counted(good.length, "line") : `${good.length} of ${total} lines`;
  return [
    `Right so far: ${right}.`,
    ...mistakes.map((line) => {
      const group = hints.find((hint) => hint.line === line)?.group;
      const advice = group === undefined ? "" : ` Look first at group ${group}.`;
      return `Line ${line} has a mistake.${advice}`;
    }),
  ];
}

function moreCodesNeeded(count: number): Content {
  const advice =
    "Lay the sheet flat in good light, and let one code fill most of the picture. Or type the " +
    "sheet's numbered lines.";
  return paragraph(
    count === 0
      ? "No square code could be read. They come after the sheet's instructions. "
      : `${counted(count, "square code")} could be read so far, which is not yet a whole kit. ` +
          "Add a picture of each other code on the sheet. ",
    count > CODES_IN_ANY_ORDER &&
      "If that is all of them, reload this page and give them one by one, in the printed order. ",
    advice,
  );
}
