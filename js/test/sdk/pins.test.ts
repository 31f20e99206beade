/** In Node the client pins: an unknown key gets nothing but a request for the card. */

import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, rmSync } from "node:fs";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { after, test } from "node:test";

import { ownerKeyOf } from "../../src/index.ts";
import { World } from "../support/custodian.ts";
import { cheapClient, DAY, estate } from "../support/estate.ts";

const world = new World();
const [a, other] = await Promise.all([world.custodian("a"), world.custodian("other")]);
after(() => world.end());

/** A server with this TLS key, which answers everything with `card` and notes what it is asked. */
async function impostor(tlsFolder: string, card: string, maxVersion: "TLSv1.2" | "TLSv1.3") {
  const asked: string[] = [];
  const key = world.read(`${tlsFolder}/key.pem`);
  const cert = world.read(`${tlsFolder}/cert.pem`);
  const server = createServer({ key, cert, maxVersion }, (request, response) => {
    const { authorization, "content-length": length } = request.headers;
    asked.push([request.method, request.url, authorization, length].join(" ").trim());
    response.end(card);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  after(() => server.close());
  return { asked, url: `https://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

test("a server with a wrong key is sent no transcript, token or share", async () => {
  const { wallet, plan, kit } = await estate(world, [a]);
  const identity = kit.factors[0]?.holders[0]?.identity ?? "";
  // The custodian's real card does not list that key, and the key's own card is another's.
  for (const card of [a.holder.card, other.holder.card]) {
    const { asked, url } = await impostor("other/tls", card, "TLSv1.3");
    const client = cheapClient(world, { moved: { [identity]: url } });
    assert.ok(client.pins);
    const { verdict, holders } = await client.veto(kit, ownerKeyOf(wallet));
    assert.equal(verdict, "not-stopped");
    assert.deepEqual(
      [holders[0]?.failure?.kind, holders[0]?.failure?.obstacle],
      ["not-connected", "wrong-key"],
    );
    await assert.rejects(client.addPath(wallet, plan), { name: "EnrolmentError" });
    assert.deepEqual(asked, ["GET /v1/card", "GET /v1/card"]);
  }
});

test("TLS 1.2 is refused, even with the right key", async () => {
  const { wallet, kit } = await estate(world, [a]);
  const { asked, url } = await impostor("a/tls", a.holder.card, "TLSv1.2");
  const moved = { [kit.factors[0]?.holders[0]?.identity ?? ""]: url };
  const { holders } = await cheapClient(world, { moved }).veto(kit, ownerKeyOf(wallet));
  assert.equal(holders[0]?.failure?.kind, "not-connected");
  assert.deepEqual(asked, []);
});

test("a kit outlives its pins, and a key that a card has dropped stays untrusted", async () => {
  const { client, wallet, kit } = await estate(world, [a]);
  const owner = ownerKeyOf(wallet);
  const oldCard = a.holder.card;
  cpSync(world.path("a/tls"), world.path("old-tls"), { recursive: true });
  await a.kill();
  for (let rotation = 0; rotation < 2; rotation++) {
    world.advance(DAY);
    await world.ok(`rotate tls --data a ${a.credential}`);
  }
  await a.start();
  assert.equal((await client.checkIn(kit, owner)).verdict, "stopped");

  const { asked, url } = await impostor("old-tls", oldCard, "TLSv1.3");
  const moved = { [kit.factors[0]?.holders[0]?.identity ?? ""]: url };
  const later = cheapClient(world, { moved, memory: client.saveMemory() });
  assert.match((await later.veto(kit, owner)).holders[0]?.failure?.message ?? "", /card is older/);
  assert.deepEqual(asked, ["GET /v1/card"]);
});

test("a custodian whose whole folder was put back is not believed", async () => {
  const { client, wallet, kit } = await estate(world, [other]);
  const owner = ownerKeyOf(wallet);
  await other.kill();
  cpSync(world.path("other"), world.path("snapshot"), { recursive: true });
  await other.start();
  await client.checkIn(kit, owner);
  await client.checkIn(kit, owner);

  await other.kill();
  rmSync(world.path("other"), { recursive: true });
  cpSync(world.path("snapshot"), world.path("other"), { recursive: true });
  await other.start();
  const { outlook } = await client.status(kit, owner);
  assert.ok(outlook.standing === "unknown");
  assert.deepEqual(outlook.why, ["untrusted"]);
});
