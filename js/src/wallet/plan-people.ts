/** The people in a plan: their keys for the condition, and their names for the details. */

import { malformed } from "../errors.ts";
import { randomBytes, toHex } from "../protocol/bytes.ts";
import { checkPrintable } from "../protocol/condition.ts";
import { type Details, MAX_DETAILS_BYTES, type Person } from "../protocol/details.ts";
import { asFields, Fields, jcs, withoutAbsent } from "../protocol/json.ts";
import { asPublicKey, keyField, type PublicKey, SigningKey } from "../protocol/keys.ts";

/** A verifier, guardian or supervisor: a public key, with or without a name and a contact. */
export type Member = string | { key: string; name?: string; contact?: string };

const MAX_MEMBERS = 32;

/** One of a plan's three lists. */
export function readMembers(plan: Fields, list: string): Person[] {
  return plan.has(list) ? plan.list(list, [0, MAX_MEMBERS], readMember) : [];
}

/** The details of a plan that names someone or has a text. */
export function readDetails(plan: Fields, now: number): Details | undefined {
  const given = plan.has("details") ? plan.object("details") : new Fields({}, "the details");
  given.allowOnly(["owner", "recipient", "text"]);
  const people = namedPeople(plan);
  const texts = withoutAbsent({
    owner: cleanText(given, "owner"),
    recipient: cleanText(given, "recipient"),
    text: cleanText(given, "text"),
    people: people.length === 0 ? undefined : people,
  });
  if (Object.keys(texts).length === 0) {
    return undefined;
  }
  const details = { salt: toHex(randomBytes(16)), made: now, ...texts };
  if (jcs(details).length > MAX_DETAILS_BYTES) {
    throw malformed("the plan's names, contacts and text together may have 4,000 bytes at most");
  }
  return details;
}

function namedPeople(plan: Fields): Person[] {
  const members = ["verifiers", "guardians", "supervisors"].flatMap((list) =>
    readMembers(plan, list),
  );
  const people = new Map<PublicKey, Person>();
  for (const person of members.filter(({ name, contact }) => (name ?? contact) !== undefined)) {
    const known = people.get(person.key) ?? person;
    if (known.name !== person.name || known.contact !== person.contact) {
      throw malformed("the plan gives one key two different names or contacts");
    }
    people.set(person.key, person);
  }
  return [...people.values()];
}

function readMember(value: unknown, what: string): Person {
  if (typeof value === "string") {
    return { key: asPublicKey(value.trim(), what) };
  }
  if (value instanceof SigningKey) {
    throw malformed(`${what} is a private key. Give its \`publicKey\``);
  }
  const fields = asFields(value, what);
  fields.allowOnly(["key", "name", "contact"]);
  return withoutAbsent({
    key: keyField(fields, "key"),
    name: cleanText(fields, "name"),
    contact: cleanText(fields, "contact"),
  });
}

/** Trimmed and in NFC. An empty text counts as none. */
function cleanText(fields: Fields, name: string): string | undefined {
  const text = fields.optionalText(name)?.replaceAll("\r\n", "\n").trim().normalize("NFC") ?? "";
  checkPrintable(text, fields.label(name));
  return text === "" ? undefined : text;
}
