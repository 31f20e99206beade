/** Mends a damaged kit, path file or attestation, and keeps the result only if it verifies. */

import { CtdapError } from "../errors.ts";
import { fromPhrases, pathIdOf } from "../protocol/artifact.ts";
import { readContext } from "../protocol/context.ts";
import { readStatement } from "../protocol/details.ts";
import { asText, Fields, type JsonObject } from "../protocol/json.ts";
import { isSignedByOwner, type Kit, parseKit, parsePath, type PathFile } from "../protocol/kit.ts";
import { isSigned, parseTranscript, type Transcript } from "../protocol/transcript.ts";
import {
  type Choice,
  choicesFor,
  type Doubt,
  type Doubtful,
  readProse,
  readToken,
  readUrl,
  spell,
} from "./doubts.ts";
import type { Loose, LooseObject } from "./loose.ts";
import { readPhrase } from "./phrase.ts";
import { attempt, Budget, isIntact } from "./proof.ts";

/** What this package reads. */
export type Document = Kit | PathFile | Transcript;

/** A JSON value with doubts in it. */
interface Draft {
  doubts: Doubt[];
  build(choice: Choice): unknown;
}

/** Fields whose strings a program wrote, in lower case and without spaces. */
const TOKENS = new Set([
  ...["format", "path_id", "holds", "signature", "salt", "key", "identity", "commitment"],
  ...["verifiers", "guardians", "supervisors"],
  ...["action", "condition_hash", "nonce", "custodian", "attachment", "signer"],
]);

/** No signature covers a kit's outermost names, so an unknown one may be a damaged one. */
const OUTERMOST = new Set([
  ...["format", "path_id", "holds", "context", "argon2", "passphrase", "artifact"],
  ...["condition", "factors", "details", "signature"],
]);

/** A check, and the fields that it covers. */
interface Check {
  /** The check is made if the document has the first of these. */
  fields: [string, ...string[]];
  /** What one try costs, in the units of a `Budget`. */
  units: number;
  /** Gives the test of a reading. It may throw, if no reading could pass. */
  prepare(json: JsonObject): (reading: JsonObject) => boolean;
}

/** Each covers other fields, so each has a search of its own, and their tries only add up. */
const CHECKS: Check[] = [
  { fields: ["artifact", "context"], units: 20, prepare: pathIdTest },
  { fields: ["details"], units: 5, prepare: detailsTest },
  { fields: ["condition", "factors"], units: 150, prepare: signatureTest },
];

const DOUBTS_IN_UNIT = 10;
const CHARACTERS_IN_UNIT = 500;
const FINAL_UNITS = 500;
const MAX_SEARCH_UNITS = 100_000;

/** Parses a document of any of the three kinds, by its fields. Nothing is verified but a PathID. */
export function parseDocument(json: JsonObject): Document {
  if ("action" in json || "signer" in json) {
    return parseTranscript(json, "the attestation");
  }
  return json.format === "ctdap-path-v1" ? parsePath(json) : parseKit(json);
}

/** Whether every check that a document carries holds. */
export function isVerified(document: Document): boolean {
  return "format" in document ? isIntact(document) : isSigned(document);
}

/** The likeliest reading of `object`. It is not verified, and serves to say what it is. */
export function likeliest(object: LooseObject): JsonObject {
  return draftOf(object, "", "").build(({ readings }) => readings[0] ?? "") as JsonObject;
}

/** The document that `object` was, or nothing if no reading of it verifies. */
export function mend(object: LooseObject, budget: Budget): Document | undefined {
  const document = attempt(() => {
    const json = object.has("action") ? likeliest(object) : settleAll(object, budget);
    return json && parseDocument(json);
  });
  if (document === undefined || document instanceof CtdapError) {
    return undefined;
  }
  budget.spend(FINAL_UNITS);
  return isVerified(document) ? document : undefined;
}

/** The reading of a kit or a path file that passes every check. */
function settleAll(object: LooseObject, budget: Budget): JsonObject | undefined {
  if (![...object.keys()].every((name) => OUTERMOST.has(name))) {
    return undefined;
  }
  const json = likeliest(object);
  for (const check of CHECKS.filter(({ fields }) => object.has(fields[0]))) {
    const covered = new Map([...object].filter(([name]) => check.fields.includes(name)));
    const reading = settle(draftOf(covered, "", ""), check.prepare(json), check.units, budget);
    if (reading === undefined) {
      return undefined;
    }
    Object.assign(json, reading);
  }
  return json;
}

function settle(
  draft: Draft,
  passes: (reading: JsonObject) => boolean,
  units: number,
  budget: Budget,
): JsonObject | undefined {
  const tried = new Set<string>();
  // One hopeless reading of the input must leave enough for the others.
  const share = new Budget(MAX_SEARCH_UNITS);
  const spend = (amount: number) => share.spend(amount) && budget.spend(amount);
  for (const choice of choicesFor(draft.doubts)) {
    if (!spend(1 + draft.doubts.length / DOUBTS_IN_UNIT)) {
      return undefined;
    }
    const reading = draft.build(choice) as JsonObject;
    const text = JSON.stringify(reading);
    if (!spend(text.length / CHARACTERS_IN_UNIT + (tried.has(text) ? 0 : units))) {
      return undefined;
    }
    if (!tried.has(text) && attempt(() => passes(reading)) === true) {
      return reading;
    }
    tried.add(text);
  }
  return undefined;
}

function pathIdTest(json: JsonObject) {
  return (reading: JsonObject) => {
    const fields = new Fields(reading, "the kit");
    const artifact = fromPhrases(fields.list("artifact", [1, Infinity], asText));
    return pathIdOf(artifact, readContext(fields.object("context"))) === json.path_id;
  };
}

function detailsTest(json: JsonObject) {
  const statement = new Fields(json, "the kit").object("condition").text("statement");
  return ({ details }: JsonObject) => readStatement(statement, details).status !== "changed";
}

function signatureTest(json: JsonObject) {
  // Parsing checks every key, which is slow. No doubt is in a key, so once is enough.
  const path = parsePath({ ...json, format: "ctdap-path-v1" });
  return (reading: JsonObject) => isSignedByOwner({ ...path, ...reading });
}

/** `value` stands in the field `name`, of an object that stands in the field `parent`. */
function draftOf(value: Loose, name: string, parent: string): Draft {
  if (typeof value === "string") {
    const text = readString(value, name, parent);
    const doubts = text.filter((part) => typeof part !== "string");
    return { doubts, build: (choice) => spell(text, choice) };
  }
  if (Array.isArray(value)) {
    const items = value.map((item) => draftOf(item, name, parent));
    return {
      doubts: items.flatMap(({ doubts }) => doubts),
      build: (choice) => items.map((item) => item.build(choice)),
    };
  }
  if (value instanceof Map) {
    const fields = [...value].map(([key, item]) => [key, draftOf(item, key, name)] as const);
    return {
      doubts: fields.flatMap(([, { doubts }]) => doubts),
      build: (choice) => Object.fromEntries(fields.map(([key, item]) => [key, item.build(choice)])),
    };
  }
  return { doubts: [], build: () => value };
}

function readString(damaged: string, name: string, parent: string): Doubtful {
  // In the details, the same two fields hold people's names.
  const isKey = parent === "condition" && (name === "owner" || name === "recipient");
  if (isKey || TOKENS.has(name)) {
    return [readToken(damaged).toLowerCase()];
  }
  switch (name) {
    case "pins":
      return [readToken(damaged).replace(/^sha/i, "sha")];
    case "url":
      return readUrl(damaged);
    case "artifact":
      return readPhrase(damaged);
    default:
      return readProse(damaged);
  }
}
