//! The ledger's one head row, which every batch reads first and writes last.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::db::Db;
use super::tag;
use super::value::values;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Mark;
use crate::custodian::policy::{CardBasis, Circular, Clock, Moment, Position, Stamp};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::EntryRange;
use crate::protocol::json;
use crate::protocol::merkle::Frontier;

const MAC_PURPOSE: &str = "head";

/// The state of the custodian as a whole. It is stored as JSON, with a MAC and a checksum.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    /// The log's generation: 1 at first, and higher after each restore.
    pub generation: u64,
    /// The right edge of this generation's Merkle tree, which is enough to append to it.
    pub tree: Frontier,
    /// The wall time and the served time at the last commit, and any doubt about them.
    pub clock: Clock,
    /// The first slot of the keyring that has not been given out.
    pub next_slot: u64,
    /// The nonces of transcripts that lapsed before this time may have been forgotten.
    pub pruned_until: u64,
    /// The date up to which the last restore has made transcripts void, if there was a restore.
    pub void_until: Option<u64>,
    /// Where the log stood when an operator last confirmed the clock, and the time that was
    /// confirmed. [`Moment::confirmed`] says what follows from it.
    pub confirmed: Option<(Position, u64)>,
    /// The last known checkpoint before the last restore.
    pub previous: Option<Checkpoint>,
    /// How many tokens were ever revoked. The keyring's marks repeat this count and the next two,
    /// so that a restore knows what it has missed.
    pub tokens_revoked: u64,
    /// How many backups the log has recorded.
    pub backups_made: u64,
    /// How many shares were released, of all paths, since the first daemon that counted them.
    #[serde(default)]
    pub releases: u64,
    /// The earliest generation whose rows the keyring's notes can bring up to date with every
    /// release. It is 0 until a daemon counts `releases`.
    #[serde(default)]
    pub counts_since: u64,
    /// Whether the rows that were written under schema 1 have been given their checksums.
    #[serde(default)]
    pub has_checksums: bool,
    /// The damaged entries that a restore went on without. They raise no more alarms.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unvouched: Vec<EntryRange>,
    /// What the last scrub since the last restore found.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_scrub: Option<ScrubResult>,
    /// Where the log stood after the last erasure of a share, if a daemon has noted one. An
    /// enrolment key that was made before it is retired.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_erasure: Option<Position>,
    /// What owners have been told of the firm's closing or disowning, and who is next.
    #[serde(default, skip_serializing_if = "Circular::is_empty")]
    pub circular: Circular,
}

/// What a scrub found. It is kept in the head so that a restart clears no alarm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ScrubResult {
    /// When it ran, in Unix seconds.
    pub time: u64,
    /// How many paths it found damaged, or without their row.
    pub damaged_paths: u64,
    /// How many rows of the log it found damaged.
    pub damaged_entries: u64,
}

/// The head's row as a ledger or an archive has it, not yet authenticated.
pub struct StoredHead {
    /// The [`Head`], in JSON.
    pub(super) record: String,
    /// The `mac` column: the record's MAC and its checksum.
    pub(super) tag: Vec<u8>,
}

impl Head {
    /// The head of a new custodian, whose log is empty.
    pub fn new(now: u64) -> Self {
        Self {
            generation: 1,
            tree: Frontier::default(),
            clock: Clock::new(now, 0),
            next_slot: 0,
            pruned_until: 0,
            void_until: None,
            confirmed: None,
            previous: None,
            tokens_revoked: 0,
            backups_made: 0,
            releases: 0,
            counts_since: 1,
            has_checksums: true,
            unvouched: Vec::new(),
            last_scrub: None,
            last_erasure: None,
            circular: Circular::default(),
        }
    }

    /// Reads the head, and fails unless it is authentic.
    pub async fn read(db: &mut Db, keys: &Keys) -> Result<Self> {
        StoredHead::read(db).await?.authenticate(keys)
    }

    /// Reads the head on trust, for commands that have no key and decide nothing.
    pub async fn read_unauthenticated(db: &mut Db) -> Result<Self> {
        let stored = StoredHead::read(db).await?;
        serde_json::from_str(&stored.record).context("the ledger's head is damaged")
    }

    /// Reads the head, or gives `None` if its checksum or, with `keys`, its MAC shows damage.
    pub async fn read_if_sound(db: &mut Db, keys: Option<&Keys>) -> Result<Option<Self>> {
        let stored = StoredHead::read(db).await?;
        let is_sound = match keys {
            Some(keys) => stored.is_authentic(keys),
            None => tag::checksum_holds(&[stored.record.as_bytes()], &stored.tag) != Some(false),
        };
        Ok(serde_json::from_str(&stored.record).ok().filter(|_| is_sound))
    }

    /// Puts this head in place of the ledger's, if it has one.
    pub async fn write(&self, db: &mut Db, keys: &Keys) -> Result<()> {
        let record = json::line(self);
        let tag = tag::new(keys, MAC_PURPOSE, &[record.as_bytes()]);
        let replace = "ON CONFLICT (id) DO UPDATE SET record = excluded.record, tag = excluded.tag";
        db.insert("head", vec![values![1, record, tag]], replace).await
    }

    /// The log's generation, size and root as they stand, not yet signed.
    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { generation: self.generation, size: self.tree.size(), root: self.tree.root() }
    }

    /// What the keyring keeps of this head, so that an older ledger is known for a rollback.
    pub fn mark(&self) -> Mark {
        let Self { tokens_revoked, backups_made, releases, counts_since, .. } = *self;
        Mark {
            checkpoint: self.checkpoint(),
            served_ms: self.clock.served_ms,
            tokens_revoked,
            backups_made,
            wall: self.clock.latest(),
            releases,
            counts_since,
            is_clock_unsettled: self.clock.is_unsettled(),
        }
    }

    /// Where the next entry will stand.
    pub fn position(&self) -> Position {
        Position::new(self.generation, self.tree.size())
    }

    /// What it takes to sign a card, and to retire its enrolment key.
    pub fn card_basis(&self) -> CardBasis {
        CardBasis {
            card_time: self.clock.card_time(),
            committed: Stamp { wall: self.clock.wall, served: self.clock.served_ms / 1000 },
            last_erasure: self.last_erasure.unwrap_or_default(),
        }
    }

    /// What `policy` needs of the head to decide on an instruction.
    pub fn moment(&self) -> Moment {
        Moment {
            now: self.clock.wall,
            trusted_now: self.clock.trusted_now(),
            served_ms: self.clock.served_ms,
            clock: self.clock,
            void_until: self.void_until,
            pruned_until: self.pruned_until,
            confirmed: self.confirmed,
            position: self.position(),
        }
    }
}

impl StoredHead {
    /// The head that it holds. It fails unless the MAC is this custodian's.
    pub fn authenticate(&self, keys: &Keys) -> Result<Head> {
        ensure!(
            self.is_authentic(keys),
            "the ledger's head is not authentic: it is damaged, or another custodian's; use \
             `ctdap restore` with a backup"
        );
        Ok(serde_json::from_str(&self.record)?)
    }

    fn is_authentic(&self, keys: &Keys) -> bool {
        tag::is_authentic(keys, MAC_PURPOSE, &[self.record.as_bytes()], &self.tag)
    }

    /// A column of the wrong type reads as empty, and so fails the MAC like any other damage.
    async fn read(db: &mut Db) -> Result<Self> {
        let mut rows = db.fetch("SELECT record, tag FROM head", values![]).await?;
        let row =
            rows.first_mut().context("the ledger is empty; use `ctdap restore` with a backup")?;
        Ok(Self { record: row.text().unwrap_or_default(), tag: row.bytes().unwrap_or_default() })
    }
}
