/** What must hold of every screen. With CTDAP_TEST_SCREENSHOTS, a folder, each is also pictured. */

import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { join } from "node:path";

import axe from "axe-core";
import type { Page } from "puppeteer-core";

import type { BrowserName } from "../support/browser.ts";

/** The narrowest screen that WCAG asks for. */
export const PHONE = { width: 320, height: 640 };

const DESK = { width: 1000, height: 700 };

/** The page has everyday words for these. A file's name, such as path.json, is not a word. */
const TERMS =
  "attest attestation transcript nonce verifier share factor claim PathID artifact credential " +
  "quorum threshold holder path beacon Argon2id dormant";
const PROTOCOL_WORDS = new RegExp(`\\b(${TERMS.replaceAll(" ", "|")})s?\\b(?!\\.json|”)`, "i");

/** Fails if axe finds anything, the screen is wider than a phone, or it has a protocol's word. */
export async function inspect(tab: Page, browser: BrowserName, name: string): Promise<void> {
  if ((await tab.evaluate("typeof axe")) === "undefined") {
    await tab.evaluate(axe.source);
  }
  const found = await tab.evaluate(`axe.run({ preload: false, resultTypes: ["violations"] })
    .then(({ violations }) => violations.map(({ id, nodes }) => id + ": " + nodes[0].html))`);
  assert.deepEqual(found, [], name);

  const { spare, text, quoted } = await tab.evaluate(() => ({
    spare: window.innerWidth - document.documentElement.scrollWidth,
    text: document.querySelector("main")?.innerText ?? "",
    quoted: Array.from(document.querySelectorAll("[role=alert] code"), (code) => code.textContent),
  }));
  assert.ok(spare >= 0, `"${name}" is wider than the screen`);
  // An alert may quote one of the visitor's twelve words, and "claim" can be one of those.
  const ownText = quoted.reduce((rest, word) => rest.replace(` ${word}`, ""), text);
  // A refusal's code stands in brackets, for whoever the visitor calls.
  assert.doesNotMatch(ownText.replace(/\[[a-z-]+\]/g, ""), PROTOCOL_WORDS);

  const folder = process.env.CTDAP_TEST_SCREENSHOTS;
  if (folder !== undefined) {
    await picture(tab, join(folder, browser), name.replace(/\W+/g, "-").slice(0, 60));
  }
}

async function picture(tab: Page, folder: string, name: string): Promise<void> {
  mkdirSync(folder, { recursive: true });
  for (const viewport of [DESK, PHONE]) {
    await tab.setViewport(viewport);
    await tab.screenshot({ path: `${folder}/${viewport.width}-${name}.png`, fullPage: true });
  }
}
