/** Argon2id, which makes the sealing key, by either of two libraries. */

import { argon2idAsync } from "@noble/hashes/argon2.js";
import { argon2id } from "hash-wasm";

import { CtdapError } from "../errors.ts";
import type { Fields } from "./json.ts";

/** What Argon2id costs, as a kit has it. */
export interface Argon2Costs {
  memory_kib: number;
  passes: number;
  lanes: number;
}

/** One run of Argon2id. It is plain data, so that it can be posted to a worker. */
export interface Argon2Job {
  password: Uint8Array;
  salt: Uint8Array;
  costs: Argon2Costs;
  /**
   * `plain` is @noble/hashes. `fast` is one in WebAssembly, which in `runArgon2` is hash-wasm.
   * A kit is sealed with `plain`. It is opened with `fast`, and with `plain` if that fails.
   */
  library: "fast" | "plain";
}

/** Runs a job, and gives its 32 bytes. Pass your own to move the work off the main thread. */
export type Argon2 = (job: Argon2Job) => Promise<Uint8Array>;

/** The memory of each of a plan's profiles, in MiB. All take 3 passes and 4 lanes. */
export const PROFILE_MIB = { mobile: 64, desktop: 128, custody: 256, cold: 512 } as const;

const MAX_MEMORY_KIB = 2 * 1024 * 1024;

/** Reads costs, and refuses those with which a damaged kit could hang the reader. */
export function readCosts(fields: Fields): Argon2Costs {
  const lanes = fields.number("lanes", 1, 16);
  return {
    memory_kib: fields.number("memory_kib", 8 * lanes, MAX_MEMORY_KIB),
    passes: fields.number("passes", 1, 10),
    lanes,
  };
}

/** Runs a job on this thread. Only the `plain` library reports its progress, from 0 to 1. */
export async function runArgon2(
  job: Argon2Job,
  onProgress?: (fraction: number) => void,
): Promise<Uint8Array> {
  const { password, salt, costs } = job;
  try {
    if (job.library === "fast") {
      return await argon2id({
        password,
        salt,
        memorySize: costs.memory_kib,
        iterations: costs.passes,
        parallelism: costs.lanes,
        hashLength: 32,
        outputType: "binary",
      });
    }
    return await argon2idAsync(password, salt, {
      m: costs.memory_kib,
      t: costs.passes,
      p: costs.lanes,
      dkLen: 32,
      maxmem: MAX_MEMORY_KIB * 1024,
      asyncTick: 100,
      onProgress,
    });
  } catch (cause) {
    // The costs were checked when they were read, which leaves only the memory to fail.
    throw outOfMemory(costs, cause);
  }
}

/** The error for a device that cannot pay these costs. */
export function outOfMemory(costs: Argon2Costs, cause?: unknown): CtdapError {
  const needed = Math.ceil(costs.memory_kib / 1024);
  const message = `this device could not set aside the ${needed} MiB of memory that the kit needs`;
  return new CtdapError("out-of-memory", message, { cause });
}
