//! The alarms that are about one holder of a path that has not ended.

use super::alarm::Alarm;
use super::checkup::{Checkup, LONGEST_WARNING, is_guarded};
use super::commands::{self, shell_word};
use crate::protocol::Condition;
use crate::protocol::entry::Cause;
use crate::system::human;
use crate::wallet::expected::Expected;
use crate::wallet::outlook::{Doubt, ShareState, Testimony};
use crate::wallet::record::HolderRecord;
use crate::wallet::report::{HolderReport, Report};

/// One holder that answered with its share in hand.
struct LiveHolder<'a> {
    report: &'a HolderReport,
    said: Testimony,
    record: &'a HolderRecord,
}

/// The alarms of each holder in turn, from the status that they have just given.
pub fn of_holders(checkup: &Checkup<'_>, condition: &Condition, report: &Report) -> Vec<Alarm> {
    let mut alarms = Vec::new();
    for ((holder, evidence), record) in
        report.holders.iter().zip(&report.evidence).zip(&checkup.record.holders)
    {
        match (evidence, record.signed.erased) {
            (_, Some(_)) | (Err(_), _) if checkup.is_giving_way() => {}
            _ if holder.disowned => alarms.push(disowned(checkup, holder)),
            (_, Some(cause)) => alarms.push(erased(checkup, holder, cause)),
            (Err(doubt), _) => alarms.push(unanswered(checkup, holder, *doubt)),
            (Ok(said), _) => {
                let live = LiveHolder { report: holder, said: *said, record };
                alarms.extend(state(checkup, &live, condition));
                alarms.extend(mail(checkup, &live));
                alarms.extend(closing(checkup, holder));
            }
        }
    }
    alarms
}

/// The alarm for a holder that has erased its share of a path that lives on.
fn erased(checkup: &Checkup<'_>, holder: &HolderReport, cause: Cause) -> Alarm {
    let advice = match cause {
        Cause::Operator => commands::replace(checkup),
        _ => format!("{} to end the path at the others too", commands::revoke(checkup)),
    };
    Alarm::new(format!("{} has erased its share; run {advice}", holder.holder))
}

/// The alarm for a holder whose identity key may be in other hands.
fn disowned(checkup: &Checkup<'_>, holder: &HolderReport) -> Alarm {
    Alarm::new(format!(
        "{} has disowned its identity key, which others may have. Nothing that it signs shows that \
         it has your share or your veto, so {}",
        holder.holder,
        commands::do_without_holder(checkup)
    ))
}

/// The alarm for a holder that has given notice.
fn closing(checkup: &Checkup<'_>, holder: &HolderReport) -> Option<Alarm> {
    let day = human::date(holder.closes.filter(|_| !checkup.is_giving_way())?);
    let advice = commands::do_without_holder(checkup);
    Some(Alarm::new(format!(
        "{} means to close on {day}. While it still runs, {advice}",
        holder.holder
    )))
}

/// The alarm for a holder that did not prove that it has its share.
fn unanswered(checkup: &Checkup<'_>, holder: &HolderReport, doubt: Doubt) -> Alarm {
    let again = commands::on_wallet(checkup, "path check");
    let advice = match doubt {
        Doubt::WrongClock => {
            format!(
                "Set this computer's clock or, if it is right, tell the custodian; then run \
                 {again}"
            )
        }
        Doubt::NoAnswer if let Some(day) = holder.closes.map(human::date) => {
            format!("It meant to close on {day}, so {}", commands::do_without_holder(checkup))
        }
        Doubt::NoAnswer => format!(
            "If it has a new address, add --moved NAME=URL. If it is gone, {}",
            commands::do_without_holder(checkup)
        ),
        _ => format!("Ask its operator, or {}", commands::do_without_holder(checkup)),
    };
    // In an alarm, backticks set off a command to paste, and a holder must not be able to offer
    // one.
    let failure = holder.error.as_deref().unwrap_or_default().replace('`', "'");
    Alarm::new(format!("{} {failure}. {advice}", holder.holder))
}

/// The most urgent alarm, if any, about where the share stands at one holder.
fn state(checkup: &Checkup<'_>, live: &LiveHolder<'_>, condition: &Condition) -> Option<Alarm> {
    let LiveHolder { report, said, record } = live;
    let holder = &report.holder;
    let on_all = |command| commands::on_wallet(checkup, command);
    let silence = condition.silence.unwrap_or(0);
    let text = match said.state {
        _ if record.was_revoked => {
            format!(
                "{holder} had erased it, and holds its share again; run {}",
                commands::revoke(checkup)
            )
        }
        ShareState::Claimed { ready_in: left @ 1.., .. } => format!(
            "{holder} has an open claim, and releases in {}. If the claim is false, run {}",
            human::time_at_least(left),
            on_all("veto")
        ),
        // Once it has released, the alarm is the release's.
        ShareState::Claimed { .. } if is_guarded(condition) && !said.has_just_released => {
            format!("{holder} has granted a claim. If the claim is false, run {}", on_all("veto"))
        }
        _ if let Some(left) = report.erased_in => format!(
            "{holder} will erase its share in {}. Ask its operator to take that back, or {}",
            human::time_at_least(left),
            commands::do_without_holder(checkup)
        ),
        ShareState::Suspended
            if record.expected_suspension.is_none()
                || report.suspension_entry > record.expected_suspension =>
        {
            let cause = format!(
                "{holder} holds the path suspended, for a supervisor or its own operator. Ask \
                 them why"
            );
            return Some(Alarm::unless_expected(checkup, Expected::Suspension, &cause));
        }
        ShareState::Expired => format!(
            "{holder} holds the path expired, and has not erased its share; run {}",
            commands::revoke(checkup)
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
    Some(Alarm::new(text))
}

/// The alarm for a holder that may not tell the owner of a claim.
fn mail(checkup: &Checkup<'_>, live: &LiveHolder<'_>) -> Option<Alarm> {
    let LiveHolder { report, said, record } = live;
    let holder = &report.holder;
    let expected = checkup.record.expected_address(&checkup.watched.id);
    // A custodian that runs an older ctdap shows neither its clock nor the address that it has.
    let shows_address = said.clock.is_some();
    let expects_mail = record.sends_mail || (expected.is_some() && checkup.record.email.is_some());
    let is_restored = record.address_generation != Some(report.generation);
    let differs = shows_address && expected.is_some() && report.address_hash != expected;
    let mut email = checkup.record.email.as_deref();
    let cause = if differs && !is_restored && report.address_hash.is_some() {
        // The wallet's own may be the outdated one, so the command must not offer it.
        email = None;
        "has an address that was set with your owner key, and not through this wallet. If you did \
         not do that, the key is stolen"
    } else if differs {
        "does not have the address that this wallet knows, so you will not hear of a claim \
         there"
    } else if report.undeliverable {
        // The wallet's own is the one that fails, so the command must not offer it.
        email = None;
        "could not deliver an e-mail to your address, so you may not hear of a claim there"
    } else if (!shows_address || email.is_none()) && expects_mail && is_restored {
        "may have missed your address or lost it in a restore, so you may not hear of a claim"
    } else if record.sends_mail && report.notices == Some(false) {
        let cause = format!(
            "{holder} no longer sends e-mail, so you will not hear of a claim there. Ask it why"
        );
        return Some(Alarm::unless_expected(checkup, Expected::NoMail, &cause));
    } else {
        return None;
    };
    let email = email.map_or("YOUR-ADDRESS".into(), shell_word);
    let command = commands::on_path(checkup, "contact", &format!(" --email {email}"));
    Some(Alarm::new(format!("{holder} {cause}. With the address that you use now, run {command}")))
}
