/** The known verdicts, for a client that pins and for one that cannot. */

import assert from "node:assert/strict";
import { test } from "node:test";

import type { Failure } from "../../src/client/failure.ts";
import type { Condition } from "../../src/protocol/condition.ts";
import { SigningKey } from "../../src/protocol/keys.ts";
import type { Entry } from "../../src/protocol/receipt.ts";
import type { Remarks, State } from "../../src/protocol/reply.ts";
import type { Action, Transcript } from "../../src/protocol/transcript.ts";
import { type Answer, judge } from "../../src/verdict/judge.ts";
import { NOTHING_REMEMBERED, type Remembered } from "../../src/verdict/testimony.ts";
import { vectors } from "../support/program.ts";

interface KnownAnswer {
  failure?: Failure["kind"];
  code?: string;
  after_refusal?: string;
  reply?: Remarks & { state: State; releases?: number; uncertain?: boolean };
  entry?: Partial<Entry> & { signer?: "owner" | "guardian"; timestamp?: number; fresh?: boolean };
  fresh?: boolean;
  memory?: Partial<Remembered>;
  closes?: number;
  disowned?: boolean;
}

interface Case {
  name?: string;
  action: Action;
  factors: [number, number][];
  condition: Partial<Condition>;
  holders: KnownAnswer[];
  expect: { verdict?: string };
  unpinned?: { verdict?: string };
}

const files = ["ctdap-v1-verdicts.json", "ctdap-v1-forwarding.json"].map(
  (name) => vectors(name) as { now: number; verdicts: Case[] },
);
const verdicts = files.flatMap((file) => file.verdicts.map((each) => ({ ...each, now: file.now })));
const keys = { owner: SigningKey.generate().publicKey, guardian: SigningKey.generate().publicKey };

function answerOf(known: KnownAnswer, action: Action): Answer {
  const remembered = { ...NOTHING_REMEMBERED, ...known.memory };
  const { reply, entry, failure, code, closes, disowned: isDisowned } = known;
  if (reply === undefined || entry === undefined) {
    assert.ok(failure);
    return { failure: { kind: failure, code }, remembered, isDisowned };
  }
  const { signer, timestamp } = entry;
  const transcripts = signer === undefined ? [] : [{ signer: keys[signer], timestamp }];
  const evidence = {
    action: known.after_refusal === undefined ? action : "status",
    state: reply.state,
    releases: reply.releases ?? 0,
    uncertain: reply.uncertain ?? false,
    remarks: reply,
    hasShare: action === "claim" && entry.event === "released",
    entry: {
      ...{ index: 0, time: 0, event: "", releases: 0, uncertain: false },
      ...entry,
      transcripts: transcripts as Transcript[],
    },
    isFresh: known.fresh ?? entry.fresh ?? false,
    closes,
  };
  return { evidence, remembered, isDisowned };
}

for (const canPin of [true, false]) {
  test(`a client that ${canPin ? "pins" : "cannot pin"} gives each known verdict`, () => {
    assert.ok(verdicts.length > 380);
    for (const [index, each] of verdicts.entries()) {
      const answers = each.holders.map((known) => answerOf(known, each.action));
      const quorum = each.factors.map(([threshold, count]) => ({
        threshold,
        members: answers.splice(0, count),
      }));
      const condition = { owner: keys.owner, ...each.condition } as Condition;
      const { outlook, verdict } = judge(quorum, { condition, now: each.now, canPin });

      const expected = (canPin ? undefined : each.unpinned) ?? each.expect;
      const given = expected.verdict === undefined ? { outlook } : { outlook, verdict };
      assert.deepEqual({ index, ...given }, { index, ...expected });
    }
  });
}
