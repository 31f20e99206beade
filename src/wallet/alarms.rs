//! What an owner should act on, from one path's outlook and the wallet's record of it.
//!
//! Each alarm begins with its cause, and names the one command that ends it.

use std::path::Path;

use super::outlook::{Doubt, Outlook, ShareState, Standing, Testimony};
use super::record::{HolderRecord, PathRecord};
use super::watch::{Role, WatchedPath};
use super::{HolderReport, Report};
use crate::protocol::Condition;
use crate::protocol::bytes::named_enum;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;
use crate::system::human;

/// The most, and the least, warning of an expiry. Between them it is a quarter of the path's life.
const LONGEST_WARNING: u64 = 30 * DAY;
const SHORTEST_WARNING: u64 = 3 * DAY;

named_enum!(
    /// What an owner can acknowledge, so that a check no longer raises the alarm for it.
    #[non_exhaustive]
    Expected {
        /// The releases so far, and that a restored holder cannot rule one out.
        Release = "release",
        /// That the path will expire, or has.
        Expiry = "expiry",
        /// That the path was revoked.
        Revocation = "revocation",
        /// The suspensions that stand.
        Suspension = "suspension",
        /// That a holder no longer sends e-mail.
        NoMail = "no-mail",
        /// That the wallet no longer has the path's kit. The path is still watched.
        MissingKit = "missing-kit",
    }
);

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

/// One holder that answered with its share in hand.
struct LiveHolder<'a> {
    report: &'a HolderReport,
    said: Testimony,
    record: &'a HolderRecord,
}

impl Checkup<'_> {
    /// For a path with custodians, from their status.
    pub fn alarms(&self, condition: &Condition, report: &Report, outlook: &Outlook) -> Vec<Alarm> {
        let mut alarms = Vec::from_iter(self.release(condition, report, outlook));
        // The unfinished replacement has an alarm of its own, which is the cause of the erasures.
        let is_giving_way = self.is_being_replaced && self.record.is_replaced;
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
        for ((holder, evidence), record) in
            report.holders.iter().zip(&report.evidence).zip(&self.record.holders)
        {
            match (evidence, record.signed.erased) {
                (_, Some(_)) | (Err(_), _) if is_giving_way => {}
                (_, Some(cause)) => alarms.push(self.erased(holder, cause)),
                (Err(doubt), _) => alarms.push(self.unanswered(holder, *doubt)),
                (Ok(said), _) => {
                    let live = LiveHolder { report: holder, said: *said, record };
                    alarms.extend(self.state(&live, condition));
                    alarms.extend(self.mail(&live));
                }
            }
        }
        alarms
    }

    /// That the wallet no longer has the kit, unless the owner knows.
    pub fn missing_kit(&self) -> Option<Alarm> {
        let kit = self.wallet.join("paths").join(&self.watched.name).join("kit.json");
        let cause = match kit.exists() {
            true => format!(
                "it has not ended, and the wallet has no kit for it. End it with {}",
                self.revoke()
            ),
            false => format!(
                "{} is gone, and the path has not ended. Copy the recipient's kit back",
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
            own.signed.uncertain && own.expected_doubt.is_none_or(|known| known < said.generation)
        });
        let cause = match &outlook.standing {
            _ if !is_watched => return None,
            Standing::Ended => return None,
            Standing::Opened if has_released => {
                "enough shares have left to open it. Move the assets to another key"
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
                "If it was replaced and this wallet is an older copy, copy the recipient's newer kit in. Else replace it"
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

    fn erased(&self, holder: &HolderReport, cause: Cause) -> Alarm {
        let advice = match cause {
            Cause::Operator => self.replace(),
            _ => format!("{} to end the path at the others too", self.revoke()),
        };
        Alarm {
            text: format!("{} has erased its share; run {advice}", holder.holder),
            expected: None,
        }
    }

    fn unanswered(&self, holder: &HolderReport, doubt: Doubt) -> Alarm {
        let again = format!("`ctdap path check --wallet {}`", shell_word(self.wallet));
        let advice = match doubt {
            Doubt::WrongClock => {
                format!(
                    "Set this computer's clock or, if it is right, tell the custodian; then run {again}"
                )
            }
            Doubt::NoAnswer => format!("If that lasts, {}", self.do_without_holder()),
            _ => format!("Ask its operator, or {}", self.do_without_holder()),
        };
        let failure = holder.error.as_deref().unwrap_or_default().replace('`', "'");
        Alarm { text: format!("{} {failure}. {advice}", holder.holder), expected: None }
    }

    fn state(&self, live: &LiveHolder<'_>, condition: &Condition) -> Option<Alarm> {
        let LiveHolder { report, said, record } = live;
        let holder = &report.holder;
        let on_all = |command| format!("`ctdap {command} --wallet {}`", shell_word(self.wallet));
        let silence = condition.silence.unwrap_or(0);
        let text = match said.state {
            _ if record.was_revoked => {
                format!("{holder} had erased it, and holds its share again; run {}", self.revoke())
            }
            ShareState::Claimed { ready_in: left @ 1.., .. } => format!(
                "{holder} has an open claim, and releases in {}. If the claim is false, run {}",
                human::time_at_least(left),
                on_all("veto")
            ),
            // Once it has released, the alarm is the release's.
            ShareState::Claimed { .. } if is_guarded(condition) && !said.has_just_released => {
                format!(
                    "{holder} has granted a claim. If the claim is false, run {}",
                    on_all("veto")
                )
            }
            _ if let Some(left) = report.erased_in => format!(
                "{holder} will erase its share in {}. Ask its operator to take that back, or {}",
                human::time_at_least(left),
                self.do_without_holder()
            ),
            ShareState::Suspended
                if record.expected_suspension.is_none()
                    || report.suspension_entry > record.expected_suspension =>
            {
                let cause = format!(
                    "{holder} holds the path suspended, for a supervisor or its own operator. Ask them why"
                );
                return Some(self.unless_expected(Expected::Suspension, cause));
            }
            ShareState::Expired => format!(
                "{holder} holds the path expired, and has not erased its share; run {}",
                self.revoke()
            ),
            _ if silence == 0 || said.silent_in > (silence / 4).min(LONGEST_WARNING) => {
                return None;
            }
            _ if said.silent_in == 0 => format!(
                "{holder} counts you as silent, so the path can be claimed; run {}",
                on_all("check-in")
            ),
            _ => format!(
                "{holder} will count you as silent in {}; run {}",
                human::time_at_least(said.silent_in),
                on_all("check-in")
            ),
        };
        Some(Alarm { text, expected: None })
    }

    fn mail(&self, live: &LiveHolder<'_>) -> Option<Alarm> {
        let LiveHolder { report, said, record } = live;
        let holder = &report.holder;
        let expected = self.record.expected_address(&self.watched.id);
        // A custodian of an earlier release shows neither its clock nor the address that it has.
        let shows_address = said.clock.is_some();
        let cause = if shows_address && expected.is_some() && report.address_hash != expected {
            "does not have the address that this wallet knows, so you will not hear of a claim there"
        } else if !shows_address
            && (expected.is_some() || record.sends_mail)
            && record.address_generation != Some(report.generation)
        {
            "may have missed your address or lost it in a restore, so you may not hear of a claim"
        } else if record.sends_mail && report.notices == Some(false) {
            let cause = format!(
                "{holder} no longer sends e-mail, so you will not hear of a claim there. Ask it why"
            );
            return Some(self.unless_expected(Expected::NoMail, cause));
        } else {
            return None;
        };
        let email = self.record.email.as_deref().map_or("YOUR-ADDRESS".into(), shell_word);
        let command = self.on_path("contact", &format!(" --email {email}"));
        Some(Alarm {
            text: format!("{holder} {cause}. With the address that you use now, run {command}"),
            expected: None,
        })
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

    fn revoke(&self) -> String {
        self.on_path("revoke", "")
    }

    /// A path that has no kit here cannot be replaced.
    fn replace(&self) -> String {
        match self.watched.role {
            Role::Missing => self.revoke(),
            _ => replace_command(self.record, self.wallet),
        }
    }

    fn do_without_holder(&self) -> String {
        match self.watched.role {
            Role::Missing => {
                format!("end the path with {}, and then run {}", self.revoke(), self.forget())
            }
            _ => format!("put another custodian in the plan and run {}", self.replace()),
        }
    }

    fn forget(&self) -> String {
        format!(
            "`ctdap path forget {} --wallet {}`",
            self.watched.short_id(),
            shell_word(self.wallet)
        )
    }

    fn on_path(&self, command: &str, flags: &str) -> String {
        let file = shell_word(&self.watched.file);
        format!("`ctdap {command} {file} --key {}{flags}`", shell_word(self.key_file))
    }
}

impl PathRecord {
    /// Acknowledges what `report` shows, and nothing that comes later.
    pub fn acknowledge(&mut self, expected: Expected, report: Option<&Report>) {
        let answers = report.into_iter().flat_map(|report| &report.holders);
        for (own, said) in self.holders.iter_mut().zip(answers) {
            match expected {
                Expected::Release => {
                    own.expected_releases = own.signed.releases;
                    let doubted = own.signed.uncertain.then_some(said.generation);
                    own.expected_doubt = own.expected_doubt.max(doubted);
                }
                Expected::Suspension if said.state == Some(super::State::Suspended) => {
                    let entry = said.suspension_entry.unwrap_or_default();
                    own.expected_suspension = own.expected_suspension.max(Some(entry));
                }
                Expected::NoMail => own.sends_mail &= said.notices != Some(false),
                _ => {}
            }
        }
        let outlook = report.and_then(|report| report.outlook.as_ref());
        let is_for_whole_path = match expected {
            Expected::Release => outlook.is_some_and(|it| it.standing == Standing::Opened),
            Expected::Suspension | Expected::NoMail => false,
            Expected::Expiry | Expected::Revocation | Expected::MissingKit => true,
        };
        if is_for_whole_path {
            self.acknowledged.insert(expected);
        }
    }
}

/// With the plan that the path was made from, if that is still where it was.
pub fn replace_command(record: &PathRecord, wallet: &Path) -> String {
    let plan = record.plan_file.as_ref().filter(|file| file.exists());
    let plan = plan.map_or("YOUR-PLAN.toml".into(), shell_word);
    format!("`ctdap path replace {plan} --wallet {}`", shell_word(wallet))
}

/// Whether each opening takes something that the owner would want to hear of.
fn is_guarded(condition: &Condition) -> bool {
    condition.wait > 0 || condition.silence.is_some() || condition.threshold > 0
}

/// Text as one word of a shell command, so that an alarm's command can be pasted.
fn shell_word(text: &(impl AsRef<std::ffi::OsStr> + ?Sized)) -> String {
    let text = text.as_ref().to_string_lossy();
    let is_plain = |c: char| c.is_alphanumeric() || "-_./@+:,".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
