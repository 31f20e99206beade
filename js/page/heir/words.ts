/** The step that takes the twelve words, with help for a slip, and the one for a passphrase. */

import { CtdapError } from "../../src/errors.ts";
import type { Condition } from "../../src/protocol/condition.ts";
import type { Kit } from "../../src/protocol/kit.ts";
import {
  completeWord,
  CREDENTIAL_WORDS,
  nearestWords,
  splitWords,
} from "../../src/protocol/words.ts";
import {
  type Credential,
  MAX_PASSPHRASE_CHARACTERS,
  recipientKeyOf,
} from "../../src/wallet/open.ts";
import {
  actions,
  button,
  type Content,
  element,
  fill,
  literal,
  note,
  paragraph,
  strong,
} from "../ui/dom.ts";
import { type Field, form, Mistake, passphraseField, textArea } from "../ui/forms.ts";
import { type OrBack, step } from "../ui/screen.ts";
import { counted, sentence, span } from "../words/sentences.ts";
import { type Mended, mendWords } from "./mend-words.ts";

const MAX_TYPED_CHARACTERS = 1000;
const MAX_NAMED_WORDS = 3;

/** How the words step begins. */
export interface WordsRequest {
  kit: Kit;
  wantsPassphrase: boolean;
  /** What was typed before, and why it did not open the kit. */
  earlier?: { words: string; problem?: string };
}

/** Asks until the words are twelve good ones, and this kit's as far as that can be told. */
export function askForWords({ kit, wantsPassphrase, earlier }: WordsRequest): OrBack<Credential> {
  const words = textArea(
    "Your twelve words, in their order",
    "Capitals, numbers and commas do not matter. The first four letters of each word are enough.",
    4,
  );
  words.input.maxLength = MAX_TYPED_CHARACTERS;
  words.input.value = earlier?.words ?? "";
  const count = element("p", { class: "hint", role: "status" });
  const recount = () => {
    const typed = words.input.value.match(/\p{Letter}[\p{Letter}\p{Mark}]*/gu) ?? [];
    const news = `${typed.length} of ${CREDENTIAL_WORDS} words`;
    if (count.textContent !== news) {
      fill(count, news);
    }
  };
  recount();
  words.input.addEventListener("input", recount);
  words.view.append(count);
  const passphrase = wantsPassphrase ? passphraseQuestion() : undefined;

  return step<Credential>("Type your twelve words", (done) => [
    earlier?.problem !== undefined && note("warning", paragraph(earlier.problem)),
    paragraph(
      "They stay on this computer. See that nobody is watching, and that you are not sharing ",
      "your screen.",
      kit.condition !== undefined &&
        " The page will then ask the custodians where things stand, which starts nothing.",
    ),
    form([words.view, passphrase?.view], "Continue", async () => {
      await checkWords(words.input, kit);
      done({ words: words.input.value, passphrase: passphrase && passphraseIn(passphrase) });
    }),
  ]);
}

/** Asks for the passphrase, once it is known which kit the words lead to. */
export function askForPassphrase(): OrBack<string> {
  const passphrase = passphraseQuestion();
  return step<string>("Type the passphrase", (done) => [
    paragraph(
      "The owner chose it, or chose it with you. It stays on this computer, and the page can ",
      "check it only when the kit opens.",
    ),
    form(passphrase.view, "Continue", () => {
      done(passphraseIn(passphrase));
    }),
  ]);
}

/** Asks for the passphrase alone, once all else has proved right. */
export function askForPassphraseAgain({ collect }: Condition): OrBack<string> {
  const passphrase = passphraseQuestion();
  return step<string>("That passphrase did not open the kit", (done) => [
    paragraph(
      "Your words are right, and the custodians have done their part. Only the passphrase is ",
      "wrong. Look at it again: capitals, spaces and marks all count.",
    ),
    paragraph(
      `You can try as often as you like. But the custodians' consent lasts ${span(collect)} at `,
      "most, and after that you would have to make a new request.",
    ),
    form(passphrase.view, "Try this passphrase", () => {
      done(passphraseIn(passphrase));
    }),
  ]);
}

function passphraseQuestion(): Field<HTMLInputElement> {
  const field = passphraseField("The passphrase", "This kit needs one, as well as the words.");
  field.input.maxLength = MAX_PASSPHRASE_CHARACTERS;
  return field;
}

function passphraseIn({ input }: Field<HTMLInputElement>): string {
  if (input.value === "") {
    throw new Mistake(paragraph("Type the passphrase."), input);
  }
  return input.value;
}

async function checkWords(input: HTMLTextAreaElement, kit: Kit): Promise<void> {
  try {
    recipientKeyOf(kit, input.value);
  } catch (error) {
    if (!(error instanceof CtdapError)) {
      throw error;
    }
    const typed = splitWords(input.value);
    const mended = kit.condition === undefined ? undefined : await mendWords(typed, kit);
    const help = mended === undefined ? hints(typed, input, error) : correction(mended, input);
    throw new Mistake(help, input);
  }
}

/** A correction that is certain, since the corrected words are this kit's. */
function correction({ words, slip, place }: Mended, input: HTMLTextAreaElement): Content {
  const right = strong(literal(words[place - 1] ?? ""));
  const what: Record<Mended["slip"], Content> = {
    wrong: [`Word ${place} should be `, right, "."],
    missing: [`Word ${place} is missing. It is `, right, "."],
    extra: `Word ${place} is one too many.`,
    swapped: `Words ${place} and ${place + 1} are the wrong way round.`,
    columns: "The words are right, but were read across where they go down, or the reverse.",
  };
  return [
    paragraph(what[slip], " With that put right, they fit this kit. Check your paper copy too."),
    actions(replaceButton("Put it right", words, input)),
  ];
}

function hints(typed: string[], input: HTMLTextAreaElement, error: CtdapError): Content {
  const unknown = [...typed.entries()].filter(([, word]) => completeWord(word) === undefined);
  if (typed.length !== CREDENTIAL_WORDS) {
    return paragraph(
      `There should be twelve words, and this is ${counted(typed.length, "word")}.`,
      typed.length >= 2 * CREDENTIAL_WORDS &&
        " The long phrases on the sheet are not the ones: yours were given to you separately.",
    );
  }
  if (unknown.length === 0) {
    return paragraph(
      sentence(error.message),
      " Compare them with your paper, or look for another kit.",
    );
  }
  return unknown.slice(0, MAX_NAMED_WORDS).map(([at, word]) => {
    const buttons = nearestWords(word).map((near) =>
      replaceButton(
        near,
        typed.map((other, place) => (place === at ? near : other)),
        input,
      ),
    );
    return [
      paragraph(
        [`Word ${at + 1}, `, literal(word), ", is not one of the words that kits use."],
        buttons.length > 0 && " Is it one of these?",
      ),
      actions(buttons),
    ];
  });
}

function replaceButton(label: string, words: string[], input: HTMLTextAreaElement): HTMLElement {
  return button(label, () => {
    input.value = words.join(" ");
    input.dispatchEvent(new Event("input"));
    input.form?.requestSubmit();
  });
}
