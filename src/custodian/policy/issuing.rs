//! Who may issue which token, and what its record then says.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::access::{
    ADMIN_OPERATOR, LOCAL_OPERATOR, RESTORE_OPERATOR, SCHEDULE_OPERATOR, SHAREHOLDERS_OPERATOR,
    plain_text,
};
use super::token::{Role, Token};
use crate::protocol::json::{Fields, Json, NUMBER_LIMIT};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hash, Hex};

/// The longest name of a token, in characters.
const MAX_NAME: usize = 100;

/// An operator with one of these names could pass for someone else in the log. One who was called
/// `admin` could also issue operators' tokens.
const RESERVED_NAMES: [&str; 5] =
    [ADMIN_OPERATOR, LOCAL_OPERATOR, SCHEDULE_OPERATOR, SHAREHOLDERS_OPERATOR, RESTORE_OPERATOR];

/// An operator's request for a new token.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[schemars(deny_unknown_fields)]
pub struct TokenRequest {
    /// Whom the token is for, in plain text on one line. An operator's name goes into the log.
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub name: String,
    /// What the token lets its bearer do. Without this, it is an enrolment token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Role>,
    /// Seconds until the token expires. Without this, it never does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_in: Option<u64>,
    /// How many paths may be enrolled with the token. Without this, there is no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quota: Option<u64>,
}

impl Json for TokenRequest {
    fn from_json(value: Value) -> crate::Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let name: String = fields.required("name")?;
        let request = Self {
            name: plain_text(&name, MAX_NAME).map_err(|error| error.within("name"))?,
            role: fields.optional("role")?,
            expires_in: fields.optional("expires_in")?,
            quota: fields.optional("quota")?,
        };
        fields.finish(request)
    }
}

/// The record of the token with `token_hash`, if the operator named `issuer` may have it issued.
///
/// Whoever may issue at all can issue enrolment tokens. Only the admin token can issue those of any
/// other role, so that nobody can outlast the revocation of their own.
pub fn issue(
    request: TokenRequest,
    issuer: &str,
    token_hash: &Hash,
    now: u64,
) -> Result<Token, Refusal> {
    let TokenRequest { name, role, expires_in, quota } = request;
    let role = role.unwrap_or(Role::Enrolment);
    if role != Role::Enrolment {
        if issuer != ADMIN_OPERATOR {
            return Err(Code::Forbidden.because("only the admin token can issue operators' tokens"));
        }
        if quota.is_some() || RESERVED_NAMES.contains(&name.as_str()) {
            return Err(Code::Malformed.because(
                "an operator's token has no quota, and may not take a name that the log itself \
                 uses",
            ));
        }
    }
    let id = Hex(*token_hash.0.first_chunk().expect("a hash is longer than an id"));
    let expires = expires_in.map(|seconds| (now + seconds).min(NUMBER_LIMIT - 1));
    Ok(Token { id, name, role, created: now, expires, quota, used: 0, revoked: false })
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: u64 = 1000;

    fn issued(issuer: &str, body: &str) -> Result<Token, Code> {
        let request = TokenRequest::from_bytes(body.as_bytes()).map_err(|_| Code::Malformed)?;
        issue(request, issuer, &Hex([7; 32]), NOW).map_err(|refusal| refusal.code)
    }

    #[test]
    fn only_the_admin_token_issues_tokens_to_operators() {
        // The issuer, the request, and the role of the token.
        let table = [
            ("kim", r#"{"name": "lee"}"#, Ok(Role::Enrolment)),
            ("kim", r#"{"name": "admin", "quota": 3}"#, Ok(Role::Enrolment)),
            ("kim", r#"{"name": "lee", "role": "operator"}"#, Err(Code::Forbidden)),
            ("kim", r#"{"name": "lee", "role": "read-only"}"#, Err(Code::Forbidden)),
            ("admin", r#"{"name": "lee", "role": "operator"}"#, Ok(Role::Operator)),
            ("admin", r#"{"name": "lee", "role": "read-only"}"#, Ok(Role::ReadOnly)),
            ("admin", r#"{"name": "lee", "role": "operator", "quota": 3}"#, Err(Code::Malformed)),
            ("admin", r#"{"name": " "}"#, Err(Code::Malformed)),
        ];
        for (issuer, body, expected) in table {
            assert_eq!(issued(issuer, body).map(|token| token.role), expected, "{issuer} {body}");
        }
    }

    #[test]
    fn no_operator_takes_a_name_that_the_log_itself_uses() {
        for name in ["admin", " admin ", "local", "schedule", "shareholders", "restore"] {
            let body = format!(r#"{{"name": "{name}", "role": "operator"}}"#);
            assert_eq!(issued("admin", &body).unwrap_err(), Code::Malformed, "{name}");
        }
    }

    #[test]
    fn an_expiry_stays_a_number_that_json_keeps_exact() {
        let largest = NUMBER_LIMIT - 1;
        for (expires_in, expires) in [(0, NOW), (60, NOW + 60), (largest, largest)] {
            let body = format!(r#"{{"name": "lee", "expires_in": {expires_in}}}"#);
            assert_eq!(issued("kim", &body).unwrap().expires, Some(expires));
        }
    }
}
