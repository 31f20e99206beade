//! Mending what never changes (an entry, a condition, a sealed share) from an older archive or export.
//!
//! No copy is believed. A value is taken only if the ledger's own MAC or signed root then holds, so
//! mending can bring nothing back that the ledger has moved on from, and needs no new generation.

mod copies;
mod rows;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Serialize;

use self::copies::Copy;
use self::rows::{RowCopies, RowRepair};
use super::folder::Folder;
use super::keyring::keys::Keys;
use super::keyring::mirrors::Sharing;
use super::keyring::slots::SlotFiles;
use super::ledger::head::Head;
use super::ledger::log_check::{self, LogCheck, Reference};
use super::ledger::paths::{self, Stored};
use super::ledger::{Db, Ledger, log_repair, records};
use super::path_check::check_paths;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{EntryRange, Event};
use crate::protocol::merkle::leaf_hash;
use crate::protocol::{PathId, PublicKey};
use crate::system::human::count;

#[derive(Default, Serialize)]
pub struct MendReport {
    /// Rows of the log that were put right.
    pub entries: u64,
    pub paths: Vec<PathId>,
    /// What is damaged still.
    pub problems: Vec<String>,
    /// Entries that a restore went on without, and that no source has.
    pub unvouched: Vec<EntryRange>,
    /// How many paths a restore has lost. The `restorable` ones may be among them.
    pub lost_paths: u64,
    /// Paths whose share the sources have, and whose state only a restore can make anew.
    pub restorable: Vec<PathId>,
    /// Sources that could not be read to their end, and why. What came before was used.
    pub unread: Vec<String>,
}

impl MendReport {
    pub fn is_complete(&self) -> bool {
        self.problems.is_empty() && self.unvouched.is_empty() && self.restorable.is_empty()
    }
}

/// What can be put right in a ledger, worked out before anything is written.
pub struct Mending {
    /// With the corrections that the sources allow.
    pub log: LogCheck,
    repairs: Vec<RowRepair>,
    /// Rows whose share opens, and that have no authentic state.
    pub restorable: Vec<Restorable>,
    pub unread: Vec<String>,
}

pub struct Restorable {
    pub row: Stored,
    /// Whether the path had no row, or a lost one, so that its owner could not reach it.
    pub was_gone: bool,
}

/// `ctdap mend`. It may run beside a daemon, which never writes to a damaged row.
pub async fn mend(folder: &Folder, sources: &[PathBuf], keys: &Keys) -> Result<MendReport> {
    let mirrors = folder.mirrors(Sharing::Shared)?;
    let slots = SlotFiles::open(&mirrors, false)?;
    let ledger = Ledger::open(&folder.location()?).await?;
    let mut db = ledger.session().await?;
    // The marks are read first: a daemon writes them after its commit.
    let marked = slots.marks(Some(keys))?.iter().map(|mark| mark.position()).max();
    let head = Head::read(&mut db, keys).await?;
    ensure!(
        marked <= Some(head.position()),
        "the ledger was rolled back, which cannot be mended; see `ctdap restore`"
    );
    let mut mending = Mending::plan(&mut db, head.checkpoint(), &slots, keys, sources).await?;

    let mut report = MendReport::default();
    db.begin().await?;
    let mut head = Head::read(&mut db, keys).await?;
    report.entries = log_repair::delete_strays(&mut db, head.position()).await?;
    report.entries += log_repair::repair(&mut db, &mut mending.log, keys).await?;
    report.paths = mending.repair_rows(&mut db).await?;
    // An entry that is whole again must raise the alarm if it is damaged a second time.
    head.unvouched = mending.log.still_missing(&head.unvouched);
    head.write(&mut db, keys).await?;
    if report.entries > 0 || !report.paths.is_empty() {
        let paths = count(report.paths.len(), "path");
        let subject = format!("mended {} of the log, and {paths}", count(report.entries, "row"));
        records::announce(&mut db, Event::Scrubbed, &subject).await?;
    }
    db.commit().await?;
    db.unlock().await?;

    // Read again, so that the report says what is there and not what was meant to be.
    let log = LogCheck::run(&mut db, reference(head.checkpoint(), keys)).await?;
    report.problems.extend(log.damage(&head.unvouched).describe());
    report.unvouched = log.still_missing(&head.unvouched);
    let paths = check_paths(&mut db, &head, keys, &slots).await?;
    let damaged = paths.damaged.iter().map(|(id, problem)| format!("path {id}: {problem}"));
    report.problems.extend(damaged);
    report.lost_paths = paths.lost;
    report.restorable = mending.restorable.iter().map(|it| it.row.id).collect();
    report.unread = mending.unread;
    drop(db);
    ledger.close().await;
    Ok(report)
}

/// Fails unless `source` is an archive or export of this custodian.
pub fn check_source(source: &Path, identity: &PublicKey) -> Result<()> {
    copies::read(source, identity, drop).map(drop)
}

impl Mending {
    /// `current` is the ledger's own checkpoint.
    pub async fn plan(
        db: &mut Db,
        current: Checkpoint,
        slots: &SlotFiles,
        keys: &Keys,
        sources: &[PathBuf],
    ) -> Result<Self> {
        let mut log = LogCheck::run(db, reference(current, keys)).await?;
        let mut rows = RowCopies::wanted(db, current.generation, slots, keys).await?;
        let mut in_place = BTreeMap::new();
        for range in &log.broken {
            in_place.append(&mut log_check::leaves(db, *range).await?);
        }

        let mut replacements = BTreeMap::new();
        let mut unread = Vec::new();
        for source in sources {
            let problem = copies::read(source, &keys.identity.public(), |copy| match copy {
                Copy::Entry(position, text) if !log.vouches_for(position) => {
                    let leaf = leaf_hash(text.as_bytes());
                    // Where the true hash is not known, whatever differs is worth a try.
                    let is_of_use = match log.lost.get(&position) {
                        Some(wanted) => *wanted == leaf,
                        None => in_place.get(&position) != Some(&leaf),
                    };
                    if is_of_use {
                        replacements.entry(position).or_insert(text);
                    }
                }
                Copy::Entry(..) => {}
                Copy::Row(row) => rows.offer_row(row),
                Copy::Condition(id, condition) => rows.offer_condition(id, &condition),
            })?;
            unread.extend(problem);
        }
        if !replacements.is_empty() {
            log = LogCheck::run_with(db, reference(current, keys), &replacements).await?;
        }
        let (repairs, restorable) = rows.decide(db, current, slots, keys).await?;
        Ok(Self { log, repairs, restorable, unread })
    }

    /// Writes the rows that came out authentic, inside the caller's transaction, and gives their ids.
    pub async fn repair_rows(&mut self, db: &mut Db) -> Result<Vec<PathId>> {
        let mut mended = Vec::new();
        for RowRepair { found, id, row } in std::mem::take(&mut self.repairs) {
            // A daemon may have written the path since it was read.
            let mut ids = vec![id];
            ids.extend(found.as_ref().map(|found| found.id).filter(|found| *found != id));
            if paths::read(db, &ids).await? == found.as_slice() {
                for id in ids {
                    paths::delete(db, id).await?;
                }
                paths::write(db, vec![row]).await?;
                mended.push(id);
            }
        }
        Ok(mended)
    }
}

fn reference(current: Checkpoint, keys: &Keys) -> Reference<'_> {
    Reference { current, identity: keys.identity.public(), keys: Some(keys) }
}
