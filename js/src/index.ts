/** The public API. What is exported here keeps working in every later release; nothing else is. */

export { CtdapError, type ErrorCode } from "./errors.ts";

// The verbs.
export { Client, type ClientOptions } from "./wallet/client.ts";
export type { Activation, ActivationRequest } from "./wallet/activate.ts";
export { EnrolmentError, type KeptWords, type NewPath } from "./wallet/add-path.ts";
export type { Change, NewerKit } from "./wallet/changes.ts";
export type { FoundKit, Trail } from "./wallet/follow.ts";
export type { Forwarding } from "./wallet/forward.ts";
export type { InstructionReport } from "./wallet/instruct.ts";
export type { Plan, PlannedHolder } from "./wallet/plan.ts";
export type { Member } from "./wallet/plan-people.ts";
export type { Finding, Rehearsal } from "./wallet/rehearse.ts";
export type { HolderReport, Report } from "./wallet/report.ts";
export type { Failure } from "./client/failure.ts";
export type { Barrier, Collection, Doubt, Outlook, Standing, Verdict } from "./verdict/outlook.ts";
export { type Argon2, type Argon2Job, runArgon2 } from "./protocol/argon.ts";

// Secrets, and the keys that sign.
export { type MnemonicFacts, Secret } from "./chains/secret.ts";
export type { Chain } from "./chains/chain.ts";
export type { Export, ExportFormat, ExportRequest } from "./chains/export.ts";
export { importWarnings } from "./chains/import.ts";
export { type PublicKey, SigningKey } from "./protocol/keys.ts";
export { readKeyFile, writeKeyFile } from "./key-file/key-file.ts";
export { recipientKeyOf } from "./wallet/open.ts";
export { ownerKeyOf } from "./wallet/owner.ts";

// Files. Each is a plain object, which `JSON.stringify` writes.
export { readAttestation, readKit, readPath } from "./reading/index.ts";
export { type Factor, type Holder, type Kit, type PathFile, pathOf } from "./protocol/kit.ts";
export type { Condition } from "./protocol/condition.ts";
export type { Context, Holds } from "./protocol/context.ts";
export { type Details, type Statement, statementOf } from "./protocol/details.ts";
export { type Entry, type Receipt, verifyReceipt } from "./protocol/receipt.ts";
export type { Transcript } from "./protocol/transcript.ts";
