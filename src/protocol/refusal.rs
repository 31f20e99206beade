//! The ways in which a custodian says no.

use std::fmt;

use super::bytes::named_enum;

named_enum!(
    /// The stable `code` of a problem document. `forbidden` is for admin routes only.
    Code {
        /// The body is over its route's limit.
        TooLarge = "too-large",
        /// The address has had too many refusals, or the signer has used up its budget of log.
        RateLimited = "rate-limited",
        /// The custodian is sealed or its storage fails. The same request may pass later.
        Unavailable = "unavailable",
        /// The bearer token, or an operator's share, is missing or no good.
        BadToken = "bad-token",
        /// The request does not have the form that the protocol demands.
        Malformed = "malformed",
        /// No path with this id is enrolled here.
        UnknownPath = "unknown-path",
        /// There is no such route, token, backup or link.
        NotFound = "not-found",
        /// The route takes another HTTP method.
        MethodNotAllowed = "method-not-allowed",
        /// The transcript is signed as another action than the route's.
        WrongAction = "wrong-action",
        /// The transcript is for another path.
        WrongPath = "wrong-path",
        /// The transcript names another condition than the path's.
        WrongCondition = "wrong-condition",
        /// The transcript is addressed to another custodian.
        WrongCustodian = "wrong-custodian",
        /// The condition does not allow this signer this action.
        NotPermitted = "not-permitted",
        /// The transcript's signature does not verify.
        BadSignature = "bad-signature",
        /// The transcript's attachment does not match the rest of the request.
        WrongAttachment = "wrong-attachment",
        /// The transcript is too old, or dated in the future.
        Stale = "stale",
        /// The path is revoked or has expired.
        Revoked = "revoked",
        /// The request contradicts what is stored, as an enrolment with other content does.
        Conflict = "conflict",
        /// The custodian takes no new path, because it is closing or has disowned its identity.
        Closing = "closing",
        /// The transcript's nonce is spent, or is twice in the request.
        Replayed = "replayed",
        /// A veto, a later suspension or a restore has made the transcript void.
        Voided = "voided",
        /// A guardian or the e-mail link has vetoed before, since the owner's last sign of life.
        VetoUsed = "veto-used",
        /// A claim came during a suspension.
        Suspended = "suspended",
        /// `not_before` has not come, or the beacon is missing or wrong.
        TooEarly = "too-early",
        /// The owner's silence has not lasted long enough.
        OwnerActive = "owner-active",
        /// Too few distinct verifiers have attested.
        BelowThreshold = "below-threshold",
        /// The operator's token, or the console's form, is not good for this act.
        Forbidden = "forbidden",
    }
);

impl Code {
    /// The HTTP status that goes with it.
    pub fn status(self) -> u16 {
        use Code::*;
        match self {
            TooLarge => 413,
            RateLimited => 429,
            Unavailable => 503,
            BadToken => 401,
            Malformed => 400,
            UnknownPath | NotFound => 404,
            MethodNotAllowed => 405,
            WrongAction | WrongPath | WrongCondition | WrongCustodian | NotPermitted
            | BadSignature | WrongAttachment | Stale | BelowThreshold | Closing | Forbidden => 403,
            Revoked => 410,
            Conflict | Replayed | Voided | VetoUsed | TooEarly | OwnerActive => 409,
            Suspended => 423,
        }
    }

    /// A refusal with this code, and `detail` as its sentence.
    pub fn because(self, detail: impl Into<String>) -> Refusal {
        Refusal::new(self, detail)
    }
}

/// A code, and a sentence that says what to do.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    /// What programs act on.
    pub code: Code,
    /// What people read. It never holds a secret.
    pub detail: String,
}

impl Refusal {
    /// The same as [`Code::because`].
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into() }
    }
}

/// Whatever a parser finds wrong with a request is `malformed`.
impl From<crate::Error> for Refusal {
    fn from(error: crate::Error) -> Self {
        Self::new(Code::Malformed, error.to_string())
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code, self.detail)
    }
}

impl std::error::Error for Refusal {}
