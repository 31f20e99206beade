//! What a wallet remembers of each path: what its holders signed, and what the owner expects.
//!
//! A record holds no kit, and no secret in the clear. A path that has none gains one at its first
//! check.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::expected::Expected;
use super::outlook::{Remembered, ShareState, Standing};
use super::report::{HolderReport, Report};
use crate::protocol::entry::Cause;
use crate::protocol::kit::PathInfo;
use crate::protocol::message::{State, address_hash};
use crate::protocol::{Action, Hash, Hex, PathId, PublicKey};

/// What the wallet knows of one path beyond its kit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PathRecord {
    /// The name of the file's format. It is empty until the record is first written.
    pub format: String,
    /// When this wallet made the path. `None` for one that it found in its folder.
    pub added: Option<u64>,
    /// When a replacement began to revoke it.
    pub replaced: Option<u64>,
    /// Set once a check has found it ended while its kit was in the wallet.
    pub end_was_shown: bool,
    /// The plan that it was made from, so that an alarm can name it in a command.
    pub plan_file: Option<PathBuf>,
    /// The address in that plan, by which a later edit of the plan is noticed.
    pub planned_email: Option<String>,
    /// The address that the owner last gave, which is empty if they removed it.
    pub email: Option<String>,
    /// Where `email` is not known: the hash of the first address that a holder was seen to have.
    pub found_address: Option<Hash>,
    /// Those of the owner's acknowledgements that are about the whole path.
    pub acknowledged: BTreeSet<Expected>,
    /// One for each holder, in the kit's order.
    pub holders: Vec<HolderRecord>,
    /// The recipient's words, sealed under a key from the root, if this wallet made them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub words: Option<SealedWords>,
    /// Whether the replacement that was last begun for this path keeps its credential.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_to_be_forwarded: bool,
    /// The kits that this one has replaced with the same words, the oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<PathId>,
    /// The last notes that were made for this path's holders.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notes: Option<LeftNotes>,
    /// Set once the owner has given up on the holders of an earlier kit that do not answer.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_forgotten: bool,
    /// The new URLs that the owner has added to the recipient's sheet by hand.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub written_urls: BTreeMap<PublicKey, String>,
}

/// A nonce, and a credential's 16 bytes with their tag.
pub type SealedWords = Hex<44>;

/// The notes that lead from an earlier kit to one newer kit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LeftNotes {
    /// The newer kit.
    pub leads_to: PathId,
    /// The `made` of the last of them, which the next must exceed.
    pub made: u64,
    /// Their hashes, the newest last. A holder that missed one may still have another.
    pub hashes: Vec<Hash>,
    /// Whether the last attempt to store one found no holder that took it.
    pub is_unplaced: bool,
}

/// What the wallet knows of one holder of a path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct HolderRecord {
    /// What it has signed about its share, and cannot take back.
    pub signed: Remembered,
    /// Whether it ever confirmed the owner's or a supervisor's revocation.
    pub was_revoked: bool,
    /// Its count of releases when last asked. After a total loss that can be below `signed`.
    pub last_count: u64,
    /// Whether the owner has been led to expect its e-mail.
    pub sends_mail: bool,
    /// The generation of its log in which it took the address. It is 0 while it has yet to.
    pub address_generation: Option<u64>,
    /// How many of its releases the owner has acknowledged.
    pub expected_releases: u64,
    /// The generation in which the owner acknowledged that it cannot vouch for its count.
    pub expected_doubt: Option<u64>,
    /// The generation and index of its last entry when the owner acknowledged a suspension.
    pub expected_suspension: Option<(u64, u64)>,
    /// Whether it was ever seen to disown its identity. The wallet may move to another computer.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_disowned: bool,
}

impl PathRecord {
    /// The record of a path about which nothing is known yet.
    pub fn blank(path: Option<&PathInfo>) -> Self {
        let holders = path.into_iter().flat_map(PathInfo::holders).map(|_| HolderRecord::default());
        Self { holders: holders.collect(), ..Self::default() }
    }

    /// What each holder has signed before.
    pub fn remembered(&self) -> Vec<Remembered> {
        self.holders.iter().map(|holder| holder.signed).collect()
    }

    /// The kit that this replaced path's own notes lead to, unless its sheet was given up.
    pub fn forwarded_to(&self) -> Option<PathId> {
        let is_kept = self.replaced.is_some() && !self.acknowledged.contains(&Expected::NewSheet);
        self.notes.as_ref().filter(|_| is_kept).map(|notes| notes.leads_to)
    }

    /// Whether a holder shows a note that this wallet has not made, as another copy of it would.
    pub fn lacks_note_in(&self, report: &Report) -> bool {
        let is_own = |note| self.notes.as_ref().is_some_and(|notes| notes.hashes.contains(note));
        report.holders.iter().filter_map(|holder| holder.note.as_ref()).any(|note| !is_own(note))
    }

    /// The identities of those of `path`'s holders that have disowned them.
    pub fn disowned_in(&self, path: &PathInfo) -> Vec<PublicKey> {
        let holders = path.holders().zip(&self.holders);
        holders.filter(|(_, own)| own.is_disowned).map(|(holder, _)| holder.identity).collect()
    }

    /// Whether `note` is the hash of one that leads from this path to the kit `current`.
    pub fn is_note_for(&self, current: PathId, note: Option<Hash>) -> bool {
        let notes = self.notes.as_ref().filter(|notes| notes.leads_to == current);
        notes.zip(note).is_some_and(|(notes, note)| notes.hashes.contains(&note))
    }

    /// The hash of the address that every holder should have.
    pub fn expected_address(&self, path_id: &PathId) -> Option<Hash> {
        match self.email.as_deref() {
            None => self.found_address,
            Some("") => None,
            Some(email) => Some(address_hash(path_id, email)),
        }
    }

    /// Notes an address before it is sent, so that a holder that misses it is found out.
    pub fn expect_address(&mut self, email: &str) {
        self.email = Some(email.into());
        for holder in &mut self.holders {
            holder.address_generation = Some(0);
            holder.sends_mail &= !email.is_empty();
        }
    }

    /// Acknowledges what `report` shows, and nothing that comes later.
    pub fn acknowledge(&mut self, expected: Expected, report: Option<&Report>) {
        let answers = report.into_iter().flat_map(|report| &report.holders);
        for (own, said) in self.holders.iter_mut().zip(answers) {
            match expected {
                Expected::Release => {
                    own.expected_releases = own.signed.releases;
                    let doubted = own.signed.uncertain.then_some(said.generation);
                    own.expected_doubt = own.expected_doubt.max(doubted);
                }
                Expected::Suspension if said.state == Some(State::Suspended) => {
                    let entry = said.suspension_entry.unwrap_or_default();
                    own.expected_suspension = own.expected_suspension.max(Some(entry));
                }
                Expected::NewAddress if said.state.is_some() => {
                    self.written_urls.insert(said.identity, said.sighting.url.clone());
                }
                Expected::NoMail => own.sends_mail &= said.notices != Some(false),
                _ => {}
            }
        }
        let outlook = report.and_then(|report| report.outlook.as_ref());
        let is_for_whole_path = match expected {
            Expected::Release => outlook.is_some_and(|it| it.standing == Standing::Opened),
            Expected::Suspension | Expected::NoMail | Expected::NewAddress => false,
            Expected::Expiry | Expected::Revocation | Expected::MissingKit | Expected::NewSheet => {
                true
            }
        };
        if is_for_whole_path {
            self.acknowledged.insert(expected);
        }
    }

    /// Takes in what the holders replied.
    pub fn learn(&mut self, report: &Report) {
        for (holder, evidence) in self.holders.iter_mut().zip(&report.evidence) {
            let Ok(testimony) = evidence else { continue };
            // A count that a restore set back can grow again without passing the one that was
            // acknowledged.
            if testimony.releases > holder.last_count {
                holder.expected_releases = holder.expected_releases.min(testimony.releases - 1);
            }
            holder.last_count = testimony.releases;
            holder.signed.learn(testimony);
            holder.was_revoked |=
                matches!(testimony.state, ShareState::Erased(Cause::Owner | Cause::Supervisor));
            if report.action == Action::Status && testimony.state != ShareState::Suspended {
                holder.expected_suspension = None;
            }
        }
        for (place, said) in report.holders.iter().enumerate() {
            if said.disowned {
                self.holders[place].is_disowned = true;
                self.holders[place].signed = self.holders[place].signed.disowned();
            }
            self.learn_of_mail(place, said, report.action);
        }
    }

    /// Takes in whether the holder at `place` sends e-mail, and to which address.
    fn learn_of_mail(&mut self, place: usize, said: &HolderReport, action: Action) {
        let Some(notices) = said.notices else { return };
        let holder = &mut self.holders[place];
        if action == Action::Contact {
            // The command has warned the owner of each holder that sends no mail.
            holder.sends_mail = notices;
            holder.address_generation = Some(said.generation);
            return;
        }
        if self.email.as_deref() == Some("") {
            return;
        }
        // Of a path that was found, there is no telling whether the owner was ever warned.
        let is_first_sight = holder.address_generation.is_none();
        holder.sends_mail |= notices || (is_first_sight && said.address_hash.is_some());
        if holder.sends_mail {
            // An address that was found may date from before any restore.
            holder.address_generation.get_or_insert(1);
        }
        if self.email.is_none() {
            self.found_address = self.found_address.or(said.address_hash);
        }
    }
}
