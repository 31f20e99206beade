//! Reading a path: its row in the ledger and its slot in the keyring, checked against each other.

use anyhow::Result;

use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::{Keys, ShareKey};
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::paths::{AuthenticRow, Path, StoredPath};
use crate::custodian::policy::{self, Customer, PathNote, Position};
use crate::protocol::ConditionHash;
use crate::protocol::entry::Cause;
use crate::protocol::refusal::{Code, Refusal};

const KEY_OUTLIVES_REVOCATION: &str = "it is revoked, and the keyring still has its key";
const ROW_IS_STALE: &str = "its row in the ledger is older than the keyring's note of it";

/// What a path's row and slot turn out to be.
pub enum PathLookup {
    /// The row is authentic and the slot is its own. The path may be revoked.
    Enrolled(Box<EnrolledPath>),
    /// A restore lost its share. Its owner may enrol it again, into the same slot.
    Lost {
        /// The number of that slot.
        slot: u64,
        /// What the slot still holds.
        remains: Slot,
        /// The condition that it was enrolled under, if that is known.
        condition_hash: Option<ConditionHash>,
    },
    /// This is wrong with it. Nothing is decided about it until it is mended or restored.
    Damaged(&'static str),
}

/// A path's row, with what its slot holds.
pub struct EnrolledPath {
    /// The row.
    pub path: Path,
    /// The key that the share is sealed under. It is `None` once erased, or if damaged everywhere.
    pub key: Option<ShareKey>,
    /// The keyring's note of the path's last change.
    pub note: Option<PathNote>,
    /// The cause in the slot's tombstone, if there is one although the row is not revoked.
    pub tombstone: Option<Cause>,
}

impl PathLookup {
    /// Authenticates the row `stored`. Only if that passes is its slot read, by `read_slot`.
    pub fn inspect(
        stored: &StoredPath,
        generation: u64,
        keys: &Keys,
        read_slot: impl FnOnce() -> Result<Slot>,
    ) -> Result<Self> {
        let Some(row) = stored.authenticate(generation, keys) else {
            return Ok(Self::Damaged("its row in the ledger is not authentic"));
        };
        let slot = read_slot()?;
        Ok(match row {
            AuthenticRow::Lost(lost) => {
                if lost.revoked.is_some() && matches!(slot.key, SlotKey::Live(_)) {
                    return Ok(Self::Damaged(KEY_OUTLIVES_REVOCATION));
                }
                Self::Lost { slot: stored.slot, remains: slot, condition_hash: lost.condition_hash }
            }
            AuthenticRow::Path(path) => match EnrolledPath::new(*path, slot) {
                None => Self::Damaged("its slot in the keyring belongs to another path"),
                Some(enrolled) if enrolled.is_row_stale() => Self::Damaged(ROW_IS_STALE),
                Some(enrolled) => Self::Enrolled(enrolled),
            },
        })
    }

    /// What is wrong with the path, found by really unsealing its share.
    pub fn problem(&self) -> Option<&'static str> {
        match self {
            Self::Damaged(problem) => Some(problem),
            Self::Enrolled(enrolled) => enrolled.problem(),
            Self::Lost { .. } => None,
        }
    }

    /// Whether the path is lost, and was not revoked, so that its owner may enrol it again.
    pub(super) fn can_be_enrolled_anew(&self) -> bool {
        match self {
            Self::Lost { remains, .. } => !matches!(remains.key, SlotKey::Erased(..)),
            Self::Enrolled(_) | Self::Damaged(_) => false,
        }
    }

    /// The path, or what a request about it is told.
    pub(super) fn enrolled_mut(&mut self) -> Result<&mut EnrolledPath, Refusal> {
        match self {
            Self::Enrolled(enrolled) => Ok(enrolled),
            Self::Lost { remains: Slot { key: SlotKey::Erased(..), .. }, .. } => {
                Err(policy::refusal_of_erased_path())
            }
            Self::Lost { .. } => Err(Code::UnknownPath.because(
                "this path was lost when the custodian was restored; its owner should replace it",
            )),
            Self::Damaged(problem) => Err(Code::Unavailable.because(format!(
                "this path is on hold: {problem}; the operator must run `ctdap mend` or \
                 `ctdap restore`"
            ))),
        }
    }
}

impl EnrolledPath {
    /// Puts a row and its slot together. It is `None` if the slot names another path.
    pub fn new(path: Path, slot: Slot) -> Option<Box<Self>> {
        let note = match slot.note {
            Some(Note::Enrolled(note)) if note.path_id != path.id => return None,
            Some(Note::Enrolled(note)) => Some(note),
            _ => None,
        };
        let mut enrolled = Self { path, key: None, note, tombstone: None };
        match slot.key {
            SlotKey::Live(key) => enrolled.key = Some(key),
            SlotKey::Erased(path_id, _) if path_id != enrolled.path.id => return None,
            SlotKey::Erased(_, cause) if enrolled.path.state.revoked.is_none() => {
                enrolled.tombstone = Some(cause);
            }
            SlotKey::Erased(..) | SlotKey::Burnt | SlotKey::Damaged => {}
        }
        Some(Box::new(enrolled))
    }

    /// The last of the path's entries that the keyring has a note of.
    pub fn noted(&self) -> Position {
        self.note.map(|note| note.position).unwrap_or_default()
    }

    /// Whether the share really unseals.
    pub fn opens(&self) -> bool {
        let Path { id, sealed, condition_hash, .. } = &self.path;
        self.key.as_ref().is_some_and(|key| key.unseal(sealed, id, condition_hash).is_some())
    }

    /// The owner's address for notices, if there is one and it unseals.
    pub fn owners_address(&self) -> Option<String> {
        let sealed = self.path.state.contact.as_ref()?;
        self.key.as_ref()?.unseal_contact(sealed)
    }

    /// The note that the keyring is to be given, if the row has changed since the one that it has.
    pub(super) fn new_note(&self) -> Option<PathNote> {
        let state = &self.path.state;
        (state.must_be_noted > self.noted()).then(|| PathNote {
            path_id: self.path.id,
            position: state.must_be_noted,
            suspensions: state.suspensions,
            vetoes_used: state.vetoes_used,
            releases: state.releases,
            claim_lapses_ms: state.claim.map_or(0, |claim| claim.lapses_ms),
            customer: state.customer.as_ref().map(Customer::noted),
            is_statement_deleted: state.statement_deleted.is_some(),
        })
    }

    /// The share's key, for a request that cannot do without it.
    pub(super) fn share_key(&self) -> Result<&ShareKey, Refusal> {
        self.key.as_ref().ok_or_else(Self::refusal_of_damaged_key)
    }

    /// What a request is told if the share's key is missing, or does not open the share.
    pub(super) fn refusal_of_damaged_key() -> Refusal {
        Code::Unavailable.because(
            "this share's key is damaged in every mirror; ask the operator to run `ctdap doctor`",
        )
    }

    /// Whether an older row was put back. A revocation on either side makes that harmless.
    fn is_row_stale(&self) -> bool {
        let is_revoked = self.tombstone.is_some() || self.path.state.revoked.is_some();
        self.path.state.must_be_noted < self.noted() && !is_revoked
    }

    fn problem(&self) -> Option<&'static str> {
        let state = &self.path.state;
        if state.revoked.is_some() {
            // Such a row is still served, but the forwarding note that it names may be outdated.
            let is_stale = state.forwarded.is_some() && state.must_be_noted < self.noted();
            let lingering_key = self.key.is_some().then_some(KEY_OUTLIVES_REVOCATION);
            return lingering_key.or(is_stale.then_some(ROW_IS_STALE));
        }
        if self.tombstone.is_some() {
            return Some("its slot is erased, and its row is not revoked");
        }
        if self.key.is_none() {
            return Some("its key is damaged in every mirror");
        }
        (!self.opens()).then_some("its sealed share does not open")
    }
}
