/** Runs one Argon2id job, off the page's thread. */

import { type Argon2Job, runArgon2 } from "../src/protocol/argon.ts";

/** What the worker tells the page. */
export type ArgonNews =
  { expectedMs: number } | { fraction: number } | { key: Uint8Array } | { failed: true };

const TRIAL_KIB = 8192;

function tell(news: ArgonNews): void {
  self.postMessage(news);
}

/** The fast library reports no progress, so a small run shows how long the real one will take. */
async function estimateMs({ costs }: Argon2Job): Promise<number> {
  const began = performance.now();
  const trial = { memory_kib: TRIAL_KIB, passes: 1, lanes: costs.lanes };
  const filler = new Uint8Array(16);
  await runArgon2({ password: filler, salt: filler, costs: trial, library: "fast" });
  return ((performance.now() - began) * costs.memory_kib * costs.passes) / TRIAL_KIB;
}

self.onmessage = async ({ data: job }: MessageEvent<Argon2Job>) => {
  try {
    if (job.library === "fast") {
      // The first run also pays for compiling.
      await estimateMs(job);
      tell({ expectedMs: await estimateMs(job) });
    }
    const key = await runArgon2(job, (fraction) => {
      tell({ fraction });
    });
    tell({ key });
  } catch {
    tell({ failed: true });
  }
};
