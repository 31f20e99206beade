/** Catches a custodian that rewrites its log: "Following the log" in docs/clients.md. */

import { equalBytes, fromHex, hash } from "../protocol/bytes.ts";
import { type Checkpoint, verifyCheckpoint } from "../protocol/checkpoint.ts";
import { asHex, Fields } from "../protocol/json.ts";
import { provesConsistency } from "../protocol/merkle.ts";
import type { Reply } from "../protocol/reply.ts";
import { distrusting, Failed, isRefusal } from "./failure.ts";
import type { Link } from "./link.ts";

/** No tree of under 2^53 entries has a longer proof. */
const MAX_PROOF_HASHES = 128;

/**
 * Holds a reply's checkpoint against `kept`, which was remembered before the request was sent.
 * A contradiction is thrown as `untrusted`. A proof that fails to arrive changes nothing.
 */
export async function followReceipt(link: Link, reply: Reply, kept?: Checkpoint): Promise<void> {
  try {
    await compare(link, reply, kept);
  } catch (error) {
    if (!(error instanceof Failed) || error.failure.kind === "untrusted") {
      throw error;
    }
  }
}

/** Reads the current checkpoint, and checks that it follows from the one that is remembered. */
export async function readCurrentCheckpoint(link: Link): Promise<Checkpoint> {
  const { memory } = link.surroundings;
  const kept = memory.checkpoint(link.identity);
  const current = await fetchCheckpoint(link);
  if (kept !== undefined && current.generation <= kept.generation) {
    if (current.generation < kept.generation || current.size < kept.size) {
      throw contradiction();
    }
    await checkExtends(link, kept, current);
  }
  memory.keepCheckpoint(link.identity, current);
  return current;
}

async function compare(link: Link, reply: Reply, kept?: Checkpoint): Promise<void> {
  const { checkpoint, holdsSent } = reply;
  if (kept !== undefined && checkpoint.generation < kept.generation) {
    if (holdsSent) {
      throw contradiction();
    }
    await readCurrentCheckpoint(link);
    return;
  }
  if (kept?.generation === checkpoint.generation) {
    const isLarger = checkpoint.size > kept.size;
    try {
      await checkExtends(link, isLarger ? kept : checkpoint, isLarger ? checkpoint : kept);
    } catch (error) {
      // Proofs come only from the current generation, and a restore may have begun another.
      if (holdsSent || (await readCurrentCheckpoint(link)).generation <= checkpoint.generation) {
        throw error;
      }
    }
  }
  link.surroundings.memory.keepCheckpoint(link.identity, checkpoint);
}

async function fetchCheckpoint(link: Link): Promise<Checkpoint> {
  const note = await link.call({ method: "GET", route: "/v1/log/checkpoint" });
  return distrusting(() => verifyCheckpoint(note, link.identity));
}

async function checkExtends(link: Link, smaller: Checkpoint, larger: Checkpoint): Promise<void> {
  const needsProof = smaller.size !== 0 && smaller.size !== larger.size;
  const proof = needsProof ? await fetchProof(link, smaller.size, larger.size) : [];
  const hasGoodRoot = smaller.size !== 0 || equalBytes(smaller.root, hash());
  if (!hasGoodRoot || !provesConsistency(smaller, larger, proof)) {
    throw contradiction();
  }
}

async function fetchProof(link: Link, from: number, to: number): Promise<Uint8Array[]> {
  const route = `/v1/log/consistency?from=${from}&to=${to}`;
  const body = await link.call({ method: "GET", route }).catch((error: unknown) => {
    // The custodian signed both sizes, so it cannot call them beyond its log.
    throw isRefusal(error, "malformed") ? contradiction() : error;
  });
  return distrusting(() => readProof(body));
}

function readProof(body: string): Uint8Array[] {
  const read = (value: unknown, what: string) => fromHex(asHex(value, what, 32));
  return new Fields(body, "the log's proof").list("proof", [0, MAX_PROOF_HASHES], read);
}

function contradiction(): Failed {
  const message = "its log contradicts what it signed before, so it may have been rolled back";
  return new Failed({ kind: "untrusted", message });
}
