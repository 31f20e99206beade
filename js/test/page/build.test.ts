/** The page's bytes come from the source and the lock file, and from nothing else. */

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { PACKAGE } from "../../scripts/page.ts";
import { Folder } from "../support/program.ts";
import { PAGE } from "./visitor.ts";

test("a fresh install in another folder, time zone and language builds the same bytes", () => {
  const copy = new Folder().path("another place");
  for (const name of "package.json package-lock.json tsconfig.json LICENSE-MIT".split(" ")) {
    cpSync(join(PACKAGE, name), join(copy, name));
  }
  for (const name of ["page", "scripts", "src"]) {
    cpSync(join(PACKAGE, name), join(copy, name), { recursive: true });
  }
  const options = { cwd: copy, env: { ...process.env, TZ: "Asia/Tokyo", LC_ALL: "tr_TR.UTF-8" } };
  execFileSync("npm", ["ci", "--silent", "--prefer-offline", "--no-audit"], options);
  execFileSync("npm", ["run", "--silent", "build:page"], options);
  assert.ok(readFileSync(join(copy, "dist/open.html")).equals(readFileSync(PAGE)));
});
