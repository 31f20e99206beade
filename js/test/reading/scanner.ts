/** The page's scanning, by itself, in a real browser, from a file and under the page's policy. */

import { pathToFileURL } from "node:url";

import type { Browser } from "puppeteer-core";

import { buildPage } from "../../scripts/page.ts";
import type { Outcome } from "./scanner.page.ts";

/** Scans the file at a path. */
export type Scan = (path: string) => Promise<Outcome>;

/** The HTML of the page that only scans. */
export function scannerPage(): Promise<string> {
  return buildPage("test/reading/scanner.page.ts");
}

/** Opens the page that was saved at `pagePath`. */
export async function openScanner(browser: Browser, pagePath: string): Promise<Scan> {
  const tab = await browser.newPage();
  await tab.goto(pathToFileURL(pagePath).href);
  const input = await tab.$("input");
  return async (path) => {
    await input?.uploadFile(path);
    return (await tab.evaluate("scanChosenFile()")) as Outcome;
  };
}
