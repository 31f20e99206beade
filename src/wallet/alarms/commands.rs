//! The commands that alarms name, written so that they can be pasted.

use std::path::Path;

use super::checkup::Checkup;
use crate::wallet::expected::Expected;
use crate::wallet::record::PathRecord;
use crate::wallet::watched_path::Role;

/// The command that ends the path.
pub fn revoke(checkup: &Checkup<'_>) -> String {
    on_path(checkup, "revoke", "")
}

/// The command that replaces the path, or ends it if the wallet has no kit to replace.
pub fn replace(checkup: &Checkup<'_>) -> String {
    match checkup.watched.role {
        Role::Missing => revoke(checkup),
        _ => replace_command(checkup.record, checkup.wallet),
    }
}

/// What to do, and run, so that the path no longer depends on one of its holders.
pub fn do_without_holder(checkup: &Checkup<'_>) -> String {
    match checkup.watched.role {
        Role::Missing => {
            format!("end the path with {}, and then run {}", revoke(checkup), forget(checkup))
        }
        _ => format!("put another custodian in the plan and run {}", replace(checkup)),
    }
}

/// The command that makes the wallet stop watching the path.
pub fn forget(checkup: &Checkup<'_>) -> String {
    on_wallet(checkup, &format!("path forget {}", checkup.watched.short_id()))
}

/// A command that takes the path's file and its owner key. `flags` is empty or begins with a space.
pub fn on_path(checkup: &Checkup<'_>, command: &str, flags: &str) -> String {
    let file = shell_word(&checkup.watched.file);
    format!("`ctdap {command} {file} --key {}{flags}`", shell_word(checkup.key_file))
}

/// The command by which the owner says that they expected this of the path.
pub fn acknowledge(checkup: &Checkup<'_>, expected: Expected) -> String {
    let name = shell_word(&checkup.watched.name);
    on_wallet(checkup, &format!("path acknowledge {name} {expected}"))
}

/// A command that takes the whole wallet.
pub fn on_wallet(checkup: &Checkup<'_>, command: &str) -> String {
    format!("`ctdap {command} --wallet {}`", shell_word(checkup.wallet))
}

/// The command that replaces a path. It names the plan that the path was made from, if that is
/// still where it was.
pub fn replace_command(record: &PathRecord, wallet: &Path) -> String {
    let plan = record.plan_file.as_ref().filter(|file| file.exists());
    let plan = plan.map_or("YOUR-PLAN.toml".into(), shell_word);
    format!("`ctdap path replace {plan} --wallet {}`", shell_word(wallet))
}

/// Text as one word of a shell command, so that an alarm's command can be pasted.
pub fn shell_word(text: &(impl AsRef<std::ffi::OsStr> + ?Sized)) -> String {
    let text = text.as_ref().to_string_lossy();
    let is_plain = |c: char| c.is_alphanumeric() || "-_./@+:,".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
