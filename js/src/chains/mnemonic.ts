/** A BIP-39 mnemonic with its passphrase, and the bytes in which a kit holds one. */

import { entropyToMnemonic, mnemonicToSeedSync } from "@scure/bip39";
import { wordlist as czech } from "@scure/bip39/wordlists/czech.js";
import { wordlist as english } from "@scure/bip39/wordlists/english.js";
import { wordlist as french } from "@scure/bip39/wordlists/french.js";
import { wordlist as italian } from "@scure/bip39/wordlists/italian.js";
import { wordlist as japanese } from "@scure/bip39/wordlists/japanese.js";
import { wordlist as korean } from "@scure/bip39/wordlists/korean.js";
import { wordlist as portuguese } from "@scure/bip39/wordlists/portuguese.js";
import { wordlist as simplified } from "@scure/bip39/wordlists/simplified-chinese.js";
import { wordlist as spanish } from "@scure/bip39/wordlists/spanish.js";
import { wordlist as traditional } from "@scure/bip39/wordlists/traditional-chinese.js";

import { CtdapError, malformed } from "../errors.ts";
import { concat, fromUtf8, utf8 } from "../protocol/bytes.ts";

/** The ten languages. A kit stores a language's place in this list. */
export const LANGUAGES = [
  "english",
  "japanese",
  "korean",
  "spanish",
  "chinese-simplified",
  "chinese-traditional",
  "french",
  "italian",
  "czech",
  "portuguese",
] as const;

/** The language of a mnemonic's words. */
export type Language = (typeof LANGUAGES)[number];

/** Each language's words, in NFKD. */
export const WORDLISTS: Record<Language, string[]> = {
  english,
  japanese,
  korean,
  spanish,
  "chinese-simplified": simplified,
  "chinese-traditional": traditional,
  french,
  italian,
  czech,
  portuguese,
};

/** All that makes a wallet. */
export interface Mnemonic {
  language: Language;
  entropy: Uint8Array;
  /** Empty if there is none. */
  passphrase: string;
}

const ENTROPY_BYTES = [16, 20, 24, 28, 32];
const MAX_PASSPHRASE_BYTES = 255;
const BLOCK_BYTES = 32;

/** The words, in NFKD. */
export function wordsOf(mnemonic: Mnemonic): string[] {
  return entropyToMnemonic(mnemonic.entropy, WORDLISTS[mnemonic.language]).split(/\s/);
}

/** The 64 bytes from which all of the wallet's keys come. */
export function seedOf(mnemonic: Mnemonic): Uint8Array {
  return mnemonicToSeedSync(wordsOf(mnemonic).join(" "), mnemonic.passphrase);
}

/** The secret of a kit that holds `bip39`. */
export function encodeMnemonic({ language, entropy, passphrase }: Mnemonic): Uint8Array {
  const passphraseBytes = utf8(passphrase.normalize("NFKD"));
  if (passphraseBytes.length > MAX_PASSPHRASE_BYTES) {
    throw malformed(`a wallet's passphrase may have ${MAX_PASSPHRASE_BYTES} bytes at most`);
  }
  const fields = concat(
    Uint8Array.of(LANGUAGES.indexOf(language), entropy.length),
    entropy,
    Uint8Array.of(passphraseBytes.length),
    passphraseBytes,
  );
  const padded = new Uint8Array(Math.ceil(fields.length / BLOCK_BYTES) * BLOCK_BYTES);
  padded.set(fields);
  fields.fill(0);
  return padded;
}

/** Reads the secret of a kit that holds `bip39`. The entropy is a view of `bytes`. */
export function decodeMnemonic(bytes: Uint8Array): Mnemonic {
  const [place = 0, entropyLength = 0] = bytes;
  const language = LANGUAGES[place];
  if (language === undefined) {
    throw new CtdapError("unsupported", "the wallet is in a language that takes a newer program");
  }
  const passphraseStart = 2 + entropyLength + 1;
  const end = passphraseStart + (bytes[passphraseStart - 1] ?? 0);
  const passphrase = fromUtf8(bytes.subarray(passphraseStart, end));
  const isPadded =
    end <= bytes.length &&
    bytes.length % BLOCK_BYTES === 0 &&
    bytes.subarray(end).every((byte) => byte === 0);
  if (!ENTROPY_BYTES.includes(entropyLength) || passphrase === undefined || !isPadded) {
    throw malformed("the secret is not an imported wallet, as the protocol writes one");
  }
  return { language, entropy: bytes.subarray(2, 2 + entropyLength), passphrase };
}
