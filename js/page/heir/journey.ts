/**
 * The heir's way through the page. It keeps no place of its own: on every visit it asks the
 * custodians where things stand, so the kit and the words are all that it takes to come back.
 */

import { CtdapError } from "../../src/errors.ts";
import type { Hex } from "../../src/protocol/bytes.ts";
import { type Kit, type PathFile, pathOf } from "../../src/protocol/kit.ts";
import type { Transcript } from "../../src/protocol/transcript.ts";
import type { Activation } from "../../src/wallet/activate.ts";
import { datesOf } from "../../src/wallet/claim.ts";
import type { FoundKit, Trail } from "../../src/wallet/follow.ts";
import type { Credential } from "../../src/wallet/open.ts";
import { Network } from "../network.ts";
import { type Content, paragraph } from "../ui/dom.ts";
import { BACK, busy, nameJourney, type OrBack, step } from "../ui/screen.ts";
import { now, sentence } from "../words/sentences.ts";
import { describeKit, type Purpose } from "./about.ts";
import { askForConfirmations } from "./confirmations.ts";
import { exportJourney } from "./export.ts";
import { askForKit } from "./kit.ts";
import { notFollowedNote, showNewerKit } from "./newer-kit.ts";
import { keptRequestNote, noRequestNote } from "./prospects.ts";
import { showPlainRehearsal, showRehearsal } from "./rehearsal.ts";
import { askForBeacon, askToGoAhead } from "./request.ts";
import {
  hasClaim,
  mayStand,
  needsNewConfirmation,
  type Next,
  showObstacle,
  showWait,
} from "./standing.ts";
import { couldOpen, kitsToOffer, restsOnDisowned } from "./which-kit.ts";
import {
  askForPassphrase,
  askForPassphraseAgain,
  askForWords,
  type WordsRequest,
} from "./words.ts";

/** What the heir has given so far. */
interface Visit {
  given: Kit;
  /** The given kit, or one that it has led to. */
  kit: Kit;
  /** The heir has seen that there is a newer kit than this, and wants this one. */
  hasChosenEarlier: boolean;
  network: Network;
  credential: Credential;
  attestations: Transcript[];
  beacon?: Hex;
  /** Why a request is needed, if the heir may not expect that. */
  news?: Content;
}

/** The kit was opened, and the heir has closed it again. */
const FINISHED = Symbol("finished");

type Ending = typeof BACK | typeof FINISHED;

/** From the kit to the export. */
export async function heirJourney(): Promise<void> {
  nameJourney("Someone left me a key");
  for (let kit = await askForKit(); kit !== BACK; kit = await askForKit()) {
    if ((await withKit(kit)) === FINISHED) {
      return;
    }
  }
}

async function withKit(kit: Kit): Promise<Ending> {
  const visit: Visit = {
    given: kit,
    kit,
    hasChosenEarlier: false,
    network: new Network(),
    credential: { words: "" },
    attestations: [],
  };
  for (let purpose = await describeKit(kit); purpose !== BACK; purpose = await describeKit(kit)) {
    if ((await withPurpose(visit, purpose)) === FINISHED) {
      return FINISHED;
    }
  }
  return BACK;
}

async function withPurpose(visit: Visit, purpose: Purpose): Promise<Ending> {
  const kit = visit.given;
  const hasCustodians = kit.condition !== undefined;
  // A kit with custodians may lead to another, which alone decides whether one is needed.
  const wantsPassphrase = kit.passphrase && !hasCustodians;
  let earlier: WordsRequest["earlier"] = visit.credential;
  for (;;) {
    const credential = await askForWords({ kit, wantsPassphrase, earlier });
    if (credential === BACK) {
      return BACK;
    }
    turnTo(visit, kit);
    visit.credential = credential;
    try {
      if (!hasCustodians) {
        return await openAlone(visit, purpose);
      }
      return await (purpose === "open" ? openWithCustodians(visit) : rehearse(visit));
    } catch (error) {
      if (!(error instanceof CtdapError)) {
        throw error;
      }
      if (error.code !== "wrong-words") {
        return showFailure(error);
      }
      earlier = { words: credential.words, problem: sentence(error.message) };
    }
  }
}

async function openAlone({ kit, network, credential }: Visit, purpose: Purpose): Promise<Ending> {
  const activation = await network.client.activate(kit, credential);
  if (activation.status !== "open") {
    throw new TypeError("a kit with no custodians has nothing to wait for");
  }
  if (purpose === "rehearse") {
    activation.secret.wipe();
    return showPlainRehearsal();
  }
  await exportJourney(activation.secret);
  return FINISHED;
}

async function rehearse({ kit, network, credential }: Visit): Promise<Ending> {
  for (;;) {
    showAsking();
    const rehearsal = await network.client.rehearse(kit, credential.words);
    if ((await showRehearsal(kit, rehearsal, network)) === BACK) {
      return BACK;
    }
  }
}

async function openWithCustodians(visit: Visit): Promise<Ending> {
  let next: Next | Ending = "look";
  while (next !== BACK && next !== FINISHED) {
    next = await (next === "look" ? look(visit) : ask(visit));
  }
  return next;
}

/** Finds where things stand, and makes no new claim. */
async function look(visit: Visit): Promise<Next | Ending> {
  const { kit, network } = visit;
  const path = pathOf(kit);
  showAsking();
  const began = now();
  const trail = await followNotes(visit);
  const offered = visit.hasChosenEarlier ? [trail.newest, ...trail.others] : kitsToOffer(trail);
  const found = offered.find((each) => each.kit.path_id === kit.path_id);
  if (found === undefined || !(visit.hasChosenEarlier || found === offered[0])) {
    return chooseKit(visit, offered);
  }

  const { collection } = found.outlook;
  const warning = trail.warnings.length > 0 && notFollowedNote();
  visit.news = keptRequestNote(found);
  if (collection.when === "now" || restsOnDisowned(found)) {
    return claim(visit);
  }
  if (collection.when === "later") {
    return showWait(path, { ...found, ...datesOf(collection, began, now()) }, network);
  }
  const isWorthARetry = found.holders.some(hasClaim) && mayStand(path, found);
  if (!couldOpen(found) || isWorthARetry || collection.when !== "too-few-claims") {
    return showObstacle(path, found, network, warning);
  }
  visit.news = [warning, noRequestNote(path, found)];
  return "ask";
}

/**
 * It starts from the given kit each time, since a custodian that was silent may have a later note.
 * But a kit that was found is not lost again if the custodians that led to it fall silent.
 */
async function followNotes({ given, kit, network, credential }: Visit): Promise<Trail> {
  const trail = await network.client.follow(given, credential.words);
  const isOnIt = [trail.newest, ...trail.others].some((found) => found.kit.path_id === kit.path_id);
  return isOnIt ? trail : network.client.follow(kit, credential.words);
}

/** Offers each kit in turn. The heir may read for a while, so the page then looks afresh. */
async function chooseKit(visit: Visit, offered: FoundKit[]): OrBack<Next> {
  for (const [index, { kit }] of offered.entries()) {
    const isKnown = [visit.kit, visit.given].some(({ path_id }) => path_id === kit.path_id);
    const offersEarlier = index + 1 < offered.length;
    const choice = isKnown ? "newer" : await showNewerKit(visit.given, kit, offersEarlier);
    if (choice === BACK) {
      return BACK;
    }
    if (choice === "newer") {
      turnTo(visit, kit);
      visit.hasChosenEarlier = index > 0;
      break;
    }
  }
  return "look";
}

/** A passphrase or a beacon that was given for one kit may not fit another. */
function turnTo(visit: Visit, kit: Kit): void {
  visit.kit = kit;
  visit.credential = { words: visit.credential.words };
  visit.beacon = undefined;
  visit.hasChosenEarlier = false;
}

/** Gathers what a new claim takes, and makes it once the heir says so. */
async function ask(visit: Visit): Promise<Next | Ending> {
  const { kit, given, news, attestations } = visit;
  const path = pathOf(kit);
  const { threshold, beacon_round } = path.condition;
  const isNewer = kit.path_id !== given.path_id;
  for (;;) {
    if (threshold > 0 && (await askForConfirmations(path, attestations, news, isNewer)) === BACK) {
      return BACK;
    }
    if (beacon_round !== undefined && visit.beacon === undefined) {
      const beacon = await askForBeacon(path, beacon_round, visit.network);
      visit.beacon = beacon === BACK ? undefined : beacon;
    }
    const hasBeacon = beacon_round === undefined || visit.beacon !== undefined;
    const isReady = hasBeacon && (await gatherPassphrase(visit));
    if (isReady && (await askToGoAhead(path.condition, threshold === 0 && news)) !== BACK) {
      return claim(visit);
    }
    if (threshold === 0) {
      return BACK;
    }
  }
}

/** Asks for the passphrase if the kit needs one. It gives false if the heir went back instead. */
async function gatherPassphrase(visit: Visit): Promise<boolean> {
  if (!visit.kit.passphrase || visit.credential.passphrase !== undefined) {
    return true;
  }
  const passphrase = await askForPassphrase();
  if (passphrase !== BACK) {
    visit.credential = { ...visit.credential, passphrase };
  }
  return passphrase !== BACK;
}

async function claim(visit: Visit): Promise<Next | Ending> {
  const path = pathOf(visit.kit);
  const activation = (await gatherPassphrase(visit)) ? await activate(visit, path) : BACK;
  if (activation === BACK) {
    return BACK;
  }
  if (activation.status === "open") {
    await exportJourney(activation.secret, path.condition);
    return FINISHED;
  }
  visit.news = keptRequestNote(activation);
  switch (activation.status) {
    case "waiting":
      return showWait(path, activation, visit.network);
    case "not-open":
      if (needsNewConfirmation(path, activation)) {
        // They would otherwise be listed as if they still counted.
        visit.attestations = [];
      }
      return showObstacle(path, activation, visit.network);
  }
}

async function activate(visit: Visit, path: PathFile): OrBack<Activation> {
  const { kit, network, attestations, beacon } = visit;
  for (;;) {
    showAsking();
    try {
      // The heir has agreed to a request for this kit, and for no other.
      const request = { ...visit.credential, attestations, beacon, follow: false };
      return await network.client.activate(kit, request);
    } catch (error) {
      if (!(error instanceof CtdapError && error.code === "wrong-passphrase")) {
        throw error;
      }
    }
    const passphrase = await askForPassphraseAgain(path.condition);
    if (passphrase === BACK) {
      return BACK;
    }
    visit.credential = { ...visit.credential, passphrase };
  }
}

function showAsking(): void {
  busy("Asking the custodians", "This takes a moment, or up to a minute if one is slow.");
}

function showFailure(error: CtdapError): OrBack<never> {
  const advice =
    error.code === "out-of-memory"
      ? "Close other tabs and programs and try again, or use a computer with more memory."
      : "Try another copy of the kit, or the printed sheet.";
  return step<never>("The kit could not be opened", () => [
    paragraph(sentence(error.message)),
    paragraph("Nothing is lost. ", advice),
  ]);
}
