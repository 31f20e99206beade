/** What the two ways to reach a custodian have in common: pinned TLS, and a browser's `fetch`. */

import { concat } from "../protocol/bytes.ts";
import { Failed } from "./failure.ts";

/** One request. No redirect is followed. */
export interface HttpRequest {
  /** The custodian's URL, with no slash at its end. */
  base: string;
  route: string;
  method: "GET" | "POST" | "PUT";
  headers: Record<string, string>;
  body?: string;
  /** The TLS keys to accept, if the transport can pin. */
  pins: readonly string[] | "any";
  /** How long to try to connect, if the transport can tell that from a slow answer. */
  connectMs: number;
  signal: AbortSignal;
}

/** A whole response, of any status. */
export interface HttpResponse {
  status: number;
  body: string;
  retryAfter?: string;
}

/** Sends requests. It throws `Failed` if no whole response comes. */
export interface Transport {
  /** If not, only what is signed may be taken as fact. */
  readonly canPin: boolean;
  send(request: HttpRequest): Promise<HttpResponse>;
}

/** The server showed a TLS key that was not among the pins, and nothing was sent to it. */
export class UnknownPin extends Failed {
  readonly pin: string;

  constructor(pin: string) {
    super({
      kind: "not-connected",
      obstacle: "wrong-key",
      message: "the server's TLS key is not one that the custodian has vouched for",
    });
    this.pin = pin;
  }
}

/** The most that a reply's body may have. */
export const MAX_BODY_BYTES = 4 * 1024 * 1024;

/** Reads a body as text, and gives up as soon as it is over `limit` bytes. */
export async function readBody(chunks: AsyncIterable<Uint8Array>, limit: number): Promise<string> {
  const parts: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > limit) {
      throw new Failed({ kind: "no-answer", message: "its answer is too large" });
    }
    parts.push(chunk);
  }
  return new TextDecoder().decode(concat(...parts));
}

/** The failure of a request that was given up on. */
export function timedOut(): Failed {
  return new Failed({ kind: "no-answer", message: "it did not answer in time" });
}
