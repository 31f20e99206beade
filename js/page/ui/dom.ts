/** Builds elements. A string always becomes a text node, so nobody's text can become markup. */

/** What an element can hold. `false` and `undefined` stand for nothing. */
export type Content = Node | string | false | undefined | readonly Content[];

type Attributes = Record<string, string | boolean | undefined>;

/** An element with these attributes and this content. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes,
  ...content: Content[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) {
      made.setAttribute(name, value === true ? "" : value);
    }
  }
  fill(made, content);
  return made;
}

/** Replaces all that `parent` holds. */
export function fill(parent: Element, ...content: Content[]): void {
  parent.replaceChildren(...nodesOf(content));
}

export function paragraph(...content: Content[]): HTMLElement {
  return element("p", {}, content);
}

export function strong(...content: Content[]): HTMLElement {
  return element("strong", {}, content);
}

/** A part of a step, under a heading of its own. */
export function section(heading: string, ...content: Content[]): HTMLElement {
  return element("section", {}, element("h2", {}, heading), content);
}

/** A list of those items that are something. With none, it is nothing. */
export function list(items: readonly Content[], tag: "ul" | "ol" = "ul"): Content {
  const present = items.filter((item) => nodesOf(item).length > 0);
  return present.length > 0 && element(tag, {}, ...present.map((item) => element("li", {}, item)));
}

/** Something to notice. Its colour repeats what its words say, and never stands for them. */
export function note(tone: "good" | "warning" | "plain", ...content: Content[]): HTMLElement {
  return element("div", { class: `note ${tone}` }, content);
}

/** What most people can skip, folded away. */
export function folded(summary: string, ...content: Content[]): HTMLElement {
  return element("details", {}, element("summary", {}, summary), content);
}

/** Someone else's short text, such as a name. It cannot reorder the sentence around it. */
export function theirs(text: string): HTMLElement {
  return element("bdi", { translate: "no" }, withoutControls(text).replaceAll("\n", " "));
}

/** Someone else's longer text, set apart so that it cannot pass for the page's own words. */
export function quotation(text: string): HTMLElement {
  return element("blockquote", { dir: "auto" }, withoutControls(text));
}

/** An address or a key, which must be read letter by letter. */
export function literal(text: string): HTMLElement {
  return element("code", { translate: "no" }, text);
}

export function button(label: Content, press: () => void, style = "secondary"): HTMLButtonElement {
  const made = element("button", { type: "button", class: style }, label);
  made.addEventListener("click", press);
  return made;
}

/** A button that ends its step with `answer`. */
export function answerButton<Answer>(
  label: Content,
  done: (answer: Answer) => void,
  answer: Answer,
  style?: string,
): HTMLButtonElement {
  const press = () => {
    done(answer);
  };
  return button(label, press, style);
}

/** A row of buttons. */
export function actions(...content: Content[]): HTMLElement {
  return element("div", { class: "actions" }, content);
}

export function printButton(): HTMLElement {
  return button("Print this page", () => {
    window.print();
  });
}

/** Has the browser save `text` as a file. A page cannot see whether it did. */
export function saveFile(name: string, text: string, type = "application/octet-stream"): void {
  const url = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href: url, download: name }).click();
  setTimeout(() => {
    URL.revokeObjectURL(url);
  }, 60_000);
}

/** A character that could make a text read as another is shown as a box. */
function withoutControls(text: string): string {
  return text.replace(/(?!\n)\p{Control}|[\u202a-\u202e\u2066-\u2069]/gu, "\ufffd");
}

function nodesOf(content: Content): (Node | string)[] {
  if (content === false || content === undefined) {
    return [];
  }
  return typeof content === "string" || content instanceof Node
    ? [content]
    : content.flatMap(nodesOf);
}
