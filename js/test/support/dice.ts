/** Choices from a seed, so that a failure can be run again. */

import { createHash } from "node:crypto";

/** Set CTDAP_TEST_SEED to try other choices. */
export const SEED = process.env.CTDAP_TEST_SEED ?? "1";

/** The same choices for the same seed and name, whatever other tests do meanwhile. */
export class Dice {
  readonly #name: string;
  #throws = 0;

  constructor(name: string) {
    this.#name = name;
  }

  bytes(length: number): Uint8Array {
    const hash = createHash("shake256", { outputLength: length });
    return Uint8Array.from(hash.update(`${SEED} ${this.#name} ${this.#throws++}`).digest());
  }

  /** A whole number from 0 up to, and without, `limit`. */
  below(limit: number): number {
    return Buffer.from(this.bytes(6)).readUIntBE(0, 6) % limit;
  }

  /** A whole number from `least` to `most`. */
  between(least: number, most: number): number {
    return least + this.below(most - least + 1);
  }

  isYes(): boolean {
    return this.below(2) === 1;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)] as Item;
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const rest = [...items];
    return items.flatMap(() => rest.splice(this.below(rest.length), 1));
  }
}
