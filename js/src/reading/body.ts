/** The body of a sheet's lines, in form 1: the fields that activation needs, packed into bytes. */

import { CtdapError, malformed } from "../errors.ts";
import { pathIdOf, toPhrases } from "../protocol/artifact.ts";
import { fromUtf8, toHex } from "../protocol/bytes.ts";
import { Fields, type JsonObject, withoutAbsent } from "../protocol/json.ts";
import { publicKeyFrom } from "../protocol/keys.ts";
import { type Kit, parseKit } from "../protocol/kit.ts";

const FORM = 1;
const KEY_BYTES = 32;
const PHRASE_BYTES = 32;

/** The kit that a body spells. It has no pins, no signature and no details. */
export function kitFromBody(bytes: Uint8Array): Kit {
  const body = new Body(bytes);
  if (body.number() !== FORM) {
    const message = "these lines are from a newer ctdap. Use a newer one to read them";
    throw new CtdapError("unsupported", message);
  }
  const holds = body.text();
  const context = { algorithm: body.text(), domain: body.text(), index: body.number() };
  const argon2 = { memory_kib: body.number(), passes: body.number(), lanes: body.number() };
  const passphrase = body.number();
  const artifact = body.bytes();
  const factorCount = body.number();
  const condition = factorCount === 0 ? undefined : readCondition(body);
  const factors = body.repeat(factorCount, () => readFactor(body));
  if (!body.isAtEnd() || passphrase > 1 || artifact.length % PHRASE_BYTES !== 0) {
    throw notAKit();
  }
  return parseKit({
    format: "ctdap-kit-v1",
    path_id: pathIdOf(artifact, context),
    holds,
    context,
    argon2,
    passphrase: passphrase === 1,
    artifact: toPhrases(artifact),
    condition,
    factors,
  });
}

function readCondition(body: Body): JsonObject {
  const statement = body.text();
  const detailsHash = body.bytes();
  const known = withoutAbsent({
    statement: detailsHash.length > 0 ? `${statement}\ndetails: ${toHex(detailsHash)}` : statement,
    owner: body.key(),
    recipient: body.key(),
    verifiers: body.list(() => body.key()),
    guardians: body.list(() => body.key()),
    supervisors: body.list(() => body.key()),
    threshold: body.number(),
    wait: body.number(),
    collect: body.number(),
    max_age: body.number(),
    silence: body.optionalNumber(),
    not_before: body.optionalNumber(),
    beacon_round: body.optionalNumber(),
    expires: body.optionalNumber(),
  });
  const others = body.text();
  return others === "" ? known : { ...new Fields(others, "the sheet's lines").raw, ...known };
}

function readFactor(body: Body): JsonObject {
  return {
    threshold: body.number(),
    holders: body.list(() => ({
      name: body.text(),
      url: `https://${body.text()}`,
      identity: body.key(),
      pins: [],
      commitment: body.key(),
    })),
  };
}

function notAKit(): CtdapError {
  return malformed("the lines are typed correctly, but they do not spell a kit");
}

/** Reads a body from its start to its end. */
class Body {
  #rest: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#rest = bytes;
  }

  isAtEnd(): boolean {
    return this.#rest.length === 0;
  }

  /** LEB128. */
  number(): number {
    let value = 0;
    for (let weight = 1; weight <= Number.MAX_SAFE_INTEGER; weight *= 128) {
      const [byte = 0] = this.#take(1);
      value += (byte % 128) * weight;
      if (byte < 128) {
        return value;
      }
    }
    throw notAKit();
  }

  optionalNumber(): number | undefined {
    const value = this.number();
    return value === 0 ? undefined : value - 1;
  }

  bytes(): Uint8Array {
    return this.#take(this.number());
  }

  text(): string {
    const text = fromUtf8(this.bytes());
    if (text === undefined) {
      throw notAKit();
    }
    return text;
  }

  key(): string {
    return publicKeyFrom(this.#take(KEY_BYTES));
  }

  list<Item>(read: () => Item): Item[] {
    return this.repeat(this.number(), read);
  }

  repeat<Item>(count: number, read: () => Item): Item[] {
    if (count > this.#rest.length) {
      throw notAKit();
    }
    return Array.from({ length: count }, read);
  }

  #take(length: number): Uint8Array {
    if (length > this.#rest.length) {
      throw notAKit();
    }
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }
}
