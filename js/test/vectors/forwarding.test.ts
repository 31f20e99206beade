/** The known answers for notes, a card's notices and lists of peers. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { orNothing } from "../../src/errors.ts";
import { Client } from "../../src/index.ts";
import { pathIdOf } from "../../src/protocol/artifact.ts";
import { fromHex, hash, toHex } from "../../src/protocol/bytes.ts";
import { parseCard } from "../../src/protocol/card.ts";
import { artifactOf, type Kit, parseKit } from "../../src/protocol/kit.ts";
import { openNote, sealNote } from "../../src/protocol/note.ts";
import { parsePeers } from "../../src/protocol/peers.ts";
import { isSigned, parseTranscript, signedBytes } from "../../src/protocol/transcript.ts";
import { recipientKeyOf } from "../../src/wallet/open.ts";
import { vectors } from "../support/program.ts";

type KnownNote = { name: string; note: string } & (
  | { expect: "follow"; nonce: string; made: number; kit_text: string; kit: Kit }
  | { expect: "ignore" | "warn" }
);

const known = vectors("ctdap-v1-forwarding.json") as {
  now: number;
  credential: string;
  credential_words: string;
  kit: Kit;
  notes: KnownNote[];
  forward: { transcript: object; note: string; signed: string };
  cards: { name: string; text: string; expect: object | null }[];
  peers: { name: string; text: string; expect: Record<string, unknown>[] | null }[];
};
const kit = parseKit(known.kit);
const credential = fromHex(known.credential);
const words = known.credential_words;

/** A client whose one holder answers each route with the same body. */
function clientAnswered(body: string, routes: string[] = []): Client {
  const fetch = (url: string) => {
    routes.push(new URL(url).pathname.split("/").at(-1) ?? "");
    return Promise.resolve(new Response(body));
  };
  return new Client({ fetch, now: () => known.now });
}

test("each known note is followed, ignored or warned of, and a good one is sealed alike", () => {
  assert.ok(known.notes.length > 10);
  for (const each of known.notes) {
    const opened = openNote(kit.path_id, credential, fromHex(each.note));
    if (each.expect !== "follow") {
      assert.equal(opened, each.expect === "warn" ? "unreadable" : undefined, each.name);
      continue;
    }
    assert.deepEqual(opened, { made: each.made, kit: each.kit }, each.name);
    const content = { made: each.made, kitText: each.kit_text };
    assert.equal(toHex(sealNote(kit.path_id, credential, content, fromHex(each.nonce))), each.note);
  }
});

test("a note counts though the rest of its reply fails every check", async () => {
  for (const each of known.notes) {
    const trail = await clientAnswered(JSON.stringify({ note: each.note })).follow(kit, words);
    assert.equal(trail.newest.holders[0]?.failure?.kind, "untrusted");
    assert.deepEqual(trail.newest.kit, each.expect === "follow" ? each.kit : kit, each.name);
    assert.equal(trail.warnings.length, each.expect === "warn" ? 1 : 0, each.name);
  }
});

test("at most 32 notes are followed, and the recipient is told if there are more", async () => {
  const notes = new Map<string, string>();
  let last = kit;
  for (let index = 1; index <= 33; index++) {
    const context = { ...kit.context, index };
    const next = { ...kit, context, path_id: pathIdOf(artifactOf(kit), context) };
    const content = { made: index, kitText: JSON.stringify(next) };
    notes.set(last.path_id, toHex(sealNote(last.path_id, credential, content)));
    last = next;
  }
  const fetch = (url: string) => {
    const note = notes.get(url.split("/").at(-2) ?? "");
    return Promise.resolve(new Response(JSON.stringify({ note })));
  };
  const { newest, warnings } = await new Client({ fetch }).follow(kit, words);
  assert.equal(newest.kit.context.index, 32);
  assert.match(warnings.join(), /there are more/);
});

test("the known forward is the recipient's, and attaches its note's hash", () => {
  const transcript = parseTranscript(known.forward.transcript);
  assert.equal(toHex(signedBytes(transcript)), known.forward.signed);
  assert.ok(isSigned(transcript));
  assert.equal(transcript.signer, recipientKeyOf(kit, words).publicKey);
  assert.equal(transcript.attachment, toHex(hash(fromHex(known.forward.note))));
});

test("a holder whose card lacks the feature is named, and is sent no note", async () => {
  const card = known.cards.find(({ name }) => name === "no notices");
  const [good] = known.notes;
  assert.ok(card && good?.expect === "follow");
  const routes: string[] = [];
  const { holders } = await clientAnswered(card.text, routes).forward(kit, good.kit, words);
  assert.equal(holders[0]?.confirmed, false);
  assert.equal(holders[0].failure?.obstacle, "no-forwarding");
  assert.ok(!routes.includes("forward"));
});

test("each known card has its notices, or is bad", () => {
  assert.ok(known.cards.length > 10);
  for (const { name, text, expect } of known.cards) {
    const card = orNothing(() => parseCard(text));
    const notices = card && {
      features: card.features ?? [],
      closes: card.closes ?? null,
      disowned: card.disowned ?? false,
    };
    assert.deepEqual(notices ?? null, expect, name);
  }
});

test("of each known list of peers, just the well-signed cards are kept", () => {
  assert.ok(known.peers.length > 5);
  // Only an owner's check reads the checkpoints, and the SDK has none.
  const summary = ({ identity, url, issued }: Record<string, unknown>) => [identity, url, issued];
  for (const { name, text, expect } of known.peers) {
    const kept = orNothing(() => parsePeers(text))?.map(({ card }) => summary({ ...card }));
    assert.deepEqual(kept, expect?.map(summary), name);
  }
});
