//! The steps that a replacement adds when it keeps the recipient's words, and what becomes of the
//! old words when it does not.

use super::enrol::Recipient;
use super::folder::WalletFolder;
use super::forwarding::Placing;
use super::notes::{LACKS_FORWARDING, Listening};
use super::owner::Wallet;
use super::progress::Progress;
use crate::client::Network;
use crate::error::require;
use crate::protocol::kit::Kit;
use crate::protocol::secret::Credential;
use crate::{Error, ErrorKind, Result};

const NOT_THE_OLD_WORDS: &str = "--keep-credential: these twelve words are not those of the kit \
    that is being replaced";

impl WalletFolder {
    /// Whether the replacement that is enrolled under this name was begun with the same words.
    pub(crate) fn is_to_be_forwarded(&self, name: &str) -> bool {
        let Ok(kit) = self.path_kit(name) else { return false };
        let record = self.record_file(name, kit.path_id()).read(kit.path());
        // Once the new kit is in place, it is its earlier kits that tell.
        let has_taken_over = || self.next_kit(name).is_ok_and(|next| next == kit);
        record.is_ok_and(|it| it.is_to_be_forwarded || (!it.earlier.is_empty() && has_taken_over()))
    }
}

impl Wallet {
    /// Fails, before anything is enrolled, unless the words are the old kit's and some holder of it
    /// can keep a note. With `may_abandon`, they need not be able to.
    pub(super) fn check_can_forward(
        &self,
        name: &str,
        old: &Kit,
        recipient: &Recipient<'_>,
        may_abandon: bool,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<()> {
        let key = old.recipient_key(&recipient.credential);
        let key = key.map_err(|_| Error::input(NOT_THE_OLD_WORDS))?;
        if !recipient.passphrase.is_empty() {
            progress(Progress::Warning(
                "the new kit takes the passphrase that you have just given. No note can tell the \
             recipient that, so make sure that they know it"
                    .into(),
            ));
        }
        let Some(path) = old.path() else { return Ok(()) };
        progress(Progress::Step("asking the old custodians"));
        let survey = path.survey(&key, &[], Listening::UntilClear, network);
        let record = self.folder.record_file(name, old.path_id());
        self.check_knows_notes(path, &record, &survey, &recipient.credential, network)?;
        let holders = survey.holders;
        if !may_abandon && holders.iter().all(|holder| holder.sighting.lacks_forwarding()) {
            let lines: String =
                holders.iter().map(|it| format!("\n  {} {LACKS_FORWARDING}", it.label)).collect();
            return Err(Error::new(
                ErrorKind::Refused,
                format!(
                    "nothing was enrolled, because no custodian of the old kit could lead to the \
                     new one:{lines}\nAsk them to upgrade. Or add --abandon-old, and then the \
                     sheet must be printed anew"
                ),
            ));
        }
        Ok(())
    }

    /// The words that open both kits: those that the wallet has kept, or else those `given`.
    pub(super) fn words_of_both(
        &self,
        name: &str,
        old: &Kit,
        new: &Kit,
        given: Option<&Credential>,
    ) -> Result<Credential> {
        // A run that was interrupted may have moved them to the new kit's record.
        let kept = self.kept_for(name, new)?;
        let words = self.words_for(name, old, kept.as_ref().or(given))?;
        require!(
            old.path.is_some() && new.path.is_some() && new.recipient_key(&words).is_ok(),
            "--keep-credential: the replacement that is enrolled does not have the old kit's words \
             and custodians of its own. Finish it without that flag"
        );
        Ok(words)
    }

    /// Keeps the `old` kit, and gives its holders a note that leads to the `new` one.
    pub(super) fn forward(
        &self,
        name: &str,
        old: &Kit,
        new: &Kit,
        words: &Credential,
        network: &Network,
    ) -> Result<Placing> {
        let record = self.folder.record_file(name, old.path_id());
        record.keep_kit(old)?;
        self.place_notes(old, &record, new, words, network)
    }

    /// Moves the kept words to the new kit's record if they are its own too, and otherwise erases
    /// them. Only if it `is_forwarded` does the new kit take over the old one's earlier kits.
    pub(super) fn hand_on_record(
        &self,
        name: &str,
        old: &Kit,
        new: &Kit,
        is_forwarded: bool,
    ) -> Result<()> {
        let old_file = self.folder.record_file(name, old.path_id());
        let old_record = old_file.read(old.path())?;
        let mut earlier = self.folder.earlier_kits(name, old.path_id(), old.path());
        earlier.push(old.path_id());
        let kept = self.kept_for(name, old)?;
        let are_same = new.path.is_some() && kept.is_some_and(|it| new.recipient_key(&it).is_ok());
        self.folder.record_file(name, new.path_id()).update(new.path(), |record| {
            if are_same {
                record.words = old_record.words;
            }
            if is_forwarded {
                record.earlier = earlier;
            }
        })?;
        // A crash here leaves the words in both records, until the command is run again.
        old_file.update(old.path(), |record| record.words = None)
    }
}

/// The error that keeps an old path from being revoked while nothing leads on from it.
pub fn no_note_was_taken(failures: &str) -> Error {
    Error::new(
        ErrorKind::Unreachable,
        format!(
            "none of the old custodians took the note that leads to the new kit:{failures}\n\
             The new path is enrolled, and the old one stays. Run this again; or, if they are gone \
             for good, add --abandon-old, and then the sheet must be printed anew"
        ),
    )
}
