/** Firms that move, close or lose their identity key, through real daemons. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { type Client, EnrolmentError, ownerKeyOf, type Report } from "../../src/index.ts";
import { parseCard } from "../../src/protocol/card.ts";
import { type Custodian, World } from "../support/custodian.ts";
import { cheapClient, DAY, estate, trustingFetch } from "../support/estate.ts";

const world = new World();
after(() => world.end());

const AT_ONCE = { verifiers: [], wait: 0 };

function urlsIn({ holders }: Pick<Report, "holders">): string[] {
  return holders.map(({ url }) => url);
}

function identityOf(custodian: Custodian): string {
  return parseCard(custodian.holder.card).identity;
}

/** A later run of the same wallet. */
function nextRun(client: Client): Client {
  return cheapClient(world, { memory: client.saveMemory() });
}

/** What stood in the way of a new path. */
async function obstaclesOf(adding: Promise<unknown>): Promise<unknown[]> {
  const error: unknown = await adding.catch((thrown: unknown) => thrown);
  assert.ok(error instanceof EnrolmentError);
  return error.failures.map(({ failure }) => failure.obstacle);
}

test("a firm that moved is found through a peer, even one that moved too", async () => {
  const firms = await Promise.all(["stays", "near", "far"].map((id) => world.custodian(id)));
  const [stays, near, far] = firms;
  assert.ok(stays && near && far);
  const factors = [{ threshold: 3, holders: firms.map(({ holder }) => holder) }];
  const { kit, words } = await estate(world, firms, { ...AT_ONCE, factors });
  await stays.restart(...near.asPeer);
  await near.move(...stays.asPeer);
  await near.announce();
  await near.restart(...far.asPeer);
  await far.move(...near.asPeer);
  await far.announce();

  const pinning = cheapClient(world);
  for (const client of [pinning, cheapClient(world, { fetch: trustingFetch() })]) {
    const activation = await client.activate(kit, { words });
    assert.ok(activation.status === "open", JSON.stringify(activation));
    assert.deepEqual(
      activation.holders?.map(({ url }) => url),
      [stays.url, near.url, far.url],
    );
  }

  await stays.kill();
  const { holders } = await nextRun(pinning).rehearse(kit, words);
  assert.deepEqual(
    holders.map(({ state }) => state !== undefined),
    [false, true, true],
  );
});

test("a stranger at a firm's old address does not stop the search, pinned or not", async () => {
  const [mover, friend] = await Promise.all([world.custodian("mover"), world.custodian("friend")]);
  const { kit, words } = await estate(world, [mover, friend], AT_ONCE);
  const stranger = await world.custodian("stranger");
  await friend.restart(...mover.asPeer);
  stranger.url = mover.url;
  await mover.move(...friend.asPeer);
  await mover.announce();
  await stranger.restart();

  for (const options of [{}, { fetch: trustingFetch() }]) {
    const rehearsal = await cheapClient(world, options).rehearse(kit, words);
    assert.deepEqual([rehearsal.findings, urlsIn(rehearsal)], [[], [mover.url, friend.url]]);
  }
});

test("a given URL is kept until the card's changes, which goes before the kit's", async () => {
  const firm = await world.custodian("lone");
  const { client, kit, wallet } = await estate(world, [firm]);
  const owner = ownerKeyOf(wallet);
  const kitUrl = firm.url;
  const checkInAt = async (by: Client) => {
    const report = await by.checkIn(kit, owner);
    assert.equal(report.verdict, "stopped");
    return urlsIn(report)[0];
  };

  // Its card still names the old address, so only the user's word leads to it.
  await firm.move("--url", kitUrl);
  assert.equal((await client.checkIn(kit, owner)).verdict, "not-stopped");
  const moved = { [identityOf(firm)]: firm.url };
  const told = cheapClient(world, { memory: client.saveMemory(), moved });
  assert.equal(await checkInAt(told), firm.url);
  const later = nextRun(told);
  assert.equal(await checkInAt(later), firm.url);

  const byName = firm.url.replace("127.0.0.1", "localhost");
  await firm.restart("--url", byName);
  assert.equal(await checkInAt(later), firm.url);
  assert.equal(await checkInAt(nextRun(later)), byName);

  // The card's address fails, and the kit's works again.
  firm.url = kitUrl;
  await firm.restart("--url", byName);
  assert.equal(await checkInAt(later), kitUrl);
});

test("a closing firm shortens the heir's dates, and gets no new path", async () => {
  const firm = await world.custodian("closing");
  const { client, wallet, plan, kit, words } = await estate(world, [firm], { verifiers: [] });
  const closeIn = async (days: number) => {
    const closes = world.now() + days * DAY;
    await firm.restart("--closes", new Date(closes * 1000).toISOString().replace(".000", ""));
    return closes;
  };

  const closes = await closeIn(40);
  const waiting = await client.activate(kit, { words });
  assert.ok(waiting.status === "waiting");
  assert.deepEqual([waiting.collect_by, waiting.outlook.closes], [closes, closes]);
  assert.deepEqual(await obstaclesOf(client.addPath(wallet, plan)), ["closing"]);

  await closeIn(10);
  const { outlook, findings } = await client.rehearse(kit, words);
  assert.deepEqual(
    findings.map(({ kind }) => kind),
    ["claimed", "closing"],
  );
  assert.ok(outlook.collection.when === "later" && outlook.collection.needs_closing_holder);
  world.advance(30 * DAY);
  assert.equal((await client.activate(kit, { words })).status, "open");
});

test("a disowned firm's receipts never protect again, and its share still counts", async () => {
  const firm = await world.custodian("leaked");
  const { client, wallet, plan, kit, words } = await estate(world, [firm], { verifiers: [] });
  const owner = ownerKeyOf(wallet);
  const erased = await client.addPath(wallet, plan);
  assert.equal((await client.revoke(erased.kit, owner)).outlook.standing, "ended");

  await firm.restart("--disowned");
  const { verdict, holders } = await client.veto(kit, owner);
  assert.equal(verdict, "not-stopped");
  const [holder] = holders;
  assert.deepEqual(
    [holder?.confirmed, holder?.disowned, holder?.receipt],
    [false, true, undefined],
  );
  assert.equal((await client.status(erased.kit, owner)).outlook.standing, "unknown");
  assert.equal((await client.activate(kit, { words })).status, "waiting");
  world.advance(30 * DAY);
  assert.equal((await client.activate(kit, { words })).status, "open");

  // Whatever card comes later may be the thief's.
  const disownedCard = firm.holder;
  await firm.restart();
  const later = nextRun(client);
  assert.deepEqual(await obstaclesOf(later.addPath(wallet, plan)), ["disowned"]);
  assert.equal((await nextRun(later).revoke(kit, owner)).holders[0]?.confirmed, false);
  const fromFile = { ...plan, factors: [{ holders: [disownedCard] }] };
  assert.deepEqual(await obstaclesOf(cheapClient(world).addPath(wallet, fromFile)), ["disowned"]);
});

test("a disowned firm is sent a veto at every address that is known for it", async () => {
  const firm = await world.custodian("twice");
  const { wallet, kit } = await estate(world, [firm]);
  // The same daemon under a second name stands for the address that a thief's card would give.
  const otherUrl = firm.url.replace("127.0.0.1", "localhost");
  await firm.restart("--disowned", "--url", otherUrl);
  const vetoed: string[] = [];
  const fetch = (url: string, options: RequestInit) => {
    if (url.endsWith("/veto")) {
      vetoed.push(new URL(url).origin);
    }
    return trustingFetch()(url.replace("localhost", "127.0.0.1"), options);
  };
  await cheapClient(world, { fetch }).veto(kit, ownerKeyOf(wallet));
  assert.deepEqual(vetoed, [firm.url, otherUrl]);
});

test("a peer's word disowns a firm, which is then reached with any TLS key", async () => {
  const [firm, friend] = await Promise.all([world.custodian("robbed"), world.custodian("ally")]);
  const { client, wallet, kit } = await estate(world, [firm, friend]);
  await friend.restart(...firm.asPeer);
  await firm.restart("--disowned", ...friend.asPeer);
  await firm.announce();
  await firm.kill();
  const owner = ownerKeyOf(wallet);
  assert.equal((await client.status(kit, owner)).holders[0]?.disowned, true);

  // The friend's key is on no card of the firm's, and the request reaches it all the same.
  const moved = { [identityOf(firm)]: friend.url };
  const later = cheapClient(world, { memory: client.saveMemory(), moved });
  assert.equal((await later.status(kit, owner)).holders[0]?.failure?.code, "wrong-custodian");
});

test("a memory that an earlier release saved still loads", async () => {
  const { client } = await estate(world, [await world.custodian("remembered")]);
  const saved = JSON.parse(client.saveMemory()) as Record<string, unknown>;
  const { format, cards, checkpoints, shares } = saved;
  const memory = JSON.stringify({ format, cards, checkpoints, shares });
  assert.equal(format, "ctdap-memory-v1");
  assert.deepEqual(JSON.parse(cheapClient(world, { memory }).saveMemory()), saved);
});
