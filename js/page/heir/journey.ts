/**
 * The heir's way through the page. It keeps no place of its own: on every visit it asks the
 * custodians where things stand, so the kit and the words are all that it takes to come back.
 */

import { CtdapError } from "../../src/errors.ts";
import type { Hex } from "../../src/protocol/bytes.ts";
import { type Kit, type PathFile, pathOf } from "../../src/protocol/kit.ts";
import type { Transcript } from "../../src/protocol/transcript.ts";
import { type Activation, datesOf } from "../../src/wallet/activate.ts";
import type { Credential } from "../../src/wallet/open.ts";
import { Network } from "../network.ts";
import { type Content, paragraph } from "../ui/dom.ts";
import { BACK, busy, nameJourney, type OrBack, step } from "../ui/screen.ts";
import { now, sentence } from "../words/sentences.ts";
import { describeKit, type Purpose } from "./about.ts";
import { askForConfirmations } from "./confirmations.ts";
import { exportJourney } from "./export.ts";
import { askForKit } from "./kit.ts";
import { keptRequestNote, noRequestNote } from "./prospects.ts";
import { showPlainRehearsal, showRehearsal } from "./rehearsal.ts";
import { askForBeacon, askToGoAhead } from "./request.ts";
import {
  hasClaim,
  haveEnough,
  mayStand,
  needsNewConfirmation,
  type Next,
  showObstacle,
  showWait,
} from "./standing.ts";
import { askForPassphraseAgain, askForWords, type WordsRequest } from "./words.ts";

/** What the heir has given so far. */
interface Visit {
  kit: Kit;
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
    kit,
    network: new Network(kit),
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
  const { kit } = visit;
  const hasCustodians = kit.condition !== undefined;
  const wantsPassphrase = kit.passphrase && (purpose === "open" || !hasCustodians);
  let earlier: WordsRequest["earlier"] = visit.credential;
  for (;;) {
    const credential = await askForWords({ kit, wantsPassphrase, earlier });
    if (credential === BACK) {
      return BACK;
    }
    visit.credential = credential;
    try {
      if (!hasCustodians) {
        return await openAlone(visit, purpose);
      }
      return await (purpose === "open" ? openWithCustodians(visit, pathOf(kit)) : rehearse(visit));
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

async function openWithCustodians(visit: Visit, path: PathFile): Promise<Ending> {
  let next: Next | Ending = "look";
  while (next !== BACK && next !== FINISHED) {
    next = await (next === "look" ? look(visit, path) : ask(visit, path));
  }
  return next;
}

/** Finds where things stand, and makes no new claim. */
async function look(visit: Visit, path: PathFile): Promise<Next | Ending> {
  const { kit, network, credential } = visit;
  showAsking();
  const began = now();
  const report = await network.client.rehearse(kit, credential.words);
  const { collection } = report.outlook;
  visit.news = keptRequestNote(report);
  if (collection.when === "now") {
    return claim(visit, path);
  }
  if (collection.when === "later") {
    return showWait(path, { ...report, ...datesOf(collection, began, now()) }, network);
  }
  const couldOpen = haveEnough(path, report, (at) => at.state === "dormant" || hasClaim(at));
  const isWorthARetry = report.holders.some(hasClaim) && mayStand(path, report);
  if (!couldOpen || isWorthARetry || collection.when !== "too-few-claims") {
    return showObstacle(path, report, network);
  }
  visit.news = noRequestNote(path, report);
  return "ask";
}

/** Gathers what a new claim takes, and makes it once the heir says so. */
async function ask(visit: Visit, path: PathFile): Promise<Next | Ending> {
  const { threshold, beacon_round } = path.condition;
  const { news } = visit;
  for (;;) {
    if (threshold > 0 && (await askForConfirmations(path, visit.attestations, news)) === BACK) {
      return BACK;
    }
    if (beacon_round !== undefined && visit.beacon === undefined) {
      const beacon = await askForBeacon(beacon_round, visit.network);
      visit.beacon = beacon === BACK ? undefined : beacon;
    }
    const isReady = beacon_round === undefined || visit.beacon !== undefined;
    if (isReady && (await askToGoAhead(path.condition, threshold === 0 && news)) !== BACK) {
      return claim(visit, path);
    }
    if (threshold === 0) {
      return BACK;
    }
  }
}

async function claim(visit: Visit, path: PathFile): Promise<Next | Ending> {
  const activation = await activate(visit, path);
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
      return await network.client.activate(kit, { ...visit.credential, attestations, beacon });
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
  busy("Asking the custodians", "This takes a moment, or up to half a minute if one is slow.");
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
