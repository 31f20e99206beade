/** A sheet's numbered lines, as people type them and as programs pass them on. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { checkLines, readKit } from "../../src/reading/index.ts";
import { asRichText, curled, inMail, quoted, wrapped } from "./journeys.ts";
import { Dice } from "../support/dice.ts";
import { asInLines, fixture, fixtureKit, KIT_FOLDERS, linesOf, refused } from "./samples.ts";

const LIVE = "v5/wallet/paths/live";
const EARLIER = "v1/wallet/paths/live";
const lines = linesOf(fixture(`${LIVE}/sheet.html`));
const earlierLines = linesOf(fixture(`${EARLIER}/sheet.html`));
const kit = asInLines(fixtureKit(LIVE));

// A search found these two. Each is a right line 5 that, by chance, has a second reading.
const PASSES_WHEN_WRAPPED =
  "05 203JM FJN0V 7WJ10 V893T 1AXVJ ED0KP 9FAJ8 TFJXC VKRVX GE7GX X7K6X 2HFH5 7V8";
const PASSES_AFTER_A_ONE =
  "05 W58MY VEF36 85G6K DXE8P KDDN9 RY3TF 57605 VGATR GPWMW K1DK6 6XK6X 233XE J2G";

test("the lines of every released sheet give its kit, in any order", () => {
  for (const folder of KIT_FOLDERS) {
    const typed = new Dice("1").shuffled(linesOf(fixture(`${folder}/sheet.html`))).join("\n");
    const whole = fixtureKit(folder);
    assert.deepEqual(readKit(typed), typed.includes("01/") ? whole : asInLines(whole), folder);
  }
});

test("capitals, spaces and look-alikes do not matter", () => {
  const text = lines.join("\n");
  const lookAlikes = new Map(Object.entries({ 0: "O", 1: "l", 2: "Z", 5: "S", 8: "B", V: "u" }));
  for (const typed of [
    text.toLowerCase(),
    text.replaceAll(" ", ""),
    text.replaceAll(" ", "-"),
    text.replaceAll(" ", "\t "),
    text.replace(/^0?(\d+)/gm, "$1."),
    text.replace(/\w/g, (symbol) => lookAlikes.get(symbol) ?? symbol),
    text.replaceAll("0", "Q").replaceAll("1", "I"),
  ]) {
    assert.deepEqual(checkLines(typed).wrong, [], typed);
    assert.deepEqual(readKit(typed), kit, typed);
  }
});

test("lines of either form survive the post", () => {
  for (const text of [lines.join("\n"), earlierLines.join("\n")]) {
    const processed = curled(text).replaceAll(" ", "\u00a0");
    for (const arrived of [
      inMail(processed),
      quoted(wrapped(text, 72)),
      asRichText(processed, "TextEdit"),
      text.replaceAll("\n", " "),
      `${text}\n\n${text}`,
    ]) {
      assert.deepEqual(readKit(arrived), readKit(text), arrived);
    }
  }
});

test("all the text of a sheet gives its kit, and no other row is taken for a line", () => {
  const copied = fixture(`${LIVE}/sheet.html`).replace(/<[^>]*>/g, "\n");
  assert.deepEqual(readKit(copied), kit);
  const check = checkLines(copied.replace(lines[2] ?? "", ""));
  assert.deepEqual([check.wrong, check.missing], [[], [3]]);
});

test("the check follows the typing", () => {
  assert.deepEqual(checkLines(""), { wrong: [], missing: [], good: [], hints: [] });
  assert.deepEqual(checkLines(lines[2] ?? ""), {
    wrong: [],
    missing: [1, 2],
    good: [3],
    hints: [],
  });
  const numbers = lines.map((_, index) => index + 1);
  assert.deepEqual(checkLines(`${lines[0]}\n${lines[1]?.slice(0, 20)}`), {
    wrong: [2],
    missing: numbers.slice(2),
    good: [1],
    hints: [],
    total: lines.length,
  });
  assert.deepEqual(checkLines(lines.join("\n")).good, numbers);
});

test("one slip is pointed at, and is corrected since the whole body then checks", () => {
  const dice = new Dice("2");
  let hinted = 0;
  for (let round = 0; round < 40; round++) {
    const line = 1 + dice.below(lines.length - 1);
    const group = 1 + dice.below(12);
    const groups = lines[line - 1]?.split(" ") ?? [];
    const right = groups[group] ?? "";
    const symbol = right[2] === "X" ? "Y" : "X";
    const slips = [symbol, "", `${right.charAt(2)}${symbol}`];
    groups[group] = right.slice(0, 2) + (slips[round % 3] ?? "") + right.slice(3);
    const typed = lines.with(line - 1, groups.join(" ")).join("\n");

    const check = checkLines(typed);
    assert.deepEqual(check.wrong, [line], typed);
    assert.deepEqual(check.hints, check.hints.length === 0 ? [] : [{ line, group }], typed);
    hinted += check.hints.length;
    assert.deepEqual(readKit(typed), kit, typed);
  }
  assert.ok(hinted >= 30, `only ${hinted} of 40 slips got a hint`);
});

test("a guess that fits its line and not the body is never accepted", () => {
  let falseHints = 0;
  for (let value = 100; value < 160; value++) {
    const line = lines[4]?.replace(/ \w{5} \w{5}/, ` 00${value} ${value}00`) ?? "";
    const typed = lines.with(4, line).join("\n");
    falseHints += checkLines(typed).hints.length;
    refused(() => readKit(typed), /^line 5 has a mistake\. Compare/);
  }
  assert.ok(falseHints > 0, "no line had a false guess, so this test showed nothing");
});

test("missing lines and mistakes are named, in either form", () => {
  for (const all of [lines, earlierLines]) {
    const typed = all
      .with(1, all[1]?.replace(/(?<=^.{15})\w{3}/, "XXX").replace(/\w{3}$/, "000") ?? "")
      .filter((_, index) => index !== 3 && index !== all.length - 1);
    const words = new RegExp(`line 2 has a mistake, and lines 4, ${all.length} are missing`);
    refused(() => readKit(typed.join("\n")), words);
  }
});

test("lines of two sheets make no kit", () => {
  const others = linesOf(fixture("v4/wallet/paths/live/sheet.html"));
  const earlierOthers = linesOf(fixture("v2/wallet/paths/live/sheet.html"));
  for (const mixed of [
    lines.with(5, others[5] ?? ""),
    [...lines, ...others],
    earlierLines.with(9, earlierOthers[9] ?? ""),
  ]) {
    refused(() => readKit(mixed.join("\n")), /do not belong together/);
  }
});

test("one row of another shape that passes for a line, as any may by chance, does no harm", () => {
  const others = linesOf(fixture("v4/wallet/paths/live/sheet.html"));
  const strays = others.map((line) => line.replaceAll(" ", "").toLowerCase());
  for (const sheet of [lines.join("\n"), earlierLines.join("\n")]) {
    for (const stray of [...strays, PASSES_WHEN_WRAPPED.slice(0, 68)]) {
      assert.deepEqual(readKit(`${stray}\n${sheet}`), readKit(sheet), stray);
      assert.deepEqual(readKit(`${sheet}\n${stray}`), readKit(sheet), stray);
    }
  }
});

test("even one line of another sheet, as it is printed, is not put down to chance", () => {
  for (const other of linesOf(fixture("v4/wallet/paths/live/sheet.html"))) {
    refused(() => readKit([...lines, other].join("\n")), /do not belong together/);
  }
});

test("a sheet of the earlier form further down does not take the first one's place", () => {
  assert.deepEqual(readKit([...lines, ...earlierLines].join("\n")), kit);
  refused(() => readKit([...lines.toSpliced(4, 1), ...earlierLines].join("\n")), /line 5/);
});

test("a wrapped line is joined even if its first row passes for a line", () => {
  assert.deepEqual(checkLines(PASSES_WHEN_WRAPPED.slice(0, 68)).good, [520]);
  assert.deepEqual(checkLines(wrapped(`${lines[0]}\n${PASSES_WHEN_WRAPPED}`, 72)).good, [1, 5]);
});

test("a page's number is not joined to the whole line after it", () => {
  assert.deepEqual(checkLines(`1${PASSES_AFTER_A_ONE}`).good, [105]);
  assert.deepEqual(checkLines(`1\n${PASSES_AFTER_A_ONE}`).good, [5]);
});

test("an oddly spaced line is kept where leaving it out would settle nothing", () => {
  const typed = lines.with(2, lines[2]?.replaceAll(" ", "") ?? "");
  assert.deepEqual(readKit([...typed, ...earlierLines].join("\n")), kit);
});
