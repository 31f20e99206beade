/** Measures the page for docs/performance.md: `npm run bench`. It checks no figure. */

import { PROFILE_MIB, runArgon2 } from "../../src/protocol/argon.ts";
import { CAREFUL, HASTY } from "../reading/camera.ts";
import { photoOf, printSheet } from "../reading/photo.ts";
import { fixturePath } from "../reading/samples.ts";
import { openScanner, scannerPage } from "../reading/scanner.ts";
import { type BrowserName, BROWSERS } from "../support/browser.ts";
import { Family, type Legacy } from "./family.ts";

const ROUNDS = 11;
const PHOTOS = 20;

/** Milliseconds, by the page's own clock. */
interface Opening {
  /** The life of the worker that runs Argon2id. */
  argon2: number;
  /** From the press on "Ask the custodians" until the open kit is shown. */
  whole: number;
}

async function timeOpening(family: Family, browser: BrowserName, legacy: Legacy): Promise<Opening> {
  const heir = await family.heirWith(browser, legacy);
  await heir.isAt("Ready to ask for the key");
  const opening = await heir.tab.evaluate(`new Promise((done) => {
    const pressed = performance.now();
    let argon2;
    window.Worker = class extends Worker {
      started = performance.now();
      terminate() {
        argon2 = performance.now() - this.started;
        super.terminate();
      }
    };
    new MutationObserver(() => {
      if (document.title.startsWith("The kit is open")) {
        done({ argon2, whole: performance.now() - pressed });
      }
    }).observe(document.querySelector("main"), { childList: true });
    document.querySelector("form").requestSubmit();
  })`);
  await heir.leave(family.urls);
  return opening as Opening;
}

/** The SDK's hash in Node, which shows how fast the machine is just now. */
async function timeBareHash(): Promise<number> {
  const filler = new Uint8Array(16);
  const costs = { memory_kib: PROFILE_MIB.custody * 1024, passes: 3, lanes: 4 };
  const began = performance.now();
  await runArgon2({ password: filler, salt: filler, costs, library: "fast" });
  return performance.now() - began;
}

/** The median, with the least and the most. */
function spread(times: number[]): string {
  const sorted = times.map(Math.round).sort((one, other) => one - other);
  return `${sorted[Math.floor(sorted.length / 2)]} ms (${sorted[0]} to ${sorted.at(-1)})`;
}

async function timeOpenings(family: Family, browser: BrowserName): Promise<void> {
  const openings: Opening[] = [];
  const bare: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const legacy = await family.leave({ profile: '"custody"', verifiers: undefined, wait: '"0s"' });
    openings.push(await timeOpening(family, browser, legacy));
    bare.push(await timeBareHash());
  }
  console.log(await (await family.browser(browser)).version());
  console.log(`  Argon2id: ${spread(openings.map(({ argon2 }) => argon2))}`);
  console.log(`  the whole step: ${spread(openings.map(({ whole }) => whole))}`);
  console.log(`  hash-wasm in Node: ${spread(bare)}`);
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
  await timeOpenings(family, browser);
}
await countReadPhotos(family);
await family.end();
