//! For commands that run beside no daemon: the check for a rollback of ledger and keyring together,
//! which only a peer can have shown.

use anyhow::Result;

use crate::custodian::folder::Folder;
use crate::custodian::keyring::peer_mark::PeerMark;
use crate::custodian::ledger::Ledger;
use crate::custodian::ledger::head::Head;
use crate::custodian::writer::check_peer_marks;

/// Fails as a daemon would, if the ledger does not extend a checkpoint that a peer has shown. That
/// checkpoint is signed, so this takes no credential.
pub async fn check(folder: &Folder, ledger: &Ledger) -> Result<()> {
    let marks = PeerMark::read(&folder.keyrings(), &folder.profile.identity)?;
    if marks.is_empty() {
        return Ok(());
    }
    let mut db = ledger.db().await?;
    let head = Head::read_unauthenticated(&mut db).await?;
    check_peer_marks(&mut db, &head, marks).await
}
