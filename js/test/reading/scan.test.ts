/** Photos, scans and PDFs of a sheet are read in real browsers, from a file, under the policy. */

import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";

import type { Browser } from "puppeteer-core";

import { isPicture } from "../../page/scan/kinds.ts";
import { joinCodes } from "../../src/reading/index.ts";
import { codesInSheet } from "../../src/reading/sheet.ts";
import { startBrowser } from "../support/browser.ts";
import { Folder } from "../support/program.ts";
import { HASTY } from "./camera.ts";
import { faxOf, pdfOf, photoOf, poppler, printSheet, scanOf } from "./photo.ts";
import { fixture, fixtureKit, fixturePath } from "./samples.ts";
import { openScanner, type Scan, scannerPage } from "./scanner.ts";

const LIVE = "v5/wallet/paths/live";

const folder = new Folder();
const browsers = new Map<string, Browser>();

/** A page with two dense codes side by side, as the sheet of a large kit has them. */
const twoCodes = fixture(`${LIVE}/sheet.html`)
  .replace("width: 112mm", "width: 90mm")
  .replace(
    "<figure>",
    `${/<figure>.*<\/figure>/.exec(fixture("v4/wallet/paths/live/sheet.html"))?.[0]}$&`,
  );

before(async () => {
  const [chromium, firefox] = await Promise.all([
    startBrowser("Chromium", folder),
    startBrowser("Firefox", folder),
  ]);
  browsers.set("Chromium", chromium).set("Firefox", firefox);
  folder.write("scanner.html", await scannerPage());

  const printed = await printSheet(chromium, fixturePath(`${LIVE}/sheet.html`));
  folder.write("printed.pdf", printed);
  folder.write("photo.jpg", photoOf(printed, { care: HASTY }));
  folder.write("scan.pdf", scanOf(printed, 150));
  folder.write("fax.pdf", faxOf(printed));
  folder.write("front.png", poppler("pdftoppm", "-png -r 40 -l 1 -", printed));
  const large = await printSheet(chromium, folder.write("two.html", twoCodes));
  folder.write("two.jpg", photoOf(large, { height: 1600 }));
});

after(() => Promise.all([...browsers.values()].map((browser) => browser.close())));

test("pictures and PDFs are told from text by their first bytes", () => {
  for (const start of ["%PDF-1.7", "\xff\xd8\xff\xe1", "RIFF\0\n\0\0WEBP", "\0\0\0\x18ftypheic"]) {
    assert.equal(isPicture(Buffer.from(start, "latin1")), true, start);
  }
  for (const start of ["", '{"format"', "BMW sold", "\xff\xfe{\0", "01 000EM", "PK\x03\x04"]) {
    assert.equal(isPicture(Buffer.from(start, "latin1")), false, start);
  }
});

for (const name of ["Chromium", "Firefox"]) {
  describe(name, () => {
    let scan: Scan;

    before(async () => {
      const browser = browsers.get(name);
      assert.ok(browser);
      scan = await openScanner(browser, folder.path("scanner.html"));
    });

    test("a hasty photo, a scan, a fax and a printed PDF each give the kit", async () => {
      for (const file of ["photo.jpg", "scan.pdf", "fax.pdf", "printed.pdf"]) {
        const { texts = [], error, progress, violations } = await scan(folder.path(file));
        assert.deepEqual([error, violations, progress.at(-1)], [undefined, [], 1], file);
        assert.deepEqual(joinCodes(texts), fixtureKit(LIVE), file);
      }
    });

    test("every code on a page is read, from a photo that a chat has made small", async () => {
      const { texts = [] } = await scan(folder.path("two.jpg"));
      assert.equal(texts.length, 2);
      assert.deepEqual(texts.sort(), codesInSheet(twoCodes).sort());
    });

    test("a page without a code gives no text", async () => {
      assert.deepEqual((await scan(folder.path("front.png"))).texts, []);
    });

    test("a file that cannot be opened is refused with what to do instead", async () => {
      const blank = { width: 1, height: 1, encoding: "", data: Uint8Array.of(0) };
      const cases: [string | Uint8Array, RegExp][] = [
        ["\0\0\0\x18ftypheic", /cannot open a HEIC picture.*as JPEG/],
        ["%PDF-1.7 and no more", /this PDF is damaged.*Take a photo/],
        [pdfOf(Array<typeof blank>(41).fill(blank), 1), /more than 40 pages/],
        ["Dear all", /neither a picture nor a PDF/],
        [new Uint8Array(64 * 1024 * 1024 + 1), /larger than 64 MiB/],
      ];
      for (const [index, [content, words]] of cases.entries()) {
        assert.match((await scan(folder.write(`bad-${index}`, content))).error ?? "", words);
      }
    });
  });
}
