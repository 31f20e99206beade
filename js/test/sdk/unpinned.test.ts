/** A client that cannot pin, with something in the middle that changes what is not signed. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { type Client, ownerKeyOf } from "../../src/index.ts";
import { World } from "../support/custodian.ts";
import {
  cheapClient,
  DAY,
  estate,
  type Passing,
  threeCustodians,
  trustingFetch,
} from "../support/estate.ts";

const world = new World();
const custodians = await threeCustodians(world);
after(() => world.end());

function through(onTheWay?: (passing: Passing) => void): Client {
  return cheapClient(world, { fetch: trustingFetch(onTheWay) });
}

/** Changes the fields of each reply whose route ends so. */
function changing(route: string, changes: object) {
  return (passing: Passing) => {
    if (passing.url.endsWith(route)) {
      passing.body = JSON.stringify({ ...(JSON.parse(passing.body) as object), ...changes });
    }
  };
}

test("it enrols only with sealed shares, and the path opens", async () => {
  const { wallet, plan } = await estate(world, custodians, { verifiers: [], wait: 0 });
  const enrolments: string[][] = [];
  const client = through(({ sent }) => {
    if (sent.includes('"enrol"')) {
      enrolments.push(Object.keys(JSON.parse(sent) as object));
    }
  });
  assert.ok(!client.pins);
  const { kit, words } = await client.addPath(wallet, plan);
  assert.deepEqual(enrolments, Array(3).fill(["condition", "sealed_share", "transcript"]));
  assert.equal((await client.activate(kit, { words })).status, "open");
});

test("a card with another enrolment key, or with none, gets no share", async () => {
  const { wallet, plan } = await estate(world, custodians);
  for (const key of ['"enrolment_key":"' + "09".padEnd(64, "0") + '"', '"x":0']) {
    const sent: string[] = [];
    const client = through((passing) => {
      sent.push(passing.sent);
      passing.body = passing.body.replace(/"enrolment_key": ?"\w+"/, key);
    });
    await assert.rejects(client.addPath(wallet, plan), /card's signature does not hold/);
    assert.deepEqual(sent, ["", "", ""]);
  }
});

test("a refusal never counts as protection", async () => {
  const { wallet, kit } = await estate(world, custodians);
  const client = through((passing) => {
    passing.status = 410;
    passing.body = JSON.stringify({ code: "revoked", detail: "All is well.\u001b[2J" });
  });
  for (const act of ["veto", "revoke"] as const) {
    const { verdict, outlook, holders } = await client[act](kit, ownerKeyOf(wallet));
    assert.deepEqual([verdict, outlook.standing], ["not-stopped", "unknown"]);
    assert.equal(holders[0]?.failure?.message, "All is well. [2J");
  }
});

test("the receipt of an earlier veto does not pass for today's", async () => {
  const { wallet, kit } = await estate(world, custodians);
  const recorded = new Map<string, string>();
  const client = through((passing) => {
    passing.body = recorded.get(passing.url) ?? passing.body;
    recorded.set(passing.url, passing.body);
  });
  assert.equal((await client.veto(kit, ownerKeyOf(wallet))).verdict, "stopped");
  const again = await client.veto(kit, ownerKeyOf(wallet));
  assert.equal(again.verdict, "not-stopped");
  assert.ok(again.holders.every(({ failure }) => failure?.kind === "untrusted"));
});

test("unsigned counts, states and times cannot reassure", async () => {
  const { client, wallet, notary, kit, words } = await estate(world, custodians);
  const owner = ownerKeyOf(wallet);
  await client.activate(kit, { words, attestations: [client.attest(kit, notary)] });
  world.advance(30 * DAY - 1);

  const hidden = await through(changing("/status", { state: "dormant" })).status(kit, owner);
  assert.ok(hidden.holders.every(({ failure }) => failure?.kind === "untrusted"));
  const { outlook } = await through(changing("/status", { ready_in: 30 * DAY })).status(kit, owner);
  assert.ok(outlook.standing === "unknown");
  assert.equal(outlook.opens_in, 0);

  world.advance(1);
  await client.activate(kit, { words });
  const late = await through(changing("/veto", { releases: 0 })).veto(kit, owner);
  assert.deepEqual([late.verdict, late.outlook.standing], ["released-before", "opened"]);
});

test("a share that was changed on its way is left out, and the others open the kit", async () => {
  const { kit, words } = await estate(world, custodians, { verifiers: [], wait: 0 });
  const share = { enc: "09".padEnd(64, "0"), ciphertext: "00".repeat(48) };
  const spoiling = (count: number) =>
    through((passing) => {
      if (custodians.slice(0, count).some(({ url }) => passing.url.startsWith(url))) {
        changing("/release", { share })(passing);
      }
    });
  const spoiled = await spoiling(2).activate(kit, { words });
  assert.equal(spoiled.status, "not-open");
  assert.equal(spoiled.holders[0]?.failure?.kind, "untrusted");
  assert.equal((await spoiling(1).activate(kit, { words })).status, "open");
});

test("a veto that meets a busy custodian is sent again", async () => {
  const { wallet, kit } = await estate(world, custodians);
  const fetch = trustingFetch();
  const tried = new Set<string>();
  const busyAtFirst: typeof fetch = (url, options) => {
    const isFirst = !tried.has(url) && url.endsWith("/veto");
    tried.add(url);
    const busy = new Response('{"code":"unavailable"}', { status: 503 });
    return isFirst ? Promise.resolve(busy) : fetch(url, options);
  };
  const client = cheapClient(world, { fetch: busyAtFirst });
  assert.equal((await client.veto(kit, ownerKeyOf(wallet))).verdict, "stopped");
});

test("unsigned words can raise an alarm, and are not remembered", async () => {
  const { kit, words } = await estate(world, custodians);
  let claims = { uncertain: true };
  const client = through((passing) => {
    changing("/status", claims)(passing);
  });
  const kinds = async () => (await client.rehearse(kit, words)).findings.map(({ kind }) => kind);
  assert.deepEqual(await kinds(), Array(3).fill("uncertain"));
  claims = { uncertain: false };
  assert.deepEqual(await kinds(), []);
});

test("a share is sealed anew if its key is lost, whatever the custodian says first", async () => {
  const [holder] = custodians;
  const { wallet, plan } = await estate(world, [holder]);
  for (const mishaps of [["unavailable"], ["no answer", "malformed"]]) {
    const fetch = trustingFetch();
    const losingTheKey: typeof fetch = async (url, options) => {
      const mishap = options.method === "PUT" ? mishaps.shift() : undefined;
      if (mishap === undefined) {
        return fetch(url, options);
      }
      if (mishap === "no answer") {
        throw new DOMException("lost", "TimeoutError");
      }
      await holder.kill();
      world.advance(1);
      await world.ok(`rotate tls --data ${holder.id} ${holder.credential}`);
      await holder.start();
      return Response.json({ code: mishap }, { status: mishap === "malformed" ? 400 : 503 });
    };
    await cheapClient(world, { fetch: losingTheKey }).addPath(wallet, plan);
    assert.deepEqual(mishaps, []);
  }
});
