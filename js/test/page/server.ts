/** A web server on loopback, with a certificate that the tests' browsers trust. */

import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";

import { certify } from "../support/authority.ts";
import type { Folder } from "../support/program.ts";

/** Serves until the tests end, and gives its URL. */
export async function webServer(
  folder: Folder,
  answer: (response: ServerResponse, route: string) => void,
): Promise<string> {
  certify(folder, "web");
  const tls = { key: folder.read("web.key"), cert: folder.read("web.crt") };
  const server = createServer(tls, (request, response) => {
    answer(response, request.url ?? "");
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
