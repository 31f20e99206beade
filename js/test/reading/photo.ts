/** Makes what an heir would have of a sheet: a PDF of it, a phone's photo, or a scanner's PDF. */

import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

import type { Browser } from "puppeteer-core";

import { CAREFUL, type Care, type Grey, onItsSide, photograph } from "./camera.ts";

/** How a photo is taken. */
export interface Shot {
  /** From 1. A sheet's codes begin on page 2, which is the default. */
  page?: number;
  /** In pixels. The default is that of a 12-megapixel camera. */
  height?: number;
  care?: Care;
  seed?: number;
}

/** A picture as a PDF stores it. */
interface PdfImage {
  width: number;
  height: number;
  /** The entries that say how `data` is encoded. */
  encoding: string;
  data: Uint8Array;
}

const A4_INCHES = 11.69;

const JPEG = "/BitsPerComponent 8 /ColorSpace /DeviceRGB /Filter /DCTDecode";
const PLAIN = "/BitsPerComponent 8 /ColorSpace /DeviceGray";

/** The segment of a JPEG that says "turn this a quarter to the right to view it". */
const EXIF_TURN_RIGHT = Buffer.from(
  "ffe10022457869660000" + "4d4d002a00000008" + "0001" + "011200030000000100060000" + "00000000",
  "hex",
);

/** The file `sheet.html` at `path`, as Chromium prints it on A4. */
export async function printSheet(chromium: Browser, path: string): Promise<Uint8Array> {
  const tab = await chromium.newPage();
  try {
    await tab.goto(pathToFileURL(path).href);
    return await tab.pdf({ format: "A4" });
  } finally {
    await tab.close();
  }
}

/** A JPEG of one page of a printed sheet, as a phone saves it: on its side, with an EXIF tag. */
export function photoOf(printed: Uint8Array, shot: Shot = {}): Uint8Array {
  const { page = 2, height = 4032, care = CAREFUL, seed = 1 } = shot;
  const paper = render(printed, page, Math.round((1.25 * height) / A4_INCHES));
  const jpeg = toJpeg(onItsSide(photograph(paper, height, care, seed)));
  return Buffer.concat([jpeg.subarray(0, 2), EXIF_TURN_RIGHT, jpeg.subarray(2)]);
}

/** A PDF of every page of a printed sheet, as a scanner saves it: one grey JPEG to a page. */
export function scanOf(printed: Uint8Array, dotsPerInch = 200): Uint8Array {
  const glass: Care = { turnDegrees: 1.5, tilt: 0, bend: 0, blur: 1 / 4032, shadow: 0, noise: 3 };
  // The page fills about four fifths of the picture's height.
  const height = Math.round((dotsPerInch * A4_INCHES) / 0.8);
  const images = pageNumbers(printed).map((page) => {
    const scan = photograph(render(printed, page, dotsPerInch), height, glass, page);
    return { ...scan, encoding: JPEG, data: toJpeg(scan) };
  });
  return pdfOf(images, 72 / dotsPerInch);
}

/** A PDF of one page, as an office's copier saves it: in black and white, in a fax's encoding. */
export function faxOf(printed: Uint8Array, page = 2): Uint8Array {
  const { width, height } = render(printed, page, 200);
  const folder = mkdtempSync(join(tmpdir(), "ctdap-fax-"));
  const flags = `-mono -tiff -tiffcompression ccittrle -singlefile -r 200 -f ${page} -l ${page}`;
  poppler("pdftoppm", `${flags} - ${folder}/page`, printed);
  const tiff = readFileSync(join(folder, "page.tif"));
  rmSync(folder, { recursive: true });
  // The rows stand between the TIFF's header and its directory.
  const data = tiff.subarray(8, tiff.readUInt32LE(4));
  const encoding =
    "/BitsPerComponent 1 /ColorSpace /DeviceGray /Filter /CCITTFaxDecode /DecodeParms " +
    `<< /Columns ${width} /Rows ${height} /EncodedByteAlign true /BlackIs1 true >>`;
  return pdfOf([{ width, height, encoding, data }], 72 / 200);
}

/** The numbers of a PDF's pages. */
export function pageNumbers(pdf: Uint8Array): number[] {
  const count = Number(/^Pages:\s+(\d+)/m.exec(poppler("pdfinfo", "-", pdf).toString())?.[1]);
  return Array.from({ length: count }, (_, index) => index + 1);
}

/** Runs a program of poppler-utils on a PDF, and gives its output. */
export function poppler(program: string, words: string, pdf: Uint8Array): Buffer {
  return execFileSync(program, words.split(" "), { input: pdf, maxBuffer: 2 ** 28 });
}

/** A PDF with one picture on each page. */
export function pdfOf(images: readonly PdfImage[], pointsPerPixel: number): Uint8Array {
  const stream = (entries: string, data: Uint8Array) =>
    `<< ${entries} /Length ${data.length} >>\nstream\n` +
    `${Buffer.from(data).toString("latin1")}\nendstream`;
  const pages = images.map((_, index) => `${3 + 3 * index} 0 R`);
  const objects = [
    "<< /Type /Catalog /Pages 2 0 R >>",
    `<< /Type /Pages /Count ${pages.length} /Kids [${pages.join(" ")}] >>`,
  ];
  for (const { width, height, encoding, data } of images) {
    const across = (width * pointsPerPixel).toFixed(2);
    const down = (height * pointsPerPixel).toFixed(2);
    const number = objects.length + 1;
    objects.push(
      `<< /Type /Page /Parent 2 0 R /MediaBox [0 0 ${across} ${down}] ` +
        `/Contents ${number + 1} 0 R /Resources << /XObject << /Scan ${number + 2} 0 R >> >> >>`,
      stream("", Buffer.from(`${across} 0 0 ${down} 0 0 cm /Scan Do`)),
      stream(`/Subtype /Image /Width ${width} /Height ${height} ${encoding}`, data),
    );
  }

  let file = "%PDF-1.4\n";
  let table = `xref\n0 ${objects.length + 1}\n0000000000 65535 f \n`;
  for (const [index, object] of objects.entries()) {
    table += `${String(file.length).padStart(10, "0")} 00000 n \n`;
    file += `${index + 1} 0 obj\n${object}\nendobj\n`;
  }
  const trailer = `trailer\n<< /Size ${objects.length + 1} /Root 1 0 R >>\n`;
  return Buffer.from(`${file}${table}${trailer}startxref\n${file.length}\n%%EOF\n`, "latin1");
}

function render(pdf: Uint8Array, page: number, dotsPerInch: number): Grey {
  const file = poppler("pdftoppm", `-gray -r ${dotsPerInch} -f ${page} -l ${page} -`, pdf);
  const [, width = 0, height = 0] = file.toString("latin1", 0, 20).split(/\s/).map(Number);
  return { width, height, pixels: file.subarray(file.length - width * height) };
}

/** Poppler has a JPEG encoder, which saves a dependency. */
function toJpeg(picture: Grey): Uint8Array {
  const pdf = pdfOf([{ ...picture, encoding: PLAIN, data: picture.pixels }], 1);
  return poppler("pdftoppm", "-jpeg -jpegopt quality=80 -r 72 -", pdf);
}
