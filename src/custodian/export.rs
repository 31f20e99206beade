//! Writing the log, with its paths' conditions, for an auditor.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::folder::Folder;
use super::keyring::lock::{Credential, Lock};
use super::keyring::mirrors::Sharing;
use super::ledger::checkpoints::{self, StoredCheckpoint};
use super::ledger::head::Head;
use super::ledger::log::{self, EntryWithCondition};
use super::ledger::log_check::{LogCheck, Reference};
use super::ledger::{Db, Ledger, Location};
use super::policy::Position;
use crate::audit::format::{FIRST_FORMAT, FORMAT, Line};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Event;
use crate::protocol::primitives::sha256;
use crate::protocol::{PublicKey, json};

const ENTRIES_PER_PAGE: u64 = 1000;
/// How often an export looks for a moment at which every deletion is signed for.
const SNAPSHOT_TRIES: u32 = 40;
const SNAPSHOT_PAUSE: Duration = Duration::from_millis(250);

/// What an export holds, and what the auditor will object to.
pub struct Exported {
    /// How many entries it has, of all generations.
    pub entries: u64,
    /// Damage to the log that no restore accounts for. The auditor will refuse the export for it.
    pub problem: Option<String>,
    /// Whether some path's condition is not the one that its transcripts were signed for. The
    /// auditor cannot check that path, although the log is whole and a restore can replay it.
    pub has_damaged_condition: bool,
    /// Set if a peer has shown that the log has lost its end. The export then lacks that too.
    pub rollback: Option<String>,
}

/// Writes an export's lines, and keeps count of what went into them.
struct ExportWriter<'a, W> {
    out: W,
    check: &'a LogCheck,
    current_generation: u64,
    exported: Exported,
}

/// Writes the whole log to `out`, beside a running daemon or not.
///
/// An export ends at a checkpoint that a daemon has signed and stored. So `credential` is called
/// only if the log is ahead of the last such checkpoint, and no daemon stores a later one in time.
pub async fn export(
    folder: &Folder,
    out: impl Write,
    credential: impl FnOnce(&Lock) -> Result<Credential>,
) -> Result<Exported> {
    let ledger = Ledger::open(&folder.location()?).await?;
    let identity = folder.profile.identity;
    let rollback = super::rolled_back::check(folder, &ledger).await.err();
    let rollback = rollback.map(|error| format!("{error:#}"));
    let head = Head::read_unauthenticated(&mut ledger.db().await?).await?;
    if !wait_until_signed(&ledger, head.checkpoint(), &identity).await? {
        let credential = credential(&folder.mirrors(Sharing::Shared)?.master.lock)?;
        folder.run_once(&ledger, &credential).await?;
    }

    let mut db = ledger.session().await?;
    let (signed, current) = begin_snapshot(&mut db, &identity).await?;
    let check = LogCheck::run(&mut db, Reference { current, identity, keys: None }).await?;
    let problem = check.damage(&head.unvouched).describe();
    let mut writer = ExportWriter {
        out,
        check: &check,
        current_generation: current.generation,
        exported: Exported { entries: 0, problem, has_damaged_condition: false, rollback },
    };
    writer.write_log(&mut db, identity, signed).await?;
    drop(db);
    ledger.close().await;
    Ok(writer.exported)
}

/// Begins a snapshot, and gives its signed checkpoints and the last of them.
///
/// A statement that was deleted after that checkpoint would be missing with no entry to say why,
/// and the auditor would refuse an honest log. So such a snapshot is given up for a later one.
async fn begin_snapshot(
    db: &mut Db,
    identity: &PublicKey,
) -> Result<(Vec<StoredCheckpoint>, Checkpoint)> {
    for _ in 0..SNAPSHOT_TRIES {
        db.begin_snapshot().await?;
        let signed = checkpoints::verified(db, identity).await?;
        let current = signed.last().context("the ledger has no signed checkpoint")?.checkpoint;
        if !log::has_event_from(db, Event::StatementDeleted, Position::after(current)).await? {
            return Ok((signed, current));
        }
        db.rollback().await?;
        tokio::time::sleep(SNAPSHOT_PAUSE).await;
    }
    bail!("statements are being deleted just now; export again when that is over")
}

/// Gives a daemon that may be running five seconds to store a checkpoint as far as `wanted`. Says
/// whether there is one.
async fn wait_until_signed(
    ledger: &Ledger,
    wanted: Checkpoint,
    identity: &PublicKey,
) -> Result<bool> {
    for _ in 0..50 {
        if is_signed(ledger, wanted, identity).await? || !may_be_served(&ledger.location) {
            break;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    // Asked again, because a daemon that has just stopped stores one as its last act.
    is_signed(ledger, wanted, identity).await
}

async fn is_signed(ledger: &Ledger, wanted: Checkpoint, identity: &PublicKey) -> Result<bool> {
    let stored = checkpoints::verified(&mut ledger.db().await?, identity).await?;
    let extent = |checkpoint: Checkpoint| (checkpoint.generation, checkpoint.size);
    Ok(stored.iter().any(|stored| extent(stored.checkpoint) >= extent(wanted)))
}

fn may_be_served(location: &Location) -> bool {
    matches!(location, Location::Postgres(_)) || Folder::lock_ledger(location).is_err()
}

impl<W: Write> ExportWriter<'_, W> {
    async fn write_log(
        &mut self,
        db: &mut Db,
        identity: PublicKey,
        signed: Vec<StoredCheckpoint>,
    ) -> Result<()> {
        // The first format wherever it will do, so that older auditors can read the export.
        let needs_second = self.check.needs_second_format || !self.check.unvouched().is_empty();
        let format = if needs_second { FORMAT } else { FIRST_FORMAT };
        self.write_line(&Line::Header { format: format.into(), identity })?;

        let mut generations = BTreeMap::new();
        for stored in signed {
            generations.insert(stored.checkpoint.generation, Some(stored));
        }
        for range in &self.check.broken {
            generations.insert(range.generation, None);
        }
        for (generation, stored) in generations {
            match stored {
                Some(stored) => self.write_generation(db, stored).await?,
                None => self.write_line(&Line::LostGeneration { lost_generation: generation })?,
            }
        }
        self.write_line(&Line::End { entries: self.exported.entries })?;
        Ok(self.out.flush()?)
    }

    async fn write_generation(&mut self, db: &mut Db, signed: StoredCheckpoint) -> Result<()> {
        let Checkpoint { generation, size, .. } = signed.checkpoint;
        self.write_line(&Line::Checkpoint { checkpoint: signed.note })?;
        for first in (0..size).step_by(ENTRIES_PER_PAGE as usize) {
            let start = Position::new(generation, first);
            let end = Position::new(generation, size.min(first + ENTRIES_PER_PAGE));
            for row in log::rows_for_export(db, start..end).await? {
                match self.check.lost.get(&row.position) {
                    Some(leaf) => self.write_line(&Line::LostEntry { lost_entry: *leaf })?,
                    None => self.write_entry(generation, row.content?)?,
                }
            }
        }
        self.exported.entries += size;
        Ok(())
    }

    fn write_entry(&mut self, generation: u64, entry: EntryWithCondition) -> Result<()> {
        let EntryWithCondition { text, is_refusal, condition, is_statement_deleted, is_path_lost } =
            entry;
        if is_statement_deleted {
            // What is left of the condition has another hash, so it would prove nothing.
            return self.write_line(&Line::Entry { entry: text, condition: None });
        }
        // A path that a restore has given up was reported then, and raises no more alarms.
        let is_given_up = is_path_lost && generation != self.current_generation;
        if !is_given_up && is_for_another_condition(&text, &condition) {
            self.exported.has_damaged_condition = true;
        }
        // By the reader's own parser, so that a damaged condition cannot spoil its line.
        let condition = json::parse(condition.as_bytes()).ok().filter(|_| !is_refusal);
        self.write_line(&Line::Entry { entry: text, condition })
    }

    fn write_line(&mut self, line: &Line) -> Result<()> {
        Ok(writeln!(self.out, "{}", json::line(line))?)
    }
}

/// Whether the entry has a transcript that was signed for some other condition. It searches the
/// entry's text, since parsing it would cost more than all the rest of an export.
fn is_for_another_condition(entry: &str, condition: &str) -> bool {
    let Some((_, signed_for)) = entry.split_once(r#""condition_hash":""#) else { return false };
    !signed_for.starts_with(&hex::encode(sha256(&[condition.as_bytes()])))
}
