/** The known answers for all that a custodian says. Each file's `about` gives its shape. */

import assert from "node:assert/strict";
import { test } from "node:test";

import { Custodian } from "../../src/client/custodian.ts";
import { Failed, failureOfStatus } from "../../src/client/failure.ts";
import { Link } from "../../src/client/link.ts";
import { Memory } from "../../src/client/memory.ts";
import type { HttpRequest } from "../../src/client/transport.ts";
import { CtdapError } from "../../src/errors.ts";
import { runArgon2 } from "../../src/protocol/argon.ts";
import { fromHex, toHex } from "../../src/protocol/bytes.ts";
import { acceptCard, parseCard } from "../../src/protocol/card.ts";
import { type Checkpoint, verifyCheckpoint } from "../../src/protocol/checkpoint.ts";
import type { Condition } from "../../src/protocol/condition.ts";
import { ReplyKey } from "../../src/protocol/envelope.ts";
import { asPublicKey, type PublicKey, verifies } from "../../src/protocol/keys.ts";
import type { Holder, PathFile } from "../../src/protocol/kit.ts";
import { provesConsistency } from "../../src/protocol/merkle.ts";
import { type Receipt, verifyReceipt } from "../../src/protocol/receipt.ts";
import type { Transcript } from "../../src/protocol/transcript.ts";
import { doubtOf } from "../../src/verdict/judge.ts";
import { WORTH_A_STATUS } from "../../src/wallet/instruct.ts";
import { vectors } from "../support/program.ts";

/** What `read` gives, or `null` if it refuses its input. Any other error is a fault. */
function orNull<Result>(read: () => Result): Result | null {
  try {
    return read();
  } catch (error) {
    assert.ok(error instanceof CtdapError, String(error));
    return null;
  }
}

/** Requires each case's answer, and shows every case that differs. */
async function assertEach<Case extends { name: string }>(
  cases: Case[],
  compare: (each: Case) => [unknown, unknown] | Promise<[unknown, unknown]>,
): Promise<void> {
  assert.ok(cases.length > 0);
  const actual: unknown[] = [];
  const expected: unknown[] = [];
  for (const each of cases) {
    const [given, known] = await compare(each);
    actual.push({ [each.name]: given });
    expected.push({ [each.name]: known });
  }
  assert.deepEqual(actual, expected);
}

function described({ generation, size, root }: Checkpoint) {
  return { generation, size, root: toHex(root) };
}

test("each known card is accepted, only well signed, or bad", async () => {
  const { identity, now, cards, signatures } = vectors("ctdap-v1-cards.json") as {
    identity: PublicKey;
    now: number;
    cards: { name: string; text: string; expect: string; remembered?: string | object }[];
    signatures: { name: string; key: string; message: string; signature: string; valid: boolean }[];
  };
  await assertEach(cards, ({ text, remembered, expect }) => {
    const card = orNull(() => parseCard(text));
    if (card === null) {
      return ["bad", expect];
    }
    const newestSeen = remembered === undefined ? undefined : parseCard(remembered).issued;
    const accepted = orNull(() => {
      acceptCard(card, identity, now, newestSeen);
      return "accepted";
    });
    return [accepted ?? "well-signed", expect];
  });
  await assertEach(signatures, ({ key, message, signature, valid }) => [
    orNull(() => verifies(asPublicKey(key, "key"), fromHex(message), fromHex(signature))) ?? false,
    valid,
  ]);
});

test("each known checkpoint, consistency proof and receipt verifies, or does not", async () => {
  type Tree = { size: number; root: string };
  const { identity, checkpoints, consistency, receipts } = vectors("ctdap-v1-log.json") as {
    identity: PublicKey;
    checkpoints: { name: string; note: string; expect: unknown }[];
    consistency: { name: string; old: Tree; new: Tree; proof: string[]; extends: boolean }[];
    receipts: { name: string; receipt: Receipt; expect: unknown }[];
  };
  await assertEach(checkpoints, ({ note, expect }) => [
    orNull(() => described(verifyCheckpoint(note, identity))),
    expect,
  ]);
  const head = ({ size, root }: Tree) => ({ size, root: fromHex(root) });
  await assertEach(consistency, (each) => {
    const proof = each.proof.map((hex) => fromHex(hex));
    return [provesConsistency(head(each.old), head(each.new), proof), each.extends];
  });
  await assertEach(receipts, ({ receipt, expect }) => [
    orNull(() => {
      const { entry, checkpoint } = verifyReceipt(receipt, identity);
      return { index: entry.index, event: entry.event, checkpoint: described(checkpoint) };
    }),
    expect,
  ]);
});

test("each known refusal has its class and its doubt, and none counts as more", async () => {
  const { refusals } = vectors("ctdap-v1-refusals.json") as {
    refusals: { name: string; status: number; body: string }[];
  };
  await assertEach(refusals, ({ name, status, body, ...known }) => {
    const failure = failureOfStatus(status, body);
    const given = {
      name,
      failure: failure.kind,
      code: failure.code ?? null,
      doubt: doubtOf(failure),
      asks_status: WORTH_A_STATUS.includes(failure.code ?? ""),
    };
    return [given, { name, ...known }];
  });
});

interface ReplyCase {
  name: string;
  action: string;
  reply: string | object;
  remembered?: { generation: number; size: number; root: string };
  routes?: Record<string, { status: number; body: string | object }>;
  expect: string;
  remembers?: unknown;
  log_warning?: boolean;
}

test("each known reply is believed, or is not", async () => {
  const known = vectors("ctdap-v1-replies.json") as {
    holder: Holder;
    condition: Condition;
    reply_private_key: string;
    sent: Record<string, Transcript>;
    replies: ReplyCase[];
  };
  const { holder, condition } = known;
  const text = (body: string | object) => (typeof body === "string" ? body : JSON.stringify(body));

  await assertEach(known.replies, async (each) => {
    const sent = known.sent[each.action];
    assert.ok(sent);
    const memory = new Memory();
    if (each.remembered !== undefined) {
      const root = fromHex(each.remembered.root);
      memory.keepCheckpoint(holder.identity, { ...each.remembered, root, note: "" });
    }
    const send = ({ method, route }: HttpRequest) => {
      const answer = method === "GET" ? each.routes?.[route] : { status: 200, body: each.reply };
      return answer === undefined
        ? Promise.reject(new Failed({ kind: "no-answer", message: "silence" }))
        : Promise.resolve({ status: answer.status, body: text(answer.body) });
    };
    const surroundings = {
      transport: { canPin: true, send },
      memory,
      now: () => sent.timestamp,
      nowRoundedUp: () => sent.timestamp,
      timeoutMs: 1000,
      moved: {},
      argon2: runArgon2,
    };
    const factors = [{ threshold: 1, holders: [holder] }];
    const path: PathFile = { format: "ctdap-path-v1", path_id: sent.path_id, condition, factors };
    const link = new Link(holder, holder.url, surroundings, new AbortController().signal);
    const custodian = new Custodian(path, holder, link);
    const expected = [each.expect, each.remembers, each.log_warning ?? false];

    try {
      const replyKey = new ReplyKey(fromHex(known.reply_private_key));
      const { warning } =
        sent.action === "claim"
          ? await custodian.deliverClaim({ claim: sent, attestations: [] }, replyKey)
          : { ...(await custodian.deliver(sent)), warning: undefined };
      const kept = memory.checkpoint(holder.identity);
      assert.ok(kept);
      return [["verified", described(kept), warning !== undefined], expected];
    } catch (error) {
      assert.ok(error instanceof Failed, String(error));
      return [[error.failure.kind, undefined, false], expected];
    }
  });
});
