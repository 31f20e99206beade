/** Makes a path: seals the secret, proves that it opens, and enrols a share with each holder. */

import type { Secret } from "../chains/secret.ts";
import type { Custodian } from "../client/custodian.ts";
import { askEveryone } from "../client/everyone.ts";
import { DISOWNED, Failed, type Failure, plainText } from "../client/failure.ts";
import { type Attempt, reach } from "../client/finding.ts";
import type { Link } from "../client/link.ts";
import type { Surroundings } from "../client/surroundings.ts";
import { CtdapError, malformed, unverified } from "../errors.ts";
import { pathIdOf, SALT_BYTES, sealArtifact, toPhrases } from "../protocol/artifact.ts";
import { equalBytes, fromHex, type Hex, randomBytes, toHex } from "../protocol/bytes.ts";
import type { Card } from "../protocol/card.ts";
import { possessionKey, type PublicKey, recipientKey, type SigningKey } from "../protocol/keys.ts";
import {
  type Factor,
  type Kit,
  parseKit,
  type PathFile,
  pathOf,
  signedPathBytes,
} from "../protocol/kit.ts";
import { joinFactor, splitFactor } from "../protocol/shamir.ts";
import { CREDENTIAL_WORDS, fromWords, toWords } from "../protocol/words.ts";
import { instruct } from "./instruct.ts";
import { openWithEitherLibrary, recipientKeyOf } from "./open.ts";
import { ownerKeyOf } from "./owner.ts";
import { type CheckedHolder, type CheckedPlan, checkPlan, type Plan, warningsOf } from "./plan.ts";

/** A path that every holder has confirmed. */
export interface NewPath {
  /** For the recipient. It holds no secret in the clear. */
  kit: Kit;
  /** The recipient's twelve words. Hand them over apart from the kit, and keep no copy. */
  words: string;
  /** Show these to the owner. */
  warnings: string[];
}

/** The kit that a new path is to replace, and its words, which the new path then has too. */
export interface KeptWords {
  kit: Kit;
  words: string;
}

/** No path was made, because these holders failed. No kit exists, so nothing can ever open it. */
export class EnrolmentError extends CtdapError {
  override readonly name = "EnrolmentError";
  readonly failures: { name: string; url: string; identity: PublicKey; failure: Failure }[];

  constructor(failures: EnrolmentError["failures"]) {
    const causes = failures.map(
      ({ name, url, failure }) => `${plainText(name)} (${url}): ${new Failed(failure).message}`,
    );
    super("not-done", `no path was made. ${causes.join("; ")}`);
    this.failures = failures;
  }
}

/** What one holder is given, and what it takes to give it. */
interface Deposit {
  card: Card;
  token: string;
  share: Uint8Array;
}

/** Makes a path of `wallet`. The kit is handed out only if every holder confirmed its share. */
export async function addPath(
  wallet: Secret,
  plan: Plan,
  surroundings: Surroundings,
  keep?: KeptWords,
): Promise<NewPath> {
  const owner = ownerKeyOf(wallet);
  const credential = keep === undefined ? randomBytes(16) : credentialOf(keep);
  const salt = randomBytes(SALT_BYTES);
  const keys = { owner: owner.publicKey, recipient: recipientKey(salt, credential).publicKey };
  const planned = checkPlan(plan, keys, surroundings.now());
  if (keep !== undefined && planned.condition === undefined) {
    throw malformed("words cannot be kept for a path with no factors: they would open it at once");
  }
  const warnings = warningsOf(planned, wallet.holds === "bip39", surroundings.now());
  const sealed = wallet.forPath(planned.holds, planned.context);
  const secret = sealed.revealBytes();
  sealed.wipe();

  const factors = planned.factors.map(() => randomBytes(32));
  const deposits: Deposit[] = [];
  try {
    const current = await withCurrentCards(planned, surroundings);
    const unlock = { credential, passphrase: current.passphrase, factors };
    const artifact = await sealArtifact(secret, salt, current, unlock, surroundings.argon2);
    const path_id = pathIdOf(artifact, current.context);
    const split = await splitAmongHolders(current, factors, path_id, deposits);
    const kit = writeKit(current, artifact, split, owner);

    const opened = await openWithEitherLibrary(kit, [unlock], surroundings.argon2);
    if (opened === undefined || !equalBytes(opened, secret)) {
      throw unverified("the new kit did not open again, so this device may be faulty");
    }
    opened.fill(0);
    if (kit.condition !== undefined) {
      warnings.push(...(await enrol(pathOf(kit), deposits, owner, current.email, surroundings)));
    }
    return { kit, words: toWords(credential), warnings };
  } finally {
    for (const bytes of [secret, credential, ...factors, ...deposits.map(({ share }) => share)]) {
      bytes.fill(0);
    }
  }
}

/** Only a kit with a recipient can show that the words are the ones that its recipient has. */
function credentialOf({ kit, words }: KeptWords): Uint8Array {
  const earlier = parseKit(kit);
  if (earlier.condition === undefined) {
    throw malformed("words cannot be kept from a kit with no factors: nobody could hold its note");
  }
  recipientKeyOf(earlier, words);
  return fromWords(words, CREDENTIAL_WORDS);
}

/** The plan with each holder's current card. If one cannot be had, nothing is enrolled. */
async function withCurrentCards(
  plan: CheckedPlan,
  surroundings: Surroundings,
): Promise<CheckedPlan> {
  const failures: EnrolmentError["failures"] = [];
  const refresh = async (holder: CheckedHolder) => {
    const { name, identity } = holder.card;
    const { url, result, failure } = await fetchCurrentCard(holder, surroundings);
    if (failure !== undefined) {
      failures.push({ name, url, identity, failure });
    }
    return { ...holder, card: result ?? holder.card };
  };
  const factors = await Promise.all(
    plan.factors.map(async ({ threshold, holders }) => ({
      threshold,
      holders: await Promise.all(holders.map(refresh)),
    })),
  );
  if (failures.length > 0) {
    throw new EnrolmentError(failures);
  }
  return { ...plan, factors };
}

async function fetchCurrentCard(
  { card, signed }: CheckedHolder,
  surroundings: Surroundings,
): Promise<Attempt<Card>> {
  const { memory, transport } = surroundings;
  memory.keepIfDisowned(card, signed);
  const run = (link: Link) => link.card();
  const attempt = await reach(card, { run }, surroundings, new AbortController().signal);
  const refuse = (obstacle: Failure["obstacle"], message: string): Attempt<Card> => ({
    url: attempt.url,
    failure: { kind: "not-connected", obstacle, message },
  });

  if (memory.isDisowned(card.identity)) {
    return refuse("disowned", DISOWNED.message);
  }
  if (attempt.result === undefined) {
    return attempt;
  }
  if (attempt.result.closes !== undefined) {
    return refuse("closing", "the firm is closing, and takes no new path");
  }
  if (attempt.result.enrolment_key === undefined && !transport.canPin) {
    return refuse("no-browsers", "its software is too old to take a share from a browser");
  }
  return attempt;
}

/** The factors as the kit lists them. Each holder's share is added to `deposits`. */
async function splitAmongHolders(
  plan: CheckedPlan,
  factors: Uint8Array[],
  pathId: Hex,
  deposits: Deposit[],
): Promise<Factor[]> {
  const listed: Factor[] = [];
  for (const [index, { threshold, holders }] of plan.factors.entries()) {
    const shares = await splitAndProve(at(factors, index), threshold, holders.length);
    const named = holders.map(({ card, token }, position) => {
      const share = at(shares, position);
      deposits.push({ card, token, share });
      const { name, url, identity, pins } = card;
      return {
        name,
        url,
        identity,
        pins,
        commitment: possessionKey(fromHex(pathId), share).publicKey,
      };
    });
    listed.push({ threshold, holders: named });
  }
  return listed;
}

/** Shares of which each run of `threshold` neighbours is seen to give the factor back. */
async function splitAndProve(factor: Uint8Array, threshold: number, count: number) {
  const shares = await splitFactor(factor, threshold, count);
  const points = shares.map((bytes, index) => ({ position: index + 1, bytes }));
  for (let first = 0; first + threshold <= count; first++) {
    const joined = await joinFactor(points.slice(first, first + threshold));
    if (!equalBytes(joined, factor)) {
      throw unverified("the new shares did not fit together, so this device may be faulty");
    }
    joined.fill(0);
  }
  return shares;
}

/** The kit as a reader will get it from its JSON. */
function writeKit(plan: CheckedPlan, artifact: Uint8Array, factors: Factor[], owner: SigningKey) {
  const { holds, context, argon2, condition, details } = plan;
  const path_id = pathIdOf(artifact, context);
  const signature = condition && owner.sign(signedPathBytes({ path_id, condition, factors }));
  const kit: Kit = {
    format: "ctdap-kit-v1",
    path_id,
    holds,
    context,
    argon2,
    passphrase: plan.passphrase !== "",
    artifact: toPhrases(artifact),
    condition,
    factors,
    signature: signature && toHex(signature),
    details,
  };
  return parseKit(JSON.stringify(kit));
}

/** Enrols at every holder, and gives warnings. If one fails, the path is revoked at all. */
async function enrol(
  path: PathFile,
  deposits: Deposit[],
  owner: SigningKey,
  email: string | undefined,
  surroundings: Surroundings,
): Promise<string[]> {
  const enrolAt = async (custodian: Custodian) => {
    const index = deposits.findIndex(({ card }) => card.identity === custodian.holder.identity);
    const { share, token, card } = at(deposits, index);
    await custodian.enrol(owner, share, token, card);
    return email === undefined ? undefined : (await custodian.contact(owner, email)).remarks;
  };
  const outcomes = await askEveryone(path, surroundings, { run: enrolAt });

  const failures = outcomes.flatMap(({ holder: { name, identity }, url, failure }) =>
    failure === undefined ? [] : [{ name, url, identity, failure }],
  );
  if (failures.length > 0) {
    await instruct(path, owner, "revoke", surroundings);
    throw new EnrolmentError(failures);
  }
  return outcomes
    .filter(({ result }) => email !== undefined && result?.notices !== true)
    .map(({ holder }) => `${plainText(holder.name)} would not e-mail the owner about a claim`);
}

function at<Item>(items: readonly Item[], index: number): Item {
  const item = items[index];
  if (item === undefined) {
    throw new RangeError(`there is no item ${index}`);
  }
  return item;
}
