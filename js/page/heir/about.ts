/** Says in plain words what a kit is, what it takes to open it, and whom to call. */

import { type Condition, hasNewerRules } from "../../src/protocol/condition.ts";
import { statementOf } from "../../src/protocol/details.ts";
import {
  isFromLines,
  isSignedByOwner,
  type Kit,
  type PathFile,
  pathOf,
} from "../../src/protocol/kit.ts";
import { firstDay } from "../../src/verdict/standing.ts";
import {
  actions,
  type Content,
  list,
  note,
  paragraph,
  printButton,
  quotation,
  section,
  strong,
  theirs,
} from "../ui/dom.ts";
import { choices } from "../ui/forms.ts";
import { type OrBack, step } from "../ui/screen.ts";
import { contacts, custodians, namesOn } from "../words/people.ts";
import { day, momentFrom, now, span } from "../words/sentences.ts";
import { deadlineWords } from "./prospects.ts";

/** What the heir has come for. */
export type Purpose = "open" | "rehearse";

/** Describes the kit, and asks what to do with it. */
export function describeKit(kit: Kit): OrBack<Purpose> {
  return step<Purpose>("What this kit is", (done) => [
    descriptionOf(kit),
    kit.condition !== undefined &&
      paragraph(
        "If the owner has made a newer kit since, your twelve words may find it. So type them ",
        "before you call anyone.",
      ),
    needsAndContacts(kit),
    choices(done, [
      {
        answer: "open",
        title: "Open it, or see where it stands",
        text: "The next step is your twelve words.",
      },
      {
        answer: "rehearse",
        title: "Only rehearse",
        text: "Check that your words and this kit are in order. It starts nothing.",
      },
    ]),
    actions(printButton()),
  ]);
}

/** Whom a kit is from and for, and what it holds. */
export function descriptionOf(kit: Kit): Content {
  const path = kit.condition === undefined ? undefined : pathOf(kit);
  return [
    path !== undefined && [damageWarning(path), fromAndFor(path)],
    paragraph(`It holds ${contentsOf(kit)}. This page cannot tell whether there are coins in it.`),
  ];
}

/** What it takes to open a kit, and whom to call. */
export function needsAndContacts(kit: Kit): Content {
  const path = kit.condition === undefined ? undefined : pathOf(kit);
  return [
    section("What you need", whatIsNeeded(kit, path)),
    path !== undefined && section("Whom to call", whomToCall(path)),
  ];
}

/** What a kit holds, as the object of a sentence. */
export function contentsOf({ holds, context }: Kit): string {
  if (holds === "root") {
    return "the owner's master key, which gives their main wallet and their other keys";
  }
  if (holds === "xprv") {
    return "one account of a wallet";
  }
  return holds === "bip39" || context.algorithm === "bip39" ? "a whole wallet" : "one key";
}

/** Whose confirmation is needed, of what, and how to get it. */
export function confirmationNeeded(path: PathFile): Content {
  const { threshold, verifiers, max_age } = path.condition;
  const who =
    verifiers.length === 1
      ? "A confirmation from a notary or other witness"
      : `Confirmations from ${threshold} of the ${verifiers.length} witnesses`;
  return [
    strong(who),
    " that this is true:",
    quotation(statementOf(path).text),
    `A confirmation is a small file, and must be used within ${span(max_age)}.`,
  ];
}

function fromAndFor(path: PathFile): Content {
  const { owner, recipient, made, text } = namesOn(path);
  const facts = [
    owner !== undefined && ["It is from ", strong(theirs(owner)), ". "],
    recipient !== undefined && ["It is for ", strong(theirs(recipient)), ". "],
    made !== undefined && `It was made on ${day(made)}.`,
  ];
  return [facts.some(Boolean) && paragraph(facts), text !== undefined && quotation(text)];
}

function damageWarning(path: PathFile): Content {
  if (isFromLines(path)) {
    return paragraph(
      "The typed lines are all that it takes. They leave out people's names, so look for those ",
      "on the sheet's first page.",
    );
  }
  const { status } = statementOf(path);
  const problem = isSignedByOwner(path)
    ? (status === "missing" || status === "changed") &&
      "The names in this kit are missing or were changed, so they are not shown. "
    : "This kit was changed or damaged after it was made, so what follows may be wrong. ";
  return (
    problem !== false &&
    note("warning", paragraph(problem, "It may still open. Use another copy if you have one."))
  );
}

function whatIsNeeded(kit: Kit, path?: PathFile): Content {
  return list([
    [strong("Your twelve words."), " They were given to you separately, and are not on the sheet."],
    kit.passphrase && [strong("A passphrase."), " The owner chose it, or chose it with you."],
    ...(path === undefined ? [] : rulesOf(path)),
  ]);
}

function rulesOf(path: PathFile): Content[] {
  const { threshold, wait, collect, silence = 0, guardians, expires } = path.condition;
  const stoppers = guardians.length > 0 ? "the owner or a guardian" : "the owner";
  return [
    threshold > 0
      ? confirmationNeeded(path)
      : [strong("The right occasion."), " The owner wrote:", quotation(statementOf(path).text)],
    silence > 0 && [
      strong(`No word from the owner for ${span(silence)}.`),
      " The custodians keep count.",
    ],
    ...datesOf(path.condition),
    wait > 0 && [
      strong(`A wait of ${span(wait)}`),
      ` after you ask, in which ${stoppers} can stop it.`,
      ` You then have ${span(collect)} to come back`,
      expires === undefined ? "." : ", or less if the kit runs out first.",
    ],
    hasNewerRules(path.condition) &&
      "Something more, which this copy of the page is too old to describe. Ask a custodian.",
  ];
}

function datesOf(condition: Condition): Content[] {
  const { expires } = condition;
  const first = firstDay(condition);
  const hasRunOut = expires !== undefined && expires <= now();
  return [
    first > now() && [strong("The right date."), ` You can ask from ${momentFrom(first)}.`],
    expires !== undefined && [
      strong(hasRunOut ? "By this computer's clock, it is too late." : "To be in time."),
      " ",
      deadlineWords(condition),
    ],
  ];
}

function whomToCall(path: PathFile): Content {
  const { verifiers, guardians, supervisors } = path.condition;
  return [
    verifiers.length > 0 && [paragraph("For a confirmation:"), contacts(path, verifiers)],
    paragraph(
      "The custodians are firms that each keep a part of the key. This page talks to them for ",
      "you, so call them only if something goes wrong.",
    ),
    custodians(path.factors),
    guardians.length > 0 && [
      paragraph("Guardians, who can stop a request on the owner's behalf:"),
      contacts(path, guardians),
    ],
    supervisors.length > 0 && [
      paragraph("Supervisors, who can put everything on hold or cancel it:"),
      contacts(path, supervisors),
    ],
  ];
}
