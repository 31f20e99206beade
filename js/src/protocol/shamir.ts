/** Splits a factor among its holders, and puts it together again: Shamir over GF(2^8). */

import { combine } from "shamir-secret-sharing";

import { randomBytes } from "./bytes.ts";

/** A share and its x, which is its holder's position from 1. */
export interface Share {
  position: number;
  bytes: Uint8Array;
}

/**
 * One share for each of `holders`, of which any `threshold` give the factor back.
 *
 * The library's own `split` picks each x at random, and the protocol fixes them. So the first
 * `threshold - 1` shares are random, which with the factor at x = 0 picks a polynomial uniformly,
 * and the library interpolates the rest.
 */
export async function splitFactor(
  factor: Uint8Array,
  threshold: number,
  holders: number,
): Promise<Uint8Array[]> {
  const points: Share[] = [{ position: 0, bytes: factor }];
  const shares: Uint8Array[] = [];
  for (let position = 1; position <= holders; position++) {
    if (position < threshold) {
      const bytes = randomBytes(factor.length);
      points.push({ position, bytes });
      shares.push(bytes);
    } else {
      shares.push(await valueAt(position, points));
    }
  }
  return shares;
}

/** The factor, from as many shares as its threshold. */
export function joinFactor(shares: readonly Share[]): Promise<Uint8Array> {
  return valueAt(0, shares);
}

/**
 * The value at `x` of the polynomial through `points`. The library interpolates only at 0, so each
 * point is moved by `x`. In this field, subtraction is exclusive or.
 */
async function valueAt(x: number, points: readonly Share[]): Promise<Uint8Array> {
  const [first, second] = points;
  if (first !== undefined && second === undefined) {
    return Uint8Array.from(first.bytes);
  }
  return combine(points.map(({ position, bytes }) => Uint8Array.of(...bytes, position ^ x)));
}
