/**
 * Turns whatever a person drops in, pastes or types into a kit, a path file or an attestation.
 *
 * JSON that can be read as it stands is given back even if its signature is bad, and the caller
 * checks that. Anything that had to be mended or put together is given back only if it verifies.
 */

import { type CtdapError, malformed } from "../errors.ts";
import { equalBytes } from "../protocol/bytes.ts";
import { jcs } from "../protocol/json.ts";
import { isFromLines, type Kit, type PathFile, pathOf } from "../protocol/kit.ts";
import type { Transcript } from "../protocol/transcript.ts";
import { findDocuments, type Found } from "./find.ts";
import type { Document } from "./mend.ts";
import { textOf } from "./text.ts";

export { joinCodes } from "./codes.ts";
export { checkLines, type LinesCheck } from "./lines.ts";
export { MAX_INPUT_BYTES } from "./text.ts";

/** What a caller asks for, in the words of its errors. */
interface Wanted {
  name: string;
  article: "a" | "an";
  /** What to do if the input is something else. */
  advice: string;
}

const KIT: Wanted = {
  name: "kit",
  article: "a",
  advice:
    "Look for the file kit.json, or for the printed sheet. From a sheet, scan every one of its " +
    "QR codes, or type its numbered lines",
};

const PATH: Wanted = {
  name: "path file",
  article: "a",
  advice: "Ask for the file path.json or kit.json, or scan every one of the sheet's QR codes",
};

const ATTESTATION: Wanted = {
  name: "attestation",
  article: "an",
  advice: "Ask the notary, or whoever else attests, for the small file that they saved",
};

/**
 * Reads a kit from its JSON, from the texts of a sheet's QR codes, from a sheet's numbered lines,
 * or from `sheet.html`. The input may have 16 MiB, of which 1 MiB may be text.
 */
export function readKit(input: string | Uint8Array): Kit {
  const found = findDocuments(textOf(input));
  return theOnly(found.documents.filter(isKit), found, KIT);
}

/** Reads a path file, or takes one from a kit in any form but a sheet's lines. */
export function readPath(input: string | Uint8Array): PathFile {
  const found = findDocuments(textOf(input));
  const paths = found.documents
    .filter((document) => "format" in document)
    .map((document) => (isKit(document) ? pathOf(document) : document));
  if (paths.length > 0 && paths.every(isFromLines)) {
    throw malformed(`a sheet's lines lack the owner's signature, which you need. ${PATH.advice}`);
  }
  const signed = paths.filter((path) => !isFromLines(path));
  return theOnly(signed, found, PATH);
}

/** Reads an attestation. Whether it is about the right path is for the caller to check. */
export function readAttestation(input: string | Uint8Array): Transcript {
  const found = findDocuments(textOf(input));
  return theOnly(found.documents.filter(isAttestation), found, ATTESTATION);
}

/** The one document among `matches`. To pick one of several would be a guess. */
function theOnly<Type extends Document>(matches: Type[], found: Found, wanted: Wanted): Type {
  const [match] = matches;
  if (match === undefined) {
    throw notFound(found, wanted);
  }
  if (matches.some((other) => !equalBytes(jcs(other), jcs(match)))) {
    throw malformed(`this has more than one ${wanted.name} in it. Give one at a time`);
  }
  if ([...found.pathIds].some((pathId) => pathId !== match.path_id)) {
    const { article, name } = wanted;
    throw malformed(`this has ${article} ${name} and parts of another. Keep just the right one`);
  }
  return match;
}

function notFound(found: Found, { article, name, advice }: Wanted): CtdapError {
  if (found.fault !== undefined && found.documents.length === 0) {
    return found.fault;
  }
  const [other] = found.documents;
  const what = other === undefined ? found.stranger : nameOf(other);
  return malformed(`this is not ${article} ${name}${what ? `: it is ${what}` : ""}. ${advice}`);
}

function nameOf(document: Document): string {
  if ("format" in document) {
    return isKit(document) ? "the kit" : "the path file, which has no key in it";
  }
  const { action } = document;
  return action === "release" ? "the attestation" : `a signed instruction (${action})`;
}

function isKit(document: Document): document is Kit {
  return "format" in document && document.format === "ctdap-kit-v1";
}

function isAttestation(document: Document): document is Transcript {
  return !("format" in document) && document.action === "release";
}
