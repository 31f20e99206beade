/** Who is who on a path. A name is shown only if the statement vouches for it. */

import { type Details, statementOf } from "../../src/protocol/details.ts";
import type { PublicKey } from "../../src/protocol/keys.ts";
import type { Factor, PathFile } from "../../src/protocol/kit.ts";
import { type Content, list, literal, paragraph, strong, theirs } from "../ui/dom.ts";

/** The path's names, or none if they were changed. */
export function namesOn(path: PathFile): Partial<Details> {
  return statementOf(path).details ?? {};
}

/** A person's name, or the start of their key if the owner gave none. */
export function nameOf(path: PathFile, key: PublicKey): Content {
  const name = namesOn(path).people?.find((person) => person.key === key)?.name;
  return name === undefined
    ? ["the person whose key begins with ", literal(key.slice(0, "ed25519:".length + 8))]
    : strong(theirs(name));
}

/** A list of people, with how to reach each. */
export function contacts(path: PathFile, keys: readonly PublicKey[]): Content {
  const { people } = namesOn(path);
  return list(
    keys.map((key) => {
      const contact = people?.find((person) => person.key === key)?.contact;
      return [nameOf(path, key), contact !== undefined && [", ", theirs(contact)]];
    }),
  );
}

/** The custodians, and how many of them are needed. */
export function custodians(factors: readonly Factor[]): Content {
  return factors.map(({ threshold, holders }, index) => {
    const lead = index === 0 ? "You need " : "And you need ";
    const some = threshold === holders.length ? "all" : String(threshold);
    return [
      paragraph(lead, holders.length === 1 ? "this one:" : `${some} of these ${holders.length}:`),
      list(holders.map(({ name, url }) => [strong(theirs(name)), ", ", literal(url)])),
    ];
  });
}
