/** What an heir should know of the last date of a wait, or of there being none. */

import type { Dates } from "../../src/wallet/claim.ts";
import type { Report } from "../../src/wallet/report.ts";
import { type Content, note, paragraph, strong } from "../ui/dom.ts";

/** A warning, if the last date is not just that of the request's lapse. */
export function lastDateWarning({ outlook, collect_by }: Report & Dates): Content {
  const { collection, closes } = outlook;
  if (collection.when !== "later") {
    return undefined;
  }
  if (collection.needs_closing_holder === true) {
    return warning(
      strong("A custodian that you may need plans to close before your wait is over. "),
      "Call it today, and ask it to stay open for you. It is marked below. Look in daily.",
    );
  }
  if (collect_by === undefined) {
    return warning("A custodian did not say when your request lapses. Look in daily.");
  }
  return [
    collection.closed_by_expiry &&
      warning("The second date is the kit's own end. It cannot be put off."),
    closes !== undefined &&
      warning("A custodian plans to close. These dates allow for that, so keep to them."),
  ];
}

function warning(...content: Content[]): Content {
  return note("warning", paragraph(content));
}
