/** The ways in which a request to a custodian can fail: "What can come back" in docs/clients.md. */

import { CtdapError } from "../errors.ts";
import { isObject, type JsonObject } from "../protocol/json.ts";

/** Why a holder gave no verified reply. Nothing in it is signed. */
export interface Failure {
  /**
   * `not-connected`: nothing was sent. `no-answer`: the request may have taken effect.
   * `refused`: see `code`. `untrusted`: it answered with success, and a check failed.
   */
  kind: "not-connected" | "no-answer" | "refused" | "untrusted";
  /** A refusal's code, from section 5 of the protocol. */
  code?: string;
  /**
   * What stood in the way, where that is known. `certificate`: the browser does not
   * trust it. `no-browsers`: the custodian's release does not answer web pages.
   * `wrong-key`: the custodian has not vouched for the TLS key. `closing`: the firm is winding
   * down. `disowned`: others may have its identity key. `no-forwarding`: it keeps no notes.
   */
  obstacle?: "certificate" | "no-browsers" | "wrong-key" | "closing" | "disowned" | "no-forwarding";
  /** Plain text, which may be a server's own words. */
  message: string;
}

/** A failure on its way up the stack. */
export class Failed extends CtdapError {
  readonly failure: Failure;

  constructor(failure: Failure) {
    const code = failure.code === undefined ? "" : ` [${failure.code}]`;
    super("not-done", `${failure.message}${code}`);
    this.failure = failure;
  }
}

/** What a receipt of a disowned identity counts as. */
export const DISOWNED: Failure = {
  kind: "no-answer",
  obstacle: "disowned",
  message: "it says that others may have its identity key, so its receipts prove nothing",
};

const MAX_SHOWN_CHARACTERS = 600;
const MAX_CODE_CHARACTERS = 60;

/** The failure that a status outside 200 to 299 stands for. */
export function failureOfStatus(status: number, body: string): Failure {
  const { code, detail } = problemIn(body);
  if (typeof code !== "string") {
    return { kind: "no-answer", message: `something answered in its place, with HTTP ${status}` };
  }
  return {
    kind: "refused",
    code: plainText(code, MAX_CODE_CHARACTERS),
    message: typeof detail === "string" ? plainText(detail) : "it refused, and did not say why",
  };
}

/** Runs `check` on what a custodian sent. If that is malformed or unverified, it is `untrusted`. */
export async function distrusting<Result>(check: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await check();
  } catch (error) {
    if (error instanceof CtdapError && !(error instanceof Failed)) {
      throw new Failed({ kind: "untrusted", message: error.message });
    }
    throw error;
  }
}

/** Whether `error` is a refusal with one of these codes. */
export function isRefusal(error: unknown, ...codes: string[]): error is Failed {
  return error instanceof Failed && codes.includes(error.failure.code ?? "");
}

/** Whether the custodian said nothing at all. */
export function isSilence(failure?: Failure): boolean {
  return failure?.kind === "not-connected" || failure?.kind === "no-answer";
}

/** Someone else's text, cut short and with nothing that could steer a terminal or a line. */
export function plainText(text: string, most = MAX_SHOWN_CHARACTERS): string {
  const characters = Array.from(text.slice(0, 2 * most)).slice(0, most);
  return characters.join("").replace(/[\p{Control}\p{Bidi_Control}]/gu, " ");
}

/** A body that is no JSON object came from something in between, such as a balancer. */
function problemIn(body: string): JsonObject {
  try {
    const problem: unknown = JSON.parse(body);
    return isObject(problem) ? problem : {};
  } catch {
    return {};
  }
}
