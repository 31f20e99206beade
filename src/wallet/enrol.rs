//! The paper's PathSetup: seal, enrol everywhere or nowhere, and only then write the kit.

use std::path::Path;

use super::holding::{Holding, Origin};
use super::layout::{KIT_FILE, PATH_FILE, UNFINISHED_FILE, clear_kit, write_kit};
use super::owner::{Wallet, seal};
use super::plan::Plan;
use super::progress::Progress;
use super::record::SealedWords;
use super::report::Report;
use super::sharing::{self, Sharing};
use crate::client::Network;
use crate::error::require;
use crate::protocol::details::{self, Details};
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::refusal::Code;
use crate::protocol::secret::{Credential, Factor, Passphrase};
use crate::protocol::{Action, Condition, Nonce, SigningKey};
use crate::system::files::{self, Access};
use crate::system::{clock, rng};
use crate::{Error, Result};

/// Who a new path is for.
#[non_exhaustive]
pub struct Recipient<'a> {
    /// The twelve words with which the recipient will open the kit.
    pub credential: Credential,
    /// Needed beside the credential, unless empty.
    pub passphrase: Passphrase,
    /// Called once every custodian has its share and before any kit exists: the moment to store
    /// the credential. If it fails, the path is revoked.
    pub on_enrolled: Box<dyn FnOnce() -> Result<()> + 'a>,
    /// Words that the wallet has made, and so may keep. It keeps none that it was given.
    pub(crate) made_here: Option<Credential>,
}

impl Recipient<'_> {
    /// A recipient with new words. The wallet keeps them, sealed under a key from its root, so that
    /// a later replacement can [keep the credential](super::Replacing::keep_credential) without
    /// asking for them.
    pub fn generate() -> Self {
        let credential = Credential::generate();
        Self { made_here: Some(credential.clone()), ..credential.into() }
    }
}

impl From<Credential> for Recipient<'_> {
    fn from(credential: Credential) -> Self {
        let on_enrolled = Box::new(|| Ok(()));
        Self { credential, passphrase: Passphrase::default(), on_enrolled, made_here: None }
    }
}

/// A path that was made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Added {
    /// What the recipient is to be given, beside the credential.
    pub kit: Kit,
    /// The public half of the key that the path protects. A `raw` key has none.
    pub public_key: Option<String>,
    /// The addresses that the recipient will get.
    pub holdings: Vec<Holding>,
}

impl Wallet {
    /// Makes the path that `plan` describes, in its [folder](super::WalletFolder::path_folder). If
    /// any custodian fails, what was enrolled is revoked and no kit is written.
    pub fn add_path(
        &self,
        plan: &Plan,
        recipient: Recipient<'_>,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Added> {
        let folder = self.folder.path_folder(&plan.name);
        let taken = folder.join(KIT_FILE).exists()
            || (folder.join(PATH_FILE).exists() && !folder.join(UNFINISHED_FILE).exists());
        require!(
            !taken,
            "this wallet already has {}; choose another name, or use `ctdap path replace`",
            folder.display()
        );
        if !self.folder.missing_ids(&plan.name).is_empty() {
            progress(Progress::Warning(
                "the wallet knows an earlier path of this name, whose kit is gone. Adding this \
                 one does not end it: see `ctdap path check`"
                    .into(),
            ));
        }
        self.enrol_in(&folder, plan, plan.email.as_deref(), recipient, network, progress)
    }

    /// Seals the key, enrols its shares and writes the kit in `folder`. `email` is where the
    /// holders are to send notices.
    pub(super) fn enrol_in(
        &self,
        folder: &Path,
        plan: &Plan,
        email: Option<&str>,
        recipient: Recipient<'_>,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Added> {
        require!(
            !plan.wants_passphrase() || !recipient.passphrase.is_empty(),
            "the plan asks for a passphrase, and none was given"
        );
        require!(
            self.latest_owner_number()? == self.folder.owner_number,
            "a path in this folder obeys a later owner key than owner.pem; run `ctdap wallet \
             owner-key` first"
        );
        let network = &self.folder.knowing_disowned(network);
        let secret = self.secret.part(plan.holds, &plan.context)?;
        let holdings = Holding::of(&secret, self.origin())?;
        if self.leaves_out_import(&holdings) {
            progress(Progress::Warning(
                "this path does not include the imported wallet's coins; holds = \"bip39\" does"
                    .into(),
            ));
        }
        let names = Details { made: Some(clock::now()), ..plan.details.clone() };
        let on_sheet = if plan.addresses_on_sheet { holdings.clone() } else { Vec::new() };
        let write =
            |kit: &Kit| write_kit(folder, kit, &kit.sheet_with(&plan.name, &names, &on_sheet));
        self.undo_unfinished(folder, network, progress)?;
        progress(Progress::Step("checking the custodians"));
        let cards = sharing::current_cards(plan, network)?;

        progress(Progress::Step("sealing the key, and testing the seal"));
        let factors: Vec<_> = plan.factors.iter().map(|_| Factor::random(&mut rng())).collect();
        let mut kit = seal(
            &secret,
            &recipient.credential,
            &recipient.passphrase,
            &factors,
            plan.profile.into(),
        )?;
        let public_key = secret.key()?.public_key();
        drop(secret);
        let Some(condition) = &plan.condition else {
            (recipient.on_enrolled)()?;
            write(&kit)?;
            self.record_added(plan, &kit, email, None, None, progress);
            return Ok(Added { kit, public_key, holdings });
        };
        let owner = self.owner_key()?;
        let made_here = recipient.made_here.filter(|words| *words == recipient.credential);
        let words = made_here.map(|words| self.seal_words(&words)).transpose()?;
        // A plan that names nobody leaves its statement as it is written.
        let has_names = plan.details != Details::default();
        let details = has_names.then(|| names.document(Nonce::random(&mut rng())));
        let condition = Condition {
            statement: match &details {
                Some(document) => details::statement(&condition.statement, details::hash(document)),
                None => condition.statement.clone(),
            },
            owner: owner.public(),
            recipient: kit.recipient_key(&recipient.credential)?.public(),
            ..condition.clone()
        };
        let Sharing { splits, shares } = sharing::split(&kit.path_id(), plan, &factors, &cards)?;
        let path = PathInfo::new(kit.path_id(), condition, splits, &owner).with_details(details);
        kit.path = Some(path.clone());

        // From here a kill leaves shares with custodians and no kit. This file says which.
        files::create_folder(folder)?;
        files::replace(&folder.join(UNFINISHED_FILE), path.to_json(), Access::Public)?;
        progress(Progress::Step("enrolling the shares"));
        let enrolled = sharing::enrol_shares(&path, plan, &cards, shares, &owner, network);
        let made = enrolled.and_then(|()| {
            let contact = send_address(&path, email, &owner, network, progress)?;
            (recipient.on_enrolled)()?;
            write(&kit)?;
            Ok(contact)
        });
        let contact = made.map_err(|error| self.give_up(folder, &error, network, progress))?;
        self.record_added(plan, &kit, email, contact.as_ref(), words, progress);
        files::remove(&folder.join(UNFINISHED_FILE))?;
        Ok(Added { kit, public_key, holdings })
    }

    /// Whether this wallet was imported, and none of its coins are among `holdings`.
    pub(crate) fn leaves_out_import(&self, holdings: &[Holding]) -> bool {
        self.origin() == Origin::Imported
            && holdings.iter().all(|holding| holding.origin != Origin::Imported)
    }

    /// Sends a revocation of `path`, signed with whichever owner key it obeys.
    pub(super) fn revoke(&self, path: &PathInfo, network: &Network) -> Result<Report> {
        let owner = self.owner_key_for(&path.owner())?;
        path.send_as(&path.sign(Action::Revoke, &owner, None)?, Some(&owner), network)
    }

    /// Undoes an enrolment that failed with `error`, and adds to that how the undoing went.
    fn give_up(
        &self,
        folder: &Path,
        error: &Error,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Error {
        let undone = files::remove(&folder.join(KIT_FILE))
            .and_then(|()| self.undo_unfinished(folder, network, progress));
        let outcome = match undone {
            Ok(()) => "No kit was written, and what had been enrolled is revoked".into(),
            Err(error) => error.to_string(),
        };
        Error::new(error.kind(), format!("{error}\n{outcome}"))
    }

    /// Begins the new path's record. A failure is only a warning: the path is made, and its first
    /// check makes a record too.
    fn record_added(
        &self,
        plan: &Plan,
        kit: &Kit,
        email: Option<&str>,
        contact: Option<&Report>,
        words: Option<SealedWords>,
        progress: &mut dyn FnMut(Progress),
    ) {
        let file = self.folder.record_file(&plan.name, kit.path_id());
        let recorded = file.update(kit.path(), |record| {
            record.added = Some(clock::now());
            // A name that is not Unicode cannot be written as JSON.
            record.plan_file = plan.file.clone().filter(|file| file.to_str().is_some());
            record.planned_email.clone_from(&plan.email);
            record.words = words;
            record.email = email.map(String::from);
            if let Some(report) = contact {
                record.learn(report);
            }
        });
        if let Err(error) = recorded {
            progress(Progress::Warning(format!(
                "the wallet has no record of this path yet: {error}"
            )));
        }
    }

    /// Revokes the shares of a path that never got its kit, and clears its folder.
    fn undo_unfinished(
        &self,
        folder: &Path,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<()> {
        let unfinished = folder.join(UNFINISHED_FILE);
        if !unfinished.exists() {
            return Ok(());
        }
        progress(Progress::Step("revoking an unfinished enrolment"));
        let report = self.revoke(&PathInfo::read(&unfinished)?, network)?;
        for holder in &report.holders {
            // One that does not know the path never took its share.
            if holder.error.is_none() || holder.refusal == Some(Code::UnknownPath) {
                continue;
            }
            progress(Progress::Warning(format!(
                "{} did not confirm the revocation; any share that it has is useless, because \
                 there is no kit",
                holder.holder
            )));
        }
        clear_kit(folder)
    }
}

/// Tells every holder where to send the owner's notices. `None` if there is no address to tell.
fn send_address(
    path: &PathInfo,
    email: Option<&str>,
    owner: &SigningKey,
    network: &Network,
    progress: &mut dyn FnMut(Progress),
) -> Result<Option<Report>> {
    let Some(email) = email.filter(|email| !email.is_empty()) else { return Ok(None) };
    let report = path.set_contact(owner, email, network)?;
    report.require_unanimous("not every custodian took your e-mail address")?;
    for holder in report.holders.iter().filter(|holder| holder.notices == Some(false)) {
        progress(Progress::Warning(format!(
            "{} sends no e-mail, so it will not tell you of a claim",
            holder.holder
        )));
    }
    Ok(Some(report))
}
