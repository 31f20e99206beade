//! The `checkpoints` table: the newest signed checkpoint of each generation, kept so that an export
//! needs no credential.

use anyhow::Result;

use super::db::Db;
use super::value::values;
use crate::custodian::keyring::keys::Keys;
use crate::protocol::PublicKey;
use crate::protocol::checkpoint::Checkpoint;

/// A stored checkpoint whose signature has been verified.
pub struct StoredCheckpoint {
    /// What was signed.
    pub checkpoint: Checkpoint,
    /// The signed text, as an export carries it.
    pub note: String,
}

/// The stored checkpoints that `identity` has signed, oldest first. Damaged ones are left out.
pub async fn verified(db: &mut Db, identity: &PublicKey) -> Result<Vec<StoredCheckpoint>> {
    let verify = |note: String| {
        let checkpoint = Checkpoint::verify(&note, identity).ok()?;
        Some(StoredCheckpoint { checkpoint, note })
    };
    Ok(unverified_notes(db).await?.into_iter().filter_map(verify).collect())
}

/// The text of each stored checkpoint, oldest first, whoever signed it and however damaged it is.
pub async fn unverified_notes(db: &mut Db) -> Result<Vec<String>> {
    let rows = db.fetch("SELECT note FROM checkpoints ORDER BY generation", values![]).await?;
    Ok(rows.into_iter().filter_map(|mut row| row.text().ok()).collect())
}

/// Signs a checkpoint, and stores it in place of the one that its generation had.
pub async fn store(db: &mut Db, checkpoint: Checkpoint, keys: &Keys) -> Result<()> {
    let row = values![checkpoint.generation, checkpoint.sign(&keys.identity)];
    let replace = "ON CONFLICT (generation) DO UPDATE SET note = excluded.note";
    db.insert("checkpoints", vec![row], replace).await
}
