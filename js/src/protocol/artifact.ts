/** The sealed artifact of section 2: a secret under a key from the credential and every factor. */

import { gcmsiv } from "@noble/ciphers/aes.js";

import type { Argon2, Argon2Costs, Argon2Job } from "./argon.ts";
import { concat, hash, type Hex, tag, toHex, utf8 } from "./bytes.ts";
import { type Context, encodeContext, type Holds } from "./context.ts";
import { fromWords, toWords } from "./words.ts";

/** The artifact begins with its salt. */
export const SALT_BYTES = 16;

const PHRASE_BYTES = 32;
const PHRASE_WORDS = 24;

/** All that an artifact is bound to, and that a kit states in the clear. */
export interface Label {
  holds: Holds;
  context: Context;
  argon2: Argon2Costs;
}

/** All that it takes to open an artifact. */
export interface Unlock {
  credential: Uint8Array;
  passphrase: string;
  factors: readonly Uint8Array[];
}

/** Seals `secret`, whose length is a multiple of 32. */
export async function sealArtifact(
  secret: Uint8Array,
  salt: Uint8Array,
  label: Label,
  unlock: Unlock,
  argon2: Argon2,
): Promise<Uint8Array> {
  const key = await sealingKey(salt, label, unlock, argon2, "plain");
  const artifact = concat(salt, cipher(key, label).encrypt(secret));
  key.fill(0);
  return artifact;
}

/** The secret in `artifact`, or nothing if `unlock` is not what it was sealed with. */
export async function openArtifact(
  artifact: Uint8Array,
  label: Label,
  unlock: Unlock,
  argon2: Argon2,
  library: Argon2Job["library"],
): Promise<Uint8Array | undefined> {
  const key = await sealingKey(artifact.slice(0, SALT_BYTES), label, unlock, argon2, library);
  try {
    return cipher(key, label).decrypt(artifact.slice(SALT_BYTES));
  } catch {
    return undefined;
  } finally {
    key.fill(0);
  }
}

/** The PathID. */
export function pathIdOf(artifact: Uint8Array, context: Context): Hex {
  return toHex(hash(artifact, encodeContext(context)));
}

/** An artifact as a kit has it: a phrase of 24 words for each 32 bytes. */
export function toPhrases(artifact: Uint8Array): string[] {
  const phrases: string[] = [];
  for (let start = 0; start < artifact.length; start += PHRASE_BYTES) {
    phrases.push(toWords(artifact.slice(start, start + PHRASE_BYTES)));
  }
  return phrases;
}

/** The bytes of a kit's phrases. */
export function fromPhrases(phrases: readonly string[]): Uint8Array {
  return concat(...phrases.map((phrase) => fromWords(phrase, PHRASE_WORDS)));
}

async function sealingKey(
  salt: Uint8Array,
  label: Label,
  unlock: Unlock,
  argon2: Argon2,
  library: Argon2Job["library"],
): Promise<Uint8Array> {
  const password = concat(
    unlock.credential,
    utf8(unlock.passphrase.normalize("NFKD")),
    ...unlock.factors.flatMap((factor) => [Uint8Array.of(0), factor]),
  );
  try {
    return await argon2({ password, salt, costs: label.argon2, library });
  } finally {
    password.fill(0);
  }
}

/** The nonce can be zero because a fresh salt makes each key a new one. */
function cipher(key: Uint8Array, label: Label) {
  const associatedData = concat(tag(label.holds), encodeContext(label.context));
  return gcmsiv(key, new Uint8Array(12), associatedData);
}
