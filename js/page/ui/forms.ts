/** Forms and their fields, each with a label, and with errors that a screen reader announces. */

import { CtdapError } from "../../src/errors.ts";
import { sentence } from "../words/sentences.ts";
import { actions, answerButton, type Content, element, fill, paragraph } from "./dom.ts";

/** A field, and the way to read it. */
export interface Field<Input> {
  view: HTMLElement;
  input: Input;
}

/** A mistake that the page explains in its own way, and the field to correct. */
export class Mistake extends Error {
  readonly content: Content;
  readonly field?: HTMLElement;

  constructor(content: Content, field?: HTMLElement) {
    super("a mistake in a form");
    this.content = content;
    this.field = field;
  }
}

/** Browsers keep what is typed, to restore a tab, and some send it off to check its spelling. */
const FORGETFUL = {
  autocomplete: "off",
  autocapitalize: "none",
  autocorrect: "off",
  spellcheck: "false",
  translate: "no",
};

let lastId = 0;

/** A place for an error, and a way to run work that may end in one. */
export class Errors {
  readonly view = element("div", { role: "alert", class: "errors" });
  #isBusy = false;

  /** Runs `work`, unless earlier work is still running. What it throws is shown, not passed on. */
  async during(work: () => void | Promise<void>): Promise<void> {
    if (this.#isBusy) {
      return;
    }
    this.#isBusy = true;
    clearErrors();
    try {
      await work();
    } catch (error) {
      fill(this.view, explain(error));
      this.view.scrollIntoView({ block: "nearest" });
      if (error instanceof Mistake) {
        error.field?.setAttribute("aria-invalid", "true");
        error.field?.focus();
      }
    } finally {
      this.#isBusy = false;
    }
  }
}

/** An error about an earlier try must not stand beside a later one, in any part of the step. */
function clearErrors(): void {
  for (const place of document.querySelectorAll(".errors")) {
    fill(place);
  }
  for (const field of document.querySelectorAll("[aria-invalid]")) {
    field.removeAttribute("aria-invalid");
  }
}

/** A form whose button, or the Enter key, runs `submit`. */
export function form(
  content: Content,
  label: string,
  submit: () => void | Promise<void>,
  otherButtons?: Content,
): HTMLFormElement {
  const errors = new Errors();
  const main = element("button", { type: "submit", class: "primary" }, label);
  const made = element(
    "form",
    { novalidate: true, autocomplete: "off" },
    content,
    errors.view,
    actions(main, otherButtons),
  );
  made.addEventListener("submit", (event) => {
    event.preventDefault();
    void errors.during(async () => {
      main.setAttribute("aria-busy", "true");
      try {
        await submit();
      } finally {
        main.removeAttribute("aria-busy");
      }
    });
  });
  return made;
}

/** A field for one line. */
export function textField(label: Content, hint?: Content, value = ""): Field<HTMLInputElement> {
  const input = element("input", { type: "text", ...FORGETFUL });
  input.value = value;
  return labelled(input, label, hint);
}

/** A field for several lines. */
export function textArea(label: string, hint: Content, rows: number): Field<HTMLTextAreaElement> {
  return labelled(element("textarea", { rows: String(rows), ...FORGETFUL }), label, hint);
}

/** A field whose text is hidden until its owner asks to see it. */
export function passphraseField(label: string, hint?: Content): Field<HTMLInputElement> {
  const field = labelled(element("input", { type: "password", ...FORGETFUL }), label, hint);
  const toggle = checkbox("Show what I type");
  toggle.input.addEventListener("change", () => {
    field.input.type = toggle.input.checked ? "text" : "password";
  });
  field.view.append(toggle.view);
  return field;
}

export function checkbox(label: Content): Field<HTMLInputElement> {
  const input = element("input", { type: "checkbox" });
  return { input, view: element("label", { class: "check" }, input, element("span", {}, label)) };
}

/** A list to pick from. `options` has each value's label. */
export function selectField(
  label: string,
  options: [value: string, label: string][],
  chosen?: string,
): Field<HTMLSelectElement> {
  const items = options.map(([value, text]) =>
    element("option", { value, selected: value === chosen }, text),
  );
  return labelled(element("select", {}, items), label);
}

/** Large buttons, each of which is an answer. */
export function choices<Answer>(
  done: (answer: Answer) => void,
  options: readonly { answer: Answer; title: string; text?: string }[],
): HTMLElement {
  const buttons = options.map(({ answer, title, text }) => {
    const label = [element("strong", {}, title), text !== undefined && element("span", {}, text)];
    return answerButton(label, done, answer, "choice");
  });
  return element("div", { class: "choices" }, buttons);
}

/** Gives `input` a label and a hint. */
export function labelled<Input extends HTMLElement>(
  input: Input,
  label: Content,
  hint?: Content,
): Field<Input> {
  input.id = `field-${++lastId}`;
  const hintId = `${input.id}-hint`;
  if (hint !== undefined) {
    input.setAttribute("aria-describedby", hintId);
  }
  const view = element(
    "div",
    { class: "field" },
    element("label", { for: input.id }, label),
    hint !== undefined && element("p", { id: hintId, class: "hint" }, hint),
    input,
  );
  return { view, input };
}

/** What to tell someone of an error. */
export function explain(error: unknown): Content {
  if (error instanceof Mistake) {
    return error.content;
  }
  if (error instanceof CtdapError) {
    return paragraph(sentence(error.message));
  }
  // Its message is not shown, since nobody has checked that it holds no secret.
  const kind = error instanceof Error ? error.name : "unknown";
  return paragraph(
    `Something went wrong in this page. Try again, or use another browser. [${kind}]`,
  );
}
