//! The pinned HTTPS client: one function a route, and every receipt verified.

mod connection;
mod log;
mod memory;
pub mod tls;
pub mod web;

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use reqwest::Method;

pub use self::connection::{Custodian, PinnedLink};
use crate::protocol::entry::{Entry, Event};
use crate::protocol::message::{
    ContactRequest, EnrolRequest, ReleaseRequest, Reply, State, TranscriptRequest, possession_bytes,
};
use crate::protocol::refusal::Code;
use crate::protocol::{Action, PublicKey, Transcript, json};
use crate::{Error, ErrorKind};

/// How to reach custodians, and where to remember what they said.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Network {
    /// A folder for each custodian's newest card and checkpoint. With none, a log that was
    /// rewritten between two runs goes unnoticed.
    pub memory: Option<PathBuf>,
    /// How long one custodian may take.
    pub timeout: Duration,
    /// New URLs of custodians that moved, each after its name or identity in the kit.
    pub moved: Vec<(String, String)>,
}

impl Default for Network {
    fn default() -> Self {
        Self { memory: None, timeout: Duration::from_secs(15), moved: Vec::new() }
    }
}

/// Why one custodian gave no usable answer.
#[derive(Clone, Debug)]
pub enum Failure {
    Refused {
        code: String,
        detail: String,
    },
    /// Nothing was sent.
    NotConnected(String),
    /// The request may or may not have taken effect.
    NoAnswer(String),
    Untrusted(String),
}

impl Failure {
    pub fn code(&self) -> Option<Code> {
        match self {
            Self::Refused { code, .. } => code.parse().ok(),
            _ => None,
        }
    }

    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Refused { .. } if self.code() != Some(Code::Unavailable) => ErrorKind::Refused,
            Self::Untrusted(_) => ErrorKind::Untrusted,
            _ => ErrorKind::Unreachable,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = match self {
            Self::Refused { code, detail } => format!("refused ({code}): {detail}"),
            Self::NotConnected(why) => format!("cannot be reached: {why}"),
            Self::NoAnswer(why) => format!("did not answer: {why}"),
            Self::Untrusted(why) => format!("is not to be trusted: {why}"),
        };
        f.write_str(&crate::system::text::printable(&line.chars().take(600).collect::<String>()))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Untrusted(error.to_string())
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::new(failure.kind(), failure.to_string())
    }
}

/// A reply whose receipt verified and is about the request.
#[derive(Clone, Debug)]
pub struct Answer {
    pub reply: Reply,
    pub entry: Entry,
    /// Of the log that has the entry.
    pub entry_generation: u64,
    /// Of the custodian's log: the receipt's or, after a `status` with its proof, the current one.
    pub generation: u64,
    /// Set when the custodian could not show that its log extends the one that it showed before.
    pub log_problem: Option<Failure>,
}

impl Answer {
    /// Only a contradiction voids a receipt. A proof that could not be fetched is asked for next time.
    fn trusted(self) -> Result<Self, Failure> {
        match self.log_problem {
            Some(failure @ Failure::Untrusted(_)) => Err(failure),
            _ => Ok(self),
        }
    }
}

impl Custodian {
    pub fn enrol(&mut self, token: &str, request: &EnrolRequest) -> Result<Answer, Failure> {
        let sent = &request.transcript;
        let route = format!("/v1/paths/{}", sent.body.path_id);
        let body = self.request(Method::PUT, &route, Some(token), &request.to_json())?;
        let answer = self.check(&body, sent, &[Event::Enrolled])?;
        // Asked twice, a custodian gives its first receipt, which has another nonce.
        let same = |logged: &Transcript| {
            (logged.body.condition_hash, logged.body.attachment)
                == (sent.body.condition_hash, sent.body.attachment)
        };
        ensure(
            answer.entry.transcripts.iter().any(same),
            "its receipt is for another share or condition",
        )?;
        answer.trusted()
    }

    /// A share proves itself by its commitment, so a `log_problem` is the caller's to weigh.
    pub fn release(&mut self, request: &ReleaseRequest) -> Result<Answer, Failure> {
        let answer =
            self.post("release", request, &request.claim, &[Event::Claimed, Event::Released])?;
        let Answer { reply, entry, .. } = &answer;
        let logged = match entry.event() {
            Some(Event::Released) => {
                reply.share.is_some() && entry.transcripts.contains(&request.claim)
            }
            _ => reply.share.is_none() && reply.ready_in.is_some(),
        };
        ensure(logged, "its receipt does not record this claim")?;
        Ok(answer)
    }

    /// Sends a `veto`, `check-in`, `suspend`, `resume` or `revoke`.
    pub fn instruct(&mut self, transcript: &Transcript) -> Result<Answer, Failure> {
        let action = transcript.body.action;
        let event = match action {
            Action::Veto => Event::Vetoed,
            Action::CheckIn => Event::CheckedIn,
            Action::Suspend => Event::Suspended,
            Action::Resume => Event::Resumed,
            Action::Revoke => Event::Revoked,
            _ => {
                return Err(Failure::NotConnected(format!(
                    "a `{action}` transcript is not sent by itself"
                )));
            }
        };
        let request = TranscriptRequest { transcript: transcript.clone() };
        let answer = self.post(action.name(), &request, transcript, &[event])?;
        let logged = action == Action::Revoke || answer.entry.transcripts.contains(transcript);
        ensure(logged, "its receipt does not record this transcript")?;
        answer.trusted()
    }

    pub fn contact(&mut self, request: &ContactRequest) -> Result<Answer, Failure> {
        let answer = self.post("contact", request, &request.transcript, &[Event::ContactSet])?;
        ensure(
            answer.entry.transcripts.contains(&request.transcript),
            "its receipt does not record this address",
        )?;
        answer.trusted()
    }

    /// The state, on the custodian's word.
    pub fn state(&mut self, transcript: &Transcript) -> Result<Answer, Failure> {
        self.post("status", &TranscriptRequest { transcript: transcript.clone() }, transcript, &[])
    }

    /// The state, with proof that the custodian still has the share behind `commitment`.
    pub fn status(
        &mut self,
        transcript: &Transcript,
        commitment: &PublicKey,
    ) -> Result<Answer, Failure> {
        let answer = self.state(transcript)?;
        let Answer { reply, entry, .. } = &answer;
        if reply.state == State::Revoked {
            ensure(
                entry.event() == Some(Event::Revoked),
                "it says revoked, with no receipt for that",
            )?;
        } else {
            let signed = possession_bytes(
                &transcript.body.path_id,
                &transcript.body.nonce,
                reply.releases,
                reply.state,
            );
            let proven = reply.possession.is_some_and(|proof| commitment.verifies(&signed, &proof));
            ensure(proven, "it cannot prove that it still holds its share")?;
        }
        ensure(reply.releases >= entry.releases, "it reports fewer releases than its receipt")?;
        let answer = answer.trusted()?;
        self.checkpoint().map(|current| Answer { generation: current.generation, ..answer })
    }

    fn post(
        &mut self,
        route: &str,
        request: &impl serde::Serialize,
        sent: &Transcript,
        events: &[Event],
    ) -> Result<Answer, Failure> {
        let route = format!("/v1/paths/{}/{route}", sent.body.path_id);
        let body = self.request(Method::POST, &route, None, &json::line(request))?;
        self.check(&body, sent, events)
    }

    fn check(
        &mut self,
        body: &[u8],
        sent: &Transcript,
        events: &[Event],
    ) -> Result<Answer, Failure> {
        let reply: Reply = serde_json::from_slice(body)
            .map_err(|_| Failure::Untrusted("its reply is malformed".into()))?;
        let proven = reply.receipt.verify(&self.identity)?;
        let entry = proven.entry;
        ensure(entry.path_id == Some(sent.body.path_id), "its receipt is for another path")?;
        let expected =
            events.is_empty() || entry.event().is_some_and(|event| events.contains(&event));
        ensure(expected, "its receipt is for another kind of event")?;
        let log_problem =
            self.follow_log(proven.checkpoint, entry.transcripts.contains(sent)).err();
        let generation = proven.checkpoint.generation;
        Ok(Answer { reply, entry, entry_generation: generation, generation, log_problem })
    }
}

fn ensure(holds: bool, otherwise: &str) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::Untrusted(otherwise.into())) }
}
