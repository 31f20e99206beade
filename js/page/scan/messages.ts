/** What the page and its scanning worker say to each other. */

import type { ErrorCode } from "../../src/errors.ts";
import type { Kind } from "./kinds.ts";

/** A file to read, and where to report. */
export interface Job {
  file: Blob;
  kind: Kind;
  port: MessagePort;
}

/** Progress, the result, or why there is none. */
export type Report =
  { fraction: number } | { texts: string[] } | { code: ErrorCode; message: string };
