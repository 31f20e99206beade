/** Requests by `fetch`, which trusts the web's authorities and cannot pin. */

import { Failed, type Failure } from "./failure.ts";
import {
  type HttpRequest,
  type HttpResponse,
  MAX_BODY_BYTES,
  readBody,
  timedOut,
  type Transport,
} from "./transport.ts";

/** The part of `fetch` that this package uses. */
export type Fetch = (url: string, options: RequestInit) => Promise<Response>;

/** A request says nothing of who sends it, and goes nowhere but where it was sent. */
const PRIVATE: RequestInit = {
  credentials: "omit",
  cache: "no-store",
  referrerPolicy: "no-referrer",
};

const UPGRADE_REQUIRED = 426;

/** The transport of a client that cannot pin. */
export function webTransport(fetch: Fetch): Transport {
  return { canPin: false, send: (request) => send(fetch, request) };
}

/** Fetches `url`, and reads up to `limit` bytes of the answer. */
export async function fetchText(
  fetch: Fetch,
  url: string,
  options: RequestInit,
  limit: number,
): Promise<HttpResponse> {
  const response = await fetch(url, { ...PRIVATE, ...options, redirect: "manual" });
  return {
    status: response.status,
    retryAfter: response.headers.get("retry-after") ?? undefined,
    body: await readBody(chunksOf(response), limit),
  };
}

async function send(fetch: Fetch, request: HttpRequest): Promise<HttpResponse> {
  const { base, route, method, headers, body, signal } = request;
  try {
    return await fetchText(fetch, base + route, { method, headers, body, signal }, MAX_BODY_BYTES);
  } catch (error) {
    if (error instanceof Failed) {
      throw error;
    }
    throw signal.aborted ? timedOut() : new Failed(await diagnose(fetch, base, signal));
  }
}

/**
 * A browser gives one and the same error for a dead host, a certificate that it does not trust,
 * and an answer that it may not show. They call for different things, so this asks a little more.
 * No answer here is signed, and none is more than a hint.
 */
async function diagnose(fetch: Fetch, base: string, signal: AbortSignal): Promise<Failure> {
  const probe = (url: string, options: RequestInit) =>
    fetch(url, { ...PRIVATE, ...options, signal }).catch(() => undefined);

  const health = `${base}/healthz`;
  const { hostname, port } = new URL(base);
  const plain = `http://${hostname}:${port === "" ? "443" : port}/tls-only`;
  const unreachable: Failure = { kind: "no-answer", message: "it cannot be reached" };

  const isTlsWorking = async () => (await probe(health, { mode: "no-cors" })) !== undefined;
  if (await isTlsWorking()) {
    const isReadable = (await probe(health, { redirect: "manual" })) !== undefined;
    const message = "it is up, but its software does not answer web pages";
    return isReadable ? unreachable : { kind: "no-answer", obstacle: "no-browsers", message };
  }
  const knock = await probe(plain, { method: "HEAD", redirect: "manual" });
  // TLS is tried once more, or a daemon that has just started would be blamed for its certificate.
  if (knock?.status === UPGRADE_REQUIRED && !(await isTlsWorking())) {
    const message = "it is up, but this browser does not trust its certificate";
    return { kind: "no-answer", obstacle: "certificate", message };
  }
  return unreachable;
}

/** Safari cannot iterate over a stream by itself. */
async function* chunksOf(response: Response): AsyncIterable<Uint8Array> {
  const reader = response.body?.getReader();
  if (reader === undefined) {
    return;
  }
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      yield read.value;
    }
  } finally {
    await reader.cancel();
  }
}
