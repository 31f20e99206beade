/** Shows one step at a time, and tells a screen reader of each. */

import { button, type Content, element, fill, paragraph } from "./dom.ts";

/** The answer of a step that was left by its Back button. */
export const BACK = Symbol("back");

/** What a step ends with: its answer, or `BACK`. */
export type OrBack<Answer> = Promise<Answer | typeof BACK>;

/** A long task's bar. */
export interface Progress {
  /** From 0 to 1. Until this is called, the bar only shows that something is going on. */
  show(fraction: number): void;
}

let goBack: (() => void) | undefined;

// A phone's back gesture would otherwise leave the page, and lose all that was typed.
window.addEventListener("popstate", () => goBack?.());

/** Shows a step with a Back button, and waits until `build`'s content calls `done`. */
export function step<Answer>(
  title: string,
  build: (done: (answer: Answer) => void) => Content,
  backLabel = "Back",
): OrBack<Answer> {
  return new Promise((done) => {
    const back = () => {
      done(BACK);
    };
    show(
      title,
      build(done),
      element("nav", { "aria-label": "Steps" }, button(backLabel, back, "back")),
    );
    goBack = back;
    if (history.state === null) {
      history.pushState("in a step", "");
    }
  });
}

/** Shows a task that takes a while, and cannot be left. */
export function busy(title: string, text: string): Progress {
  const bar = element("progress", { max: "1", "aria-label": title });
  show(title, [paragraph(text), bar]);
  return {
    show(fraction) {
      bar.value = fraction;
    },
  };
}

/** Shows a screen that has no way back. */
export function show(title: string, content: Content, after?: Content): void {
  goBack = undefined;
  const heading = element("h1", { tabindex: "-1" }, title);
  fill(find("main"), heading, content, after);
  document.title = `${title} – ctdap`;
  window.scrollTo(0, 0);
  heading.focus({ preventScroll: true });
}

/** Says at the top of the page what the visitor has set out to do. */
export function nameJourney(name: string): void {
  fill(find("#journey"), name);
}

function find(selector: string): Element {
  const found = document.querySelector(selector);
  if (found === null) {
    throw new Error(`the page has no ${selector}`);
  }
  return found;
}
