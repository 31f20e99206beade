/** The packed package, installed outside the checkout, as a wallet maker would get it. */

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { promisify } from "node:util";

import { build } from "esbuild";

import { PACKAGE } from "../../scripts/page.ts";
import { World } from "../support/custodian.ts";
import { threeCustodians } from "../support/estate.ts";

const world = new World();
// The README's cycle runs in real time.
delete world.variables.CTDAP_TEST_CLOCK;
after(() => world.end());

/** With the caller's environment, which says where npm's registry is. */
async function run(cwd: string, program: string, ...words: string[]): Promise<string> {
  return (await promisify(execFile)(program, words, { cwd })).stdout;
}

const packed = await run(PACKAGE, "npm", "pack", "--silent", "--pack-destination", world.root);
world.write("package.json", '{ "private": true, "type": "module" }');
const flags = ["--prefer-offline", "--no-audit", "--no-fund"];
await run(world.root, "npm", "install", ...flags, `./${packed.trim()}`);

const readme = readFileSync(join(PACKAGE, "README.md"), "utf8");
const cycle = /```js\n(.*?)```/s.exec(readme)?.[1] ?? "";

test("the README's cycle prints what its comments say", async () => {
  await threeCustodians(world);
  world.write("cycle.mjs", cycle);
  const promised = [...cycle.matchAll(/^console\.log.* \/\/ (.*)$/gm)].map((line) => line[1]);
  assert.equal(promised.length, 4);
  assert.deepEqual((await run(world.root, "node", "cycle.mjs")).trimEnd().split("\n"), promised);
});

test("a strict project gets the types, with none of Node's own", async () => {
  world.write(
    "typed.ts",
    `import { Client, type Kit, Secret } from "ctdap";
    export async function open(kit: Kit, words: string): Promise<Secret | undefined> {
      const activation = await new Client().activate(kit, { words });
      // @ts-expect-error Only an open kit has a secret.
      activation.secret;
      return activation.status === "open" ? activation.secret : undefined;
    }`,
  );
  const tsc = join(PACKAGE, "node_modules/.bin/tsc");
  const options = "--strict --noEmit --module nodenext --target es2022 typed.ts".split(" ");
  assert.equal(await run(world.root, tsc, ...options), "");
});

test("a bundler makes it ready for a browser, with nothing to fill in for Node", async () => {
  const { warnings, metafile } = await build({
    stdin: { contents: 'export * from "ctdap";', resolveDir: world.root },
    bundle: true,
    format: "esm",
    platform: "browser",
    write: false,
    metafile: true,
  });
  assert.deepEqual(warnings, []);
  const [output] = Object.values(metafile.outputs);
  assert.deepEqual([output?.imports, output?.exports.includes("Client")], [[], true]);
});
