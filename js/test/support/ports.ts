/** Ports that stay a daemon's own while it is stopped. */

import { createServer, type Server } from "node:net";

/** Above the Rust tests' ports, and below those that the system hands out for port 0. */
const FIRST_PORT = 21_000;
const LAST_PORT = 32_000;

/**
 * A free port on 127.0.0.1. Test files run in separate processes, so each marks a port as its own
 * by holding the same one on 127.0.0.2 until it ends.
 */
export async function reservePort(): Promise<number> {
  for (let port = FIRST_PORT; port <= LAST_PORT; port++) {
    const mark = await tryToListen("127.0.0.2", port);
    const trial = mark && (await tryToListen("127.0.0.1", port));
    if (trial !== undefined) {
      await new Promise((resolve) => trial.close(resolve));
      return port;
    }
  }
  throw new Error(`no port from ${FIRST_PORT} to ${LAST_PORT} is free`);
}

function tryToListen(host: string, port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer().unref();
    server.once("error", () => {
      resolve(undefined);
    });
    server.listen(port, host, () => {
      resolve(server);
    });
  });
}
