/** The worker that reads one file. It is given no secret, and is ended when it has answered. */

import { CtdapError, malformed } from "../../src/errors.ts";
import type { Kind } from "./kinds.ts";
import type { Job, Report } from "./messages.ts";
import { pagesOf } from "./pdf.ts";
import { readCodes, readCodesSharpened } from "./reader.ts";

/** Some phones take 108 megapixels. A picture is made smaller before it is read. */
const MAX_PIXELS = 120_000_000;

addEventListener("message", ({ data: job }: MessageEvent<Job>) => {
  const report = (message: Report) => {
    job.port.postMessage(message);
  };
  const onProgress = (fraction: number) => {
    report({ fraction });
  };
  const texts = job.kind === "PDF" ? scanPdf(job.file, onProgress) : scanPicture(job, onProgress);
  texts.then(
    (found) => {
      onProgress(1);
      report({ texts: [...new Set(found)] });
    },
    (error: unknown) => {
      const { code, message } = error instanceof CtdapError ? error : cannotOpen(job.kind);
      report({ code, message });
    },
  );
});

async function scanPicture({ file }: Job, onProgress: (fraction: number) => void) {
  // The browser turns the picture as its EXIF tag says, though codes are read at any angle.
  const picture = await createImageBitmap(file);
  if (picture.width * picture.height > MAX_PIXELS) {
    throw malformed("this picture has more than 120 megapixels. Take it with the usual setting");
  }
  onProgress(0.2);
  const texts = await readCodes(picture);
  onProgress(0.5);
  // Nothing says how many codes there are, so the second way is tried even if the first gave some.
  return [...texts, ...(await readCodesSharpened(picture))];
}

async function scanPdf(file: Blob, onProgress: (fraction: number) => void) {
  const texts: string[] = [];
  for await (const { canvas, number, count, hasPicture } of pagesOf(file)) {
    texts.push(...(await readCodes(canvas)));
    // A page that was printed to PDF has no blur to undo.
    if (hasPicture) {
      texts.push(...(await readCodesSharpened(canvas)));
    }
    onProgress(number / count);
  }
  return texts;
}

function cannotOpen(kind: Kind): CtdapError {
  if (kind === "HEIC" || kind === "TIFF") {
    const message =
      `this browser cannot open a ${kind} picture. Open it in your photo program, ` +
      "save or export it as JPEG, and use that file";
    return new CtdapError("unsupported", message);
  }
  return malformed(
    `this ${kind} is damaged, or this browser cannot open it. ` +
      "Take a photo of the sheet as JPEG, or type its numbered lines",
  );
}
