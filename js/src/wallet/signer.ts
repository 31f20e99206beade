/** What is checked before a key signs anything about a path. */

import { CtdapError, unverified } from "../errors.ts";
import type { SigningKey } from "../protocol/keys.ts";
import { isFromLines, isSignedByOwner, type PathFile } from "../protocol/kit.ts";
import { type Action, permits, signersOf } from "../protocol/transcript.ts";

/** Refuses a path that its owner did not sign, and a key that may not sign `action`. */
export function checkSigner(path: PathFile, key: SigningKey, action: Action): void {
  const isRecipientAsking = action === "status" && key.publicKey === path.condition.recipient;
  if (!(isRecipientAsking && isFromLines(path))) {
    checkSigned(path);
  }
  if (!permits(path.condition, key.publicKey, action)) {
    const roles = signersOf(action).join(" or ");
    throw new CtdapError("not-permitted", `this key is not that of the path's ${roles}`);
  }
}

/** A changed list of holders could make a path look stopped, so it takes the owner's signature. */
export function checkSigned(path: PathFile): void {
  if (isFromLines(path)) {
    throw unverified(
      "a sheet's typed lines do not have the owner's signature, so nothing may be signed from " +
        "them. Use the file that the owner gave you, or the sheet's QR codes",
    );
  }
  if (!isSignedByOwner(path)) {
    throw unverified(
      "the owner's signature on this file does not hold, so it was changed or damaged. " +
        "Ask for it again, as an attachment",
    );
  }
}
