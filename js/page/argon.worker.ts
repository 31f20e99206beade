/** Runs one Argon2id job, off the page's thread. */

import wasm from "@phi-ag/argon2/argon2.wasm";

import { type Argon2Job, runArgon2 } from "../src/protocol/argon.ts";
import { simdArgon2 } from "./simd-argon.ts";

/** What the worker tells the page. */
export type ArgonNews =
  { expectedMs: number } | { fraction: number } | { key: Uint8Array } | { failed: true };

const TRIAL_KIB = 8192;

function tell(news: ArgonNews): void {
  self.postMessage(news);
}

/** The fast library reports no progress, so a small run shows how long the real one will take. */
async function estimateMs(module: WebAssembly.Module, { costs }: Argon2Job): Promise<number> {
  const began = performance.now();
  const trial = { memory_kib: TRIAL_KIB, passes: 1, lanes: costs.lanes };
  const filler = new Uint8Array(16);
  await simdArgon2(module, { password: filler, salt: filler, costs: trial });
  return ((performance.now() - began) * costs.memory_kib * costs.passes) / TRIAL_KIB;
}

async function runFast(job: Argon2Job): Promise<Uint8Array> {
  const module = await WebAssembly.compile(wasm);
  // The first run also pays for optimising the code.
  await estimateMs(module, job);
  tell({ expectedMs: await estimateMs(module, job) });
  return simdArgon2(module, job);
}

function runPlain(job: Argon2Job): Promise<Uint8Array> {
  return runArgon2(job, (fraction) => {
    tell({ fraction });
  });
}

self.onmessage = async ({ data: job }: MessageEvent<Argon2Job>) => {
  try {
    tell({ key: await (job.library === "fast" ? runFast(job) : runPlain(job)) });
  } catch {
    tell({ failed: true });
  }
};
