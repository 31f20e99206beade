/** What each custodian answered, and what to do about it, in everyday words. */

import type { Failure } from "../../src/client/failure.ts";
import type { HolderReport, Report } from "../../src/wallet/report.ts";
import {
  type Content,
  element,
  folded,
  list,
  literal,
  note,
  paragraph,
  theirs,
} from "../ui/dom.ts";
import { moment, now, span } from "./sentences.ts";

/** One custodian's line in a list. */
export interface Line {
  /** Whether it did what the visitor wanted. */
  isGood: boolean;
  text: Content;
}

/** No refusal is signed, so each is told as what the custodian says. */
const REFUSALS: Record<string, string> = {
  "below-threshold": "It says that it needs a confirmation, or more of them.",
  replayed: "It says that what was sent has been used before.",
  voided: "It says that what was sent is too old to count, because of a veto or of a repair.",
  stale:
    "It says that what was sent is out of date. Check this computer's date, time and time zone.",
  "too-early": "It says that it is too soon.",
  "owner-active": "It says that the owner has been heard from too recently.",
  suspended: "It says that everything is on hold. Ask the firm why.",
  revoked: "It says that this kit was cancelled, or has run out.",
  "unknown-path": "It says that it has no record of this kit. Tell the firm.",
  "veto-used": "It says that you have used your one veto. Only the owner can give you another.",
  unavailable: "It says that it cannot work just now. Try again in an hour.",
  "rate-limited": "It says that it is too busy. Try again in a few minutes.",
};

/** Each custodian, with `describe` of its verified reply, or else why there is none. */
export function holderList(report: Report, describe: (holder: HolderReport) => Line): HTMLElement {
  const rows = report.holders.map((holder) => {
    const { failure, state } = holder;
    const line = state === undefined ? undefined : describe(holder);
    const notices = noticesOf(holder);
    const isGood = failure === undefined && line?.isGood === true && notices.length === 0;
    return element(
      "li",
      { class: isGood ? "good" : "warning" },
      element("h3", {}, theirs(holder.name)),
      failure !== undefined && failureWords(failure, holder.url),
      line !== undefined && paragraph(line.text),
      notices,
    );
  });
  return element("ul", { class: "holders" }, rows);
}

/** A warning, if this computer's clock and a custodian's disagree. */
export function clockWarning({ outlook }: Report): Content {
  const difference = outlook.clock_difference;
  return (
    difference !== undefined &&
    note(
      "warning",
      paragraph(
        `This computer's clock and a custodian's are ${span(difference)} apart. `,
        "Check this computer's date, time and time zone.",
      ),
    )
  );
}

/** What the firm's card says of its future. */
function noticesOf({ closes, disowned }: HolderReport): Content[] {
  const notices: Content[] = [];
  if (closes !== undefined) {
    const tense = closes > now() ? "plans" : "planned";
    notices.push(paragraph(`This firm ${tense} to close on ${moment(closes)}.`));
  }
  if (disowned === true) {
    notices.push(
      paragraph(
        "This firm says that others may be able to sign in its name. So its receipts prove ",
        "nothing, and stop nothing. Its part of the key can be checked, and still works.",
      ),
    );
  }
  return notices;
}

function failureWords(failure: Failure, url: string): Content {
  // It did answer, and its notice says why that does not count.
  if (failure.obstacle === "disowned") {
    return undefined;
  }
  if (failure.obstacle === "certificate") {
    return untrustedCertificate(url);
  }
  if (failure.obstacle === "no-browsers") {
    return paragraph(
      "It is running, but its software is too old to answer a web page. Ask the firm to update ",
      "it. Until then, the ctdap program can still reach it.",
    );
  }
  switch (failure.kind) {
    case "not-connected":
    case "no-answer":
      return [
        paragraph("No answer came. It may be down, or this computer may be offline."),
        folded(
          "If this goes on",
          paragraph(
            ["Open ", testLink(url), ". If your browser warns of a certificate, the firm needs "],
            "one that browsers trust. If nothing comes, ask the firm whether it has a new address.",
          ),
        ),
      ];
    case "untrusted":
      return [
        paragraph("Its answer failed this page's checks, so it does not count. Tell the firm."),
        folded("What to tell them", paragraph(theirs(failure.message))),
      ];
    case "refused": {
      const code = failure.code ?? "";
      const words = Object.hasOwn(REFUSALS, code)
        ? REFUSALS[code]
        : "It refused. Ask the firm why.";
      return [
        paragraph(words, " ", element("span", { class: "hint" }, "[", theirs(code), "]")),
        folded("Its own words", paragraph(theirs(failure.message))),
      ];
    }
  }
}

function untrustedCertificate(url: string): Content {
  return [
    paragraph(
      "It is running, but your browser does not trust its security certificate, so this page ",
      "cannot talk to it. Any one of these will do:",
    ),
    list([
      ["Ask the firm to install a certificate that browsers trust, at ", literal(url), "."],
      [
        ["Open ", testLink(url), ", and tell your browser to go on despite its warning. Once it "],
        "shows “ok”, try again here. Type nothing on that page. Your words, key files and key are ",
        "never sent, and this page checks the custodian's own signature.",
      ],
      "Use the ctdap program, which does not need such a certificate.",
    ]),
  ];
}

/** A kit's URL was checked to be `https` when the kit was read. */
function testLink(url: string): HTMLElement {
  const href = `${url.replace(/\/+$/, "")}/healthz`;
  return element("a", { href, target: "_blank", rel: "noreferrer" }, "its test page, in a new tab");
}
