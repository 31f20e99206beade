/** What the `ctdap` program makes is read here, in each form and after each kind of damage. */

import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import { CtdapError } from "../../src/errors.ts";
import { conditionHash } from "../../src/protocol/condition.ts";
import { isSignedByOwner, parseKit, parsePath } from "../../src/protocol/kit.ts";
import { parseTranscript } from "../../src/protocol/transcript.ts";
import { joinCodes, readAttestation, readKit, readPath } from "../../src/reading/index.ts";
import { attempt } from "../../src/reading/proof.ts";
import { codesInSheet } from "../../src/reading/sheet.ts";
import { type Custodian, World } from "../support/custodian.ts";
import { journeys } from "./journeys.ts";
import { Dice } from "../support/dice.ts";
import { asInLines, linesOf } from "./samples.ts";

const KIT = "wallet/paths/heir/kit.json";
const PATH = "wallet/paths/heir/path.json";

/** It has straight marks and curled ones of its own, so no rule can tell which are damage. */
const STATEMENT =
  'Zoë\'s father, the "owner", has died - and the notary’s office has seen the ' +
  "“grant of probate”, “sealed”... That is all that is needed.";

const WORDS = [
  "estate",
  "Zoë's",
  "<b>",
  "R&D",
  '"so"',
  "遺言",
  "😀",
  "a\\b",
  "~",
  "{x}",
  "=3D",
  "\n-",
];

const world = new World();
let custodians: Custodian[] = [];

before(async () => {
  custodians = await Promise.all(["a", "b", "c"].map((id) => world.custodian(id)));
  await world.ok("wallet new --wallet wallet --credential-out owner.words --profile mobile");
  world.write("notary.pub", await world.ok("key new notary.pem"));
  await addPath("heir", STATEMENT, [
    `verifiers = [{ key = "notary.pub", name = "The notary's office", contact = "555" }]`,
    `wait = "0s"`,
    `details = { owner = "O'Owner", recipient = "Zoë" }`,
    `factors = [{ threshold = 2, holders = [${custodians.map(({ toml }) => toml).join()}] }]`,
  ]);
  await world.ok(`attest ${PATH} --key notary.pem --yes --out death.json`);
});

after(() => world.end());

test("a kit, a path file and an attestation come back exactly from each journey", () => {
  const cases = [
    [KIT, parseKit, readKit],
    ["wallet/kit.json", parseKit, readKit],
    [PATH, parsePath, readPath],
    ["death.json", parseTranscript, readAttestation],
  ] as const;
  for (const [file, parse, read] of cases) {
    const sent = parse(world.read(file));
    for (const [journey, arrived] of Object.entries(journeys(world.read(file)))) {
      const result = attempt(() => read(arrived));
      assert.deepEqual(
        result,
        sent,
        `${file}, ${journey}: ${String(result instanceof Error && result)}`,
      );
    }
  }
});

test("the program takes the same condition from each journey", async () => {
  for (const [index, [journey, arrived]] of Object.entries(journeys(world.read(KIT))).entries()) {
    world.write("arrived", arrived);
    await world.ok(`attest arrived --key notary.pem --yes --out ${index}.json`);
    const attested = readAttestation(world.read(`${index}.json`));
    assert.equal(conditionHash(readPath(arrived).condition), attested.condition_hash, journey);
  }
});

test("random damage on top of a journey never gives another signed path", () => {
  const sent = parsePath(world.read(PATH));
  const dice = new Dice("16");
  for (const [journey, arrived] of Object.entries(journeys(world.read(PATH)))) {
    if (typeof arrived !== "string") {
      continue;
    }
    const place = dice.below(arrived.length);
    const rest = [
      "",
      arrived.slice(place + 1),
      '"\\{},\n7&é'.charAt(dice.below(9)) + arrived.slice(place),
    ];
    const damaged = arrived.slice(0, place) + (rest[dice.below(3)] ?? "");
    const read = attempt(() => readPath(damaged));
    if (read instanceof CtdapError) {
      continue;
    }
    if (isSignedByOwner(read)) {
      assert.deepEqual([read.condition, read.factors], [sent.condition, sent.factors], journey);
    } else {
      assert.deepEqual(read, parsePath(damaged), `${journey}: only plain JSON may be unsigned`);
    }
  }
});

test("the sheets of seeded plans give their kits by their codes and by their lines", async () => {
  const codeCounts: number[] = [];
  for (const seed of [1, 2, 3, 4]) {
    const dice = new Dice(String(seed));
    const name = `plan${seed}`;
    await addPath(name, prose(dice, seed * 80), randomFields(dice, seed));
    const kit = parseKit(world.read(`wallet/paths/${name}/kit.json`));
    const sheet = world.read(`wallet/paths/${name}/sheet.html`);
    const codes = codesInSheet(sheet);
    codeCounts.push(codes.length);

    assert.deepEqual(readKit(sheet), kit, name);
    assert.deepEqual(joinCodes(dice.shuffled([...codes, ...codes])), kit, name);
    assert.deepEqual(readKit(dice.shuffled(codes).join("\r\n")), kit, name);
    assert.deepEqual(readKit(dice.shuffled(linesOf(sheet)).join("\n")), asInLines(kit), name);
  }
  assert.ok(Math.max(...codeCounts) >= 4, `the sheets have ${codeCounts.join()} codes`);
});

async function addPath(name: string, statement: string, fields: string[]): Promise<void> {
  const plan = [
    `name = "${name}"`,
    `statement = ${JSON.stringify(statement)}`,
    `context = { algorithm = "ed25519", domain = "${name}", index = 300 }`,
    `profile = "mobile"`,
    ...fields,
  ];
  world.write("plan.toml", plan.join("\n"));
  const credentials = `--credential-file owner.words --credential-out ${name}.words`;
  await world.ok(`path add plan.toml --yes --wallet wallet ${credentials}`);
}

function randomFields(dice: Dice, seed: number): string[] {
  const holders = dice.shuffled(custodians).map(({ toml }) => toml);
  const cut = 1 + dice.below(holders.length);
  const factors = [holders.slice(0, cut), holders.slice(cut)]
    .filter((group) => group.length > 0)
    .map((group) => `{ threshold = ${1 + dice.below(group.length)}, holders = [${group.join()}] }`);
  const optional = [
    `guardians = ["notary.pub"]`,
    `supervisors = ["notary.pub"]`,
    `silence = "${100 + dice.below(300)}d"`,
    `not_before = "2090-01-01"`,
    `expires = "2099-01-01"`,
  ];
  return [
    `verifiers = ["notary.pub"]`,
    `wait = "${dice.below(90)}d"`,
    `details = { text = ${JSON.stringify(prose(dice, seed * 140))} }`,
    `factors = [${factors.join()}]`,
    ...optional.filter(() => dice.isYes()),
  ];
}

function prose(dice: Dice, words: number): string {
  return `It ${Array.from({ length: words }, () => WORDS[dice.below(WORDS.length)]).join(" ")}`;
}
