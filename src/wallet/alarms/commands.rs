//! The commands that alarms name, written so that they can be pasted.

use std::path::Path;

use super::Checkup;
use crate::wallet::record::PathRecord;
use crate::wallet::watch::Role;

impl Checkup<'_> {
    pub(super) fn revoke(&self) -> String {
        self.on_path("revoke", "")
    }

    /// A path that has no kit here cannot be replaced.
    pub(super) fn replace(&self) -> String {
        match self.watched.role {
            Role::Missing => self.revoke(),
            _ => replace_command(self.record, self.wallet),
        }
    }

    pub(super) fn do_without_holder(&self) -> String {
        match self.watched.role {
            Role::Missing => {
                format!("end the path with {}, and then run {}", self.revoke(), self.forget())
            }
            _ => format!("put another custodian in the plan and run {}", self.replace()),
        }
    }

    pub(super) fn forget(&self) -> String {
        format!(
            "`ctdap path forget {} --wallet {}`",
            self.watched.short_id(),
            shell_word(self.wallet)
        )
    }

    pub(super) fn on_path(&self, command: &str, flags: &str) -> String {
        let file = shell_word(&self.watched.file);
        format!("`ctdap {command} {file} --key {}{flags}`", shell_word(self.key_file))
    }
}

/// With the plan that the path was made from, if that is still where it was.
pub fn replace_command(record: &PathRecord, wallet: &Path) -> String {
    let plan = record.plan_file.as_ref().filter(|file| file.exists());
    let plan = plan.map_or("YOUR-PLAN.toml".into(), shell_word);
    format!("`ctdap path replace {plan} --wallet {}`", shell_word(wallet))
}

/// Text as one word of a shell command, so that an alarm's command can be pasted.
pub(super) fn shell_word(text: &(impl AsRef<std::ffi::OsStr> + ?Sized)) -> String {
    let text = text.as_ref().to_string_lossy();
    let is_plain = |c: char| c.is_alphanumeric() || "-_./@+:,".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
