/** A signer's key file, as "Key files" in docs/clients.md describes it. */

import { toPkcs8 } from "../chains/pkcs8.ts";
import { CtdapError, malformed } from "../errors.ts";
import { utf8 } from "../protocol/bytes.ts";
import { SigningKey } from "../protocol/keys.ts";
import { readOpenSsh } from "./openssh.ts";
import { decrypt, encrypt, type Encrypted, readEncrypted, unreadableProtection } from "./pbes2.ts";
import { bytesOf, firstBlock, type PemBlock, toPem } from "./pem.ts";
import { otherKind, readPlain } from "./plain.ts";

const MAX_FILE_BYTES = 1024 * 1024;
const MAX_PASSPHRASE_BYTES = 8192;

const ONLY_PUBLIC =
  "this is a public key, which cannot sign. The private key is another file, whose first line " +
  "has PRIVATE KEY in it";

/** The key in a key file. A passphrase is ignored if the file needs none. */
export async function readKeyFile(text: string, passphrase?: string): Promise<SigningKey> {
  const contents = parse(text);
  if (contents instanceof SigningKey) {
    return contents;
  }
  for (const spelling of passphrase === undefined ? [] : spellingsOf(passphrase)) {
    const key = await tryPassphrase(contents, spelling);
    if (key !== undefined) {
      return key;
    }
  }
  const message = passphrase
    ? "that is not the key file's passphrase, or else the file is damaged"
    : "this key file needs its passphrase";
  throw new CtdapError("wrong-passphrase", message);
}

/**
 * Whether `readKeyFile` needs a passphrase. It throws for a file that no passphrase would make
 * readable, so that nobody is asked for one in vain.
 */
export function isProtected(text: string): boolean {
  return !(parse(text) instanceof SigningKey);
}

/** A key file that `ctdap` and OpenSSL read. With no passphrase, whoever has the file can sign. */
export async function writeKeyFile(key: SigningKey, passphrase?: string): Promise<string> {
  const seed = key.revealSeed();
  const plain = toPkcs8("ed25519", seed);
  seed.fill(0);
  try {
    if (passphrase === undefined) {
      return toPem("PRIVATE KEY", plain);
    }
    return toPem("ENCRYPTED PRIVATE KEY", await encrypt(plain, newPassphrase(passphrase)));
  } finally {
    plain.fill(0);
  }
}

function parse(text: string): SigningKey | Encrypted {
  if (text.length > MAX_FILE_BYTES) {
    throw malformed("this is no key file: one has 1 MiB at most");
  }
  const block = firstBlock(text);
  if (block === undefined) {
    throw whyNoKey(text);
  }
  if (block.body.startsWith("Proc-Type:")) {
    throw unreadableProtection("OpenSSL's old scheme, which has a Proc-Type header");
  }
  switch (block.label) {
    case "PRIVATEKEY":
      return readAndWipe(bytesOf(block), readPlain);
    case "OPENSSHPRIVATEKEY":
      return readAndWipe(bytesOf(block), readOpenSsh);
    case "ENCRYPTEDPRIVATEKEY":
      return readEncrypted(bytesOf(block));
    default:
      throw whyNotThisBlock(block);
  }
}

function readAndWipe(bytes: Uint8Array, read: (bytes: Uint8Array) => SigningKey): SigningKey {
  try {
    return read(bytes);
  } finally {
    bytes.fill(0);
  }
}

function whyNoKey(text: string): CtdapError {
  if (/^\s*(ed25519:|ssh-|ecdsa-|sk-|---- BEGIN SSH2 PUBLIC KEY)/i.test(text)) {
    return malformed(ONLY_PUBLIC);
  }
  if (/^\s*PuTTY-User-Key-File/.test(text)) {
    const message = "this is PuTTY's own kind of key file. Have PuTTYgen export an OpenSSH key";
    return new CtdapError("unsupported", message);
  }
  return malformed("this is no key file: it has no line like -----BEGIN PRIVATE KEY-----");
}

function whyNotThisBlock({ label }: PemBlock): CtdapError {
  if (label.endsWith("PUBLICKEY")) {
    return malformed(ONLY_PUBLIC);
  }
  if (label === "RSAPRIVATEKEY") {
    return otherKind("an RSA key");
  }
  if (label === "ECPRIVATEKEY" || label === "ECPARAMETERS") {
    return otherKind("an ECDSA key");
  }
  if (label.includes("PRIVATEKEY")) {
    return otherKind();
  }
  return malformed("this file begins with a certificate or the like, and not with a private key");
}

/** Other programs encrypt with the bytes that a keyboard gave, and keyboards differ. */
function spellingsOf(passphrase: string): Set<string> {
  checkLength(passphrase);
  const forms = ["NFC", "NFD", "NFKC", "NFKD"].map((form) => passphrase.normalize(form));
  return new Set([passphrase, passphrase.trim().normalize("NFC"), ...forms]);
}

async function tryPassphrase(
  encrypted: Encrypted,
  passphrase: string,
): Promise<SigningKey | undefined> {
  const plain = await decrypt(encrypted, passphrase);
  try {
    return plain === undefined ? undefined : readAndWipe(plain, readPlain);
  } catch (error) {
    // One wrong passphrase in 256 gives good padding after noise.
    if (error instanceof CtdapError && error.code === "malformed") {
      return undefined;
    }
    throw error;
  }
}

/** Refuses what would protect nothing, and what could not be typed to another program. */
function newPassphrase(passphrase: string): string {
  checkLength(passphrase);
  if (passphrase.trim() === "") {
    throw malformed("the key file's passphrase is empty. For a file with none, leave it out");
  }
  if (/(?!\t)[\p{Cc}\p{Cs}]/u.test(passphrase)) {
    throw malformed("the key file's passphrase must be one line, with no control character");
  }
  return passphrase.normalize("NFC");
}

function checkLength(passphrase: string): void {
  if (utf8(passphrase).length > MAX_PASSPHRASE_BYTES) {
    throw malformed(`a key file's passphrase may have ${MAX_PASSPHRASE_BYTES} bytes at most`);
  }
}
