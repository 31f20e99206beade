/** As much of DER as key files need, on the tag-length-value coder of @noble/curves. */

import { DER } from "@noble/curves/abstract/der.js";

import { type CtdapError, malformed } from "../errors.ts";
import { fromHex, type Hex, toHex } from "../protocol/bytes.ts";

/** The first byte of each type that a key file has. */
export const TAG = {
  integer: 0x02,
  octets: 0x04,
  oid: 0x06,
  sequence: 0x30,
  /** PKCS#8's `[0]`. */
  attributes: 0xa0,
  /** PKCS#8's `[1]`. */
  publicKey: 0x81,
} as const;

/** Takes the values of one DER sequence in turn. */
export class DerReader {
  #rest: Uint8Array;

  private constructor(bytes: Uint8Array) {
    this.#rest = bytes;
  }

  /** The contents of the one value that `bytes` are. */
  static only(tag: number, bytes: Uint8Array): Uint8Array {
    const outer = new DerReader(bytes);
    const contents = outer.take(tag);
    outer.end();
    return contents;
  }

  /** A reader for the one sequence that `bytes` are. */
  static of(bytes: Uint8Array): DerReader {
    return new DerReader(DerReader.only(TAG.sequence, bytes));
  }

  /** Whether the next value has this tag. */
  has(tag: number): boolean {
    return this.#rest[0] === tag;
  }

  /** The contents of the next value, which must have this tag. */
  take(tag: number): Uint8Array {
    try {
      const { v: contents, l: rest } = DER._tlv.decode(tag, this.#rest);
      this.#rest = rest;
      return contents;
    } catch {
      throw damaged();
    }
  }

  sequence(): DerReader {
    return new DerReader(this.take(TAG.sequence));
  }

  /** An object identifier, as the hex of its contents. */
  oid(): Hex {
    return toHex(this.take(TAG.oid));
  }

  /** An integer that is not negative. One over 2^53 is rounded, and so is still over any limit. */
  number(): number {
    const contents = this.take(TAG.integer);
    try {
      return Number(DER._int.decode(contents));
    } catch {
      throw damaged();
    }
  }

  /** Requires that every value has been taken. */
  end(): void {
    if (this.#rest.length > 0) {
      throw damaged();
    }
  }
}

/** One value, whose contents are the parts in turn. */
export function derValue(tag: number, ...parts: Uint8Array[]): Uint8Array {
  return fromHex(DER._tlv.encode(tag, parts.map(toHex).join("")));
}

/** An integer that is not negative. */
export function derNumber(value: number): Uint8Array {
  return derValue(TAG.integer, fromHex(DER._int.encode(BigInt(value))));
}

/** An algorithm's object identifier with its parameters. */
export function derAlgorithm(oid: Hex, parameters: Uint8Array): Uint8Array {
  return derValue(TAG.sequence, derValue(TAG.oid, fromHex(oid)), parameters);
}

/** The error for bytes that do not have the shape that their label promises. */
export function damaged(): CtdapError {
  return malformed("the key file is damaged: what is in it does not have the shape of a key");
}
