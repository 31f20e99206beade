//! The alarms that are about a path as a whole.

use super::alarm::Alarm;
use super::checkup::{Checkup, LONGEST_WARNING, is_guarded};
use super::commands;
use super::holders::of_holders;
use crate::Error;
use crate::protocol::Condition;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;
use crate::system::human;
use crate::wallet::expected::Expected;
use crate::wallet::forwarding::IS_OLDER_COPY;
use crate::wallet::layout::{KIT_FILE, PATHS_FOLDER};
use crate::wallet::outlook::{Doubt, Outlook, Standing};
use crate::wallet::record::HolderRecord;
use crate::wallet::report::{HolderReport, Report};
use crate::wallet::watched_path::Role;

/// The least warning of an expiry, in seconds. Between this and [`LONGEST_WARNING`], the warning is
/// a quarter of the path's life.
const SHORTEST_WARNING: u64 = 3 * DAY;

/// Every alarm of a path that has custodians, from the status that they have just given.
pub fn of_path(
    checkup: &Checkup<'_>,
    condition: &Condition,
    report: &Report,
    outlook: &Outlook,
) -> Vec<Alarm> {
    let mut alarms = Vec::from_iter(release(checkup, condition, report, outlook));
    if outlook.is_over() {
        alarms.extend(end(checkup, report, outlook).filter(|_| !checkup.is_giving_way()));
        return alarms;
    }
    if checkup.watched.role == Role::Replaced {
        let is_served = report.holders.iter().any(HolderReport::has_share);
        if is_served || !checkup.record.is_forgotten {
            alarms.push(not_revoked_everywhere(checkup, report));
        }
        return alarms;
    }
    alarms.extend(missing_kit(checkup));
    alarms.extend(expiry(checkup, condition));
    alarms.extend(of_holders(checkup, condition, report));
    alarms
}

/// The alarm for a path whose kit the wallet no longer has, unless the owner knows.
pub fn missing_kit(checkup: &Checkup<'_>) -> Option<Alarm> {
    if checkup.watched.role != Role::Missing || checkup.is_acknowledged(Expected::MissingKit) {
        return None;
    }
    let kit = checkup.wallet.join(PATHS_FOLDER).join(&checkup.watched.name).join(KIT_FILE);
    let cause = match kit.exists() {
        true => format!(
            "it is not known to have ended, and the wallet has no kit for it. End it with {}",
            commands::revoke(checkup)
        ),
        false => format!(
            "{} is gone, and the path may still open. Copy the recipient's kit back",
            kit.display()
        ),
    };
    Some(Alarm::unless_expected(checkup, Expected::MissingKit, &cause))
}

/// The alarm for a path that still obeys a replaced owner key, whose finder could end it.
pub fn earlier_owner_key(checkup: &Checkup<'_>) -> Alarm {
    let text = format!("it still obeys an earlier owner key; run {}", commands::replace(checkup));
    Alarm::new(text)
}

/// The alarm for a kit whose details are lost or changed, so that no verifier would sign from it.
pub fn damaged_details(checkup: &Checkup<'_>, error: &Error) -> Alarm {
    Alarm::new(format!(
        "in the wallet's kit, {error}, so no verifier can attest from it. Copy a sound kit back, \
         or run {}",
        commands::replace(checkup)
    ))
}

/// The alarm for a path that was replaced with other words, which may be in other hands, and that
/// could open again until just now.
pub fn share_came_back(checkup: &Checkup<'_>) -> Alarm {
    Alarm::new(format!(
        "it could open again, because an erased share had come back, and this check has sent its \
         revocation anew. Ask that custodian why. For its receipt, run {}",
        commands::revoke(checkup)
    ))
}

/// The alarm for a path whose record is damaged, or cannot be opened.
pub fn unreadable_record(error: &Error) -> Alarm {
    Alarm::new(format!(
        "{error}. Put back a copy, or delete it: the wallet then forgets what it knew of this path"
    ))
}

/// The alarm for a share that has left, or may have, beyond those that the owner expected.
fn release(
    checkup: &Checkup<'_>,
    condition: &Condition,
    report: &Report,
    outlook: &Outlook,
) -> Option<Alarm> {
    let holders = || checkup.record.holders.iter().zip(&report.holders);
    let has_dates = condition.not_before.is_some() || condition.beacon_round.is_some();
    // A key with no guard is there to be used. If it has a date, its first use is news.
    let is_watched =
        is_guarded(condition) || (has_dates && !checkup.is_acknowledged(Expected::Release));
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
            "a custodian was restored, and cannot rule out a release. Ask its operator, or move \
             the assets to another key"
        }
        _ => return None,
    };
    Some(Alarm::unless_expected(checkup, Expected::Release, cause))
}

/// The alarm for a path that has expired or was revoked, unless the owner knows.
fn end(checkup: &Checkup<'_>, report: &Report, outlook: &Outlook) -> Option<Alarm> {
    let is_by_owner = |own: &HolderRecord| own.signed.erased == Some(Cause::Owner);
    let is_by_owner = checkup.record.holders.iter().any(is_by_owner);
    let is_news = match checkup.watched.role {
        Role::Current => true,
        // To take away the folder of a path whose end one knows of is to acknowledge it.
        Role::Missing => !is_by_owner && !checkup.record.end_was_shown,
        Role::Next | Role::Replaced => false,
    };
    let (expected, how) = match outlook.has_expired {
        true => (Expected::Expiry, "has expired"),
        false => (Expected::Revocation, "was revoked"),
    };
    let advice = match is_by_owner {
        true => {
            "If it was replaced and this wallet is an older copy, copy the recipient's newer kit \
             in. Else replace it"
        }
        false => "Make the recipient a new path",
    };
    let cause = match checkup.record.lacks_note_in(report) {
        true => format!("it {how}, and {IS_OLDER_COPY}"),
        false => format!("it {how}, so its kit is of no more use. {advice}"),
    };
    (is_news && !checkup.is_acknowledged(expected))
        .then(|| Alarm::unless_expected(checkup, expected, &cause))
}

/// The alarm for a path that was replaced, and is not known to have ended.
fn not_revoked_everywhere(checkup: &Checkup<'_>, report: &Report) -> Alarm {
    let mut text =
        format!("it was replaced, and may still open; run {}", commands::revoke(checkup));
    if report.holders.iter().any(|holder| holder.is_untrusted) {
        text += ". A custodian that contradicts its own log confirms nothing until it has been \
            restored, so tell its operator";
    }
    if !report.is_unanimous() {
        text +=
            &format!(". If its custodians are gone for good, run {}", commands::forget(checkup));
    }
    Alarm::new(text)
}

/// The alarm for a path that will soon expire. It comes while a claim that begins after a check-in
/// would still have time.
fn expiry(checkup: &Checkup<'_>, condition: &Condition) -> Option<Alarm> {
    let expires = condition.expires.filter(|_| !checkup.is_acknowledged(Expected::Expiry))?;
    let needed = condition.wait + condition.silence.unwrap_or(0);
    let last_chance = expires.saturating_sub(needed);
    let life = checkup.record.added.map(|added| last_chance.saturating_sub(added));
    let warning = life.map_or(LONGEST_WARNING, |life| life / 4);
    if checkup.now + warning.clamp(SHORTEST_WARNING, LONGEST_WARNING) < last_chance {
        return None;
    }
    let when = match expires.saturating_sub(checkup.now) {
        0 => "its expiry has passed by this computer's clock".into(),
        left => format!("it expires in {}", human::time_at_least(left)),
    };
    let takes = match needed {
        0 => String::new(),
        _ => format!(", and opening it can take {}", human::duration(needed)),
    };
    let cause =
        format!("{when}{takes}; after that the recipient can never get the key. Replace the path");
    Some(Alarm::unless_expected(checkup, Expected::Expiry, &cause))
}
