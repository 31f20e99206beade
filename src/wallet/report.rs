//! What a path's holders answered, one by one and taken together.

use serde::Serialize;

use super::inquiry::{Answer, AskedHolder, HolderOutcome, Inquiry};
use super::outlook::{
    Confirmed, Doubt, Evidence, Outlook, Remembered, ShareState, Standing, Testimony, Verdict,
};
use crate::client::{Failure, Sighting, VerifiedReply};
use crate::protocol::entry::{Cause, Event};
use crate::protocol::kit::PathInfo;
use crate::protocol::message::State;
use crate::protocol::note::Note;
use crate::protocol::receipt::Receipt;
use crate::protocol::refusal::Code;
use crate::protocol::{Action, Hash, PublicKey};
use crate::system::clock;
use crate::{Error, ErrorKind};

/// What a path's holders replied to one instruction, and what that amounts to.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// One for each holder, in the kit's order.
    pub holders: Vec<HolderReport>,
    /// For a veto, check-in, suspension or revocation. It is worked out from `outlook`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Verdict>,
    /// For those four, and for a status: whether the key has left, or can.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outlook: Option<Outlook>,
    /// Whether a holder was seen to keep a note. The owner has then begun or finished replacing the
    /// path, and nothing here is about the newer one.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_note: bool,
    /// What the holders were sent.
    #[serde(skip)]
    pub(crate) action: Action,
    /// What each holder's reply shows about its share. It is empty where there is no outlook.
    #[serde(skip)]
    pub(super) evidence: Vec<Evidence>,
}

/// One holder's reply. With an `error`, the fields after `disowned` are empty.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct HolderReport {
    /// Its name and URL, safe to print.
    pub holder: String,
    /// The key with which it signs its receipts.
    pub identity: PublicKey,
    /// Why it gave no reply that can be used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The protocol's code, if it refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// When the firm means to stop, in Unix seconds, if its newest card says so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closes: Option<u64>,
    /// Whether it has said that others may have its identity key. Its reply then counts as none.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub disowned: bool,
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
    /// Whether it has given up on an e-mail to the owner's address.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub undeliverable: bool,
    /// After a revocation: how many of its backup keys could still bring the share back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup_keys: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<Cause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    receipt: Option<Receipt>,
    /// The hash of the address to which it sends notices, if it has one and says so.
    #[serde(skip)]
    pub(super) address_hash: Option<Hash>,
    /// Seconds until an erasure that its operator has scheduled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub erased_in: Option<u64>,
    /// The generation and index of the receipt's entry, if that may be a suspension.
    #[serde(skip)]
    pub(super) suspension_entry: Option<(u64, u64)>,
    /// The generation and index of the receipt's entry.
    #[serde(skip)]
    pub(super) last_change: Option<(u64, u64)>,
    /// The generation of its log. Each restore begins a new one.
    #[serde(skip)]
    pub(super) generation: u64,
    /// `code` as a type, if it is one that this version knows.
    #[serde(skip)]
    pub(crate) refusal: Option<Code>,
    /// Whether its reply failed a check that an honest one passes.
    #[serde(skip)]
    pub(crate) is_untrusted: bool,
    /// The hash of the note that it keeps, if it gave a status. The path has then been replaced.
    #[serde(skip)]
    pub(super) note: Option<Hash>,
    /// Where it was found, and what its cards say.
    #[serde(skip)]
    pub(super) sighting: Sighting,
}

/// What one holder signed after it was sent an instruction.
pub(super) struct InstructionOutcome {
    /// Its reply, with the receipt verified.
    pub verified: VerifiedReply,
    /// Set if it refused the instruction. `verified` is then the status that it gave afterwards.
    pub refusal: Option<Failure>,
}

impl Answer for InstructionOutcome {}

impl From<VerifiedReply> for InstructionOutcome {
    fn from(verified: VerifiedReply) -> Self {
        Self { verified, refusal: None }
    }
}

impl Report {
    /// Whether every holder confirmed it.
    pub fn is_unanimous(&self) -> bool {
        self.holders.iter().all(|holder| holder.error.is_none())
    }

    /// Whether the path is over because its owner has revoked it, as they do to replace it.
    #[cfg(feature = "cli")]
    pub(crate) fn was_ended_by_owner(&self) -> bool {
        let mut testimonies = self.evidence.iter().flatten();
        self.has_nothing_to_protect()
            && testimonies.any(|said| said.state == ShareState::Erased(Cause::Owner))
    }

    /// Whether the instruction did what it was sent for: every holder confirmed it or, for an act
    /// that only protects, enough of them did that had never released.
    pub(crate) fn is_success(&self) -> bool {
        let was_opened = self.outlook.as_ref().is_some_and(|it| it.standing == Standing::Opened);
        let is_protected =
            self.action.only_protects() && self.is_confirmed_by_enough() && !was_opened;
        self.is_unanimous() || is_protected
    }

    /// Whether so many holders that have never released gave a receipt that the rest are too few to
    /// open the path.
    pub(crate) fn is_confirmed_by_enough(&self) -> bool {
        self.outlook.as_ref().is_some_and(|outlook| outlook.confirmed == Confirmed::Enough)
    }

    /// Whether no holder is left that needs it: each confirmed, or has no share any more.
    pub(crate) fn leaves_nobody_out(&self) -> bool {
        let is_done =
            |said: &Testimony| said.confirms || matches!(said.state, ShareState::Erased(_));
        let all_are_done = self.evidence.iter().all(|holder| holder.as_ref().is_ok_and(is_done));
        // An address for notices is no protection, so for that a holder's unsigned word will do.
        let needs_no_address =
            |holder: &HolderReport| holder.error.is_none() || holder.refusal == Some(Code::Revoked);
        match self.action {
            Action::Contact => self.holders.iter().all(needs_no_address),
            _ => self.has_nothing_to_protect() || (all_are_done && !self.evidence.is_empty()),
        }
    }

    /// Whether the path has ended, or no holder has a share to release.
    pub(crate) fn has_nothing_to_protect(&self) -> bool {
        self.outlook.as_ref().is_some_and(Outlook::is_over)
    }

    /// Fails unless every holder confirmed. The error is `headline`, and a line for each that did
    /// not.
    pub(super) fn require_unanimous(&self, headline: &str) -> Result<(), Error> {
        if self.is_unanimous() {
            return Ok(());
        }
        let any_refused = self.holders.iter().any(|holder| holder.code.is_some());
        let kind = if any_refused { ErrorKind::Refused } else { ErrorKind::Unreachable };
        Err(Error::new(kind, format!("{headline}:{}", self.failures())))
    }

    /// One indented line for each holder that failed, each after a line feed, to end a message
    /// with.
    pub(super) fn failures(&self) -> String {
        self.holders
            .iter()
            .filter_map(|report| Some(format!("\n  {} {}", report.holder, report.error.as_ref()?)))
            .collect()
    }

    /// Waits for every holder, or until the time is up, and then reports.
    pub(super) fn of_all(
        path: &PathInfo,
        action: Action,
        mut inquiry: Inquiry<'_, InstructionOutcome>,
    ) -> Self {
        inquiry.wait_for_all();
        Self::of(path, action, inquiry)
    }

    /// Reports on what has come so far. The caller has waited for as long as it means to.
    pub(super) fn of(
        path: &PathInfo,
        action: Action,
        inquiry: Inquiry<'_, InstructionOutcome>,
    ) -> Self {
        let evidence = evidence(path, action, &inquiry);
        let holders = inquiry.finish().map(|(holder, result)| HolderReport::of(holder, result));
        let holders: Vec<_> = holders.collect();
        let has_note = holders.iter().any(|holder| holder.note.is_some());
        let mut report = Self { holders, verdict: None, outlook: None, has_note, action, evidence };
        report.judge(path, &vec![Remembered::default(); report.holders.len()]);
        report
    }

    /// Sets aside what the holder at `place` replied, for a `failure` that has come to light since.
    /// The caller then has the report judged again.
    pub(super) fn set_aside(&mut self, place: usize, failure: Failure) {
        if let Some(evidence) = self.evidence.get_mut(place) {
            *evidence = Err(Doubt::of(&failure));
        }
        let holder = &self.holders[place];
        let mut sighting = holder.sighting.clone();
        sighting.is_disowned |= matches!(failure, Failure::Disowned);
        let label = holder.holder.clone();
        self.holders[place] = HolderReport::new(label, holder.identity, sighting, Err(failure));
    }

    /// Works out the outlook again, with what the wallet remembers of each holder.
    pub(super) fn judge(&mut self, path: &PathInfo, remembered: &[Remembered]) {
        if self.evidence.is_empty() {
            return;
        }
        let with_holders = remembered.iter().zip(&self.holders);
        let remembered: Vec<_> = with_holders
            .map(|(before, holder)| if holder.disowned { before.disowned() } else { *before })
            .collect();
        let outlook = Outlook::judge(path, &self.evidence, &remembered, clock::now());
        self.verdict = (self.action != Action::Status).then(|| outlook.verdict());
        self.outlook = Some(outlook);
    }
}

/// What each reply shows. For an action whose receipt says nothing of the share, it is empty.
pub(super) fn evidence(
    path: &PathInfo,
    action: Action,
    inquiry: &Inquiry<'_, InstructionOutcome>,
) -> Vec<Evidence> {
    if !action.only_protects() && !matches!(action, Action::CheckIn | Action::Status) {
        return Vec::new();
    }
    let now = clock::now();
    let weigh = |outcome: &HolderOutcome<InstructionOutcome>| match outcome {
        None => Err(Doubt::NoAnswer),
        Some(Err(failure)) => Err(Doubt::of(failure)),
        Some(Ok(InstructionOutcome { verified, refusal }))
            if action == Action::Status || refusal.is_some() =>
        {
            Ok(Testimony::of_state(verified, &path.condition, now))
        }
        Some(Ok(InstructionOutcome { verified, .. })) => {
            Ok(Testimony::of_receipt(verified, &path.condition, now))
        }
    };
    let with_cards = inquiry.outcomes().iter().map(weigh).zip(inquiry.sightings());
    with_cards.map(|(said, seen)| said.map(|said| said.closing_at(seen.closes()))).collect()
}

impl HolderReport {
    /// Whether it has proved that it has its share.
    pub(super) fn has_share(&self) -> bool {
        self.state.is_some_and(|state| state != State::Revoked)
    }

    fn of(asked: AskedHolder<'_>, result: Result<InstructionOutcome, Failure>) -> Self {
        Self::new(asked.label, asked.holder.identity, asked.sighting, result)
    }

    fn new(
        label: String,
        identity: PublicKey,
        sighting: Sighting,
        result: Result<InstructionOutcome, Failure>,
    ) -> Self {
        // Before a refusal takes the place of the status that followed it.
        let note = result.as_ref().ok().and_then(|it| it.verified.reply.note.as_ref());
        let note = note.map(Note::hash);
        let verified = result
            .and_then(|InstructionOutcome { verified, refusal }| refusal.map_or(Ok(verified), Err));
        let failure = verified.as_ref().err();
        let verified = verified.as_ref().ok();
        let reply = verified.map(|verified| &verified.reply);
        let entry = verified.map(|verified| &verified.entry);
        let is_about_suspension = |verified: &&VerifiedReply| {
            // A custodian with an older ctdap tells of a scheduled erasure in no other way, so
            // there any entry may be hiding one.
            verified.reply.time.is_none()
                || matches!(
                    verified.entry.event(),
                    Some(Event::Suspended | Event::RevocationScheduled)
                )
        };
        Self {
            holder: label,
            identity,
            closes: sighting.closes(),
            disowned: sighting.is_disowned,
            sighting,
            note,
            error: failure.map(Failure::to_string),
            code: failure.and_then(Failure::code).map(|code| code.to_string()),
            is_untrusted: matches!(failure, Some(Failure::Untrusted(_))),
            refusal: failure.and_then(Failure::code),
            state: reply.map(|reply| reply.state),
            releases: reply.map_or(0, |reply| reply.releases),
            uncertain: reply.is_some_and(|reply| reply.uncertain),
            ready_in: reply.and_then(|reply| reply.ready_in),
            silent_in: reply.and_then(|reply| reply.silent_in),
            notices: reply.and_then(|reply| reply.notices),
            undeliverable: reply.is_some_and(|reply| reply.undeliverable),
            backup_keys: entry.and_then(|entry| entry.backup_keys),
            cause: entry.and_then(|entry| entry.cause),
            receipt: reply.map(|reply| reply.receipt.clone()),
            address_hash: reply.and_then(|reply| reply.address_hash),
            erased_in: reply.and_then(|reply| reply.erased_in),
            suspension_entry: verified
                .filter(is_about_suspension)
                .map(|verified| (verified.entry_generation, verified.entry.index)),
            last_change: verified.map(|it| (it.entry_generation, it.entry.index)),
            generation: verified.map_or(0, |verified| verified.generation),
        }
    }
}
