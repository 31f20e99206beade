//! Carrying out `policy`'s decisions about one path, in memory.

use super::changes::{Changes, Tombstone};
use super::lookup::{EnrolledPath, PathLookup};
use super::notices::Before;
use super::read::{LiveBackups, Loaded, LoadedNonces};
use super::reply::PendingReply;
use crate::custodian::ledger::nonces;
use crate::custodian::policy::{self, Account, Case, Change, Decision, Grant, Position};
use crate::protocol::entry::Entry;
use crate::protocol::note::Note;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{PathId, PublicKey};

/// One path, and all that a decision about it may touch. It has no other path, and no storage.
pub struct PathEditor<'b> {
    /// The path.
    pub enrolled: &'b mut EnrolledPath,
    /// What the batch has decided so far.
    pub changes: &'b mut Changes,
    nonces: &'b mut LoadedNonces,
    backups: &'b LiveBackups,
}

impl<'b> PathEditor<'b> {
    /// The editor of a loaded path, or the refusal for one that is unknown, lost or damaged.
    pub(super) fn open(
        path_id: PathId,
        loaded: &'b mut Loaded,
        changes: &'b mut Changes,
    ) -> Result<Self, Refusal> {
        let Some(lookup) = loaded.paths.get_mut(&path_id) else {
            return Err(Code::UnknownPath.because("no path with this id is enrolled here"));
        };
        if let PathLookup::Damaged(problem) = lookup {
            tracing::error!(
                %path_id,
                problem,
                "a path is damaged; see `ctdap doctor` and `ctdap mend`"
            );
        }
        let enrolled = lookup.enrolled_mut()?;
        Ok(Self { enrolled, changes, nonces: &mut loaded.nonces, backups: &loaded.backups })
    }

    /// The editor of a path that is not among the loaded ones. Add it to them afterwards, or its
    /// row is not written.
    pub fn of_new(
        enrolled: &'b mut EnrolledPath,
        loaded: &'b mut Loaded,
        changes: &'b mut Changes,
    ) -> Self {
        Self { enrolled, changes, nonces: &mut loaded.nonces, backups: &loaded.backups }
    }

    /// The path as it stands, in the form that `policy` takes.
    pub fn case(&self) -> Case<'_> {
        let path = &self.enrolled.path;
        Case {
            path_id: path.id,
            condition: &path.condition,
            condition_hash: path.condition_hash,
            state: &path.state,
            nonce_table: self.nonces,
            custodian: self.changes.custodian,
            at: self.changes.head.moment(),
        }
    }

    /// Carries out what was decided about a verified request. A change is charged to `signer`, and
    /// refused if they have used up their budget. A refusal is logged, at their cost too.
    pub(super) fn carry_out(
        &mut self,
        decided: Result<Decision, Refusal>,
        signer: Option<PublicKey>,
    ) -> Result<PendingReply, Refusal> {
        let receipt_for = match decided {
            Ok(Decision::Repeat(position)) => position,
            Ok(Decision::Change(change)) => {
                self.check_budget(&change, signer)?;
                self.apply(*change)
            }
            Err(refusal) => return Err(self.log_refusal(refusal, signer)),
        };
        Ok(self.reply(receipt_for))
    }

    /// Carries out what was decided about a `forward` of `note`. Unlike any other change, it may
    /// come after the revocation, and tells the owner nothing.
    pub(super) fn carry_out_forward(
        &mut self,
        decided: Result<Change, Refusal>,
        note: Note,
    ) -> Result<PendingReply, Refusal> {
        let payer = Account::of_notes(self.changes.log_budget);
        let now = self.changes.head.clock.wall;
        let change =
            decided.map_err(|refusal| self.log_refusal_at_cost_of(refusal, Some(payer)))?;
        payer.admit(&self.enrolled.path.state, &change, now)?;

        let Change { mut state, mut entry } = change;
        // The note counts too, or one path could have the disk write far more than its log.
        payer.charge(&mut state, note.as_bytes().len() as u64, now);
        let kept = state.forwarded.map(|forwarded| (forwarded, note));
        self.changes.pending.forwarding_notes.insert(self.enrolled.path.id, kept);
        self.changes.notes_can_wait = false;
        self.enrolled.path.state = state;
        self.spend_nonces(&entry);
        let position = self.log(&mut entry, Some(payer));
        Ok(self.reply(position))
    }

    /// Makes a change. Its state, nonces, entry, notices and erasure go together. Gives the
    /// position of the entry.
    pub fn apply(&mut self, change: Change) -> Position {
        self.changes.notes_can_wait = false;
        self.record(change)
    }

    /// Makes the change that opens a claim, or that comes with a `grant`.
    pub(super) fn apply_claim(&mut self, change: Change, grant: Option<&Grant>) -> Position {
        if grant.is_some() {
            self.changes.head.releases += 1;
        }
        self.record(change)
    }

    /// Makes the change that deletes a revoked path's statement.
    pub fn delete_statement(&mut self, change: Change) {
        let Change { state, mut entry } = change;
        self.changes.notes_can_wait = false;
        self.enrolled.path.state = state;
        self.enrolled.path.blank_statement();
        self.log(&mut entry, None);
    }

    /// Has the slot of a revoked path overwritten, and does nothing to any other path. The slot is
    /// written even if it reads as erased, because whoever wrote it may have died before the sync.
    pub fn erase_if_revoked(&mut self) {
        let path = &self.enrolled.path;
        let Some(cause) = path.state.revoked else { return };
        let tombstone = Tombstone { slot: path.slot, path_id: path.id, cause };
        self.changes.pending.tombstones.push(tombstone);
        self.enrolled.key = None;
    }

    /// Refuses a change for which `signer` has no room left in the log today.
    pub(super) fn check_budget(
        &self,
        change: &Change,
        signer: Option<PublicKey>,
    ) -> Result<(), Refusal> {
        let Some(payer) = self.account_of(signer) else { return Ok(()) };
        payer.admit(&self.enrolled.path.state, change, self.changes.head.clock.wall)
    }

    /// Logs `refusal` if `policy` would have it logged, and gives it back.
    pub(super) fn log_refusal(&mut self, refusal: Refusal, signer: Option<PublicKey>) -> Refusal {
        self.log_refusal_at_cost_of(refusal, self.account_of(signer))
    }

    /// The reply about the path as it stands, with the receipt of the entry at `position`.
    pub(super) fn reply(&self, position: Position) -> PendingReply {
        PendingReply::new(&self.case(), position)
    }

    fn log_refusal_at_cost_of(&mut self, refusal: Refusal, payer: Option<Account>) -> Refusal {
        let now = self.changes.head.clock.wall;
        let state = &mut self.enrolled.path.state;
        if let Some(mut entry) = policy::entry_for_refusal(state, refusal.code, payer, now) {
            self.log(&mut entry, payer);
        }
        refusal
    }

    fn record(&mut self, change: Change) -> Position {
        let Change { state, mut entry } = change;
        let before = Before {
            address: self.enrolled.owners_address(),
            state: std::mem::replace(&mut self.enrolled.path.state, state),
        };
        self.spend_nonces(&entry);

        let path = &mut self.enrolled.path;
        if path.state.revoked.is_some() {
            entry.backup_keys = Some(self.backups.count_with_slot(path.slot));
            path.sealed.clear();
            self.changes.pending.revoked.push(path.id);
            self.erase_if_revoked();
        }

        let first_signer = entry.transcripts.first().map(|first| first.signer);
        let position = self.log(&mut entry, self.account_of(first_signer));
        self.changes.notices.tell_owner_of(&self.changes.head, self.enrolled, &entry, before);
        position
    }

    /// The nonce table gets each of the entry's nonces that the path's new state has not kept.
    fn spend_nonces(&mut self, entry: &Entry) {
        let path = &self.enrolled.path;
        for transcript in &entry.transcripts {
            if !path.state.spent.contains(transcript) {
                self.nonces.insert(transcript);
                let spent_until = policy::spent_until(transcript, &path.condition);
                self.changes.pending.nonces.push(nonces::row(transcript, spent_until));
            }
        }
    }

    /// Logs `entry` as one about this path, at the cost of `payer`, and has the row written.
    fn log(&mut self, entry: &mut Entry, payer: Option<Account>) -> Position {
        let path = &mut self.enrolled.path;
        let now = self.changes.head.clock.wall;
        entry.path_id = Some(path.id);
        entry.releases = path.state.releases;
        entry.uncertain = path.state.uncertain;

        let appended = self.changes.append(entry, path.state.logged, path.state.customer.as_ref());
        path.state.logged = appended.position;
        if let Some(payer) = payer {
            payer.charge(&mut path.state, appended.text.len() as u64, now);
        }
        self.changes.write_path(path.id);
        path.state.logged
    }

    fn account_of(&self, signer: Option<PublicKey>) -> Option<Account> {
        Account::of(&signer?, &self.enrolled.path.condition, self.changes.log_budget)
    }
}
