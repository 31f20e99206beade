//! Who counts as an operator, and what each may ask for. Nothing here can bring about a release.

use super::OperatorAct;
use super::token::{Role, Token};
use crate::protocol::Action;
use crate::protocol::refusal::{Code, Refusal};
use crate::system::text;

/// The log's name for whoever has the token in the file `admin.token`.
pub const ADMIN_OPERATOR: &str = "admin";
/// The log's name for whoever ran a command on the custodian's own folder.
pub const LOCAL_OPERATOR: &str = "local";
/// The log's name for the daemon itself, when it starts the daily scrub.
pub const SCHEDULE_OPERATOR: &str = "schedule";
/// The log's name for those who unsealed with their shares, and showed no token.
pub const SHAREHOLDERS_OPERATOR: &str = "shareholders";
/// The log's name for a restore that carries over the operators' suspension.
pub const RESTORE_OPERATOR: &str = "restore";

/// The longest reason for an act on a path, in characters.
pub const MAX_REASON: usize = 500;

/// What a route of the admin listener demands of a token.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Right {
    /// To read the metrics, which name no path and no customer.
    Scrape,
    /// To issue tokens. Which ones is for `issuing` to say.
    Issue,
    /// To read paths, tokens, backups, notices and the log.
    Read,
    /// To change anything.
    Act,
}

/// Someone who has shown a token that is good on the admin listener.
#[derive(Clone, Debug, PartialEq)]
pub struct Operator {
    /// What the log calls them.
    pub name: String,
    role: Role,
}

impl Operator {
    /// The bearer of the token in the file `admin.token`.
    pub fn admin() -> Self {
        Self { name: ADMIN_OPERATOR.into(), role: Role::Operator }
    }

    /// The bearer of `token` at the instant `now`. `None` is a token that was never issued here.
    pub fn admit(token: Option<Token>, now: u64) -> Result<Self, Refusal> {
        match token {
            Some(token) if token.role != Role::Enrolment && token.is_good(now) => {
                Ok(Self { name: token.name, role: token.role })
            }
            _ => Err(Code::BadToken.because("this is not a current operator's token")),
        }
    }

    /// Whether theirs is the token in the file `admin.token`.
    pub fn is_admin(&self) -> bool {
        self.name == ADMIN_OPERATOR
    }

    /// Whether they may change anything, and not only read.
    pub fn may_act(&self) -> bool {
        self.check(Right::Act).is_ok()
    }

    /// Refuses an operator whose role does not have `right`.
    pub fn check(&self, right: Right) -> Result<(), Refusal> {
        let limit = match (self.role, right) {
            (Role::Operator, _)
            | (Role::ReadOnly, Right::Read | Right::Scrape)
            | (Role::Issuer, Right::Issue)
            | (Role::Metrics, Right::Scrape) => return Ok(()),
            (Role::ReadOnly, _) => "is read-only",
            (Role::Issuer, _) => "can only issue enrolment tokens",
            (Role::Metrics, _) => "can only read /metrics",
            (Role::Enrolment, _) => "can only enrol paths",
        };
        Err(Code::Forbidden.because(format!("this token {limit}")))
    }
}

/// Lets only an operator who may act try a passphrase, since it can be guessed and each guess costs
/// an Argon2id. While the daemon is sealed, only the admin token can be recognised at all.
pub fn admit_passphrase(bearer: Option<Operator>) -> Result<Operator, Refusal> {
    bearer
        .filter(Operator::may_act)
        .ok_or_else(|| Code::BadToken.because("unsealing with a passphrase takes the admin token"))
}

/// What `action` means when an operator asks for it. A revocation erases only after
/// `revocation_delay` served seconds, which come from the local settings and never from a request.
pub fn act_for(action: Action, revocation_delay: u64) -> Result<OperatorAct, Refusal> {
    match action {
        Action::Suspend => Ok(OperatorAct::Suspend),
        Action::Resume => Ok(OperatorAct::Resume),
        Action::Revoke => Ok(OperatorAct::Revoke { delay: revocation_delay }),
        _ => Err(Code::Malformed.because("an operator can suspend, resume or revoke")),
    }
}

/// An operator's reason for an act, as it goes into the log.
pub fn reason(written: &str) -> crate::Result<String> {
    plain_text(written, MAX_REASON).map_err(|error| error.within("reason"))
}

/// `written` without its outer spaces, if it is safe to print: one line of at most `max_chars`
/// characters, none of which steers a terminal.
pub(super) fn plain_text(written: &str, max_chars: usize) -> crate::Result<String> {
    let trimmed = written.trim();
    let is_printable = text::printable(written) == written;
    if trimmed.is_empty() || written.chars().count() > max_chars || !is_printable {
        let problem = format!("must be 1 to {max_chars} characters of plain text on one line");
        return Err(crate::Error::input(problem));
    }
    Ok(trimmed.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Hex;

    const NOW: u64 = 1000;

    fn token(role: Role) -> Token {
        Token {
            id: Hex([0; 8]),
            name: "kim".into(),
            role,
            created: 0,
            expires: None,
            quota: None,
            used: 0,
            revoked: false,
        }
    }

    #[test]
    fn only_a_current_token_of_an_operator_opens_the_admin_listener() {
        let operator = || token(Role::Operator);
        // The token, and whether its bearer may act.
        let table = [
            (Some(operator()), Ok(true)),
            (Some(token(Role::ReadOnly)), Ok(false)),
            (Some(Token { expires: Some(NOW + 1), ..operator() }), Ok(true)),
            (Some(Token { expires: Some(NOW), ..operator() }), Err(Code::BadToken)),
            (Some(Token { revoked: true, ..operator() }), Err(Code::BadToken)),
            (Some(token(Role::Enrolment)), Err(Code::BadToken)),
            (None, Err(Code::BadToken)),
        ];
        for (token, expected) in table {
            let admitted = Operator::admit(token.clone(), NOW).map_err(|refusal| refusal.code);
            assert_eq!(admitted.map(|operator| operator.may_act()), expected, "{token:?}");
        }
    }

    #[test]
    fn a_reader_can_neither_act_nor_try_a_passphrase() {
        let reader = Operator::admit(Some(token(Role::ReadOnly)), NOW).unwrap();
        assert_eq!(reader.check(Right::Act).unwrap_err().code, Code::Forbidden);
        assert_eq!(admit_passphrase(Some(reader)).unwrap_err().code, Code::BadToken);
        assert_eq!(admit_passphrase(None).unwrap_err().code, Code::BadToken);
        assert_eq!(admit_passphrase(Some(Operator::admin())), Ok(Operator::admin()));
    }

    #[test]
    fn each_role_has_its_own_rights_and_no_other() {
        use Right::*;
        let table: [(Role, &[Right]); 4] = [
            (Role::Operator, &[Scrape, Issue, Read, Act]),
            (Role::ReadOnly, &[Scrape, Read]),
            (Role::Issuer, &[Issue]),
            (Role::Metrics, &[Scrape]),
        ];
        for (role, expected) in table {
            let operator = Operator::admit(Some(token(role)), NOW).unwrap();
            let mut rights = vec![Scrape, Issue, Read, Act];
            rights.retain(|right| operator.check(*right).is_ok());
            assert_eq!(rights, expected, "{role}");
        }
    }

    #[test]
    fn an_operator_can_suspend_resume_and_revoke_and_nothing_else() {
        for &action in Action::ALL {
            match (action, act_for(action, 7)) {
                (Action::Suspend, act) => assert!(matches!(act, Ok(OperatorAct::Suspend))),
                (Action::Resume, act) => assert!(matches!(act, Ok(OperatorAct::Resume))),
                (Action::Revoke, act) => {
                    assert!(matches!(act, Ok(OperatorAct::Revoke { delay: 7 })))
                }
                (_, act) => assert_eq!(act.unwrap_err().code, Code::Malformed, "{action}"),
            }
        }
    }

    #[test]
    fn a_reason_is_one_short_line_that_is_safe_to_print() {
        let longest = "é".repeat(MAX_REASON);
        let too_long = format!("{longest} ");
        // What is written, and what is logged.
        let table = [
            (" Court order ", Some("Court order")),
            (&longest, Some(&longest)),
            (&too_long, None),
            ("", None),
            ("  ", None),
            ("two\nlines", None),
            ("\u{1b}[2J", None),
        ];
        for (written, expected) in table {
            assert_eq!(reason(written).ok().as_deref(), expected, "{written:?}");
        }
    }
}
