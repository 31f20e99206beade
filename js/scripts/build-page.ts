/**
 * Builds dist/open.html: one file, with the same bytes from the same source and lock file.
 * Nothing in it depends on the time, the machine or the folder that it is built in.
 */

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { sha256 } from "@noble/hashes/sha2.js";

import { toHex, utf8 } from "../src/protocol/bytes.ts";
import { buildPage, PACKAGE } from "./page.ts";

const page = await buildPage("page/main.ts");
mkdirSync(join(PACKAGE, "dist"), { recursive: true });
writeFileSync(join(PACKAGE, "dist/open.html"), page);
console.log(`${toHex(sha256(utf8(page)))}  dist/open.html`);
