/** Fields that take files, by a file chooser or by dropping them anywhere on the page. */

import { malformed } from "../../src/errors.ts";
import { type Content, element, fill } from "./dom.ts";
import { Errors, labelled } from "./forms.ts";

/** What a field does with the files that it is given. `say` tells the visitor how it is going. */
export type TakeFiles = (files: File[], say: (news: Content) => void) => Promise<void>;

const MAX_FILES = 64;
const MIB = 1024 * 1024;

// A browser would otherwise leave the page, to show a file that missed the field.
window.addEventListener("dragover", (event) => {
  if (carriesFiles(event)) {
    event.preventDefault();
  }
});
window.addEventListener("drop", (event) => {
  if (!carriesFiles(event)) {
    return;
  }
  event.preventDefault();
  const zone = event.target instanceof Element ? event.target.closest(".drop") : null;
  const input = (zone ?? document).querySelector<HTMLInputElement>("input[type=file]");
  if (input !== null && event.dataTransfer !== null) {
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change"));
  }
});

/** A field that hands files to `take` as soon as it gets them, and shows what that throws. */
export function fileField(
  label: string,
  hint: Content,
  take: TakeFiles,
  many = false,
): HTMLElement {
  const field = labelled(element("input", { type: "file", multiple: many }), label, hint);
  const news = element("div", { role: "status" });
  const errors = new Errors();
  const say = (content: Content) => {
    fill(news, content);
  };
  // Files that come while others are being read wait for their turn.
  let queue = Promise.resolve();

  field.input.addEventListener("change", () => {
    const files = [...(field.input.files ?? [])];
    // Choosing the same file again must count as a change.
    field.input.value = "";
    const work = async () => {
      say(undefined);
      if (files.length > (many ? MAX_FILES : 1)) {
        throw malformed(many ? `give at most ${MAX_FILES} files at once` : "give just one file");
      }
      await take(files, say);
    };
    if (files.length > 0) {
      queue = queue.then(() => errors.during(work));
    }
  });
  return element("div", { class: "drop" }, field.view, news, errors.view);
}

/** A file's bytes, if it has at most `mostMib`. */
export async function bytesOf(file: Blob, mostMib: number): Promise<Uint8Array> {
  if (file.size > mostMib * MIB) {
    throw malformed(`this file is larger than ${mostMib} MiB, which is more than is taken here`);
  }
  try {
    return new Uint8Array(await file.arrayBuffer());
  } catch {
    throw malformed("this could not be read. If it is a folder, open it and take a file from it");
  }
}

function carriesFiles(event: DragEvent): boolean {
  return event.dataTransfer?.types.includes("Files") === true;
}
