/** Turns whatever a person drops in or types into a kit, a path file or an attestation. */

import { type Kit, parseKit, parsePath, type PathFile } from "../protocol/kit.ts";
import { parseTranscript, type Transcript } from "../protocol/transcript.ts";
import { joinCodes } from "./codes.ts";
import { kitFromLines } from "./lines.ts";
import { textOf } from "./text.ts";

export { joinCodes } from "./codes.ts";
export { checkLines, type LinesCheck } from "./lines.ts";
export { MAX_INPUT_BYTES } from "./text.ts";

/** Reads a kit from its JSON, the texts of a sheet's QR codes, or a sheet's numbered lines. */
export function readKit(input: string | Uint8Array): Kit {
  const text = textOf(input);
  return joinCodes(text.split("\n")) ?? kitFromLines(text) ?? parseKit(text);
}

/** Reads a path file, or takes one from a kit. */
export function readPath(input: string | Uint8Array): PathFile {
  return parsePath(textOf(input));
}

/** Reads an attestation. */
export function readAttestation(input: string | Uint8Array): Transcript {
  return parseTranscript(textOf(input), "the attestation");
}
