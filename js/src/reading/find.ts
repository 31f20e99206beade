/** Finds the documents in a text, by each of the ways in which one can arrive. */

import { CtdapError, malformed, unverified } from "../errors.ts";
import { isObject, type JsonObject, parseJson } from "../protocol/json.ts";
import { FIRST_CODE, kitsInCodes } from "./codes.ts";
import { kitFromLines } from "./lines.ts";
import { findObjects, type Finds } from "./loose.ts";
import { type Document, isVerified, likeliest, mend, parseDocument } from "./mend.ts";
import { attempt, Budget, isIntact } from "./proof.ts";
import { codesInSheet } from "./sheet.ts";
import { nameObject, nameText } from "./strangers.ts";
import { MAX_VIEW_CHARACTERS, viewsOf } from "./views.ts";

/** What a text holds. */
export interface Found {
  /** Each is verified, or is the whole text, read as it stands. The same one may come twice. */
  documents: Document[];
  /** The PathIDs that the text names, in whole documents and in broken ones. */
  pathIds: Set<string>;
  /** What the text is, if it is another thing of ctdap's. */
  stranger?: string;
  /** Why something that looks like a document could not be read. */
  fault?: CtdapError;
}

/** All the searches for one input take a few seconds at most. */
const SEARCH_UNITS = 250_000;

/** How many documents of one view are looked at. */
const MAX_OBJECTS = 16;

const ASK_AGAIN = "Ask for the file again, as an attachment";
const SCAN_ALL = "If it is from a sheet, scan every one of its QR codes";

/** Everything in `text` that is a kit, a path file or a transcript. */
export function findDocuments(text: string): Found {
  const json = attempt(() => parseJson(text, "this file"));
  const whole = isObject(json) && isDocument(json) ? attempt(() => parseDocument(json)) : undefined;
  if (whole === undefined || json instanceof CtdapError) {
    return search(text);
  }
  if (!(whole instanceof CtdapError) && isVerified(whole)) {
    return { documents: [whole], pathIds: new Set() };
  }
  // Valid JSON may still have been changed, as by a curled apostrophe.
  const found = search(text);
  if (found.documents.length > 0) {
    return found;
  }
  return whole instanceof CtdapError
    ? { ...found, fault: withAdvice(whole) }
    : { documents: [whole], pathIds: new Set() };
}

function search(text: string): Found {
  const budget = new Budget(SEARCH_UNITS);
  const found: Found = { documents: [], pathIds: new Set(), stranger: nameText(text) };
  const views = viewsOf(text);
  const finds = views.map(findObjects);
  for (const pathId of finds.flatMap(({ pathIds }) => [...pathIds])) {
    found.pathIds.add(pathId);
  }

  found.documents.push(...kitsInCodes(codesInSheet(text), budget).filter(isIntact));
  mendObjects(finds, budget, found);
  for (const view of found.documents.length === 0 ? views : []) {
    found.documents.push(...kitsInCodes(partsOf(view), budget).filter(isIntact));
  }
  readLines(views, found);
  found.fault ??= brokenObject(finds);
  if (text.length > MAX_VIEW_CHARACTERS) {
    found.fault ??= malformed("this has more than 1 MiB of text. Copy just the part that you need");
  }
  return found;
}

function mendObjects(finds: Finds[], budget: Budget, found: Found): void {
  const tried = new Set<string>();
  const mended = new Set<unknown>();
  // The innermost view is the likeliest to be right.
  for (const { objects } of finds.toReversed()) {
    const seen = objects.map((object) => ({ object, json: likeliest(object) }));
    found.stranger ??= seen.map(({ json }) => nameObject(json)).find((name) => name !== undefined);
    const candidates = seen.filter(({ json }) => isDocument(json));
    if (candidates.length > MAX_OBJECTS) {
      throw malformed(`this has more than ${MAX_OBJECTS} files in it. Give one at a time`);
    }
    for (const { object, json } of candidates) {
      const mark = markOf(json);
      const reading = JSON.stringify(json);
      if (mended.has(mark) || tried.has(reading)) {
        continue;
      }
      tried.add(reading);
      const document = mend(object, budget);
      if (document === undefined) {
        found.fault ??= whyNot(json);
      } else {
        mended.add(mark);
        found.documents.push(document);
      }
    }
  }
}

/** What two copies of one document share, however each was damaged. */
function markOf(json: JsonObject): string {
  const { format, path_id, signature, holds, argon2, passphrase } = json;
  return JSON.stringify([format, path_id, signature, holds, argon2, passphrase]);
}

function readLines(views: string[], found: Found): void {
  let fault: CtdapError | undefined;
  for (const view of views.toReversed()) {
    const kit = attempt(() => kitFromLines(view));
    if (kit instanceof CtdapError) {
      fault ??= kit;
    } else if (kit !== undefined) {
      found.pathIds.add(kit.path_id);
      // The lines hold less than any other form of the same kit.
      if (!found.documents.some((document) => "artifact" in document)) {
        found.documents.push(kit);
      }
      return;
    }
  }
  // Lines of the earlier form hold JSON, whose faults would only mislead here.
  found.fault = fault ?? found.fault;
}

/** The rows of a text that may each be a QR code's, though the first may follow another. */
function partsOf(view: string): string[] {
  const isCaptionOrLine = (row: string) => /^\s*Part \d+\s*$|^\W{0,9}\d+\/\d+\s/.test(row);
  return view
    .split("\n")
    .filter((row) => !isCaptionOrLine(row))
    .flatMap((row) => row.replaceAll(FIRST_CODE, `\n${FIRST_CODE}`).split("\n"));
}

function isDocument(json: JsonObject): boolean {
  const isNamed = typeof json.format === "string" && /^ctdap-(?:kit|path)-/i.test(json.format);
  return isNamed || ("path_id" in json && ("signer" in json || "factors" in json));
}

function whyNot(json: JsonObject): CtdapError {
  const document = attempt(() => parseDocument(json));
  if (document instanceof CtdapError) {
    return withAdvice(document);
  }
  return unverified(`this was changed on its way, and its signature no longer fits. ${ASK_AGAIN}`);
}

function withAdvice(error: CtdapError): CtdapError {
  const advice = error.code === "unsupported" ? "Use a newer ctdap" : ASK_AGAIN;
  // The name of an unknown field is a piece of the input, which may be anything.
  const message = error.message.replace(/the unknown field ".*/s, "a field that does not belong");
  return new CtdapError(error.code, `${message}. ${advice}`);
}

function brokenObject(finds: Finds[]): CtdapError | undefined {
  const { fault, pathIds } = finds.findLast((find) => find.fault !== undefined) ?? {};
  if (fault !== undefined && pathIds !== undefined && pathIds.size > 0) {
    const what = fault.isCutOff ? "is cut off" : `was changed on its way, near line ${fault.line}`;
    return malformed(`this ${what}. ${ASK_AGAIN}. ${SCAN_ALL}`);
  }
  return undefined;
}
