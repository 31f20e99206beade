/** Lets the visitor say that a custodian has a new address. */

import { plainText } from "../src/client/failure.ts";
import type { PublicKey } from "../src/protocol/keys.ts";
import type { Report } from "../src/wallet/report.ts";
import type { Network } from "./network.ts";
import { type Content, folded } from "./ui/dom.ts";
import { form, selectField, textField } from "./ui/forms.ts";

/** A folded form, if a custodian may have moved. It calls `tryAgain` once an address is given. */
export function movedForm(report: Report, network: Network, tryAgain: () => void): Content {
  // Someone else may answer at an old address, so a refusal does not show that it is still there.
  const unproven = report.holders.filter(
    ({ failure }) => failure !== undefined && (failure.code ?? "unknown-path") === "unknown-path",
  );
  if (unproven.length === 0) {
    return undefined;
  }
  const which = selectField(
    "Which custodian?",
    unproven.map(({ identity, name }) => [identity, plainText(name, 80)]),
  );
  const address = textField(
    "Its new address",
    "An impostor at that address could not pass for the custodian.",
  );
  return folded(
    "A custodian has a new address",
    form([which.view, address.view], "Try this address", () => {
      network.move(which.input.value as PublicKey, address.input.value);
      tryAgain();
    }),
  );
}
