/** A certificate authority of a test's own, which stands for those that browsers trust. */

import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";

import type { Folder } from "./program.ts";

const NEW_CERTIFICATE = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30";

/** The path of the authority's certificate. It is made at the first call. */
export function authorityOf(folder: Folder): string {
  if (!existsSync(folder.path("authority.crt"))) {
    openssl(folder, `-subj /CN=authority -keyout authority.key -out authority.crt`);
  }
  return folder.path("authority.crt");
}

/** Writes `NAME.crt` and `NAME.key`, which the authority has certified for 127.0.0.1. */
export function certify(folder: Folder, name: string): void {
  authorityOf(folder);
  openssl(
    folder,
    `-CA authority.crt -CAkey authority.key -subj /CN=${name} -keyout ${name}.key ` +
      `-out ${name}.crt -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE`,
  );
}

function openssl(folder: Folder, flags: string): void {
  const words = `${NEW_CERTIFICATE} ${flags}`.split(" ");
  execFileSync("openssl", words, { cwd: folder.root, stdio: "pipe" });
}
