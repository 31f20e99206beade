/** The condition of section 3: who may act on a path, and when its shares may leave. */

import { malformed } from "../errors.ts";
import { hash, type Hex, toHex, utf8 } from "./bytes.ts";
import { type Fields, jcs, withoutAbsent } from "./json.ts";
import { asPublicKey, keyField, type PublicKey } from "./keys.ts";

/** Durations are seconds, and instants are Unix seconds. */
export interface Condition {
  statement: string;
  owner: PublicKey;
  recipient: PublicKey;
  verifiers: PublicKey[];
  guardians: PublicKey[];
  supervisors: PublicKey[];
  threshold: number;
  wait: number;
  collect: number;
  max_age: number;
  silence?: number;
  not_before?: number;
  beacon_round?: number;
  expires?: number;
}

/** What a key can be to a path. */
export type Role = "owner" | "recipient" | "verifier" | "guardian" | "supervisor";

/** Seconds. */
export const DAY = 86_400;

/** The last second of the year 9999. A condition may name a later one, which no calendar has. */
export const LAST_INSTANT = 253_402_300_799;

const MAX_STATEMENT_BYTES = 2000;
const MAX_KEYS = 32;

const KNOWN_FIELDS: readonly string[] = [
  "statement",
  "owner",
  "recipient",
  "verifiers",
  "guardians",
  "supervisors",
  "threshold",
  "wait",
  "collect",
  "max_age",
  "silence",
  "not_before",
  "beacon_round",
  "expires",
] satisfies (keyof Condition)[];

/** Reads a condition. Fields of a later release are kept, since the hash covers them. */
export function readCondition(fields: Fields): Condition {
  const verifiers = readKeys(fields, "verifiers");
  const condition = withoutAbsent({
    ...fields.raw,
    statement: fields.text("statement"),
    owner: keyField(fields, "owner"),
    recipient: keyField(fields, "recipient"),
    verifiers,
    guardians: readKeys(fields, "guardians"),
    supervisors: readKeys(fields, "supervisors"),
    threshold: fields.number("threshold", Math.min(1, verifiers.length), verifiers.length),
    wait: fields.number("wait"),
    collect: fields.number("collect", 1),
    max_age: fields.number("max_age", 1, 90 * DAY),
    silence: fields.optionalNumber("silence"),
    not_before: fields.optionalNumber("not_before"),
    beacon_round: fields.optionalNumber("beacon_round"),
    expires: fields.optionalNumber("expires"),
  });

  const statementBytes = utf8(condition.statement).length;
  if (statementBytes < 1 || statementBytes > MAX_STATEMENT_BYTES) {
    throw malformed(`${fields.label("statement")} must have 1 to 2,000 bytes`);
  }
  checkPrintable(condition.statement, fields.label("statement"));
  if (condition.expires !== undefined && condition.expires <= (condition.not_before ?? -1)) {
    throw malformed(`${fields.label("expires")} must be later than \`not_before\``);
  }
  return condition;
}

/** The ConditionHash. */
export function conditionHash(condition: Condition): Hex {
  return toHex(hash(jcs(condition)));
}

/** Whether the condition has a field that this release does not know, and so cannot judge. */
export function hasNewerRules(condition: Condition): boolean {
  return Object.keys(condition).some((name) => !KNOWN_FIELDS.includes(name));
}

/** Everything that `key` is to the path. */
export function rolesOf(condition: Condition, key: PublicKey): Role[] {
  const members: [Role, PublicKey[]][] = [
    ["owner", [condition.owner]],
    ["recipient", [condition.recipient]],
    ["verifier", condition.verifiers],
    ["guardian", condition.guardians],
    ["supervisor", condition.supervisors],
  ];
  return members.filter(([, keys]) => keys.includes(key)).map(([role]) => role);
}

/** Refuses a control character other than line feed. */
export function checkPrintable(text: string, what: string): void {
  if (/\p{Control}/u.test(text.replaceAll("\n", ""))) {
    throw malformed(`${what} has a control character`);
  }
}

function readKeys(fields: Fields, name: string): PublicKey[] {
  const keys = fields.list(name, [0, MAX_KEYS], asPublicKey);
  if (new Set(keys).size !== keys.length) {
    throw malformed(`${fields.label(name)} has one key twice`);
  }
  return keys;
}
