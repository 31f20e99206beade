/** An import gives the wallet that `ctdap wallet new --import` gives, or both refuse it. */

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";

import { validateMnemonic } from "@scure/bip39";

import { importWarnings } from "../../src/chains/import.ts";
import { type Language, LANGUAGES, WORDLISTS, wordsOf } from "../../src/chains/mnemonic.ts";
import { Secret } from "../../src/chains/secret.ts";
import { decode, fromWords, splitWords } from "../../src/protocol/words.ts";
import { Folder, REPOSITORY } from "../support/program.ts";
import { Dice, SEED } from "../support/dice.ts";
import { contentsOf, openKit, ourAnswer, REFUSED, THOROUGH } from "./support.ts";

function caseFile(name: string): string {
  return readFileSync(join(REPOSITORY, "tests/data/cases", `${name}.txt`), "utf8");
}

const MNEMONIC = caseFile("mnemonic").trim();
const WORDS = MNEMONIC.split(" ");
const SEEDQR = caseFile("seedqr").trim();

const numbered = (words: string[], first = 1) => words.map((word, n) => `${n + first}. ${word}`);

/** Ways of writing words down, in any language, that must give the same wallet. */
const HANDS: ((words: string[]) => string)[] = [
  (words) => words.join(" "),
  (words) => words.join("\u3000").normalize("NFC"),
  (words) => `\ufeff${words.join(", ").toUpperCase()}.\r\n`,
  (words) => words.join(" ").replace(/[\u0300-\u036f]/g, ""),
  (words) => numbered(words).reverse().join("\n"),
];

/** Ways that work in some languages, and mistakes. */
const DOUBTFUL_HANDS: ((words: string[]) => string)[] = [
  (words) => words.map((word) => word.normalize("NFC").slice(0, 4)).join(" "),
  (words) => words.map((word) => word.normalize("NFC").slice(0, 3)).join(" "),
  (words) => words.join(""),
  (words) => words.toReversed().join(" "),
];

/** The program takes long to make a wallet, so a sample of those is compared. Refusals all are. */
const WALLETS_TO_ONE_COMPARED = 12;

/** A text, the passphrase that it is read with or `REFUSED`, and the warning that it must get. */
type Case = [typed: string, passphrase: string, warning?: RegExp];

function randomWords(language: Language, dice: Dice, bytes = dice.pick([16, 20, 24, 28, 32])) {
  return wordsOf({ language, entropy: dice.bytes(bytes), passphrase: "" });
}

/** Requires the same bytes or a refusal from both, and a warning from us if the program has one. */
async function compare(typed: string, passphrase?: string): Promise<void> {
  const folder = new Folder();
  folder.write("typed", typed);
  folder.write("passphrase", `${passphrase ?? ""}\n`);
  const flag = passphrase === undefined ? "" : "--import-passphrase-file passphrase";
  const ran = await folder.run(
    `wallet new --wallet w --credential-out words --import typed ${flag}`,
  );
  const message = `seed ${SEED}: ${JSON.stringify([typed, passphrase])}\n${ran.stderr}`;

  const ours = ourAnswer(() => contentsOf(Secret.fromMnemonic(typed, passphrase)));
  if (ran.status !== 0) {
    assert.deepEqual([ran.status, ours], [1, REFUSED], message);
    return;
  }
  assert.deepEqual(ours, contentsOf(await openKit(folder, "w/kit.json", "words")), message);
  const isWarned = /^warning: (?!the old mnemonic still opens)/m.test(ran.stderr);
  assert.ok(!isWarned || importWarnings(typed, passphrase).length > 0, message);
}

async function compareSample(typed: string, passphrase?: string): Promise<void> {
  const isRefused = ourAnswer(() => importWarnings(typed, passphrase)) === REFUSED;
  const dice = new Dice(JSON.stringify([typed, passphrase]));
  if (THOROUGH || isRefused || dice.below(WALLETS_TO_ONE_COMPARED) === 0) {
    await compare(typed, passphrase);
  }
}

/** Requires that the words of mnemonic.txt are read, with this passphrase and just this warning. */
async function assertRead([typed, passphrase, warning]: Case, givenApart?: string): Promise<void> {
  const read = () => Secret.fromMnemonic(typed, givenApart).export({ format: "mnemonic" }).text;
  if (passphrase === REFUSED) {
    assert.throws(read, { code: "malformed" });
  } else {
    const secondLine = passphrase === "" ? "" : `${passphrase.normalize("NFKD")}\n`;
    assert.equal(read(), `${MNEMONIC}\n${secondLine}`);
    assert.match(importWarnings(typed, givenApart).join(), warning ?? /^$/);
  }
  await compareSample(typed, givenApart);
}

describe("the wallet that was meant is imported, as by ctdap, from", { concurrency: 4 }, () => {
  for (const language of LANGUAGES) {
    test(`words in ${language}, as people write them`, async () => {
      const dice = new Dice(language);
      for (const write of HANDS) {
        const words = randomWords(language, dice);
        const { text } = Secret.fromMnemonic(write(words)).export({ format: "mnemonic" });
        assert.equal(text, `${words.join(" ")}\n`);
      }
      for (const write of [...HANDS, ...DOUBTFUL_HANDS]) {
        await compareSample(write(randomWords(language, dice)));
      }
    });
  }

  test("a text with more or less in it than the words", async () => {
    const cases: Case[] = [
      [WORDS.map((word) => word.slice(0, 4)).join(" "), ""],
      [caseFile("mnemonic-with-digits-passphrase"), "19840612", /read as the wallet's passphrase/],
      [`\n${MNEMONIC}\r\n\r\nblue heron \r\n`, "blue heron ", /read as the.*ends with a space/],
      [`${MNEMONIC} 1984`, "", /left out/],
      [`${MNEMONIC}!`, "", /left out/],
      [`1984\n${MNEMONIC}`, "", /left out/],
      [`${MNEMONIC}\n12\n34`, "", /left out/],
      [`${MNEMONIC}\nblue\nheron`, REFUSED],
      [`${numbered(WORDS).join("\n")}\n1984`, "", /left out/],
      [WORDS.map((word, position) => `${word} ${position + 1}`).join("\n"), ""],
      [numbered(WORDS, 0).join(" "), ""],
      [numbered(WORDS, 2).join(" "), REFUSED],
    ];
    for (const one of cases) {
      await assertRead(one);
    }
    await assertRead([`${MNEMONIC}\nblue`, "heron", /left out/], "heron");
  });

  test("a SeedQR", async () => {
    await assertRead([SEEDQR, ""]);
    await assertRead([SEEDQR.replace(/..../g, "$& "), ""]);
    await assertRead([`${SEEDQR}\n1984`, "1984", /read as the wallet's passphrase/]);
    await assertRead([`9${SEEDQR.slice(1)}`, REFUSED]);
    await assertRead([`${SEEDQR}0`, REFUSED]);
  });

  test("a passphrase, with whatever is hidden in it", async () => {
    const inFile = (name: string) => caseFile(`passphrase-${name}`).slice(0, -1);
    const passphrases: [string, RegExp?][] = [
      ["a-b's"],
      ["café ﬁn"],
      ["пароль pass"],
      ["x".repeat(255)],
      [" a", /begins with a space/],
      [inFile("trailing-space"), /ends with a space/],
      ["a  b", /two spaces/],
      ["a\tb", /a tab/],
      [inFile("curly"), /curled/],
      ["a\u2013b", /a dash/],
      ["a\u200bb", /unseen/],
      ["p\u0430ss", /Cyrillic/],
    ];
    for (const [passphrase, warning] of passphrases) {
      await assertRead([MNEMONIC, passphrase, warning], passphrase);
    }
    await assertRead([MNEMONIC, REFUSED], inFile("blank-line"));
    await assertRead([MNEMONIC, REFUSED], "é".repeat(86));
  });

  test("what other wallets call a seed", async () => {
    for (const name of ["electrum-seed", "electrum-seed-also-bip39", "slip39-share"]) {
      await compare(caseFile(name));
    }
    assert.match(importWarnings(caseFile("electrum-seed-also-bip39")).join(), /Electrum/);
  });

  test("words with random slips", async () => {
    const dice = new Dice("slips");
    const slips = ["", " ", "\n", "1", "2.", "-", "!", "e", "\u0301", "\u200b", "語"];
    for (let round = 0; round < (THOROUGH ? 150 : 30); round++) {
      const text = dice.pick(HANDS)(randomWords(dice.pick(LANGUAGES), dice));
      const at = dice.pick([0, text.length, dice.below(text.length), dice.below(text.length)]);
      await compareSample(text.slice(0, at) + dice.pick(slips) + text.slice(at + dice.below(2)));
    }
  });
});

/** Random English words, of which the first 12 are a mnemonic too. One in 16 is so. */
function twoMnemonicsInOne(): string[] {
  const dice = new Dice("two in one");
  for (;;) {
    const words = randomWords("english", dice, 32);
    if (decode(words.slice(0, 12)) !== undefined) {
      return words;
    }
  }
}

test("24 words whose first 12 are a mnemonic too are read whole, and warned of", async () => {
  const words = twoMnemonicsInOne();
  const first = words.slice(0, 12).join(" ");
  const second = words.slice(12).join(" ");

  await compare(`${first}\n${second}\n`);
  assert.equal(Secret.fromMnemonic(`${first}\n${second}`).mnemonicFacts()?.wordCount, 24);
  assert.match(importWarnings(`${first}\n${second}`).join(), /read as one/);
  assert.match(importWarnings(first, second).join(), /would complete a longer/);
});

test("a refusal says what the text is or where it is wrong, and never quotes it", () => {
  const refusals: [string, RegExp][] = [
    [caseFile("electrum-seed"), /Electrum seed/],
    [caseFile("slip39-share"), /SLIP-39/],
    ["ab".repeat(32), /looks like a key/],
    ["KwTNVQ9B4wXUfnTF6e1EQkTHJwbzeFGYyK7NdopxuJjQYvQkAxtA", /looks like a key/],
    [WORDS.slice(1).join(" "), /this has 11/],
    [MNEMONIC.replace("glory", "glorx"), /word 6 is not in the list/],
    [MNEMONIC.replace("glory", "globe"), /do not fit together/],
    [numbered(WORDS).join(" ").replace("5.", "6."), /numbering is broken near word 5/],
    [`${SEEDQR.slice(0, -1)}3`, /SeedQR's checksum/],
    [MNEMONIC.padEnd(8193), /8192 bytes/],
    ["", /this has 0/],
  ];
  for (const [typed, message] of refusals) {
    assert.throws(() => Secret.fromMnemonic(typed), { code: "malformed", message });
    assert.throws(() => importWarnings(typed), { message: /^(?!.*(fury|glo|0755|abab))/ });
  }
  assert.throws(() => Secret.fromMnemonic(MNEMONIC, "half \ud83d"), { code: "malformed" });
});

test("a credential that is copied from a card's two columns is read by its numbers", () => {
  const entries = numbered(WORDS);
  const card = entries.slice(0, 6).map((entry, row) => `${entry}\t${entries[row + 6] ?? ""}`);
  assert.deepEqual(fromWords(card.join("\n"), 12), fromWords(MNEMONIC, 12));
  assert.deepEqual(splitWords(card.slice(0, 2).join("\n")), ["fury", "unhappy", "van", "divorce"]);

  const misnumbered = card.join("\n").replace("5.", "6.");
  assert.throws(() => fromWords(misnumbered, 12), { code: "wrong-words", message: /near word 5/ });
});

test("shortened words that fit two languages are refused, and not guessed at", async () => {
  const shared = WORDLISTS.english
    .map((word) => word.slice(0, 4))
    .filter((start) => start.length === 4 && !WORDLISTS.english.includes(start))
    .filter((start) => WORDLISTS.italian.some((word) => word.startsWith(start)));
  const holdsIn = (language: Language, starts: string[]) => {
    const list = WORDLISTS[language];
    const words = starts.map((start) => list.find((word) => word.startsWith(start)));
    return validateMnemonic(words.join(" "), list);
  };
  const dice = new Dice("two languages");
  let starts: string[];
  do {
    starts = WORDS.map(() => dice.pick(shared));
  } while (!holdsIn("english", starts) || !holdsIn("italian", starts));

  assert.throws(() => Secret.fromMnemonic(starts.join(" ")), { message: /english.* and italian/ });
  await compare(starts.join(" "));
});
