/** Finds the QR codes in a picture with zxing-cpp, which reads dense codes on bent paper best. */

import { prepareZXingModule, readBarcodes } from "zxing-wasm/reader";
import wasm from "zxing-wasm/reader/zxing_reader.wasm";

/** Safari draws on no larger canvas. It is also more than a sheet's codes need. */
export const MAX_CANVAS_PIXELS = 16_000_000;

const MAX_CODES_IN_PICTURE = 32;

/** How far an edge is spread in a sharp photo, in its own pixels. */
const BLUR_RADIUS = 1.5;

/** How much of the difference from a blurred copy is added to the picture. */
const SHARPENING = 2.5;

const CHANNELS = 4;

type Picture = ImageBitmap | OffscreenCanvas;

// The package declares this file as an address, and our build makes bytes of it.
const wasmBytes = wasm as unknown as Uint8Array<ArrayBuffer>;

prepareZXingModule({
  // The library would fetch its WebAssembly from a public site. It gets the bytes, and no address.
  overrides: { wasmBinary: wasmBytes.buffer, locateFile: () => "" },
});

/** The texts of the codes that can be read in `picture` as it is. */
export function readCodes(picture: Picture): Promise<string[]> {
  return textsIn(pixelsOf(picture, 1));
}

/** The same, after enlarging and sharpening, which a photo needs that a chat has made small. */
export function readCodesSharpened(picture: Picture): Promise<string[]> {
  const pixels = pixelsOf(picture, 2);
  sharpen(pixels, Math.round(BLUR_RADIUS * Math.max(1, pixels.width / picture.width)));
  return textsIn(pixels);
}

async function textsIn(pixels: ImageData): Promise<string[]> {
  const codes = await readBarcodes(pixels, {
    formats: ["QRCode"],
    tryHarder: true,
    tryInvert: false,
    textMode: "Plain",
    maxNumberOfSymbols: MAX_CODES_IN_PICTURE,
  });
  return codes.map(({ text }) => text);
}

function pixelsOf(picture: Picture, wantedScale: number): ImageData {
  const largestScale = Math.sqrt(MAX_CANVAS_PIXELS / (picture.width * picture.height));
  const scale = Math.min(wantedScale, largestScale);
  const width = Math.ceil(picture.width * scale);
  const height = Math.ceil(picture.height * scale);
  const context = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
  if (context === null) {
    throw new Error("there is no canvas to draw on");
  }
  // What is transparent would otherwise be read as black.
  context.fillStyle = "white";
  context.fillRect(0, 0, width, height);
  context.imageSmoothingQuality = scale < 1 ? "high" : "low";
  context.drawImage(picture, 0, 0, width, height);
  return context.getImageData(0, 0, width, height);
}

/** An unsharp mask. It leaves the picture grey, from its green, which a camera has most of. */
function sharpen({ data, width, height }: ImageData, radius: number): void {
  const grey = new Uint8Array(width * height);
  for (let pixel = 0; pixel < grey.length; pixel++) {
    grey[pixel] = data[pixel * CHANNELS + 1] ?? 0;
  }
  const blurred = blurRows(blurRows(grey, width, radius), height, radius);
  for (let pixel = 0; pixel < grey.length; pixel++) {
    const level = grey[pixel] ?? 0;
    const sharpened = level + SHARPENING * (level - (blurred[pixel] ?? 0));
    data[pixel * CHANNELS] = sharpened;
    data[pixel * CHANNELS + 1] = sharpened;
    data[pixel * CHANNELS + 2] = sharpened;
  }
}

/** Averages along the rows, and swaps rows and columns, so that doing it twice blurs both ways. */
function blurRows(grey: Uint8Array, width: number, radius: number): Uint8Array {
  const height = grey.length / width;
  const span = 2 * radius + 1;
  const blurred = new Uint8Array(grey.length);
  for (let y = 0; y < height; y++) {
    let sum = 0;
    for (let x = 0; x < width; x++) {
      sum += grey[y * width + x] ?? 0;
      if (x >= span - 1) {
        blurred[(x - radius) * height + y] = Math.round(sum / span);
        sum -= grey[y * width + x - span + 1] ?? 0;
      }
    }
  }
  return blurred;
}
