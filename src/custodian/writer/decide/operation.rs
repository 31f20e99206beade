//! What operators ask for. No transcript stands behind it, so each entry names its operator.

use crate::custodian::policy;
use crate::custodian::policy::token::Token;
use crate::custodian::writer::changes::Changes;
use crate::custodian::writer::editor::PathEditor;
use crate::custodian::writer::read::Loaded;
use crate::custodian::writer::request::Operation;
use crate::protocol::Hex;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::refusal::{Code, Refusal};

/// Decides and logs `operation`.
pub fn operate(
    loaded: &mut Loaded,
    changes: &mut Changes,
    operator: &str,
    operation: Operation,
) -> Result<(), Refusal> {
    match operation {
        Operation::Path { path_id, act, reason } => {
            let mut path = PathEditor::open(path_id, loaded, changes)?;
            let change = policy::operate(&path.case(), act, operator, &reason)?;
            path.apply(change);
        }
        Operation::IssueToken(hash, token) => {
            log_token(changes, operator, Event::TokenIssued, &token);
            loaded.tokens.insert(hash, token);
            changes.pending.tokens.insert(hash);
        }
        Operation::ConfirmClock { time, delay } => {
            let confirmation = policy::confirm_clock(&changes.head.moment(), time, delay)?;
            changes.head.clock = confirmation.clock;
            changes.head.confirmed = confirmation.confirmed;
            changes.head.pruned_until = confirmation.pruned_until;
            log(changes, operator, Event::ClockConfirmed, None);
        }
        Operation::Scrubbed(result, summary) => {
            changes.head.last_scrub = Some(result);
            log(changes, operator, Event::Scrubbed, Some(summary));
        }
        Operation::Record(event, subject) => log(changes, operator, event, subject),
    }
    Ok(())
}

/// Revokes the loaded token that has this `id`, and gives its record.
pub fn revoke_token(
    loaded: &mut Loaded,
    changes: &mut Changes,
    operator: &str,
    id: Hex<8>,
) -> Result<Token, Refusal> {
    let Some((hash, token)) = loaded.tokens.iter_mut().find(|(_, token)| token.id == id) else {
        return Err(Code::NotFound.because("no token has this id"));
    };
    token.revoked = true;
    changes.head.tokens_revoked += 1;
    changes.pending.tokens.insert(*hash);
    log_token(changes, operator, Event::TokenRevoked, token);
    Ok(token.clone())
}

/// Logs an act of `operator` that is about no path. `subject` is the token, backup or key.
pub fn log(changes: &mut Changes, operator: &str, event: Event, subject: Option<String>) {
    changes.log(entry(operator, event, subject));
}

fn log_token(changes: &mut Changes, operator: &str, event: Event, token: &Token) {
    changes.log_about(token.customer().as_ref(), entry(operator, event, Some(token.subject())));
}

fn entry(operator: &str, event: Event, subject: Option<String>) -> Entry {
    Entry { operator: Some(operator.into()), subject, ..Entry::new(event) }
}
