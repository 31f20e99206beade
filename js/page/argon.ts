/** Argon2id in a worker, with a bar that shows how far it is. */

import { type Argon2Job, outOfMemory } from "../src/protocol/argon.ts";
import type { ArgonNews } from "./argon.worker.ts";
import source from "./argon.worker.ts?worker";
import { busy } from "./ui/screen.ts";
import { startWorker } from "./workers.ts";

const TICK_MS = 100;

/** Takes over the screen while it runs a job. */
export async function argon2InWorker(job: Argon2Job): Promise<Uint8Array> {
  const progress = busy(
    job.library === "fast" ? "Unlocking" : "Unlocking, by a second method",
    "This is slow on purpose, so that nobody can guess their way in. It takes some seconds.",
  );
  const worker = startWorker(source);
  let ticker: ReturnType<typeof setInterval> | undefined;
  try {
    return await new Promise((resolve, reject) => {
      const fail = () => {
        reject(outOfMemory(job.costs));
      };
      worker.onerror = fail;
      worker.onmessage = ({ data: news }: MessageEvent<ArgonNews>) => {
        if ("key" in news) {
          resolve(news.key);
        } else if ("fraction" in news) {
          progress.show(news.fraction);
        } else if ("expectedMs" in news) {
          const began = performance.now();
          // It is an estimate, so the bar slows down and never reaches its end by itself.
          ticker = setInterval(() => {
            progress.show(Math.tanh((performance.now() - began) / (news.expectedMs + 1)));
          }, TICK_MS);
        } else {
          fail();
        }
      };
      worker.postMessage(job);
    });
  } finally {
    clearInterval(ticker);
    // The worker's memory, which held the password, goes with it.
    worker.terminate();
  }
}
