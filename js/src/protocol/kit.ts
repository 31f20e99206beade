/** The kit and the path file of section 7. Both are plain objects that equal their JSON. */

import { CtdapError, malformed, unverified } from "../errors.ts";
import { asUrl, readPins } from "./address.ts";
import { type Argon2Costs, readCosts } from "./argon.ts";
import { fromPhrases, pathIdOf, SALT_BYTES, toPhrases } from "./artifact.ts";
import { concat, fromHex, type Hex, tag } from "./bytes.ts";
import { type Condition, readCondition } from "./condition.ts";
import { type Context, HOLDS, type Holds, readContext } from "./context.ts";
import { asFields, asText, Fields, jcs, withoutAbsent } from "./json.ts";
import { keyField, type PublicKey, verifies } from "./keys.ts";

/** A custodian that has one share of a path. */
export interface Holder {
  name: string;
  url: string;
  identity: PublicKey;
  /** Empty in a kit that was typed from a sheet's lines. */
  pins: string[];
  commitment: PublicKey;
}

/** A factor, of which `threshold` holders' shares are needed. */
export interface Factor {
  threshold: number;
  holders: Holder[];
}

/** All that a verifier, a guardian or a supervisor needs. */
export interface PathFile {
  format: "ctdap-path-v1";
  path_id: Hex;
  condition: Condition;
  factors: Factor[];
  signature?: Hex;
  /** Unchecked. `statementOf` gives them if the statement vouches for them. */
  details?: unknown;
}

/** With the twelve words, all that a recipient needs. It holds no secret in the clear. */
export interface Kit {
  format: "ctdap-kit-v1";
  path_id: Hex;
  holds: Holds;
  context: Context;
  argon2: Argon2Costs;
  passphrase: boolean;
  artifact: string[];
  /** Absent if there are no factors, and then the words alone open the kit. */
  condition?: Condition;
  factors: Factor[];
  signature?: Hex;
  /** Unchecked. `statementOf` gives them if the statement vouches for them. */
  details?: unknown;
}

/** How many factors a path may have. */
export const MAX_FACTORS = 8;

/** How many holders a factor may have. */
export const MAX_HOLDERS = 16;

/** The fewest and the most phrases that each kind of secret takes. */
const PHRASES: Record<Holds, [number, number]> = {
  key: [2, 2],
  root: [2, 2],
  bip39: [2, 11],
  xprv: [3, 3],
};

/** Reads a kit from its JSON text or its parsed object, and recomputes its PathID. */
export function parseKit(json: string | object): Kit {
  const fields = new Fields(json, "the kit");
  if (fields.raw.format === "ctdap-path-v1") {
    throw malformed("this is a path file, which has no key in it, and not a kit");
  }
  checkFormat(fields, "ctdap-kit-v1");
  const factors = fields.has("factors") ? readFactors(fields, 0) : [];
  if (factors.length === 0 && fields.has("condition")) {
    throw malformed("the kit has a condition, and no custodians to enforce it");
  }
  const holds = fields.oneOf("holds", HOLDS);
  const kit: Kit = withoutAbsent({
    ...fields.raw,
    format: "ctdap-kit-v1",
    path_id: fields.hex("path_id", 32),
    holds,
    context: readContext(fields.object("context")),
    argon2: readCosts(fields.object("argon2")),
    passphrase: fields.flag("passphrase"),
    // Words are read leniently, so two copies of one kit are equal only if each is spelt anew.
    artifact: toPhrases(fromPhrases(fields.list("artifact", PHRASES[holds], asText))),
    condition: factors.length === 0 ? undefined : readCondition(fields.object("condition")),
    factors,
    signature: signatureIn(fields),
  });
  if (pathIdOf(artifactOf(kit), kit.context) !== kit.path_id) {
    throw unverified("the kit is damaged: its artifact and context do not give its `path_id`");
  }
  return kit;
}

/** Reads a path file, or takes the same fields from a kit. The signature is not checked here. */
export function parsePath(json: string | object): PathFile {
  const fields = new Fields(json, "the path file");
  if (fields.raw.format === "ctdap-kit-v1") {
    return pathOf(parseKit(fields.raw));
  }
  checkFormat(fields, "ctdap-path-v1");
  return withoutAbsent({
    format: "ctdap-path-v1",
    path_id: fields.hex("path_id", 32),
    condition: readCondition(fields.object("condition")),
    factors: readFactors(fields, 1),
    signature: signatureIn(fields),
    details: fields.raw.details,
  });
}

/** The path file of a kit that has custodians. */
export function pathOf(kit: Kit): PathFile {
  if (kit.condition === undefined) {
    throw new CtdapError("unsupported", "this kit has no custodians: its words alone open it");
  }
  return withoutAbsent({
    format: "ctdap-path-v1",
    path_id: kit.path_id,
    condition: kit.condition,
    factors: kit.factors,
    signature: kit.signature,
    details: kit.details,
  });
}

/** The bytes that a kit's phrases spell. */
export function artifactOf(kit: Kit): Uint8Array {
  try {
    return fromPhrases(kit.artifact);
  } catch (cause) {
    const why = cause instanceof CtdapError ? cause.message : "it cannot be read";
    throw malformed(`a phrase in the kit's \`artifact\` is damaged: ${why}`);
  }
}

/** The artifact's salt, from which the recipient's key comes. */
export function saltOf(kit: Kit): Uint8Array {
  return artifactOf(kit).slice(0, SALT_BYTES);
}

/** What the owner signs of a path. */
export function signedPathBytes(path: Omit<PathFile, "format">): Uint8Array {
  const { path_id, condition, factors } = path;
  return concat(tag("path"), jcs({ path_id, condition, factors }));
}

/** Whether the owner that the condition names signed this path, as it stands. */
export function isSignedByOwner(path: PathFile): boolean {
  if (path.signature === undefined || !/^[0-9a-f]{128}$/i.test(path.signature)) {
    return false;
  }
  return verifies(path.condition.owner, signedPathBytes(path), fromHex(path.signature));
}

/** Whether a path is as a sheet's lines give it: with neither pins nor a signature. */
export function isFromLines(path: PathFile): boolean {
  return path.signature === undefined && holdersOf(path).every(({ pins }) => pins.length === 0);
}

/** Every holder of a path, factor by factor. */
export function holdersOf(path: Pick<PathFile, "factors">): Holder[] {
  return path.factors.flatMap((factor) => factor.holders);
}

/** A signature of the wrong form is only a bad one, which does not stop an activation. */
function signatureIn(fields: Fields): string | undefined {
  return typeof fields.raw.signature === "string" ? fields.raw.signature : undefined;
}

function checkFormat(fields: Fields, known: string): void {
  const format = fields.text("format");
  if (format === known) {
    return;
  }
  if (/^ctdap-[a-z-]{1,30}-v\d{1,4}$/.test(format)) {
    throw new CtdapError("unsupported", `this is a ${format}, and only ${known} can be read here`);
  }
  throw malformed(`${fields.label("format")} must be ${known}`);
}

function readFactors(fields: Fields, least: number): Factor[] {
  const factors = fields.list("factors", [least, MAX_FACTORS], readFactor);
  const identities = holdersOf({ factors }).map((holder) => holder.identity);
  if (new Set(identities).size !== identities.length) {
    throw malformed(`${fields.label("factors")} names one custodian twice`);
  }
  return factors;
}

/** Unknown fields are kept here and in a holder, since the owner's signature covers them. */
function readFactor(value: unknown, what: string): Factor {
  const fields = asFields(value, what);
  const holders = fields.list("holders", [1, MAX_HOLDERS], readHolder);
  return { ...fields.raw, threshold: fields.number("threshold", 1, holders.length), holders };
}

function readHolder(value: unknown, what: string): Holder {
  const fields = asFields(value, what);
  return {
    ...fields.raw,
    name: fields.text("name"),
    url: asUrl(fields.text("url"), fields.label("url")),
    identity: keyField(fields, "identity"),
    pins: readPins(fields),
    commitment: keyField(fields, "commitment"),
  };
}
