/** The step that gathers attestations, which the page calls confirmations. */

import { malformed } from "../../src/errors.ts";
import { isFromLines, type PathFile } from "../../src/protocol/kit.ts";
import type { Transcript } from "../../src/protocol/transcript.ts";
import { readAttestation } from "../../src/reading/index.ts";
import { type AttestationFault, faultOf } from "../../src/wallet/attest.ts";
import {
  actions,
  button,
  type Content,
  element,
  fill,
  folded,
  list,
  note,
  paragraph,
  saveFile,
  strong,
  theirs,
} from "../ui/dom.ts";
import { bytesOf, fileField } from "../ui/files.ts";
import { explain, form, Mistake, textArea } from "../ui/forms.ts";
import { type OrBack, step } from "../ui/screen.ts";
import { contacts, nameOf } from "../words/people.ts";
import { counted, moment, now } from "../words/sentences.ts";
import { confirmationNeeded } from "./about.ts";

const MAX_FILE_MIB = 16;
const MAX_KEPT = 256;

const FAULTS: Record<AttestationFault, string> = {
  "no-attestation": "this is another kind of signed file, and not a confirmation",
  "other-path": "this confirmation is for another kit. Ask for one that is made from this kit",
  "no-verifier":
    "this was signed with a key that the kit does not name. Ask whether they have another key",
  "bad-signature": "this confirmation was changed on its way. Ask for it again, as an attachment",
  "dated-ahead":
    "this confirmation is dated in the future. Check this computer's date and time, and theirs",
  "too-old": "this confirmation is too old to start a request with. Ask for a new one",
};

const FOR_AN_EARLIER_KIT =
  "this confirmation is for another kit, perhaps the one that was replaced. Save the file for " +
  "the notary, above, and ask for one that is made from that";

/** Asks until there are enough that may count. They are added to `kept`. `news` comes first. */
export function askForConfirmations(
  path: PathFile,
  kept: Transcript[],
  news: Content,
  isNewerKit: boolean,
): OrBack<void> {
  const { threshold, verifiers, max_age } = path.condition;
  const usable = () => kept.filter((signed) => faultOf(signed, path, now()) === undefined);
  const missing = () => threshold - new Set(usable().map(({ signer }) => signer)).size;

  const tally = element("div", { role: "status" });
  const showTally = () => {
    const lines = usable().map(({ signer, timestamp }) => [
      ["Added: from ", nameOf(path, signer)],
      `, to be used by ${moment(timestamp + max_age)}.`,
    ]);
    fill(tally, list(lines));
  };
  const add = (input: string | Uint8Array) => {
    const attestation = readAttestation(input);
    const fault = faultOf(attestation, path, now());
    if (fault !== undefined) {
      throw malformed(isNewerKit && fault === "other-path" ? FOR_AN_EARLIER_KIT : FAULTS[fault]);
    }
    if (kept.length === MAX_KEPT) {
      throw malformed(`at most ${MAX_KEPT} confirmations can be added`);
    }
    if (!kept.some(({ signature }) => signature === attestation.signature)) {
      kept.push(attestation);
    }
    showTally();
  };
  showTally();

  const takeFiles = async (files: File[]) => {
    const problems: Content[] = [];
    for (const file of files) {
      try {
        add(await bytesOf(file, MAX_FILE_MIB));
      } catch (error) {
        problems.push([paragraph(theirs(file.name), " was not added."), explain(error)]);
      }
    }
    if (problems.length > 0) {
      throw new Mistake(problems);
    }
  };
  const pasted = textArea("The message", "Paste all of it.", 5);

  return step(threshold === 1 ? "Add the confirmation" : "Add the confirmations", (done) => [
    news,
    element("div", {}, confirmationNeeded(path)),
    isNewerKit
      ? requestForNewerKit(path)
      : folded("I do not have one yet", howToGetOne(path), contacts(path, verifiers)),
    form(
      [
        fileField("The confirmation", "It is usually called attestation.json.", takeFiles, true),
        folded("It came as text in a message", pasted.view),
        tally,
      ],
      "Continue",
      () => {
        if (pasted.input.value.trim() !== "") {
          add(pasted.input.value);
          pasted.input.value = "";
        }
        if (missing() > 0) {
          const from = verifiers.length > 1 ? ", each from a different witness" : "";
          throw new Mistake(
            paragraph(`You still need ${counted(missing(), "confirmation")}${from}.`),
          );
        }
        done();
      },
    ),
  ]);
}

/** A notary may know only the kit that was replaced, so this is not folded away. */
function requestForNewerKit(path: PathFile): Content {
  const save = () => {
    saveFile("for-the-notary.json", `${JSON.stringify(path, null, 2)}\n`, "application/json");
  };
  return note(
    "plain",
    paragraph(
      strong("It must be made from the newer kit, and not from your sheet. "),
      "If you have none yet, save this file and send it to:",
    ),
    contacts(path, path.condition.verifiers),
    paragraph("They can use this same page. Never give them your twelve words."),
    actions(button("Save the file for the notary", save)),
  );
}

function howToGetOne(path: PathFile): Content {
  return paragraph(
    "Ask for one, and close this page meanwhile. They can make it with this same page. If they ",
    isFromLines(path)
      ? "have no file from the owner, give them a good photo of the sheet's square codes. "
      : "have no file from the owner, give them a copy of your kit. ",
    "Never give them your twelve words.",
  );
}
