/** PEM, the text form of a key: Base64 between two lines that carry a label. */

import { base64 } from "@scure/base";

/** One block, in lines of 64 characters that each end with a line feed. */
export function toPem(label: string, bytes: Uint8Array): string {
  const lines = base64.encode(bytes).match(/.{1,64}/g) ?? [];
  return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`, ""].join("\n");
}
