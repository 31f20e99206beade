//! Leaving notes with the holders of earlier kits, so that each old sheet leads to the current kit.

use super::notes::{Listening, Survey};
use super::owner::Wallet;
use super::parallel::for_each_path;
use super::progress::Progress;
use super::record::LeftNotes;
use super::record_file::RecordFile;
use crate::client::Network;
use crate::error::require;
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::note::{Forwarding, Note};
use crate::protocol::secret::Credential;
use crate::protocol::{Hash, PathId};
use crate::system::{clock, human, rng};
use crate::{Error, ErrorKind, Result};

/// How many hashes of notes are kept for one earlier kit. Each attempt to mend its notes adds one,
/// and a holder whose own has dropped out is simply given a new note.
const MAX_HASHES: usize = 64;

/// For an owner whose custodians know of a newer path than the wallet does.
pub const IS_OLDER_COPY: &str = "its custodians lead to a newer kit that this wallet does not \
    know, so this is an older copy of the wallet, and the newer path may be live. Use the newer \
    copy, or put the recipient's newest kit.json in the path's folder";

/// Which holders of one earlier kit have a note for the current one.
pub struct Placing {
    /// For each that does, when it means to close.
    closings: Vec<Option<u64>>,
    /// An indented line for each that does not, each after a line feed.
    pub failures: String,
}

impl Wallet {
    /// Sees to it that the holders of the earlier kits of the path `name` have a note for its
    /// current kit. It warns of each sheet that must be printed anew, and
    /// [`check_path`](super::WalletFolder::check_path) then raises the alarm for it.
    ///
    /// `credential` is the recipient's. It is needed unless the wallet has
    /// [kept it](Self::kept_credential).
    pub fn store_notes(
        &self,
        name: &str,
        credential: Option<&Credential>,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<()> {
        self.store_notes_but_for(None, name, credential, network, progress)
    }

    /// As [`Self::store_notes`], and leaves out the kit that is `done`.
    pub(super) fn store_notes_but_for(
        &self,
        done: Option<PathId>,
        name: &str,
        credential: Option<&Credential>,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<()> {
        let current = self.folder.path_kit(name)?;
        let mut earlier = self.folder.earlier_kits(name, current.path_id(), current.path());
        earlier.retain(|id| Some(*id) != done);
        if earlier.is_empty() {
            return Ok(());
        }
        let credential = self.words_for(name, &current, credential)?;
        progress(Progress::Step("leaving notes with the custodians of earlier kits"));
        let records: Vec<_> = earlier.iter().map(|id| self.folder.record_file(name, *id)).collect();
        let placings = for_each_path(&records, |record| {
            let kit = Kit::read(&record.kit_file())?;
            Ok((self.place_notes(&kit, record, &current, &credential, network)?, kit))
        });
        for placing in placings {
            let warning = placing.map_or_else(
                |error: Error| Some(format!("an earlier kit got no note: {error}")),
                |(placing, kit)| placing.warning(&kit),
            );
            warning.into_iter().for_each(|warning| progress(Progress::Warning(warning)));
        }
        Ok(())
    }

    /// Whether any earlier kit is to lead to the current one of this name.
    pub(crate) fn has_earlier_kits(&self, name: &str) -> bool {
        let Ok(kit) = self.folder.path_kit(name) else { return false };
        !self.folder.earlier_kits(name, kit.path_id(), kit.path()).is_empty()
    }

    /// The recipient's words for `kit`: those that the wallet has kept, or else those `given`.
    pub(super) fn words_for(
        &self,
        name: &str,
        kit: &Kit,
        given: Option<&Credential>,
    ) -> Result<Credential> {
        let fitting = given.filter(|given| kit.recipient_key(given).is_ok()).cloned();
        self.kept_for(name, kit)?.or(fitting).ok_or_else(|| {
            Error::input(match given {
                Some(_) => "these twelve words are not the recipient's",
                None => {
                    "this takes the recipient's twelve words, which the wallet has not kept; give \
                     them with --recipient-credential-file"
                }
            })
        })
    }
}

impl Placing {
    /// Whether no holder has the note.
    pub fn is_nowhere(&self) -> bool {
        self.closings.is_empty()
    }

    /// What to tell the owner of the sheet of `kit`, unless every holder leads on from it.
    pub fn warning(&self, kit: &Kit) -> Option<String> {
        let sheet = kit.path().map(sheet_name)?;
        if self.is_nowhere() {
            return Some(format!(
                "{sheet} must be printed anew: none of its custodians took the note that leads to \
                 the new kit:{}",
                self.failures
            ));
        }
        if let Some(closes) = last_closing(&self.closings).map(human::date) {
            return Some(format!(
                "{sheet} must be printed anew before {closes}: every custodian that leads from it \
                 to the new kit means to close by then"
            ));
        }
        (!self.failures.is_empty()).then(|| {
            format!(
                "{sheet} leads to the new kit through {}, and not through these:{}",
                human::count(self.closings.len(), "custodian"),
                self.failures
            )
        })
    }
}

/// What messages call the sheet of an earlier kit, so that the owner can tell which it is.
pub fn sheet_name(path: &PathInfo) -> String {
    let made = path.names().made.map(|made| format!(" of {}", human::date(made)));
    format!("the earlier sheet{} (path {:.12})", made.unwrap_or_default(), path.id())
}

impl Wallet {
    /// Gives each holder of `earlier` a note that leads to `current`, unless it has one.
    pub(super) fn place_notes(
        &self,
        earlier: &Kit,
        record: &RecordFile,
        current: &Kit,
        credential: &Credential,
        network: &Network,
    ) -> Result<Placing> {
        let path = earlier.path().ok_or_else(|| Error::input("it has no custodians"))?;
        let recipient = earlier.recipient_key(credential)?;
        let survey = path.survey(&recipient, &[], Listening::ToAll, network);
        self.check_knows_notes(path, record, &survey, credential, network)?;
        let held = notes_held(path, &survey, credential);
        // What the holders have counts too, since this wallet may have lost a record.
        let last_made = held.iter().flatten().map(|(_, forwarding)| forwarding.made).max();
        let last_made = last_made.max(record.read(Some(path))?.notes.map(|notes| notes.made));
        let made = clock::now().max(last_made.map_or(0, |made| made.saturating_add(1)));
        let forwarding = Forwarding { made, kit: current.clone() };
        let note = Note::seal(&path.path_id, credential, &forwarding, &mut rng())?;

        let if_current = |(hash, said): (Hash, Forwarding)| (said.kit == *current).then_some(hash);
        let good_hashes: Vec<_> = held.into_iter().map(|held| held.and_then(if_current)).collect();
        // Before it is sent, so that the wallet knows every note that arrives.
        let hashes = good_hashes.iter().flatten().copied().chain([note.hash()]);
        remember(record, path, current, made, hashes)?;

        // A disowned holder's word that it has the note is worth nothing, so it is always sent one.
        let has_note = |place: usize| {
            good_hashes[place].is_some() && !survey.holders[place].sighting.is_disowned
        };
        let report = path.leave_note(&note, &recipient, &survey, has_note, network);
        let mut placing = Placing { closings: Vec::new(), failures: String::new() };
        for (place, holder) in report.holders.iter().enumerate() {
            match holder.error.as_ref().filter(|_| !has_note(place)) {
                Some(failure) => placing.failures += &format!("\n  {} {failure}", holder.holder),
                None => placing.closings.push(survey.holders[place].sighting.closes()),
            }
        }
        record.update(Some(path), |record| {
            if let Some(notes) = &mut record.notes {
                notes.is_unplaced = placing.is_nowhere();
            }
        })?;
        Ok(placing)
    }

    /// Fails if a holder of `path` leads to a kit of this owner's that the wallet does not know,
    /// and that may be live. A new note would hide it from the recipient and from every check.
    pub(super) fn check_knows_notes(
        &self,
        path: &PathInfo,
        record: &RecordFile,
        survey: &Survey,
        credential: &Credential,
        network: &Network,
    ) -> Result<()> {
        let own_made = record.read(Some(path))?.notes.map(|notes| notes.made);
        let held = notes_held(path, survey, credential).into_iter().flatten().map(|(_, said)| said);
        let latest = held.max_by_key(|said| said.made).filter(|said| Some(said.made) > own_made);
        let Some(Forwarding { kit, .. }) = latest else { return Ok(()) };
        let newest = match kit.follow(credential, network, &mut drop) {
            Ok(Some(followed)) => followed.kit,
            Err(error) if error.kind() == ErrorKind::Refused => return Ok(()),
            _ => kit,
        };
        // Whoever has the words can leave a note, and must not be able to hold up the owner.
        let is_owners = newest.path().is_some_and(|path| {
            path.check_signature().is_ok() && self.owner_key_for(&path.owner()).is_ok()
        });
        require!(
            !is_owners || self.folder.find_record(newest.path_id()).is_some(),
            "{IS_OLDER_COPY}"
        );
        Ok(())
    }
}

/// When the last of some holders means to close. `None` if one of them does not.
pub fn last_closing(closings: &[Option<u64>]) -> Option<u64> {
    closings.iter().copied().max().flatten().filter(|_| closings.iter().all(Option::is_some))
}

/// Each holder's note that opens, with its hash.
fn notes_held(
    path: &PathInfo,
    survey: &Survey,
    credential: &Credential,
) -> Vec<Option<(Hash, Forwarding)>> {
    let open = |note: &Note| Some((note.hash(), note.open(&path.path_id, credential).ok()??));
    survey.holders.iter().map(|holder| holder.notes.iter().flatten().find_map(open)).collect()
}

/// Adds the `hashes` of notes that lead to `current`, and forgets those that led elsewhere.
fn remember(
    record: &RecordFile,
    path: &PathInfo,
    current: &Kit,
    made: u64,
    hashes: impl Iterator<Item = Hash>,
) -> Result<()> {
    let leads_to = current.path_id();
    record.update(Some(path), |record| {
        let before = record.notes.take().filter(|notes| notes.leads_to == leads_to);
        let mut kept = before.map(|notes| notes.hashes).unwrap_or_default();
        for hash in hashes {
            kept.retain(|known| *known != hash);
            kept.push(hash);
        }
        kept.drain(..kept.len().saturating_sub(MAX_HASHES));
        record.notes = Some(LeftNotes { leads_to, made, hashes: kept, is_unplaced: false });
    })
}
