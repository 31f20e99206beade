/** The verdict, in everyday words. Only a standing that signed answers support reassures. */

import type { Condition } from "../../src/protocol/condition.ts";
import type { Barrier, Doubt } from "../../src/verdict/outlook.ts";
import type { HolderReport, Report } from "../../src/wallet/report.ts";
import { type Content, folded, list, note, paragraph, strong } from "../ui/dom.ts";
import type { Line } from "../words/holders.ts";
import { counted, moment, now, span } from "../words/sentences.ts";

/** What an owner or a guardian can do here. */
export type Act = "veto" | "check-in" | "look";

/** A verdict's heading, and what stands under it. */
export interface Told {
  title: string;
  content: Content;
}

const DOUBTS: Record<Doubt, string | undefined> = {
  "no-answer": "A custodian did not answer, or its answer cannot count.",
  refused: "A custodian refused.",
  "wrong-clock": "A custodian's clock and this computer's disagree. Check this computer's.",
  lost: "A custodian says that it has no record of this.",
  untrusted: "A custodian's answer failed this page's checks.",
  restored: "A custodian lost records, and cannot rule out that it has handed its part over.",
  "not-erased-yet": "The kit has run out, but a custodian has not erased its part yet.",
  "newer-rules": "The file has a rule that this copy of the page is too old to judge.",
  unsigned: undefined,
};

/** What the answers to `act` amount to. */
export function tellVerdict(report: Report, act: Act, condition: Condition): Told {
  const told = tellOfThisKit(report, act, condition);
  if (!report.holders.some(({ forwarded }) => forwarded === true)) {
    return told;
  }
  const warning = note(
    "warning",
    paragraph(
      strong("A custodian says that this kit leads to a newer one. "),
      "The heir's sheet and words can open that one, and nothing here has stopped or checked it. ",
      "Do this again now, with the newest file from the owner's wallet.",
    ),
  );
  // An alarm about this kit keeps its heading. Any other heading would reassure.
  const { standing } = report.outlook;
  const isAlarm =
    standing === "opened" ||
    isClaimed(report) ||
    report.holders.some(({ releases = 0 }) => releases > 0);
  if (isAlarm && standing !== "stopped" && standing !== "ended") {
    return { title: told.title, content: [warning, told.content] };
  }
  return {
    title: "This kit was replaced, so the key may not be stopped",
    content: [warning, folded(`Of the earlier kit alone: ${told.title}`, told.content)],
  };
}

/** Whether any holder has an open claim. */
export function isClaimed({ holders }: Report): boolean {
  return holders.some(({ state }) => state === "pending" || state === "active");
}

/** What a holder's verified reply means for those who guard the key. */
export function guardedAt(holder: HolderReport): Line {
  const { confirmed, state, releases = 0, uncertain } = holder;
  const isToBeErased = holder.remarks?.erased_in !== undefined;
  const states = {
    dormant: "No request is open there.",
    pending: "A request is open there, and is waiting.",
    active: "A request is open there, and its wait is over.",
    suspended: "It has put this kit on hold.",
    revoked: "It has erased its part.",
  };
  const words = [
    confirmed ? "It signed a receipt. No request is open there now." : states[state ?? "dormant"],
    releases > 0 && " It has handed its part over before.",
    uncertain === true && " It cannot rule out that it has handed its part over.",
    isToBeErased && " It says that it is going to erase its part. Ask the firm why.",
  ];
  const hasClaim = state === "pending" || state === "active";
  const isGood = !hasClaim && releases === 0 && uncertain !== true && !isToBeErased;
  return { isGood, text: words };
}

function tellOfThisKit(report: Report, act: Act, condition: Condition): Told {
  const { outlook } = report;
  switch (outlook.standing) {
    case "ended":
      return {
        title: "This kit has ended for good",
        content: [
          note(
            "good",
            paragraph("So many custodians have erased their parts that it can never open."),
            partsGone(report),
          ),
          note(
            "warning",
            paragraph(
              "If you were told of a request, it may be for another kit, which this has not ",
              "stopped. Look for a newer file.",
            ),
          ),
        ],
      };
    case "opened":
      return {
        title: "The key has already been handed over",
        content: note(
          "warning",
          paragraph(
            "Enough custodians have given out their parts, and nothing can call them back.",
          ),
          paragraph(
            strong("If that should not have happened, move the coins to a new wallet now."),
          ),
        ),
      };
    case "stopped":
      return stopped(report, outlook.until, outlook.opens_in, condition);
    case "could-open":
      return {
        title: "This does not stop the key",
        content: note(
          "warning",
          paragraph(`The heir could have it ${soonest(outlook.opens_in)}.`),
          paragraph(
            "To end this kit for good, the owner can revoke it with the ctdap program, ",
            "or move the coins.",
          ),
        ),
      };
    case "unknown": {
      // Where a guardian's veto is used up, all that a custodian gives is a look.
      const isOnlyALook = !isClaimed(report) && outlook.why.every((doubt) => doubt === "unsigned");
      return act === "look" || isOnlyALook
        ? looked(report, outlook.why, act)
        : uncertain(report, outlook.why);
    }
  }
}

function stopped(report: Report, until: Barrier[], opensIn: number, condition: Condition): Told {
  const missed = report.holders.filter(({ confirmed }) => !confirmed).length;
  const isClockWrong = report.outlook.clock_difference !== undefined;
  return {
    title: isClockWrong ? "The key is stopped, but a clock is wrong" : "The key is stopped for now",
    content: [
      isClockWrong &&
        note(
          "warning",
          paragraph(
            strong("Set this computer's clock, and do this again. "),
            "A veto with a wrong date may cancel too few confirmations, and does not show that ",
            "the owner is alive. The dates below may be wrong too.",
          ),
        ),
      note(
        isClockWrong ? "plain" : "good",
        paragraph("It cannot be opened with this kit until all of this has happened:"),
        list(until.map((barrier) => barrierWords(barrier, condition))),
        opensIn > 0 &&
          paragraph("The earliest that could be is ", strong(moment(now() + opensIn)), "."),
      ),
      missed > 0 &&
        note(
          "warning",
          paragraph(
            `${counted(missed, "custodian")} did not confirm. The others are enough for now, `,
            "but a request may go on there, and it has not heard from you. Try again later.",
          ),
        ),
      report.outlook.shares_released > 0 && note("warning", partsGone(report)),
    ],
  };
}

function barrierWords(barrier: Barrier, { silence = 0 }: Condition): string {
  switch (barrier.barrier) {
    case "resumption":
      return "The hold on it is lifted.";
    case "silence":
      return `The owner has not been heard from for ${span(silence)}.`;
    case "attestation":
      return `There is a confirmation that is dated after ${moment(barrier.dated_after)}.`;
    case "new-claim":
      return `A new request has waited ${span(barrier.wait)}.`;
  }
}

function uncertain(report: Report, why: Doubt[]): Told {
  const gone = report.holders.filter(({ releases = 0 }) => releases > 0).length;
  return {
    title: "The key might not be stopped",
    content: note(
      "warning",
      gone > 0 &&
        paragraph(
          strong(
            `${counted(gone, "custodian")} handed a part over, so the heir may have the key. `,
          ),
          "If that should not have happened, the coins must be moved now.",
        ),
      paragraph("What the custodians have signed does not show that the key is stopped."),
      list([
        isClaimed(report) && "A request for the key is still open.",
        ...why.map((doubt) => DOUBTS[doubt]),
      ]),
      paragraph(
        strong("Act as if it is not stopped. "),
        "Try again, and call the custodians that are marked below. If time is short, the owner ",
        "should move the coins to a new wallet.",
      ),
    ),
  };
}

/** In a browser, looking can raise an alarm, and can never show that all is well. */
function looked(report: Report, why: Doubt[], act: Act): Told {
  if (isClaimed(report)) {
    return {
      title: "Someone has asked for the key",
      content: note("warning", paragraph(strong("If that is not right, stop it now."))),
    };
  }
  if (report.holders.some(({ releases = 0, uncertain }) => releases > 0 || uncertain === true)) {
    return {
      title: "Part of the key may have left",
      content: note(
        "warning",
        paragraph("A custodian has handed its part over, or cannot rule that out. See below."),
        paragraph(
          strong("If that should not have happened, call it today. "),
          "If in doubt, the owner should move the coins to a new wallet.",
        ),
      ),
    };
  }
  const haveAllAnswered = report.holders.every(
    ({ state, disowned }) => state !== undefined && disowned !== true,
  );
  return {
    title: haveAllAnswered
      ? "No custodian has an open request"
      : "Not every custodian could be asked",
    content: note(
      haveAllAnswered && act === "look" ? "plain" : "warning",
      list(why.map((doubt) => DOUBTS[doubt])),
      act !== "look" &&
        paragraph(
          `The custodians that are marked below did not take this ${act}, so the page could only `,
          "look there. What they took earlier stands, but a new request can be made.",
        ),
      paragraph(
        "Looking changes nothing, and in a browser it cannot prove that the key is safe. If the ",
        "owner checks in, the custodians sign for that.",
      ),
    ),
  };
}

function partsGone({ outlook }: Report): Content {
  const gone = outlook.shares_released;
  return (
    gone > 0 &&
    paragraph(
      `${counted(gone, "custodian")} handed a part over earlier. `,
      "That alone is too little to open the key.",
    )
  );
}

function soonest(opensIn: number): string {
  return opensIn === 0 ? "at any moment" : `from ${moment(now() + opensIn)}`;
}
