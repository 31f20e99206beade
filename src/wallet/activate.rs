//! The paper's Activate: claim the shares, rebuild the factors, and open the artifact.

use std::path::Path;
use std::time::{Duration, Instant};

use super::asker::{Asker, Said};
use super::factors::{FactorItems, are_enough, by_factor};
use super::fan::{Fan, GRACE, Heard, label};
use super::outlook::{Collection, Doubt, Outlook, Remembered, ShareState};
use super::warm::Warming;
use super::{Network, Secret};
use crate::client::{Custodian, web};
use crate::error::require;
use crate::protocol::artifact::Password;
use crate::protocol::beacon::{self, Beacon};
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::refusal::Code;
use crate::protocol::secret::{Credential, Factor, Passphrase};
use crate::protocol::{Action, SigningKey, Transcript, shamir};
use crate::system::{clock, human};
use crate::{Error, ErrorKind, Result};

/// What a recipient brings.
#[derive(Debug)]
#[non_exhaustive]
pub struct Claim {
    /// The twelve words.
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
    /// How it ended.
    pub activation: Activation,
    /// Its `collection` says by when a claim that waits must be collected. `None` with no
    /// custodians.
    pub outlook: Option<Outlook>,
}

/// What a long step reports as it goes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Progress {
    /// It is now doing this.
    Step(&'static str),
    /// Something that the user should hear, and that did not stop it.
    Warning(String),
}

impl Kit {
    /// Claims the path's shares, and opens the kit if enough are released. It is safe to repeat.
    /// It fails if the claims that it finds open can never be collected together.
    pub fn activate(
        &self,
        claim: &Claim,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Activation> {
        self.attempt(claim, network, progress).map(|attempt| attempt.activation)
    }

    /// As [`Self::activate`], with the outlook.
    pub fn attempt(
        &self,
        claim: &Claim,
        network: &Network,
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
            return Ok(Attempt { activation: self.unseal(claim, &[], progress)?, outlook: None });
        };
        let recipient = self.recipient_key(&claim.credential)?;
        if let Err(error) = path.check_signature() {
            progress(Progress::Warning(format!(
                "{error}; going on, because a wrong share cannot open the kit"
            )));
        }
        let beacon = claim.beacon.as_deref().map(|hex| checked_beacon(path, hex)).transpose()?;
        let attestations = usable(path, &claim.attestations, progress);

        progress(Progress::Step("asking the custodians"));
        let warming = Warming::begin(self);
        let mut fan = Fan::out(path, network, |_, holder| {
            let asker = Asker {
                path: path.clone(),
                holder: holder.clone(),
                recipient: recipient.clone(),
                beacon,
            };
            let attestations = attestations.clone();
            move |custodian: &mut Custodian| asker.ask(custodian, attestations)
        });
        let collection = |fan: &Fan<'_, Said>| outlook(path, fan).collection;
        fan.until(|fan| {
            matches!(collection(fan), Collection::Now | Collection::Later { .. })
                || is_hopeless(path, fan)
        });
        if collection(&fan) != Collection::Now {
            // A claim that waits should open everywhere, and a failure should name every cause.
            fan.hurry(Instant::now() + GRACE);
            fan.until(|fan| collection(fan) == Collection::Now);
        }

        drop(warming);
        let began = Instant::now();
        let outlook = outlook(path, &fan);
        let outcome = match outlook.collection {
            Collection::Now => {
                Some(factors(path, &fan).and_then(|factors| self.unseal(claim, &factors, progress)))
            }
            Collection::Later { ready_in, .. } => Some(Ok(Activation::Waiting { ready_in })),
            _ => None,
        };
        fan.linger(began + Duration::from_millis(500));
        let activation = conclude(fan, outcome, &outlook, progress)?;
        Ok(Attempt { activation, outlook: Some(outlook) })
    }

    /// The key with which a recipient asks for the status. It also shows a wrong credential at
    /// once.
    pub fn recipient_key(&self, credential: &Credential) -> Result<SigningKey> {
        let key = SigningKey::recipient(self.artifact.salt(), credential);
        let fits = self.path.as_ref().is_none_or(|path| path.condition.recipient == key.public());
        require!(fits, "these twelve words are not this kit's credential; no custodian was asked");
        Ok(key)
    }

    fn unseal(
        &self,
        claim: &Claim,
        factors: &[Factor],
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Activation> {
        progress(Progress::Step("opening the kit"));
        let password = Password::new(&claim.credential, &claim.passphrase, factors);
        let secret = self.artifact.open(&password, &self.binding)?.ok_or_else(|| {
            Error::input(match (self.passphrase, self.path.is_some()) {
                (true, true) => {
                    "the kit does not open: the passphrase is wrong. The claim stays good, so try \
                     again"
                }
                (true, false) => "the kit does not open: the credential or the passphrase is wrong",
                (false, false) => {
                    "the kit does not open: these twelve words are not its credential"
                }
                (false, true) => {
                    "the kit does not open although every share is right: its `argon2`, `holds` \
                     or `passphrase` was changed"
                }
            })
        })?;
        Ok(Activation::Opened(Box::new(Secret::from_bytes(
            self.binding.holds,
            &self.binding.context,
            &secret,
        )?)))
    }
}

/// Names every holder that failed: in warnings if there is an outcome, and else in the error.
fn conclude(
    fan: Fan<'_, Said>,
    outcome: Option<Result<Activation>>,
    outlook: &Outlook,
    progress: &mut dyn FnMut(Progress),
) -> Result<Activation> {
    let mut lines = Vec::new();
    let mut kind = ErrorKind::Unreachable;
    let mut is_any_away = false;
    for (holder, said) in fan.finish() {
        let holder = label(holder);
        match said {
            Err(failure) | Ok(Said { log_problem: Some(failure), .. }) => {
                kind = if kind == ErrorKind::Unreachable { failure.kind() } else { kind };
                is_any_away |= failure.kind() == ErrorKind::Unreachable;
                lines.push(format!("{holder} {failure}"));
            }
            Ok(_) if outcome.is_some() => {}
            Ok(said) => lines.push(match said.testimony.state {
                ShareState::Claimed { ready_in: left @ 1.., .. } => {
                    format!("{holder} ends its wait in {}", human::time_left(left))
                }
                _ => format!("{holder} released its share"),
            }),
        }
    }
    let Some(outcome) = outcome else {
        let failure = format!("too few custodians granted the claim:\n  {}", lines.join("\n  "));
        let now = clock::now();
        if let Some(advice) = outlook.advice(now, now) {
            return Err(Error::new(ErrorKind::Refused, format!("{failure}\n{advice}")));
        }
        let mut message = vec![failure];
        if is_any_away {
            message.push("Try again soon, when more of them may answer.".into());
            message.extend(outlook.expiry_warning());
        }
        return Err(Error::new(kind, message.join("\n")));
    };
    lines.into_iter().for_each(|line| progress(Progress::Warning(line)));
    outcome
}

/// By the answers so far. A recipient's computer remembers nothing of a path.
fn outlook(path: &PathInfo, fan: &Fan<'_, Said>) -> Outlook {
    let weigh = |heard: &Heard<Said>| match heard {
        Some(Ok(said)) => Ok(said.testimony),
        Some(Err(failure)) => Err(Doubt::of(failure)),
        None => Err(Doubt::NoAnswer),
    };
    let evidence: Vec<_> = fan.heard().iter().map(weigh).collect();
    Outlook::judge(path, &evidence, &vec![Remembered::default(); evidence.len()], clock::now())
}

/// Whether it is no use to wait for the holders that have yet to answer.
fn is_hopeless(path: &PathInfo, fan: &Fan<'_, Said>) -> bool {
    !are_enough(path, fan.heard(), |heard| !matches!(heard, Some(Err(_))))
}

fn factors(path: &PathInfo, fan: &Fan<'_, Said>) -> Result<Vec<Factor>> {
    let combine = |FactorItems { threshold, items: heard }: FactorItems<'_, Heard<Said>>| {
        let share = |(x, heard): (u8, &Heard<Said>)| match heard {
            Some(Ok(Said { share: Some(share), .. })) => Some((x, share.clone())),
            _ => None,
        };
        shamir::combine(&(1..).zip(heard).filter_map(share).take(threshold).collect::<Vec<_>>())
    };
    by_factor(path, fan.heard()).map(combine).collect()
}

/// The attestations that a custodian could accept, newest first. One bad one would spoil the rest.
fn usable(
    path: &PathInfo,
    attestations: &[Transcript],
    progress: &mut dyn FnMut(Progress),
) -> Vec<Transcript> {
    let mut good = Vec::new();
    for (n, attestation) in (1..).zip(attestations) {
        match path.vet(attestation, Action::Release) {
            Ok(()) => good.push(attestation.clone()),
            Err(refusal) if refusal.code == Code::Stale => {
                progress(Progress::Warning(format!(
                    "attestation {n} is out of date (stale), which matters only if the claim is \
                     not open yet"
                )));
            }
            Err(refusal) => progress(Progress::Warning(format!(
                "attestation {n} is left out ({}): {}",
                refusal.code, refusal.detail
            ))),
        }
    }
    good.reverse();
    good.sort_by_key(|attestation| std::cmp::Reverse(attestation.body.timestamp));
    good
}

fn checked_beacon(path: &PathInfo, hex: &str) -> Result<Beacon> {
    let round =
        path.condition.beacon_round.ok_or_else(|| Error::input("this path needs no beacon"))?;
    let signature = hex.trim().parse().map_err(|error: Error| error.within("the beacon"))?;
    require!(
        beacon::verifies(round, &signature),
        "the beacon is not drand quicknet's signature for round {round}"
    );
    Ok(signature)
}

/// Fetches the beacon that `path` needs from a drand relay, which is not trusted.
/// `ca_file` has the authorities to accept in place of the system's.
pub fn fetch_beacon(
    path: &PathInfo,
    relay: &str,
    ca_file: Option<&Path>,
    network: &Network,
) -> Result<String> {
    let round =
        path.condition.beacon_round.ok_or_else(|| Error::input("this path needs no beacon"))?;
    let url = format!("{}/{}/public/{round}", relay.trim_end_matches('/'), beacon::CHAIN_HASH);
    let fetched = web::fetch(web::client(relay, ca_file, network.timeout)?.get(url), 4096);
    let (status, body) = fetched
        .map_err(|failure| Error::new(ErrorKind::Unreachable, format!("the relay {failure}")))?;
    if status != 200 {
        let due = human::instant(beacon::time_of(round));
        return Err(Error::new(
            ErrorKind::Unreachable,
            format!("the relay answered {status} for round {round}, which is due at {due}"),
        ));
    }
    let reply: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
    let signature = checked_beacon(path, reply["signature"].as_str().unwrap_or_default());
    Ok(signature
        .map_err(|error| Error::untrusted(format!("the relay's answer is wrong: {error}")))?
        .to_string())
}
