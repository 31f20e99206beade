//! An outlook in everyday words. A time that reassures is rounded down.

use std::fmt;

use super::{Barrier, Collection, Doubt, Outlook, Standing};
use crate::system::human;

impl fmt::Display for Outlook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sentences = vec![self.headline()];
        if self.shares_released > 0 && !self.is_over() && self.standing != Standing::Opened {
            let shares = human::count(self.shares_released, "share");
            sentences.push(format!("That counts {shares} which had left already."));
        }
        if let Some(expires) = self.expires.filter(|_| !self.is_over()) {
            let order = if self.expires_first { ", which comes first" } else { "" };
            sentences.push(format!("Its expiry is at {}{order}.", human::instant(expires)));
        }
        if let Some(difference) = self.clock_difference {
            sentences.push(format!(
                "This computer's clock and a custodian's differ by {}, so a veto from here may \
                 void too little, and be no sign of life.",
                human::time_at_least(difference)
            ));
        }
        f.write_str(&sentences.join(" "))
    }
}

impl Outlook {
    fn headline(&self) -> String {
        match &self.standing {
            Standing::Ended if self.has_expired => "It has expired, and can never open.".into(),
            Standing::Ended => "It has ended for good, and can never open.".into(),
            Standing::Stopped { until, opens_in } => self.stopped(until, *opens_in),
            Standing::CouldOpen { opens_in } => self.could_open(*opens_in),
            Standing::Opened => {
                "It was opened: its recipient may have the key, and nothing can call that back."
                    .into()
            }
            Standing::Unknown { why, opens_in } => {
                let fear = match opens_in {
                    _ if self.erased_everywhere => "It may have been opened before its end".into(),
                    0 => "It may still open, or have been opened".into(),
                    _ => format!("It may still open, in {}", human::time_at_least(*opens_in)),
                };
                let reasons: Vec<_> = why.iter().map(|doubt| doubt.reason().to_owned()).collect();
                format!("{fear}: {}.", listed(&reasons))
            }
        }
    }

    fn stopped(&self, until: &[Barrier], opens_in: u64) -> String {
        let barriers: Vec<_> = until.iter().map(Barrier::clause).collect();
        let opening = format!("It cannot open until {}.", listed(&barriers));
        let is_attested =
            until.iter().any(|barrier| matches!(barrier, Barrier::Attestation { .. }));
        let is_only_the_wait = until == [Barrier::NewClaim { wait: opens_in }];
        let mut sentences = vec![opening];
        if self.takes_attestation && !is_attested {
            sentences.push("A claim takes the verifiers' attestation.".into());
        } else if is_only_the_wait {
            sentences.push("The recipient may be able to make that claim at any time.".into());
        }
        if opens_in > 0 && !is_only_the_wait {
            sentences.push(format!("That is at least {} away.", human::time_at_least(opens_in)));
        }
        sentences.join(" ")
    }

    fn could_open(&self, opens_in: u64) -> String {
        let when = match opens_in {
            0 => "now".into(),
            _ => format!("in {}", human::time_at_least(opens_in)),
        };
        match (self.takes_attestation, opens_in) {
            (true, _) => {
                format!("It could open {when}, if the recipient has the verifiers' attestation.")
            }
            (false, 0) => "It could open now: the recipient may get the key at once.".into(),
            (false, _) => format!("It could open {when}."),
        }
    }
}

impl Barrier {
    fn clause(&self) -> String {
        match *self {
            Self::Resumption => "it is resumed".into(),
            Self::Silence => "the owner has been silent for long enough".into(),
            Self::Attestation { dated_after } => {
                format!("there is an attestation dated after {}", human::instant(dated_after))
            }
            Self::NewClaim { wait } => format!("a new claim has waited {}", human::duration(wait)),
        }
    }
}

impl Doubt {
    fn reason(self) -> &'static str {
        match self {
            Self::NoAnswer => "a custodian gave no answer",
            Self::Refused => "a custodian refused, and signed nothing",
            Self::WrongClock => "this computer's clock and a custodian's disagree",
            Self::Lost => "a custodian has lost its record of the path",
            Self::Untrusted => "a custodian's answer cannot be trusted",
            Self::Restored => {
                "a custodian was restored from a backup and cannot rule out a release"
            }
            Self::NotErasedYet => "a custodian holds it expired but has not erased its share",
            Self::NewerRules => "it has rules that only a newer ctdap knows",
        }
    }
}

impl Outlook {
    /// What the recipient should do, unless too few claims are open to say. The answers were asked
    /// for at `asked` and had come by `answered`, so that neither date is too generous.
    pub(crate) fn advice(&self, asked: u64, answered: u64) -> Option<String> {
        let mut lines = Vec::new();
        match self.collection {
            Collection::TooFewClaims => return None,
            Collection::Now => lines.push("The claim is granted, and can be collected now.".into()),
            Collection::Later { ready_in, closes_in, .. } => {
                let from = answered + ready_in;
                lines.push(format!(
                    "The claim is open, and has to wait {}.",
                    human::time_left(ready_in)
                ));
                lines.push(appointment(from, closes_in.map(|end| asked + end)));
                lines.push("An outage at a custodian makes the wait longer.".into());
            }
            Collection::ClaimAgain { after, before, others_may_help } => {
                lines.push(NEVER_TOGETHER.into());
                let deadline =
                    before.map(|end| format!(" and before {}", human::instant(asked + end)));
                lines.push(format!(
                    "Activate again in {}, from {}{}, to open it anew. If the path has verifiers, \
                     bring a new attestation then.",
                    human::time_left(after),
                    human::instant(answered + after),
                    deadline.unwrap_or_default()
                ));
                lines.extend(others_may_help.then(|| OTHERS_MAY_HELP.into()));
            }
            Collection::TooLate => return Some(TOO_LATE.into()),
        }
        lines.extend(self.expiry_warning());
        Some(lines.join("\n"))
    }

    /// For the recipient of a path that has an end.
    pub(in crate::wallet) fn expiry_warning(&self) -> Option<String> {
        let expires = human::instant(self.expires?);
        Some(format!(
            "The path expires at {expires}, whatever happens. After that nothing can be collected."
        ))
    }
}

const NEVER_TOGETHER: &str = "The custodians that answered opened the claim at different times, \
    so their shares will never be granted together.";
const OTHERS_MAY_HELP: &str =
    "Another of the custodians could make up for that: if one comes back before then, try at once.";
const TOO_LATE: &str = "The path expires before enough custodians can grant the claim together, \
    so it cannot be collected. Only the owner can make a new path.";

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

/// Such as `a, b and c`.
fn listed(items: &[String]) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => items.concat(),
    }
}
