/** Debian's Chromium and Firefox. They trust a test's authority, and look up no host's name. */

import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";

import { type Browser, launch } from "puppeteer-core";

import { authorityOf } from "./authority.ts";
import type { Folder } from "./program.ts";

export const BROWSERS = ["Chromium", "Firefox"] as const;

export type BrowserName = (typeof BROWSERS)[number];

/** Starts a browser whose home is `NAME` in `folder`. It saves files in `NAME/downloads`. */
export function startBrowser(name: BrowserName, folder: Folder): Promise<Browser> {
  const home = folder.path(name);
  const downloads = `${home}/downloads`;
  const common = { userDataDir: `${home}/profile`, env: { PATH: process.env.PATH, HOME: home } };
  mkdirSync(downloads, { recursive: true });

  if (name === "Firefox") {
    trust(authorityOf(folder), common.userDataDir);
    return launch({
      ...common,
      browser: "firefox",
      executablePath: "/usr/bin/firefox-esr",
      extraPrefsFirefox: {
        "network.dns.disabled": true,
        "network.proxy.type": 0,
        "browser.download.folderList": 2,
        "browser.download.dir": downloads,
        "browser.download.alwaysOpenPanel": false,
      },
    });
  }
  trust(authorityOf(folder), `${home}/.pki/nssdb`);
  return launch({
    ...common,
    executablePath: "/usr/bin/chromium",
    downloadBehavior: { policy: "allow", downloadPath: downloads },
    args: [
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      // Chromium does not start as root without this.
      ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
    ],
  });
}

function trust(certificate: string, database: string): void {
  mkdirSync(database, { recursive: true });
  const certutil = (...words: string[]) =>
    execFileSync("certutil", ["-d", `sql:${database}`, ...words]);
  certutil("-N", "--empty-password");
  certutil("-A", "-n", "authority", "-t", "C,,", "-i", certificate);
}
