/** Seeded random choices, and kits without factors through which `ctdap` is given any secret. */

import assert from "node:assert/strict";

import { Secret } from "../../src/chains/secret.ts";
import { CtdapError } from "../../src/errors.ts";
import { runArgon2 } from "../../src/protocol/argon.ts";
import { openArtifact, pathIdOf, sealArtifact, toPhrases } from "../../src/protocol/artifact.ts";
import { toHex } from "../../src/protocol/bytes.ts";
import type { Context, Holds } from "../../src/protocol/context.ts";
import { artifactOf, parseKit } from "../../src/protocol/kit.ts";
import { fromWords, toWords } from "../../src/protocol/words.ts";
import type { Folder } from "../support/program.ts";

/** Set CTDAP_TEST_THOROUGH to compare every case, and not just a sample. It takes minutes. */
export const THOROUGH = process.env.CTDAP_TEST_THOROUGH !== undefined;

/** What both implementations say in place of an answer. */
export const REFUSED = "refused";

/** Seals any bytes in `kit.json`, and gives the words of a command that open it. */
export async function writeKit(
  folder: Folder,
  holds: Holds,
  context: Context,
  bytes: Uint8Array,
): Promise<string> {
  const label = { holds, context, argon2: { memory_kib: 8, passes: 1, lanes: 1 } };
  const unlock = { credential: new Uint8Array(16), passphrase: "", factors: [] };
  const artifact = await sealArtifact(bytes, new Uint8Array(16), label, unlock, runArgon2);
  const kit = {
    format: "ctdap-kit-v1",
    path_id: pathIdOf(artifact, context),
    ...label,
    passphrase: false,
    artifact: toPhrases(artifact),
    factors: [],
  };
  folder.write("kit.json", JSON.stringify(kit));
  folder.write("words", toWords(unlock.credential));
  return "kit.json --credential-file words";
}

/** What `ctdap` sealed in a kit without factors, given the files of the kit and of its words. */
export async function openKit(folder: Folder, kitFile: string, wordsFile: string): Promise<Secret> {
  const kit = parseKit(folder.read(kitFile));
  const unlock = { credential: fromWords(folder.read(wordsFile), 12), passphrase: "", factors: [] };
  const bytes = await openArtifact(artifactOf(kit), kit, unlock, runArgon2, "fast");
  assert.ok(bytes !== undefined, `${kitFile} does not open`);
  return new Secret(kit.holds, kit.context, bytes);
}

/** All that a kit of a secret would seal and state, for comparing two. */
export function contentsOf(secret: Secret): object {
  return { holds: secret.holds, context: secret.context, bytes: toHex(secret.revealBytes()) };
}

/** What our side answers. An error that is not ours fails the test. */
export function ourAnswer<Answer>(ask: () => Answer): Answer | typeof REFUSED {
  try {
    return ask();
  } catch (error) {
    if (error instanceof CtdapError) {
      return REFUSED;
    }
    throw error;
  }
}

/** What the program answers in JSON. A crash fails the test. */
export async function theirAnswer<Answer>(
  folder: Folder,
  line: string,
): Promise<Answer | typeof REFUSED> {
  const ran = await folder.run(`${line} --json`);
  if (ran.status === 0) {
    return JSON.parse(ran.stdout) as Answer;
  }
  if (ran.status === 1) {
    return REFUSED;
  }
  throw new Error(`ctdap ${line} exited ${ran.status}:\n${ran.stderr}`);
}

/** The flags for the fields that are given. */
export function flagsOf(fields: object): string {
  return Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `--${name} ${String(value)}`)
    .join(" ");
}
