/** An owner or a guardian vetoes or checks in at every custodian, and sees the verdict. */

import { statementOf } from "../../src/protocol/details.ts";
import type { SigningKey } from "../../src/protocol/keys.ts";
import { holdersOf, type PathFile } from "../../src/protocol/kit.ts";
import { permits } from "../../src/protocol/transcript.ts";
import { readPath } from "../../src/reading/index.ts";
import type { HolderReport, Report } from "../../src/wallet/report.ts";
import { checkSigned } from "../../src/wallet/signer.ts";
import { documentField } from "../documents.ts";
import { keyForm, wrongKey } from "../key-form.ts";
import { movedForm } from "../moved.ts";
import { Network } from "../network.ts";
import {
  actions,
  answerButton,
  button,
  type Content,
  literal,
  note,
  paragraph,
  printButton,
  quotation,
  saveFile,
  section,
  strong,
  theirs,
} from "../ui/dom.ts";
import { choices } from "../ui/forms.ts";
import { BACK, busy, nameJourney, type OrBack, step } from "../ui/screen.ts";
import { clockWarning, holderList } from "../words/holders.ts";
import { namesOn } from "../words/people.ts";
import { day, joined, moment, now } from "../words/sentences.ts";
import { type Act, guardedAt, isClaimed, tellVerdict } from "./verdict.ts";

/** What follows a verdict: an act on the same kit, or another kit. */
type Next = Act | "another";

/** One key at work on one path. */
interface Visit {
  path: PathFile;
  key: SigningKey;
  network: Network;
  /** Of every try, since a guardian cannot get the same custodian's a second time. */
  receipts: HolderReport[];
}

/** From a path file to the verdict. */
export async function ownerJourney(): Promise<void> {
  nameJourney("Owner or guardian");
  for (let path = await askForPath(); path !== BACK; path = await askForPath()) {
    const key = await askForKey(path);
    if (key !== BACK) {
      await withKey(path, key);
    }
  }
}

async function withKey(path: PathFile, key: SigningKey): Promise<void> {
  const visit: Visit = { path, key, network: new Network(), receipts: [] };
  let next: Next | typeof BACK = await askWhatToDo(path, key);
  while (next !== BACK && next !== "another") {
    busy("Asking every custodian", "This takes a moment, or up to a minute if one is slow.");
    const report = await send(visit, next);
    visit.receipts.push(...report.holders.filter(({ confirmed }) => confirmed));
    next = await showVerdict(visit, next, report);
    if (next === BACK) {
      next = await askWhatToDo(path, key);
    }
  }
}

function send({ path, key, network: { client } }: Visit, act: Act): Promise<Report> {
  switch (act) {
    case "veto":
      return client.veto(path, key);
    case "check-in":
      return client.checkIn(path, key);
    case "look":
      return client.status(path, key);
  }
}

function askForPath(): OrBack<PathFile> {
  const read = (input: string | Uint8Array) => {
    const path = readPath(input);
    checkSigned(path);
    return path;
  };
  return step<PathFile>("Which kit is this about?", (done) => [
    paragraph(
      "Use its file path.json. An owner has one for each heir, in the wallet's folder under ",
      "“paths”. That heir's kit.json, or a photo of their sheet's square codes, works too.",
    ),
    documentField("The file", "Drop it here, or choose it.", read, done),
  ]);
}

function askForKey(path: PathFile): OrBack<SigningKey> {
  const hint = "An owner's is owner.pem, in the wallet's folder. It stays on this computer.";
  return step<SigningKey>("Open your key", (done) =>
    keyForm(hint, (key) => {
      if (!permits(path.condition, key.publicKey, "veto")) {
        const words =
          "This key is neither the owner's nor a guardian's for this kit. Do you have another?";
        throw wrongKey(words, key);
      }
      done(key);
    }),
  );
}

function askWhatToDo(path: PathFile, key: SigningKey): OrBack<Act> {
  const isOwner = key.publicKey === path.condition.owner;
  const veto = {
    answer: "veto",
    title: "Stop any request for the key (veto)",
    text: isOwner
      ? "The heir would have to start again."
      : "You can do this once, until the owner is next heard from.",
  } as const;
  const checkIn = {
    answer: "check-in",
    title: "Show that I am still here (check in)",
    text: "This also stops any request.",
  } as const;
  const look = { answer: "look", title: "Only look", text: "This changes nothing." } as const;

  return step<Act>("What would you like to do?", (done) => [
    whichKit(path),
    paragraph(isOwner ? "You are its owner. " : "You are a guardian of it. ", [
      "The page will contact ",
      joined(holdersOf(path).map(({ name }) => theirs(name))),
      ".",
    ]),
    choices(done, isOwner ? [veto, checkIn, look] : [veto, look]),
  ]);
}

function showVerdict(visit: Visit, act: Act, report: Report): OrBack<Next> {
  const { path, key, network, receipts } = visit;
  const { title, content } = tellVerdict(report, act, path.condition);
  const saveReceipts = () => {
    const kept = receipts.map(({ name, identity, receipt }) => ({ name, identity, receipt }));
    const file = { format: "ctdap-receipts-v1", path_id: path.path_id, receipts: kept };
    saveFile("receipts.json", `${JSON.stringify(file, null, 2)}\n`, "application/json");
  };
  const isUnfinished =
    report.outlook.clock_difference !== undefined || report.holders.some(mayYetConfirm);
  const offersVeto = act === "look" && isClaimed(report);
  const hasUsedVeto = key.publicKey !== path.condition.owner && receipts.length > 0;

  return step<Next>(title, (done) => [
    content,
    hasUsedVeto &&
      note(
        "warning",
        paragraph(
          strong("You have used your one veto. "),
          "The heir can ask again, and you could not stop that. So reach the owner now.",
        ),
      ),
    clockWarning(report),
    offersVeto && actions(answerButton("Stop the request (veto)", done, "veto", "primary")),
    isUnfinished && actions(answerButton("Try again", done, act, "primary")),
    section(
      "The custodians",
      holderList(report, guardedAt),
      movedForm(report, network, () => {
        done(act);
      }),
    ),
    section(
      "This is about one kit only",
      whichKit(path),
      paragraph(
        `These answers are of ${moment(now())}. The owner's other kits each need their own turn.`,
      ),
    ),
    actions(
      answerButton("Another kit", done, "another"),
      receipts.length > 0 && button("Save the receipts", saveReceipts),
      printButton(),
    ),
  ]);
}

function mayYetConfirm({ failure }: HolderReport): boolean {
  return failure !== undefined && failure.code !== "veto-used" && failure.obstacle !== "disowned";
}

function whichKit(path: PathFile): Content {
  const { recipient, made } = namesOn(path);
  return [
    paragraph("The kit", recipient !== undefined && [" for ", strong(theirs(recipient))], " says:"),
    quotation(statementOf(path).text),
    paragraph(
      made !== undefined && `It was made on ${day(made)}. `,
      "A custodian's e-mail about it ends with the word “Path” and this number: ",
      literal(path.path_id),
    ),
  ];
}
