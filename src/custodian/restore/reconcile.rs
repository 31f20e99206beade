//! Carries every path into a new generation, with all that the keyring and a replay know of it.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result, ensure};

use super::RestoreReport;
use crate::audit::history::{PathHistory, Replay};
use crate::custodian::keyring::cell::{Guard, Mark, Note};
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::paths::{self, Authentic, Stored};
use crate::custodian::ledger::{Db, log, records, tokens, values};
use crate::custodian::policy::{Change, OUTSIDER, PathState, Position, bits};
use crate::custodian::writer::Store;
use crate::custodian::writer::batch::Batch;
use crate::custodian::writer::found::{Held, recovered_revocation};
use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::merkle::Frontier;
use crate::protocol::transcript::SKEW;
use crate::protocol::{Hex, PathId};
use crate::system::{clock, rng};

struct Restorer<'a, 's> {
    batch: Batch<'s>,
    /// The ledger as it was found.
    old: Head,
    /// How many entries it has of each generation.
    kept: HashMap<u64, u64>,
    replay: Option<&'a Replay>,
    /// Slots that a row has claimed.
    taken: Vec<bool>,
    /// Paths of the replay that the ledger or the keyring knows too.
    replayed: HashSet<PathId>,
    report: &'a mut RestoreReport,
}

/// The least number and time that the new generation may begin with.
pub struct Least {
    pub generation: Option<u64>,
    pub time: u64,
}

/// Gives the batch whose commit is the restore.
pub async fn reconcile<'s>(
    store: &'s mut Store,
    mut db: Db,
    replay: Option<&Replay>,
    least: Least,
    report: &mut RestoreReport,
) -> Result<Batch<'s>> {
    let old = Head::read(&mut db, &store.keys).await?;
    log::verify(&mut db, &old)
        .await
        .context("this ledger cannot be restored; use an earlier backup")?;
    store.keyring.reconcile()?;
    let marks = store.keyring.marks()?;
    log::store_checkpoint(&mut db, old.checkpoint(), &store.keys).await?;
    let kept = log::checkpoints(&mut db, &store.keys.identity.public()).await?;
    let kept = kept.iter().map(|(stored, _)| (stored.generation, stored.size)).collect();
    // Notices of before the restore were sent then, and their claims are closed now.
    db.execute("DELETE FROM outbox", values![]).await?;

    let reading = clock::read();
    let mut head = next_generation(&old, &marks, replay, least.generation, reading)?;
    (report.generation, report.void_until) = (head.generation, reading.wall.max(least.time) + SKEW);
    head.void_until = Some(report.void_until);
    let taken = vec![false; store.keyring.capacity()? as usize];
    let mut batch = Batch::new(store, db, head, reading);
    batch.log(Entry {
        previous: batch.head.previous,
        operator: Some("local".into()),
        ..Entry::new(Event::Restored)
    });
    if batch.head.clock.trusted_until.is_some() {
        batch.log(Entry::new(Event::ClockDoubted));
    }
    let mut restorer =
        Restorer { batch, old, kept, replay, taken, replayed: HashSet::new(), report };
    restorer.count_missed_backups(&marks).await?;
    restorer.carry_rows().await?;
    restorer.account_for_slots().await?;
    restorer.account_for_replay().await?;
    restorer.vet_tokens(&marks).await?;
    restorer.batch.store.keyring.flush_erasures()?;
    Ok(restorer.batch)
}

fn next_generation(
    old: &Head,
    marks: &[Mark],
    replay: Option<&Replay>,
    least: Option<u64>,
    now: clock::Reading,
) -> Result<Head> {
    let known = marks
        .iter()
        .map(|mark| mark.checkpoint)
        .chain(replay.and_then(|replay| replay.checkpoints.last().copied()));
    let previous = known
        .chain([old.checkpoint()])
        .max_by_key(|checkpoint| (checkpoint.generation, checkpoint.size))
        .unwrap_or(old.checkpoint());
    let generation = least.unwrap_or(0).max(previous.generation + 1);
    ensure!(generation <= Position::MAX_GENERATION, "--generation is too high");
    let mut head =
        Head { generation, tree: Frontier::default(), previous: Some(previous), ..old.clone() };
    for mark in marks {
        head.clock.served_ms = head.clock.served_ms.max(mark.served_ms);
        head.tokens_revoked = head.tokens_revoked.max(mark.tokens_revoked);
        head.backups_made = head.backups_made.max(mark.backups_made);
    }
    head.clock.advance(None, now, false);
    Ok(head)
}

impl Restorer<'_, '_> {
    /// Backups that the ledger has not heard of have keys too, and receipts must go on counting them.
    async fn count_missed_backups(&mut self, marks: &[Mark]) -> Result<()> {
        let made = marks.iter().map(|mark| mark.backups_made).max().unwrap_or(0);
        for _ in records::backups(&mut self.batch.db).await?.len() as u64..made {
            records::add_backup(&mut self.batch.db, &Hex::<8>::random(&mut rng()).to_string(), 0)
                .await?;
        }
        self.batch.load_backups().await
    }

    async fn carry_rows(&mut self) -> Result<()> {
        let mut after = None;
        loop {
            let rows = paths::page(&mut self.batch.db, after, 512).await?;
            let Some(last) = rows.last() else { return Ok(()) };
            after = Some(last.id);
            for stored in rows {
                self.carry_row(stored).await?;
            }
            self.batch.flush().await?;
        }
    }

    async fn carry_row(&mut self, stored: Stored) -> Result<()> {
        let authentic = stored.authenticate(self.old.generation, &self.batch.store.keys);
        let in_range = stored.slot < self.taken.len() as u64;
        let slot = if in_range {
            self.batch.store.keyring.slot(stored.slot)?
        } else {
            Slot { key: SlotKey::Damaged, note: None }
        };
        let note = slot.note;
        let is_own = matches!(note, Some(Note::Held(guard)) if guard.path_id == stored.id)
            || matches!(slot.key, SlotKey::Erased(id, _) if id == stored.id);
        let (path, rebuilt) = match &authentic {
            Some(Authentic::Path(path)) => (Some((**path).clone()), false),
            Some(Authentic::Lost) => (None, false),
            None => (stored.without_state(), true),
        };
        let held =
            path.and_then(|path| Held::new(path, slot)).filter(|held| !rebuilt || held.opens());
        if held.is_none() && !is_own {
            // Neither its slot nor its id can be believed. If the keyring knows the path, it is found there.
            self.report.lost.extend(authentic.is_some().then_some(stored.id));
            return self
                .batch
                .db
                .execute("DELETE FROM paths WHERE id = ?", values![stored.id.0])
                .await
                .map(drop);
        }
        if in_range {
            self.taken[stored.slot as usize] = true;
        }
        match held {
            Some(held) => self.carry_path(held, note, rebuilt),
            None => self.lose(stored.id, stored.slot, stored.condition, rebuilt)?,
        }
        Ok(())
    }

    fn carry_path(&mut self, mut held: Box<Held>, note: Option<Note>, rebuilt: bool) {
        let (id, served_ms) = (held.path.id, self.batch.head.clock.served_ms);
        let later = self.later_record(id);
        let state = &mut held.path.state;
        self.batch.writes.paths.insert(id, None);
        if state.revoked.is_some() {
            if !matches!(
                self.batch.store.keyring.slot(held.path.slot),
                Ok(Slot { key: SlotKey::Erased(..), .. })
            ) {
                self.batch.erase(&mut held);
            }
            return self.batch.keep(held);
        }
        self.report.claims_closed +=
            u64::from(state.open_claim(self.old.clock.served_ms).is_some());
        self.report.erasures_cancelled.extend(state.erasure.take().map(|_| id));
        (state.claim, state.alive_ms, state.uncertain) = (None, served_ms, true);

        // With no note at all, a suspension may have been missed, so an operator has to look.
        let (mut suspensions, mut vetoes_used) =
            (state.suspensions | if note.is_none() { OUTSIDER } else { 0 }, state.vetoes_used);
        if let Some(Note::Held(guard)) = note.filter(|_| held.noted > state.guarded) {
            (suspensions, vetoes_used, state.guarded) =
                (suspensions | guard.suspensions, guard.vetoes_used, guard.position);
            state.releases = state.releases.max(guard.releases);
        }
        if let Some(record) = &later {
            suspensions |= bits(&record.suspended_by, &held.path.condition.supervisors);
            vetoes_used |= bits(&record.vetoes_used, &held.path.condition.guardians);
            state.releases = state.releases.max(record.releases);
        }
        state.vetoes_used = vetoes_used;
        if rebuilt {
            self.report.rebuilt.push(id);
            // The row has lost its vetoes, suspensions and spent attestations. If the old clock
            // was ahead, they may be dated later than what the restore voids.
            let (enrolled, latest) = (self.batch.head.position(), self.old.clock.latest());
            let supervisors = (0..32).map(|n| 1 << n).filter(|bit| suspensions & bit != 0);
            self.log_change(&mut held, Entry::new(Event::Recovered), |state| {
                (state.enrolled, state.vetoed_at) = (enrolled, Some(latest + SKEW));
                state.suspended_at = supervisors.map(|bit| (bit, latest)).collect();
            });
        }
        if let Some(cause) = held.erased.take().or(later.and_then(|record| record.revoked)) {
            self.report.revoked += 1;
            let change = self.batch.with_case(&held, |case| recovered_revocation(cause, case));
            self.batch.apply(&mut held, change);
            return self.batch.keep(held);
        }
        if suspensions != held.path.state.suspensions {
            self.report.suspended += 1;
            let supervisors = PathState { suspensions, ..PathState::default() }
                .suspended_by(&held.path.condition);
            let entry = Entry {
                supervisors,
                operator: (suspensions & OUTSIDER != 0).then(|| "restore".into()),
                ..Entry::new(Event::Suspended)
            };
            self.log_change(&mut held, entry, |state| state.suspensions = suspensions);
        }
        if held.opens() {
            self.report.paths += 1
        } else {
            self.report.lost.push(id)
        }
        self.batch.keep(held);
    }

    fn log_change(&mut self, held: &mut Held, entry: Entry, change: impl FnOnce(&mut PathState)) {
        let position = self.batch.head.position();
        let mut state =
            PathState { changed: position, guarded: position, ..held.path.state.clone() };
        change(&mut state);
        self.batch.apply(held, Change { state, entry: Entry { via: Some(Via::Restore), ..entry } });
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
                        self.lose(path_id, slot, String::new(), true)?;
                    }
                }
                // A damaged note might be an enrolment's.
                Slot { key: SlotKey::Burnt, .. } | Slot { note: None, .. } => {}
                _ => self.batch.store.keyring.burn(slot),
            }
            if self.batch.writes.paths.len() >= 512 {
                self.batch.flush().await?;
            }
        }
        self.batch.head.next_slot = self.batch.head.next_slot.max(self.taken.len() as u64);
        Ok(())
    }

    /// Paths that only the export knows. A revoked one gets an erased slot, so it is never enrolled again.
    async fn account_for_replay(&mut self) -> Result<()> {
        for (id, record) in self.replay.into_iter().flat_map(|replay| &replay.paths) {
            match record.revoked {
                _ if self.replayed.contains(id) => {}
                Some(_) => {
                    let (slot, _) =
                        self.batch.store.keyring.allocate(&mut self.batch.head.next_slot, *id)?;
                    self.lose(*id, slot, String::new(), true)?;
                }
                None => self.report.lost.push(*id),
            }
        }
        Ok(())
    }

    /// Keeps a path's name with its slot, where there is no share to keep.
    fn lose(&mut self, id: PathId, slot: u64, condition: String, is_news: bool) -> Result<()> {
        let replayed = self.replay_record(id).and_then(|record| record.revoked);
        let (erased, is_news): (Option<Cause>, _) = match self.batch.store.keyring.slot(slot)?.key {
            SlotKey::Erased(_, cause) => (Some(cause), is_news),
            _ => (replayed, is_news || replayed.is_some()),
        };
        match erased.filter(|_| is_news) {
            Some(cause) => {
                self.report.revoked += 1;
                self.batch.store.keyring.erase(slot, id, cause);
                let backup_keys = Some(self.batch.backup_keys_for(slot));
                let entry = Entry {
                    path_id: Some(id),
                    cause: Some(cause),
                    backup_keys,
                    via: Some(Via::Restore),
                    uncertain: true,
                    ..Entry::new(Event::Revoked)
                };
                self.batch.log(entry);
            }
            None => self.report.lost.extend(is_news.then_some(id)),
        }
        let row =
            Stored::lost(id, slot, condition, self.batch.head.generation, &self.batch.store.keys);
        self.batch.writes.paths.insert(id, Some(row));
        Ok(())
    }

    fn replay_record(&mut self, id: PathId) -> Option<PathHistory> {
        let record = self.replay?.paths.get(&id)?;
        self.replayed.insert(id);
        Some(record.clone())
    }

    /// What the export says of a path, if that is a revocation or is not in the ledger's log.
    fn later_record(&mut self, id: PathId) -> Option<PathHistory> {
        self.replay_record(id).filter(|record| {
            let (generation, index) = record.last;
            record.revoked.is_some() || self.kept.get(&generation).is_none_or(|size| index >= *size)
        })
    }

    /// Tokens stay good only if the live keyring shows that none has been revoked since.
    async fn vet_tokens(&mut self, marks: &[Mark]) -> Result<()> {
        let unchanged = !self.report.keyring_from_backup
            && !marks.is_empty()
            && self.batch.head.tokens_revoked == self.old.tokens_revoked;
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
                rows.push(tokens::row(&hash, &token, &keys));
            }
        }
        self.report.tokens_revoked = rows.len() as u64;
        self.batch.head.tokens_revoked += self.report.tokens_revoked;
        tokens::write(&mut self.batch.db, rows).await
    }
}
