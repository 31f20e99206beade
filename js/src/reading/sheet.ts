/** Reads the QR codes that `sheet.html` draws. Unlike its lines, they have names and signature. */

import decodeQR from "qr/decode.js";

import { MAX_CODES } from "./codes.ts";

/** The largest code has 177 modules on a side, and a margin of 4. */
const MAX_SIDE = 185;

const PIXELS_IN_MODULE = 3;

/** The texts of the codes in a sheet's HTML. A code that cannot be read is left out. */
export function codesInSheet(html: string): string[] {
  return html
    .split("<svg", MAX_CODES)
    .slice(1)
    .flatMap((svg) => readCode(svg) ?? []);
}

function readCode(svg: string): string | undefined {
  const modules = Number(/viewBox="0 0 (\d+) \1"/.exec(svg.slice(0, 300))?.[1] ?? Infinity);
  if (modules > MAX_SIDE) {
    return undefined;
  }
  const side = modules * PIXELS_IN_MODULE;
  const data = new Uint8Array(side * side).fill(255);
  for (const [, column, row] of svg.matchAll(/M(\d{1,3}) (\d{1,3})h1v1h-1z/g)) {
    for (let line = 0; line < PIXELS_IN_MODULE; line++) {
      const start =
        (Number(row) * PIXELS_IN_MODULE + line) * side + Number(column) * PIXELS_IN_MODULE;
      data.fill(0, start, start + PIXELS_IN_MODULE);
    }
  }
  try {
    // With no time limit, the result does not depend on how busy the computer is.
    return decodeQR({ width: side, height: side, data }, { format: "I420", timeLimit: Infinity });
  } catch {
    return undefined;
  }
}
