//! The console's words for the protocol's states, events and codes. An operator who answers the
//! telephone has not read the protocol.

use crate::protocol::Action;
use crate::protocol::entry::{Cause, Event, Via};
use crate::protocol::refusal::Code;

/// A path's state, or one that paths can be listed by.
pub fn state(name: &str) -> &str {
    match name {
        "live" => "Any that we still hold",
        "dormant" => "No claim",
        "pending" => "Claim waiting",
        "active" => "Claim granted",
        "open" => "Any open claim",
        "suspended" => "Suspended",
        "revoked" => "Share erased",
        "lost" => "Share lost",
        "damaged" => "Record damaged",
        other => other,
    }
}

/// What a path's state means, and what an operator may have to do about it.
pub fn meaning(state: &str) -> &'static str {
    match state {
        "dormant" => "We hold a share of this key, and nobody is asking for it.",
        "pending" => {
            "The recipient has asked for our share. It is theirs when the wait ends, unless the \
             owner or a guardian vetoes, or the path is suspended."
        }
        "active" => "The wait has ended, and the recipient can collect our share.",
        "suspended" => "Nobody can claim our share for now.",
        "revoked" => "We have erased our share, for good.",
        "lost" => "A restore found no share for this path. Tell the customer to replace it.",
        _ => "This record fails its check, so nothing is decided from it. Run ctdap doctor.",
    }
}

/// An event of the log, or what a notice is about.
pub fn event(name: &str) -> &str {
    let Ok(event) = name.parse() else { return topic(name) };
    match event {
        Event::Enrolled => "Share stored",
        Event::Claimed => "Claim opened",
        Event::Released => "Share released",
        Event::Vetoed => "Vetoed",
        Event::CheckedIn => "Owner checked in",
        Event::Suspended => "Suspended",
        Event::Resumed => "Suspension lifted",
        Event::Revoked => "Share erased",
        Event::ContactSet => "E-mail address set",
        Event::Forwarded => "Note to a newer kit stored",
        Event::Refused => "Request refused",
        Event::RevocationScheduled => "Erasure scheduled",
        Event::StatementDeleted => "Statement deleted",
        Event::Recovered => "Record rebuilt",
        Event::Restored => "Records restored",
        Event::TokenIssued => "Token issued",
        Event::TokenRevoked => "Token revoked",
        Event::ClockDoubted => "Clock in doubt",
        Event::ClockConfirmed => "Clock confirmed",
        Event::BackupMade => "Backup made",
        Event::BackupKeyDestroyed => "Backup key destroyed",
        Event::Sealed => "Daemon sealed",
        Event::Unsealed => "Daemon unsealed",
        Event::Rotated => "Key replaced",
        Event::Moved => "Database moved",
        Event::Scrubbed => "Records checked",
    }
}

/// Who signs a transcript of `action`.
pub fn signer(action: &Action) -> &'static str {
    match action {
        Action::Enrol | Action::CheckIn | Action::Contact => "owner",
        Action::Claim | Action::Forward => "recipient",
        Action::Release => "verifier",
        Action::Veto => "owner or guardian",
        Action::Suspend | Action::Resume => "supervisor",
        Action::Revoke => "owner or supervisor",
        Action::Status => "party",
    }
}

/// Why a share was erased.
pub fn cause(cause: &Cause) -> &'static str {
    match cause {
        Cause::Owner => "The owner revoked it.",
        Cause::Supervisor => "A supervisor revoked it.",
        Cause::Operator => "An operator revoked it.",
        Cause::Expiry => "It expired.",
    }
}

/// What stands behind an entry that nobody signed.
pub fn via(via: &Via) -> &'static str {
    match via {
        Via::Link => "the link in our e-mail",
        Via::Restore => "a restore",
    }
}

/// Why a request was refused, for the codes that the log can have.
pub fn refusal(code: &str) -> &str {
    match code.parse() {
        Ok(Code::BelowThreshold) => "Too few verifiers had signed.",
        Ok(Code::OwnerActive) => "The owner had not been silent for long enough.",
        Ok(Code::TooEarly) => "The path's date had not come.",
        Ok(Code::Suspended) => "The path was suspended.",
        Ok(Code::Revoked) => "The path was revoked, or had expired.",
        Ok(Code::Replayed) => "That signed request had been used before.",
        Ok(Code::Stale) => "That signed request was too old.",
        Ok(Code::Voided) => "A later veto, suspension, note or restore had made it void.",
        Ok(Code::VetoUsed) => "That guardian had used their one veto.",
        Ok(Code::Conflict) => "It did not fit what is stored.",
        _ => code,
    }
}

/// What a token of `role` lets its holder do.
pub fn role(role: &str) -> &str {
    match role {
        "enrolment" => "Customer: stores shares",
        "operator" => "Operator: reads and acts",
        "read-only" => "Operator: only reads",
        "issuer" => "Sign-up service: issues customers' tokens",
        "metrics" => "Monitoring: reads the metrics",
        other => other,
    }
}

/// What a notice is about that the log has no event for.
fn topic(name: &str) -> &str {
    match name {
        "claim-waiting" => "Reminder of a claim",
        "silence-ending" => "Reminder to check in",
        "contact-replaced" => "E-mail address replaced",
        "closing" => "We are closing",
        "closing-withdrawn" => "We are staying open",
        "disowned" => "Our identity is disowned",
        "email-undelivered" => "E-mail not delivered",
        "lost" => "Share lost",
        "damaged" => "Record damaged",
        other => other,
    }
}
