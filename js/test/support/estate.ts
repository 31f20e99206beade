/** An owner, a notary and three custodians: what most tests begin with. */

import assert from "node:assert/strict";
import { request } from "node:https";
import { text } from "node:stream/consumers";

import type { Fetch } from "../../src/client/web.ts";
import {
  type Activation,
  type Argon2,
  Client,
  type ClientOptions,
  type NewPath,
  type Plan,
  runArgon2,
  Secret,
  SigningKey,
} from "../../src/index.ts";
import { DAY } from "../../src/protocol/condition.ts";
import type { Custodian, World } from "./custodian.ts";

export { DAY };

/** Three serving custodians. */
export function threeCustodians(world: World): Promise<[Custodian, Custodian, Custodian]> {
  return Promise.all([world.custodian("a"), world.custodian("b"), world.custodian("c")]);
}

/** A client on the world's clock. It spends a thousandth of Argon2id's memory that a kit names. */
export function cheapClient(world: World, options: ClientOptions = {}): Client {
  const argon2: Argon2 = (job) =>
    runArgon2({ ...job, costs: { ...job.costs, memory_kib: job.costs.memory_kib / 1024 } });
  return new Client({ now: world.now, argon2, ...options });
}

/** A path, and everyone's keys. */
export interface Estate extends NewPath {
  client: Client;
  wallet: Secret;
  notary: SigningKey;
  guardian: SigningKey;
  plan: Plan;
}

/** A new wallet with one path: two of the custodians, a notary, a guardian, and 30 days' wait. */
export async function estate(
  world: World,
  custodians: Custodian[],
  changes: Partial<Plan> = {},
): Promise<Estate> {
  const client = cheapClient(world);
  const wallet = Secret.generate();
  const notary = SigningKey.generate();
  const guardian = SigningKey.generate();
  const plan: Plan = {
    statement: "The owner has died, and probate is granted.",
    context: { algorithm: "bip39", domain: "estate" },
    profile: "mobile",
    verifiers: [notary.publicKey],
    guardians: [guardian.publicKey],
    wait: 30 * DAY,
    factors: [
      {
        threshold: Math.min(2, custodians.length),
        holders: custodians.map(({ holder }) => holder),
      },
    ],
    ...changes,
  };
  return { client, wallet, notary, guardian, plan, ...(await client.addPath(wallet, plan)) };
}

/** The secret of an activation that must have opened. */
export function secretOf(activation: Activation): Secret {
  assert.ok(activation.status === "open", JSON.stringify(activation));
  return activation.secret;
}

/** One request and its answer, which a test may change on its way back. */
export interface Passing {
  url: string;
  sent: string;
  status: number;
  body: string;
}

/** A `fetch` that trusts a test's daemons as a browser would an authority's certificate. */
export function trustingFetch(onTheWay: (passing: Passing) => void = () => undefined): Fetch {
  return async (url, options) => {
    assert.equal(new URL(url).hostname, "127.0.0.1");
    const sent = typeof options.body === "string" ? options.body : "";
    const passing = await new Promise<Passing>((answered, failed) => {
      const headers = options.headers as Record<string, string> | undefined;
      const settings = { method: options.method, headers, rejectUnauthorized: false, agent: false };
      const asked = request(url, settings, (response) => {
        text(response).then((body) => {
          answered({ url, sent, status: response.statusCode ?? 0, body });
        }, failed);
      });
      asked.on("error", failed).end(sent);
    });
    onTheWay(passing);
    return new Response(passing.body, { status: passing.status });
  };
}
