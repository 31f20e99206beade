/** The notary's journey, in both browsers. It uses no network. */

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { after, describe, test } from "node:test";

import { BROWSERS } from "../support/browser.ts";
import { Family, NOTARY, STATEMENT } from "./family.ts";

const PASSPHRASE = "seven grey herons, café";

const family = await Family.start();
after(() => family.end());
const { world } = family;

for (const browser of BROWSERS) {
  describe(browser, () => {
    test("a notary makes a key that ctdap reads, and custodians take its word", async () => {
      const keyFile = `${browser}.pem`;
      const notary = await family.visit(browser, NOTARY);
      await notary.press("Make my key");
      await notary.isAt("Choose a passphrase for your key");
      await notary.type("A new passphrase", "short");
      await notary.press("Make my key");
      await notary.hears(/at least 12 characters/);
      await notary.type("A new passphrase", PASSPHRASE);
      await notary.type("The same passphrase", PASSPHRASE.toUpperCase());
      await notary.press("Make my key");
      await notary.hears(/not the same/);
      await notary.type("The same passphrase", PASSPHRASE);
      await notary.press("Make my key");

      await notary.isAt("Save your key, and check it");
      const saved = await notary.save("Save my key file", "notary-key.pem", keyFile);
      assert.match(saved, /^-----BEGIN ENCRYPTED PRIVATE KEY-----/);
      await notary.choose("Your key file", "stranger.pem");
      await notary.hears(/You chose stranger/);
      await notary.press("Continue");
      await notary.hears(/holds another key/);
      await notary.choose("Your key file", keyFile);
      await notary.hears(new RegExp(`You chose ${browser}`));
      await notary.type("Its passphrase", PASSPHRASE);
      await notary.press("Continue");
      await notary.isAt("Your key is ready");
      const publicKey = await notary.save("Save it as a file", "notary.pub", `${browser}.pub`);
      await notary.leave();

      world.write("passphrase.txt", PASSPHRASE);
      assert.equal(
        await world.ok(`key show ${keyFile} --key-passphrase-file passphrase.txt`),
        publicKey,
      );

      const legacy = await family.leave({ verifiers: `["${browser}.pub"]` });
      const later = await family.visit(browser, NOTARY);
      await later.isAt("What would you like to do?");
      await later.press("Confirm that");
      await later.isAt("Open the owner's file");
      await later.choose("The owner's file", legacy.path);
      const asked = await later.isAt("What you are asked to confirm");
      const owner = (await world.ok("key show wallet/owner.pem")).trim();
      for (const fact of [STATEMENT, "The mother", "The daughter", owner, "30 days"]) {
        assert.ok(asked.includes(fact), fact);
      }
      await later.press("Continue");
      await later.isAt("Open your key");
      await later.choose("Your key file", keyFile);
      await later.hears(/You chose/);
      await later.type("Its passphrase", "not that one");
      await later.press("Continue");
      await later.hears(/does not open this key file/);
      await later.type("Its passphrase", PASSPHRASE);
      await later.press("Continue");

      await later.isAt("Sign the confirmation");
      await later.press("Sign");
      await later.hears(/Tick the box/);
      world.write("certificate.pdf", "A death certificate.");
      await later.choose("The document", "certificate.pdf");
      await later.tick("I have checked");
      await later.press("Sign");
      await later.isAt("Save the confirmation");
      await later.press("Done");
      await later.isAt("You have not saved the confirmation");
      await later.press("Back");
      await later.isAt("Save the confirmation");
      const attestation = await later.save("Save attestation", "attestation.json", "signed.json");
      await later.leave();

      const fingerprint = createHash("sha256").update("A death certificate.").digest("hex");
      assert.ok(attestation.includes(fingerprint));
      assert.equal(await family.claim(legacy, "signed.json"), 3);
    });

    test("nothing is signed for a changed file, or with a key that it does not name", async () => {
      const legacy = await family.leave();
      world.write("renamed.json", world.read(legacy.path).replace("The daughter", "The thief"));
      world.write("reworded.json", world.read(legacy.path).replace("has died", "has moved"));
      const notary = await family.visit(browser, NOTARY);
      await notary.press("Confirm that");
      const files: [string, RegExp][] = [
        ["renamed.json", /names in this file were changed/],
        ["reworded.json", /was changed/],
        ["wallet/kit.json", /no custodians/],
      ];
      for (const [file, cause] of files) {
        await notary.choose("The owner's file", file);
        await notary.hears(cause);
      }
      await notary.choose("The owner's file", legacy.kit);
      await notary.isAt("What you are asked to confirm");
      await notary.press("Continue");
      await notary.press("Continue");
      await notary.hears(/Choose your key file first/);
      await notary.choose("Your key file", "notary.pub");
      await notary.hears(/public key/);
      await notary.choose("Your key file", "friend.pem");
      await notary.hears(/You chose/);
      await notary.press("Continue");
      await notary.hears(/did not name this key/);
      await notary.leave();
    });
  });
}
