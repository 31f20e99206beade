/** TLS 1.3 to a pinned key, with Node's own modules. */

import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";

import { pinOf } from "../protocol/address.ts";
import { Failed } from "./failure.ts";
import { withTimeLimit } from "./time-limit.ts";
import {
  type HttpRequest,
  type HttpResponse,
  MAX_BODY_BYTES,
  readBody,
  timedOut,
  type Transport,
  UnknownPin,
} from "./transport.ts";

/**
 * The pinned transport, or nothing outside Node. The modules are fetched at run time and not
 * imported, so that one build of this package also suits every bundler for browsers.
 */
export function pinnedTransport(): Transport | undefined {
  const host = (globalThis as { process?: Partial<NodeJS.Process> }).process;
  return host?.getBuiltinModule === undefined ? undefined : { canPin: true, send };
}

async function send(request: HttpRequest): Promise<HttpResponse> {
  const url = new URL(request.base + request.route);
  const socket = await withTimeLimit(request.connectMs, request.signal, (signal) =>
    connect(url, signal),
  );
  try {
    // Node never calls `checkServerIdentity` for a certificate that no authority signed. So the
    // pin is checked here, before HTTP is given the socket.
    const key = socket.getPeerX509Certificate()?.publicKey;
    const pin = key === undefined ? "" : pinOf(key.export({ type: "spki", format: "der" }));
    if (request.pins !== "any" && !request.pins.includes(pin)) {
      throw new UnknownPin(pin);
    }
    return await exchange(socket, url, request);
  } finally {
    socket.destroy();
  }
}

function connect(url: URL, signal: AbortSignal): Promise<TLSSocket> {
  const tls = process.getBuiltinModule("node:tls");
  const net = process.getBuiltinModule("node:net");
  const host = url.hostname.replace(/^\[|\]$/g, "");
  return new Promise((connected, failed) => {
    const socket = tls.connect({
      host,
      port: url.port === "" ? 443 : Number(url.port),
      servername: net.isIP(host) === 0 ? host : undefined,
      minVersion: "TLSv1.3",
      // The pin alone decides, whoever issued the certificate.
      rejectUnauthorized: false,
    });
    const fail = (why: string) => {
      socket.destroy();
      failed(new Failed({ kind: "not-connected", message: `it cannot be reached: ${why}` }));
    };
    const giveUp = () => {
      fail("no connection was made in time");
    };
    socket.on("error", (error: NodeJS.ErrnoException) => {
      fail(error.code ?? error.message);
    });
    socket.once("secureConnect", () => {
      signal.removeEventListener("abort", giveUp);
      connected(socket);
    });
    signal.addEventListener("abort", giveUp);
    if (signal.aborted) {
      giveUp();
    }
  });
}

async function exchange(socket: TLSSocket, url: URL, request: HttpRequest): Promise<HttpResponse> {
  const http = process.getBuiltinModule("node:http");
  try {
    const response = await new Promise<IncomingMessage>((answered, failed) => {
      const options = {
        createConnection: () => socket,
        method: request.method,
        path: url.pathname + url.search,
        headers: { ...request.headers, host: url.host },
        signal: request.signal,
      };
      http.request(options, answered).on("error", failed).end(request.body);
    });
    return {
      status: response.statusCode ?? 0,
      retryAfter: response.headers["retry-after"],
      body: await readBody(response, MAX_BODY_BYTES),
    };
  } catch (error) {
    if (error instanceof Failed) {
      throw error;
    }
    throw request.signal.aborted
      ? timedOut()
      : new Failed({ kind: "no-answer", message: "the connection broke before its answer came" });
  }
}
