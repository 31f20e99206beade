/**
 * The page's first try at Argon2id: the reference C code, as @phi-ag/argon2 compiles it with SIMD.
 * It takes about two thirds of hash-wasm's time. That package's own wrapper takes a password only
 * as a text, and ours is bytes, so this calls the C function itself.
 */

import type { Argon2Job } from "../src/protocol/argon.ts";

/** What the module exports. Each pointer is an offset into `memory`. */
interface Exports {
  memory: WebAssembly.Memory;
  _initialize(): void;
  malloc(size: number): number;
  argon2_hash(
    passes: number,
    memoryKib: number,
    lanes: number,
    password: number,
    passwordSize: number,
    salt: number,
    saltSize: number,
    hash: number,
    hashSize: number,
    encoded: number,
    encodedSize: number,
    type: number,
    version: number,
  ): number;
}

const ARGON2ID = 2;
const VERSION = 0x13;
const KEY_BYTES = 32;
const NULL = 0;

/** Runs a job in a new instance of the package's `argon2.wasm`, so nothing needs to be freed. */
export async function simdArgon2(
  module: WebAssembly.Module,
  { password, salt, costs }: Omit<Argon2Job, "library">,
): Promise<Uint8Array> {
  const library = (await WebAssembly.instantiate(module)).exports as unknown as Exports;
  library._initialize();
  // A view is good only until the memory grows, so each use makes a new one.
  const heap = () => new Uint8Array(library.memory.buffer);
  const copyIn = (bytes: Uint8Array) => {
    const pointer = library.malloc(bytes.length);
    heap().set(bytes, pointer);
    return pointer;
  };

  const key = library.malloc(KEY_BYTES);
  const status = library.argon2_hash(
    costs.passes,
    costs.memory_kib,
    costs.lanes,
    copyIn(password),
    password.length,
    copyIn(salt),
    salt.length,
    key,
    KEY_BYTES,
    NULL,
    0,
    ARGON2ID,
    VERSION,
  );
  if (status !== 0) {
    throw new Error(`Argon2id failed with status ${status}`);
  }
  return heap().slice(key, key + KEY_BYTES);
}
