/** All that the wallet's verbs take from the world around them. */

import type { Argon2 } from "../protocol/argon.ts";
import type { PublicKey } from "../protocol/keys.ts";
import type { Memory } from "./memory.ts";
import type { Transport } from "./transport.ts";

/** A client's options, with every default filled in. */
export interface Surroundings {
  transport: Transport;
  memory: Memory;
  /** Whole Unix seconds. */
  now(): number;
  /** The same, for a date that must not come too early. */
  nowRoundedUp(): number;
  /** How long one request may take. All the requests to one holder may take three times that. */
  timeoutMs: number;
  /** The addresses to use in place of any that the client knows. */
  moved: Partial<Record<PublicKey, string>>;
  argon2: Argon2;
}
