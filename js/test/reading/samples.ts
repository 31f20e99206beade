/** Released files for the tests of reading, and what a person takes from a sheet. */

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

import { decodeHTML } from "entities/decode";

import { CtdapError } from "../../src/errors.ts";
import { type Kit, parseKit } from "../../src/protocol/kit.ts";
import { REPOSITORY } from "../support/program.ts";

const FIXTURES = join(REPOSITORY, "tests/fixtures");

/** Each released folder that has a `kit.json` and a `sheet.html`. */
export const KIT_FOLDERS = readdirSync(FIXTURES, { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith("/sheet.html"))
  .map((name) => name.replace("/sheet.html", ""))
  .sort();

/** The whole path of a released file. */
export function fixturePath(name: string): string {
  return join(FIXTURES, name);
}

/** The text of a released file. */
export function fixture(name: string): string {
  return readFileSync(fixturePath(name), "utf8");
}

/** The kit in a released folder. */
export function fixtureKit(folder: string): Kit {
  return parseKit(fixture(`${folder}/kit.json`));
}

/** The numbered lines of a sheet. */
export function linesOf(sheet: string): string[] {
  return decodeHTML(sheet.split(/<\/?pre>/)[1] ?? "")
    .trim()
    .split("\n");
}

/** What a sheet's lines of form 1 keep of a kit. */
export function asInLines(kit: Kit): Kit {
  const kept = structuredClone(kit);
  delete kept.signature;
  delete kept.details;
  for (const holder of kept.factors.flatMap((factor) => factor.holders)) {
    holder.pins = [];
  }
  return kept;
}

/** Requires that `read` refuses its input with `words`, and gives the error. */
export function refused(read: () => unknown, words: RegExp): CtdapError {
  try {
    read();
  } catch (error) {
    assert.ok(error instanceof CtdapError, String(error));
    assert.match(error.message, words);
    return error;
  }
  assert.fail(`it was read, and should have been refused with ${String(words)}`);
}
