/** The way to one custodian: its pins and cards, the time limits, and what is sent again. */

import { CtdapError } from "../errors.ts";
import { acceptCard, type Card, parseCard } from "../protocol/card.ts";
import type { PublicKey } from "../protocol/keys.ts";
import { distrusting, Failed, failureOfStatus } from "./failure.ts";
import type { Surroundings } from "./surroundings.ts";
import { type HttpRequest, type HttpResponse, UnknownPin } from "./transport.ts";

/** Where a custodian is, as a kit or a card says. */
export interface Address {
  url: string;
  identity: PublicKey;
  pins: readonly string[];
}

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

/** Requests to one custodian. They all end once `signal` is aborted. */
export class Link {
  readonly identity: PublicKey;
  readonly surroundings: Surroundings;
  readonly #address: Address;
  readonly #signal: AbortSignal;

  constructor(address: Address, surroundings: Surroundings, signal: AbortSignal) {
    this.identity = address.identity;
    this.surroundings = surroundings;
    this.#address = address;
    this.#signal = signal;
  }

  /** The body of a success. Anything else is thrown as `Failed`. */
  async call(call: Call): Promise<string> {
    const deadline = performance.now() + this.surroundings.timeoutMs;
    for (let repeats = 0; ; repeats++) {
      const response = await this.#sendToVouchedKey(call);
      const pauseMs = 1000 * Math.max(1, Number(response.retryAfter) || 0);
      const shouldRepeat =
        call.isProtective === true &&
        BUSY.includes(response.status) &&
        repeats < MAX_REPEATS &&
        performance.now() + pauseMs < deadline;
      if (!shouldRepeat) {
        return bodyOfSuccess(response);
      }
      await pause(pauseMs, this.#signal);
    }
  }

  /** The custodian's current card. */
  async card(): Promise<Card> {
    const newestSeen = this.#newestSeen();
    return this.#accept(await this.call(CARD), newestSeen);
  }

  /** Kits outlive TLS keys, so an unknown key gets one chance to show a card that lists it. */
  async #sendToVouchedKey(call: Call): Promise<HttpResponse> {
    try {
      return await this.#send(call, this.#pins());
    } catch (error) {
      if (!(error instanceof UnknownPin)) {
        throw error;
      }
      return this.#send(call, (await this.#cardFrom(error)).pins);
    }
  }

  async #cardFrom(unknown: UnknownPin): Promise<Card> {
    const newestSeen = this.#newestSeen();
    try {
      return await this.#accept(bodyOfSuccess(await this.#send(CARD, [unknown.pin])), newestSeen);
    } catch (error) {
      if (!(error instanceof CtdapError)) {
        throw error;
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
      acceptCard(card, this.identity, this.surroundings.now(), newestSeen);
      this.surroundings.memory.keepCard(card, signed);
      return card;
    });
  }

  /** A key that a later card has dropped is never trusted again, even once that card lapses. */
  #pins(): readonly string[] {
    const card = this.surroundings.memory.card(this.identity);
    if (card === undefined) {
      return this.#address.pins;
    }
    if (card.valid_until >= this.surroundings.now()) {
      return card.pins;
    }
    return this.#address.pins.filter((pin) => card.pins.includes(pin));
  }

  #send(call: Call, pins: readonly string[]): Promise<HttpResponse> {
    const { transport, moved, timeoutMs } = this.surroundings;
    const headers: Record<string, string> = {};
    if (call.body !== undefined) {
      headers["content-type"] = "application/json";
    }
    if (call.token !== undefined) {
      headers.authorization = `Bearer ${call.token}`;
    }
    return withTimeLimit(timeoutMs, this.#signal, (signal) =>
      transport.send({
        base: (moved[this.identity] ?? this.#address.url).replace(/\/+$/, ""),
        route: call.route,
        method: call.method,
        headers,
        body: call.body === undefined ? undefined : JSON.stringify(call.body),
        pins,
        signal,
      }),
    );
  }
}

/** Runs `work` with a signal that is aborted after `limitMs`, or when `outer` is. */
export async function withTimeLimit<Result>(
  limitMs: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const abort = () => {
    controller.abort();
  };
  const timer = setTimeout(abort, limitMs);
  outer?.addEventListener("abort", abort);
  if (outer?.aborted === true) {
    abort();
  }
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener("abort", abort);
  }
}

function pause(ms: number, outer: AbortSignal): Promise<unknown> {
  return withTimeLimit(ms, outer, async (signal) => {
    if (!signal.aborted) {
      await new Promise((over) => {
        signal.addEventListener("abort", over);
      });
    }
  });
}

function bodyOfSuccess(response: HttpResponse): string {
  if (response.status < 200 || response.status > 299) {
    throw new Failed(failureOfStatus(response.status, response.body));
  }
  return response.body;
}
