/** A plan for a new path, with its defaults and refusals: "Making a path" in docs/clients.md. */

import { MAIN_WALLET } from "../chains/secret.ts";
import { malformed } from "../errors.ts";
import { type Argon2Costs, PROFILE_MIB } from "../protocol/argon.ts";
import { parseCard, type SignedCard } from "../protocol/card.ts";
import { type Condition, DAY, LAST_INSTANT, readCondition } from "../protocol/condition.ts";
import { type Context, HOLDS, type Holds, readContext } from "../protocol/context.ts";
import { type Details, readStatement, vouchFor } from "../protocol/details.ts";
import { asFields, Fields, isObject } from "../protocol/json.ts";
import type { PublicKey } from "../protocol/keys.ts";
import { MAX_FACTORS, MAX_HOLDERS } from "../protocol/kit.ts";
import { firstDay } from "../verdict/standing.ts";
import { MAX_PASSPHRASE_CHARACTERS } from "./open.ts";
import { type Member, readDetails, readMembers } from "./plan-people.ts";

/**
 * What an owner wants of a path. The names are those of the program's TOML plans. Durations are
 * seconds, and instants are Unix seconds.
 */
export interface Plan {
  /** What the kit seals: one `key` by default. */
  holds?: Holds;
  /** Which key. A path that holds the whole wallet needs none. */
  context?: Omit<Context, "index"> & { index?: number };
  /** Argon2id's memory: `custody`, 256 MiB, by default. */
  profile?: keyof typeof PROFILE_MIB;
  /** The recipient then needs this as well as the twelve words. */
  passphrase?: string;
  /** Every factor is needed. With none, the words alone open the kit, and it has no condition. */
  factors: { threshold?: number; holders: PlannedHolder[] }[];
  statement?: string;
  verifiers?: Member[];
  guardians?: Member[];
  supervisors?: Member[];
  threshold?: number;
  /** It must be given if there are factors, even as 0. */
  wait?: number;
  collect?: number;
  max_age?: number;
  silence?: number;
  not_before?: number;
  beacon_round?: number;
  expires?: number;
  /** Where the custodians tell the owner of a claim. */
  email?: string;
  /** Names that the kit carries, and that custodians never see. */
  details?: Pick<Details, "owner" | "recipient" | "text">;
}

/** A custodian, as its firm gave it to the owner. */
export interface PlannedHolder {
  /** Its signed card, as JSON text or parsed. It may be an old one. */
  card: string | object;
  /** Its enrolment token. */
  token: string;
}

/** A planned custodian, whose card is well signed. */
export interface CheckedHolder extends SignedCard {
  token: string;
}

/** A plan with nothing left to decide or to refuse. */
export interface CheckedPlan {
  holds: Holds;
  context: Context;
  argon2: Argon2Costs;
  passphrase: string;
  factors: { threshold: number; holders: CheckedHolder[] }[];
  /** Absent if there are no factors. */
  condition?: Condition;
  details?: Details;
  email?: string;
}

const SEALING_FIELDS = ["holds", "context", "profile", "passphrase", "factors"];
const LIMITS = ["silence", "not_before", "beacon_round", "expires"] as const;
const DURATIONS = ["wait", "silence", "max_age"] as const;
/** One day in milliseconds, taken for seconds, is longer. */
const LONG_DURATION = 731 * DAY;
const CONDITION_FIELDS = [
  ...["statement", "verifiers", "guardians", "supervisors", "threshold"],
  ...["wait", "collect", "max_age", ...LIMITS, "email", "details"],
];

/** Fills in a plan's defaults, and refuses what could not work as its owner means. */
export function checkPlan(
  plan: Plan,
  keys: { owner: PublicKey; recipient: PublicKey },
  now: number,
): CheckedPlan {
  const fields = asFields(plan, "the plan");
  fields.allowOnly([...SEALING_FIELDS, ...CONDITION_FIELDS]);
  const holds = fields.has("holds") ? fields.oneOf("holds", HOLDS) : "key";
  const checked = {
    holds,
    context: readPlannedContext(fields, holds),
    argon2: readProfile(fields),
    passphrase: readPassphrase(fields),
    factors: readFactors(fields),
  };
  if (checked.factors.length === 0) {
    const unenforced = CONDITION_FIELDS.find((name) => fields.has(name));
    if (unenforced !== undefined) {
      throw malformed(`${fields.label(unenforced)} would mean nothing, since there are no factors`);
    }
    return checked;
  }
  const details = readDetails(fields, now);
  const condition = readPlannedCondition(fields, keys, details);
  const soonest = Math.max(firstDay(condition), now + (condition.silence ?? 0)) + condition.wait;
  if (condition.expires !== undefined && condition.expires <= soonest) {
    throw malformed("the path would expire before it could first open");
  }
  return { ...checked, condition, details, email: readEmail(fields) };
}

/** What is allowed, and is seldom what an owner means. */
export function warningsOf(plan: CheckedPlan, isImported: boolean, now: number): string[] {
  const { condition, holds } = plan;
  const warnings: string[] = [];
  if (isImported && holds !== "bip39" && holds !== "xprv") {
    warnings.push("this path has none of the imported wallet's coins: hold `bip39` or `xprv`");
  }
  if (condition === undefined) {
    return [...warnings, "the path has no factors, so its words open it at any time, for ever"];
  }
  const { wait, threshold, silence, not_before, beacon_round } = condition;
  if (not_before !== undefined && not_before <= now) {
    warnings.push("`not_before` has passed");
  }
  if (beacon_round !== undefined && firstDay({ beacon_round }) <= now) {
    warnings.push("the time of `beacon_round` has passed");
  }
  for (const name of DURATIONS.filter((each) => (condition[each] ?? 0) > LONG_DURATION)) {
    warnings.push(`\`${name}\` is over two years. It is in seconds, not milliseconds`);
  }
  if (wait > 0 && plan.email === undefined) {
    warnings.push("there is no `email`, so nobody would tell the owner of a claim during the wait");
  }
  if (wait === 0 && threshold === 0 && (silence ?? 0) === 0 && firstDay(condition) <= now) {
    warnings.push("nothing stands in the recipient's way: they can open the path today");
  }
  return warnings;
}

function readPlannedContext(fields: Fields, holds: Holds): Context {
  if (!fields.has("context") && (holds === "root" || holds === "bip39")) {
    return { ...MAIN_WALLET };
  }
  const given = fields.object("context");
  given.allowOnly(["algorithm", "domain", "index"]);
  const index = given.optionalNumber("index") ?? 0;
  const context = readContext(new Fields({ ...given.raw, index }, fields.label("context")));
  return { ...context, domain: context.domain.normalize("NFC") };
}

function readProfile(fields: Fields): Argon2Costs {
  const names = Object.keys(PROFILE_MIB) as (keyof typeof PROFILE_MIB)[];
  const profile = fields.has("profile") ? fields.oneOf("profile", names) : "custody";
  return { memory_kib: PROFILE_MIB[profile] * 1024, passes: 3, lanes: 4 };
}

/** White space at its ends would be invisible on paper, so it is dropped. */
function readPassphrase(fields: Fields): string {
  const passphrase = fields.optionalText("passphrase")?.trim();
  if (passphrase === "" || (passphrase?.length ?? 0) > MAX_PASSPHRASE_CHARACTERS) {
    throw malformed(`${fields.label("passphrase")} must have 1 to 1,024 characters`);
  }
  return passphrase ?? "";
}

function readFactors(plan: Fields): CheckedPlan["factors"] {
  const factors = plan.list("factors", [0, MAX_FACTORS], (value, what) => {
    const fields = asFields(value, what);
    fields.allowOnly(["threshold", "holders"]);
    const holders = fields.list("holders", [1, MAX_HOLDERS], readHolder);
    const isPlain = holders.length === 1 && !fields.has("threshold");
    return { threshold: isPlain ? 1 : fields.number("threshold", 1, holders.length), holders };
  });
  const identities = factors.flatMap(({ holders }) => holders.map(({ card }) => card.identity));
  if (new Set(identities).size !== identities.length) {
    throw malformed("the plan names one custodian twice, and each may hold only one share");
  }
  return factors;
}

function readHolder(value: unknown, what: string): CheckedHolder {
  const fields = asFields(value, what);
  fields.allowOnly(["card", "token"]);
  const token = fields.text("token").trim();
  if (!/^[!-~]{1,1024}$/.test(token)) {
    throw malformed(`${fields.label("token")} must be 1 to 1,024 ASCII characters, with no space`);
  }
  const { card } = fields.raw;
  const signed = isObject(card) ? JSON.stringify(card) : fields.text("card").trim();
  return { card: parseCard(signed), signed, token };
}

function readPlannedCondition(
  fields: Fields,
  keys: { owner: PublicKey; recipient: PublicKey },
  details?: Details,
): Condition {
  const statement = fields.text("statement");
  if (statement.trim() === "" || readStatement(statement, undefined).status !== "none") {
    throw malformed(`${fields.label("statement")} is blank, or ends with a line of details`);
  }
  for (const instant of ["not_before", "expires"].filter((name) => fields.has(name))) {
    if (fields.number(instant) > LAST_INSTANT) {
      throw malformed(`${fields.label(instant)} must be in Unix seconds, not milliseconds`);
    }
  }
  const keysOf = (name: string) => readMembers(fields, name).map(({ key }) => key);
  const verifiers = keysOf("verifiers");
  const wait = fields.number("wait");
  const isThresholdPlain = verifiers.length <= 1 && !fields.has("threshold");
  const condition = {
    statement: details === undefined ? statement : vouchFor(statement, details),
    ...keys,
    verifiers,
    guardians: keysOf("guardians"),
    supervisors: keysOf("supervisors"),
    threshold: isThresholdPlain ? verifiers.length : fields.number("threshold"),
    wait,
    collect: fields.optionalNumber("collect") ?? (wait === 0 ? 600 : 90 * DAY),
    max_age: fields.optionalNumber("max_age") ?? 7 * DAY,
    ...Object.fromEntries(LIMITS.map((name) => [name, fields.optionalNumber(name)])),
  };
  return readCondition(new Fields(condition, "the plan"));
}

/** Only a first check. Each custodian applies the protocol's rule, and can still refuse it. */
function readEmail(fields: Fields): string | undefined {
  const email = fields.optionalText("email")?.trim();
  if (email !== undefined && !/^[^\s@]{1,64}@[^\s@]{1,252}$/.test(email)) {
    throw malformed(`${fields.label("email")} is not an e-mail address`);
  }
  return email;
}
