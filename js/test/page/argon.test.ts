/** The page's own first try at Argon2id. A fault in it would only show as a slow second try. */

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { test } from "node:test";

import { simdArgon2 } from "../../page/simd-argon.ts";
import { PROFILE_MIB, runArgon2 } from "../../src/protocol/argon.ts";
import { Dice } from "../support/dice.ts";

const file = createRequire(import.meta.url).resolve("@phi-ag/argon2/argon2.wasm");
const module = await WebAssembly.compile(readFileSync(file));

test("it agrees with the library that seals, for any bytes and costs", async () => {
  const dice = new Dice("argon2");
  const bytes = (length: number) => Uint8Array.from({ length }, () => dice.between(0, 255));
  for (let round = 0; round < 30; round++) {
    const lanes = dice.between(1, 16);
    const costs = { lanes, passes: dice.between(1, 4), memory_kib: dice.between(8 * lanes, 600) };
    const job = { password: bytes(dice.between(16, 3000)), salt: bytes(16), costs };
    assert.deepEqual(await simdArgon2(module, job), await runArgon2({ ...job, library: "plain" }));
  }
});

test("it can have the memory of the largest profile, and says so when it fails", async () => {
  const filler = new Uint8Array(16);
  const costs = { lanes: 4, passes: 1, memory_kib: PROFILE_MIB.cold * 1024 };
  const job = { password: filler, salt: filler, costs };
  assert.deepEqual(await simdArgon2(module, job), await runArgon2({ ...job, library: "fast" }));
  await assert.rejects(simdArgon2(module, { ...job, costs: { ...costs, passes: 0 } }), /status/);
});
