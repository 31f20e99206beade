//! The ledger's one head row, which every batch reads first and writes last.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::{Db, tag, values};
use crate::custodian::keyring::cell::Mark;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::{Clock, Moment, Position};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::EntryRange;
use crate::protocol::json;
use crate::protocol::merkle::Frontier;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub generation: u64,
    pub tree: Frontier,
    pub clock: Clock,
    pub next_slot: u64,
    pub pruned_until: u64,
    pub void_until: Option<u64>,
    /// See [`Moment::confirmed`].
    pub confirmed: Option<(Position, u64)>,
    /// The last known checkpoint before the last restore.
    pub previous: Option<Checkpoint>,
    /// Counts that the keyring's marks repeat, so that a restore knows what it has missed.
    pub tokens_revoked: u64,
    pub backups_made: u64,
    /// Of all paths, since the first daemon that counted them.
    #[serde(default)]
    pub releases: u64,
    /// The earliest generation whose rows the keyring's notes can bring up to date with every
    /// release. It is 0 until a daemon counts `releases`.
    #[serde(default)]
    pub counts_since: u64,
    /// Whether the first release's rows have been given their checksums.
    #[serde(default)]
    pub has_checksums: bool,
    /// The damaged entries that a restore went on without. They raise no more alarms.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unvouched: Vec<EntryRange>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_scrub: Option<ScrubResult>,
}

/// What a scrub found. It is kept here so that a restart clears no alarm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ScrubResult {
    pub time: u64,
    pub damaged_paths: u64,
    pub damaged_entries: u64,
}

impl Head {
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
        }
    }

    pub async fn read(db: &mut Db, keys: &Keys) -> Result<Self> {
        let (record, mac) = Self::row(db).await?;
        Self::authenticate(&record, &mac, keys)
    }

    pub fn authenticate(record: &str, mac: &[u8], keys: &Keys) -> Result<Self> {
        ensure!(
            tag::is_authentic(keys, "head", &[record.as_bytes()], mac),
            "the ledger's head is not authentic: it is damaged, or another custodian's; use `ctdap restore` with a backup"
        );
        Ok(serde_json::from_str(record)?)
    }

    /// For commands that have no key and decide nothing.
    pub async fn read_unauthenticated(db: &mut Db) -> Result<Self> {
        serde_json::from_str(&Self::row(db).await?.0).context("the ledger's head is damaged")
    }

    /// The head, unless its checksum or, with `keys`, its MAC shows it to be damaged.
    pub async fn read_if_sound(db: &mut Db, keys: Option<&Keys>) -> Result<Option<Self>> {
        let (record, mac) = Self::row(db).await?;
        let parts = [record.as_bytes()];
        let is_sound = match keys {
            Some(keys) => tag::is_authentic(keys, "head", &parts, &mac),
            None => tag::checksum_holds(&parts, &mac) != Some(false),
        };
        Ok(serde_json::from_str(&record).ok().filter(|_| is_sound))
    }

    async fn row(db: &mut Db) -> Result<(String, Vec<u8>)> {
        let mut rows = db.fetch("SELECT record, mac FROM head", values![]).await?;
        let row =
            rows.first_mut().context("the ledger is empty; use `ctdap restore` with a backup")?;
        Ok((row.text().unwrap_or_default(), row.bytes().unwrap_or_default()))
    }

    pub async fn write(&self, db: &mut Db, keys: &Keys) -> Result<()> {
        let record = json::line(self);
        let mac = tag::new(keys, "head", &[record.as_bytes()]);
        db.insert(
            "head",
            vec![values![1, record, mac]],
            "ON CONFLICT (id) DO UPDATE SET record = excluded.record, mac = excluded.mac",
        )
        .await
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { generation: self.generation, size: self.tree.size(), root: self.tree.root() }
    }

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
