/** The texts of a sheet's QR codes, in whatever order and company they were scanned. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { hash, toHex, utf8 } from "../../src/protocol/bytes.ts";
import { vouchFor } from "../../src/protocol/details.ts";
import { SigningKey } from "../../src/protocol/keys.ts";
import { type Kit, parseKit, pathOf, signedPathBytes } from "../../src/protocol/kit.ts";
import { CODES_IN_ANY_ORDER } from "../../src/reading/codes.ts";
import { joinCodes, readKit } from "../../src/reading/index.ts";
import { Dice } from "../support/dice.ts";
import { fixtureKit, refused } from "./samples.ts";

const kit = fixtureKit("v5/wallet/paths/live");
const other = fixtureKit("v4/wallet/paths/live");

test("codes are joined in any order, with repeats and among those of other things", () => {
  for (const size of [2900, 1000, 400]) {
    const strangers = ["https://shop.example", ...codesOf(other, 400).slice(0, -1)];
    const texts = [...codesOf(kit, size), ...codesOf(kit, size), ...strangers];
    assert.deepEqual(joinCodes(new Dice(String(size)).shuffled(texts)), kit);
  }
});

test("there is no kit until the last code is there, and another sheet's cannot stand in", () => {
  const codes = codesOf(kit, 700);
  for (const index of codes.keys()) {
    assert.equal(joinCodes(codes.toSpliced(index, 1)), undefined);
    assert.equal(joinCodes(codes.with(index, codesOf(other, 700)[index] ?? "")), undefined);
  }
  assert.equal(joinCodes([]), undefined);
});

test("of two whole sheets, neither is picked", () => {
  refused(() => joinCodes([...codesOf(kit, 700), ...codesOf(other, 700)]), /more than one sheet/);
});

test("a dozen codes are joined from any order, and the most from the printed one", () => {
  for (const seed of [1, 2, 3]) {
    const large = largeKit(seed, 2);
    const dozen = codesOf(large, 2900);
    assert.ok(dozen.length >= CODES_IN_ANY_ORDER, `${dozen.length} codes`);
    assert.deepEqual(joinCodes(new Dice(String(seed)).shuffled(dozen)), large);

    const largest = largeKit(seed, 8);
    assert.deepEqual(joinCodes(codesOf(largest, 2900)), largest);
  }
});

test("codes that fit together in countless ways end the search, with no kit", () => {
  const first = '{"format":"ctdap-kit-v1","condition":{"statement":"'.padEnd(200, "a");
  const middles = Array.from({ length: 60 }, (_, index) => String(index).padEnd(200, "a"));
  assert.equal(joinCodes([first, ...middles]), undefined);
});

test("texts that a scanning program saved in one file are read", () => {
  const json = codesOf(kit, 2900).join("");
  for (const cut of [1000, json.indexOf("fixture is"), json.indexOf("\\u") + 3]) {
    const first = json.slice(0, cut);
    const second = json.slice(cut);
    for (const saved of [
      `${second}\n${first.trim()}\n`,
      `${first}\n${second}`,
      `${second}${first}`,
      `QR-Code:${second}\nQR-Code:${first}\nQR-Code:${second}\n`,
      `Part 2\n${second}\n\nPart 1\n${first}\n`,
      JSON.stringify([{ text: second }, { text: first }]),
    ]) {
      assert.deepEqual(readKit(saved), kit, saved);
    }
    refused(() => readKit(first), /every one of its QR codes/);
    refused(() => readKit(second), /every one of its QR codes/);
  }
});

/** The texts of a kit's codes, if each held `size` bytes at most. */
function codesOf(source: Kit, size: number): string[] {
  const json = JSON.stringify(source).replace(
    /[<>&\u007f-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  const length = Math.ceil(json.length / Math.ceil(json.length / size));
  return json.match(new RegExp(`.{1,${length}}`, "g")) ?? [];
}

/** A kit with 16 custodians for each factor, 96 other keys, and texts near their limits. */
function largeKit(seed: number, factorCount: number): Kit {
  let count = 0;
  const digest = () => hash(utf8(`${seed} ${count++}`));
  const key = () => new SigningKey(digest()).publicKey;
  const several = <Item>(length: number, make: () => Item) => Array.from({ length }, make);
  const text = (words: number) => several(words, () => `завет${digest()[0] ?? 0}`).join(" ");
  const holder = () => ({
    name: `${"x".repeat(seed * 25)}${count}`,
    url: `https://custodian${count}.example`,
    identity: key(),
    pins: several(2, () => `sha256//${Buffer.from(digest()).toString("base64")}`),
    commitment: key(),
  });
  const owner = new SigningKey(digest());
  const details = { salt: "00".repeat(16), text: text(270) };
  const condition = {
    ...kit.condition,
    statement: vouchFor(text(130), details),
    owner: owner.publicKey,
    verifiers: several(32, key),
    guardians: several(32, key),
    supervisors: several(32, key),
  };
  const factors = several(factorCount, () => ({ threshold: 9, holders: several(16, holder) }));
  const unsigned = parseKit({ ...kit, condition, factors, details });
  return { ...unsigned, signature: toHex(owner.sign(signedPathBytes(pathOf(unsigned)))) };
}
