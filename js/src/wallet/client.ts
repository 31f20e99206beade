/** The wallet's verbs, with the clock, the network and the memory that they share. */

import type { Secret } from "../chains/secret.ts";
import { Memory } from "../client/memory.ts";
import { pinnedTransport } from "../client/pinned.ts";
import type { Surroundings } from "../client/surroundings.ts";
import { type Fetch, webTransport } from "../client/web.ts";
import { CtdapError, malformed } from "../errors.ts";
import { asUrl } from "../protocol/address.ts";
import { type Argon2, runArgon2 } from "../protocol/argon.ts";
import type { Hex } from "../protocol/bytes.ts";
import { asFields } from "../protocol/json.ts";
import { asPublicKey, type SigningKey } from "../protocol/keys.ts";
import { type Kit, parseKit, parsePath, type PathFile } from "../protocol/kit.ts";
import type { Transcript } from "../protocol/transcript.ts";
import { activate, type Activation, type ActivationRequest } from "./activate.ts";
import { addPath, type KeptWords, type NewPath } from "./add-path.ts";
import { attest } from "./attest.ts";
import { follow, type Trail } from "./follow.ts";
import { forward, type Forwarding } from "./forward.ts";
import { instruct, type InstructionReport, status } from "./instruct.ts";
import type { Plan } from "./plan.ts";
import { rehearse, type Rehearsal } from "./rehearse.ts";
import { fetchBeacon } from "./relay.ts";
import type { Report } from "./report.ts";

/** All are optional. */
export interface ClientOptions {
  /** What an earlier client's `saveMemory` gave. */
  memory?: string;
  /** How long one request may take: 15 seconds by default. */
  timeoutMs?: number;
  /** New addresses of custodians, by their identity. An impostor there cannot pass for one. */
  moved?: Record<string, string>;
  /** Runs Argon2id, which takes seconds. In a browser, hand `runArgon2`'s job to a worker. */
  argon2?: Argon2;
  /** Every request goes through this. Such a client cannot pin, even in Node. */
  fetch?: Fetch;
  /** The clock, in Unix seconds. */
  now?: () => number;
}

const OPTIONS = ["memory", "timeoutMs", "moved", "argon2", "fetch", "now"];
const DEFAULT_TIMEOUT_MS = 15_000;
const MAX_TIMEOUT_MS = 3_600_000;

/**
 * Speaks to custodians, and verifies all that they say. In Node it pins their TLS keys. In a
 * browser it cannot, so it takes as fact only what they sign.
 *
 * A method throws if it could not ask. What the custodians answered, refusals and silence
 * included, is in its result.
 */
export class Client {
  readonly #surroundings: Surroundings;
  readonly #fetch: Fetch;

  constructor(options: ClientOptions = {}) {
    // A misspelt `memory` would otherwise pass, and no rollback would ever be noticed.
    asFields(options, "the options").allowOnly(OPTIONS);
    const { timeoutMs = DEFAULT_TIMEOUT_MS, now = () => Date.now() / 1000 } = options;
    if (!(timeoutMs >= 1 && timeoutMs <= MAX_TIMEOUT_MS)) {
      throw malformed("`timeoutMs` must be from 1 to 3,600,000");
    }
    const moved = Object.entries(options.moved ?? {}).map(([identity, url]) => [
      asPublicKey(identity, "an identity in `moved`"),
      asUrl(url, "an address in `moved`"),
    ]);
    const pinned = options.fetch === undefined ? pinnedTransport() : undefined;
    this.#fetch = options.fetch ?? ((url, request) => fetch(url, request));
    this.#surroundings = {
      transport: pinned ?? webTransport(this.#fetch),
      memory: options.memory === undefined ? new Memory() : Memory.load(options.memory),
      now: () => Math.floor(now()),
      nowRoundedUp: () => Math.ceil(now()),
      timeoutMs,
      moved: Object.fromEntries(moved) as Surroundings["moved"],
      argon2: options.argon2 ?? runArgon2,
    };
  }

  /** Whether this client pins. If not, a `status` alone never shows that a path is safe. */
  get pins(): boolean {
    return this.#surroundings.transport.canPin;
  }

  /** The owner's own kit, which the words alone open. Without it, a new root is lost. */
  async backUp(
    wallet: Secret,
    options: Pick<Plan, "profile" | "passphrase"> = {},
  ): Promise<Omit<NewPath, "warnings">> {
    const { kit, words } = await this.addPath(wallet, {
      ...options,
      holds: wallet.holds,
      factors: [],
    });
    return { kit, words };
  }

  /**
   * Makes a path. It throws `EnrolmentError`, and hands out nothing, unless all confirm. To replace
   * a kit and `keep` its words, go on with `forward`, and then `revoke` that kit.
   */
  addPath(wallet: Secret, plan: Plan, keep?: KeptWords): Promise<NewPath> {
    return addPath(wallet, plan, this.#surroundings, keep);
  }

  /** Leaves `newer` with the holders of `earlier`, encrypted under the words of both. */
  async forward(earlier: Kit, newer: Kit, words: string): Promise<Forwarding> {
    return forward(parseKit(earlier), parseKit(newer), words, this.#surroundings);
  }

  /** A verifier's word that the statement holds. It needs no network. */
  attest(path: Kit | PathFile, verifier: SigningKey, evidence?: Uint8Array): Transcript {
    return attest(parsePath(path), verifier, this.#surroundings.now(), evidence);
  }

  /**
   * Opens a claim. Once it has waited, the same call collects the shares and opens the kit. If the
   * kit was replaced, it goes on to the newer one.
   */
  async activate(kit: Kit, request: ActivationRequest): Promise<Activation> {
    return activate(parseKit(kit), request, this.#surroundings);
  }

  /** Finds the newest kit that this one leads to. It opens no claim, and tells nobody. */
  async follow(kit: Kit, words: string): Promise<Trail> {
    return follow(parseKit(kit), words, this.#surroundings);
  }

  /** Checks the words against every holder of the newest kit. It opens no claim either. */
  async rehearse(kit: Kit, words: string): Promise<Rehearsal> {
    return rehearse(parseKit(kit), words, this.#surroundings);
  }

  /** Where the path stands. Any key that its condition names may ask. */
  async status(path: Kit | PathFile, key: SigningKey): Promise<Report> {
    return status(parsePath(path), key, this.#surroundings);
  }

  /** Closes any claim, and voids the attestations so far. For the owner or a guardian. */
  async veto(path: Kit | PathFile, key: SigningKey): Promise<InstructionReport> {
    return instruct(parsePath(path), key, "veto", this.#surroundings);
  }

  /** The owner's sign of life. It also does all that a veto does. */
  async checkIn(path: Kit | PathFile, owner: SigningKey): Promise<InstructionReport> {
    return instruct(parsePath(path), owner, "check-in", this.#surroundings);
  }

  /** Erases the shares for good. The path has ended only if `outlook.standing` says so. */
  async revoke(path: Kit | PathFile, key: SigningKey): Promise<InstructionReport> {
    return instruct(parsePath(path), key, "revoke", this.#surroundings);
  }

  /** The signature of the drand round that the path names, from a relay of your choice. */
  async fetchBeacon(path: Kit | PathFile, relay: string): Promise<Hex> {
    const round = parsePath(path).condition.beacon_round;
    if (round === undefined) {
      throw new CtdapError("unsupported", "this path names no drand round");
    }
    return fetchBeacon(relay, round, this.#fetch, this.#surroundings.timeoutMs);
  }

  /**
   * The newest cards and checkpoints that this client has seen, the identities that are disowned,
   * the addresses in `moved` that proved right, and each holder's releases and erasures. It is JSON
   * with no secret in it. A client that is given this notices a rollback.
   */
  saveMemory(): string {
    return this.#surroundings.memory.save();
  }
}
