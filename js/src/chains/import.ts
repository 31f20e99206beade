/** Reads the wallet that an owner imports, and says where it may not be the one that they mean. */

import { CtdapError, malformed } from "../errors.ts";
import { fromUtf8, utf8 } from "../protocol/bytes.ts";
import { isWord, tokensOf } from "../protocol/tokens.ts";
import { type Mnemonic, wordsOf } from "./mnemonic.ts";
import { isElectrumSeed, readWords, type Words } from "./typed-words.ts";

/** A wallet, and the doubts that came with reading it. */
export interface Import {
  mnemonic: Mnemonic;
  warnings: string[];
}

const MAX_TYPED_BYTES = 8192;
const LETTER = /[\p{Letter}\p{Mark}]/u;

/** What nobody sees in a passphrase, and so leaves out when they enter it again. */
const UNSEEN: readonly (readonly [RegExp, string])[] = [
  [/^ /, "begins with a space"],
  [/ $/, "ends with a space"],
  [/ {2}/, "has two spaces in a row"],
  [/\t/, "has a tab"],
  [/[\u2018-\u201f\u2039\u203a\u00ab\u00bb\u02bc]/, "has a curled quote, not a keyboard's ' or \""],
  [/[\u2010-\u2015\u2212]/, "has a dash, not a keyboard's -"],
  [/(?!\t)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/u, "has an unseen character"],
];

const SECOND_LINE_TAKEN =
  "the second line was read as the wallet's passphrase. If it is a note, it gives another " +
  "wallet, with none of your coins: then leave it out";

const REST_LEFT_OUT =
  "there is more than the words, and that was left out. If it is the wallet's passphrase, give " +
  "it as that, or this is another wallet, with none of your coins";

const SECOND_LINE_JOINED =
  "the first line is a mnemonic by itself. Both lines were read as one, with no passphrase. If " +
  "the second is the wallet's passphrase, give it as that";

const PASSPHRASE_COMPLETES =
  "the passphrase would complete a longer mnemonic. If it is the rest of the words, give them " +
  "all as the words";

const ALSO_ELECTRUM =
  "these words are a BIP-39 mnemonic, and also an Electrum seed. If Electrum made them, they " +
  "give another wallet here, with none of your coins";

/**
 * What to tell an owner before `Secret.fromMnemonic` is trusted with the same arguments. It throws
 * where that would. Even with no warning, show the first addresses: every passphrase gives some.
 */
export function importWarnings(words: string, passphrase = ""): string[] {
  return readImport(words, passphrase).warnings;
}

/** Reads typed words, and the passphrase that was given apart, which is empty if there is none. */
export function readImport(typed: string, passphrase: string): Import {
  if (utf8(typed).length > MAX_TYPED_BYTES) {
    throw malformed(`a mnemonic may have ${MAX_TYPED_BYTES} bytes at most`);
  }
  const read = readLines(typed, passphrase);
  const { mnemonic } = read;
  checkPassphrase(mnemonic.passphrase);

  const warnings = [...read.warnings, ...passphraseWarnings(mnemonic.passphrase)];
  const words = wordsOf(mnemonic);
  const longer = tryWords(`${words.join(" ")} ${mnemonic.passphrase}`);
  if (longer !== undefined && longer.entropy.length > mnemonic.entropy.length) {
    warnings.push(PASSPHRASE_COMPLETES);
  }
  if (isElectrumSeed(words)) {
    warnings.push(ALSO_ELECTRUM);
  }
  return { mnemonic, warnings };
}

/** An export has its passphrase on a second line, so a second line may be one. */
function readLines(typed: string, passphrase: string): Import {
  const [first = "", second, ...more] = linesOf(typed);
  const alone = second !== undefined && more.length === 0 ? tryWords(first) : undefined;
  if (second === undefined || alone === undefined) {
    const warnings = hasLeftovers(typed) ? [REST_LEFT_OUT] : [];
    return { mnemonic: { ...readWords(typed), passphrase }, warnings };
  }
  const joined = tryWords(typed);
  if (joined !== undefined && joined.entropy.length > alone.entropy.length) {
    return { mnemonic: { ...joined, passphrase }, warnings: [SECOND_LINE_JOINED] };
  }
  if (passphrase !== "") {
    return { mnemonic: { ...alone, passphrase }, warnings: [REST_LEFT_OUT] };
  }
  return { mnemonic: { ...alone, passphrase: second }, warnings: [SECOND_LINE_TAKEN] };
}

/** Whether there are digits or signs that are no numbering or punctuation. They may be secret. */
function hasLeftovers(typed: string): boolean {
  const tokens = tokensOf(typed);
  const wordCount = tokens.filter(isWord).length;
  const isSeedQr = wordCount === 0;
  const isNumbered = tokens.length === 2 * wordCount;

  const lines = linesOf(typed.normalize("NFKD"));
  const lastLine = lines.at(-1) ?? "";
  const bareLines = (isNumbered ? [lastLine] : lines).filter((line) => !LETTER.test(line));
  const tail = lastLine.split(LETTER).at(-1) ?? "";
  const punctuation = isNumbered ? /[\s.,;"'()[\]0-9]/g : /[\s.,;"'()[\]]/g;
  return !isSeedQr && (bareLines.length > 0 || tail.replace(punctuation, "") !== "");
}

/** The lines that are not blank. */
function linesOf(typed: string): string[] {
  const lines = typed.replace(/^\ufeff/, "").split(/[\r\n]/);
  return lines.filter((line) => line.trim() !== "");
}

function checkPassphrase(passphrase: string): void {
  // The `mnemonic` export has one line for it, and a stray line ending gives another wallet.
  if (/[\r\n]/.test(passphrase)) {
    throw malformed("the wallet's passphrase has a line break: give just the passphrase");
  }
  if (fromUtf8(utf8(passphrase)) !== passphrase) {
    throw malformed("the wallet's passphrase has half of a character");
  }
}

function passphraseWarnings(passphrase: string): string[] {
  const stored = passphrase.normalize("NFKD");
  const traits = UNSEEN.filter(([pattern]) => pattern.test(stored)).map(([, trait]) => trait);
  if (stored.split(/\s/).some(mixesAlphabets)) {
    traits.push("has Greek or Cyrillic letters among Latin ones");
  }
  return traits.map(
    (trait) => `the passphrase ${trait}. That is part of it, and has to be entered exactly`,
  );
}

function mixesAlphabets(word: string): boolean {
  return /\p{Script=Latin}/u.test(word) && /[\p{Script=Greek}\p{Script=Cyrillic}]/u.test(word);
}

function tryWords(typed: string): Words | undefined {
  try {
    return readWords(typed);
  } catch (error) {
    if (error instanceof CtdapError) {
      return undefined;
    }
    throw error;
  }
}
