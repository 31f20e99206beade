/** Activation: tries the kit, and then each newer one that its holders' notes lead to. */

import type { Surroundings } from "../client/surroundings.ts";
import { CtdapError, malformed } from "../errors.ts";
import type { Hex } from "../protocol/bytes.ts";
import { asFields, withoutAbsent } from "../protocol/json.ts";
import type { Kit } from "../protocol/kit.ts";
import { parseTranscript, type Transcript } from "../protocol/transcript.ts";
import { asNewer, type NewerKit } from "./changes.ts";
import { type Brought, checkFit, claimKit, type KitOutcome } from "./claim.ts";
import { Walker } from "./follow.ts";
import { type Credential, recipientKeyOf } from "./open.ts";

/** What a recipient brings. */
export interface ActivationRequest extends Credential {
  /** At most 256. Those that cannot count are left out, with a warning. */
  attestations?: readonly Transcript[];
  /** The signature of the condition's `beacon_round`, from `fetchBeacon`. */
  beacon?: Hex;
  /** `false` tries just this kit, as when the recipient has picked one that `follow` found. */
  follow?: boolean;
}

/** How an activation ended. It can always be tried again, with the same things. */
export type Activation = KitOutcome & {
  /** If this is there, the given kit was replaced, and all the rest is about this one. */
  newer?: NewerKit;
};

/** One kit's outcome, or the error that says what it lacks. */
interface Tried {
  kit: Kit;
  outcome: KitOutcome | CtdapError;
  /** When its shares can be had. It is for ever if no claim of it is open. */
  readyAt: number;
}

const REQUEST_FIELDS = ["words", "passphrase", "attestations", "beacon", "follow"];
const MAX_ATTESTATIONS = 256;

/** Opens a claim, or collects it and opens the kit. No share is kept between two calls. */
export async function activate(
  first: Kit,
  request: ActivationRequest,
  surroundings: Surroundings,
): Promise<Activation> {
  const fields = asFields(request, "the request");
  fields.allowOnly(REQUEST_FIELDS);
  recipientKeyOf(first, request.words);
  const { words, passphrase, beacon } = request;
  const brought = { words, passphrase, beacon, attestations: readAttestations(request) };
  if (first.condition === undefined || (fields.has("follow") && !fields.flag("follow"))) {
    return claimKit(first, brought, surroundings);
  }

  const walker = new Walker(first, { words, isThorough: false }, surroundings);
  const tried: Tried[] = [];
  for (let kit = walker.next; kit !== undefined; kit = walker.next) {
    const each = await tryKit(kit, kit === first ? brought : fitted(brought, kit), surroundings);
    if (!(each.outcome instanceof CtdapError) && each.outcome.status === "open") {
      return conclude(first, each, []);
    }
    tried.push(each);
    await walker.askForNotes();
  }

  const { newest, warnings } = walker.trail();
  const soonest = Math.min(...tried.map(({ readyAt }) => readyAt));
  const equals = tried.filter(({ readyAt }) => readyAt === soonest);
  const shown = equals.find(({ kit }) => kit === newest.kit) ?? equals[0];
  if (shown === undefined) {
    throw new RangeError("no kit was tried");
  }
  return conclude(first, shown, warnings);
}

function readAttestations({ attestations = [] }: ActivationRequest): Transcript[] {
  if (attestations.length > MAX_ATTESTATIONS) {
    throw malformed(`at most ${MAX_ATTESTATIONS} attestations can be given`);
  }
  return attestations.map((json, index) => parseTranscript(json, `attestation ${index + 1}`));
}

/** The recipient could not know that a later kit does without a passphrase or a beacon. */
function fitted(brought: Brought, kit: Kit): Brought {
  return {
    ...brought,
    passphrase: kit.passphrase ? brought.passphrase : undefined,
    beacon: kit.condition?.beacon_round === undefined ? undefined : brought.beacon,
  };
}

/** An error about one kit must not stand in the way of another. */
async function tryKit(kit: Kit, brought: Brought, surroundings: Surroundings): Promise<Tried> {
  let readyAt = Infinity;
  try {
    checkFit(kit, brought);
    // From here on, an error means that the shares came and did not open the kit.
    readyAt = 0;
    const outcome = await claimKit(kit, brought, surroundings);
    return { kit, outcome, readyAt: outcome.status === "waiting" ? outcome.ready_at : Infinity };
  } catch (error) {
    if (error instanceof CtdapError) {
      return { kit, outcome: error, readyAt };
    }
    throw error;
  }
}

function conclude(first: Kit, { kit, outcome }: Tried, warnings: string[]): Activation {
  const newer = asNewer(first, kit);
  if (outcome instanceof CtdapError) {
    const message = `the kit was replaced, and of the newer one: ${outcome.message}`;
    throw newer === undefined ? outcome : new CtdapError(outcome.code, message, { cause: outcome });
  }
  return { ...outcome, ...withoutAbsent({ newer }), warnings: [...outcome.warnings, ...warnings] };
}
