//! Replacing a path: the new one is enrolled and checked before the old one is revoked.
//!
//! The replacement waits in the path's `next` folder, so a run that was interrupted can be
//! finished. If it keeps the credential, the old kit gets its notes before it is revoked, and older
//! kits get theirs once the new one has taken over.

use super::enrol::{Added, Recipient};
use super::keeping::no_note_was_taken;
use super::layout::{NEXT_FOLDER, REPLACED_PREFIX, SHEET_FILE, clear_kit, write_kit};
use super::outlook::{Outlook, Standing};
use super::owner::Wallet;
use super::plan::Plan;
use super::progress::Progress;
use super::sheet;
use super::watched_path::Role;
use crate::client::Network;
use crate::error::require;
use crate::protocol::artifact::Holds;
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::message::{State, address_hash};
use crate::protocol::secret::Credential;
use crate::system::clock;
use crate::system::files::{self, Access};
use crate::{Error, ErrorKind, Result};

/// What a replacement may do beyond the usual. By default, none of it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Replacing {
    /// The plan may name another key than the old path's, or hand over more or less than it did.
    pub new_key: bool,
    /// Finish although too few of the old custodians confirm the revocation, or none takes the
    /// note that leads to the new kit.
    pub abandon_old: bool,
    /// The recipient keeps their words, and their old sheets lead to the new kit. Give
    /// [`Wallet::begin_replacing`] those words: [`Wallet::kept_credential`] may have them.
    pub keep_credential: bool,
}

/// What came of a replacement's taking over.
#[doc(hidden)]
pub struct Takeover {
    /// The new kit.
    pub kit: Kit,
    /// The old path's outlook, if it had custodians and this run has revoked it.
    pub old: Option<Outlook>,
    /// Whether the recipient keeps their words, and earlier kits are to lead to the new one.
    pub keeps_credential: bool,
    /// Whether some holder of the old kit leads to the new one. `None` if none was meant to, or an
    /// earlier run saw to that.
    pub is_forwarded: Option<bool>,
}

impl Wallet {
    /// Enrols the path that `plan` describes beside the one of the same name.
    /// [`Self::finish_replacing`] lets it take over.
    pub fn begin_replacing(
        &self,
        plan: &Plan,
        recipient: Recipient<'_>,
        how: Replacing,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Added> {
        let folder = self.folder.path_folder(&plan.name);
        let old = self.check_replacing(plan, how)?;
        if old.passphrase && recipient.passphrase.is_empty() {
            progress(Progress::Warning(
                "the old kit needed a passphrase, and the new one needs none".into(),
            ));
        }
        if how.keep_credential {
            self.check_can_forward(
                &plan.name,
                &old,
                &recipient,
                how.abandon_old,
                network,
                progress,
            )?;
        }
        // So that a run which finishes this one forwards it too, or does not.
        let record = self.folder.record_file(&plan.name, old.path_id());
        let noted = record.update(old.path(), |it| it.is_to_be_forwarded = how.keep_credential);
        if how.keep_credential {
            noted?;
        }
        let email = self.address_for(plan, &old, progress);
        self.enrol_in(
            &folder.join(NEXT_FOLDER),
            plan,
            email.as_deref(),
            recipient,
            network,
            progress,
        )
    }

    /// Fails if `plan` may not replace the path of its name, and otherwise gives that path's kit.
    pub(crate) fn check_replacing(&self, plan: &Plan, how: Replacing) -> Result<Kit> {
        self.folder.require_kit(&plan.name)?;
        require!(
            !self.folder.is_being_replaced(&plan.name),
            "a replacement of this path is already enrolled; finish that first"
        );
        let old = self.folder.path_kit(&plan.name)?;
        require!(
            !how.keep_credential || old.path.is_some(),
            "--keep-credential: the old kit has no custodians, so nobody could lead from it to the \
             new one"
        );
        require!(
            !how.keep_credential || plan.has_custodians(),
            "--keep-credential: the plan has no custodians, so the old sheet and its words would \
             open the new kit at once"
        );
        let key_of = |holds: Holds, context| {
            self.secret.part(holds, context)?.wallet().map(|key| key.expose())
        };
        if how.new_key {
            return Ok(old);
        }
        require!(
            key_of(old.holds(), old.context())? == key_of(plan.holds, &plan.context)?,
            "the plan's context and holds name another key than the old path's, and the assets \
             would not follow; if that is meant, say --new-key"
        );
        require!(
            old.holds() == plan.holds,
            "the old path holds {}, and the plan's would hold {}; if that is meant, say --new-key",
            old.contents(),
            sheet::contents(plan.holds, &plan.context)
        );
        Ok(old)
    }

    /// The kit of a replacement that has not taken over yet. It fails unless `plan` describes it.
    pub fn replacement(&self, plan: &Plan) -> Result<Kit> {
        let folder = self.folder.path_folder(&plan.name).join(NEXT_FOLDER);
        let kit = self.folder.next_kit(&plan.name)?;
        require!(
            plan.describes(&kit),
            "a replacement from an earlier plan is enrolled. Finish it with that plan; or revoke \
             its path.json, delete {} and start again",
            folder.display()
        );
        Ok(kit)
    }

    /// Has every new custodian prove that it holds its share, revokes the old path, and puts the
    /// new kit in its place. It is safe to repeat. If the replacement keeps words that the wallet
    /// has not kept, use [`Self::finish_replacing_with`].
    pub fn finish_replacing(
        &self,
        name: &str,
        how: Replacing,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Kit> {
        self.take_over(name, None, how, network, progress).map(|takeover| takeover.kit)
    }

    /// As [`Self::finish_replacing`], with the recipient's words for the notes. They are not kept.
    pub fn finish_replacing_with(
        &self,
        name: &str,
        credential: &Credential,
        how: Replacing,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Kit> {
        self.take_over(name, Some(credential), how, network, progress).map(|takeover| takeover.kit)
    }

    /// The same as [`Self::finish_replacing_with`], and tells what became of the old path.
    #[doc(hidden)]
    pub fn take_over(
        &self,
        name: &str,
        credential: Option<&Credential>,
        how: Replacing,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Takeover> {
        let folder = self.folder.path_folder(name);
        let old = self.folder.path_kit(name)?;
        let new = self.folder.next_kit(name)?;
        let keeps_credential = how.keep_credential || self.folder.is_to_be_forwarded(name);
        let mut takeover =
            Takeover { kit: new.clone(), old: None, keeps_credential, is_forwarded: None };
        // If they are the same, an earlier run got as far as putting the new kit in place.
        if old.path_id() != new.path_id() {
            if let Some(path) = &new.path {
                progress(Progress::Step("checking the new path"));
                self.check_replacement(name, path, network)?;
            }
            if keeps_credential {
                let words = self.words_of_both(name, &old, &new, credential)?;
                progress(Progress::Step("leaving a note with the old custodians"));
                let placing = self.forward(name, &old, &new, &words, network)?;
                if placing.is_nowhere() && !how.abandon_old {
                    return Err(no_note_was_taken(&placing.failures));
                }
                placing.warning(&old).into_iter().for_each(|it| progress(Progress::Warning(it)));
                takeover.is_forwarded = Some(!placing.is_nowhere());
            }
            takeover.old = self.retire(&old, name, how, network, progress)?;
            match self.hand_on_record(name, &old, &new, keeps_credential) {
                Err(error) if keeps_credential => return Err(error),
                Err(error) => progress(Progress::Warning(format!(
                    "the old path's record may still have the recipient's words: {error}"
                ))),
                Ok(()) => {}
            }
            // Only the run that had the plan knew all that the sheet says.
            let sheet = std::fs::read_to_string(folder.join(NEXT_FOLDER).join(SHEET_FILE));
            write_kit(&folder, &new, &sheet.unwrap_or_else(|_| new.sheet(name)))?;
            // An old path with custodians keeps its record, until a check finds nothing left to
            // watch.
            if old.path.is_none() {
                self.folder.record_file(name, old.path_id()).remove()?;
            }
        }
        if self.has_earlier_kits(name) {
            // The kit that was just replaced has had its notes.
            let done = takeover.is_forwarded.map(|_| old.path_id());
            self.store_notes_but_for(done, name, credential, network, progress)?;
        }
        clear_kit(&folder.join(NEXT_FOLDER))?;
        Ok(takeover)
    }

    /// Where the new path's notices are to go. That is the plan's address, unless the owner has set
    /// another since and left the plan as it was: an old plan must not bring back an address that
    /// they have given up.
    fn address_for(
        &self,
        plan: &Plan,
        old: &Kit,
        progress: &mut dyn FnMut(Progress),
    ) -> Option<String> {
        let record = self.folder.record_file(&plan.name, old.path_id()).read(old.path());
        let record = record.unwrap_or_default();
        let planned = plan.email.as_deref().map(|email| address_hash(&old.path_id(), email));
        let known = record.expected_address(&old.path_id());
        let had_none = known.is_none() && record.email.is_none() && record.added.is_some();
        if had_none || known == planned {
            return plan.email.clone();
        }
        let is_edited = record.added.is_some() && plan.email != record.planned_email;
        match record.email.filter(|_| !is_edited) {
            Some(email) => {
                let place = if email.is_empty() { "no address" } else { &email };
                progress(Progress::Warning(format!(
                    "notices go on to {place}, as you last set with `ctdap contact`, whatever the \
                     plan says"
                )));
                Some(email)
            }
            None => {
                let place = plan.email.as_deref().unwrap_or("no address");
                progress(Progress::Warning(format!(
                    "notices will go to {place}, as the plan says; the old path's may have gone \
                     elsewhere"
                )));
                plan.email.clone()
            }
        }
    }

    /// Fails unless every holder of the new path proves that it has its share, and would serve it.
    fn check_replacement(&self, name: &str, path: &PathInfo, network: &Network) -> Result<()> {
        let report = path.status(&self.owner_key_for(&path.owner())?, network)?;
        report.require_unanimous(
            "the new path did not check, so the old one stays; run this again",
        )?;
        let is_anywhere = |state| report.holders.iter().any(|holder| holder.state == Some(state));
        require!(
            !is_anywhere(State::Revoked),
            "the new path has been revoked, so the old one stays; delete {} and start again",
            self.folder.path_folder(name).join(NEXT_FOLDER).display()
        );
        require!(
            !is_anywhere(State::Suspended),
            "the new path is suspended, so the old one stays; run this again once it is resumed"
        );
        Ok(())
    }

    /// Revokes the old path, and gives its outlook if it has custodians. Fails if it may still
    /// open, unless `how` abandons it.
    fn retire(
        &self,
        old: &Kit,
        name: &str,
        how: Replacing,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Option<Outlook>> {
        let Some(path) = &old.path else {
            progress(Progress::Warning(
                "the old kit had no custodians, so it still opens: destroy every copy of it".into(),
            ));
            return Ok(None);
        };
        // Kept, so that a custodian that was down can still be told.
        let file =
            self.folder.path_folder(name).join(format!("{REPLACED_PREFIX}{:.12}.json", old.id()));
        files::replace(&file, path.to_json(), Access::Public)?;
        let watched =
            self.folder.watch(name, Role::Replaced, file.clone(), old.path_id(), old.path.clone());
        progress(Progress::Step("revoking the old path"));
        let mut report = self.revoke(path, network)?;
        let remembered = watched
            .remember(&mut report)
            .and_then(|()| watched.update_record(|record| record.replaced = Some(clock::now())));
        if let Err(error) = remembered {
            progress(Progress::Warning(format!(
                "the old path's record is not up to date: {error}"
            )));
        }

        let failures = report.failures();
        let outlook = report.outlook.expect("a revocation has an outlook");
        if !outlook.is_over() && !how.abandon_old {
            return Err(Error::new(
                ErrorKind::Unreachable,
                format!(
                    "too few of the old custodians confirmed the revocation:{failures}\n\
                     The new path is enrolled, and the old one may still open. {outlook}\n\
                     Run this again; or, if they are gone for good or have lost the path, add \
                     --abandon-old"
                ),
            ));
        }
        if outlook.standing != Standing::Ended {
            progress(Progress::Warning(format!("the old path is not safe. {outlook}")));
        }
        if outlook.erased_everywhere {
            files::remove(&file)?;
        } else {
            progress(Progress::Warning(format!(
                "tell these later, with `ctdap revoke` and {}:{failures}",
                file.display()
            )));
        }
        Ok(Some(outlook))
    }
}
