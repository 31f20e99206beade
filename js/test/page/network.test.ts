/** What the page lets in and out: certificates, new addresses, its policy, and people's text. */

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import { BROWSERS } from "../support/browser.ts";
import { factorOf, Family, HEIR, NOTARY, OWNER } from "./family.ts";
import { webServer } from "./server.ts";

const MARKUP = '<img src=x onerror="alert(1)"></bdi><b>&amp;';
const PROBLEM = "The rehearsal found a problem";

const family = await Family.start();
after(() => family.end());
const { world } = family;
const selfSigned = await world.custodian("self-signed", { name: "Fourth Safe" });
const wayward = await family.certifiedCustodian("wayward", MARKUP);

for (const browser of BROWSERS) {
  describe(browser, () => {
    test("a certificate that is not trusted is named as that, and a dead host is not", async () => {
      const legacy = await family.leave({ factors: factorOf(1, [selfSigned]) });
      const heir = await family.heirWith(browser, legacy, "Only rehearse");
      const told = await heir.isAt(PROBLEM);
      assert.match(told, /Fourth Safe\s+It is running, but your browser does not trust its/);
      assert.match(told, /Ask the firm to install a certificate/);
      await heir.leave([selfSigned.url]);

      await selfSigned.kill();
      const later = await family.heirWith(browser, legacy, "Only rehearse");
      assert.doesNotMatch(await later.isAt(PROBLEM), /certificate/);
      await later.leave([selfSigned.url]);
      await selfSigned.start();
    });

    test("a custodian is found at a new address, where no other can pass for it", async () => {
      const legacy = await family.leave({ factors: factorOf(1, [wayward]) });
      // An earlier release answers without the header that lets a page read it.
      const tooOld = await webServer(world, (response) => response.end("{}"));
      const [impostor = ""] = family.urls;
      const oldUrl = wayward.url;
      await wayward.kill();
      wayward.url = "https://127.0.0.1:0";
      await wayward.start();

      const heir = await family.heirWith(browser, legacy, "Only rehearse");
      const tryAddress = async (address: string) => {
        await heir.isAt(PROBLEM);
        await heir.press("A custodian has a new address");
        await heir.type("Its new address", address);
        await heir.press("Try this address");
      };
      await tryAddress(tooOld);
      assert.match(await heir.isAt(PROBLEM), /too old to answer a web page/);
      await tryAddress(impostor);
      assert.doesNotMatch(await heir.isAt(PROBLEM), /It proved/);
      await tryAddress(wayward.url.replace("https://", ""));
      await heir.isAt("The rehearsal went well");
      await heir.leave([oldUrl, tooOld, impostor, wayward.url]);

      await wayward.kill();
      wayward.url = oldUrl;
      await wayward.start();
    });

    test("names and statements stay text, for heirs, notaries and owners", async () => {
      const text = JSON.stringify(MARKUP);
      const legacy = await family.leave({
        statement: JSON.stringify(`${MARKUP}\n${"w".repeat(300)}`),
        details: `{ owner = ${text}, recipient = ${text}, text = ${text} }`,
        verifiers: `[{ key = "notary.pub", name = ${text}, contact = "javascript:alert(1)" }]`,
        factors: factorOf(1, [wayward]),
      });
      const heir = await family.visit(browser, HEIR);
      await heir.choose("The file", legacy.kit);
      assert.equal((await heir.isAt("What this kit is")).split(MARKUP).length - 1, 6);
      assert.equal(await heir.tab.$("main img, main b, main a"), null);
      await heir.leave();

      const notary = await family.visit(browser, NOTARY);
      await notary.press("Confirm that");
      await notary.choose("The owner's file", legacy.path);
      const asked = await notary.isAt("What you are asked to confirm");
      assert.equal(asked.split(MARKUP).length - 1, 4);
      await notary.leave();

      const owner = await family.visit(browser, OWNER);
      await owner.choose("The file", legacy.path);
      await owner.isAt("Open your key");
      await owner.choose("Your key file", "wallet/owner.pem");
      await owner.hears(/You chose/);
      await owner.press("Continue");
      await owner.press("Stop any request");
      assert.equal((await owner.isAt("The key is stopped for now")).split(MARKUP).length - 1, 3);
      await owner.leave([wayward.url]);
    });

    test("the policy lets no other script run, and nothing be loaded", async () => {
      let asked = 0;
      const url = await webServer(world, (response) => response.end(String(asked++)));
      const { tab } = await family.visit(browser, HEIR);
      const outcomes = await tab.evaluate(`Promise.all([
        ["script", "src"], ["img", "src"], ["link", "href"], ["video", "src"],
      ].map(([tag, attribute]) => new Promise((done) => {
        const element = Object.assign(document.createElement(tag), { rel: "stylesheet" });
        element.onerror = () => done("refused");
        element.onload = () => done("loaded");
        try { element[attribute] = "${url}/" + tag; } catch { done("refused"); }
        document.body.append(element);
      })))`);
      assert.deepEqual([outcomes, asked], [Array(4).fill("refused"), 0]);
      const hasRun = await tab.evaluate(`
        try {
          const script = Object.assign(document.createElement("script"), { text: "ran = 1" });
          document.body.append(script);
        } catch {}
        "ran" in window`);
      assert.equal(hasRun, false);
      await tab.close();
    });
  });
}
