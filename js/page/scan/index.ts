/** Reads the QR codes in a photo, a scan or a PDF. A worker does it, so the page stays awake. */

import { CtdapError, malformed } from "../../src/errors.ts";
import { startWorker } from "../workers.ts";
import { kindOf, SNIFFED_BYTES } from "./kinds.ts";
import type { Job, Report } from "./messages.ts";
import source from "./scan.worker.ts?worker";

export { isPicture } from "./kinds.ts";

/** The most that a picture or a PDF may have. The worker limits its pixels and its pages. */
export const MAX_PICTURE_BYTES = 64 * 1024 * 1024;

/** A worker that reports nothing for this long has met a file that it will never finish. */
const MAX_SILENCE_MS = 120_000;

const TRY_ANOTHER_WAY = "Take a photo of the sheet, or type its numbered lines";

/**
 * The text of each QR code in `file`, once each. With no code that can be read, the list is empty.
 * It throws, and says what to do, if the file cannot be opened. Progress goes from 0 to 1.
 */
export async function scanFile(
  file: Blob,
  onProgress?: (fraction: number) => void,
): Promise<string[]> {
  if (file.size > MAX_PICTURE_BYTES) {
    throw malformed("this file is larger than 64 MiB. Scan just the page that has the QR codes");
  }
  const kind = kindOf(new Uint8Array(await file.slice(0, SNIFFED_BYTES).arrayBuffer()));
  if (kind === undefined) {
    throw malformed(`this is neither a picture nor a PDF. ${TRY_ANOTHER_WAY}`);
  }

  const worker = startWorker(source);
  // pdf.js talks on the worker's own port, so the reports have a channel to themselves.
  const { port1: reports, port2: port } = new MessageChannel();
  let watchdog: ReturnType<typeof setTimeout> | undefined;
  try {
    return await new Promise((resolve, reject) => {
      const giveUp = () => {
        const message = `this browser could not finish reading the file. ${TRY_ANOTHER_WAY}`;
        reject(new CtdapError("unsupported", message));
      };
      reports.onmessage = ({ data: report }: MessageEvent<Report>) => {
        if ("texts" in report) {
          resolve(report.texts);
        } else if ("code" in report) {
          reject(new CtdapError(report.code, report.message));
        } else {
          clearTimeout(watchdog);
          watchdog = setTimeout(giveUp, MAX_SILENCE_MS);
          onProgress?.(report.fraction);
        }
      };
      worker.onerror = giveUp;
      watchdog = setTimeout(giveUp, MAX_SILENCE_MS);
      worker.postMessage({ file, kind, port } satisfies Job, [port]);
    });
  } finally {
    clearTimeout(watchdog);
    reports.close();
    // This also gives back the hundreds of megabytes that a large photo takes.
    worker.terminate();
  }
}
