/** The heir's first step: hand over the kit, in whichever form it has survived. */

import type { Kit } from "../../src/protocol/kit.ts";
import { readKit } from "../../src/reading/index.ts";
import { documentField, linesForm } from "../documents.ts";
import { actions, answerButton, paragraph } from "../ui/dom.ts";
import { BACK, type OrBack, step } from "../ui/screen.ts";

/** Asks for the kit until it has one. */
export async function askForKit(): OrBack<Kit> {
  for (;;) {
    const given = await askForFile();
    if (given !== "type") {
      return given;
    }
    const typed = await askForLines();
    if (typed !== BACK) {
      return typed;
    }
  }
}

function askForFile(): OrBack<Kit | "type"> {
  return step<Kit | "type">("Start with your kit", (done) => [
    paragraph(
      "The kit is a file called kit.json, or a printed sheet headed “Key kit”. Either will do. ",
      "If you have been here before, start the same way: the page will find where you were.",
    ),
    documentField(
      "The file, or a photo or scan of the sheet",
      "Drop it here, or choose it. Of a sheet, take the page with the square codes.",
      readKit,
      done,
    ),
    actions(answerButton("Type the sheet's lines instead", done, "type")),
  ]);
}

function askForLines(): OrBack<Kit> {
  return step<Kit>("Type the sheet's lines", (done) => [
    paragraph(
      "They are the numbered lines at the end of the sheet. The page checks each one as you go, ",
      "and names any that has a mistake.",
    ),
    linesForm(readKit, done),
  ]);
}
