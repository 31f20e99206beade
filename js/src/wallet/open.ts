/** Opens a kit, once its factors are at hand. Nothing here uses a network. */

import { Secret } from "../chains/secret.ts";
import { CtdapError } from "../errors.ts";
import type { Argon2 } from "../protocol/argon.ts";
import { openArtifact, type Unlock } from "../protocol/artifact.ts";
import { asText } from "../protocol/json.ts";
import { recipientKey, type SigningKey } from "../protocol/keys.ts";
import { artifactOf, type Kit, saltOf } from "../protocol/kit.ts";
import { CREDENTIAL_WORDS, fromWords } from "../protocol/words.ts";

/** What a recipient knows by heart, or has on paper. */
export interface Credential {
  /** The twelve words, however they are typed. */
  words: string;
  /** Only if the kit's `passphrase` is true. */
  passphrase?: string;
}

/** The most that a passphrase may have. */
export const MAX_PASSPHRASE_CHARACTERS = 1024;

/** The key with which the holder of `words` claims, and asks for a status. */
export function recipientKeyOf(kit: Kit, words: string): SigningKey {
  const key = recipientKey(saltOf(kit), fromWords(asText(words, "`words`"), CREDENTIAL_WORDS));
  if (kit.condition !== undefined && key.publicKey !== kit.condition.recipient) {
    throw new CtdapError("wrong-words", "these words are not the ones that belong to this kit");
  }
  return key;
}

/** Refuses what cannot open the kit, before any custodian is asked. */
export function checkCredential(kit: Kit, { words, passphrase = "" }: Credential): SigningKey {
  const key = recipientKeyOf(kit, words);
  if (kit.passphrase && passphrase === "") {
    throw new CtdapError("wrong-passphrase", "this kit needs a passphrase as well as the words");
  }
  if (!kit.passphrase && passphrase !== "") {
    throw new CtdapError("wrong-passphrase", "this kit has no passphrase, so give none");
  }
  if (passphrase.length > MAX_PASSPHRASE_CHARACTERS) {
    throw new CtdapError("wrong-passphrase", "a passphrase may have 1,024 characters at most");
  }
  return key;
}

/** The kit's secret. */
export async function openKit(
  kit: Kit,
  { words, passphrase = "" }: Credential,
  factors: Uint8Array[],
  argon2: Argon2,
): Promise<Secret> {
  const credential = fromWords(words, CREDENTIAL_WORDS);
  const unlocks = [...new Set([passphrase, passphrase.trim()])].map((form) => ({
    credential,
    passphrase: form,
    factors,
  }));
  const bytes = await openWithEitherLibrary(kit, unlocks, argon2);
  credential.fill(0);
  if (bytes === undefined) {
    throw whyNotOpen(kit);
  }
  try {
    return new Secret(kit.holds, kit.context, bytes);
  } finally {
    bytes.fill(0);
  }
}

/** A fault in one Argon2id, or a browser without WebAssembly, must not pass for a wrong word. */
export async function openWithEitherLibrary(
  kit: Kit,
  unlocks: Unlock[],
  argon2: Argon2,
): Promise<Uint8Array | undefined> {
  const artifact = artifactOf(kit);
  for (const unlock of unlocks) {
    const bytes = await openArtifact(artifact, kit, unlock, argon2, "fast").catch(() => undefined);
    if (bytes !== undefined) {
      return bytes;
    }
  }
  for (const unlock of unlocks) {
    const bytes = await openArtifact(artifact, kit, unlock, argon2, "plain");
    if (bytes !== undefined) {
      return bytes;
    }
  }
  return undefined;
}

/** With custodians, the words and the shares were checked before, which leaves less to blame. */
function whyNotOpen(kit: Kit): CtdapError {
  if (kit.condition === undefined) {
    const what = kit.passphrase ? "the words or the passphrase" : "the words";
    return new CtdapError("wrong-words", `${what} are not the ones that belong to this kit`);
  }
  if (kit.passphrase) {
    const message = "the passphrase is wrong. Try again before the claim lapses";
    return new CtdapError("wrong-passphrase", message);
  }
  const message = "the words and shares are right, and the kit does not open: it was changed";
  return new CtdapError("unverified", message);
}
