//! Begins a new generation, and accounts for every row, slot and token in it.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::old_ledger::OldLedger;
use super::{RestoreReport, counts};
use crate::audit::history::{PathHistory, Replay};
use crate::custodian::keyring::cell::{Guard, Mark, Note};
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log_check::LogCheck;
use crate::custodian::ledger::paths::{self, Authentic, Stored};
use crate::custodian::ledger::{Db, backups, checkpoints, log, log_repair, outbox, tokens};
use crate::custodian::mend::Mending;
use crate::custodian::policy::{OUTSIDER, Position};
use crate::custodian::writer::Store;
use crate::custodian::writer::batch::Batch;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::merkle::Frontier;
use crate::protocol::transcript::SKEW;
use crate::protocol::{Hex, PathId};
use crate::system::{clock, rng};

/// Paths written at a time.
const PAGE: usize = 512;

/// What a restore knows from outside the ledger and the keyring.
pub struct Evidence<'a> {
    pub replay: Option<&'a Replay>,
    /// Archives and exports to mend from.
    pub copies: Vec<PathBuf>,
    /// How far the ledger that is being replaced had come.
    pub replaced: Option<Position>,
    /// Whether the keyring is a backup's, or the operator says that it was put back.
    pub keyring_is_a_copy: bool,
    /// The operator says that the clock was wrong, or that the machine was put back, clock and all.
    pub is_clock_suspect: bool,
    /// The least number and time that the new generation may begin with.
    pub least_generation: Option<u64>,
    pub least_time: u64,
}

pub(super) struct Restorer<'a, 's> {
    pub batch: Batch<'s>,
    pub old: OldLedger,
    pub log: LogCheck,
    /// How many entries the ledger has of each generation.
    pub kept: HashMap<u64, u64>,
    /// Whether every release is known, at least for paths whose own row and note are sound.
    pub counts_kept: bool,
    /// The most served seconds that the ledger can lack, if that is known.
    pub lost_time: Option<u64>,
    pub replay: Option<&'a Replay>,
    /// What the ledger's own log says of the paths whose rows are damaged, lost or missing.
    pub histories: HashMap<PathId, PathHistory>,
    /// Slots that a row has claimed.
    pub taken: Vec<bool>,
    /// Paths of the replay that the ledger or the keyring knows too.
    pub replayed: HashSet<PathId>,
    /// Paths that had no share here until it was mended.
    pub revived: HashSet<PathId>,
    pub report: &'a mut RestoreReport,
}

/// Gives the batch whose commit is the restore.
pub async fn reconcile<'s>(
    store: &'s mut Store,
    mut db: Db,
    evidence: Evidence<'_>,
    report: &mut RestoreReport,
) -> Result<Batch<'s>> {
    let keys = store.keys.clone();
    let old = OldLedger::read(&mut db, &keys).await?;
    report.head_rebuilt = old.is_head_rebuilt;
    store.keyring.reconcile()?;
    let slots = SlotFiles::open(&store.keyring.mirrors, false)?;
    let (log, revived) = mend(&mut db, &old, &slots, store, &evidence.copies, report).await?;
    checkpoints::store(&mut db, old.checkpoint, &keys).await?;
    let kept = checkpoints::verified(&mut db, &keys.identity.public()).await?;
    let kept = kept.iter().map(|it| (it.checkpoint.generation, it.checkpoint.size)).collect();
    // Other notices of before the restore were sent then, and their claims are closed now.
    outbox::clear_for_restore(&mut db).await?;

    let marks = store.keyring.marks()?;
    let live_mark = live_mark(&marks, &old, &evidence);
    let counts_kept = match live_mark {
        Some(mark) => counts::notes_have_every_release(&mut db, &old, mark, &slots, &keys).await?,
        None => false,
    };
    let reading = clock::read();
    let mut head = next_generation(&old, &marks, &evidence, reading)?;
    // A keyring that was put back unannounced may have come with its machine's clock.
    let is_put_back = live_mark.is_none() && !evidence.keyring_is_a_copy;
    // What a restore in between made `uncertain` is forgotten, and must not become certain again.
    let latest = head.previous.map(Position::after).max(evidence.replaced);
    let was_restored_since = latest.is_some_and(|it| it.generation() > old.checkpoint.generation);
    let lost_time = counts::longest_lost_time(&old, &marks, evidence.replay, reading.wall)
        .filter(|_| !evidence.is_clock_suspect && !is_put_back && !was_restored_since);
    head.counts_since = match live_mark {
        Some(mark) if counts_kept && mark.counts_since > 0 => mark.counts_since,
        _ => head.generation,
    };
    head.unvouched = log.unvouched();
    report.generation = head.generation;
    // The clock could not be checked against a damaged head, and the last entry stands in for that.
    let last_entry =
        Some(old.head.clock.wall).filter(|_| old.is_head_rebuilt && report.clock_was_at.is_none());
    report.void_until = reading.wall.max(evidence.least_time).max(last_entry.unwrap_or(0)) + SKEW;
    report.unvouched.clone_from(&head.unvouched);
    head.void_until = Some(report.void_until);

    let taken = vec![false; store.keyring.capacity()? as usize];
    let mut batch = Batch::new(store, db, head, reading);
    batch.log(Entry {
        previous: batch.head.previous,
        unvouched: batch.head.unvouched.clone(),
        counts_kept,
        operator: Some("local".into()),
        ..Entry::new(Event::Restored)
    });
    if batch.head.clock.is_in_doubt() {
        batch.log(Entry::new(Event::ClockDoubted));
    }
    report.clock_in_doubt = batch.head.clock.is_in_doubt();
    let mut restorer = Restorer {
        batch,
        old,
        log,
        kept,
        counts_kept,
        lost_time,
        replay: evidence.replay,
        histories: HashMap::new(),
        taken,
        replayed: HashSet::new(),
        revived,
        report,
    };
    restorer.count_missed_backups(&marks).await?;
    restorer.carry_rows().await?;
    restorer.account_for_slots().await?;
    restorer.account_for_replay().await?;
    restorer.vet_tokens(!evidence.keyring_is_a_copy && !marks.is_empty()).await?;
    restorer.batch.store.keyring.flush_erasures()?;
    Ok(restorer.batch)
}

/// Puts right what the ledger itself and `copies` allow. Gives the log as it then stands, and the
/// paths that have a share again.
async fn mend(
    db: &mut Db,
    old: &OldLedger,
    slots: &SlotFiles,
    store: &Store,
    copies: &[PathBuf],
    report: &mut RestoreReport,
) -> Result<(LogCheck, HashSet<PathId>)> {
    let keys = &*store.keys;
    paths::delete_with_malformed_ids(db).await?;
    log_repair::delete_strays(db, old.position()).await?;
    let mut revived = HashSet::new();
    let mut mending = Mending::prepare(db, old.checkpoint, slots, keys, copies).await?;
    report.mended_paths = mending.repair_rows(db).await?;
    for restorable in mending.restorable {
        revived.extend(restorable.was_gone.then_some(restorable.row.id));
        paths::write(db, vec![restorable.row.into_damaged()]).await?;
    }
    report.unread = mending.unread;
    let mut log = mending.log;
    report.mended_entries = log_repair::repair(db, &mut log, keys).await?;
    Ok((log, revived))
}

/// The keyring's newest mark, unless something shows that the keyring is not the live one.
fn live_mark<'m>(marks: &'m [Mark], old: &OldLedger, evidence: &Evidence<'_>) -> Option<&'m Mark> {
    let exported = evidence.replay.and_then(|replay| replay.checkpoints.last().copied());
    let furthest = Some(old.position()).max(evidence.replaced).max(exported.map(Position::after));
    let newest = marks.iter().max_by_key(|mark| (mark.position(), mark.counts_since));
    newest.filter(|mark| !evidence.keyring_is_a_copy && Some(mark.position()) >= furthest)
}

fn next_generation(
    old: &OldLedger,
    marks: &[Mark],
    evidence: &Evidence<'_>,
    now: clock::Reading,
) -> Result<Head> {
    let exported = evidence.replay.and_then(|replay| replay.checkpoints.last().copied());
    let known = marks.iter().map(|mark| mark.checkpoint).chain(exported).chain([old.checkpoint]);
    let previous = known.max_by_key(|it| Position::after(*it)).unwrap_or(old.checkpoint);
    let generation = evidence.least_generation.unwrap_or(0).max(previous.generation + 1);
    ensure!(generation <= Position::MAX_GENERATION, "--generation is too high");
    let mut head = Head {
        generation,
        tree: Frontier::default(),
        previous: Some(previous),
        // Every row is written again.
        has_checksums: true,
        last_scrub: None,
        ..old.head.clone()
    };
    for mark in marks {
        head.clock.served_ms = head.clock.served_ms.max(mark.served_ms);
        head.tokens_revoked = head.tokens_revoked.max(mark.tokens_revoked);
        head.backups_made = head.backups_made.max(mark.backups_made);
        head.releases = head.releases.max(mark.releases);
    }
    // Or the restore would believe a jump that the lost ledger had seen for what it was.
    let is_marked = |mark: &Mark| mark.is_clock_unsettled && mark.position() > old.position();
    let is_exported = |replay: &Replay| {
        replay.ends_in_doubt() && exported.map(Position::after) > Some(old.position())
    };
    if Mark::latest(marks).is_some_and(is_marked) || evidence.replay.is_some_and(is_exported) {
        head.clock.doubt();
    }
    head.clock.advance(None, now, false);
    Ok(head)
}

/// With no condition there is no telling who a supervisor is, so a suspension becomes the operators'.
fn guard_from(path_id: PathId, history: &PathHistory) -> Guard {
    let (generation, index) = history.last;
    Guard {
        path_id,
        position: Position::new(generation, index),
        suspensions: if history.suspended_by.is_empty() { 0 } else { OUTSIDER },
        vetoes_used: 0,
        releases: history.releases,
        claim_lapses_ms: 0,
    }
}

impl Restorer<'_, '_> {
    /// Backups that the ledger has not heard of have keys too, and receipts must go on counting them.
    async fn count_missed_backups(&mut self, marks: &[Mark]) -> Result<()> {
        let made = marks.iter().map(|mark| mark.backups_made).max().unwrap_or(0);
        for _ in backups::list(&mut self.batch.db).await?.len() as u64..made {
            backups::add(&mut self.batch.db, &Hex::<8>::random(&mut rng()).to_string(), 0).await?;
        }
        self.batch.load_backups().await
    }

    /// Damaged and lost rows come last, so that the log is read once for all of them.
    async fn carry_rows(&mut self) -> Result<()> {
        let keys = self.batch.store.keys.clone();
        let mut stateless = Vec::new();
        let mut after = None;
        loop {
            let rows = paths::page(&mut self.batch.db, after, PAGE as u64).await?;
            let Some(last) = rows.last() else { break };
            after = Some(last.id);
            for stored in rows {
                match stored.authenticate(self.old.checkpoint.generation, &keys) {
                    whole @ Some(Authentic::Path(_)) => self.carry_row(stored, whole).await?,
                    other => stateless.push((stored, other)),
                }
            }
            self.batch.flush().await?;
        }
        self.read_histories(stateless.iter().map(|(row, _)| row.id).collect()).await?;
        for (stored, authentic) in stateless {
            self.carry_row(stored, authentic).await?;
            self.flush_if_full().await?;
        }
        self.batch.flush().await.map(drop)
    }

    /// Of `ids`, and of the paths that have a slot and no row.
    async fn read_histories(&mut self, mut ids: HashSet<PathId>) -> Result<()> {
        let end = if self.old.is_head_rebuilt { u64::MAX } else { self.old.head.next_slot };
        for slot in (0..end.min(self.taken.len() as u64)).filter(|slot| !self.taken[*slot as usize])
        {
            if let Some(Note::Held(guard)) = self.batch.store.keyring.slot(slot)?.note {
                ids.insert(guard.path_id);
            }
        }
        let follow = |position: Position, entry: Entry| {
            if let Some(id) = entry.path_id.filter(|_| self.log.vouches_for(position)) {
                self.histories.entry(id).or_default().follow(position.generation(), &entry);
            }
        };
        log::each_about(&mut self.batch.db, &ids, follow).await
    }

    /// Every slot with no row is a path that was enrolled since, or else is given up: a ledger
    /// that is lost to us may hold a share under its key.
    async fn account_for_slots(&mut self) -> Result<()> {
        for slot in 0..self.taken.len() as u64 {
            if self.taken[slot as usize] {
                continue;
            }
            match self.batch.store.keyring.slot(slot)? {
                Slot { key: SlotKey::Erased(path_id, _), .. }
                | Slot { note: Some(Note::Held(Guard { path_id, .. })), .. } => {
                    let known = self.batch.writes.paths.contains_key(&path_id)
                        || !paths::read(&mut self.batch.db, &[path_id]).await?.is_empty();
                    if !known {
                        self.lose(Stored::bare(path_id, slot, String::new(), Vec::new()), None)?;
                    }
                }
                // A damaged note might be an enrolment's.
                Slot { key: SlotKey::Burnt, .. } | Slot { note: None, .. } => {}
                _ => self.batch.store.keyring.burn(slot),
            }
            self.flush_if_full().await?;
        }
        self.batch.head.next_slot = self.batch.head.next_slot.max(self.taken.len() as u64);
        Ok(())
    }

    /// Paths that only the export knows get a slot. So a revoked one is never enrolled again, and
    /// another does not come back as if it were new.
    async fn account_for_replay(&mut self) -> Result<()> {
        for (id, history) in self.replay.into_iter().flat_map(|replay| &replay.paths) {
            if self.replayed.contains(id) {
                continue;
            }
            let keyring = &mut self.batch.store.keyring;
            let (slot, _) = keyring.allocate(&mut self.batch.head.next_slot, *id)?;
            if history.revoked.is_none() {
                keyring.note(slot, Note::Held(guard_from(*id, history)));
            }
            self.lose(Stored::bare(*id, slot, String::new(), Vec::new()), None)?;
            self.flush_if_full().await?;
        }
        Ok(())
    }

    /// Tokens stay good only if the live keyring shows that none has been revoked since.
    async fn vet_tokens(&mut self, keyring_is_live: bool) -> Result<()> {
        let unchanged =
            keyring_is_live && self.batch.head.tokens_revoked == self.old.head.tokens_revoked;
        let missed_enrolments = self.report.lost.len() as u64 + self.report.revoked;
        let keys = self.batch.store.keys.clone();
        let mut rows = Vec::new();
        for (hash, mut token) in tokens::page(&mut self.batch.db, &[], u64::MAX, &keys)
            .await?
            .into_iter()
            .filter(|(_, token)| !token.revoked)
        {
            token.revoked = !unchanged || (token.quota.is_some() && missed_enrolments > 0);
            if token.revoked {
                rows.push((hash, token));
            }
        }
        self.report.tokens_revoked = rows.len() as u64;
        self.batch.head.tokens_revoked += self.report.tokens_revoked;
        tokens::write(&mut self.batch.db, &rows, &keys).await
    }

    async fn flush_if_full(&mut self) -> Result<()> {
        if self.batch.writes.paths.len() >= PAGE {
            self.batch.flush().await?;
        }
        Ok(())
    }
}
