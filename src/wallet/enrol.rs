//! The paper's PathSetup: seal, enrol everywhere or nowhere, and only then write the kit.

use std::path::Path;

use super::inquiry::{Inquiry, holder_label};
use super::layout::{KIT_FILE, PATH_FILE, UNFINISHED_FILE, clear_kit, write_kit};
use super::owner::{Wallet, seal};
use super::parallel::all_at_once;
use super::plan::Plan;
use super::progress::Progress;
use super::report::{InstructionOutcome, Report};
use crate::client::{Custodian, Failure, Network};
use crate::error::require;
use crate::protocol::artifact::Holds;
use crate::protocol::card::SignedCard;
use crate::protocol::kit::{Holder, Kit, PathInfo, Split};
use crate::protocol::message::EnrolRequest;
use crate::protocol::refusal::Code;
use crate::protocol::secret::{Credential, Factor, Passphrase, Share};
use crate::protocol::transcript::Draft;
use crate::protocol::{Action, Condition, Hex, SigningKey, shamir};
use crate::system::files::{self, Access};
use crate::system::{clock, rng, text};
use crate::{Error, ErrorKind, Result};

/// Who a new path is for.
#[non_exhaustive]
pub struct Recipient<'a> {
    /// Their credential.
    pub credential: Credential,
    /// Needed beside the credential, unless empty.
    pub passphrase: Passphrase,
    /// Called once every custodian has its share and before any kit exists: the moment to store
    /// the credential. If it fails, the path is revoked.
    pub on_enrolled: Box<dyn FnOnce() -> Result<()> + 'a>,
}

impl From<Credential> for Recipient<'_> {
    fn from(credential: Credential) -> Self {
        Self { credential, passphrase: Passphrase::default(), on_enrolled: Box::new(|| Ok(())) }
    }
}

/// A path that was made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Added {
    /// For the recipient.
    pub kit: Kit,
    /// Of the key that it protects.
    pub public_key: Option<String>,
}

impl Wallet {
    /// Makes the path that `plan` describes, in
    /// [`WalletFolder::path_folder`](super::WalletFolder::path_folder). If any custodian fails,
    /// what was enrolled is revoked and no kit is written.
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

    /// `email` is where notices are to go.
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
        let secret = self.secret.part(plan.holds, &plan.context)?;
        if plan.holds == Holds::Root && self.secret.holds() == Holds::Bip39 {
            progress(Progress::Warning(
                "\"root\" does not include the imported wallet's coins; holds = \"bip39\" does"
                    .into(),
            ));
        }
        self.undo_unfinished(folder, network, progress)?;
        progress(Progress::Step("checking the custodians"));
        let cards = current_cards(plan, network)?;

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
            write_kit(folder, &plan.name, &kit)?;
            self.record_added(plan, &kit, email, None, progress);
            return Ok(Added { kit, public_key });
        };
        let owner = self.owner_key()?;
        let condition = Condition {
            owner: owner.public(),
            recipient: kit.recipient_key(&recipient.credential)?.public(),
            ..condition.clone()
        };
        let (splits, shares) = split(&kit, plan, &factors, &cards)?;
        let path = PathInfo::new(kit.path_id(), condition, splits, &owner);
        kit.path = Some(path.clone());

        // From here a kill leaves shares with custodians and no kit. This file says which.
        files::create_folder(folder)?;
        files::replace(&folder.join(UNFINISHED_FILE), path.to_json(), Access::Public)?;
        progress(Progress::Step("enrolling the shares"));
        let mut contact = None;
        let made =
            enrol(&path, plan, email, shares, &owner, network, progress).and_then(|report| {
                contact = report;
                (recipient.on_enrolled)()
            });
        if let Err(error) = made.and_then(|()| write_kit(folder, &plan.name, &kit)) {
            let undone = files::remove(&folder.join(KIT_FILE))
                .and_then(|()| self.undo_unfinished(folder, network, progress));
            let outcome = undone.map_or_else(
                |error| error.to_string(),
                |()| "No kit was written, and what had been enrolled is revoked".into(),
            );
            return Err(Error::new(error.kind(), format!("{error}\n{outcome}")));
        }
        self.record_added(plan, &kit, email, contact.as_ref(), progress);
        files::remove(&folder.join(UNFINISHED_FILE))?;
        Ok(Added { kit, public_key })
    }

    /// The path is made whether or not this works, and its first check makes a record too.
    fn record_added(
        &self,
        plan: &Plan,
        kit: &Kit,
        email: Option<&str>,
        contact: Option<&Report>,
        progress: &mut dyn FnMut(Progress),
    ) {
        let file = self.folder.record_file(&plan.name, kit.path_id());
        let recorded = file.update(kit.path(), |record| {
            record.added = Some(clock::now());
            // A name that is not Unicode cannot be written as JSON.
            record.plan_file = plan.file.clone().filter(|file| file.to_str().is_some());
            record.planned_email.clone_from(&plan.email);
            record.email = email.map(String::from);
            contact.into_iter().for_each(|report| record.learn(report));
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
        let record = folder.join(UNFINISHED_FILE);
        if !record.exists() {
            return Ok(());
        }
        progress(Progress::Step("revoking an unfinished enrolment"));
        let report = self.revoke(&PathInfo::read(&record)?, network)?;
        for holder in report
            .holders
            .iter()
            .filter(|holder| holder.error.is_some() && holder.refusal != Some(Code::UnknownPath))
        {
            progress(Progress::Warning(format!(
                "{} did not confirm the revocation; any share that it has is useless, because \
                 there is no kit",
                holder.holder
            )));
        }
        clear_kit(folder)
    }

    pub(super) fn revoke(&self, path: &PathInfo, network: &Network) -> Result<Report> {
        let owner = self.owner_key_for(&path.owner())?;
        path.send_as(&path.sign(Action::Revoke, &owner, None)?, Some(&owner), network)
    }
}

/// Every holder's card as it is now, so that the kit has the newest pins and nothing is enrolled
/// if one is down.
fn current_cards(plan: &Plan, network: &Network) -> Result<Vec<SignedCard>> {
    let fetch = |card: &SignedCard| {
        let mut custodian = Custodian::of_card(card, network);
        let failed = |failure: Failure, url: &str| {
            Error::new(
                failure.kind(),
                format!("{} {failure}", text::printable(&format!("{} ({url})", card.name))),
            )
        };
        custodian.card().map_err(|failure| failed(failure, custodian.url()))
    };
    let known: Vec<_> = plan.holders().map(|(card, _)| card).collect();
    let fetched = all_at_once(&known, |card| fetch(card));
    let failures: Vec<_> =
        fetched.iter().filter_map(|card| card.as_ref().err().map(Error::to_string)).collect();
    fetched.into_iter().collect::<Result<_>>().map_err(|first| {
        Error::new(first.kind(), format!("nothing was enrolled:\n  {}", failures.join("\n  ")))
    })
}

fn split(
    kit: &Kit,
    plan: &Plan,
    factors: &[Factor],
    cards: &[SignedCard],
) -> Result<(Vec<Split>, Vec<Share>)> {
    let (mut splits, mut all_shares, mut cards) = (Vec::new(), Vec::new(), cards.iter());
    for (factor, planned) in factors.iter().zip(&plan.factors) {
        let threshold = planned.threshold;
        let shares = shamir::split(factor, threshold, planned.holders.len(), &mut rng())?;
        // The self-test covers the sharing too: each run of `threshold` shares must give the
        // factor.
        let points: Vec<_> = (1..).zip(shares.iter().cloned()).collect();
        if !points
            .windows(threshold)
            .all(|some| shamir::combine(some).is_ok_and(|again| again == *factor))
        {
            return Err(Error::untrusted(
                "the new shares failed their self-test; suspect this computer's memory",
            ));
        }
        let holder = |(share, card): (&Share, &SignedCard)| Holder {
            name: card.name.clone(),
            url: card.url.clone(),
            identity: card.identity,
            pins: card.pins.clone(),
            commitment: SigningKey::possession(&kit.path_id(), share).public(),
        };
        splits.push(Split {
            threshold,
            holders: shares.iter().zip(cards.by_ref()).map(holder).collect(),
        });
        all_shares.extend(shares);
    }
    Ok((splits, all_shares))
}

/// Gives the answers to the owner's address, if there is one.
fn enrol(
    path: &PathInfo,
    plan: &Plan,
    email: Option<&str>,
    shares: Vec<Share>,
    owner: &SigningKey,
    network: &Network,
    progress: &mut dyn FnMut(Progress),
) -> Result<Option<Report>> {
    let tokens: Vec<_> = plan.holders().map(|(_, token)| token).collect();
    let inquiry = Inquiry::start(path, network, |n, holder| {
        let draft = Draft::new(
            Action::Enrol,
            path.path_id,
            path.condition.hash(),
            clock::now(),
            &mut rng(),
        );
        let transcript = draft
            .to(holder.identity)
            .attaching(Some(Hex(*holder.commitment.as_bytes())))
            .sign(owner);
        let (token, request) = (
            tokens[n].clone(),
            EnrolRequest {
                condition: path.condition.clone(),
                share: shares[n].clone(),
                transcript,
            },
        );
        // Enrolling is safe to repeat, so a lost reply gets a second try.
        move |custodian: &mut Custodian| match custodian.enrol(&token, &request) {
            Err(Failure::NoAnswer(_)) => {
                custodian.enrol(&token, &request).map(InstructionOutcome::from)
            }
            answer => answer.map(InstructionOutcome::from),
        }
    });
    everywhere(
        "not every custodian took its share",
        &Report::of_all(path, Action::Enrol, inquiry),
    )?;

    let Some(email) = email.filter(|email| !email.is_empty()) else { return Ok(None) };
    let report = path.set_contact(owner, email, network)?;
    everywhere("not every custodian took your e-mail address", &report)?;
    for (holder, _) in
        path.holders().zip(&report.holders).filter(|(_, said)| said.notices == Some(false))
    {
        progress(Progress::Warning(format!(
            "{} sends no e-mail, so it will not tell you of a claim",
            holder_label(holder)
        )));
    }
    Ok(Some(report))
}

pub(super) fn everywhere(otherwise: &str, report: &Report) -> Result<()> {
    let refused = report.holders.iter().any(|holder| holder.code.is_some());
    let kind = if refused { ErrorKind::Refused } else { ErrorKind::Unreachable };
    if report.is_unanimous() {
        Ok(())
    } else {
        Err(Error::new(kind, format!("{otherwise}:{}", report.failures())))
    }
}
