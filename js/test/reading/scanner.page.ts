/** The script of a page that only scans: it reads the file that is chosen, and keeps the result. */

import { scanFile } from "../../page/scan/index.ts";

/** What came of one file. */
export interface Outcome {
  texts?: string[];
  error?: string;
  progress: number[];
  /** Each thing that the content security policy refused. */
  violations: string[];
}

const violations: string[] = [];
addEventListener("securitypolicyviolation", (event) => violations.push(event.violatedDirective));

const input = document.createElement("input");
input.type = "file";
document.body.append(input);

async function scanChosenFile(): Promise<Outcome> {
  const progress: number[] = [];
  try {
    const texts = await scanFile(input.files?.[0] ?? new Blob(), (step) => progress.push(step));
    return { texts, progress, violations };
  } catch (error) {
    return { error: String(error), progress, violations };
  }
}

Object.assign(globalThis, { scanChosenFile });
