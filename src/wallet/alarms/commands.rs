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
        _ => {
            // Where the wallet can, it keeps the recipient's sheet good.
            let record = checkup.record;
            let can_keep = record.words.is_some() || !record.earlier.is_empty();
            replace_command(record, checkup.wallet, can_keep)
        }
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

/// The command that stores the notes which earlier kits lack. It asks for the owner's words.
pub fn store_notes(checkup: &Checkup<'_>) -> String {
    on_wallet(checkup, &format!("path check {} --store-notes", shell_word(&checkup.watched.name)))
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
pub fn replace_command(record: &PathRecord, wallet: &Path, keeps_credential: bool) -> String {
    let plan = record.plan_file.as_ref().filter(|file| file.exists());
    let plan = plan.map_or("YOUR-PLAN.toml".into(), shell_word);
    let keep = if keeps_credential { " --keep-credential" } else { "" };
    format!("`ctdap path replace {plan} --wallet {}{keep}`", shell_word(wallet))
}

/// Text as one word of a command in this system's shell, so that the command can be pasted.
pub fn shell_word(text: &(impl AsRef<std::ffi::OsStr> + ?Sized)) -> String {
    let text = text.as_ref().to_string_lossy();
    if cfg!(windows) { windows_word(&text) } else { posix_word(&text) }
}

fn posix_word(text: &str) -> String {
    if is_plain(text, "-_./@+:,") {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// Double quotes serve in both cmd and PowerShell. Text that either would expand within them gets
/// PowerShell's single quotes.
fn windows_word(text: &str) -> String {
    if is_plain(text, r"-_./\+:") {
        return text.into();
    }
    if text.contains(['"', '$', '%', '`']) {
        return format!("'{}'", text.replace('\'', "''"));
    }
    // A backslash before the closing quote would make that quote part of the word.
    let final_backslashes = &text[text.trim_end_matches('\\').len()..];
    format!("\"{text}{final_backslashes}\"")
}

/// Whether `text` is a word of nothing but letters, digits and `punctuation`.
fn is_plain(text: &str, punctuation: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || punctuation.contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_quoted_as_each_systems_shell_needs() {
        assert_eq!(posix_word("wallet/owner.pem"), "wallet/owner.pem");
        assert_eq!(posix_word("Ann's wallet"), r"'Ann'\''s wallet'");
        assert_eq!(windows_word(r"C:\wallet\owner.pem"), r"C:\wallet\owner.pem");
        assert_eq!(windows_word(r".\Ann's wallet\"), r#"".\Ann's wallet\\""#);
        assert_eq!(windows_word("Ann's $5"), "'Ann''s $5'");
    }
}
