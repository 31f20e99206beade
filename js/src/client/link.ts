/** One URL of one custodian: its pins and cards, the time limits, and what is sent again. */

import { CtdapError } from "../errors.ts";
import { acceptCard, type Card, parseCard } from "../protocol/card.ts";
import type { PublicKey } from "../protocol/keys.ts";
import { type Address, withoutEndSlashes } from "./addresses.ts";
import { distrusting, Failed, failureOfStatus } from "./failure.ts";
import type { Surroundings } from "./surroundings.ts";
import { whenAborted, withTimeLimit } from "./time-limit.ts";
import { type HttpRequest, type HttpResponse, UnknownPin } from "./transport.ts";

/** One request, to whichever custodian. */
export interface Call {
  method: HttpRequest["method"];
  route: string;
  body?: object;
  token?: string;
  /** It only ever protects the path, so it is worth sending again to a busy custodian. */
  isProtective?: boolean;
}

const CARD: Call = { method: "GET", route: "/v1/card" };
const BUSY = [429, 503];
const MAX_REPEATS = 4;
/** A dead address must leave time for the next one. */
const PART_TO_CONNECT = 2 / 3;

/** Requests to one custodian at one URL. They all end once `signal` is aborted. */
export class Link {
  readonly identity: PublicKey;
  readonly url: string;
  readonly surroundings: Surroundings;
  readonly #address: Address;
  readonly #signal: AbortSignal;
  #hasAnswered = false;
  /** Whether the card was accepted, once it has been asked for. */
  #showsCard?: boolean;

  constructor(address: Address, url: string, surroundings: Surroundings, signal: AbortSignal) {
    this.identity = address.identity;
    this.url = url;
    this.surroundings = surroundings;
    this.#address = address;
    this.#signal = signal;
  }

  /** Whether any request has had a response, of whichever status. */
  get hasAnswered(): boolean {
    return this.#hasAnswered;
  }

  /** Whether the client knows by now that others may have this custodian's identity key. */
  get isDisowned(): boolean {
    return this.surroundings.memory.isDisowned(this.identity);
  }

  /** The body of a success. Anything else is thrown as `Failed`. */
  async call(call: Call): Promise<string> {
    const deadline = performance.now() + this.surroundings.timeoutMs;
    for (let repeats = 0; ; repeats++) {
      const response = await this.#sendToVouchedKey(call);
      this.#hasAnswered = true;
      const pauseMs = 1000 * Math.max(1, Number(response.retryAfter) || 0);
      const shouldRepeat =
        call.isProtective === true &&
        BUSY.includes(response.status) &&
        repeats < MAX_REPEATS &&
        performance.now() + pauseMs < deadline;
      if (!shouldRepeat) {
        return bodyOfSuccess(response);
      }
      await withTimeLimit(pauseMs, this.#signal, whenAborted);
    }
  }

  /** The custodian's current card. */
  async card(): Promise<Card> {
    const newestSeen = this.#newestSeen();
    this.#showsCard = false;
    const card = await this.#accept(await this.call(CARD), newestSeen);
    this.#showsCard = true;
    if (this.surroundings.moved[this.identity] === this.url) {
      this.surroundings.memory.keepGivenUrl(this.identity, this.url);
    }
    return card;
  }

  /**
   * Reads the card, unless that was tried before, and says whether it was accepted. This is how a
   * client learns that a firm moves, closes or is disowned.
   */
  async showsCard(): Promise<boolean> {
    try {
      if (this.#showsCard === undefined) {
        await this.card();
      }
    } catch (error) {
      if (!(error instanceof Failed)) {
        throw error;
      }
    }
    return this.#showsCard === true;
  }

  /** Kits outlive TLS keys, so an unknown key gets one chance to show a card that lists it. */
  async #sendToVouchedKey(call: Call): Promise<HttpResponse> {
    try {
      return await this.#send(call, this.#pins());
    } catch (error) {
      if (!(error instanceof UnknownPin)) {
        throw error;
      }
      return this.#send(call, await this.#pinsFrom(error));
    }
  }

  async #pinsFrom(unknown: UnknownPin): Promise<HttpRequest["pins"]> {
    const newestSeen = this.#newestSeen();
    try {
      const signed = bodyOfSuccess(await this.#send(CARD, [unknown.pin]));
      const card = await this.#accept(signed, newestSeen);
      return this.isDisowned ? "any" : card.pins;
    } catch (error) {
      if (!(error instanceof CtdapError)) {
        throw error;
      }
      // A card that is not accepted can still disown its identity.
      if (this.isDisowned) {
        return "any";
      }
      throw new Failed({ ...unknown.failure, message: `${unknown.message}: ${error.message}` });
    }
  }

  /** Read before a card is asked for, since another call may meanwhile see a newer one. */
  #newestSeen(): number | undefined {
    return this.surroundings.memory.card(this.identity)?.issued;
  }

  #accept(signed: string, newestSeen?: number): Promise<Card> {
    return distrusting(() => {
      const card = parseCard(signed);
      if (card.identity === this.identity) {
        this.surroundings.memory.keepIfDisowned(card, signed);
      }
      acceptCard(card, this.identity, this.surroundings.now(), newestSeen);
      this.surroundings.memory.keepCard(card, signed);
      return card;
    });
  }

  /** A key that a later card has dropped is never trusted again, even once that card lapses. */
  #pins(): HttpRequest["pins"] {
    // A thief's card could list any key and drop the true one, so pins have lost their meaning.
    if (this.isDisowned) {
      return "any";
    }
    const card = this.surroundings.memory.card(this.identity);
    if (card === undefined) {
      return this.#address.pins;
    }
    if (card.valid_until >= this.surroundings.now()) {
      return card.pins;
    }
    return this.#address.pins.filter((pin) => card.pins.includes(pin));
  }

  #send(call: Call, pins: HttpRequest["pins"]): Promise<HttpResponse> {
    const { transport, timeoutMs } = this.surroundings;
    const headers: Record<string, string> = {};
    if (call.body !== undefined) {
      headers["content-type"] = "application/json";
    }
    if (call.token !== undefined) {
      headers.authorization = `Bearer ${call.token}`;
    }
    return withTimeLimit(timeoutMs, this.#signal, (signal) =>
      transport.send({
        base: withoutEndSlashes(this.url),
        route: call.route,
        method: call.method,
        headers,
        body: call.body === undefined ? undefined : JSON.stringify(call.body),
        pins,
        connectMs: PART_TO_CONNECT * timeoutMs,
        signal,
      }),
    );
  }
}

function bodyOfSuccess(response: HttpResponse): string {
  if (response.status < 200 || response.status > 299) {
    throw new Failed(failureOfStatus(response.status, response.body));
  }
  return response.body;
}
