//! Reading a path: its row and its slot, each checked against the other.

use anyhow::Result;

use super::batch::Batch;
use crate::custodian::keyring::cell::{Guard, Note};
use crate::custodian::keyring::keys::{Keys, ShareKey};
use crate::custodian::keyring::{Keyring, Slot, SlotKey};
use crate::custodian::ledger::paths::{self, Authentic, Lost, Path, Stored};
use crate::custodian::policy::{self, Case, Change, PathState, Position};
use crate::protocol::entry::{Cause, Via};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{ConditionHash, PathId};

const KEY_LIVES: &str = "it is revoked, and the keyring still has its key";

pub enum Found {
    Held(Box<Held>),
    /// A restore lost its share. Its owner may enrol it again, into the same slot.
    Lost {
        slot: u64,
        remains: Slot,
        /// Of the condition that it was enrolled under, if that is known.
        condition_hash: Option<ConditionHash>,
    },
    /// Nothing is decided about it until it is mended, or a restore has rebuilt it.
    Damaged(&'static str),
}

pub struct Held {
    pub path: Path,
    /// `None` once erased, or if damaged in every mirror.
    pub key: Option<ShareKey>,
    /// The last entry that the keyring notes.
    pub noted: Position,
    /// Set if the slot is erased although the row is not revoked.
    pub erased: Option<Cause>,
}

impl Found {
    /// `slot` is read only for a row that is authentic.
    pub fn inspect(
        stored: &Stored,
        generation: u64,
        keys: &Keys,
        slot: impl FnOnce() -> Result<Slot>,
    ) -> Result<Self> {
        Ok(match stored.authenticate(generation, keys) {
            None => Self::Damaged("its row in the ledger is not authentic"),
            Some(Authentic::Lost(Lost { condition_hash, revoked })) => match slot()? {
                Slot { key: SlotKey::Live(_), .. } if revoked.is_some() => Self::Damaged(KEY_LIVES),
                remains => Self::Lost { slot: stored.slot, remains, condition_hash },
            },
            Some(Authentic::Path(path)) => match Held::new(*path, slot()?) {
                None => Self::Damaged("its slot in the keyring belongs to another path"),
                Some(held) if held.is_stale() => {
                    Self::Damaged("its row in the ledger is older than the keyring's note of it")
                }
                Some(held) => Self::Held(held),
            },
        })
    }

    /// What is wrong with it, found by really unsealing the share.
    pub fn problem(&self) -> Option<&'static str> {
        match self {
            Self::Damaged(problem) => Some(problem),
            Self::Held(held) if held.path.state.revoked.is_some() => {
                held.key.as_ref().map(|_| KEY_LIVES)
            }
            Self::Held(held) if held.erased.is_some() => {
                Some("its slot is erased, and its row is not revoked")
            }
            Self::Held(held) if held.key.is_none() => Some("its key is damaged in every mirror"),
            Self::Held(held) if !held.opens() => Some("its sealed share does not open"),
            _ => None,
        }
    }
}

impl Held {
    /// `None` if the slot names another path.
    pub fn new(path: Path, slot: Slot) -> Option<Box<Self>> {
        let (noted_id, noted) = match slot.note {
            Some(Note::Held(guard)) => (guard.path_id, guard.position),
            _ => (path.id, Position::default()),
        };
        let (key, erased) = match slot.key {
            SlotKey::Live(key) => (Some(key), None),
            SlotKey::Erased(erased_id, _) if erased_id != path.id => return None,
            SlotKey::Erased(_, cause) => {
                (None, Some(cause).filter(|_| path.state.revoked.is_none()))
            }
            SlotKey::Burnt | SlotKey::Damaged => (None, None),
        };
        (noted_id == path.id).then(|| Box::new(Self { path, key, noted, erased }))
    }

    pub fn is_stale(&self) -> bool {
        self.path.state.guarded < self.noted
            && self.erased.is_none()
            && self.path.state.revoked.is_none()
    }

    pub fn opens(&self) -> bool {
        let Path { id, sealed, condition_hash, .. } = &self.path;
        self.key.as_ref().is_some_and(|key| key.unseal(sealed, id, condition_hash).is_some())
    }

    pub fn contact_in(&self, state: &PathState) -> Option<String> {
        self.key.as_ref()?.unseal_contact(state.contact.as_ref()?)
    }

    pub(super) fn stage_note(&self, keyring: &mut Keyring) {
        let PathState { guarded, suspensions, vetoes_used, releases, claim, .. } = self.path.state;
        if guarded > self.noted {
            keyring.note(
                self.path.slot,
                Note::Held(Guard {
                    path_id: self.path.id,
                    position: guarded,
                    suspensions,
                    vetoes_used,
                    releases,
                    claim_lapses_ms: claim.map_or(0, |claim| claim.lapses_ms),
                }),
            );
        }
    }
}

impl Batch<'_> {
    pub(super) async fn load_paths(&mut self, mut ids: Vec<PathId>) -> Result<()> {
        ids.retain(|id| !self.paths.contains_key(id));
        let rows = paths::read(&mut self.db, &ids).await?;
        self.take_in(&rows).await
    }

    /// Checks rows, and does what time or a crash has left due for them, before anyone asks.
    pub(super) async fn take_in(&mut self, rows: &[Stored]) -> Result<()> {
        for stored in rows {
            if self.paths.contains_key(&stored.id) {
                continue;
            }
            let store = &mut *self.store;
            match Found::inspect(stored, self.head.generation, &store.keys, || {
                store.keyring.slot(stored.slot)
            })? {
                Found::Held(mut held) => {
                    if held.erased.is_some() {
                        // A row from before the revocation was put back, with the count of that time.
                        held.path.state.uncertain = true;
                        if let Some(Note::Held(guard)) = store.keyring.slot(stored.slot)?.note {
                            held.path.state.releases = held.path.state.releases.max(guard.releases);
                        }
                    }
                    if let Some(change) = self.with_case(&held, |case| {
                        held.erased
                            .map(|cause| recovered_revocation(cause, case))
                            .or_else(|| policy::erasure_due(case))
                    }) {
                        self.load_backups().await?;
                        held.erased = None;
                        self.apply(&mut held, change);
                    }
                    self.notes_can_wait &= held.path.state.guarded <= held.noted;
                    if held.key.is_some() {
                        self.erase(&mut held);
                    }
                    self.keep(held);
                }
                other => drop(self.paths.insert(stored.id, other)),
            }
        }
        Ok(())
    }

    pub fn with_case<T>(&self, held: &Held, decide: impl FnOnce(&Case<'_>) -> T) -> T {
        let is_spent =
            |transcript: &_| self.spent.contains(&crate::custodian::ledger::nonces::id(transcript));
        decide(&Case {
            condition: &held.path.condition,
            state: &held.path.state,
            at: self.head.moment(),
            is_spent: &is_spent,
        })
    }

    /// Runs `work` on a path that was loaded.
    pub(super) fn with_path<T>(
        &mut self,
        id: PathId,
        work: impl FnOnce(&mut Self, &mut Held) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let mut found = self
            .paths
            .remove(&id)
            .ok_or_else(|| Code::UnknownPath.because("no path with this id is enrolled here"))?;
        let done = match &mut found {
            Found::Held(held) => work(self, held),
            Found::Lost { remains: Slot { key: SlotKey::Erased(..), .. }, .. } => {
                Err(Code::Revoked.because("this path was revoked and its share erased, for good"))
            }
            Found::Lost { .. } => Err(Code::UnknownPath.because(
                "this path was lost when the custodian was restored; its owner should replace it",
            )),
            Found::Damaged(problem) => {
                tracing::error!(path_id = %id, problem, "a path is damaged; see `ctdap doctor` and `ctdap mend`");
                Err(Code::Unavailable.because(format!(
                    "this path is on hold: {problem}; the operator must run `ctdap mend` or `ctdap restore`"
                )))
            }
        };
        self.paths.insert(id, found);
        done
    }
}

/// The keyring's mark always wins over the row.
pub fn recovered_revocation(cause: Cause, case: &Case<'_>) -> Change {
    let mut change = Change::revocation(cause, case, &[]);
    change.entry.via = Some(Via::Restore);
    change
}
