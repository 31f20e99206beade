//! An outlook in everyday words. A time that reassures is rounded down.

use std::fmt;

use super::standing::{Barrier, Standing};
use super::testimony::Doubt;
use super::verdict::Outlook;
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
    /// The standing, which the other sentences qualify.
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

/// Such as `a, b and c`.
fn listed(items: &[String]) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => items.concat(),
    }
}
