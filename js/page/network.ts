/** The page's only way to a network. It goes to one kit's custodians, and to an agreed relay. */

import { asUrl } from "../src/protocol/address.ts";
import type { Hex } from "../src/protocol/bytes.ts";
import type { PublicKey } from "../src/protocol/keys.ts";
import { holdersOf, type Kit, type PathFile } from "../src/protocol/kit.ts";
import { Client } from "../src/wallet/client.ts";
import { argon2InWorker } from "./argon.ts";

/** The custodians of one kit or path file. What they have signed is remembered until it goes. */
export class Network {
  readonly path: Kit | PathFile;
  readonly #moved: Partial<Record<PublicKey, string>> = {};
  #client: Client;

  constructor(path: Kit | PathFile) {
    this.path = path;
    this.#client = this.#connect();
  }

  get client(): Client {
    return this.#client;
  }

  /** From now on, looks for a custodian at the address that the visitor typed. */
  move(identity: PublicKey, typed: string): void {
    this.#moved[identity] = readAddress(typed);
    this.#client = this.#connect(this.#client.saveMemory());
  }

  /** Asks a relay, to which the visitor has just agreed, and nothing else. */
  fetchBeacon(typed: string): Promise<Hex> {
    const relay = readAddress(typed);
    return new Client({ fetch: onlyTo([relay]) }).fetchBeacon(this.path, relay);
  }

  #connect(memory?: string): Client {
    const urls = holdersOf(this.path).map(({ identity, url }) => this.#moved[identity] ?? url);
    const moved = this.#moved as Record<string, string>;
    return new Client({ fetch: onlyTo(urls), argon2: argon2InWorker, moved, memory });
  }
}

/** People leave out the scheme. */
function readAddress(typed: string): string {
  const text = typed.trim();
  return asUrl(text.includes("://") ? text : `https://${text}`, "the address");
}

/** A `fetch` that refuses every host and port but those of `urls`. */
function onlyTo(urls: readonly string[]) {
  const allowed = urls.map(hostAndPort);
  return (url: string, options: RequestInit) =>
    allowed.includes(hostAndPort(url))
      ? fetch(url, options)
      : Promise.reject(new TypeError("this page does not talk to that address"));
}

function hostAndPort(url: string): string {
  const { protocol, hostname, port } = new URL(url);
  const usual = protocol === "https:" ? "443" : "80";
  return `${hostname}:${port === "" ? usual : port}`;
}
