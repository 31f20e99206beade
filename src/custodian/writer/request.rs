//! What the routes hand to the writer.

use crate::custodian::ledger::head::ScrubResult;
use crate::custodian::ledger::paths::Path;
use crate::custodian::policy::token::Token;
use crate::custodian::policy::{OperatorAct, WindingDown};
use crate::protocol::beacon::Beacon;
use crate::protocol::entry::Event;
use crate::protocol::note::Note;
use crate::protocol::refusal::Refusal;
use crate::protocol::secret::Share;
use crate::protocol::transcript::SignatureChecked;
use crate::protocol::{Action, Hash, Hex, PathId};

/// A signed request about a path. Its signatures have been checked, because that is costly and any
/// thread can do it. All else is checked in the writer, against the path's condition.
pub enum PathRequest {
    /// The owner stores a share.
    Enrol {
        /// The hash of the enrolment token.
        token: Hash,
        /// A malformed enrolment comes too, because `bad-token` goes before `malformed`.
        request: Result<Box<Enrolment>, Refusal>,
    },
    /// The recipient opens a claim, or collects it.
    Release {
        /// The recipient's transcript.
        claim: SignatureChecked,
        /// The verifiers' transcripts.
        attestations: Vec<SignatureChecked>,
        /// The signature of the drand round that the condition names.
        beacon: Option<Beacon>,
    },
    /// The owner sets the address for notices.
    Contact {
        /// The owner's transcript.
        transcript: SignatureChecked,
        /// The new address. An empty one removes the old.
        address: String,
        /// The salted hash of the address, which the transcript must carry.
        attachment: Hash,
    },
    /// The recipient's key leaves a note that leads to a newer kit.
    Forward {
        /// The recipient's transcript.
        transcript: SignatureChecked,
        /// The note.
        note: Note,
        /// The note's hash, which the transcript must carry.
        attachment: Hash,
    },
    /// Any action whose request is one transcript and nothing else, such as a veto.
    Single {
        /// The action that the route is for.
        action: Action,
        /// The transcript, which must be signed as that action.
        transcript: SignatureChecked,
    },
}

/// An enrolment that is well formed.
pub struct Enrolment {
    /// The path's id and condition. It has no slot or sealed share yet.
    pub path: Path,
    /// The share to keep.
    pub share: Share,
    /// The public key that is derived from the share, which the transcript must carry.
    pub commitment: Hash,
    /// What the custodian's card said when the request came.
    pub card: WindingDown,
    /// The owner's transcript.
    pub transcript: SignatureChecked,
}

/// What an operator asks for, where the response needs nothing back.
pub enum Operation {
    /// Suspends, resumes or revokes a path.
    Path {
        /// The path to act on.
        path_id: PathId,
        /// What to do to it.
        act: OperatorAct,
        /// The operator's reason, for the log.
        reason: String,
    },
    /// Stores a new token's record under the token's hash.
    IssueToken(Hash, Token),
    /// Ends a doubt about the clock.
    ConfirmClock {
        /// The time by the operator's own clock.
        time: u64,
        /// Served seconds before the confirmation can erase a share.
        delay: u64,
    },
    /// Keeps what a scrub found, and logs its summary.
    Scrubbed(ScrubResult, String),
    /// Logs an act that is done elsewhere, with what it was about.
    Record(Event, Option<String>),
}

/// An operator's request to delete a revoked path's statement and address.
pub struct Deletion {
    /// The path.
    pub path_id: PathId,
    /// Who asks, for the log.
    pub operator: String,
    /// Why, for the log.
    pub reason: String,
}

/// A visit to the link in a claim's e-mail.
pub struct LinkVisit {
    /// The path that the link names.
    pub path_id: PathId,
    /// The link's secret part, which is good for one claim.
    pub tag: Hex<16>,
    /// Whether the veto button was pressed.
    pub veto: bool,
}

/// What the link's page shows: the claim as it stood before any veto of this visit.
pub struct LinkView {
    /// The condition's statement.
    pub statement: String,
    /// Seconds of the wait that are left. It is `None` once the claim is granted.
    pub ready_in: Option<u64>,
    /// How often the share has left.
    pub releases: u64,
    /// Whether a restore has made `releases` a lower bound.
    pub uncertain: bool,
    /// Whether a link has vetoed since the owner's last sign of life, so that this one cannot.
    pub veto_used: bool,
}

/// What a scrub found in one page of paths.
pub struct ScrubPage {
    /// The page's last path, after which the next page begins. It is `None` at the end.
    pub last: Option<PathId>,
    /// How many paths the page had.
    pub checked: u64,
    /// Those that are damaged, each with what is wrong.
    pub problems: Vec<(PathId, &'static str)>,
}

impl PathRequest {
    /// The key to which a share would go, if this is a claim with a good signature.
    pub fn reply_key(&self) -> Option<Hash> {
        match self {
            Self::Release { claim, .. } if claim.is_good() => claim.unverified().body.attachment,
            _ => None,
        }
    }

    /// Every transcript in the request.
    pub(super) fn transcripts(&self) -> impl Iterator<Item = &SignatureChecked> {
        let first = match self {
            Self::Enrol { request, .. } => request.as_ref().ok().map(|it| &it.transcript),
            Self::Release { claim, .. } => Some(claim),
            Self::Contact { transcript, .. }
            | Self::Forward { transcript, .. }
            | Self::Single { transcript, .. } => Some(transcript),
        };
        let attestations = match self {
            Self::Release { attestations, .. } => attestations.as_slice(),
            _ => &[],
        };
        first.into_iter().chain(attestations)
    }
}
