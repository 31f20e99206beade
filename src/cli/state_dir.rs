//! Where commands remember the newest card and checkpoint of each custodian.

use std::path::PathBuf;

/// Ours, within the folder in which this system has programs keep their state for the user.
pub fn usual() -> Option<PathBuf> {
    let variable = if cfg!(windows) { "LOCALAPPDATA" } else { "XDG_STATE_HOME" };
    let named = std::env::var_os(variable).map(PathBuf::from);
    let home = named.or_else(|| Some(std::env::home_dir()?.join(".local").join("state")));
    Some(home?.join("ctdap"))
}
