//! Tokens: what one allows, and for how long. Who may issue one is in `issuing`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::customer::Customer;
use crate::protocol::Hex;
use crate::protocol::bytes::named_enum;
use crate::protocol::refusal::{Code, Refusal};

named_enum!(
    /// What a token lets its bearer do.
    Role {
        /// Enrol paths, on the public listener.
        Enrolment = "enrolment",
        /// Read and act, on the admin listener.
        Operator = "operator",
        /// Only read, on the admin listener.
        ReadOnly = "read-only",
        /// Only issue enrolment tokens, as a sign-up service does.
        Issuer = "issuer",
        /// Only read `/metrics`.
        Metrics = "metrics",
    }
);

/// A token's record. The token itself is shown once, and only its hash is kept.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Token {
    /// Names the token in the log and in the admin API. It is no secret.
    pub id: Hex<8>,
    /// Whom the token was issued to.
    pub name: String,
    /// What the token lets its bearer do.
    pub role: Role,
    /// When the token was issued.
    pub created: u64,
    /// The instant from which the token is refused.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires: Option<u64>,
    /// How many paths may be enrolled with the token.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quota: Option<u64>,
    /// How many paths were enrolled with the token.
    pub used: u64,
    /// Whether an operator or a restore has revoked the token.
    pub revoked: bool,
}

impl Token {
    /// How the log names the token. An enrolment token's name may be a client's, so that stays out.
    pub fn subject(&self) -> String {
        match self.role {
            Role::Enrolment => format!("enrolment {}", self.id),
            role => format!("{role} {} for {}", self.id, self.name),
        }
    }

    /// Whom the paths that are enrolled with the token belong to. Other roles enrol none.
    pub fn customer(&self) -> Option<Customer> {
        let is_customers = self.role == Role::Enrolment;
        is_customers.then(|| Customer { name: self.name.clone(), token_id: self.id })
    }

    /// Whether the token is neither revoked nor expired at the instant `now`.
    pub fn is_good(&self, now: u64) -> bool {
        !self.revoked && self.expires.is_none_or(|expires| now < expires)
    }
}

/// Whether an enrolment would store a share, or asks again about a path that is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EnrolmentKind {
    /// It stores a share, and so counts against the token's quota.
    First,
    /// It uses none of the quota, so that a lost reply can be asked for again.
    Repeated,
}

/// Refuses an enrolment unless `token` allows it. `None` is a token that was never issued here.
pub fn admit_enrolment(
    token: Option<&Token>,
    kind: EnrolmentKind,
    now: u64,
) -> Result<(), Refusal> {
    let refuse = |problem| {
        Err(Code::BadToken.because(format!("the token {problem}; ask the custodian for a new one")))
    };
    let Some(token) = token.filter(|token| token.role == Role::Enrolment) else {
        return refuse("is not an enrolment token of this custodian");
    };
    if !token.is_good(now) {
        return refuse("has expired or was revoked");
    }
    let is_used_up = token.quota.is_some_and(|quota| token.used >= quota);
    if kind == EnrolmentKind::First && is_used_up {
        return refuse("has used up its quota");
    }
    Ok(())
}
