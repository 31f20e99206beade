/** Finds a mnemonic's language and entropy in words as people write them, or in a SeedQR. */

import { hmac } from "@noble/hashes/hmac.js";
import { sha512 } from "@noble/hashes/sha2.js";
import { mnemonicToEntropy } from "@scure/bip39";

import { malformed } from "../errors.ts";
import { toHex, utf8 } from "../protocol/bytes.ts";
import { inOrder, tokensOf } from "../protocol/tokens.ts";
import { type Language, LANGUAGES, type Mnemonic, WORDLISTS } from "./mnemonic.ts";

/** A mnemonic, less its passphrase. */
export type Words = Omit<Mnemonic, "passphrase">;

const WORD_COUNTS = [12, 15, 18, 21, 24];
const SLIP39_WORD_COUNTS = [20, 33];
const SEEDQR_DIGITS_PER_WORD = 4;
const SHORTEST_CUT = 4;

/** A private key in hex, or in Base58 with its digits and capitals. */
const PRIVATE_KEY = /\b((0x)?[0-9a-fA-F]{64,}|(?=\w*[A-Z])(?=\w*\d)[1-9A-HJ-NP-Za-km-z]{50,})\b/;

/** Each list that has been needed, with its words' Latin accents taken off. */
const bareLists = new Map<Language, string[]>();

const SEND_THE_COINS = "Make a new wallet, and send the coins to it from the old one";

/** Reads a mnemonic. If there is none, the error says what the text is or what is wrong with it. */
export function readWords(typed: string): Words {
  const digits = typed.normalize("NFKD").replace(/\s/g, "");
  if (/^[0-9]+$/.test(digits)) {
    return readSeedQr(digits);
  }
  if (PRIVATE_KEY.test(typed)) {
    throw malformed(`this looks like a key, and only words can be imported. ${SEND_THE_COINS}`);
  }
  const { words, numberingFault } = inOrder(tokensOf(typed));
  if (numberingFault !== undefined) {
    throw malformed(numberingFault);
  }
  const found = WORD_COUNTS.includes(words.length) ? findLanguage(words) : undefined;
  if (found === undefined) {
    throw malformed(whyNoMnemonic(words));
  }
  return found;
}

/** Whether Electrum takes these words for a seed of its own, which gives another wallet. */
export function isElectrumSeed(words: readonly string[]): boolean {
  const text = withoutAccents(words.join(" "));
  return /^(01|10[012])/.test(toHex(hmac(sha512, utf8("Seed version"), utf8(text))));
}

function readSeedQr(digits: string): Words {
  if (!WORD_COUNTS.includes(digits.length / SEEDQR_DIGITS_PER_WORD)) {
    throw malformed(`a SeedQR has 48, 60, 72, 84 or 96 digits, and this has ${digits.length}`);
  }
  const words = (digits.match(/.{4}/g) ?? []).map((place, position) => {
    const word = WORDLISTS.english[Number(place)];
    if (word === undefined) {
      throw malformed(`the SeedQR's four digits for word ${position + 1} are over 2047`);
    }
    return word;
  });
  const found = checked("english", words);
  if (found === undefined) {
    throw malformed("the SeedQR's checksum fails: one of its digits is wrong");
  }
  return found;
}

function findLanguage(words: readonly string[]): Words | undefined {
  const [inFull] = LANGUAGES.flatMap((language) => checked(language, words) ?? []);
  if (inFull !== undefined) {
    return inFull;
  }
  const shortened = LANGUAGES.flatMap((language) => {
    const completed = words.flatMap((word) => complete(language, word) ?? []);
    return completed.length === words.length ? (checked(language, completed) ?? []) : [];
  });
  if (shortened.length > 1) {
    const languages = shortened.map(({ language }) => language).join(" and ");
    throw malformed(`these shortened words fit ${languages}: write them in full`);
  }
  return shortened[0];
}

/** The mnemonic that these words are, if all are in the list and their checksum holds. */
function checked(language: Language, words: readonly string[]): Words | undefined {
  try {
    return { language, entropy: mnemonicToEntropy(words.join(" "), WORDLISTS[language]) };
  } catch {
    return undefined;
  }
}

/** The one word of the list that `typed` is, even without its accents or its end. */
function complete(language: Language, typed: string): string | undefined {
  const list = WORDLISTS[language];
  if (list.includes(typed)) {
    return typed;
  }
  const bare = withoutAccents(typed);
  const bareWords = bareList(language);
  const fitting = bareWords.includes(bare)
    ? list.filter((_, place) => bareWords[place] === bare)
    : list.filter((_, place) => bare.length >= SHORTEST_CUT && bareWords[place]?.startsWith(bare));
  return fitting.length === 1 ? fitting[0] : undefined;
}

function bareList(language: Language): string[] {
  const list = bareLists.get(language) ?? WORDLISTS[language].map(withoutAccents);
  bareLists.set(language, list);
  return list;
}

function withoutAccents(text: string): string {
  return text.replace(/[\u0300-\u036f]/g, "");
}

function whyNoMnemonic(words: readonly string[]): string {
  const isEnglish = words.every((word) => WORDLISTS.english.includes(word));
  if (SLIP39_WORD_COUNTS.includes(words.length) && !isEnglish) {
    return `this looks like a SLIP-39 share, which cannot be imported. ${SEND_THE_COINS}`;
  }
  if (words.length >= 12 && isEnglish && isElectrumSeed(words)) {
    return (
      `these words are an Electrum seed, which cannot be imported. ${SEND_THE_COINS}. ` +
      "If they did not come from Electrum, one of them is mistyped or missing"
    );
  }
  if (!WORD_COUNTS.includes(words.length)) {
    return `a mnemonic has 12, 15, 18, 21 or 24 words, and this has ${words.length}`;
  }
  const [unlisted] = unlistedInNearestLanguage(words);
  if (unlisted !== undefined) {
    return `word ${unlisted + 1} is not in the list`;
  }
  return "the words do not fit together: one is wrong, or they are out of order";
}

/** The positions of the words that are missing from the list that lacks the fewest. */
function unlistedInNearestLanguage(words: readonly string[]): number[] {
  const unlisted = LANGUAGES.map((language) =>
    words.flatMap((word, position) => (complete(language, word) === undefined ? [position] : [])),
  );
  return unlisted.reduce((best, next) => (next.length < best.length ? next : best));
}
