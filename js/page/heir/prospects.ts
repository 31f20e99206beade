/** What an heir should know before going to a notary, or making a request. It is only advice. */

import type { Condition } from "../../src/protocol/condition.ts";
import type { PathFile } from "../../src/protocol/kit.ts";
import { firstDay } from "../../src/verdict/standing.ts";
import { haveEnough, type HolderReport, type Report } from "../../src/wallet/report.ts";
import { type Content, note, paragraph, strong, theirs } from "../ui/dom.ts";
import { joined, moment, momentFrom, now } from "../words/sentences.ts";
import { hasClaim } from "./standing.ts";

/** When the kit runs out, and the last moment for a request whose wait could still end. */
export function deadlineWords({ expires, wait }: Condition): Content {
  if (expires === undefined) {
    return undefined;
  }
  const lastRequest = expires - wait;
  return [
    `The kit's last moment is ${moment(expires)}.`,
    wait > 0 &&
      (lastRequest > now()
        ? ` To leave time for the wait, ask well before ${moment(lastRequest)}.`
        : " By this computer's clock, that leaves no time for a new wait."),
  ];
}

/** Why the heir is asked to make a request, and what would make it useless today. */
export function noRequestNote(path: PathFile, report: Report): Content {
  const { holders } = report;
  const haveAllAnswered = holders.every(({ state }) => state !== undefined);
  const cause = haveAllAnswered
    ? "If you made one before, it was stopped or has lapsed."
    : "If you made one before, it may still stand at those that did not answer: go back, and " +
      "try again later.";
  const fact = holders.some(hasClaim)
    ? "Too few custodians have a request of yours. "
    : "The custodians that answered have no request of yours. ";
  return [
    timingWarning(path, report),
    closingWarning(path, report),
    note("plain", paragraph(fact, cause)),
  ];
}

/** For an heir who asks again, and may fear to lose the time already waited. */
export function keptRequestNote({ holders }: Report): Content {
  return (
    holders.some(hasClaim) &&
    note(
      "plain",
      paragraph(
        "Where your request is open, it stands, and its wait goes on. To ask again starts a wait ",
        "only at the other custodians.",
      ),
    )
  );
}

function timingWarning(path: PathFile, report: Report): Content {
  const { condition } = path;
  const soonest = soonestRequest(path, report);
  if (soonest + condition.wait >= (condition.expires ?? Infinity)) {
    return note(
      "warning",
      paragraph(strong("A new request seems to be too late. "), deadlineWords(condition)),
      paragraph("Call the custodians before you go on, and look for a newer kit."),
    );
  }
  return (
    soonest > now() &&
    note(
      "warning",
      paragraph(
        strong("It seems too soon to ask. "),
        `By the kit and the custodians' word, you can ask from ${momentFrom(soonest)}.`,
        condition.threshold > 0 && " A confirmation does not keep, so get yours nearer that day.",
      ),
    )
  );
}

/** For a request that could not be collected without a firm that will have closed by then. */
function closingWarning(path: PathFile, report: Report): Content {
  const granted = soonestRequest(path, report) + path.condition.wait;
  const isStillThere = ({ state, closes = Infinity }: HolderReport) =>
    state !== undefined && state !== "revoked" && closes > granted;
  const closing = report.holders.filter(({ closes = Infinity }) => closes <= granted);
  return (
    closing.length > 0 &&
    !haveEnough(path, report, isStillThere) &&
    note(
      "warning",
      paragraph(
        strong("A custodian that you need plans to close before you could have the key. "),
        ["Call ", joined(closing.map(({ name }) => theirs(name))), " today, "],
        "and make your request as soon as you can.",
      ),
    )
  );
}

function soonestRequest(path: PathFile, report: Report): number {
  return Math.max(now() + silenceLeft(path, report), firstDay(path.condition));
}

/** Seconds until enough holders would find the owner silent. One that did not say is hoped to. */
function silenceLeft(path: PathFile, report: Report): number {
  const said = report.holders.map(({ remarks }) => remarks?.silent_in ?? 0);
  const areEnoughAfter = (seconds: number) =>
    haveEnough(path, report, ({ remarks }) => (remarks?.silent_in ?? 0) <= seconds);
  return Math.min(...said.filter(areEnoughAfter));
}
