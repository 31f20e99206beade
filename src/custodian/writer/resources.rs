//! What a batch borrows from the writer, and what the writer remembers from one to the next.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::committed::Committed;
use super::volume_check::VolumeCheck;
use crate::custodian::keyring::Keyring;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::{Db, Ledger};
use crate::custodian::policy::Tick;
use crate::protocol::PathId;
use crate::protocol::card::SignedCard;
use crate::protocol::checkpoint::Checkpoint;

/// All that one batch has the use of.
pub struct Resources<'s> {
    /// Where the paths and the log are kept.
    pub ledger: &'s Ledger,
    /// Where the shares' keys are kept.
    pub keyring: &'s mut Keyring,
    /// The keys that authenticate both.
    pub keys: &'s Arc<Keys>,
    /// What the daemon does beyond keeping them.
    pub duties: &'s Duties,
    /// What earlier batches have left.
    pub memory: &'s mut WriterMemory,
}

/// What a running daemon does beyond keeping the ledger. A local command does none of it.
#[derive(Clone, Default)]
pub struct Duties {
    /// Whether owners are sent e-mail.
    pub sends_email: bool,
    /// Whether the firm is sent webhooks.
    pub sends_webhooks: bool,
    /// Bytes of log a day, for one signer on one path.
    pub log_budget: u64,
    /// Whether the public can reach this daemon, so that time counts as served.
    pub serving: Arc<AtomicBool>,
    /// The card that the daemon hands out. Owners are told if it closes or is disowned.
    pub card: Arc<Mutex<Option<SignedCard>>>,
}

/// What one batch leaves for the next. None of it is stored, and a start does without it.
#[derive(Default)]
pub struct WriterMemory {
    /// The writer's connection. A batch takes it, and one that fails never gives it back.
    pub db: Option<Db>,
    /// The clocks at the last commit that wrote the head.
    pub last_tick: Option<Tick>,
    /// When the last commit began, if the daemon was serving then and nothing has failed since.
    pub serving_since: Option<Instant>,
    /// The last commit, whose checkpoint is marked in the keyring.
    pub last_commit: Option<Arc<Committed>>,
    /// The last checkpoint that the ledger is known to have stored, or to have passed.
    pub stored_checkpoint: Option<Checkpoint>,
    /// The marks that the log at `last_commit` is known to extend.
    pub checked_marks: Vec<Checkpoint>,
    /// Erasures that are durable in the keyring, and that the ledger still lists as unfinished.
    pub finished_erasures: Vec<PathId>,
    /// Whether the last tick left paths that were due.
    pub has_paths_due: bool,
    /// Whether the last pruning left nonces that had lapsed.
    pub has_lapsed_nonces: bool,
    /// What is known of whether other daemons see the same keyring.
    pub volume_check: VolumeCheck,
}

impl Duties {
    /// Whether the public can reach this daemon just now.
    pub(super) fn is_serving(&self) -> bool {
        self.serving.load(Ordering::Relaxed)
    }
}
