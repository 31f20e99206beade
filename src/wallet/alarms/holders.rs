//! The alarms that are about one holder of a path that has not ended.

use super::commands::shell_word;
use super::{Alarm, Checkup, Expected, LONGEST_WARNING, is_guarded};
use crate::protocol::Condition;
use crate::protocol::entry::Cause;
use crate::system::human;
use crate::wallet::outlook::{Doubt, ShareState, Testimony};
use crate::wallet::record::HolderRecord;
use crate::wallet::{HolderReport, Report};

/// One holder that answered with its share in hand.
struct LiveHolder<'a> {
    report: &'a HolderReport,
    said: Testimony,
    record: &'a HolderRecord,
}

impl Checkup<'_> {
    /// `is_giving_way` says that a replacement has begun to revoke the path.
    pub(super) fn of_holders(
        &self,
        condition: &Condition,
        report: &Report,
        is_giving_way: bool,
    ) -> Vec<Alarm> {
        let mut alarms = Vec::new();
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
                    "Set this computer's clock or, if it is right, tell the custodian; then run \
                     {again}"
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
                    "{holder} holds the path suspended, for a supervisor or its own operator. Ask \
                     them why"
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
        let expects_mail = record.sends_mail || (expected.is_some() && self.record.email.is_some());
        let is_restored = record.address_generation != Some(report.generation);
        let differs = shows_address && expected.is_some() && report.address_hash != expected;
        let mut email = self.record.email.as_deref();
        let cause = if differs && !is_restored && report.address_hash.is_some() {
            // The wallet's own may be the outdated one, so the command must not offer it.
            email = None;
            "has an address that was set with your owner key, and not through this wallet. If you \
             did not do that, the key is stolen"
        } else if differs {
            "does not have the address that this wallet knows, so you will not hear of a claim \
             there"
        } else if (!shows_address || email.is_none()) && expects_mail && is_restored {
            "may have missed your address or lost it in a restore, so you may not hear of a claim"
        } else if record.sends_mail && report.notices == Some(false) {
            let cause = format!(
                "{holder} no longer sends e-mail, so you will not hear of a claim there. Ask it why"
            );
            return Some(self.unless_expected(Expected::NoMail, cause));
        } else {
            return None;
        };
        let email = email.map_or("YOUR-ADDRESS".into(), shell_word);
        let command = self.on_path("contact", &format!(" --email {email}"));
        Some(Alarm {
            text: format!("{holder} {cause}. With the address that you use now, run {command}"),
            expected: None,
        })
    }
}
