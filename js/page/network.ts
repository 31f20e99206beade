/** The page's only way to a network. It goes to a kit's custodians, and to an agreed relay. */

import { asUrl } from "../src/protocol/address.ts";
import type { Hex } from "../src/protocol/bytes.ts";
import type { PublicKey } from "../src/protocol/keys.ts";
import type { PathFile } from "../src/protocol/kit.ts";
import { Client } from "../src/wallet/client.ts";
import { argon2InWorker } from "./argon.ts";

/** One visit's client. What the custodians have signed is remembered until the visit ends. */
export class Network {
  readonly #moved: Record<string, string> = {};
  #client = this.#connect();

  get client(): Client {
    return this.#client;
  }

  /** From now on, looks for a custodian at the address that the visitor typed. */
  move(identity: PublicKey, typed: string): void {
    this.#moved[identity] = readAddress(typed);
    this.#client = this.#connect(this.#client.saveMemory());
  }

  /** Asks a relay, to which the visitor has just agreed. */
  fetchBeacon(path: PathFile, typed: string): Promise<Hex> {
    return this.#client.fetchBeacon(path, readAddress(typed));
  }

  #connect(memory?: string): Client {
    return new Client({
      fetch: (url, options) => fetch(url, options),
      argon2: argon2InWorker,
      moved: this.#moved,
      memory,
    });
  }
}

/** People leave out the scheme. */
function readAddress(typed: string): string {
  const text = typed.trim();
  return asUrl(text.includes("://") ? text : `https://${text}`, "the address");
}
