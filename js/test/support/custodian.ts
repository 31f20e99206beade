/** Real daemons on loopback, on one mock clock. */

import assert from "node:assert/strict";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { openSync, renameSync } from "node:fs";
import { createInterface } from "node:readline";

import { reservePort } from "./ports.ts";
import { Folder, PROGRAM } from "./program.ts";

/** A folder whose programs share a clock that stands still until a test moves it. */
export class World extends Folder {
  #wall = Math.floor(Date.now() / 1000);
  #monotonicMs = 0;
  readonly #custodians: Custodian[] = [];

  constructor() {
    super();
    this.variables.CTDAP_TEST_CLOCK = this.path("clock");
    this.advance(0);
  }

  /** The clock, in Unix seconds. */
  readonly now = (): number => this.#wall;

  /** Lets time pass, which running custodians count as served. */
  advance(seconds: number): void {
    this.#wall += seconds;
    this.#monotonicMs += seconds * 1000;
    this.write("clock.next", JSON.stringify([this.#wall, this.#monotonicMs]));
    renameSync(this.path("clock.next"), this.path("clock"));
  }

  /** A serving custodian. Its folder is `id`, and its enrolment token is in `ID.token`. */
  async custodian(id: string, options: CustodianOptions = {}): Promise<Custodian> {
    const custodian = new Custodian(this, id, options.flags ?? []);
    this.#custodians.push(custodian);
    const lock = `--shares 1 --threshold 1 --shares-out ${id}.shares`.split(" ");
    const name = options.name ?? id;
    const made = await this.spawn(PROGRAM, ["init", "--data", id, "--name", name, ...lock]);
    assert.equal(made.status, 0, made.stderr);
    await custodian.start();
    const issued = await this.json(`admin --data ${id} token new owner`);
    this.write(`${id}.token`, String(issued.token));
    return custodian;
  }

  /** Stops every daemon. */
  async end(): Promise<void> {
    await Promise.all(this.#custodians.map((custodian) => custodian.kill()));
  }
}

interface CustodianOptions {
  /** The name on its card. */
  name?: string;
  /** More flags for `serve`. */
  flags?: string[];
}

/** A custodian's folder, and its daemon while that runs. */
export class Custodian {
  /** For port 0, the next start reserves a new one, and it keeps that. */
  url = "https://127.0.0.1:0";
  readonly id: string;
  readonly #world: World;
  readonly #flags: string[];
  #process?: ChildProcess;

  constructor(world: World, id: string, flags: string[]) {
    this.#world = world;
    this.id = id;
    this.#flags = flags;
  }

  /** The flags that unlock it. */
  get credential(): string {
    return `--share-file ${this.id}.shares/share-1.txt`;
  }

  /** What a plan needs of it. */
  get holder(): { card: string; token: string } {
    return {
      card: this.#world.read(`${this.id}/card.json`),
      token: this.#world.read(`${this.id}.token`),
    };
  }

  /** The same, as a plan's TOML has it. */
  get toml(): string {
    return `{ card = "${this.id}/card.json", token_file = "${this.id}.token" }`;
  }

  /** Starts the daemon. `flags` are for this run only. */
  async start(flags: string[] = []): Promise<void> {
    const given = Number(new URL(this.url).port);
    const port = given === 0 ? await reservePort() : given;
    const listen = `--listen 127.0.0.1:${port} --admin-listen 127.0.0.1:0`;
    const words = `serve --json --data ${this.id} ${listen} ${this.credential}`.split(" ");
    const daemon = spawn(PROGRAM, [...words, ...this.#flags, ...flags], {
      cwd: this.#world.root,
      env: this.#world.variables,
      stdio: ["ignore", "pipe", openSync(this.#world.path(`${this.id}.log`), "a")],
    });
    this.#process = daemon;
    process.on("exit", () => daemon.kill("SIGKILL"));
    assert.ok(daemon.stdout);
    for await (const line of createInterface(daemon.stdout)) {
      this.url = (JSON.parse(line) as { local_url: string }).local_url;
      return;
    }
    assert.fail(`${this.id} did not start:\n${this.#world.read(`${this.id}.log`)}`);
  }

  /** Starts it again where it was, with more flags for this run. */
  async restart(...flags: string[]): Promise<void> {
    await this.kill();
    await this.start(flags);
  }

  /** Starts it again on another port. Nothing answers at the old one. */
  async move(...flags: string[]): Promise<void> {
    this.url = "https://127.0.0.1:0";
    await this.restart(...flags);
  }

  /** The flags with which another custodian names this one as its peer. */
  get asPeer(): string[] {
    return ["--peer", `${this.id}/card.json`];
  }

  /** Tells its peers where it is now. */
  async announce(): Promise<void> {
    await this.#world.ok(`admin --data ${this.id} announce`);
  }

  /** Ends the daemon as a crash would. */
  async kill(): Promise<void> {
    const daemon = this.#process;
    this.#process = undefined;
    if (daemon?.kill("SIGKILL") === true) {
      await once(daemon, "exit");
    }
  }

  /** Makes the daemon hang, with its port open, or lets it go on. */
  freeze(isFrozen: boolean): void {
    this.#process?.kill(isFrozen ? "SIGSTOP" : "SIGCONT");
  }
}
