/** The heir's last steps: pick a wallet, load the key into it, and compare the first address. */

import type { Chain } from "../../src/chains/chain.ts";
import type { Export, ExportFormat } from "../../src/chains/export.ts";
import type { Secret } from "../../src/chains/secret.ts";
import { malformed } from "../../src/errors.ts";
import type { Condition } from "../../src/protocol/condition.ts";
import {
  actions,
  answerButton,
  button,
  type Content,
  element,
  fill,
  folded,
  list,
  literal,
  note,
  paragraph,
  printButton,
  saveFile,
  section,
  strong,
} from "../ui/dom.ts";
import { choices, Errors, selectField, textField } from "../ui/forms.ts";
import { BACK, type OrBack, step } from "../ui/screen.ts";
import { span } from "../words/sentences.ts";
import { CHAIN_NAMES, FORMAT_NAMES, walletsFor, type Way } from "./wallets.ts";

/** A way in, and what the page calls the wallet at its end. */
interface Target {
  name: string;
  way: Way;
}

/** The forms that hold one account's keys, or one address's. */
const OF_ONE_ACCOUNT: ExportFormat[] = ["electrum", "descriptor", "ethereum-key", "solana-key"];

const MAX_ACCOUNT = 1_000_000;

/** Runs until the heir closes the kit. */
export async function exportJourney(opened: Secret, condition?: Condition): Promise<void> {
  const main = opened.mainWallet();
  let secret = opened;
  try {
    for (;;) {
      const other = main && (secret === main ? "first key" : "main wallet");
      const chosen = await chooseWallet(secret, other);
      if (chosen === BACK) {
        if ((await askToClose(condition)) !== BACK) {
          return;
        }
      } else if (chosen === "other") {
        secret = secret === opened ? (main ?? opened) : opened;
      } else {
        await showExport(secret, chosen);
      }
    }
  } finally {
    main?.wipe();
    opened.wipe();
  }
}

function chooseWallet(
  secret: Secret,
  other: "first key" | "main wallet" | undefined,
): OrBack<Target | "other"> {
  const wallets = walletsFor(secret).map(({ name, about, way }) => ({
    answer: { name, way },
    title: name,
    text: about,
  }));
  const forms = secret.formats().map((format) => ({
    answer: { name: "your program", way: plainWay(secret, format) },
    title: FORMAT_NAMES[format],
  }));
  const title = other === "first key" ? "The owner's main wallet" : "The kit is open";

  return step<Target | "other">(
    title,
    (done) => [
      note(
        "good",
        paragraph(
          "One thing is left: to put the key where you can use it. ",
          "Take your time, but do not close this page until you have.",
        ),
      ),
      other !== undefined &&
        note(
          "plain",
          paragraph(strong("This kit holds two things. "), "Look for coins in both."),
          actions(answerButton(`Go to the ${other}`, done, "other")),
        ),
      wallets.length > 0
        ? section(
            "Which wallet do you use?",
            paragraph(
              "If you have none, install one from its maker's own website. ",
              "These can load this key:",
            ),
            choices(done, wallets),
            folded("Another wallet or program", choices(done, forms)),
          )
        : section(
            "Which form do you need?",
            paragraph(
              "This key is not for any wallet that this page knows. ",
              "Ask those who are named in the kit what it is for.",
            ),
            choices(done, forms),
          ),
    ],
    "Close the kit",
  );
}

function askToClose(condition?: Condition): OrBack<void> {
  return step("Close the kit?", (done) => [
    paragraph("Do so once your wallet shows the right address. ", reopening(condition)),
    actions(answerButton("Yes, close it", done, undefined, "primary")),
  ]);
}

function reopening(condition?: Condition): string {
  return condition === undefined
    ? "Your words will open this kit again at any time."
    : "To open it again, you may have to make a new request: the custodians' consent lasts " +
        `${span(condition.collect)} at most.`;
}

function plainWay(secret: Secret, format: ExportFormat): Way {
  const suits = (chain: Chain) => {
    try {
      return secret.export({ format, chain }).chain === chain;
    } catch {
      return false;
    }
  };
  const isOfChain = OF_ONE_ACCOUNT.includes(format);
  const chains =
    format === "mnemonic"
      ? secret.chains()
      : secret.chains().filter((chain) => isOfChain && suits(chain));
  return { format, chains, steps: ["Import the secret below, as its own guide says."] };
}

function showExport(secret: Secret, { name, way }: Target): OrBack<never> {
  const { format, chains } = way;
  const isOfOneAccount = OF_ONE_ACCOUNT.includes(format);
  const kind = selectField(
    "Kind of address",
    chains.map((chain) => [chain, CHAIN_NAMES[chain]]),
  );
  const number = textField("Account number", "The first is 1. Many people have only that.", "1");
  const hasKinds = isOfOneAccount && chains.length > 1;
  const hasAccounts =
    isOfOneAccount &&
    (secret.kind === "wallet" || (secret.kind === "account" && format === "ethereum-key"));

  const result = element("div", {});
  const errors = new Errors();
  const refresh = () => {
    // An export must never stand under choices that it is not for.
    fill(result);
    void errors.during(() => {
      const later = hasAccounts ? readAccount(number.input.value) : undefined;
      // Ethereum's wallets count their accounts by the last step of the path.
      const place = format === "ethereum-key" ? { index: later } : { account: later };
      const chain = isOfOneAccount ? (kind.input.value as Chain) : undefined;
      const exported = secret.export({ format, chain, ...place });
      fill(result, secretSection(exported, format), addressSection(secret, way, exported));
    });
  };
  kind.input.addEventListener("change", refresh);
  number.input.addEventListener("input", refresh);
  refresh();

  const hasPassphrase = format === "mnemonic" && secret.mnemonicFacts()?.hasPassphrase === true;
  const steps = [
    ...way.steps,
    hasPassphrase &&
      "This wallet has a passphrase of its own, below the words. Find the wallet's passphrase " +
        "option, and enter it too. Without it, the wallet will look empty.",
  ];
  return step<never>(`Load the key into ${name}`, () => [
    section(`1. In ${name}`, list(steps, "ol")),
    (hasKinds || hasAccounts) &&
      note(
        "plain",
        paragraph("This secret is for one account. Coins may be in others too, so try each."),
        hasKinds && kind.view,
        hasAccounts && number.view,
      ),
    errors.view,
    result,
    section(
      "4. Move the coins",
      paragraph(
        "Send them to a new wallet that only you know, and delete any file that you saved here. ",
        "Until then, anyone else who has this key can still take them.",
      ),
    ),
    actions(printButton()),
  ]);
}

/** The secret is not in the page until it is asked for, and is never printed. */
function secretSection({ text }: Export, format: ExportFormat): Content {
  const shown = element("div", { class: "secret", translate: "no" });
  const toggle = button(
    "Show the secret",
    () => {
      const isShown = shown.hasChildNodes();
      fill(shown, !isShown && secretView(text, format));
      fill(toggle, isShown ? "Show the secret" : "Hide the secret");
      toggle.setAttribute("aria-expanded", String(!isShown));
    },
    "primary",
  );
  toggle.setAttribute("aria-expanded", "false");
  const save = button("Save it as a file", () => {
    saveFile(format === "pkcs8" ? "my-key.pem" : "my-key.txt", text);
  });
  return section(
    "2. The secret",
    paragraph(
      strong("Whoever sees it can take the coins."),
      " Never photograph it, send it, or type it into a website. It is left out if you print.",
    ),
    paragraph("It is not the twelve words that opened the kit. Those are of no use to a wallet."),
    actions(toggle, save),
    shown,
  );
}

function secretView(text: string, format: ExportFormat): Content {
  if (format !== "mnemonic") {
    return element("pre", {}, text.trimEnd());
  }
  const [phrase = "", passphrase = ""] = text.split("\n");
  return [
    list(phrase.split(/\s/), "ol"),
    passphrase !== "" && [paragraph("The wallet's passphrase:"), element("pre", {}, passphrase)],
  ];
}

function addressSection(secret: Secret, way: Way, exported: Export): Content {
  const { chain, address } = exported;
  const addresses =
    way.format === "mnemonic"
      ? way.chains.map((each) => [each, secret.address(each)] as const)
      : chain !== undefined && address !== undefined
        ? [[chain, address] as const]
        : [];
  if (addresses.length === 0) {
    return section(
      "3. Check it",
      paragraph("This key has no address that the page could show you."),
    );
  }
  const rows = addresses.map(([each, first]) =>
    element("div", {}, element("dt", {}, CHAIN_NAMES[each]), element("dd", {}, literal(first))),
  );
  return section(
    "3. Compare the first address",
    paragraph(
      "The wallet's list of receiving addresses must begin with ",
      rows.length === 1 ? "this. " : "one of these. ",
      "If it does not, nothing is lost: go back, and try another wallet.",
    ),
    element("dl", { class: "addresses" }, rows),
  );
}

function readAccount(typed: string): number {
  const number = Number(typed);
  if (!Number.isInteger(number) || number < 1 || number > MAX_ACCOUNT) {
    throw malformed("the account number must be a whole number from 1 to 1,000,000");
  }
  return number - 1;
}
