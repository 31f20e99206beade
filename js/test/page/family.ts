/** An owner's wallet as the program makes it, with three custodians that browsers can reach. */

import { basename } from "node:path";

import type { Browser } from "puppeteer-core";

import { certify } from "../support/authority.ts";
import { type BrowserName, startBrowser } from "../support/browser.ts";
import { type Custodian, World } from "../support/custodian.ts";
import { Visitor } from "./visitor.ts";

export const HEIR = "Someone left me a key";
export const NOTARY = "I am a notary";
export const OWNER = "I am the owner";

/** The wallet that is left, and its first address as BIP-84 gives it. */
export const MNEMONIC = `${"abandon ".repeat(11)}about`;
export const FIRST_ADDRESS = "bc1qcr8te4kr609gcawutmrza0j4xv80jy8z306fyu";

export const STATEMENT = "The owner has died, and probate is granted.";

const NAMES = ["First Trust", "Second Bank", "Third Vault"];

/** The lines of a plan that a test may replace. Each value is TOML. */
const PLAN = {
  statement: JSON.stringify(STATEMENT),
  holds: '"bip39"',
  profile: '"mobile"',
  verifiers: '[{ key = "notary.pub", name = "The notary", contact = "01632 960 001" }]',
  guardians: '[{ key = "friend.pub", name = "The friend" }]',
  wait: '"30d"',
  details: '{ owner = "The mother", recipient = "The daughter" }',
};

/** Lines of TOML in place of the usual plan's. One that is undefined is left out. */
type PlanChanges = Record<string, string | undefined>;

/** A path's files, by their names in the world's folder, and its recipient's words. */
export interface Legacy {
  name: string;
  kit: string;
  path: string;
  sheet: string;
  words: string;
}

/** Everyone, and the browsers that they use. */
export class Family {
  readonly world = new World();
  readonly custodians: Custodian[] = [];
  readonly #browsers = new Map<BrowserName, Promise<Browser>>();
  #paths = 0;

  static async start(): Promise<Family> {
    const family = new Family();
    const { world } = family;
    for (const [index, name] of NAMES.entries()) {
      family.custodians.push(await family.certifiedCustodian(`firm-${index}`, name));
    }
    for (const name of ["notary", "friend", "stranger"]) {
      world.write(`${name}.pub`, await world.ok(`key new ${name}.pem`));
    }
    world.write("mnemonic.txt", MNEMONIC);
    await world.ok("wallet new --wallet wallet --credential-out owner.words --import mnemonic.txt");
    // The heirs' kits cost what real ones do, since a rehearsal remarks on any other cost.
    delete world.variables.CTDAP_TEST_CHEAP_ARGON2;
    return family;
  }

  get urls(): string[] {
    return this.custodians.map(({ url }) => url);
  }

  certifiedCustodian(id: string, name: string): Promise<Custodian> {
    certify(this.world, id);
    const flags = `--tls-cert-file ${id}.crt --tls-key-file ${id}.key`.split(" ");
    return this.world.custodian(id, { name, flags });
  }

  /** Adds a path at two of the three custodians, unless `changes` has other `factors`. */
  async leave(changes: PlanChanges = {}, flags = ""): Promise<Legacy> {
    const name = `heir-${this.#paths++}`;
    this.#writePlan(name, changes);
    const credentials = `--credential-file owner.words --credential-out ${name}.words`;
    await this.world.ok(`path add ${name}.toml --wallet wallet --yes ${credentials} ${flags}`);
    const folder = `wallet/paths/${name}`;
    return {
      name,
      kit: `${folder}/kit.json`,
      path: `${folder}/path.json`,
      sheet: `${folder}/sheet.html`,
      words: this.world.read(`${name}.words`).trim(),
    };
  }

  /** Replaces a path, and keeps its words. It gives copies of the files as they were before. */
  async replace(legacy: Legacy, changes: PlanChanges = {}, flags = ""): Promise<Legacy> {
    const folder = `earlier-${this.#paths++}`;
    const copy = (file: string) => {
      const name = `${folder}/${basename(file)}`;
      this.world.write(name, this.world.read(file));
      return name;
    };
    const copies = { kit: copy(legacy.kit), path: copy(legacy.path), sheet: copy(legacy.sheet) };
    this.#writePlan(legacy.name, changes);
    const wallet = "--wallet wallet --credential-file owner.words --yes";
    await this.world.ok(`path replace ${legacy.name}.toml ${wallet} --keep-credential ${flags}`);
    return { ...legacy, ...copies };
  }

  /** Has the program attest, and gives the name of the attestation's file. */
  async attest({ path }: Pick<Legacy, "path">, signer = "notary"): Promise<string> {
    const file = `${path}.${signer}-${this.world.now()}.json`;
    await this.world.ok(`attest ${path} --key ${signer}.pem --yes --out ${file}`);
    return file;
  }

  /** Has the program claim for the heir, and gives its exit status: 3 if the claim waits. */
  async claim(legacy: Legacy, attestation?: string): Promise<number> {
    const flag = attestation === undefined ? "" : `--attestation ${attestation}`;
    this.world.write("claim.words", legacy.words);
    const line = `activate ${legacy.kit} --credential-file claim.words ${flag}`;
    return (await this.world.run(line)).status;
  }

  browser(name: BrowserName): Promise<Browser> {
    const browser = this.#browsers.get(name) ?? startBrowser(name, this.world);
    this.#browsers.set(name, browser);
    return browser;
  }

  /** Opens the page anew, and takes one of its three ways. */
  async visit(name: BrowserName, way: string): Promise<Visitor> {
    return Visitor.open(await this.browser(name), name, this.world, way);
  }

  /** An heir who has given the kit's file and their words. */
  async heirWith(
    name: BrowserName,
    legacy: Pick<Legacy, "kit" | "words">,
    purpose = "Open it",
  ): Promise<Visitor> {
    const heir = await this.visit(name, HEIR);
    await heir.choose("The file", legacy.kit);
    await heir.isAt("What this kit is");
    await heir.press(purpose);
    await heir.type("Your twelve words", legacy.words);
    await heir.press("Continue");
    return heir;
  }

  /** An owner or a guardian who has given the path's file and a key file. */
  async guardianWith(name: BrowserName, legacy: Legacy, key: string): Promise<Visitor> {
    const visitor = await this.visit(name, OWNER);
    await visitor.isAt("Which kit is this about?");
    await visitor.choose("The file", legacy.path);
    await visitor.isAt("Open your key");
    await visitor.choose("Your key file", key);
    await visitor.hears(/You chose/);
    await visitor.press("Continue");
    return visitor;
  }

  async end(): Promise<void> {
    await this.world.end();
    for (const browser of this.#browsers.values()) {
      await (await browser).close();
    }
  }

  #writePlan(name: string, changes: PlanChanges): void {
    const plan = { name: `"${name}"`, ...PLAN, factors: factorOf(2, this.custodians), ...changes };
    const lines = Object.entries<string | undefined>(plan).flatMap(([key, value]) =>
      value === undefined ? [] : `${key} = ${value}`,
    );
    this.world.write(`${name}.toml`, lines.join("\n"));
  }
}

/** A plan's `factors`, with one factor. */
export function factorOf(threshold: number, holders: readonly Custodian[]): string {
  return `[{ threshold = ${threshold}, holders = [${holders.map(({ toml }) => toml).join()}] }]`;
}
