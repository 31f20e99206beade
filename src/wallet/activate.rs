//! Activating a kit: its own claim first, and then those of the newer kits that it leads to.
//!
//! A newer kit that cannot be opened yet never stands in the way of an older one that can.

use std::cmp::Reverse;

use super::changes::Followed;
use super::claim::{Activation, Attempt, Claim, Sidelights};
use super::progress::Progress;
use super::trail::{Stop, Trail};
use crate::client::Network;
use crate::protocol::kit::Kit;
use crate::protocol::secret::{Credential, Passphrase};
use crate::{Error, Result};

const ATTEST_THE_NEWER: &str = "An attestation counts only if it is for the newer kit. If the \
    verifier has no file for that from the owner, give them the one that this writes:\n  \
    ctdap path follow kit.json --out newest-kit.json";

const KEEP_THE_NEWER: &str = "Keep the newer kit, in case the custodians of your own are gone by \
    then: `ctdap path follow` writes it.";

/// What came of claiming one kit.
struct Trial<E> {
    outcome: Result<Attempt, E>,
    /// Held back, because most of those about a kit that is passed over would only confuse.
    warnings: Vec<String>,
    sidelights: Sidelights,
}

impl Kit {
    /// Claims the path's shares, and opens the kit if enough are released. It is safe to repeat.
    /// It fails if the claims that it finds open can never be collected together.
    ///
    /// If the owner has replaced the kit and kept its credential, it goes on with the newer one,
    /// which may hold another key. [`Self::attempt`] tells.
    pub fn activate(
        &self,
        claim: &Claim,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Activation> {
        self.attempt(claim, network, progress).map(|attempt| attempt.activation)
    }

    /// The same as [`Self::activate`], and also tells what the holders' replies amount to, when to
    /// come back, and which newer kit that is about.
    pub fn attempt(
        &self,
        claim: &Claim,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Attempt> {
        let mut bring = |kit: &Kit| Ok::<_, Error>(claim.for_kit(kit, kit == self));
        self.attempt_bringing(&claim.credential, &mut bring, network, progress)
    }

    /// As [`Self::attempt`], and `bring` gives the claim for each kit as it is reached. A kit for
    /// which it fails is passed over.
    pub(crate) fn attempt_bringing<E: From<Error>>(
        &self,
        credential: &Credential,
        bring: &mut dyn FnMut(&Kit) -> Result<Claim, E>,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Attempt, E> {
        self.recipient_key(credential)?;
        let first = Trial::of(self, bring, network, progress);
        if first.has_opened() || self.path.is_none() {
            return first.conclude(None, progress);
        }
        // Even a claim that waits is no reason to stop: one on a newer kit may be further on.
        let mut trail = Trail::new(credential, network);
        let mut tried = vec![(trail.begin(self, &first.sidelights.absent, progress)?, first)];
        while let Some(stop) = trail.go_on(progress)? {
            let trial = match stop.survey.has_ended {
                true => Trial::passed_over(stop.dead_end().into()),
                false => Trial::of(&stop.kit, bring, network, progress),
            };
            if trial.has_opened() {
                return trial.conclude(Some(Followed::between(self, stop.kit)), progress);
            }
            tried.push((stop, trial));
        }

        let newest_made = tried.iter().map(|(stop, _)| stop.made).max().flatten();
        // A granted claim that did not open takes only the right passphrase, so it is the nearest.
        let merit = |(stop, trial): &(Stop, Trial<E>)| {
            (trial.sidelights.is_granted, trial.ready_in().map(Reverse), stop.rank())
        };
        let (stop, trial) = tried.into_iter().max_by_key(merit).expect("the first was tried");
        if stop.made < newest_made && trial.outcome.is_err() && !trial.sidelights.is_granted {
            let warning = "a newer kit was found too, but that was revoked or has expired";
            progress(Progress::Warning(warning.into()));
        }
        trial.conclude(stop.made.map(|_| Followed::between(self, stop.kit)), progress)
    }
}

impl Claim {
    /// What of it goes with `kit`. A recipient who brings what their own sheet asks for is not
    /// refused by a newer kit that has no use for it.
    pub(crate) fn for_kit(&self, kit: &Kit, is_their_own: bool) -> Self {
        let takes_passphrase = is_their_own || kit.needs_passphrase();
        let has_round = kit.path().is_some_and(|path| path.condition.beacon_round.is_some());
        Self {
            credential: self.credential.clone(),
            passphrase: if takes_passphrase {
                self.passphrase.clone()
            } else {
                Passphrase::default()
            },
            attestations: self.attestations.clone(),
            beacon: self.beacon.clone().filter(|_| is_their_own || has_round),
        }
    }
}

impl<E: From<Error>> Trial<E> {
    fn of(
        kit: &Kit,
        bring: &mut dyn FnMut(&Kit) -> Result<Claim, E>,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Self {
        let mut warnings = Vec::new();
        let mut sidelights = Sidelights::default();
        let mut hold_back = |news| match news {
            Progress::Warning(warning) => warnings.push(warning),
            other => progress(other),
        };
        let outcome = bring(kit).and_then(|claim| {
            Ok(kit.claim_shares(&claim, network, &mut sidelights, &mut hold_back)?)
        });
        Self { outcome, warnings, sidelights }
    }

    fn passed_over(error: E) -> Self {
        Self { outcome: Err(error), warnings: Vec::new(), sidelights: Sidelights::default() }
    }

    fn has_opened(&self) -> bool {
        matches!(self.outcome, Ok(Attempt { activation: Activation::Opened(_), .. }))
    }

    /// How long its claim waits, if it does.
    fn ready_in(&self) -> Option<u64> {
        match self.outcome {
            Ok(Attempt { activation: Activation::Waiting { ready_in }, .. }) => Some(ready_in),
            _ => None,
        }
    }

    /// Makes it the outcome of the whole activation, and says what was held back.
    fn conclude(
        self,
        followed: Option<Followed>,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Attempt, E> {
        if let Some(followed) = &followed {
            followed.announce(progress);
            let has_verifiers = followed.kit.path().is_some_and(|it| it.condition.threshold > 0);
            if has_verifiers && self.outcome.is_err() && !self.sidelights.is_granted {
                progress(Progress::Notice(ATTEST_THE_NEWER.into()));
            }
            if self.ready_in().is_some() {
                progress(Progress::Notice(KEEP_THE_NEWER.into()));
            }
        }
        self.warnings.into_iter().for_each(|warning| progress(Progress::Warning(warning)));
        self.outcome.map(|attempt| Attempt { followed, ..attempt })
    }
}
