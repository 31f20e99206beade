//! Signing instructions about a path, sending them to its holders, and counting the answers.

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::Network;
use super::fan::{Fan, GRACE, Heard, label};
use crate::client::{Answer, Custodian, Failure};
use crate::error::require;
use crate::protocol::entry::Cause;
use crate::protocol::json::{self, Json};
use crate::protocol::kit::PathInfo;
use crate::protocol::message::{ContactRequest, State, check_email, contact_attachment};
use crate::protocol::receipt::Receipt;
use crate::protocol::refusal::Refusal;
use crate::protocol::transcript::{Draft, Expected};
use crate::protocol::{Action, Hex, Nonce, PublicKey, SigningKey, Transcript};
use crate::system::{clock, files, rng};
use crate::{Error, Result};

/// What a path's holders said.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// In the kit's order.
    pub holders: Vec<HolderReport>,
    /// For a veto, check-in, suspension or revocation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Verdict>,
}

/// Whether enough holders have stopped a path that the rest cannot open it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// For some factor, too few shares are left, and none of those that stopped had ever left.
    Stopped,
    /// Enough confirmed, but some had released before or cannot be sure. The recipient may have the key.
    ReleasedBefore,
    /// Too few confirmed.
    NotStopped,
}

/// One holder's answer. With an `error`, the fields after `code` are empty.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct HolderReport {
    /// Its name and URL, safe to print.
    pub holder: String,
    /// Its identity.
    pub identity: PublicKey,
    /// Why it gave no answer that can be used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The protocol's code, if it refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// The path's state there.
    pub state: Option<State>,
    /// How often its share has left.
    pub releases: u64,
    /// Whether a restore has made `releases` a lower bound.
    pub uncertain: bool,
    /// Seconds until a waiting claim is granted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready_in: Option<u64>,
    /// Seconds until the owner's silence has lasted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub silent_in: Option<u64>,
    /// Whether it will e-mail the owner, if it says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notices: Option<bool>,
    /// After a revocation: how many of its backup keys could still bring the share back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup_keys: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cause: Option<Cause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    receipt: Option<Receipt>,
}

impl Report {
    /// Whether every holder confirmed it.
    pub fn is_unanimous(&self) -> bool {
        self.holders.iter().all(|holder| holder.error.is_none())
    }

    pub(super) fn failures(&self) -> String {
        self.holders
            .iter()
            .filter_map(|report| Some(format!("\n  {} {}", report.holder, report.error.as_ref()?)))
            .collect()
    }

    pub(super) fn of(mut fan: Fan<'_, Answer>, verdict: Option<Verdict>) -> Self {
        fan.until(|_| verdict.is_some());
        let holders = fan.finish().map(|(holder, answer)| {
            let (reply, entry) =
                answer.as_ref().ok().map(|answer| (&answer.reply, &answer.entry)).unzip();
            let failure = answer.as_ref().err();
            HolderReport {
                holder: label(holder),
                identity: holder.identity,
                error: failure.map(Failure::to_string),
                code: failure.and_then(Failure::code).map(|code| code.to_string()),
                state: reply.map(|reply| reply.state),
                releases: reply.map_or(0, |reply| reply.releases),
                uncertain: reply.is_some_and(|reply| reply.uncertain),
                ready_in: reply.and_then(|reply| reply.ready_in),
                silent_in: reply.and_then(|reply| reply.silent_in),
                notices: reply.and_then(|reply| reply.notices),
                backup_keys: entry.and_then(|entry| entry.backup_keys),
                cause: entry.and_then(|entry| entry.cause),
                receipt: reply.map(|reply| reply.receipt.clone()),
            }
        });
        Self { holders: holders.collect(), verdict }
    }
}

impl Transcript {
    /// Reads a transcript's file.
    pub fn read(file: &Path) -> Result<Self> {
        files::read_json(file)
    }

    /// Reads a transcript's JSON.
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_bytes(text.as_bytes())
    }

    /// Its JSON.
    pub fn to_json(&self) -> String {
        json::pretty(self)
    }

    /// What it asks for.
    pub fn action(&self) -> Action {
        self.body.action
    }
}

impl PathInfo {
    /// Signs a `release`, `veto`, `check-in`, `suspend`, `resume` or `revoke`, with no network.
    /// `evidence` is the SHA-256 of the document or order behind it.
    pub fn sign(
        &self,
        action: Action,
        key: &SigningKey,
        evidence: Option<[u8; 32]>,
    ) -> Result<Transcript> {
        require!(
            !action.names_custodian(),
            "a `{action}` is made for each custodian when it is sent"
        );
        require!(
            evidence.is_none() || !action.forbids_attachment(),
            "a `{action}` takes no evidence"
        );
        Ok(self.draft(action, key)?.attaching(evidence.map(Hex)).sign(key))
    }

    /// Fails unless the owner signed this file, and its condition lets `key` sign `action`.
    pub fn check_signer(&self, action: Action, key: &PublicKey) -> Result<()> {
        self.check_signature()?;
        require!(
            self.condition.permits(action, key),
            "this path's condition does not let the key {key} sign a `{action}` (not-permitted)"
        );
        Ok(())
    }

    /// Sends a signed `veto`, `check-in`, `suspend`, `resume` or `revoke` to every holder.
    pub fn send(&self, transcript: &Transcript, network: &Network) -> Result<Report> {
        let action = transcript.action();
        require!(
            !action.names_custodian() && action != Action::Release,
            "a `{action}` transcript is not sent by itself; an attestation goes to the recipient"
        );
        self.vet(transcript, action).map_err(|refusal| Error::input(refusal.to_string()))?;
        let mut fan = Fan::out(self, network, |_, _| {
            let transcript = transcript.clone();
            move |custodian: &mut Custodian| custodian.instruct(&transcript)
        });
        fan.until(|fan| action.only_protects() && verdict(fan) == Verdict::Stopped);
        fan.linger(Instant::now() + GRACE);
        let verdict = (action != Action::Resume).then(|| verdict(&fan));
        Ok(Report::of(fan, verdict))
    }

    /// Asks every holder for the state, and for proof that it still has its share.
    pub fn status(&self, key: &SigningKey, network: &Network) -> Result<Report> {
        let draft = self.draft(Action::Status, key)?;
        let fan = Fan::out(self, network, |_, holder| {
            let draft = Draft { nonce: Nonce::random(&mut rng()), ..draft.clone() };
            let (transcript, commitment) = (draft.to(holder.identity).sign(key), holder.commitment);
            move |custodian: &mut Custodian| custodian.status(&transcript, &commitment)
        });
        Ok(Report::of(fan, None))
    }

    /// Tells every holder where to send the owner's notices. An empty address removes it.
    pub fn set_contact(
        &self,
        owner: &SigningKey,
        email: &str,
        network: &Network,
    ) -> Result<Report> {
        if !email.is_empty() {
            check_email(email)?;
        }
        let draft = self.draft(Action::Contact, owner)?;
        let fan = Fan::out(self, network, |_, holder| {
            let salt = Nonce::random(&mut rng());
            let transcript = draft
                .clone()
                .to(holder.identity)
                .attaching(Some(contact_attachment(&salt, email)))
                .sign(owner);
            let request = ContactRequest { transcript, email: email.into(), salt };
            move |custodian: &mut Custodian| custodian.contact(&request)
        });
        Ok(Report::of(fan, None))
    }

    /// The checks that a custodian will make, but for which custodian it is addressed to.
    pub(super) fn vet(&self, transcript: &Transcript, action: Action) -> Result<(), Refusal> {
        let (condition, custodian) =
            (&self.condition, transcript.body.custodian.unwrap_or(self.condition.owner));
        let expected = Expected {
            path_id: self.path_id,
            condition,
            condition_hash: condition.hash(),
            custodian,
            attachment: None,
            now: clock::now(),
        };
        transcript.clone().check_signature().verify(action, &expected).map(drop)
    }

    fn draft(&self, action: Action, key: &SigningKey) -> Result<Draft> {
        self.check_signer(action, &key.public())?;
        Ok(Draft::new(action, self.path_id, self.condition.hash(), clock::now(), &mut rng()))
    }
}

/// The count of the protocol's section 7. It goes by receipts, which are signed, not by replies.
fn verdict(fan: &Fan<'_, Answer>) -> Verdict {
    let blocks_a_factor = |counts: fn(&Answer) -> bool| {
        let confirmed = |heard: &[Heard<Answer>]| {
            heard.iter().flatten().flatten().filter(|answer| counts(answer)).count()
        };
        fan.factors().any(|(threshold, heard)| confirmed(heard) > heard.len() - threshold)
    };
    if blocks_a_factor(|answer| answer.entry.releases == 0 && !answer.entry.uncertain) {
        Verdict::Stopped
    } else if blocks_a_factor(|_| true) {
        Verdict::ReleasedBefore
    } else {
        Verdict::NotStopped
    }
}
