/** The screens that say where a claim stands: it waits, or something is in its way. */

import type { PathFile } from "../../src/protocol/kit.ts";
import { doubtOf } from "../../src/verdict/judge.ts";
import { firstDay } from "../../src/verdict/standing.ts";
import type { Dates } from "../../src/wallet/claim.ts";
import { haveEnough, type HolderReport, type Report } from "../../src/wallet/report.ts";
import { movedForm } from "../moved.ts";
import type { Network } from "../network.ts";
import {
  actions,
  answerButton,
  button,
  type Content,
  element,
  list,
  paragraph,
  printButton,
  saveFile,
  section,
  strong,
} from "../ui/dom.ts";
import { type OrBack, step } from "../ui/screen.ts";
import { clockWarning, holderList, type Line } from "../words/holders.ts";
import { moment, momentFrom, now, span } from "../words/sentences.ts";
import { calendarOf } from "./calendar.ts";
import { lastDateWarning } from "./last-date.ts";

/** Look again, which starts nothing, or go through the steps of a request. */
export type Next = "look" | "ask";

/** The refusals which say that the attestations are spent, void or too few. */
const WANT_CONFIRMATIONS = ["replayed", "voided", "below-threshold"];

/** Whether a holder has shown, with its signature, that it has an open claim. */
export function hasClaim({ state }: HolderReport): boolean {
  return state === "pending" || state === "active";
}

/** Whether a request may be open at enough holders, if those that gave no reply have it. */
export function mayStand(path: PathFile, report: Report): boolean {
  return haveEnough(path, report, (holder) => hasClaim(holder) || holder.state === undefined);
}

/** Whether no second try can do without new attestations. */
export function needsNewConfirmation(path: PathFile, report: Report): boolean {
  return isRefusedWith(path, report, ...WANT_CONFIRMATIONS);
}

/**
 * Whether a holder refused with one of `codes`, and those that have not refused are too few. Until
 * then a second try may be all that it takes, and to begin again could cost the heir their claim.
 */
function isRefusedWith(path: PathFile, report: Report, ...codes: string[]): boolean {
  const mayYetHelp = (holder: HolderReport) =>
    !hasRefused(holder) && holder.state !== "revoked" && holder.state !== "suspended";
  return hasAnyRefusal(report, codes) && !haveEnough(path, report, mayYetHelp);
}

function hasAnyRefusal({ holders }: Report, codes: string[]): boolean {
  return holders.some(({ failure }) => codes.includes(failure?.code ?? ""));
}

/** One that is only busy counts as silent. */
function hasRefused({ failure }: HolderReport): boolean {
  return failure?.kind === "refused" && doubtOf(failure) !== "no-answer";
}

/** Gives the dates of the wait. */
export function showWait(path: PathFile, wait: Report & Dates, network: Network): OrBack<Next> {
  const { ready_at, collect_by } = wait;
  const isEverywhere = wait.holders.every(hasClaim);
  const saveDates = () => {
    saveFile("key-dates.ics", calendarOf(path.path_id, wait, now()), "text/calendar");
  };

  return step<Next>("Your request is in. Now there is a wait", (done) => [
    paragraph("You can close this page. The wait goes on without it."),
    element(
      "dl",
      { class: "dates" },
      element(
        "div",
        {},
        element("dt", {}, "Come back from"),
        element("dd", {}, momentFrom(ready_at)),
      ),
      collect_by !== undefined &&
        element("div", {}, element("dt", {}, "And before"), element("dd", {}, moment(collect_by))),
    ),
    lastDateWarning(wait),
    clockWarning(wait),
    actions(button("Save the dates to my calendar", saveDates, "primary"), printButton()),
    section(
      "When you come back",
      list([
        "Open this page, and give it the kit and your twelve words, as you did today.",
        "The dates are what the custodians say. " +
          "If one is out of service for a while, its wait is longer.",
        "Until then, the request can still be stopped. " +
          "Look in now and then, to see that it stands.",
      ]),
    ),
    section(
      "The custodians",
      !isEverywhere &&
        paragraph(
          "Enough of them have your request. It is safer if all do, in case one drops out.",
        ),
      holderList(wait, (holder) => standingAt(holder, path)),
      movedForm(wait, network, () => {
        done("look");
      }),
    ),
    actions(
      answerButton("Look again", done, "look"),
      !isEverywhere && answerButton("Ask the others too", done, "ask"),
    ),
  ]);
}

/** Says what is in the way, and what to do. `news` comes first. */
export function showObstacle(
  path: PathFile,
  report: Report,
  network: Network,
  news?: Content,
): OrBack<Next> {
  const { title, advice, next, canOthersHelp } = obstacleOf(path, report);
  return step<Next>(title, (done) => [
    news,
    advice,
    clockWarning(report),
    actions(
      answerButton(next === "ask" ? "Make a new request" : "Try again", done, next, "primary"),
      canOthersHelp === true && answerButton("Ask the others too", done, "ask"),
      printButton(),
    ),
    section(
      "The custodians",
      holderList(report, (holder) => standingAt(holder, path)),
      movedForm(report, network, () => {
        done("look");
      }),
    ),
  ]);
}

/** What a holder's verified reply means for the heir. */
function standingAt({ state, remarks }: HolderReport, { condition }: PathFile): Line {
  const waitsUntil = now() + (remarks?.ready_in ?? 0);
  const lapses = Math.min(now() + (remarks?.lapses_in ?? Infinity), condition.expires ?? Infinity);
  const lapse =
    remarks?.lapses_in !== undefined && ` Your request lapses there on ${moment(lapses)}.`;
  switch (state) {
    case "pending": {
      const wait = `It has your request, and says that its wait ends on ${momentFrom(waitsUntil)}.`;
      return { isGood: true, text: [wait, lapse] };
    }
    case "active":
      return { isGood: true, text: ["Its wait is over.", lapse] };
    case "suspended":
      return { isGood: false, text: "It has put this kit on hold. Ask the firm why." };
    case "revoked":
      return { isGood: false, text: "It has erased its part of the key." };
    default:
      return { isGood: true, text: "It has its part of the key, and no request is open there." };
  }
}

interface Obstacle {
  title: string;
  advice: Content;
  next: Next;
  /** The holders that answered would be enough, if they all had the request. */
  canOthersHelp?: boolean;
}

/** Only signed erasures are told as final. A refusal could be anyone's word. */
function obstacleOf(path: PathFile, report: Report): Obstacle {
  const { condition } = path;
  const { collection } = report.outlook;
  const anew = condition.threshold > 0 ? " You will need a new confirmation for that." : "";
  const refusedWith = (code: string) => isRefusedWith(path, report, code);
  const isBlockedBy = (blocks: (holder: HolderReport) => boolean) =>
    !haveEnough(path, report, (holder) => !blocks(holder));
  const obstacle = (title: string, next: Next, ...advice: Content[]) => ({
    title,
    next,
    advice: paragraph(advice),
  });

  if (isBlockedBy(({ state }) => state === "revoked")) {
    return obstacle(
      "This kit has ended",
      "look",
      "It was cancelled or has run out, and the custodians have erased their parts. Owners do ",
      "that when they make a new kit, so look for a newer sheet or file.",
      report.holders.some(({ failure }) => failure !== undefined) &&
        " A custodian that did not answer may know the way to it, so try again later too.",
    );
  }
  if (collection.when === "claim-again") {
    return obstacle(
      "Your request has to be made again",
      "ask",
      "The custodians got it on different days, and their waits no longer fit together. ",
      ["Make a new request from ", strong(momentFrom(now() + collection.after))],
      collection.before !== null && [", and before ", strong(moment(now() + collection.before))],
      `.${anew}`,
      collection.others_may_help && " If the other custodians take it first, that may be enough.",
    );
  }
  if (collection.when === "too-late") {
    return obstacle(
      "This kit may run out before the wait is over",
      "look",
      "By what the custodians say, it ends first. Call them today, and look for a newer kit.",
    );
  }
  if (
    isBlockedBy(({ state, failure }) =>
      ["suspended", "revoked"].includes(state ?? failure?.code ?? ""),
    )
  ) {
    return obstacle(
      "The custodians are not taking requests for this kit",
      "look",
      "It may be on hold, or have been cancelled. Ask them why, and look for a newer kit.",
    );
  }
  if (refusedWith("too-early")) {
    const first = firstDay(condition);
    const when = first > now() ? `You can ask from ${momentFrom(first)}.` : "Try again in an hour.";
    return obstacle("It is too soon", "ask", `Nothing is lost. ${when}`);
  }
  if (refusedWith("owner-active")) {
    return obstacle(
      "The owner has been heard from too recently",
      "ask",
      `This kit opens only after ${span(condition.silence ?? 0)} without a word from them. `,
      "Nothing is lost. Each custodian's own words, below, say how long is left.",
    );
  }
  if (needsNewConfirmation(path, report) && condition.threshold > 0) {
    return obstacle(
      "You need a new confirmation",
      "ask",
      "Custodians did not accept the one that you have. It may have been used for a request that ",
      "was stopped or has lapsed. Ask for a new one, and then make a new request.",
    );
  }
  if (refusedWith("stale")) {
    return obstacle(
      "This computer's clock may be wrong",
      "look",
      `It says that it is ${moment(now())}. If that is not so, put it right and try again. If it `,
      "is, the confirmation may have just run out.",
    );
  }
  return tooFew(path, report);
}

function tooFew(path: PathFile, report: Report): Obstacle {
  const wantsConfirmation = ({ failure }: HolderReport) =>
    WANT_CONFIRMATIONS.includes(failure?.code ?? "");
  const canOthersHelp = haveEnough(
    path,
    report,
    (holder) => hasClaim(holder) || holder.state === "dormant" || wantsConfirmation(holder),
  );
  const advice = paragraph(
    "See below what each custodian needs. ",
    mayStand(path, report)
      ? "If you made a request, it may still stand. It will not for ever, so try again soon."
      : "If you made a request, it no longer stands at enough of them, so you need a new one.",
    canOthersHelp &&
      " If a custodian stays silent, the others can do without it, once they have your request.",
  );
  return { title: "Too few custodians could help just now", advice, next: "look", canOthersHelp };
}
