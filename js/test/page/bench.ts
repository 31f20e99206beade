/** Measures the page for docs/performance.md: `npm run bench`. It checks no figure. */

import { CAREFUL, HASTY } from "../reading/camera.ts";
import { photoOf, printSheet } from "../reading/photo.ts";
import { fixturePath } from "../reading/samples.ts";
import { openScanner, scannerPage } from "../reading/scanner.ts";
import { type BrowserName, BROWSERS } from "../support/browser.ts";
import { Family } from "./family.ts";

const ROUNDS = 11;
const PHOTOS = 20;

/** From the press on "Ask the custodians" to the open kit, by the page's own clock. */
async function openingMs(family: Family, browser: BrowserName): Promise<number> {
  const legacy = await family.leave({ profile: '"custody"', verifiers: undefined, wait: '"0s"' });
  const heir = await family.heirWith(browser, legacy);
  await heir.isAt("Ready to ask for the key");
  const elapsed = await heir.tab.evaluate(`new Promise((done) => {
    const began = performance.now();
    new MutationObserver(() => {
      if (document.title.startsWith("The kit is open")) done(performance.now() - began);
    }).observe(document.querySelector("main"), { childList: true });
    document.querySelector("form").requestSubmit();
  })`);
  await heir.leave(family.urls);
  return Math.round(Number(elapsed));
}

async function countReadPhotos(family: Family): Promise<void> {
  const chromium = await family.browser("Chromium");
  const scan = await openScanner(chromium, family.world.write("scan.html", await scannerPage()));
  const printed = await printSheet(chromium, fixturePath("v5/wallet/paths/live/sheet.html"));
  for (const [name, care] of Object.entries({ careful: CAREFUL, hasty: HASTY })) {
    let read = 0;
    for (let seed = 0; seed < PHOTOS; seed++) {
      const photo = family.world.write("photo.jpg", photoOf(printed, { care, seed }));
      read += (await scan(photo)).texts?.length ?? 0;
    }
    console.log(`${name} photos read: ${read} of ${PHOTOS}`);
  }
}

const family = await Family.start();
for (const browser of BROWSERS) {
  const times: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    times.push(await openingMs(family, browser));
  }
  times.sort((one, other) => one - other);
  const version = await (await family.browser(browser)).version();
  console.log(`${version}: ${times[(ROUNDS - 1) / 2]} ms (${times[0]} to ${times.at(-1)})`);
}
await countReadPhotos(family);
await family.end();
