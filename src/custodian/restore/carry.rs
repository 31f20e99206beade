//! Carries one path into the new generation, with all that the keyring and the logs know of it.

use anyhow::Result;

use super::reconcile::Restorer;
use crate::audit::history::PathHistory;
use crate::custodian::keyring::cell::{Guard, Note};
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::paths::{self, Authentic, Lost, Stored};
use crate::custodian::notify::{RestoreNews, Topic};
use crate::custodian::policy::{Change, OUTSIDER, PathState, bits, soonest_release};
use crate::custodian::writer::found::{Held, recovered_revocation};
use crate::protocol::PathId;
use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::transcript::SKEW;

/// What protects a path or counts against it, gathered from every source.
struct Known {
    suspensions: u64,
    vetoes_used: u64,
    releases: u64,
    revoked: Option<Cause>,
    has_claim: bool,
}

impl Restorer<'_, '_> {
    /// `authentic` is `None` for a damaged row, which is rebuilt if its share still opens.
    pub(super) async fn carry_row(
        &mut self,
        stored: Stored,
        authentic: Option<Authentic>,
    ) -> Result<()> {
        let in_range = stored.slot < self.taken.len() as u64;
        let slot = if in_range {
            self.batch.store.keyring.slot(stored.slot)?
        } else {
            Slot { key: SlotKey::Damaged, note: None }
        };
        let note = slot.note;
        let is_own = matches!(note, Some(Note::Held(guard)) if guard.path_id == stored.id)
            || matches!(slot.key, SlotKey::Erased(id, _) if id == stored.id);
        let is_damaged = authentic.is_none();
        let (path, lost_before) = match authentic {
            Some(Authentic::Path(path)) => (Some(*path), None),
            Some(Authentic::Lost(lost)) => (None, Some(lost)),
            None => (stored.without_state(), None),
        };
        let held = path.and_then(|path| Held::new(path, slot));
        let held = held.filter(|held| !is_damaged || held.opens());
        // A keyring from before its enrolment has no note of it, and the slot must still be erased.
        let needs_erasure = lost_before.is_some_and(|lost| lost.revoked.is_some())
            && in_range
            && !matches!(note, Some(Note::Held(_)));
        if held.is_none() && !is_own && !needs_erasure {
            // Neither its slot nor its id can be believed. If the keyring knows the path, it is found there.
            self.report.lost.extend((!is_damaged).then_some(stored.id));
            return paths::delete(&mut self.batch.db, stored.id).await;
        }
        if in_range {
            self.taken[stored.slot as usize] = true;
        }
        let Some(mut held) = held else { return self.lose(stored, lost_before) };
        if is_damaged {
            let opens = |sealed: &String| {
                held.key.as_ref().and_then(|key| key.unseal_contact(sealed)).is_some()
            };
            held.path.state.contact = stored.sealed_contact().filter(opens);
        }
        self.batch.writes.paths.insert(held.path.id, None);
        let replayed = self.later_history(held.path.id);
        match held.path.state.revoked {
            Some(cause) => self.carry_revoked(&mut held, cause)?,
            None => self.carry_live(&mut held, note, replayed, is_damaged),
        }
        self.batch.keep(held);
        Ok(())
    }

    fn carry_revoked(&mut self, held: &mut Held, cause: Cause) -> Result<()> {
        if !self.log.vouches_for(held.path.state.changed) {
            // Its receipt can no longer be made, so it gets another.
            self.revoke(held, cause);
        } else if !matches!(self.batch.store.keyring.slot(held.path.slot)?.key, SlotKey::Erased(..))
        {
            self.batch.erase(held);
        }
        Ok(())
    }

    fn carry_live(
        &mut self,
        held: &mut Held,
        note: Option<Note>,
        replayed: Option<PathHistory>,
        is_rebuilt: bool,
    ) {
        let id = held.path.id;
        let known = self.gather(held, note, replayed);
        let is_noted = !is_rebuilt && note.is_some();
        let is_count_known = is_noted && (self.counts_kept || self.had_no_time(held, &known));
        let state = &mut held.path.state;
        self.report.erasures_cancelled.extend(state.erasure.take().map(|_| id));
        state.claim = None;
        state.alive_ms = self.batch.head.clock.served_ms;
        state.guarded = state.guarded.max(held.noted);
        state.vetoes_used = known.vetoes_used;
        state.releases = known.releases;
        state.uncertain |= !is_count_known;

        let has_receipts =
            [state.enrolled, state.changed].iter().all(|at| self.log.vouches_for(*at));
        if is_rebuilt {
            self.rebuild(held, known.suspensions);
        } else if !has_receipts {
            // `status` answers with the receipt of the last change, which can no longer be made.
            let position = self.batch.head.position();
            self.log_change(held, Entry::new(Event::Recovered), |state| state.enrolled = position);
        }
        if let Some(cause) = known.revoked {
            self.report.revoked += 1;
            return self.revoke(held, cause);
        }
        if known.suspensions != held.path.state.suspensions {
            self.suspend(held, known.suspensions);
        }
        self.account_for(held, known.has_claim);
    }

    /// Whether the time that is lost was too short for this path to release in.
    fn had_no_time(&self, held: &Held, known: &Known) -> bool {
        let state = &held.path.state;
        let soonest = soonest_release(&held.path.condition, state, self.old.head.clock.served_ms);
        // A later release that is known of proves the clock wrong.
        known.releases == state.releases && self.lost_time.is_some_and(|lost| lost < soonest)
    }

    fn gather(
        &mut self,
        held: &mut Held,
        note: Option<Note>,
        replayed: Option<PathHistory>,
    ) -> Known {
        let state = &held.path.state;
        let condition = &held.path.condition;
        let mut known = Known {
            suspensions: state.suspensions,
            vetoes_used: state.vetoes_used,
            releases: state.releases,
            revoked: held.erased.take(),
            has_claim: state.open_claim(self.old.head.clock.served_ms).is_some(),
        };
        // With no note, a suspension may have been missed. And while a path was lost, its owner had
        // no way to revoke it. Either way, an operator has to look.
        if note.is_none() || self.revived.contains(&held.path.id) {
            known.suspensions |= OUTSIDER;
        }
        let served_ms = self.batch.head.clock.served_ms;
        let follow = |known: &mut Known, history: PathHistory| {
            known.suspensions |= bits(&history.suspended_by, &condition.supervisors);
            known.vetoes_used |= bits(&history.vetoes_used, &condition.guardians);
            known.releases = known.releases.max(history.releases);
            known.revoked = known.revoked.or(history.revoked);
            known.has_claim |= history.claim_opened_ms.is_some_and(|opened| {
                served_ms.saturating_sub(opened) / 1000 < condition.wait + condition.collect
            });
        };
        if let Some(logged) = self.histories.remove(&held.path.id) {
            follow(&mut known, logged);
        }
        if let Some(Note::Held(guard)) = note.filter(|_| held.noted > state.guarded) {
            known.suspensions |= guard.suspensions;
            known.vetoes_used = guard.vetoes_used;
            known.releases = known.releases.max(guard.releases);
            known.has_claim |= served_ms < guard.claim_lapses_ms;
        }
        if let Some(replayed) = replayed {
            follow(&mut known, replayed);
        }
        known
    }

    /// The row has lost its vetoes, suspensions and spent attestations. If the old clock was ahead,
    /// they may be dated later than what the restore voids.
    fn rebuild(&mut self, held: &mut Held, suspensions: u64) {
        let id = held.path.id;
        let listed = if self.revived.contains(&id) {
            &mut self.report.revived
        } else {
            &mut self.report.rebuilt
        };
        listed.push(id);
        let position = self.batch.head.position();
        let latest = self.old.head.clock.latest();
        let supervisors = (0..32).map(|n| 1 << n).filter(|bit| suspensions & bit != 0);
        self.log_change(held, Entry::new(Event::Recovered), |state| {
            state.enrolled = position;
            state.vetoed_at = Some(latest + SKEW);
            state.suspended_at = supervisors.map(|bit| (bit, latest)).collect();
        });
    }

    fn suspend(&mut self, held: &mut Held, suspensions: u64) {
        self.report.suspended += 1;
        let standing = PathState { suspensions, ..PathState::default() };
        let entry = Entry {
            supervisors: standing.suspended_by(&held.path.condition),
            operator: (suspensions & OUTSIDER != 0).then(|| "restore".into()),
            ..Entry::new(Event::Suspended)
        };
        self.log_change(held, entry, |state| state.suspensions = suspensions);
    }

    fn revoke(&mut self, held: &mut Held, cause: Cause) {
        let change = self.batch.with_case(held, |case| recovered_revocation(cause, case));
        self.batch.apply(held, change);
    }

    fn log_change(&mut self, held: &mut Held, entry: Entry, change: impl FnOnce(&mut PathState)) {
        let position = self.batch.head.position();
        let mut state =
            PathState { changed: position, guarded: position, ..held.path.state.clone() };
        change(&mut state);
        self.batch.apply(held, Change { state, entry: Entry { via: Some(Via::Restore), ..entry } });
    }

    /// Puts a path that is not revoked in the report, and tells its owner.
    fn account_for(&mut self, held: &Held, claim_closed: bool) {
        let id = held.path.id;
        let state = &held.path.state;
        if !held.opens() {
            self.report.lost.push(id);
            return;
        }
        self.report.paths += 1;
        self.report.uncertain += u64::from(state.uncertain);
        self.report.claims_closed += u64::from(claim_closed);
        self.report.closed_claims.extend(claim_closed.then_some(id));
        let Some(address) = held.contact_in(state) else {
            self.report.without_address += 1;
            return;
        };
        let news = RestoreNews {
            known_until: self.old.head.clock.wall,
            claim_closed,
            is_suspended: state.suspensions != 0,
            releases: state.releases,
            uncertain: state.uncertain,
            keyring_vouches: self.counts_kept && !state.uncertain,
        };
        self.report.owners_mailed += 1;
        self.batch.tell_owner_of_restore(id, address, Topic::Restored(news));
    }

    /// Keeps a path's name with its slot, where there is no share that opens. `before` is what an
    /// earlier restore wrote of it.
    pub(super) fn lose(&mut self, mut row: Stored, before: Option<Lost>) -> Result<()> {
        let id = row.id;
        let histories: Vec<_> =
            self.histories.remove(&id).into_iter().chain(self.replay_history(id)).collect();
        let Slot { key, note } = self.batch.store.keyring.slot(row.slot)?;
        let erased = if let SlotKey::Erased(_, cause) = key { Some(cause) } else { None };
        let mut lost = before.unwrap_or_default();
        for history in &histories {
            lost.condition_hash = lost.condition_hash.or(history.condition_hash);
            lost.revoked = lost.revoked.or(history.revoked);
        }
        lost.revoked = erased.or(lost.revoked);
        match (key, lost.revoked) {
            (SlotKey::Erased(..), _) | (_, None) if before.is_some() => {}
            (_, Some(cause)) => {
                let noted = match note {
                    Some(Note::Held(Guard { releases, .. })) => releases,
                    _ => 0,
                };
                let releases = histories.iter().fold(noted, |most, it| most.max(it.releases));
                self.log_revocation_of_lost(&row, cause, releases);
                row.sealed.clear();
            }
            (key, None) => {
                self.report.lost.push(id);
                if let (SlotKey::Live(key), Some(sealed)) = (key, row.sealed_contact())
                    && let Some(address) = key.unseal_contact(&sealed)
                {
                    self.report.owners_mailed += 1;
                    self.batch.tell_owner_of_restore(id, address, Topic::Lost);
                }
            }
        }
        let row = row.into_lost(lost, self.batch.head.generation, &self.batch.store.keys);
        self.batch.writes.paths.insert(id, Some(row));
        Ok(())
    }

    fn log_revocation_of_lost(&mut self, row: &Stored, cause: Cause, releases: u64) {
        self.report.revoked += 1;
        self.batch.store.keyring.erase(row.slot, row.id, cause);
        self.batch.log(Entry {
            path_id: Some(row.id),
            cause: Some(cause),
            releases,
            backup_keys: Some(self.batch.backup_keys_for(row.slot)),
            via: Some(Via::Restore),
            uncertain: true,
            ..Entry::new(Event::Revoked)
        });
    }

    fn replay_history(&mut self, id: PathId) -> Option<PathHistory> {
        let history = self.replay?.paths.get(&id)?;
        self.replayed.insert(id);
        Some(history.clone())
    }

    /// What the export says of a path, if that is a revocation or is not in the ledger's log.
    fn later_history(&mut self, id: PathId) -> Option<PathHistory> {
        self.replay_history(id).filter(|history| {
            let (generation, index) = history.last;
            history.revoked.is_some()
                || self.kept.get(&generation).is_none_or(|size| index >= *size)
        })
    }
}
