/** The form that takes a key file and its passphrase. */

import { CtdapError } from "../src/errors.ts";
import { isProtected, readKeyFile } from "../src/key-file/key-file.ts";
import type { SigningKey } from "../src/protocol/keys.ts";
import { textOf } from "../src/reading/text.ts";
import { literal, paragraph, theirs } from "./ui/dom.ts";
import { bytesOf, fileField } from "./ui/files.ts";
import { form, Mistake, passphraseField } from "./ui/forms.ts";

const MAX_KEY_FILE_MIB = 1;

/** Calls `use` with the key, which may throw to refuse it. */
export function keyForm(hint: string, use: (key: SigningKey) => void): HTMLElement {
  let text: string | undefined;
  const passphrase = passphraseField("Its passphrase");
  passphrase.view.hidden = true;

  const chooser = fileField("Your key file", hint, async (files, say) => {
    for (const file of files) {
      // If this file is refused, an earlier one must not be used in its place.
      text = undefined;
      passphrase.view.hidden = true;
      const read = textOf(await bytesOf(file, MAX_KEY_FILE_MIB));
      passphrase.view.hidden = !isProtected(read);
      text = read;
      say(paragraph("You chose ", theirs(file.name), "."));
      passphrase.input.focus();
    }
  });

  return form([chooser, passphrase.view], "Continue", async () => {
    if (text === undefined) {
      throw new Mistake(paragraph("Choose your key file first."));
    }
    const key = await readKeyFile(text, passphrase.input.value).catch((error: unknown) => {
      if (error instanceof CtdapError && error.code === "wrong-passphrase") {
        const words = "That passphrase does not open this key file. Check it, and try again.";
        throw new Mistake(paragraph(words), passphrase.input);
      }
      throw error;
    });
    use(key);
  });
}

/** Refuses a key that the owner did not name. It shows the key, so that the two can be compared. */
export function wrongKey(words: string, key: SigningKey): Mistake {
  return new Mistake([paragraph(words), paragraph("This one is ", literal(key.publicKey), ".")]);
}
