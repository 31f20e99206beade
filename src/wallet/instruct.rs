//! Signing instructions about a path, and sending them to its holders.

use std::path::Path;
use std::time::Instant;

use super::inquiry::{Inquiry, STRAGGLER_GRACE};
use super::outlook::Confirmed;
use super::repair;
use super::report::{InstructionOutcome, Report, evidence};
use crate::client::{Custodian, Failure, Network, VerifiedReply};
use crate::error::require;
use crate::protocol::json;
use crate::protocol::kit::{Holder, PathInfo};
use crate::protocol::message::{ContactRequest, check_email, contact_attachment};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::{Draft, Expected};
use crate::protocol::{Action, Hex, Nonce, PublicKey, SigningKey, Transcript};
use crate::system::{clock, rng};
use crate::{Error, Result};

impl Transcript {
    /// Reads a transcript's file.
    pub fn read(file: &Path) -> Result<Self> {
        repair::read(file)
    }

    /// Reads a transcript's JSON, and undoes what a mail program or an editor has done to it, if
    /// the result verifies.
    pub fn parse(text: &str) -> Result<Self> {
        repair::parse(text)
    }

    /// The text of a transcript's file.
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

    /// Fails unless the owner signed this file, and its condition lets `key` sign `action`. An
    /// attestation also takes the [details](Self::details) that the owner wrote.
    pub fn check_signer(&self, action: Action, key: &PublicKey) -> Result<()> {
        // A recipient may have nothing but the typed lines, and their question changes nothing.
        let is_recipients_question = action == Action::Status && *key == self.recipient();
        if !(is_recipients_question && self.is_abridged()) {
            self.check_signature()?;
        }
        if action == Action::Release {
            self.details().map_err(|error| {
                error.with_advice("Nothing can be attested from it; ask for the file again")
            })?;
        }
        require!(
            self.condition.permits(action, key),
            "this path's condition does not let the key {key} sign a `{action}`. If the owner has \
             named you since, ask for the newer file (not-permitted)"
        );
        Ok(())
    }

    /// The one of `keys` that is this path's owner key.
    pub fn owner_among<'k>(&self, keys: &'k [SigningKey]) -> Result<&'k SigningKey> {
        let found = keys.iter().find(|key| key.public() == self.owner());
        found.ok_or_else(|| {
            Error::input(
                "its owner key is not in the wallet folder; `ctdap wallet owner-key` writes the \
                 keys again",
            )
        })
    }

    /// Sends a signed `veto`, `check-in`, `suspend`, `resume` or `revoke` to every holder.
    pub fn send(&self, transcript: &Transcript, network: &Network) -> Result<Report> {
        self.send_as(transcript, None, network)
    }

    /// The same as [`Self::send`]. A refusal is not signed, so with a `key` it also asks for the
    /// status of each holder that says it has no need of the instruction.
    #[doc(hidden)]
    pub fn send_as(
        &self,
        transcript: &Transcript,
        key: Option<&SigningKey>,
        network: &Network,
    ) -> Result<Report> {
        // Otherwise a changed list of holders could make a path look stopped.
        self.check_signature()?;
        let action = transcript.action();
        require!(
            !action.names_custodian() && action != Action::Release,
            "a `{action}` transcript is not sent by itself; an attestation goes to the recipient"
        );
        self.vet(transcript, action).map_err(|refusal| Error::input(refusal.to_string()))?;
        let mut inquiry = Inquiry::start(self, network, |_, holder| {
            let transcript = transcript.clone();
            let ask_status = key.map(|key| self.status_job(holder, key));
            move |custodian: &mut Custodian| {
                let refusal = match custodian.instruct(&transcript) {
                    Ok(verified) => return Ok(verified.into()),
                    Err(failure) => failure,
                };
                let needs_none =
                    matches!(refusal.code(), Some(Code::Revoked | Code::Replayed | Code::VetoUsed));
                match ask_status.as_ref().filter(|_| needs_none).map(|ask| ask(custodian)) {
                    Some(Ok(verified)) => {
                        Ok(InstructionOutcome { verified, refusal: Some(refusal) })
                    }
                    _ => Err(refusal),
                }
            }
        });
        // An act that protects is urgent, so it does not wait long for holders that it can do
        // without.
        inquiry.wait_until(|inquiry| {
            action.only_protects()
                && Confirmed::of(self, &evidence(self, action, inquiry)) == Confirmed::Enough
        });
        inquiry.wait_for_rest(Instant::now() + STRAGGLER_GRACE);
        Ok(Report::of(self, action, inquiry))
    }

    /// Asks every holder for the state, and for proof that it still has its share.
    pub fn status(&self, key: &SigningKey, network: &Network) -> Result<Report> {
        self.check_signer(Action::Status, &key.public())?;
        let inquiry = Inquiry::start(self, network, |_, holder| {
            let ask = self.status_job(holder, key);
            move |custodian: &mut Custodian| ask(custodian).map(InstructionOutcome::from)
        });
        Ok(Report::of_all(self, Action::Status, inquiry))
    }

    /// Signs a `status` for one holder, and gives the job that sends it and checks the proof.
    fn status_job(
        &self,
        holder: &Holder,
        key: &SigningKey,
    ) -> impl Fn(&mut Custodian) -> Result<VerifiedReply, Failure> + use<> {
        let condition_hash = self.condition.hash();
        let draft =
            Draft::new(Action::Status, self.path_id, condition_hash, clock::now(), &mut rng());
        let transcript = draft.to(holder.identity).sign(key);
        let commitment = holder.commitment;
        move |custodian| custodian.status(&transcript, &commitment)
    }

    /// Tells every holder where to send the owner's notices. An empty address removes it.
    /// For a path of a wallet folder, use
    /// [`WalletFolder::set_contact`](super::WalletFolder::set_contact).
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
        let inquiry = Inquiry::start(self, network, |_, holder| {
            let salt = Nonce::random(&mut rng());
            let transcript = draft
                .clone()
                .to(holder.identity)
                .attaching(Some(contact_attachment(&salt, email)))
                .sign(owner);
            let request = ContactRequest { transcript, email: email.into(), salt };
            move |custodian: &mut Custodian| {
                custodian.contact(&request).map(InstructionOutcome::from)
            }
        });
        Ok(Report::of_all(self, Action::Contact, inquiry))
    }

    /// Makes the checks that a custodian will make of a transcript, but for whom it is addressed
    /// to.
    pub(super) fn vet(&self, transcript: &Transcript, action: Action) -> Result<(), Refusal> {
        let condition = &self.condition;
        // Whichever custodian it names passes, and any key will do if it names none.
        let custodian = transcript.body.custodian.unwrap_or(condition.owner);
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

    /// An unsigned transcript dated now. Fails unless `key` may sign it.
    fn draft(&self, action: Action, key: &SigningKey) -> Result<Draft> {
        self.check_signer(action, &key.public())?;
        Ok(Draft::new(action, self.path_id, self.condition.hash(), clock::now(), &mut rng()))
    }
}
