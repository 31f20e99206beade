/** Someone who uses dist/open.html from a file, with nothing but a keyboard and a file chooser. */

import assert from "node:assert/strict";
import { existsSync, readFileSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";

import type { Browser, ElementHandle, Page } from "puppeteer-core";

import { PACKAGE } from "../../scripts/page.ts";
import type { BrowserName } from "../support/browser.ts";
import type { World } from "../support/custodian.ts";
import { inspect, PHONE } from "./inspection.ts";

/** The page under test. */
export const PAGE = join(PACKAGE, "dist/open.html");

const PATIENCE_MS = 90_000;
const MAX_TAB_STOPS = 60;

/** What the tests add to the page's window. */
interface Hooks {
  /** Each error that nothing caught, and each thing that the policy refused. */
  faults: string[];
}

/** One tab. Every screen that it is told to expect is also inspected. */
export class Visitor {
  readonly tab: Page;
  /** The address of each request that the page has made over a network. */
  readonly requests: string[] = [];
  readonly #browser: BrowserName;
  readonly #world: World;

  private constructor(tab: Page, browser: BrowserName, world: World) {
    this.tab = tab;
    this.#browser = browser;
    this.#world = world;
    tab.on("request", (request) => {
      if (!/^(blob|data):/.test(request.url()) && request.url() !== pathToFileURL(PAGE).href) {
        this.requests.push(request.url());
      }
    });
  }

  /** Opens the page at a phone's width, on the world's clock, and takes one of its three ways. */
  static async open(
    browser: Browser,
    name: BrowserName,
    world: World,
    way: string,
  ): Promise<Visitor> {
    assert.ok(existsSync(PAGE), "run `npm run build` first");
    const visitor = new Visitor(await browser.newPage(), name, world);
    await visitor.tab.setViewport(PHONE);
    await visitor.tab.evaluateOnNewDocument(`
      window.faults = [];
      addEventListener("securitypolicyviolation", (event) => faults.push(event.blockedURI));
      addEventListener("error", (event) => faults.push(event.message));
      addEventListener("unhandledrejection", (event) => faults.push(String(event.reason)));
      window.clock = ${world.now()};
      Date.now = () => clock * 1000;
    `);
    await visitor.tab.goto(pathToFileURL(PAGE).href);
    await visitor.isAt("What brings you here?");
    await visitor.press(way);
    return visitor;
  }

  /** Sets this computer's clock, which otherwise stands where the world's stood at the start. */
  async setClock(instant = this.#world.now()): Promise<void> {
    await this.tab.evaluate(`clock = ${instant}`);
  }

  /** Waits for the screen with this heading, and gives its text. */
  async isAt(heading: string): Promise<string> {
    await this.#until(`the heading "${heading}"`, async () => {
      return (await this.tab.evaluate(() => document.querySelector("h1")?.textContent)) === heading;
    });
    const focused = await this.tab.evaluate(() => document.activeElement?.tagName);
    assert.equal(focused, "H1", "a screen reader must be taken to each new heading");
    await inspect(this.tab, this.#browser, heading);
    return this.text();
  }

  /** Waits until the page announces words like these, in an alert or a status. */
  async hears(words: RegExp): Promise<void> {
    await this.#until(String(words), async () => {
      const news = await this.tab.$$eval("[role=alert], [role=status]", (places) =>
        places.map((place) => place.textContent),
      );
      return news.some((each) => words.test(each));
    });
    await inspect(this.tab, this.#browser, words.source);
  }

  /** Waits for words like these, where a new screen has the heading of the last. */
  async hasOnScreen(words: RegExp): Promise<void> {
    await this.#until(String(words), async () => words.test(await this.text()));
  }

  /** What is to be seen, without what is folded away. */
  text(): Promise<string> {
    return this.tab.$eval("main", (main) => main.innerText);
  }

  /** Goes by the Tab key to the button or fold whose label begins so, and presses Enter. */
  async press(label: string): Promise<void> {
    await this.#tabTo(label);
    await this.tab.keyboard.press("Enter");
  }

  async tick(label: string): Promise<void> {
    await this.#tabTo(label);
    await this.tab.keyboard.type(" ");
  }

  /** Replaces what a field holds. All but the last character is pasted, which is quicker. */
  async type(label: string, text: string): Promise<void> {
    await this.#tabTo(label);
    await this.tab.evaluate(
      (start) => {
        (document.activeElement as HTMLInputElement).value = start;
      },
      text.slice(0, -1),
    );
    await this.tab.keyboard.type(text.slice(-1));
  }

  /** Picks from a list. */
  async pick(label: string, value: string): Promise<void> {
    await (await this.#tabTo(label)).select(value);
  }

  /** Gives files of the world's folder to a file chooser. */
  async choose(label: string, ...names: string[]): Promise<void> {
    const field = await this.#tabTo(label);
    await field.uploadFile(...names.map((name) => this.#world.path(name)));
  }

  /** Drops a file of the world's folder on the page, beside any field. */
  async drop(name: string): Promise<void> {
    await this.tab.evaluate(
      (bytes, fileName) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([Uint8Array.from(bytes)], fileName));
        const event = new Event("drop", { bubbles: true, cancelable: true });
        document.body.dispatchEvent(Object.assign(event, { dataTransfer }));
      },
      [...readFileSync(this.#world.path(name))],
      name,
    );
  }

  /** Presses a button that saves the file `name`. It is moved to `to`, and its text is given. */
  async save(label: string, name: string, to: string): Promise<string> {
    const saved = this.#world.path(`${this.#browser}/downloads/${name}`);
    await this.press(label);
    await this.#until(`the file ${name}`, () => existsSync(saved) && statSync(saved).size > 0);
    renameSync(saved, this.#world.path(to));
    return this.#world.read(to);
  }

  /** Checks that the page has kept nothing, and has talked to none but `urls`. Then closes it. */
  async leave(urls: readonly string[] = []): Promise<void> {
    const left = await this.tab.evaluate(async () => ({
      stored: localStorage.length + sessionStorage.length + (await indexedDB.databases()).length,
      cookie: document.cookie,
      address: location.href,
      faults: (window as unknown as Hooks).faults,
    }));
    const address = pathToFileURL(PAGE).href;
    assert.deepEqual(left, { stored: 0, cookie: "", address, faults: [] });
    const hosts = urls.map((url) => new URL(url).host);
    const strays = this.requests.filter((url) => !hosts.includes(new URL(url).host));
    assert.deepEqual(strays, []);
    await this.tab.close();
  }

  async #tabTo(label: string): Promise<ElementHandle<HTMLInputElement>> {
    // Past the page's last control a browser's own toolbar begins, so start from the heading.
    await this.tab.focus("h1");
    for (let stop = 0; stop < MAX_TAB_STOPS; stop++) {
      await this.tab.keyboard.press("Tab");
      const name = await this.tab.evaluate(() => {
        const focused = document.activeElement as Partial<HTMLInputElement>;
        return (focused.labels?.[0] ?? focused).textContent ?? "";
      });
      if (name.startsWith(label)) {
        return this.tab.evaluateHandle(() => document.activeElement as HTMLInputElement);
      }
    }
    assert.fail(`the Tab key never reaches "${label}" in:\n${await this.text()}`);
  }

  async #until(what: string, isThere: () => boolean | Promise<boolean>): Promise<void> {
    const deadline = performance.now() + PATIENCE_MS;
    while (!(await isThere())) {
      if (performance.now() > deadline) {
        assert.fail(`${what} never came. The page says:\n${await this.text()}`);
      }
      await sleep(25);
    }
  }
}
