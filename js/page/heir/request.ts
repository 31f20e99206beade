/** The last steps before a claim is made: the public clock, if needed, and the heir's go-ahead. */

import { beaconTime } from "../../src/protocol/beacon.ts";
import type { Hex } from "../../src/protocol/bytes.ts";
import type { Condition } from "../../src/protocol/condition.ts";
import type { PathFile } from "../../src/protocol/kit.ts";
import type { Network } from "../network.ts";
import { type Content, folded, list, literal, note, paragraph } from "../ui/dom.ts";
import { form, textField } from "../ui/forms.ts";
import { type OrBack, step } from "../ui/screen.ts";
import { moment, momentFrom, now, span } from "../words/sentences.ts";

/** The relays that drand's own documentation lists. */
const RELAYS = [
  "https://api.drand.sh",
  "https://api2.drand.sh",
  "https://api3.drand.sh",
  "https://drand.cloudflare.com",
];

/** Asks leave to fetch the round from a relay, and fetches it. */
export function askForBeacon(path: PathFile, round: number, network: Network): OrBack<Hex> {
  const due = beaconTime(round);
  const relay = textField("The service to ask", undefined, RELAYS[0]);
  return step<Hex>("May this page ask a public clock?", (done) => [
    paragraph(
      `This kit opens only from ${momentFrom(due)}. To prove that this time has come, the page `,
      "needs a signed time stamp from drand, a free public service.",
    ),
    due > now() && note("warning", paragraph("By this computer's clock, it is still too soon.")),
    paragraph(
      "The service learns this computer's internet address and that date, and nothing else. ",
      "The page checks its answer.",
    ),
    form(
      [relay.view, folded("Others to try, if that one fails", list(RELAYS.slice(1).map(literal)))],
      "Yes, ask this service",
      async () => {
        done(await network.fetchBeacon(path, relay.input.value));
      },
    ),
  ]);
}

/** Says what a claim sets off, and waits for the heir to make it. */
export function askToGoAhead(condition: Condition, news: Content): OrBack<void> {
  return step("Ready to ask for the key", (done) => [
    news,
    paragraph("When you press the button:"),
    list(consequences(condition)),
    form(undefined, "Ask the custodians", () => {
      done();
    }),
  ]);
}

function consequences({ wait, collect, threshold, expires = Infinity }: Condition): Content[] {
  const runsOutFirst = expires < now() + wait + collect;
  const anew = threshold > 0 ? "ask again, with a new confirmation" : "ask again";
  return [
    "Each custodian records your request, and may tell the owner of it.",
    threshold > 0 && "Your confirmation is used up.",
    wait > 0
      ? `If they accept it, a wait of ${span(wait)} begins. You can close this page meanwhile.`
      : "If they accept it, the kit opens at once.",
    wait > 0 &&
      runsOutFirst &&
      `The kit runs out on ${moment(expires)}. Fetch the key before that.`,
    wait > 0 &&
      !runsOutFirst &&
      `You then have ${span(collect)} to fetch the key. After that you would have to ${anew}.`,
  ];
}
