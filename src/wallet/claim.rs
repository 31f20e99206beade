//! The paper's Activate, for one kit: claim the shares, rebuild the factors, and open the artifact.

use std::time::{Duration, Instant};

use super::appointment::Appointment;
use super::attestations::Attestations;
use super::beacon::checked_beacon;
use super::changes::Followed;
use super::claim_errors::Findings;
use super::claimant::{ClaimOutcome, Claimant};
use super::factors::{FactorItems, are_enough, by_factor};
use super::inquiry::{AskedHolder, HolderOutcome, Inquiry, STRAGGLER_GRACE};
use super::outlook::{Collection, Doubt, Outlook, Remembered, ShareState};
use super::prefault::PrefaultedMemory;
use super::progress::Progress;
use super::sealed::Secret;
use crate::client::{Custodian, Failure, Network};
use crate::error::require;
use crate::protocol::artifact::Password;
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::secret::{Credential, Factor, Passphrase};
use crate::protocol::{SigningKey, Transcript, shamir};
use crate::system::{clock, human};
use crate::{Error, Result};

/// How long holders that were not needed get to reply, so that their faults can be reported.
/// Opening the kit takes place within this time.
const LATE_REPLY_GRACE: Duration = Duration::from_millis(500);

/// What a recipient brings to an activation.
#[derive(Debug)]
#[non_exhaustive]
pub struct Claim {
    /// The recipient's twelve words.
    pub credential: Credential,
    /// Needed if [`Kit::needs_passphrase`].
    pub passphrase: Passphrase,
    /// From verifiers. It does no harm to bring the same ones again after the wait.
    pub attestations: Vec<Transcript>,
    /// The signature of the condition's drand round, in hex.
    pub beacon: Option<String>,
}

impl From<Credential> for Claim {
    fn from(credential: Credential) -> Self {
        Self {
            credential,
            passphrase: Passphrase::default(),
            attestations: Vec::new(),
            beacon: None,
        }
    }
}

/// How an activation ended.
#[derive(Debug)]
pub enum Activation {
    /// The kit is open.
    Opened(Box<Secret>),
    /// The claim is open, and waits. Activate again later.
    Waiting {
        /// Seconds until enough holders will release, if none of them has an outage.
        ready_in: u64,
    },
}

/// An activation, with what the holders' answers amount to.
#[derive(Debug)]
#[non_exhaustive]
pub struct Attempt {
    /// Whether the kit is open, or the claim waits.
    pub activation: Activation,
    /// Whether the key has left, and when the open claims can be collected. `None` with no
    /// custodians.
    pub outlook: Option<Outlook>,
    /// When to activate again. It is set if, and only if, the claim waits.
    pub appointment: Option<Appointment>,
    /// Set if all of this is about a newer kit than the one that was given.
    pub followed: Option<Followed>,
}

/// What a claim has found out on its way, whether or not it then fails.
#[derive(Default)]
pub struct Sidelights {
    /// The places of the holders to which no connection was made.
    pub absent: Vec<usize>,
    /// Whether enough shares came, so that only the passphrase or the kit itself can be wrong.
    pub is_granted: bool,
}

impl Kit {
    /// Claims this kit's own shares, and opens it if enough are released. It fails if the claims
    /// that it finds open can never be collected together.
    pub(super) fn claim_shares(
        &self,
        claim: &Claim,
        network: &Network,
        sidelights: &mut Sidelights,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Attempt> {
        require!(
            !self.passphrase || !claim.passphrase.is_empty(),
            "this kit needs its passphrase as well as the credential"
        );
        require!(
            self.passphrase || claim.passphrase.is_empty(),
            "this kit has no passphrase, so leave that out"
        );
        let Some(path) = &self.path else {
            let activation = self.unseal(claim, &[], progress)?;
            return Ok(Attempt { activation, outlook: None, appointment: None, followed: None });
        };
        let asked_at = clock::now();
        let recipient = self.recipient_key(&claim.credential)?;
        // A sheet's typed lines are made without the signature and the details.
        if let Err(error) = path.check_signature().and_then(|()| path.details())
            && !path.is_abridged()
        {
            progress(Progress::Warning(format!(
                "{error}; going on, because a wrong share cannot open the kit"
            )));
        }
        let beacon = claim.beacon.as_deref().map(|hex| checked_beacon(path, hex)).transpose()?;
        let attestations = Attestations::sort(path, &claim.attestations);

        progress(Progress::Step("asking the custodians"));
        let prefaulted = PrefaultedMemory::begin(self);
        let mut inquiry = Inquiry::start(path, network, |_, holder| {
            let claimant = Claimant {
                path: path.clone(),
                holder: holder.clone(),
                recipient: recipient.clone(),
                beacon,
            };
            let attestations = attestations.usable.clone();
            move |custodian: &mut Custodian| claimant.ask(custodian, attestations.clone())
        });
        wait_for_grants(path, &mut inquiry);
        drop(prefaulted);

        let began = Instant::now();
        let outlook = outlook(path, &inquiry);
        let activation = match outlook.collection {
            Collection::Now => {
                let factors = combine_factors(path, &inquiry);
                Some(factors.and_then(|factors| self.unseal(claim, &factors, progress)))
            }
            Collection::Later { ready_in, .. } => Some(Ok(Activation::Waiting { ready_in })),
            _ => None,
        };
        inquiry.wait_for_rest(began + LATE_REPLY_GRACE);
        let outcomes = inquiry.outcomes().iter().enumerate();
        let missed = outcomes.filter(|(_, it)| matches!(it, Some(Err(Failure::NotConnected(_)))));
        sidelights.absent = missed.map(|(place, _)| place).collect();
        sidelights.is_granted = outlook.collection == Collection::Now;
        let findings = findings(inquiry, activation.is_some());
        let lines = findings.lines(path, &attestations);
        let Some(activation) = activation else { return Err(findings.error(&lines, &outlook)) };
        lines.into_iter().for_each(|line| progress(Progress::Warning(line)));
        let activation = activation?;
        let appointment = Appointment::of(&outlook, asked_at, clock::now());
        Ok(Attempt { activation, outlook: Some(outlook), appointment, followed: None })
    }

    /// The key with which the recipient signs claims and asks for the status. For a kit with
    /// custodians, it fails at once if the credential is wrong.
    pub fn recipient_key(&self, credential: &Credential) -> Result<SigningKey> {
        let key = SigningKey::recipient(self.artifact.salt(), credential);
        let fits = self.path.as_ref().is_none_or(|path| path.condition.recipient == key.public());
        require!(fits, "these twelve words are not this kit's credential; no custodian was asked");
        Ok(key)
    }

    /// Opens the artifact with the credential, the passphrase and the factors.
    fn unseal(
        &self,
        claim: &Claim,
        factors: &[Factor],
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Activation> {
        progress(Progress::Step("opening the kit"));
        let open = |passphrase| {
            self.artifact
                .open(&Password::new(&claim.credential, passphrase, factors), &self.binding)
        };
        // A new passphrase loses the white space at its ends, and an older one may have kept it.
        let trimmed = claim.passphrase.trimmed();
        let opened = match open(&claim.passphrase)? {
            None if trimmed != claim.passphrase => open(&trimmed)?,
            opened => opened,
        };
        let Some(bytes) = opened else {
            return Err(Error::input(self.why_it_does_not_open()));
        };
        let secret = Secret::from_bytes(self.binding.holds, &self.binding.context, &bytes)?;
        Ok(Activation::Opened(Box::new(secret)))
    }

    /// With custodians, the credential and the shares were checked before, which narrows the cause.
    fn why_it_does_not_open(&self) -> &'static str {
        match (&self.path, self.needs_passphrase()) {
            (Some(_), true) => {
                "the kit does not open: the passphrase is wrong. Try again before the claim lapses"
            }
            (None, true) => "the kit does not open: the credential or the passphrase is wrong",
            (None, false) => "the kit does not open: these twelve words are not its credential",
            (Some(_), false) => {
                "the kit does not open although every share is right: its `argon2`, `holds` or \
                 `passphrase` was changed"
            }
        }
    }
}

/// Listens until the kit can be opened, or until it is clear that it cannot be opened yet.
fn wait_for_grants(path: &PathInfo, inquiry: &mut Inquiry<'_, ClaimOutcome>) {
    let collection = |inquiry: &Inquiry<'_, ClaimOutcome>| outlook(path, inquiry).collection;
    inquiry.wait_until(|inquiry| {
        matches!(collection(inquiry), Collection::Now | Collection::Later { .. })
            || is_hopeless(path, inquiry)
    });
    if collection(inquiry) != Collection::Now {
        // A claim that waits should open everywhere, and a failure should name every cause.
        inquiry.shorten_deadline(Instant::now() + STRAGGLER_GRACE);
        inquiry.wait_until(|inquiry| collection(inquiry) == Collection::Now);
    }
}

/// What became of the claim at each holder. Those that did nothing wrong are left out if the claim
/// `has_succeeded`.
fn findings(inquiry: Inquiry<'_, ClaimOutcome>, has_succeeded: bool) -> Findings {
    let mut findings = Findings::default();
    let is_collected = |outcome: &ClaimOutcome| outcome.share.is_some();
    for (AskedHolder { label, sighting, .. }, result) in inquiry.finish() {
        if let Some(closes) = sighting.closes().filter(|_| !result.as_ref().is_ok_and(is_collected))
        {
            findings.note(label.clone(), format!("means to close on {}", human::date(closes)));
        }
        match result {
            Err(failure) | Ok(ClaimOutcome { log_problem: Some(failure), .. }) => {
                findings.note_failure(label, &failure);
            }
            Ok(_) if has_succeeded => {}
            Ok(outcome) => match outcome.testimony.state {
                ShareState::Claimed { ready_in: left @ 1.., .. } => {
                    findings.note(label, format!("ends its wait in {}", human::time_left(left)));
                }
                _ => findings.note(label, "released its share".into()),
            },
        }
    }
    findings
}

/// The outlook by the replies so far alone, since a recipient's computer remembers nothing of a
/// path.
fn outlook(path: &PathInfo, inquiry: &Inquiry<'_, ClaimOutcome>) -> Outlook {
    let weigh = |outcome: &HolderOutcome<ClaimOutcome>| match outcome {
        Some(Ok(said)) => Ok(said.testimony),
        Some(Err(failure)) => Err(Doubt::of(failure)),
        None => Err(Doubt::NoAnswer),
    };
    let with_cards = inquiry.outcomes().iter().map(weigh).zip(inquiry.sightings());
    let evidence: Vec<_> =
        with_cards.map(|(said, seen)| said.map(|said| said.closing_at(seen.closes()))).collect();
    Outlook::judge(path, &evidence, &vec![Remembered::default(); evidence.len()], clock::now())
}

/// Whether it is no use to wait for the holders that have yet to answer.
fn is_hopeless(path: &PathInfo, inquiry: &Inquiry<'_, ClaimOutcome>) -> bool {
    !are_enough(path, inquiry.outcomes(), |outcome| !matches!(outcome, Some(Err(_))))
}

/// Rebuilds each factor from the first of its shares that make up its threshold.
fn combine_factors(path: &PathInfo, inquiry: &Inquiry<'_, ClaimOutcome>) -> Result<Vec<Factor>> {
    let mut factors = Vec::with_capacity(path.factors.len());
    for FactorItems { threshold, items } in by_factor(path, inquiry.outcomes()) {
        // A share's x is its holder's place in the factor, counted from 1.
        let released = (1..).zip(items).filter_map(|(x, outcome)| match outcome {
            Some(Ok(ClaimOutcome { share: Some(share), .. })) => Some((x, share.clone())),
            _ => None,
        });
        let points: Vec<_> = released.take(threshold).collect();
        factors.push(shamir::combine(&points)?);
    }
    Ok(factors)
}
