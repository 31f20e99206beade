/** What a document must prove before it is kept, if it was mended or put together from parts. */

import { CtdapError } from "../errors.ts";
import { readStatement } from "../protocol/details.ts";
import { isSignedByOwner, type Kit, type PathFile, pathOf } from "../protocol/kit.ts";

/**
 * Whether a parsed kit or path file is as its owner made it. Parsing has checked a kit's PathID,
 * which is all that a kit without custodians has. Details may be absent, but not changed.
 */
export function isIntact(document: Kit | PathFile): boolean {
  if (document.condition === undefined) {
    return document.signature === undefined && document.details === undefined;
  }
  const path = document.format === "ctdap-kit-v1" ? pathOf(document) : document;
  const { status } = readStatement(path.condition.statement, path.details);
  return status !== "changed" && isSignedByOwner(path);
}

/** What `read` gives, or the error with which it refuses its input. */
export function attempt<Value>(read: () => Value): Value | CtdapError {
  try {
    return read();
  } catch (error) {
    if (error instanceof CtdapError) {
      return error;
    }
    throw error;
  }
}

/** Work that is counted and not timed, so that one input gives one result on every machine. */
export class Budget {
  #left: number;

  constructor(units: number) {
    this.#left = units;
  }

  /** Takes `units`, and says whether they were there. */
  spend(units: number): boolean {
    this.#left -= units;
    return this.#left >= 0;
  }
}
