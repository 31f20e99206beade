/** The checksum of a Bitcoin output descriptor, with the names of BIP-380. */

const INPUT_CHARSET =
  "0123456789()[],'/*abcdefgh@:$%{}" +
  "IJKLMNOPQRSTUVWXYZ&+-.;<=>?!^_|~" +
  'ijklmnopqrstuvwxyzABCDEFGH`#"\\ ';
const CHECKSUM_CHARSET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const GENERATOR = [0xf5dee51989n, 0xa9fdca3312n, 0x1bab10e32dn, 0x3706b1677an, 0x644d626ffdn];
const CHECKSUM_SYMBOLS = 8;

/** A descriptor, `#` and its checksum. */
export function withChecksum(descriptor: string): string {
  const room = new Array<number>(CHECKSUM_SYMBOLS).fill(0);
  const checksum = polymod([...expand(descriptor), ...room]) ^ 1n;
  const symbols = room.map((_, position) => {
    const shift = BigInt(5 * (CHECKSUM_SYMBOLS - 1 - position));
    return CHECKSUM_CHARSET.charAt(Number((checksum >> shift) & 31n));
  });
  return `${descriptor}#${symbols.join("")}`;
}

/** Each character gives its place in its group of 32, and every three give their groups. */
function expand(descriptor: string): number[] {
  const symbols: number[] = [];
  for (const three of descriptor.match(/.{1,3}/g) ?? []) {
    let groups = 0;
    for (const character of three) {
      const place = INPUT_CHARSET.indexOf(character);
      symbols.push(place % 32);
      groups = groups * 3 + Math.floor(place / 32);
    }
    symbols.push(groups);
  }
  return symbols;
}

function polymod(symbols: readonly number[]): bigint {
  let check = 1n;
  for (const symbol of symbols) {
    const top = check >> 35n;
    check = ((check & 0x7ffffffffn) << 5n) ^ BigInt(symbol);
    for (const [bit, generator] of GENERATOR.entries()) {
      if (((top >> BigInt(bit)) & 1n) === 1n) {
        check ^= generator;
      }
    }
  }
  return check;
}
