//! A folder's health. The checks can run beside a daemon, and mend nothing.

mod enrolment_keys;
mod files;
mod findings;
mod keyring;
mod ledger;

use std::sync::Arc;

use anyhow::Result;

use self::findings::Findings;
pub use self::findings::{Finding, Verdict};
use self::ledger::OpenKeyring;
use super::folder::Folder;
use super::keyring::keys::Keys;
use super::keyring::lock::{Credential, Lock};
use super::keyring::mirrors::{Mirrors, Sharing};
use super::ledger::Ledger;
use super::rolled_back;

/// Runs every check that it can. An error is a failed finding, and stops only the checks that
/// depend on it. If `credential` gives none, nothing is authenticated, and a finding says so.
pub async fn examine(
    folder: &Folder,
    credential: impl FnOnce(&Lock) -> Result<Option<Credential>>,
) -> Vec<Finding> {
    let mut findings = Findings::default();
    files::examine(folder, &mut findings);

    let mirrors = findings.require("keyring", folder.mirrors(Sharing::Shared));
    let mut open_keyring = None;
    if let Some(mirrors) = &mirrors {
        let slots = keyring::examine(mirrors, &mut findings);
        let unlocked = unlock(mirrors, credential, &mut findings);
        let keys = findings.require("credential", unlocked).flatten();
        enrolment_keys::examine(folder, keys.as_deref(), &mut findings);
        open_keyring = keys.zip(slots).map(|(keys, slots)| OpenKeyring { keys, slots });
    }

    if let Some(opened) = findings.require("ledger", open_ledger(folder).await) {
        let identity = folder.profile.identity;
        let examined = ledger::examine(&opened, identity, open_keyring, &mut findings).await;
        findings.require("ledger", examined);
        findings.require("ledger", rolled_back::check(folder, &opened).await);
        opened.close().await;
    }
    findings.0
}

fn unlock(
    mirrors: &Mirrors,
    credential: impl FnOnce(&Lock) -> Result<Option<Credential>>,
    findings: &mut Findings,
) -> Result<Option<Arc<Keys>>> {
    let Some(credential) = credential(&mirrors.master.lock)? else {
        let warning = "none was given, so no row was authenticated and no share unsealed";
        findings.warn("credential", warning);
        return Ok(None);
    };
    mirrors.master.unlock(&credential).map(Some)
}

async fn open_ledger(folder: &Folder) -> Result<Ledger> {
    Ledger::open(&folder.location()?).await
}
