/** Tells an heir that their kit was replaced, and what that changes for them. */

import { statementOf } from "../../src/protocol/details.ts";
import { type Kit, pathOf } from "../../src/protocol/kit.ts";
import { type Change, changesBetween } from "../../src/wallet/changes.ts";
import {
  actions,
  answerButton,
  button,
  type Content,
  list,
  note,
  paragraph,
  printButton,
  quotation,
  saveFile,
  section,
  strong,
} from "../ui/dom.ts";
import { type OrBack, step } from "../ui/screen.ts";
import { contacts } from "../words/people.ts";
import { contentsOf, descriptionOf, needsAndContacts } from "./about.ts";

/** Go on with the kit that was shown, or with an earlier one that the custodians still have. */
export type KitChoice = "newer" | "earlier";

/** Shows the kit that the given one has led to. */
export function showNewerKit(given: Kit, newer: Kit, offersEarlier: boolean): OrBack<KitChoice> {
  return step<KitChoice>("There is a newer kit", (done) => [
    paragraph(
      "Your kit has been replaced, and your twelve words have found the newer one. They fit it ",
      "too, so you need no new sheet.",
    ),
    whatHasChanged(given, newer),
    actions(answerButton("Go on with the newer kit", done, "newer", "primary"), printButton()),
    offersEarlier && [
      paragraph("The custodians still have an earlier kit too, in case this one will not do."),
      actions(answerButton("Use the earlier kit", done, "earlier")),
    ],
    section("About the newer kit", descriptionOf(newer)),
    needsAndContacts(newer),
  ]);
}

/** The differences that matter to an heir, and a way to keep the newer kit. */
export function whatHasChanged(given: Kit, newer: Kit): Content {
  const changes = changesBetween(given, newer);
  const save = () => {
    saveFile("newer-kit.json", `${JSON.stringify(newer, null, 2)}\n`, "application/json");
  };
  const items = changes.map((change) => changeWords(change, newer));
  if (given.passphrase && newer.passphrase) {
    items.push("The owner gave it its passphrase anew, so that may not be the old one.");
  }
  return section(
    "What has changed",
    items.length === 0 ? paragraph("Nothing that you need to know of.") : list(items),
    pathOf(newer).condition.threshold > 0 &&
      paragraph("A confirmation that was made for an earlier kit does not count for this one."),
    paragraph(
      "Save the newer kit, and keep it with your sheet. You then need no custodian to find it ",
      "again. Like the sheet, it opens nothing without your words.",
    ),
    actions(button("Save the newer kit", save)),
  );
}

/** For a newer kit that the page knows of, and could not go on to. */
export function notFollowedNote(): Content {
  return note(
    "warning",
    paragraph(
      strong("There is a newer kit, which this copy of the page cannot use. "),
      "Get a newer copy of this page, or the ctdap program, and try again.",
    ),
  );
}

function changeWords(change: Change, kit: Kit): Content {
  const path = pathOf(kit);
  const { verifiers, threshold } = path.condition;
  switch (change) {
    case "key":
      return [
        strong("The key."),
        ` The kit now holds ${contentsOf(kit)}, and any address on your sheet may no longer `,
        "apply. This page will show the right ones once the kit is open.",
      ];
    case "passphrase":
      return kit.passphrase
        ? [strong("You now need a passphrase"), " as well as your words."]
        : strong("You no longer need a passphrase.");
    case "statement":
      return [strong("The occasion."), " It now reads:", quotation(statementOf(path).text)];
    case "verifiers":
      if (threshold === 0) {
        return strong("You no longer need a confirmation.");
      }
      return [
        strong("The notary or other witness."),
        verifiers.length === 1 ? " It is now:" : ` You now need ${threshold} of these:`,
        contacts(path, verifiers),
      ];
    case "times":
      return [strong("The wait, or another time limit."), " Go by the newer kit's."];
    case "guardians":
      return [strong("The guardians,"), " who can stop a request."];
    case "supervisors":
      return [strong("The supervisors,"), " who can put everything on hold."];
    case "custodians":
      return [strong("The custodians."), " This page finds them for you."];
  }
}
