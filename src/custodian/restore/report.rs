//! What a restore tells its operator.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::Serialize;

use crate::custodian::policy::Customer;
use crate::protocol::PathId;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::EntryRange;

/// What a restore did, and what it could not. Times are in Unix seconds.
#[derive(Default, Serialize)]
pub struct RestoreReport {
    /// The generation of the log that it began.
    pub generation: u64,
    /// Whether the keyring came out of an archive, and so knows of no later erasure.
    pub keyring_from_backup: bool,
    /// The checkpoint by which a peer showed that the keyring was put back too, if one did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seen_by_peer: Option<Checkpoint>,
    /// Whether the folder is a rehearsal, by this restore or an earlier one.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub rehearsal: bool,
    /// How many paths can still be released.
    pub paths: u64,
    /// How many revocations it applied that the ledger did not have.
    pub revoked: u64,
    /// How many paths it suspended further than the ledger had them.
    pub suspended: u64,
    /// Those paths. The keyring cannot tell an operator's revocation from a suspension.
    pub suspended_paths: Vec<PathId>,
    /// How many statements it deleted again, which the ledger still had.
    pub statements_deleted: u64,
    /// How many open claims it closed.
    pub claims_closed: u64,
    /// The paths of those claims, whose recipients must claim again.
    pub closed_claims: Vec<PathId>,
    /// Of `paths`, how many have a count of releases that may be too low.
    pub uncertain: u64,
    /// How many notices to owners wait for a daemon that sends e-mail.
    pub owners_mailed: u64,
    /// How many live paths have no address to send a notice to.
    pub without_address: u64,
    /// The customers whom those paths belong to, as far as that is known.
    pub customers_without_address: BTreeSet<Customer>,
    /// Whose each path is that this report lists, if that is known.
    pub customers: BTreeMap<PathId, Customer>,
    /// Paths that were enrolled, and have no share here. Their owners must be told.
    pub lost: Vec<PathId>,
    /// Paths whose last forwarding note is known to be gone. Their owners should check them.
    pub lost_notes: Vec<PathId>,
    /// Paths whose rows were damaged, and whose shares were not.
    pub rebuilt: Vec<PathId>,
    /// Paths that had been lost, and whose shares an older file had. They are suspended until an
    /// operator decides.
    pub revived: Vec<PathId>,
    /// How many damaged rows of the log were put right.
    pub mended_entries: u64,
    /// Paths whose damaged rows were put right, with nothing lost.
    pub mended_paths: Vec<PathId>,
    /// Older files that could not be read to their end, and why.
    pub unread: Vec<String>,
    /// Entries that are damaged, and that the log goes on without.
    pub unvouched: Vec<EntryRange>,
    /// How many entries and generations the replayed export lacks.
    pub replay_gaps: u64,
    /// Whether the ledger's head was damaged, and has been made anew.
    pub head_rebuilt: bool,
    /// Whether the clock is in doubt, so that an operator must confirm it.
    pub clock_in_doubt: bool,
    /// Whether the folder had lost its TLS keys, and has been given new ones.
    pub new_tls_keys: bool,
    /// Paths whose erasure an operator had scheduled. They stay suspended until someone decides
    /// again.
    pub erasures_cancelled: Vec<PathId>,
    /// How many tokens it revoked, because their later history is unknown.
    pub tokens_revoked: u64,
    /// Transcripts dated up to this are void, but for `status` and those that only protect.
    pub void_until: u64,
    /// The last time that the restored ledger, the keyring or the export knows of.
    pub known_until: u64,
    /// When the custodian last ran, if the operator said that its clock was ahead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_was_at: Option<u64>,
    /// Where the ledger that was replaced has been put.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub set_aside: Option<PathBuf>,
    /// Mirrors that have been dropped from the keyring. Erasures will not reach them.
    pub forgotten_mirrors: Vec<PathBuf>,
    /// How many mirrors the keyring has.
    pub mirrors: u64,
    /// How many it had before.
    pub mirrors_before: u64,
}
