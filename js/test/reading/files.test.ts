/** Released files open, and what cannot be read is refused in words that say what to do. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { isSignedByOwner, pathOf } from "../../src/protocol/kit.ts";
import { MAX_INPUT_BYTES, readAttestation, readKit, readPath } from "../../src/reading/index.ts";
import { curled, inMail } from "./journeys.ts";
import { fixture, fixtureKit, KIT_FOLDERS, linesOf, refused } from "./samples.ts";

const LIVE = "v5/wallet/paths/live";
const kit = fixture(`${LIVE}/kit.json`);
const otherKit = fixture("v5/wallet/paths/revoked/kit.json");
const attestation = fixture("v5/attestation.json");

test("every released kit opens whole from its file and from its sheet's file", () => {
  assert.ok(KIT_FOLDERS.length >= 20);
  for (const folder of KIT_FOLDERS) {
    for (const file of ["kit.json", "sheet.html"]) {
      assert.deepEqual(readKit(Buffer.from(fixture(`${folder}/${file}`))), fixtureKit(folder));
    }
  }
});

test("every released path file and attestation opens", () => {
  for (const folder of KIT_FOLDERS.filter((name) => name.endsWith("/live"))) {
    const path = pathOf(fixtureKit(folder));
    for (const file of ["path.json", "kit.json", "sheet.html"]) {
      assert.deepEqual(readPath(fixture(`${folder}/${file}`)), path);
    }
    const attested = readAttestation(fixture(folder.replace(/wallet.*/, "attestation.json")));
    assert.equal(attested.path_id, path.path_id);
  }
});

test("a kit with a bad signature is given as it stands, and never after mending", () => {
  const changed = kit.replace("is live", "is gone");
  const read = readKit(changed);
  assert.match(read.condition?.statement ?? "", /is gone/);
  assert.equal(isSignedByOwner(pathOf(read)), false);
  for (const damaged of [curled(changed), inMail(changed)]) {
    const error = refused(() => readKit(damaged), /signature no longer fits\. Ask for the file/);
    assert.equal(error.code, "unverified");
  }
});

test("damage that no check covers is not mended by a guess", () => {
  refused(() => readKit(inMail(kit.replace('"passphrase"', '"pasphrase"'))), /was changed/);
  refused(() => readKit(inMail(kit.replace("An owner", "An other"))), /was changed/);
  const redated = attestation.replace(/"timestamp": \d+/, '"timestamp": 1');
  refused(() => readAttestation(inMail(redated)), /signature no longer fits/);
});

test("a kit's words come back as they were printed, however they were spelt on the way", () => {
  const [phrase = ""] = fixtureKit(LIVE).artifact;
  const inWideLetters = phrase.replaceAll("a", "\uff41");
  for (const spelt of [inWideLetters, phrase.toUpperCase(), phrase.replaceAll(" ", "  ")]) {
    assert.deepEqual(readKit(kit.replace(phrase, spelt)), fixtureKit(LIVE));
  }
});

test("a mail with a kit and its attestation gives each to the one who asks", () => {
  const mail = inMail(`${attestation}\nand\n${kit}`);
  assert.deepEqual(readKit(mail), fixtureKit(LIVE));
  assert.deepEqual(readAttestation(mail), JSON.parse(attestation));
});

test("of two kits, neither is picked", () => {
  refused(() => readKit(kit + otherKit), /more than one kit/);
  refused(() => readKit(kit + kit.replace("65536", "65537")), /more than one kit/);
  refused(() => readKit(`${otherKit.slice(0, 300)}\n\nYou wrote:\n${kit}`), /parts of another/);
  const lines = linesOf(fixture("v5/wallet/sheet.html")).join("\n");
  refused(() => readKit(`${kit}\n${lines}`), /parts of another/);
});

test("a file that is broken or of another type is named as that", () => {
  const cases: [string | Uint8Array, RegExp][] = [
    [kit.slice(0, 900), /is cut off\. Ask for the file again/],
    [kit.replace('"holders":', '"holders"'), /was changed on its way, near line 39/],
    [kit.replace('"index": 0', '"index": 1'), /the kit is damaged/],
    [kit.replace("kit-v1", "kit-v2"), /ctdap-kit-v2.*newer ctdap/],
    [Buffer.from("PK\x03\x04"), /a word processor's document/],
    [Buffer.from("%PDF-1.7"), /is a PDF/],
    [Buffer.from("ffd8ffe0", "hex"), /is a picture/],
    [" \n", /is empty/],
    ["Dear all", /this is not a kit\. Look for the file kit\.json/],
    [new Uint8Array(MAX_INPUT_BYTES + 1), /larger than 16 MiB/],
    ["word ".repeat(300_000), /more than 1 MiB of text/],
  ];
  for (const [input, words] of cases) {
    refused(() => readKit(input), words);
  }
});

test("another of ctdap's files is named, and nothing of it is repeated", () => {
  const cases: [string, RegExp][] = [
    ["live.words", /it is secret words/],
    ["signer.pem", /it is a key file/],
    ["signer.pub", /it is a public key/],
    ["backup.key", /it is the key of a custodian's backup/],
    ["custodian/card.json", /it is a custodian's card/],
    ["wallet/wallet.json", /wallet folder/],
    ["plan.toml", /it is the plan/],
    ["drawer.json", /it is a signed instruction \(revoke\)/],
  ];
  for (const [file, words] of cases) {
    const text = fixture(`v5/${file}`);
    for (const read of [readKit, readPath, readAttestation]) {
      const { message } = refused(() => read(text), words);
      for (let start = 0; start + 16 <= text.length; start++) {
        assert.ok(!message.includes(text.slice(start, start + 16)), `${file}: ${message}`);
      }
    }
  }
  refused(() => readKit(fixture(`${LIVE}/path.json`)), /not a kit: it is the path file/);
  refused(() => readKit(attestation), /not a kit: it is the attestation/);
  refused(() => readAttestation(kit), /not an attestation: it is the kit/);
  const extra = refused(() => readAttestation(attestation.replace("{", '{"hunter2": 1,')), /field/);
  assert.doesNotMatch(extra.message, /hunter2/);
});

test("a notary is told why a sheet's lines, or a kit without custodians, will not do", () => {
  const lines = linesOf(fixture(`${LIVE}/sheet.html`)).join("\n");
  refused(() => readPath(lines), /lack the owner's signature.*QR codes/);
  refused(() => readPath(fixture("v5/wallet/kit.json")), /has no custodians/);
});
