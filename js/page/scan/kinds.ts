/** Tells pictures and PDFs by their first bytes, since a file's name often misleads. */

/** The kinds that matter: PDF is drawn here, and many browsers open neither HEIC nor TIFF. */
export type Kind = "PDF" | "HEIC" | "TIFF" | "picture";

/** How much of a file is looked at. */
export const SNIFFED_BYTES = 16;

const MAGIC: [RegExp, Kind][] = [
  [/^\s*%PDF-/, "PDF"],
  [/^\0...ftyp(?:he[iv][cxms]|m[is]f1)/s, "HEIC"],
  [/^(?:II[*+]\0|MM\0[*+])/, "TIFF"],
  [/^(?:\xff\xd8\xff|\x89PNG|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0)/s, "picture"],
  // AVIF, and the two forms of JPEG XL.
  [/^(?:\0...ftypavi[fs]|\xff\n|\0\0\0\fJXL )/s, "picture"],
];

/** Whether a file that begins with `bytes` is a picture or a PDF, and so is for `scanFile`. */
export function isPicture(bytes: Uint8Array): boolean {
  return kindOf(bytes) !== undefined;
}

/** The kind of a file that begins with `bytes`, or nothing if it is none of them. */
export function kindOf(bytes: Uint8Array): Kind | undefined {
  const start = String.fromCharCode(...bytes.subarray(0, SNIFFED_BYTES));
  return MAGIC.find(([magic]) => magic.test(start))?.[1];
}
