//! The ways in which a custodian says no.

use std::fmt;

use super::bytes::named_enum;

named_enum!(
    /// The stable `code` of a problem document. `forbidden` is for admin routes only.
    Code {
        TooLarge = "too-large",
        RateLimited = "rate-limited",
        Unavailable = "unavailable",
        BadToken = "bad-token",
        Malformed = "malformed",
        UnknownPath = "unknown-path",
        NotFound = "not-found",
        MethodNotAllowed = "method-not-allowed",
        WrongAction = "wrong-action",
        WrongPath = "wrong-path",
        WrongCondition = "wrong-condition",
        WrongCustodian = "wrong-custodian",
        NotPermitted = "not-permitted",
        BadSignature = "bad-signature",
        WrongAttachment = "wrong-attachment",
        Stale = "stale",
        Revoked = "revoked",
        Conflict = "conflict",
        Replayed = "replayed",
        Voided = "voided",
        VetoUsed = "veto-used",
        Suspended = "suspended",
        TooEarly = "too-early",
        OwnerActive = "owner-active",
        BelowThreshold = "below-threshold",
        Forbidden = "forbidden",
    }
);

impl Code {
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
            | BadSignature | WrongAttachment | Stale | BelowThreshold | Forbidden => 403,
            Revoked => 410,
            Conflict | Replayed | Voided | VetoUsed | TooEarly | OwnerActive => 409,
            Suspended => 423,
        }
    }

    pub fn because(self, detail: impl Into<String>) -> Refusal {
        Refusal::new(self, detail)
    }
}

/// A code, and a sentence that says what to do.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub code: Code,
    pub detail: String,
}

impl Refusal {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into() }
    }
}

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
