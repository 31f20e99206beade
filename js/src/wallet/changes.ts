/** What differs between the kit that a recipient has and the one that replaced it. */

import { toHex } from "../protocol/bytes.ts";
import { encodeContext } from "../protocol/context.ts";
import { statementOf } from "../protocol/details.ts";
import type { PublicKey } from "../protocol/keys.ts";
import { type Kit, pathOf } from "../protocol/kit.ts";

/**
 * `key`: the context or `holds`, so the addresses may be others. `verifiers`: who they are, how
 * many are needed, or how to reach them. `times`: any duration or date. `custodians`: who they
 * are, or how many are needed.
 */
export type Change =
  | "key"
  | "passphrase"
  | "statement"
  | "verifiers"
  | "times"
  | "guardians"
  | "supervisors"
  | "custodians";

/** A kit to which notes have led. Verifiers must attest this one. */
export interface NewerKit {
  kit: Kit;
  /** How it differs from the kit that was given. Tell the recipient. */
  changes: Change[];
}

/** The changes from one kit with custodians to another. */
export function changesBetween(first: Kit, later: Kit): Change[] {
  // A sheet's typed lines have no names, and that is no change.
  const haveNames = [first, later].every((kit) => statementOf(pathOf(kit)).status !== "missing");
  const before = termsOf(first, haveNames);
  const after = termsOf(later, haveNames);
  const changes = Object.keys(before) as Change[];
  return changes.filter((name) => JSON.stringify(before[name]) !== JSON.stringify(after[name]));
}

/** `later` as a recipient of `first` is told of it, or nothing if they are one kit. */
export function asNewer(first: Kit, later: Kit): NewerKit | undefined {
  if (later.path_id === first.path_id) {
    return undefined;
  }
  return { kit: later, changes: changesBetween(first, later) };
}

function termsOf(kit: Kit, withNames: boolean): Record<Change, unknown> {
  const path = pathOf(kit);
  const { condition } = path;
  const { text, details } = statementOf(path);
  const people = (keys: PublicKey[]) =>
    [...keys].sort().map((key) => {
      const person = withNames ? details?.people?.find((one) => one.key === key) : undefined;
      return [key, person?.name, person?.contact];
    });
  const { wait, collect, max_age, silence, not_before, beacon_round, expires } = condition;
  return {
    key: [kit.holds, toHex(encodeContext(kit.context))],
    passphrase: kit.passphrase,
    statement: text,
    verifiers: [condition.threshold, people(condition.verifiers)],
    times: [wait, collect, max_age, silence, not_before, beacon_round, expires],
    guardians: people(condition.guardians),
    supervisors: people(condition.supervisors),
    custodians: kit.factors.map(({ threshold, holders }) => [
      threshold,
      holders.map(({ identity }) => identity).sort(),
    ]),
  };
}
