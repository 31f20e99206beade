/** What a rehearsal showed, and what it could not show. */

import { DAY } from "../../src/protocol/condition.ts";
import type { Kit } from "../../src/protocol/kit.ts";
import type { Finding, Rehearsal } from "../../src/wallet/rehearse.ts";
import type { HolderReport } from "../../src/wallet/report.ts";
import { movedForm } from "../moved.ts";
import type { Network } from "../network.ts";
import {
  actions,
  answerButton,
  type Content,
  list,
  note,
  paragraph,
  printButton,
  section,
} from "../ui/dom.ts";
import { type OrBack, step } from "../ui/screen.ts";
import { holderList, type Line } from "../words/holders.ts";
import { day, moment, now, span } from "../words/sentences.ts";
import { whatHasChanged } from "./newer-kit.ts";
import { deadlineWords } from "./prospects.ts";

/** Until the next rehearsal. */
const YEAR = 366 * DAY;

/** A failure and a card's notices have their words in the list of custodians. */
const FINDINGS: Record<Finding["kind"], string | undefined> = {
  failed: undefined,
  closing: undefined,
  disowned: undefined,
  revoked: "It has erased its part of the key.",
  suspended: "It has put this kit on hold.",
  "to-be-erased": "It says that it is going to erase its part.",
  released: "It has handed its part over before.",
  uncertain: "It cannot rule out that it has handed its part over.",
  claimed: "A request for the key is open there.",
  "kit-changed": "This copy of the kit was changed or damaged. Ask for a new copy.",
  "unusual-costs": "This copy of the kit has unusual settings, so it may be damaged.",
  "expires-first": "The kit runs out before a request could be granted.",
  "newer-rules": "The kit has a rule that this copy of the page is too old to check.",
  "not-followed": "There is a newer kit, which this copy of the page is too old to use.",
};

/** Shows the result. It ends with `done` if the heir wants to rehearse again. */
export function showRehearsal(given: Kit, rehearsal: Rehearsal, network: Network): OrBack<void> {
  const { enough, findings, newer } = rehearsal;
  const kit = newer?.kit ?? given;
  const wordsFor = (holder?: HolderReport) =>
    findings.flatMap((found) => (found.holder === holder ? (FINDINGS[found.kind] ?? []) : []));
  const describe = (holder: HolderReport): Line => {
    const words = wordsFor(holder);
    const isGood = words.length === 0;
    return {
      isGood,
      text: isGood ? "It proved that it has its part of the key." : words.join(" "),
    };
  };
  const isClean = enough && findings.length === 0;
  const { expires = Infinity, wait = 0, silence = 0 } = kit.condition ?? {};
  // An owner who lives until the next rehearsal must still leave time for the silence and the wait.
  const lastSignOfLife = expires - wait - silence;
  const lastsAYear = lastSignOfLife > now() + YEAR;
  const ending = silence > 0 ? "may run out too early" : "runs out soon";
  const cleanTitle = lastsAYear ? "The rehearsal went well" : `The kit works, but ${ending}`;
  const isAllWell = isClean && lastsAYear;

  return step(isClean ? cleanTitle : "The rehearsal found a problem", (done) => [
    newer !== undefined &&
      paragraph("Your kit has been replaced. Your words found the newer one, and rehearsed that."),
    note(
      isAllWell ? "good" : "warning",
      paragraph(
        `On ${day(now())}, your words fit this kit, `,
        enough
          ? `and ${isClean ? "all the" : "enough"} custodians proved that they have their parts.`
          : "but too few custodians proved that they have their parts.",
        isAllWell ? " Do this again each year." : " Tell the owner what this page says.",
      ),
      list(wordsFor(undefined)),
      kit.condition?.expires !== undefined && paragraph(deadlineWords(kit.condition)),
      !lastsAYear &&
        silence > 0 &&
        paragraph(
          `You can ask only once the owner has been silent for ${span(silence)}. `,
          `So a sign of life after ${moment(lastSignOfLife)} leaves no time for a new request.`,
        ),
    ),
    newer !== undefined && whatHasChanged(given, newer.kit),
    section("The custodians", holderList(rehearsal, describe), movedForm(rehearsal, network, done)),
    limits([
      kit.passphrase &&
        "Whether you have the right passphrase. That shows only when the kit opens.",
      (kit.condition?.threshold ?? 0) > 0 &&
        "Whether the notary or other witness still has their key.",
    ]),
    actions(answerButton("Rehearse again", done, undefined), printButton()),
  ]);
}

/** The result for a kit with no custodians, which was simply opened and closed again. */
export function showPlainRehearsal(): OrBack<never> {
  return step<never>("The rehearsal went well", () => [
    note(
      "good",
      paragraph(`On ${day(now())}, what you typed opened this kit. The page has closed it again.`),
    ),
    limits([]),
    actions(printButton()),
  ]);
}

function limits(more: Content[]): Content {
  return section(
    "What a rehearsal cannot show",
    list([
      "Whether there are coins.",
      "Whether the owner has made a newer kit that this one does not lead to.",
      ...more,
    ]),
  );
}
