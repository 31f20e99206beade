/** Draws the pages of a PDF with pdf.js, inside a worker, with no DOM and nothing fetched. */

// With its parser loaded beside it, pdf.js starts no worker of its own.
import "pdfjs-dist/legacy/build/pdf.worker.mjs";

import { getDocument, OPS, type PDFPageProxy } from "pdfjs-dist/legacy/build/pdf.mjs";
import jbig2 from "pdfjs-dist/wasm/jbig2.wasm";
import openjpeg from "pdfjs-dist/wasm/openjpeg.wasm";

import { malformed } from "../../src/errors.ts";

/** One page, drawn. */
export interface DrawnPage {
  canvas: OffscreenCanvas;
  /** From 1. */
  number: number;
  count: number;
  /** Whether it has a scan or a photo on it. */
  hasPicture: boolean;
}

/** The largest sheet has about 30. */
const MAX_PAGES = 40;

/** A4 at 300 dots to the inch. Scanning programs give a page any size, so only pixels count. */
const PAGE_PIXELS = 8_700_000;

/** A4 at 1,200 dots to the inch. pdf.js leaves out a picture that has more. */
const MAX_IMAGE_PIXELS = 140_000_000;

/** Black and white scans (CCITT and JBIG2) need the first, and JPEG 2000 needs the second. */
const DECODERS = new Map([
  ["jbig2.wasm", jbig2],
  ["openjpeg.wasm", openjpeg],
]);

/** A worker has no document, and as it is set up here, pdf.js asks one only for canvases. */
const CANVAS_MAKER = { createElement: () => new OffscreenCanvas(1, 1) } as unknown as Document;

/** Each page of a PDF in turn. No script in the file is run, and no link is followed. */
export async function* pagesOf(file: Blob): AsyncGenerator<DrawnPage> {
  const pdf = await open(new Uint8Array(await file.arrayBuffer()));
  const count = pdf.numPages;
  if (count > MAX_PAGES) {
    throw malformed(`this PDF has more than ${MAX_PAGES} pages. Save just those with QR codes`);
  }
  for (let number = 1; number <= count; number++) {
    const page = await pdf.getPage(number);
    const { fnArray } = await page.getOperatorList();
    const hasPicture = fnArray.includes(OPS.paintImageXObject);
    yield { canvas: await draw(page), number, count, hasPicture };
    page.cleanup();
  }
}

async function open(data: Uint8Array) {
  try {
    return await getDocument({
      data,
      ownerDocument: CANVAS_MAKER,
      FilterFactory: NoFilters,
      BinaryDataFactory: OwnFiles,
      useWorkerFetch: false,
      disableFontFace: true,
      useSystemFonts: false,
      maxImageSize: MAX_IMAGE_PIXELS,
      verbosity: 0,
    }).promise;
  } catch (error) {
    if (error instanceof Error && error.name === "PasswordException") {
      throw malformed("this PDF has a password. Open it, print it to a new PDF, and use that");
    }
    throw error;
  }
}

async function draw(page: PDFPageProxy): Promise<OffscreenCanvas> {
  const { width, height } = page.getViewport({ scale: 1 });
  const viewport = page.getViewport({ scale: Math.sqrt(PAGE_PIXELS / (width * height)) });
  const canvas = new OffscreenCanvas(Math.ceil(viewport.width), Math.ceil(viewport.height));
  // pdf.js uses only what both kinds of canvas have.
  await page.render({ canvas: canvas as unknown as HTMLCanvasElement, viewport }).promise;
  return canvas;
}

/** pdf.js adjusts colours with SVG filters, which need the DOM. Black on white needs none. */
class NoFilters {
  addFilter = () => "none";
  addHCMFilter = () => "none";
  addAlphaFilter = () => "none";
  addLuminosityFilter = () => "none";
  addKnockoutFilter = () => "none";
  destroy = () => undefined;
}

/** Gives pdf.js the files that it would fetch. It goes on without fonts, and codes need none. */
class OwnFiles {
  fetch({ filename }: { filename: string }): Promise<Uint8Array> {
    const bytes = DECODERS.get(filename);
    return bytes ? Promise.resolve(bytes.slice()) : Promise.reject(new Error("not in the page"));
  }
}
