/** A notary reads who and what is attested, signs it, and saves the attestation. No network. */

import { CtdapError } from "../../src/errors.ts";
import { hasNewerRules } from "../../src/protocol/condition.ts";
import { statementOf } from "../../src/protocol/details.ts";
import type { PublicKey, SigningKey } from "../../src/protocol/keys.ts";
import type { PathFile } from "../../src/protocol/kit.ts";
import { permits, type Transcript } from "../../src/protocol/transcript.ts";
import { readPath } from "../../src/reading/index.ts";
import { attest, checkAttestable } from "../../src/wallet/attest.ts";
import { documentField } from "../documents.ts";
import { keyForm, wrongKey } from "../key-form.ts";
import {
  actions,
  answerButton,
  button,
  type Content,
  element,
  list,
  literal,
  note,
  paragraph,
  printButton,
  quotation,
  saveFile,
  section,
  strong,
  theirs,
} from "../ui/dom.ts";
import { bytesOf, fileField } from "../ui/files.ts";
import { checkbox, form, Mistake } from "../ui/forms.ts";
import { BACK, type OrBack, step } from "../ui/screen.ts";
import { namesOn } from "../words/people.ts";
import { moment, now, span } from "../words/sentences.ts";

const MAX_EVIDENCE_MIB = 256;

/** From a path file to a saved attestation. */
export async function attestJourney(): Promise<void> {
  for (let path = await askForPath(); path !== BACK; path = await askForPath()) {
    const attestation = await readAndSign(path);
    if (attestation !== BACK) {
      return handOver(path, attestation);
    }
  }
}

async function readAndSign(path: PathFile): OrBack<Transcript> {
  while ((await showStatement(path)) !== BACK) {
    for (let key = await askForKey(path); key !== BACK; key = await askForKey(path)) {
      const attestation = await askToSign(path, key);
      if (attestation !== BACK) {
        return attestation;
      }
    }
  }
  return BACK;
}

function askForPath(): OrBack<PathFile> {
  const read = (input: string | Uint8Array) => {
    const path = readPath(input);
    checkAttestable(path);
    if (path.condition.verifiers.length === 0) {
      throw new CtdapError("not-permitted", "this kit needs nobody's confirmation");
    }
    return path;
  };
  return step<PathFile>("Open the owner's file", (done) => [
    paragraph(
      "It is best to use the file path.json that the owner gave you. The heir's kit.json, or a ",
      "photo of their sheet's square codes, works too. You never need their twelve words.",
    ),
    paragraph(
      "A confirmation is good for one kit only. If the owner has replaced theirs, use the newest ",
      "file, which the heir may have sent you as for-the-notary.json.",
    ),
    documentField("The owner's file", "Drop it here, or choose it.", read, done),
  ]);
}

function showStatement(path: PathFile): OrBack<void> {
  const { condition } = path;
  const { owner, recipient, text } = namesOn(path);
  return step("What you are asked to confirm", (done) => [
    quotation(statementOf(path).text),
    element(
      "dl",
      { class: "addresses" },
      party("The owner", owner, condition.owner),
      party("Who gets the key", recipient, condition.recipient),
    ),
    text !== undefined && [paragraph("The owner also wrote:"), quotation(text)],
    note(
      "warning",
      paragraph(
        strong("Anyone can make such a file, with any names in it. "),
        "Compare the owner's key above with the one that you noted when you agreed to serve. ",
        "An owner can change that key, and should then have told you. If not, make sure in some ",
        "other way whose file this is.",
      ),
    ),
    section("What your signature does", effectsOf(path)),
    form(
      undefined,
      "Continue",
      () => {
        done();
      },
      printButton(),
    ),
  ]);
}

function party(role: string, name: string | undefined, key: PublicKey): HTMLElement {
  const named = name === undefined ? "The file gives no name." : strong(theirs(name));
  return element(
    "div",
    {},
    element("dt", {}, role),
    element("dd", {}, paragraph(named), literal(key)),
  );
}

function effectsOf({ condition }: PathFile): Content {
  const { threshold, verifiers, wait, max_age } = condition;
  return list([
    "The custodians rely on your word, and do not check the facts themselves.",
    threshold > 1 && `They need the word of ${threshold} of the ${verifiers.length} witnesses.`,
    wait > 0
      ? `It lets the heir start a wait of ${span(wait)}, in which the owner can stop it.`
      : strong("There is no wait: the heir may get the key at once."),
    `It can be used for ${span(max_age)}, and you cannot take it back.`,
    "You never see the wallet's secret key, and cannot get it.",
    hasNewerRules(condition) &&
      "The file has a further rule, which this copy of the page is too old to describe.",
  ]);
}

function askForKey(path: PathFile): OrBack<SigningKey> {
  return step<SigningKey>("Open your key", (done) =>
    keyForm("It stays on this computer.", (key) => {
      if (!permits(path.condition, key.publicKey, "release")) {
        const words =
          "The owner did not name this key as a witness's. Do you have another key file?";
        throw wrongKey(words, key);
      }
      done(key);
    }),
  );
}

function askToSign(path: PathFile, key: SigningKey): OrBack<Transcript> {
  let evidence: Promise<Uint8Array | undefined> = Promise.resolve(undefined);
  const { owner } = namesOn(path);
  const isSure = checkbox("I have checked that this is true.");
  const chooser = fileField(
    "The document that you relied on, if any",
    "Such as a death certificate. Only its fingerprint is signed, so keep the document yourself.",
    async (files, say) => {
      for (const file of files) {
        evidence = bytesOf(file, MAX_EVIDENCE_MIB);
        await evidence;
        say(paragraph("You chose ", theirs(file.name), "."));
      }
    },
  );
  return step<Transcript>("Sign the confirmation", (done) => [
    paragraph(
      "You are about to confirm this",
      owner !== undefined && [" of ", strong(theirs(owner))],
      ":",
    ),
    quotation(statementOf(path).text),
    paragraph(
      `It will be dated ${moment(now())}. If that is wrong, set this computer's clock first.`,
    ),
    form([chooser, isSure.view], "Sign", async () => {
      if (!isSure.input.checked) {
        throw new Mistake(paragraph("Tick the box if you have checked it."), isSure.input);
      }
      done(attest(path, key, now(), await evidence));
    }),
  ]);
}

/** The page keeps nothing, so it asks before it drops an attestation that was never saved. */
async function handOver(path: PathFile, attestation: Transcript): Promise<void> {
  const file = { isSaved: false };
  const save = () => {
    saveFile("attestation.json", `${JSON.stringify(attestation, null, 2)}\n`, "application/json");
    file.isSaved = true;
  };
  do {
    await showAttestation(path, attestation, save);
  } while (!file.isSaved && (await askToDrop()) === BACK);
}

function askToDrop(): OrBack<void> {
  return step("You have not saved the confirmation", (done) => [
    paragraph("If you leave now, it is gone, and the heir gets nothing. Go back to save it."),
    actions(answerButton("Leave without it", done, undefined)),
  ]);
}

function showAttestation(path: PathFile, attestation: Transcript, save: () => void): OrBack<never> {
  const { timestamp, attachment } = attestation;
  return step<never>(
    "Save the confirmation",
    () => [
      paragraph("It is signed, and nothing has been sent. Save it, and give the file to the heir."),
      actions(button("Save attestation.json", save, "primary"), printButton()),
      section(
        "For your records",
        quotation(statementOf(path).text),
        list([
          `Signed on ${moment(timestamp)}.`,
          ["The heir must use it by ", strong(moment(timestamp + path.condition.max_age)), "."],
          ["The owner's key: ", literal(path.condition.owner)],
          attachment !== undefined && ["Your document's SHA-256: ", literal(attachment)],
        ]),
        paragraph(
          "If you signed in error and have passed the file on, ",
          "tell the owner or a guardian at once.",
        ),
      ),
    ],
    "Done",
  );
}
