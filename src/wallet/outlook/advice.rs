//! What a recipient should do about the claims that are open, in everyday words.

use super::collection::Collection;
use super::verdict::Outlook;
use crate::system::human;

const NEVER_TOGETHER: &str = "The custodians that answered opened the claim at different times, \
    so their shares will never be granted together.";

const OTHERS_MAY_HELP: &str =
    "Another of the custodians could make up for that: if one comes back before then, try at once.";

const TOO_LATE: &str = "The path expires before enough custodians can grant the claim together, \
    so it cannot be collected. Only the owner can make a new path.";

impl Outlook {
    /// What the recipient should do. `None` if too few claims are open to say.
    ///
    /// The holders were asked at `asked_at`, and had replied by `answered_at`. A start is counted
    /// from the later and a deadline from the earlier, so that neither date is too generous.
    pub(crate) fn advice(&self, asked_at: u64, answered_at: u64) -> Option<String> {
        let mut lines = Vec::new();
        match self.collection {
            Collection::TooFewClaims => return None,
            Collection::Now => lines.push("The claim is granted, and can be collected now.".into()),
            Collection::Later { ready_in, closes_in, needs_closing_holder, .. } => {
                let from = answered_at + ready_in;
                lines.push(format!(
                    "The claim is open, and has to wait {}.",
                    human::time_left(ready_in)
                ));
                lines.push(match needs_closing_holder {
                    true => appointment_after_closing(from),
                    false => appointment(from, closes_in.map(|end| asked_at + end)),
                });
                lines.push("An outage at a custodian makes the wait longer.".into());
            }
            Collection::ClaimAgain { after, before, others_may_help } => {
                lines.push(NEVER_TOGETHER.into());
                let deadline =
                    before.map(|end| format!(" and before {}", human::instant(asked_at + end)));
                lines.push(format!(
                    "Activate again in {}, from {}{}, to open it anew. If the path has verifiers, \
                     bring a new attestation then.",
                    human::time_left(after),
                    human::instant(answered_at + after),
                    deadline.unwrap_or_default()
                ));
                lines.extend(others_may_help.then(|| OTHERS_MAY_HELP.into()));
            }
            Collection::TooLate => return Some(TOO_LATE.into()),
        }
        lines.extend(self.closing_warning());
        lines.extend(self.expiry_warning());
        Some(lines.join("\n"))
    }

    /// Tells the recipient that a custodian means to close, if one does.
    pub(in crate::wallet) fn closing_warning(&self) -> Option<String> {
        let closes = human::instant(self.closes?);
        let meaning = match self.collection {
            Collection::Later { closes_in: Some(_), .. } => "The dates above allow for that.",
            _ => "Do not count on it after that.",
        };
        Some(format!("A custodian means to close at {closes}. {meaning}"))
    }

    /// Tells the recipient when the path expires, if it does.
    pub(in crate::wallet) fn expiry_warning(&self) -> Option<String> {
        let expires = human::instant(self.expires?);
        Some(format!(
            "The path expires at {expires}, whatever happens. After that nothing can be collected."
        ))
    }
}

/// Tells the recipient when to come back. Both times are in Unix seconds.
fn appointment(from: u64, before: Option<u64>) -> String {
    let Some(before) = before else {
        return format!(
            "To collect it, activate again from {}, as soon as you can. A custodian does not say \
             when its claim lapses, which may be earlier. So run this every day until then, to \
             open that claim anew in good time.",
            human::instant(from)
        );
    };
    format!(
        "To collect it, activate again from {}, and before {}, which leaves {}.",
        human::instant(from),
        human::instant(before),
        human::time_at_least(before.saturating_sub(from))
    )
}

/// The same, if a firm that may be needed means to have closed by then.
fn appointment_after_closing(from: u64) -> String {
    format!(
        "To collect it, activate again from {}, as soon as you can. That may take a custodian \
         which means to close first. Write to it NOW, and ask it to keep running until then.",
        human::instant(from)
    )
}
