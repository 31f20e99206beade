/** Finds a mnemonic's language and entropy in words as people write them, or in a SeedQR. */

import { hmac } from "@noble/hashes/hmac.js";
import { sha512 } from "@noble/hashes/sha2.js";
import { mnemonicToEntropy } from "@scure/bip39";

import { malformed } from "../errors.ts";
import { toHex, utf8 } from "../protocol/bytes.ts";
import { type Language, LANGUAGES, type Mnemonic, WORDLISTS } from "./mnemonic.ts";

/** A mnemonic, less its passphrase. */
export type Words = Omit<Mnemonic, "passphrase">;

const WORD_COUNTS = [12, 15, 18, 21, 24];
const SLIP39_WORD_COUNTS = [20, 33];
const SEEDQR_DIGITS_PER_WORD = 4;
const SHORTEST_CUT = 4;

/** One Chinese character, a run of other letters with their marks, or a number. */
const TOKEN = /\p{Script=Han}|(?:(?!\p{Script=Han})[\p{Letter}\p{Mark}])+|[0-9]+/gu;
const LATIN_ACCENTS = /[\u0300-\u036f]/g;

/** A key in hex or Base58. No word is that long, and a SeedQR has no letter. */
const PRIVATE_KEY = /\b(?=[0-9]*[a-z])(?=[a-z]*[0-9])[0-9a-z]{50,}\b/i;

const SEND_THE_COINS = "Make a new wallet, and send the coins to it from the old one";

/** Reads a mnemonic. If there is none, the error says what the text is or what is wrong with it. */
export function readWords(typed: string): Words {
  const digits = typed.normalize("NFKD").replace(/\s/g, "");
  if (/^[0-9]+$/.test(digits)) {
    return readSeedQr(digits);
  }
  if (PRIVATE_KEY.test(typed) && !WORD_COUNTS.includes(tokensOf(typed).filter(isWord).length)) {
    throw keyRefusal();
  }
  const words = inOrder(tokensOf(typed));
  const found = WORD_COUNTS.includes(words.length) ? findLanguage(words) : undefined;
  if (found === undefined) {
    throw PRIVATE_KEY.test(typed) ? keyRefusal() : malformed(whyNoMnemonic(words));
  }
  return found;
}

/** Whether Electrum takes these words for a seed of its own, which gives another wallet. */
export function isElectrumSeed(words: readonly string[]): boolean {
  const text = words.join(" ").replace(LATIN_ACCENTS, "");
  return /^(01|10[012])/.test(toHex(hmac(sha512, utf8("Seed version"), utf8(text))));
}

/** The words and numbers in a text, in NFKD and lower case. */
export function tokensOf(typed: string): string[] {
  return typed.normalize("NFKD").toLowerCase().match(TOKEN) ?? [];
}

/** Whether a token is a word, and not a number. */
export function isWord(token: string): boolean {
  return !/^[0-9]/.test(token);
}

function keyRefusal(): Error {
  return malformed(`this looks like a key, and only words can be imported. ${SEND_THE_COINS}`);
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

/** Cards list words in columns. So if each word follows a number, the numbers give the order. */
function inOrder(tokens: readonly string[]): string[] {
  const entries = tokens.flatMap((token, position) =>
    isWord(token) ? [{ word: token, number: Number(tokens[position - 1]) }] : [],
  );
  const isNumbered = entries.every(({ number }) => number >= 0);
  if (isNumbered) {
    entries.sort((one, other) => one.number - other.number);
    const first = entries[0]?.number === 0 ? 0 : 1;
    const broken = entries.findIndex(({ number }, position) => number !== first + position);
    if (broken !== -1) {
      throw malformed(`the numbering is broken near word ${broken + 1}`);
    }
  }
  return entries.map(({ word }) => word);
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
  const bare = typed.replace(LATIN_ACCENTS, "");
  const candidates = list.filter((word) => word.replace(LATIN_ACCENTS, "").startsWith(bare));
  const whole = candidates.find((word) => word.replace(LATIN_ACCENTS, "") === bare);
  const isCut = bare.length >= SHORTEST_CUT && candidates.length === 1;
  return whole ?? (isCut ? candidates[0] : undefined);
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
