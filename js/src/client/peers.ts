/** Asks a path's holders for their peers' cards, to find one whose old address is gone. */

import { CtdapError } from "../errors.ts";
import type { SignedCard } from "../protocol/card.ts";
import type { PublicKey } from "../protocol/keys.ts";
import { parsePeers } from "../protocol/peers.ts";
import { type Address, knownUrls } from "./addresses.ts";
import { Link } from "./link.ts";
import type { Surroundings } from "./surroundings.ts";
import { whenAborted, withTimeLimit } from "./time-limit.ts";

/**
 * One search, shared by all the holders of a path. It sends nothing until one of them is missed,
 * and takes one list from each. The cards that it finds go to the client's memory.
 */
export class PeerSearch {
  readonly #holders: readonly Address[];
  readonly #surroundings: Surroundings;
  /** One for each request, since Node warns of a signal that has many listeners. */
  readonly #requests = new Map<Promise<void>, AbortController>();
  /** An identity and a URL, for each that was asked or is known to be dead. */
  readonly #tried = new Set<string>();
  readonly #answered = new Set<PublicKey>();

  constructor(holders: readonly Address[], surroundings: Surroundings) {
    this.#holders = holders;
    this.#surroundings = surroundings;
  }

  /**
   * Waits until a holder has answered or failed, for one who is not at `deadUrls`. It gives false
   * if there is nobody left to wait for, or `signal` is aborted.
   */
  async waitForNews(missed: PublicKey, deadUrls: string[], signal: AbortSignal): Promise<boolean> {
    if (signal.aborted) {
      return false;
    }
    deadUrls.forEach((url) => this.#tried.add(missed + url));
    for (const holder of this.#holders) {
      this.#startAsking(holder);
    }
    if (this.#requests.size === 0) {
      return false;
    }
    await withTimeLimit(this.#surroundings.timeoutMs, signal, (limit) =>
      Promise.race([...this.#requests.keys(), whenAborted(limit)]),
    );
    return true;
  }

  /** Gives up on the holders that have not answered. */
  stop(): void {
    for (const controller of this.#requests.values()) {
      controller.abort();
    }
  }

  /** Asks at every URL that is new, so a holder that has just been found is asked too. */
  #startAsking(holder: Address): void {
    for (const url of knownUrls(holder, this.#surroundings)) {
      if (this.#answered.has(holder.identity) || this.#tried.has(holder.identity + url)) {
        continue;
      }
      this.#tried.add(holder.identity + url);
      const controller = new AbortController();
      const link = new Link(holder, url, this.#surroundings, controller.signal);
      const request = this.#ask(link).finally(() => this.#requests.delete(request));
      this.#requests.set(request, controller);
    }
  }

  async #ask(link: Link): Promise<void> {
    try {
      const cards = parsePeers(await link.call({ method: "GET", route: "/v1/peers" }));
      this.#answered.add(link.identity);
      for (const card of cards) {
        this.#learn(card);
      }
    } catch (error) {
      // It is down, of an earlier release, or talks nonsense. The others may still know the way.
      if (!(error instanceof CtdapError)) {
        throw error;
      }
    }
  }

  /** A stranger's card is not kept, or a holder could fill the client's memory with them. */
  #learn({ card, signed }: SignedCard): void {
    const { memory } = this.#surroundings;
    if (!this.#holders.some(({ identity }) => identity === card.identity)) {
      return;
    }
    memory.keepIfDisowned(card, signed);
    const isNewer = card.issued > (memory.card(card.identity)?.issued ?? -1);
    if (isNewer && card.valid_until >= this.#surroundings.now()) {
      memory.keepCard(card, signed);
    }
  }
}
