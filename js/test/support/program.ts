/** The `ctdap` program, which is the other implementation, run in a folder of a test's own. */

import { execFile } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";

/** The top of the repository. */
export const REPOSITORY = resolve(import.meta.dirname, "../../..");

/** A debug build, since only that has the hooks for the clock and for cheap Argon2id. */
export const PROGRAM = process.env.CTDAP_TEST_BINARY ?? join(REPOSITORY, "target/debug/ctdap");

/** How a command ended. */
export interface Ran {
  status: number;
  stdout: string;
  stderr: string;
}

/** A file of known answers in tests/data. */
export function vectors(name: string): unknown {
  return JSON.parse(readFileSync(join(REPOSITORY, "tests/data", name), "utf8"));
}

/** A file of others' vectors, without its `.json`. Only a `published.test.ts` may ask for one. */
export function published(name: string): unknown {
  const folder = process.env.CTDAP_TEST_VECTORS;
  if (folder === undefined) {
    throw new Error("set CTDAP_TEST_VECTORS to the folder of published vectors");
  }
  return JSON.parse(readFileSync(join(folder, `${name}.json`), "utf8"));
}

/** A temporary folder that is removed when the tests' process ends. */
export class Folder {
  readonly root = mkdtempSync(join(tmpdir(), "ctdap-js-"));
  /** What every command in this folder finds in its environment. */
  readonly variables: Record<string, string> = {
    HOME: this.root,
    CTDAP_TEST_CHEAP_ARGON2: "1",
  };

  constructor() {
    if (!existsSync(PROGRAM)) {
      throw new Error(`${PROGRAM} is missing. Run \`cargo build\`, or set CTDAP_TEST_BINARY.`);
    }
    process.setMaxListeners(0).on("exit", () => {
      rmSync(this.root, { recursive: true, force: true });
    });
  }

  path(name: string): string {
    return join(this.root, name);
  }

  read(name: string): string {
    return readFileSync(this.path(name), "utf8");
  }

  /** Writes a file and any folders that it needs, and gives its whole path. */
  write(name: string, content: string | Uint8Array): string {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content, { mode: 0o600 });
    return this.path(name);
  }

  /** Runs any program here. */
  spawn(program: string, words: string[]): Promise<Ran> {
    const options = { cwd: this.root, env: { PATH: process.env.PATH, ...this.variables } };
    return new Promise((done, fail) => {
      const child = execFile(program, words, options, (error, stdout, stderr) => {
        if (error !== null && typeof error.code !== "number") {
          fail(new Error(`${program} did not run to its end`, { cause: error }));
        } else {
          done({ status: Number(error?.code ?? 0), stdout, stderr });
        }
      });
      child.stdin?.end();
    });
  }

  /** Runs `ctdap` with the words of `line`, which has no quotes. */
  run(line: string): Promise<Ran> {
    return this.spawn(PROGRAM, line.trim().split(/\s+/));
  }

  /** Runs `ctdap`, requires that it succeeds, and gives its standard output. */
  async ok(line: string): Promise<string> {
    const ran = await this.run(line);
    if (ran.status !== 0) {
      throw new Error(`ctdap ${line} exited ${ran.status}:\n${ran.stdout}${ran.stderr}`);
    }
    return ran.stdout;
  }

  /** As `ok`, with `--json`. */
  async json(line: string): Promise<Record<string, unknown>> {
    return JSON.parse(await this.ok(`${line} --json`)) as Record<string, unknown>;
  }
}
