/** A kit that waits for a drand round, with real beacons from CTDAP_TEST_VECTORS. */

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { beaconTime, isBeaconOf } from "../../src/protocol/beacon.ts";
import { BROWSERS } from "../support/browser.ts";
import { published } from "../support/program.ts";
import { Family } from "./family.ts";
import { webServer } from "./server.ts";

const { info, beacons } = published("drand-quicknet") as {
  info: { hash: string };
  beacons: { round: number; unix_time: number; signature: string }[];
};
const family = await Family.start();
after(() => family.end());

test("each of drand's signatures holds for its own round, at its time, and for no other", () => {
  assert.equal(beacons.length, 4);
  for (const { round, unix_time, signature } of beacons) {
    assert.ok(isBeaconOf(round, signature) && !isBeaconOf(round + 1, signature));
    assert.equal(beaconTime(round), unix_time);
  }
});

for (const browser of BROWSERS) {
  test(`in ${browser}, a relay is asked only by leave, and is not trusted`, async () => {
    const [wrong, right] = beacons;
    const answers = [wrong, right];
    const asked: string[] = [];
    const relay = await webServer(family.world, (response, route) => {
      asked.push(route);
      response.setHeader("access-control-allow-origin", "*");
      response.end(JSON.stringify(answers.shift()));
    });
    const round = String(right?.round);
    const legacy = await family.leave({ verifiers: undefined, wait: '"0s"', beacon_round: round });

    const heir = await family.heirWith(browser, legacy);
    await heir.isAt("May this page ask a public clock?");
    await heir.type("The service to ask", relay);
    assert.deepEqual(asked, []);
    await heir.press("Yes, ask this service");
    await heir.hears(/is not drand's signature/);
    await heir.press("Yes, ask this service");
    await heir.isAt("Ready to ask for the key");
    await heir.press("Ask the custodians");
    await heir.isAt("The kit is open");
    assert.deepEqual(asked, Array(2).fill(`/${info.hash}/public/${round}`));
    await heir.leave([...family.urls, relay]);
  });
}
