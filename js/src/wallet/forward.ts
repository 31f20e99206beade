/** Leaves a note with an earlier kit's holders, so that its sheet finds the newer kit. */

import type { Custodian } from "../client/custodian.ts";
import { askEveryone } from "../client/everyone.ts";
import { DISOWNED } from "../client/failure.ts";
import type { Surroundings } from "../client/surroundings.ts";
import { malformed } from "../errors.ts";
import { withoutAbsent } from "../protocol/json.ts";
import { type Kit, pathOf } from "../protocol/kit.ts";
import { sealNote } from "../protocol/note.ts";
import { CREDENTIAL_WORDS, fromWords } from "../protocol/words.ts";
import { follow } from "./follow.ts";
import { recipientKeyOf } from "./open.ts";
import type { HolderReport } from "./report.ts";
import { checkSigned } from "./signer.ts";

/** Who took a note. The earlier sheet leads to the newer kit while one of those answers. */
export interface Forwarding {
  /** If none has `confirmed`, the recipient needs a new sheet. */
  holders: Pick<HolderReport, "name" | "url" | "identity" | "confirmed" | "receipt" | "failure">[];
}

/** Sends every holder of `earlier` one note. `words` must be those of both kits. */
export async function forward(
  earlier: Kit,
  newer: Kit,
  words: string,
  surroundings: Surroundings,
): Promise<Forwarding> {
  const path = pathOf(earlier);
  checkSigned(path);
  checkSigned(pathOf(newer));
  const recipient = recipientKeyOf(earlier, words);
  recipientKeyOf(newer, words);
  if (newer.path_id === earlier.path_id) {
    throw malformed("a kit cannot lead to itself");
  }

  // The clock alone will not do: an earlier note may be of this second, or of a fast clock.
  const { newest, others } = await follow(earlier, words, surroundings);
  const after = [newest, ...others].map(({ made }) => (made ?? 0) + 1);
  const content = { made: Math.max(surroundings.now(), ...after), kitText: JSON.stringify(newer) };
  const credential = fromWords(words, CREDENTIAL_WORDS);
  let note: Uint8Array;
  try {
    note = sealNote(earlier.path_id, credential, content);
  } finally {
    credential.fill(0);
  }

  const run = (custodian: Custodian) => custodian.forward(recipient, note);
  const outcomes = await askEveryone(path, surroundings, { run });
  const holders = outcomes.map(({ holder: { name, identity }, url, result, failure }) => {
    if (result !== undefined && surroundings.memory.isDisowned(identity)) {
      return { name, url, identity, confirmed: false, failure: DISOWNED };
    }
    const receipt = result?.receipt;
    return withoutAbsent({
      name,
      url,
      identity,
      confirmed: receipt !== undefined,
      receipt,
      failure,
    });
  });
  return { holders };
}
