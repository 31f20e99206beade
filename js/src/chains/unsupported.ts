/** The commonest refusal about keys: there is no such address, export or key to be had. */

import { CtdapError } from "../errors.ts";

/** The error for what is well formed, but cannot be done with this kind of key. */
export function unsupported(message: string): CtdapError {
  return new CtdapError("unsupported", message);
}
