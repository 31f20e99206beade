//! Asking a kit's holders for the notes that they keep, and leaving a new one with them.

use std::time::Instant;

use super::factors::are_enough;
use super::inquiry::{Answer, HolderOutcome, Inquiry, STRAGGLER_GRACE, left_out};
use super::report::{InstructionOutcome, Report};
use crate::client::{Custodian, Failure, Network, NoteReply, Sighting};
use crate::protocol::kit::PathInfo;
use crate::protocol::message::{ForwardRequest, State};
use crate::protocol::note::Note;
use crate::protocol::refusal::Code;
use crate::protocol::transcript::Draft;
use crate::protocol::{Action, SigningKey};
use crate::system::{clock, rng};

/// What is said of a holder whose card does not list the feature. It goes on from its name.
pub const LACKS_FORWARDING: &str =
    "runs an older ctdap that lacks the feature `forwarding`, and so can keep no note";

/// What the holders of one path have said, on their own word.
pub struct Survey {
    /// One for each holder, in the kit's order.
    pub holders: Vec<SurveyedHolder>,
    /// Whether so many say `revoked` that the rest could not open it.
    pub has_ended: bool,
    /// Whether it stopped listening while a holder had yet to answer.
    pub was_cut_short: bool,
    /// Whether any says `revoked`.
    pub is_revoked_anywhere: bool,
    /// Whether enough to open it say that they have their shares.
    pub is_live: bool,
}

/// One holder's part in a [`Survey`].
pub struct SurveyedHolder {
    /// How messages name it.
    pub label: String,
    /// Its notes: one at most, unless it is disowned and answers at several URLs.
    pub notes: Result<Vec<Note>, Failure>,
    /// What its cards say.
    pub sighting: Sighting,
}

/// How long a survey listens.
#[derive(Clone, Copy, PartialEq)]
pub enum Listening {
    /// Until every holder has answered or failed.
    ToAll,
    /// Only a little longer, once there is a note, or the answers give no reason to expect one.
    UntilClear,
}

struct NoteAnswer {
    state: Option<State>,
    notes: Vec<Note>,
}

impl Answer for NoteAnswer {
    const PROVES_ITSELF: bool = true;

    fn merged_with(mut self, later: Self) -> Self {
        self.notes.extend(later.notes);
        self
    }
}

impl PathInfo {
    /// Asks the holders for their notes, with any `key` in the condition. Those whose places are in
    /// `absent` have just failed to connect, and are not waited for again.
    pub(super) fn survey(
        &self,
        key: &SigningKey,
        absent: &[usize],
        listening: Listening,
        network: &Network,
    ) -> Survey {
        let mut inquiry = Inquiry::start(self, network, |place, holder| {
            let status = self.draft_now(Action::Status).to(holder.identity).sign(key);
            let is_absent = absent.contains(&place);
            move |custodian: &mut Custodian| {
                if is_absent {
                    return Err(left_out());
                }
                let NoteReply { state, note } = custodian.note(&status)?;
                Ok(NoteAnswer { state, notes: Vec::from_iter(note) })
            }
        });
        if listening == Listening::UntilClear {
            inquiry.wait_until(|inquiry| {
                let outcomes = inquiry.outcomes();
                let looks_unreplaced =
                    outcomes.iter().any(has_share) && !outcomes.iter().any(says_revoked);
                looks_unreplaced
                    || outcomes.iter().any(has_note)
                    || are_enough(self, outcomes, has_share)
            });
            inquiry.shorten_deadline(Instant::now() + STRAGGLER_GRACE);
        }
        inquiry.wait_for_all();
        let is_live = are_enough(self, inquiry.outcomes(), has_share);
        // A thief could answer in a disowned holder's place, and so keep the heir from claiming.
        let answers: Vec<_> = inquiry.outcomes().iter().zip(inquiry.sightings()).collect();
        let has_ended =
            !are_enough(self, &answers, |(said, seen)| seen.is_disowned || !says_revoked(said));
        let is_revoked_anywhere = inquiry.outcomes().iter().any(says_revoked);
        let was_cut_short = inquiry.outcomes().iter().any(Option::is_none);
        let holders = inquiry.finish().map(|(asked, answer)| SurveyedHolder {
            label: asked.label,
            notes: answer.map(|answer| answer.notes),
            sighting: asked.sighting,
        });
        Survey {
            holders: holders.collect(),
            has_ended,
            was_cut_short,
            is_revoked_anywhere,
            is_live,
        }
    }

    /// Sends `note` to each holder that `survey` has found able to keep one. It leaves out
    /// those at whose places `has_note` holds.
    pub(super) fn leave_note(
        &self,
        note: &Note,
        recipient: &SigningKey,
        survey: &Survey,
        has_note: impl Fn(usize) -> bool,
        network: &Network,
    ) -> Report {
        let inquiry = Inquiry::start(self, network, |place, holder| {
            let draft = self.draft_now(Action::Forward).to(holder.identity);
            let transcript = draft.attaching(Some(note.hash())).sign(recipient);
            let request = ForwardRequest { transcript, note: note.clone() };
            let obstacle = survey.holders[place].obstacle().or(has_note(place).then(left_out));
            move |custodian: &mut Custodian| match &obstacle {
                Some(failure) => Err(failure.clone()),
                None => custodian.forward(&request).map(InstructionOutcome::from),
            }
        });
        Report::of_all(self, Action::Forward, inquiry)
    }

    fn draft_now(&self, action: Action) -> Draft {
        Draft::new(action, self.path_id, self.condition.hash(), clock::now(), &mut rng())
    }
}

impl Report {
    /// Asks the holders that have answered whether they keep a note. A receipt does not tell, and
    /// a signer must not take a path that was replaced for the one that guards the key.
    #[cfg(feature = "cli")]
    pub(crate) fn look_for_notes(&mut self, path: &PathInfo, key: &SigningKey, network: &Network) {
        let places = 0..self.holders.len();
        let absent: Vec<_> = places.filter(|place| self.holders[*place].state.is_none()).collect();
        let survey = path.survey(key, &absent, Listening::UntilClear, network);
        let mut notes = survey.holders.iter().flat_map(|holder| &holder.notes).flatten();
        self.has_note |= notes.next().is_some();
    }
}

impl SurveyedHolder {
    /// Why it is no use to send this holder a note.
    pub fn obstacle(&self) -> Option<Failure> {
        if self.sighting.lacks_forwarding() {
            return Some(Failure::Unable(LACKS_FORWARDING));
        }
        self.notes.as_ref().err().cloned()
    }
}

fn has_share(outcome: &HolderOutcome<NoteAnswer>) -> bool {
    matches!(outcome, Some(Ok(answer)) if answer.state.is_some_and(|it| it != State::Revoked))
}

fn has_note(outcome: &HolderOutcome<NoteAnswer>) -> bool {
    matches!(outcome, Some(Ok(answer)) if !answer.notes.is_empty())
}

fn says_revoked(outcome: &HolderOutcome<NoteAnswer>) -> bool {
    match outcome {
        Some(Ok(answer)) => answer.state == Some(State::Revoked),
        Some(Err(failure)) => failure.code() == Some(Code::Revoked),
        None => false,
    }
}
