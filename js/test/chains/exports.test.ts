/** Both implementations give the same keys, addresses, exports and refusals for any kit. */

import assert from "node:assert/strict";
import { describe, test } from "node:test";

import { type Chain, CHAINS } from "../../src/chains/chain.ts";
import { EXPORT_FORMATS, type ExportRequest } from "../../src/chains/export.ts";
import { KEY_ALGORITHMS, type Place } from "../../src/chains/keys.ts";
import { encodeMnemonic, LANGUAGES } from "../../src/chains/mnemonic.ts";
import { Secret } from "../../src/chains/secret.ts";
import { toHex } from "../../src/protocol/bytes.ts";
import type { Context, Holds } from "../../src/protocol/context.ts";
import { Dice, SEED } from "../support/dice.ts";
import { Folder } from "../support/program.ts";
import { flagsOf, ourAnswer, REFUSED, theirAnswer, THOROUGH, writeKit } from "./support.ts";

interface Listed {
  chain: Chain;
  address: string;
}

/** Each comparison costs a run of the program, so refusals and repeats are sampled. */
const REFUSALS_TO_ONE_COMPARED = 32;
const REPEATS_TO_ONE_COMPARED = 8;

/** Each form and chain that has been compared, with the kind of keys that it was of. */
const compared = new Set<string>();

/** Each chain's account, then those that are above one, below one, or on no chain of ours. */
const ACCOUNTS = [
  ["bip32", "m/84'/0'/0'"],
  ["bip32", "m/86h/0h/7h"],
  ["bip32", "m/49H/0'/2147483647'"],
  ["bip32", "m/44'/0'/1'"],
  ["bip32", "m/44'/60'/2'"],
  ["slip10-ed25519", "m/44'/501'/3'"],
  ["bip32", "m"],
  ["bip32", "m/+44'"],
  ["bip32", "m/84'/0'/0'/0"],
  ["slip10-ed25519", "m/44'/501'/0'/0'"],
  ["bip32", "m/48'/0'/0'/2'"],
  ["bip32", "m/44'/501'/0'"],
  ["slip10-ed25519", "m/84'/0'/0'"],
] as const;

/** One secret, in a kit for the program and as an object for us. */
class Pair {
  readonly folder = new Folder();
  readonly ours: Secret;
  readonly dice: Dice;
  #kit = "";
  #exports = 0;

  private constructor(holds: Holds, algorithm: string, domain: string) {
    this.dice = new Dice(`${holds} ${algorithm} ${domain}`);
    const index = holds === "xprv" ? 0 : this.dice.below(2 ** 32);
    this.ours = new Secret(holds, { algorithm, domain, index }, randomSecret(holds, this.dice));
  }

  static async of(holds: Holds, algorithm: string, domain: string): Promise<Pair> {
    const pair = new Pair(holds, algorithm, domain);
    pair.#kit = await writeKit(pair.folder, holds, pair.ours.context, pair.ours.revealBytes());
    return pair;
  }

  async compareKey(ours: () => Secret, flags = ""): Promise<void> {
    const theirs = await this.ask<{ key: string; public_key: unknown }>("activate --reveal", flags);
    assert.deepEqual(
      ourAnswer(() => [toHex(ours().controlKey()), ours().publicKey() ?? null]),
      theirs === REFUSED ? REFUSED : [theirs.key, theirs.public_key],
      `seed ${SEED}: activate ${flags}`,
    );
  }

  async compareAddress(chain: Chain, place: Place): Promise<void> {
    const flags = flagsOf({ chain, ...place });
    const theirs = await this.ask<Listed>("address", flags);
    assert.equal(
      ourAnswer(() => this.ours.address(chain, place)),
      theirs === REFUSED ? REFUSED : theirs.address,
      `seed ${SEED}: address ${flags}`,
    );
  }

  async compareExport(request: ExportRequest): Promise<void> {
    const out = `export-${this.#exports++}`;
    const theirs = await this.ask<{ addresses: Listed[] }>("export", flagsOf({ ...request, out }));
    const ours = ourAnswer(() => this.ours.export(request));
    const message = `seed ${SEED}: export ${flagsOf(request)}`;
    if (theirs === REFUSED) {
      assert.equal(ours, REFUSED, message);
      return;
    }
    const [first] = theirs.addresses;
    const shown = first === undefined ? {} : { chain: first.chain, address: first.address };
    assert.deepEqual(ours, { text: this.folder.read(out), ...shown }, message);
  }

  private ask<Answer>(command: string, flags: string) {
    return theirAnswer<Answer>(this.folder, `${command} ${this.#kit} ${flags}`);
  }
}

function randomSecret(holds: Holds, dice: Dice): Uint8Array {
  if (holds !== "bip39") {
    return dice.bytes(holds === "xprv" ? 64 : 32);
  }
  return encodeMnemonic({
    language: dice.pick(LANGUAGES),
    entropy: dice.bytes(dice.pick([16, 20, 24, 28, 32])),
    passphrase: dice.pick(["", "heron", " café ﬁn ", "㍍ガ🙂", "x".repeat(255)]),
  });
}

function randomPlace(dice: Dice): Place {
  const steps = [undefined, undefined, 0, 1, 2 + dice.below(2 ** 31 - 2), 2 ** 31 - 1];
  return { account: dice.pick(steps), index: dice.pick(steps) };
}

function randomContext(dice: Dice): Context {
  const domain = dice.pick(["wallet", "Zoe\u0308"]);
  return { algorithm: dice.pick(KEY_ALGORITHMS), domain, index: dice.below(2 ** 32) };
}

/** Whether to run the program for a request. Each way to write an export is compared once. */
function isInSample({ ours, dice }: Pair, request: ExportRequest, isRefused: boolean): boolean {
  const kind = ours.kind === "key" ? ours.context.algorithm : ours.kind;
  const way = `${kind} ${ours.holds === "bip39"} ${flagsOf(request)}`;
  if (THOROUGH || (!isRefused && !compared.has(way))) {
    compared.add(way);
    return true;
  }
  return dice.below(isRefused ? REFUSALS_TO_ONE_COMPARED : REPEATS_TO_ONE_COMPARED) === 0;
}

/** Every form on every chain and on none. Gives the requests that have an answer. */
async function compareEveryExport(pair: Pair): Promise<ExportRequest[]> {
  const answered: ExportRequest[] = [];
  for (const format of EXPORT_FORMATS) {
    for (const chain of [undefined, ...CHAINS]) {
      const request = { format, chain };
      const isRefused = ourAnswer(() => pair.ours.export(request)) === REFUSED;
      if (!isRefused) {
        answered.push(request);
      }
      if (isInSample(pair, request, isRefused)) {
        await pair.compareExport(request);
      }
    }
  }
  const chains = answered.flatMap(({ chain }) => chain ?? []);
  assert.deepEqual(new Set(pair.ours.chains()), new Set(chains));
  assert.deepEqual(pair.ours.formats(), [...new Set(answered.map(({ format }) => format))]);
  return answered;
}

/** The key and every export, then random accounts, indexes and other contexts. */
async function compareAll(pair: Pair): Promise<void> {
  const { ours, dice } = pair;
  await pair.compareKey(() => ours);
  const answered = await compareEveryExport(pair);

  for (let round = 0; round < (THOROUGH ? 10 : 1); round++) {
    const request = dice.pick(answered);
    await pair.compareExport({ ...request, ...randomPlace(dice) });
    await pair.compareAddress(request.chain ?? dice.pick(CHAINS), randomPlace(dice));
  }

  const { algorithm, domain, index } = randomContext(dice);
  const flags = flagsOf({ algorithm, domain, "key-index": index });
  await pair.compareKey(() => ours.derive({ algorithm, domain, index }), flags);
}

describe("ctdap gives the same answers for a kit that holds", { concurrency: 4 }, () => {
  for (const holds of ["key", "root", "bip39"] as const) {
    for (const algorithm of [...KEY_ALGORITHMS, "unheard-of"]) {
      test(`${holds}, with the algorithm ${algorithm}`, async () => {
        await compareAll(await Pair.of(holds, algorithm, "estate"));
      });
    }
  }
  for (const [algorithm, path] of ACCOUNTS) {
    test(`the ${algorithm} account ${path}`, async () => {
      await compareAll(await Pair.of("xprv", algorithm, path));
    });
  }
});
