//! What an owner should act on, from one path's outlook and the wallet's record of it.
//!
//! Each alarm begins with its cause, and names the one command that ends it.

mod commands;
mod expected;
mod holders;

use std::path::Path;

pub use self::commands::replace_command;
use self::commands::shell_word;
pub use self::expected::Expected;
use super::Report;
use super::outlook::{Doubt, Outlook, Standing};
use super::record::{HolderRecord, PathRecord};
use super::watch::{Role, WatchedPath};
use crate::protocol::Condition;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;
use crate::system::human;

/// The most, and the least, warning of an expiry. Between them it is a quarter of the path's life.
const LONGEST_WARNING: u64 = 30 * DAY;
const SHORTEST_WARNING: u64 = 3 * DAY;

/// One thing to act on.
pub struct Alarm {
    pub text: String,
    /// Set if acknowledging this ends it.
    pub expected: Option<Expected>,
}

/// One path as a check has found it.
pub struct Checkup<'a> {
    pub watched: &'a WatchedPath,
    /// With what was just answered taken in.
    pub record: &'a PathRecord,
    pub wallet: &'a Path,
    pub key_file: &'a Path,
    /// Whether a replacement is enrolled under its name, and has yet to take over.
    pub is_being_replaced: bool,
    pub now: u64,
}

impl Checkup<'_> {
    /// For a path with custodians, from their status.
    pub fn alarms(&self, condition: &Condition, report: &Report, outlook: &Outlook) -> Vec<Alarm> {
        let mut alarms = Vec::from_iter(self.release(condition, report, outlook));
        // The unfinished replacement has an alarm of its own, which is the cause of the erasures.
        let is_giving_way = self.is_being_replaced && self.record.replaced.is_some();
        if outlook.is_over() {
            alarms.extend(self.end(outlook).filter(|_| !is_giving_way));
            return alarms;
        }
        if self.watched.role == Role::Replaced {
            alarms.push(self.not_revoked_everywhere(report));
            return alarms;
        }
        alarms.extend(self.missing_kit());
        alarms.extend(self.expiry(condition));
        alarms.extend(self.of_holders(condition, report, is_giving_way));
        alarms
    }

    /// That the wallet no longer has the kit, unless the owner knows.
    pub fn missing_kit(&self) -> Option<Alarm> {
        let kit = self.wallet.join("paths").join(&self.watched.name).join("kit.json");
        let cause = match kit.exists() {
            true => format!(
                "it is not known to have ended, and the wallet has no kit for it. End it with {}",
                self.revoke()
            ),
            false => format!(
                "{} is gone, and the path may still open. Copy the recipient's kit back",
                kit.display()
            ),
        };
        (self.watched.role == Role::Missing && !self.is_acknowledged(Expected::MissingKit))
            .then(|| self.unless_expected(Expected::MissingKit, cause))
    }

    /// That whoever has an owner key that was given up can still end the path.
    pub fn earlier_owner_key(&self) -> Alarm {
        let text = format!("it still obeys an earlier owner key; run {}", self.replace());
        Alarm { text, expected: None }
    }

    fn release(&self, condition: &Condition, report: &Report, outlook: &Outlook) -> Option<Alarm> {
        let holders = || self.record.holders.iter().zip(&report.holders);
        let has_dates = condition.not_before.is_some() || condition.beacon_round.is_some();
        // A key with no guard is there to be used. If it has a date, its first use is news.
        let is_watched =
            is_guarded(condition) || (has_dates && !self.is_acknowledged(Expected::Release));
        let has_released = holders().any(|(own, _)| own.signed.releases > own.expected_releases);
        let is_in_doubt = holders().any(|(own, said)| {
            let has_share = own.signed.erased.is_none();
            let is_restored_since = |known| has_share && known < said.generation;
            own.signed.uncertain && own.expected_doubt.is_none_or(is_restored_since)
        });
        let cause = match &outlook.standing {
            _ if !is_watched => return None,
            Standing::Ended => return None,
            Standing::Opened if has_released => {
                "enough shares have left to open it. Move the assets to another key"
            }
            Standing::Opened if is_in_doubt => {
                "a custodian was restored, and cannot rule out a further release. Ask its operator"
            }
            _ if has_released => "a share has left, so a claim was granted. Replace the path",
            Standing::Unknown { why, .. } if is_in_doubt && why.contains(&Doubt::Restored) => {
                "a custodian was restored, and cannot rule out a release. Ask its operator, or \
                 move the assets to another key"
            }
            _ => return None,
        };
        Some(self.unless_expected(Expected::Release, cause.into()))
    }

    fn end(&self, outlook: &Outlook) -> Option<Alarm> {
        let is_by_owner = |own: &HolderRecord| own.signed.erased == Some(Cause::Owner);
        let is_by_owner = self.record.holders.iter().any(is_by_owner);
        let is_news = match self.watched.role {
            Role::Current => true,
            // To take away the folder of a path whose end one knows of is to acknowledge it.
            Role::Missing => !is_by_owner && !self.record.end_was_shown,
            Role::Next | Role::Replaced => false,
        };
        let (expected, how) = match outlook.has_expired {
            true => (Expected::Expiry, "has expired"),
            false => (Expected::Revocation, "was revoked"),
        };
        let advice = match is_by_owner {
            true => {
                "If it was replaced and this wallet is an older copy, copy the recipient's newer \
                 kit in. Else replace it"
            }
            false => "Make the recipient a new path",
        };
        let cause = format!("it {how}, so its kit is of no more use. {advice}");
        (is_news && !self.is_acknowledged(expected)).then(|| self.unless_expected(expected, cause))
    }

    fn not_revoked_everywhere(&self, report: &Report) -> Alarm {
        let mut text = format!("the path that it replaced may still open; run {}", self.revoke());
        if !report.is_unanimous() {
            text += &format!(". If its custodians are gone for good, run {}", self.forget());
        }
        Alarm { text, expected: None }
    }

    /// It comes while a claim that begins after a check-in would still have time.
    fn expiry(&self, condition: &Condition) -> Option<Alarm> {
        let expires = condition.expires.filter(|_| !self.is_acknowledged(Expected::Expiry))?;
        let needed = condition.wait + condition.silence.unwrap_or(0);
        let last_chance = expires.saturating_sub(needed);
        let life = self.record.added.map(|added| last_chance.saturating_sub(added));
        let warning = life.map_or(LONGEST_WARNING, |life| life / 4);
        if self.now + warning.clamp(SHORTEST_WARNING, LONGEST_WARNING) < last_chance {
            return None;
        }
        let when = match expires.saturating_sub(self.now) {
            0 => "its expiry has passed by this computer's clock".into(),
            left => format!("it expires in {}", human::time_at_least(left)),
        };
        let takes = match needed {
            0 => String::new(),
            _ => format!(", and opening it can take {}", human::duration(needed)),
        };
        let cause = format!(
            "{when}{takes}; after that the recipient can never get the key. Replace the path"
        );
        Some(self.unless_expected(Expected::Expiry, cause))
    }

    /// `cause` ends with what to do if the owner did not expect it.
    fn unless_expected(&self, expected: Expected, cause: String) -> Alarm {
        let command = format!(
            "ctdap path acknowledge {} {expected} --wallet {}",
            shell_word(&self.watched.name),
            shell_word(self.wallet)
        );
        let text = format!("{cause} or, if you expected this, run `{command}`");
        Alarm { text, expected: Some(expected) }
    }

    fn is_acknowledged(&self, expected: Expected) -> bool {
        self.record.acknowledged.contains(&expected)
    }
}

/// Whether each opening takes something that the owner would want to hear of.
fn is_guarded(condition: &Condition) -> bool {
    condition.wait > 0 || condition.silence.is_some() || condition.threshold > 0
}
