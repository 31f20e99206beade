/** What a phone's camera does to a printed page: tilt, a bent sheet, blur, shadow and noise. */

/** A function that gives the next number from 0 up to 1 at each call. */
type Random = () => number;

/** A picture with one byte for each pixel, from black to white. */
export interface Grey {
  width: number;
  height: number;
  pixels: Uint8Array;
}

/** How well a photo is taken. Each fault is drawn at random, up to its figure here. */
export interface Care {
  /** How far the phone is turned in the plane of the page. */
  turnDegrees: number;
  /** How much farther one edge of the page is than its middle, as a fraction. */
  tilt: number;
  /** How far the paper's curve moves the print, as a fraction of the page's width. */
  bend: number;
  /** The blur's standard deviation, as a fraction of the photo's height. */
  blur: number;
  /** How much of the light a shadow takes. */
  shadow: number;
  /** The noise's standard deviation, in levels of 255. */
  noise: number;
}

/** A sheet on a table, in daylight. */
export const CAREFUL: Care = {
  turnDegrees: 4,
  tilt: 0.05,
  bend: 0.002,
  blur: 1.2 / 4032,
  shadow: 0.3,
  noise: 4,
};

/** A sheet that was rolled up, under a lamp, from an angle. */
export const HASTY: Care = {
  turnDegrees: 15,
  tilt: 0.15,
  bend: 0.008,
  blur: 2.2 / 4032,
  shadow: 0.6,
  noise: 9,
};

const TABLE = 90;
const INK = 40;
const PAPER = 225;

/** An upright photo of a whole page, `height` pixels high and three quarters of that wide. */
export function photograph(page: Grey, height: number, care: Care, seed: number): Grey {
  const random = seeded(seed);
  const width = Math.round((height * 3) / 4);
  const light = project(page, width, height, care, random);

  // The pixels of a small photo blur it by themselves.
  const deviation = Math.hypot(care.blur * height * between(random, 0.6, 1), 0.45);
  const blurred = blurRows(blurRows(light, width, deviation), height, deviation);

  const shadow = care.shadow * between(random, 0.4, 1);
  const shadowSlope = between(random, -1, 1);
  const shadowStart = height * between(random, 0.15, 0.6);
  const pixels = new Uint8ClampedArray(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const depth = (y - shadowStart - shadowSlope * (x - width / 2)) / (0.04 * height);
      const lit = 1 - shadow * Math.min(1, Math.max(0, depth));
      const noise = (random() - random()) * Math.sqrt(6) * care.noise;
      pixels[y * width + x] = (blurred[y * width + x] ?? 0) * lit + noise;
    }
  }
  return { width, height, pixels: new Uint8Array(pixels.buffer) };
}

/** `picture` turned a quarter to the left, which is how a phone stores an upright photo. */
export function onItsSide(picture: Grey): Grey {
  const { width, height } = picture;
  const pixels = new Uint8Array(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      pixels[(width - 1 - x) * height + y] = picture.pixels[y * width + x] ?? 0;
    }
  }
  return { width: height, height: width, pixels };
}

/** The light that falls on each of the camera's pixels, through a perfect lens. */
function project(page: Grey, width: number, height: number, care: Care, random: Random) {
  const turn = (between(random, -1, 1) * care.turnDegrees * Math.PI) / 180;
  const scale = page.height / (height * between(random, 0.75, 0.88));
  const cosine = Math.cos(turn) * scale;
  const sine = Math.sin(turn) * scale;
  const tiltAcross = (between(random, -1, 1) * care.tilt) / (height / 2);
  const tiltDown = (between(random, -1, 1) * care.tilt) / (height / 2);
  const bend = between(random, 0.4, 1) * care.bend * page.width;
  const phase = random() * 2 * Math.PI;
  const wave = Float32Array.from(
    { length: page.height },
    (_, position) => bend * Math.sin(phase + (2 * Math.PI * position) / page.height),
  );

  const light = new Float32Array(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const across = x - width / 2;
      const down = y - height / 2;
      const distance = 1 + across * tiltAcross + down * tiltDown;
      const pageX = (across * cosine - down * sine) / distance + page.width / 2;
      const pageY = (across * sine + down * cosine) / distance + page.height / 2;
      const bentX = pageX + (wave[Math.max(0, Math.floor(pageY))] ?? 0);
      const bentY = pageY + (wave[Math.max(0, Math.floor(pageX))] ?? 0);
      light[y * width + x] = lightAt(page, bentX, bentY);
    }
  }
  return light;
}

function lightAt({ width, height, pixels }: Grey, x: number, y: number): number {
  if (x < 0 || y < 0 || x >= width - 1 || y >= height - 1) {
    return TABLE;
  }
  const corner = Math.floor(y) * width + Math.floor(x);
  const right = x - Math.floor(x);
  const lower = y - Math.floor(y);
  const above = (pixels[corner] ?? 0) * (1 - right) + (pixels[corner + 1] ?? 0) * right;
  const under =
    (pixels[corner + width] ?? 0) * (1 - right) + (pixels[corner + width + 1] ?? 0) * right;
  return INK + ((above * (1 - lower) + under * lower) / 255) * (PAPER - INK);
}

/** Blurs along the rows, and swaps rows and columns, so that doing it twice blurs both ways. */
function blurRows(light: Float32Array, width: number, deviation: number): Float32Array {
  const reach = Math.ceil(2.5 * deviation);
  const weights = Float32Array.from({ length: 2 * reach + 1 }, (_, index) =>
    Math.exp(-(((index - reach) / deviation) ** 2) / 2),
  );
  const total = weights.reduce((sum, weight) => sum + weight);
  const height = light.length / width;
  const blurred = new Float32Array(light.length).fill(TABLE);
  for (let y = 0; y < height; y++) {
    for (let x = reach; x < width - reach; x++) {
      let sum = 0;
      for (let index = 0; index < weights.length; index++) {
        sum += (light[y * width + x - reach + index] ?? 0) * (weights[index] ?? 0);
      }
      blurred[x * height + y] = sum / total;
    }
  }
  return blurred;
}

function between(random: Random, least: number, most: number): number {
  return least + random() * (most - least);
}

/** A linear congruential generator. `Dice` would be too slow for the noise of a whole photo. */
function seeded(seed: number): Random {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}
