/** A notary's key: made, saved under a passphrase, and opened again before anyone relies on it. */

import { malformed } from "../../src/errors.ts";
import { writeKeyFile } from "../../src/key-file/key-file.ts";
import { type PublicKey, SigningKey } from "../../src/protocol/keys.ts";
import { keyForm } from "../key-form.ts";
import {
  actions,
  button,
  list,
  literal,
  note,
  paragraph,
  printButton,
  saveFile,
  section,
  strong,
} from "../ui/dom.ts";
import { form, Mistake, passphraseField } from "../ui/forms.ts";
import { BACK, type OrBack, step } from "../ui/screen.ts";

const MIN_PASSPHRASE_CHARACTERS = 12;
const KEY_FILE = "notary-key.pem";

/** From a passphrase to a public key that can be handed out. */
export async function newKeyJourney(): Promise<void> {
  for (let made = await askForPassphrase(); made !== BACK; made = await askForPassphrase()) {
    if ((await saveAndReopen(made.publicKey, made.file)) !== BACK) {
      await showPublicKey(made.publicKey);
      return;
    }
  }
}

function askForPassphrase(): OrBack<{ publicKey: PublicKey; file: string }> {
  const first = passphraseField(
    "A new passphrase",
    `At least ${MIN_PASSPHRASE_CHARACTERS} characters. ` +
      "Five or six words that you pick at random make a good one.",
  );
  const second = passphraseField("The same passphrase again");
  return step("Choose a passphrase for your key", (done) => [
    paragraph(
      "Your key is a small file that signs for you. The passphrase protects it if the file is ",
      "stolen. Nobody can reset it, and you may not need it for years, so write it down.",
    ),
    form([first.view, second.view], "Make my key", async () => {
      const passphrase = first.input.value.trim();
      if (passphrase.length < MIN_PASSPHRASE_CHARACTERS) {
        const words = `Use at least ${MIN_PASSPHRASE_CHARACTERS} characters.`;
        throw new Mistake(paragraph(words), first.input);
      }
      if (passphrase !== second.input.value.trim()) {
        throw new Mistake(paragraph("The two are not the same."), second.input);
      }
      const key = SigningKey.generate();
      done({ publicKey: key.publicKey, file: await writeKeyFile(key, passphrase) });
    }),
  ]);
}

/** A page cannot see whether a file was saved. So the public key is shown only once it reopens. */
function saveAndReopen(publicKey: PublicKey, file: string): OrBack<void> {
  const save = () => {
    saveFile(KEY_FILE, file);
  };
  return step("Save your key, and check it", (done) => [
    section(
      "1. Save it",
      paragraph("This page keeps no copy. If you close it now, this key is gone."),
      actions(button("Save my key file", save, "primary")),
    ),
    section(
      "2. Open it again",
      paragraph("This shows that the file was saved, and that you have its passphrase."),
      keyForm(`Look for ${KEY_FILE} among your downloads.`, (key) => {
        if (key.publicKey !== publicKey) {
          throw malformed("this file holds another key. Choose the one that you have just saved");
        }
        done();
      }),
    ),
  ]);
}

function showPublicKey(publicKey: PublicKey): OrBack<never> {
  const save = () => {
    saveFile("notary.pub", `${publicKey}\n`);
  };
  return step<never>(
    "Your key is ready",
    () => [
      note("good", paragraph("The file that you saved opens with your passphrase.")),
      section(
        "Give this to the owner",
        paragraph("It is your public key, and is no secret."),
        paragraph(literal(publicKey)),
        actions(button("Save it as a file", save, "primary"), printButton()),
      ),
      section(
        "Keep the key file to yourself",
        list([
          [strong("Keep it in two places"), ", for as long as the owner's arrangement lasts."],
          "Note the owner's key when you agree to serve, " +
            "and keep the file path.json that they give you.",
          "If your key file is lost or stolen, tell each owner. They must then make a new kit.",
        ]),
      ),
    ],
    "Done",
  );
}
