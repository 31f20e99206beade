/** Key files, both ways with `ctdap` and OpenSSL, and from `ssh-keygen`. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { derAlgorithm, derNumber, derValue, TAG } from "../../src/key-file/der.ts";
import { isProtected, readKeyFile, writeKeyFile } from "../../src/key-file/key-file.ts";
import { toPem } from "../../src/key-file/pem.ts";
import { CtdapError } from "../../src/errors.ts";
import { concat, fromHex } from "../../src/protocol/bytes.ts";
import { keyBytes, SigningKey } from "../../src/protocol/keys.ts";
import { Folder } from "../support/program.ts";

const folder = new Folder();
const PASSPHRASE = "caf\u00e9 \ufb01n";
folder.write("passphrase", `${PASSPHRASE}\n`);

const key = new SigningKey(new Uint8Array(32).fill(7));
const plainFile = await writeKeyFile(key);
folder.write("plain.pem", plainFile);

/** Runs a tool that must succeed, and gives its standard output. */
async function tool(line: string, ...more: string[]): Promise<string> {
  const [program = "", ...words] = line.split(" ");
  const ran = await folder.spawn(program, [...words, ...more]);
  assert.equal(ran.status, 0, `${line}: ${ran.stderr}`);
  return ran.stdout;
}

function encryptedByOpenSsl(options: string): Promise<string> {
  return tool(`openssl pkcs8 -topk8 -in plain.pem -passout file:passphrase ${options}`);
}

async function madeBySshKeygen(name: string, type: string, passphrase = ""): Promise<string> {
  await tool(`ssh-keygen -q -t ${type} -f ${name} -C`, "Zoë at work", "-N", passphrase);
  return folder.read(name);
}

async function publicKeyByCtdap(words: string): Promise<string> {
  return (await folder.ok(`key show ${words}`)).trim();
}

/** Both functions must refuse, so that nobody is asked for a passphrase in vain. */
async function assertRefused(text: string, code: string, message: RegExp): Promise<void> {
  assert.throws(() => isProtected(text), { code, message });
  await assert.rejects(readKeyFile(text, PASSPHRASE), { code, message });
}

function bytesIn(pem: string): Uint8Array {
  return Buffer.from(pem.replace(/-----.*/g, ""), "base64");
}

/** An encrypted file whose KDF has these costs. What it holds is noise. */
function withCosts(kdfOid: string, costs: number[]): string {
  const block = derValue(TAG.octets, new Uint8Array(16));
  const kdf = derAlgorithm(kdfOid, derValue(TAG.sequence, block, ...costs.map(derNumber)));
  const cipher = derAlgorithm("60864801650304012a", block);
  const scheme = derAlgorithm("2a864886f70d01050d", derValue(TAG.sequence, kdf, cipher));
  return toPem("ENCRYPTED PRIVATE KEY", derValue(TAG.sequence, scheme, block));
}

test("a plain file is the one that OpenSSL writes, and ctdap reads it", async () => {
  assert.equal(await tool("openssl pkey -in plain.pem"), plainFile);
  assert.equal(await publicKeyByCtdap("plain.pem"), key.publicKey);
  assert.equal(isProtected(plainFile), false);
  assert.equal((await readKeyFile(plainFile, "not needed")).publicKey, key.publicKey);
});

test("ctdap and OpenSSL read a protected file, however its accents were typed", async () => {
  folder.write("ours.pem", await writeKeyFile(key, PASSPHRASE.normalize("NFD")));
  assert.equal(await publicKeyByCtdap("ours.pem --key-passphrase-file passphrase"), key.publicKey);
  assert.equal(await tool("openssl pkey -in ours.pem -passin file:passphrase"), plainFile);
});

test("a protected file has ctdap's own scheme and costs, and a fresh salt and IV", async () => {
  await folder.ok("key new model.pem --key-passphrase-file passphrase");
  folder.write("first.pem", await writeKeyFile(key, PASSPHRASE));
  folder.write("second.pem", await writeKeyFile(key, PASSPHRASE));
  const model = await tool("openssl asn1parse -in model.pem");
  const first = await tool("openssl asn1parse -in first.pem");
  const second = await tool("openssl asn1parse -in second.pem");

  const octets = /DUMP\]:\w+/g;
  assert.equal(first.replace(octets, ""), model.replace(octets, ""));
  assert.equal(new Set((first + second).match(octets)).size, 6);
});

test("the files that ctdap writes are read", async () => {
  const plain = await folder.ok("key new theirs.pem");
  assert.equal((await readKeyFile(folder.read("theirs.pem"))).publicKey, plain.trim());

  const locked = await folder.ok("key new locked.pem --key-passphrase-file passphrase");
  assert.equal(isProtected(folder.read("locked.pem")), true);
  assert.equal((await readKeyFile(folder.read("locked.pem"), PASSPHRASE)).publicKey, locked.trim());
});

test("each scheme of OpenSSL's that ctdap reads is read", async () => {
  const schemes = [
    "-v2 aes-256-cbc",
    "-v2 aes-256-cbc -iter 600000",
    "-v2 aes-128-cbc -v2prf hmacWithSHA224",
    "-v2 aes-192-cbc -v2prf hmacWithSHA384",
    "-v2 aes-256-cbc -v2prf hmacWithSHA512",
    "-v2 aes-128-cbc -scrypt -scrypt_N 1024 -scrypt_r 4 -scrypt_p 2",
  ];
  for (const scheme of schemes) {
    const text = await encryptedByOpenSsl(scheme);
    assert.equal((await readKeyFile(text, PASSPHRASE)).publicKey, key.publicKey, scheme);
  }
});

test("version 2 is read, if its public key is that of its private key", async () => {
  const withPublicKey = (other: SigningKey) => {
    const head = fromHex("3051020101300506032b657004220420");
    const der = concat(head, key.revealSeed(), fromHex("812100"), keyBytes(other.publicKey));
    return toPem("PRIVATE KEY", der);
  };
  folder.write("version-2.pem", withPublicKey(key));
  assert.equal(await publicKeyByCtdap("version-2.pem"), key.publicKey);
  assert.equal((await readKeyFile(withPublicKey(key))).publicKey, key.publicKey);
  await assertRefused(withPublicKey(SigningKey.generate()), "malformed", /halves/);
});

test("a key from ssh-keygen is read", async () => {
  const text = await madeBySshKeygen("ssh-plain", "ed25519");
  assert.equal((await readKeyFile(text)).publicKey, await publicKeyByCtdap("ssh-plain.pub"));
});

test("a protected OpenSSH key is refused with a way out that works", async () => {
  const text = await madeBySshKeygen("ssh-locked", "ed25519 -a 1", PASSPHRASE);
  await assertRefused(text, "unsupported", /ssh-keygen -p -N '' -f COPY/);

  await tool("ssh-keygen -p -f ssh-locked -N", "", "-P", PASSPHRASE);
  const read = await readKeyFile(folder.read("ssh-locked"));
  assert.equal(read.publicKey, await publicKeyByCtdap("ssh-locked.pub"));
});

test("a passphrase is tried trimmed, and in each normal form", async () => {
  const text = await encryptedByOpenSsl("-v2 aes-256-cbc");
  for (const typed of [` ${PASSPHRASE} `, PASSPHRASE.normalize("NFD")]) {
    assert.equal((await readKeyFile(text, typed)).publicKey, key.publicKey);
  }
  for (const form of ["NFD", "NFKC", "NFKD"]) {
    const stored = `pass:${PASSPHRASE.normalize(form)}`;
    const other = await tool("openssl pkcs8 -topk8 -in plain.pem -passout", stored);
    assert.equal((await readKeyFile(other, PASSPHRASE)).publicKey, key.publicKey, form);
  }
});

test("a missing or wrong passphrase is called that, even if its padding holds", async () => {
  const text = await encryptedByOpenSsl("-v2 aes-256-cbc -iter 1");
  await assert.rejects(readKeyFile(text), { code: "wrong-passphrase", message: /needs its/ });
  await assert.rejects(readKeyFile(text, ""), { code: "wrong-passphrase", message: /needs its/ });
  // About one in 256 of these gives good padding.
  for (let attempt = 0; attempt < 1000; attempt++) {
    await assert.rejects(readKeyFile(text, `wrong ${attempt}`), { code: "wrong-passphrase" });
  }
});

test("a file that mail or an editor has changed still gives its key", async () => {
  const changes = [
    (text: string) => `\ufeff${text.replaceAll("\n", "\r\n")}`,
    (text: string) => text.replaceAll("\n", " "),
    (text: string) => text.replaceAll("\n", "\n\n\u200b").replaceAll(" ", "\u00a0"),
    (text: string) => `Dear Ann,\n\n${text.replace(/^/gm, "> ")}\n-- \nBob\n`,
    (text: string) => text.replaceAll("-----", "\u2014\u2013"),
    (text: string) => text + toPem("PRIVATE KEY", new Uint8Array(48)),
  ];
  for (const text of [plainFile, await encryptedByOpenSsl("-v2 aes-256-cbc")]) {
    for (const change of changes) {
      assert.equal((await readKeyFile(change(text), PASSPHRASE)).publicKey, key.publicKey);
    }
  }
});

test("a public key is named as that", async () => {
  await madeBySshKeygen("ssh-pair", "ed25519");
  const texts = [
    `${key.publicKey}\n`,
    folder.read("ssh-pair.pub"),
    await tool("openssl pkey -in plain.pem -pubout"),
  ];
  for (const text of texts) {
    await assertRefused(text, "malformed", /is a public key/);
  }
});

test("a key of another algorithm is named as that, even under a passphrase", async () => {
  await assertRefused(await tool("openssl genrsa 512"), "unsupported", /RSA/);
  await assertRefused(await tool("openssl genrsa -traditional 512"), "unsupported", /RSA/);
  await assertRefused(await madeBySshKeygen("ssh-rsa", "rsa -b 1024"), "unsupported", /RSA/);
  await assertRefused(
    await tool("openssl ecparam -name secp256k1 -genkey"),
    "unsupported",
    /ECDSA/,
  );

  const locked = await tool("openssl genpkey -algorithm x25519 -aes256 -pass file:passphrase");
  await assert.rejects(readKeyFile(locked, PASSPHRASE), { code: "unsupported", message: /X25519/ });
});

test("an old cipher is refused by name, with a way out that works", async () => {
  await assertRefused(await encryptedByOpenSsl("-v1 PBE-SHA1-3DES"), "unsupported", /PBES1/);
  const sha1 = await encryptedByOpenSsl("-v2 aes-256-cbc -v2prf hmacWithSHA1");
  await assertRefused(sha1, "unsupported", /SHA-1/);
  const header = await tool("openssl genrsa -traditional -aes128 -passout pass:heron 512");
  await assertRefused(header, "unsupported", /Proc-Type/);

  folder.write("3des.pem", await encryptedByOpenSsl("-v2 des3"));
  await assertRefused(folder.read("3des.pem"), "unsupported", /3DES.*pkcs8 -topk8 -scrypt/);
  const convert = "openssl pkcs8 -topk8 -scrypt -in 3des.pem -passin file:passphrase";
  const copy = await tool(`${convert} -passout pass:heron`);
  assert.equal((await readKeyFile(copy, "heron")).publicKey, key.publicKey);
});

test("costs that would hang the reader are refused before any work", async () => {
  const scrypt = "2b06010401da47040b";
  assert.equal(isProtected(withCosts(scrypt, [2 ** 20, 8, 1])), true);
  await assertRefused(withCosts(scrypt, [2 ** 21, 8, 1]), "unsupported", /1 GiB/);
  await assertRefused(withCosts(scrypt, [2 ** 14, 8, 65]), "unsupported", /1 GiB/);
  await assertRefused(withCosts(scrypt, [1000, 8, 1]), "malformed", /damaged/);
  await assertRefused(withCosts(scrypt, [2 ** 60, 0, 1]), "malformed", /damaged/);
  await assertRefused(withCosts("2a864886f70d01050c", [10_000_001]), "unsupported", /rounds/);
});

test("what is no key file, or only part of one, is refused without being quoted", async () => {
  await assertRefused("", "malformed", /no key file/);
  await assertRefused("-".repeat(2 ** 20), "malformed", /no line like/);
  await assertRefused(plainFile.padEnd(2 ** 20 + 1), "malformed", /1 MiB/);
  await assertRefused(plainFile.slice(0, 60), "malformed", /cut short/);
  await assertRefused(plainFile.replace("MC4C", "MC*C"), "malformed", /^[^*]*damaged[^*]*$/);
  await assertRefused(toPem("CERTIFICATE", new Uint8Array(9)), "malformed", /certificate/);
});

test("no changed byte of an OpenSSH file gives another key, or an error not ours", async () => {
  const text = await madeBySshKeygen("ssh-damaged", "ed25519");
  const { publicKey } = await readKeyFile(text);
  const bytes = bytesIn(text);
  for (const [position, byte] of bytes.entries()) {
    const changed = toPem("OPENSSH PRIVATE KEY", bytes.with(position, byte ^ 0x81));
    const read = await readKeyFile(changed).catch((error: unknown) => error);
    const isSame = read instanceof SigningKey && read.publicKey === publicKey;
    assert.ok(isSame || read instanceof CtdapError, `byte ${position}`);
  }
});

test("a PKCS#8 file that has lost its last bytes is called damaged", async () => {
  const encrypted = await encryptedByOpenSsl("-v2 aes-256-cbc");
  const files = { "PRIVATE KEY": bytesIn(plainFile), "ENCRYPTED PRIVATE KEY": bytesIn(encrypted) };
  for (const [label, bytes] of Object.entries(files)) {
    for (let length = 1; length < bytes.length; length++) {
      await assertRefused(toPem(label, bytes.subarray(0, length)), "malformed", /damaged/);
    }
  }
});

test("a new passphrase that protects nothing, or cannot be typed again, is refused", async () => {
  for (const passphrase of ["", "  ", "two\nlines", "half \ud83d", "x".repeat(8193)]) {
    await assert.rejects(writeKeyFile(key, passphrase), { code: "malformed" });
  }
});
