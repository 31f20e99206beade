/** Details: names that a kit carries and custodians never see. The statement vouches for them. */

import { CtdapError } from "../errors.ts";
import { hash, type Hex, tag, toHex } from "./bytes.ts";
import type { Condition } from "./condition.ts";
import { asFields, jcs, withoutAbsent } from "./json.ts";
import { keyField, type PublicKey } from "./keys.ts";

/** Who is who on a path. */
export interface Details {
  salt: Hex;
  /** When the path was made. */
  made?: number;
  owner?: string;
  recipient?: string;
  text?: string;
  people?: Person[];
}

/** A verifier, guardian or supervisor, and how to reach them. */
export interface Person {
  key: PublicKey;
  name?: string;
  contact?: string;
}

/** A statement without its last line, and what that line says of the details. */
export type Statement =
  | { text: string; status: "none" | "missing" | "changed"; details?: undefined }
  | { text: string; status: "vouched"; details: Details };

/** The most that `JCS(details)` may have. */
export const MAX_DETAILS_BYTES = 4000;

const LINE = /\ndetails: ([0-9a-fA-F]{64})$/;

/** The statement that vouches for `details`. */
export function vouchFor(statement: string, details: unknown): string {
  return `${statement}\ndetails: ${hashOf(details)}`;
}

/** What a path's verifiers attest, with the names that its statement vouches for. */
export function statementOf(path: { condition: Condition; details?: unknown }): Statement {
  return readStatement(path.condition.statement, path.details);
}

/** Takes a statement apart, and gives the details only if they are the ones that it vouches for. */
export function readStatement(statement: string, details: unknown): Statement {
  const line = LINE.exec(statement);
  if (line === null) {
    return { text: statement, status: "none" };
  }
  const text = statement.slice(0, line.index);
  if (details === undefined) {
    return { text, status: "missing" };
  }
  if (hashOf(details) !== line[1]?.toLowerCase()) {
    return { text, status: "changed" };
  }
  try {
    return { text, status: "vouched", details: readDetails(details) };
  } catch (error) {
    // Details that cannot be read cannot be shown, and must not stop an activation.
    if (error instanceof CtdapError) {
      return { text, status: "changed" };
    }
    throw error;
  }
}

function hashOf(details: unknown): Hex {
  return toHex(hash(tag("details"), jcs(details)));
}

function readDetails(value: unknown): Details {
  const fields = asFields(value, "the details");
  return withoutAbsent({
    salt: fields.hex("salt", 16),
    made: fields.optionalNumber("made"),
    owner: fields.optionalText("owner"),
    recipient: fields.optionalText("recipient"),
    text: fields.optionalText("text"),
    people: fields.has("people") ? fields.list("people", [0, 96], readPerson) : undefined,
  });
}

function readPerson(value: unknown, what: string): Person {
  const fields = asFields(value, what);
  return withoutAbsent({
    key: keyField(fields, "key"),
    name: fields.optionalText("name"),
    contact: fields.optionalText("contact"),
  });
}
