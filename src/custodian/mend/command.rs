//! `ctdap mend`: mends a ledger in place, and then checks it afresh.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::mending::Mending;
use crate::custodian::folder::Folder;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log_check::{LogCheck, Reference};
use crate::custodian::ledger::{Db, Ledger, inbox, log_repair};
use crate::custodian::path_check::check_paths;
use crate::protocol::PathId;
use crate::protocol::entry::{EntryRange, Event};
use crate::system::human::count;

/// What was mended, and what is still wrong.
#[derive(Default, Serialize)]
pub struct MendReport {
    /// How many rows of the log were put right.
    pub entries: u64,
    /// The paths whose rows were put right.
    pub paths: Vec<PathId>,
    /// What is damaged still, each in words.
    pub problems: Vec<String>,
    /// Entries that a restore went on without, and that none of the older files has.
    pub unvouched: Vec<EntryRange>,
    /// How many paths a restore has lost. The `restorable` ones may be among them.
    pub lost_paths: u64,
    /// Paths whose share opens, and whose state only a restore can make anew.
    pub restorable: Vec<PathId>,
    /// Older files that could not be read to their end, and why. What came before was used.
    pub unread: Vec<String>,
}

impl MendReport {
    /// Whether nothing is left that another copy or a restore could put right, lost paths aside.
    pub fn is_complete(&self) -> bool {
        self.problems.is_empty() && self.unvouched.is_empty() && self.restorable.is_empty()
    }
}

/// Mends the folder's ledger from itself and from `older_files`, which are archives or exports.
/// It may run beside a daemon, which never writes to a damaged row.
pub async fn mend(folder: &Folder, older_files: &[PathBuf], keys: &Keys) -> Result<MendReport> {
    let mirrors = folder.mirrors(Sharing::Shared)?;
    let slots = mirrors.slots()?;
    let ledger = Ledger::open(&folder.location()?).await?;
    let mut db = ledger.session().await?;
    // The marks are read before the head: a daemon writes them after its commit.
    let marked = slots.marks(Some(keys))?.iter().map(|mark| mark.position()).max();
    let head = Head::read(&mut db, keys).await?;
    ensure!(
        marked <= Some(head.position()),
        "the ledger was rolled back, which cannot be mended; see `ctdap restore`"
    );
    let mut mending =
        Mending::prepare(&mut db, head.checkpoint(), &slots, keys, older_files).await?;

    let mut report = MendReport::default();
    let head = commit_repairs(&mut db, &mut mending, keys, &mut report).await?;

    // Checked again, so that the report says what is there and not what was meant to be.
    let log = LogCheck::run(&mut db, Reference::with_keys(head.checkpoint(), keys)).await?;
    report.problems.extend(log.damage(&head.unvouched).describe());
    report.unvouched = log.still_missing(&head.unvouched);
    let paths = check_paths(&mut db, &head, keys, &slots).await?;
    for damaged in &paths.damaged {
        report.problems.push(format!("path {}: {}", damaged.id, damaged.problem));
    }
    report.lost_paths = paths.lost;
    report.restorable = mending.restorable.iter().map(|restorable| restorable.row.id).collect();
    report.unread = mending.unread;
    drop(db);
    ledger.close().await;
    Ok(report)
}

/// Writes every repair in one transaction, so a crash leaves all of them or none. Gives the head as
/// it then stands.
async fn commit_repairs(
    db: &mut Db,
    mending: &mut Mending,
    keys: &Keys,
    report: &mut MendReport,
) -> Result<Head> {
    db.begin().await?;
    // Read under the lock, since a daemon may have gone on while the repairs were prepared.
    let mut head = Head::read(db, keys).await?;
    report.entries = log_repair::delete_strays(db, head.position()).await?;
    report.entries += log_repair::repair(db, &mut mending.log, keys).await?;
    report.paths = mending.repair_rows(db, keys).await?;
    // An entry that is whole again must raise the alarm if it is damaged a second time.
    head.unvouched = mending.log.still_missing(&head.unvouched);
    head.write(db, keys).await?;
    if report.entries > 0 || !report.paths.is_empty() {
        let rows = count(report.entries, "row");
        let paths = count(report.paths.len(), "path");
        let subject = format!("mended {rows} of the log, and {paths}");
        inbox::announce(db, Event::Scrubbed, &subject).await?;
    }
    db.commit().await?;
    db.unlock().await?;
    Ok(head)
}
