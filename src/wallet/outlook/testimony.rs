//! What one holder's reply, or its lack of one, shows about its share.

use serde::{Deserialize, Serialize};

use crate::client::{Failure, VerifiedReply};
use crate::protocol::Condition;
use crate::protocol::entry::{Cause, Event};
use crate::protocol::message::State;
use crate::protocol::refusal::Code;
use crate::protocol::transcript::SKEW;

/// What a holder said just now, or why there is nothing to go by.
pub type Evidence = Result<Testimony, Doubt>;

/// Why a holder cannot be counted on to keep its share from the recipient.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Doubt {
    /// It could not be reached, or cannot serve just now.
    NoAnswer,
    /// It refused, and a refusal is not signed.
    Refused,
    /// It refused a request as out of date, so its clock and this computer's disagree.
    WrongClock,
    /// It does not know the path, as after a restore that lost it.
    Lost,
    /// Its signature or proof was wrong, or it contradicts what it signed before.
    Untrusted,
    /// It was restored from a backup, and cannot rule out a release.
    Restored,
    /// Only its own clock says that the path has expired. It serves again if that is set back.
    NotErasedYet,
    /// The condition has fields that this program does not know.
    NewerRules,
}

/// One holder's word on its share.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Testimony {
    /// Where its share stands.
    pub state: ShareState,
    /// How often its share has left.
    pub releases: u64,
    /// Whether a restore has made `releases` a lower bound.
    pub uncertain: bool,
    /// Whether the last change was a release.
    pub has_just_released: bool,
    /// The owner's silence has at least this many seconds to run.
    pub silent_in: u64,
    /// Its clock at the last change, if that was a veto. Attestations dated up to then are void.
    pub vetoed_at: Option<u64>,
    /// Its clock now. If it does not say, it took a request that was in date, and so is within
    /// [`SKEW`] of ours.
    pub clock: Option<u64>,
    /// When the firm means to stop, by its newest card.
    pub closes: Option<u64>,
    /// Whether this is its receipt for the instruction that was just sent.
    pub confirms: bool,
}

/// Where a share stands at its holder.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ShareState {
    /// It has the share, and no claim is open.
    Unclaimed,
    /// A claim is open: waiting, or granted.
    Claimed {
        /// Seconds until the claim is granted. 0 if it is.
        ready_in: u64,
        /// Seconds until the claim lapses. `None` if the holder runs an older ctdap, which does not
        /// say.
        lapses_in: Option<u64>,
    },
    /// A supervisor or its operator has it refuse claims.
    Suspended,
    /// Past `expires` by a clock that the holder itself doubts. A claim may lie open behind that.
    Expired,
    /// It has erased the share, for this cause.
    Erased(Cause),
}

/// What a holder signed on earlier occasions, and cannot take back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Remembered {
    /// The highest count of releases that it has signed.
    pub releases: u64,
    /// Whether it has ever said that a restore made its count a lower bound.
    pub uncertain: bool,
    /// Set while the last that it said was that its share is erased.
    pub erased: Option<Cause>,
}

impl Remembered {
    /// What is left of it once the holder has disowned its identity. A thief may have signed the
    /// erasure, and doubt counts against whoever is being reassured, so the releases stay.
    pub fn disowned(self) -> Self {
        Self { erased: None, ..self }
    }

    /// Takes in a later word of the same holder.
    pub fn learn(&mut self, testimony: &Testimony) {
        self.releases = self.releases.max(testimony.releases);
        self.uncertain |= testimony.uncertain;
        self.erased = match testimony.state {
            ShareState::Erased(cause) => Some(cause),
            _ => None,
        };
    }
}

impl Doubt {
    /// The doubt that a holder's failure to answer leaves.
    pub(in crate::wallet) fn of(failure: &Failure) -> Self {
        match (failure, failure.code()) {
            (Failure::Untrusted(_), _) => Self::Untrusted,
            (_, Some(Code::Stale)) => Self::WrongClock,
            (_, Some(Code::UnknownPath)) => Self::Lost,
            (_, Some(Code::Unavailable | Code::RateLimited)) => Self::NoAnswer,
            (Failure::Refused { .. }, _) => Self::Refused,
            _ => Self::NoAnswer,
        }
    }
}

impl Testimony {
    /// From the reply to a `status` or a claim. `now` is this computer's clock.
    pub fn of_state(verified: &VerifiedReply, condition: &Condition, now: u64) -> Self {
        let VerifiedReply { reply, entry, .. } = verified;
        let clock = reply.time.unwrap_or(now + SKEW);
        let may_have_expired = condition.expires.is_some_and(|expires| clock >= expires);
        let state = match reply.state {
            State::Revoked => ShareState::Erased(entry.cause.unwrap_or(Cause::Operator)),
            State::Suspended if may_have_expired && entry.event() != Some(Event::Suspended) => {
                ShareState::Expired
            }
            State::Suspended => ShareState::Suspended,
            State::Dormant => ShareState::Unclaimed,
            State::Active => granted(verified, condition),
            State::Pending => waiting(verified, condition),
        };
        let is_veto = matches!(entry.event(), Some(Event::Vetoed | Event::CheckedIn));
        Self {
            state,
            releases: reply.releases.max(entry.releases),
            uncertain: reply.uncertain || entry.uncertain,
            has_just_released: entry.event() == Some(Event::Released),
            silent_in: reply.silent_in.min(condition.silence).unwrap_or(0),
            vetoed_at: is_veto.then_some(entry.time),
            clock: reply.time,
            closes: None,
            confirms: false,
        }
    }

    /// From the reply to a claim. The client has checked that a share came if, and only if, the
    /// receipt is for a release, so that decides and the reply's `state` does not.
    pub fn of_claim(verified: &VerifiedReply, condition: &Condition, now: u64) -> Self {
        let state = match verified.reply.share {
            Some(_) => granted(verified, condition),
            None => waiting(verified, condition),
        };
        Self { state, ..Self::of_state(verified, condition, now) }
    }

    /// From the receipt of a veto, check-in, suspension or revocation. The state beside a receipt
    /// is not signed, so this goes by the entry.
    pub fn of_receipt(verified: &VerifiedReply, condition: &Condition, now: u64) -> Self {
        let entry = &verified.entry;
        let said = Self::of_state(verified, condition, now);
        let state = match entry.event() {
            Some(Event::Revoked) => ShareState::Erased(entry.cause.unwrap_or(Cause::Operator)),
            Some(Event::Suspended) => ShareState::Suspended,
            Some(Event::Vetoed | Event::CheckedIn) => ShareState::Unclaimed,
            // No other entry shows that a claim was closed, so it confirms nothing.
            _ => return said,
        };
        // A veto from a drawer, or from a computer with a wrong clock, restarts no silence.
        let is_sign_of_life = said.vetoed_at.is_some()
            && entry.transcripts.iter().any(|veto| {
                veto.signer == condition.owner
                    && veto.body.in_date(condition, entry.judged_at.unwrap_or(entry.time))
            });
        let restarted = condition.silence.filter(|_| is_sign_of_life);
        Self {
            state,
            silent_in: restarted.unwrap_or(said.silent_in),
            // A repeated revocation gets the first receipt, whose time is not the present.
            clock: said.clock.or((entry.event() != Some(Event::Revoked)).then_some(entry.time)),
            confirms: true,
            ..said
        }
    }

    /// Adds what the holder's card says of its closing.
    pub fn closing_at(self, closes: Option<u64>) -> Self {
        Self { closes, ..self }
    }

    /// Stands in for a holder that has signed an erasure before, and does not answer now.
    pub(super) fn erased(cause: Cause) -> Self {
        Self {
            state: ShareState::Erased(cause),
            releases: 0,
            uncertain: false,
            has_just_released: false,
            silent_in: 0,
            vetoed_at: None,
            clock: None,
            closes: None,
            confirms: false,
        }
    }

    /// The latest that the time can be, by its clock or by ours.
    pub(super) fn latest_time(&self, now: u64) -> u64 {
        self.clock.unwrap_or(now + SKEW).max(now)
    }
}

/// The state of a claim that is granted. It cannot last longer than the condition allows, whatever
/// the holder says, and a recipient who believed otherwise would come back too late.
fn granted(verified: &VerifiedReply, condition: &Condition) -> ShareState {
    let lapses_in = verified.reply.lapses_in.map(|left| left.min(condition.collect));
    ShareState::Claimed { ready_in: 0, lapses_in }
}

/// The state of a claim that still waits. The holder's figures are cut to what the condition
/// allows.
fn waiting(verified: &VerifiedReply, condition: &Condition) -> ShareState {
    let ready_in = verified.reply.ready_in.unwrap_or(0).min(condition.wait).max(1);
    // `ready_in` is rounded up, by under a second.
    let lapses_in = verified.reply.lapses_in.unwrap_or(ready_in + condition.collect - 1);
    ShareState::Claimed { ready_in, lapses_in: Some(lapses_in.min(ready_in + condition.collect)) }
}
