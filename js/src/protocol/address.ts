/** Where a custodian is, as cards and kits say it: a URL, and the pins of its TLS keys. */

import { base64 } from "@scure/base";

import { malformed } from "../errors.ts";
import { hash } from "./bytes.ts";
import { asText, type Fields } from "./json.ts";

/** Reads a custodian's URL: HTTPS, with no login, query or fragment. */
export function asUrl(value: unknown, what: string): string {
  const text = asText(value, what);
  if (!/^https:\/\/[^\s\p{Control}?#@\\]+$/u.test(text) || !isUrl(text)) {
    throw malformed(`${what} must be an https:// address, with no login, query or fragment`);
  }
  return text;
}

/** Reads the list `pins`, each as curl writes it. */
export function readPins(fields: Fields): string[] {
  return fields.list("pins", [0, Infinity], asPin);
}

function asPin(value: unknown, what: string): string {
  const text = asText(value, what);
  if (!/^sha256\/\/[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$/.test(text)) {
    throw malformed(`${what} must be "sha256//" and 44 characters of base64`);
  }
  return text;
}

/** The pin of a certificate's SubjectPublicKeyInfo. */
export function pinOf(subjectPublicKeyInfo: Uint8Array): string {
  return `sha256//${base64.encode(hash(subjectPublicKeyInfo))}`;
}

function isUrl(text: string): boolean {
  try {
    return new URL(text).hostname !== "";
  } catch {
    return false;
  }
}
