/**
 * Builds dist/open.html: one file, with the same bytes from the same source and lock file.
 * Nothing in it depends on the time, the machine or the folder that it is built in.
 */

import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { sha256 } from "@noble/hashes/sha2.js";

import { toHex, utf8 } from "../src/protocol/bytes.ts";
import { buildPage, PACKAGE } from "./page.ts";

const page = await buildPage("page/main.ts");
const file = join(PACKAGE, "dist/open.html");

// Cargo goes by the file's time, and would compile ctdap again for the same bytes.
if (!existsSync(file) || readFileSync(file, "utf8") !== page) {
  mkdirSync(join(PACKAGE, "dist"), { recursive: true });
  writeFileSync(file, page);
}
console.log(`${toHex(sha256(utf8(page)))}  dist/open.html`);
