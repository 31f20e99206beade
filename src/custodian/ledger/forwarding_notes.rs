//! The `forwarding_notes` table: for each path that has one, the note that leads to a newer kit.
//!
//! A path's row names its note by hash, so nothing here is believed by itself. The writer never
//! reads this table, so damage in it cannot fail a release or a veto.

use std::collections::HashSet;

use anyhow::Result;

use super::db::Db;
use super::value::{Row, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::{Forwarded, Position};
use crate::protocol::note::Note;
use crate::protocol::primitives::sha256;
use crate::protocol::{Hash, Hex, PathId};

const MAC_PURPOSE: &str = "forwarding note";

/// A row as a ledger or an archive has it, not yet authenticated. Any field may be damaged.
pub struct StoredNote {
    /// The path that it claims to be for.
    pub path_id: PathId,
    /// What the row says of itself. The hash is that of `bytes` as they stand.
    claimed: Forwarded,
    mac: Vec<u8>,
    bytes: Vec<u8>,
}

impl StoredNote {
    /// The authentic row of `note`, which the row of `path_id` names as `forwarded`.
    pub fn new(path_id: PathId, forwarded: Forwarded, note: &Note, keys: &Keys) -> Self {
        let mac = keys.mac(MAC_PURPOSE, &[&authenticated_bytes(path_id, forwarded)]);
        Self { path_id, claimed: forwarded, mac: mac.into(), bytes: note.as_bytes().into() }
    }

    /// The hash of the note as it stands, to compare with the one that a path's row has.
    pub fn hash(&self) -> Hash {
        self.claimed.hash
    }

    /// Which note it is, if this custodian stored it for this path, in whatever generation.
    pub fn authenticate(&self, keys: &Keys) -> Option<Forwarded> {
        let covered = authenticated_bytes(self.path_id, self.claimed);
        keys.verify(MAC_PURPOSE, &[&covered], &self.mac).then_some(self.claimed)
    }

    /// The note itself, unless damage has given it a length that no note has.
    pub fn into_note(self) -> Option<Note> {
        Note::from_bytes(self.bytes).ok()
    }

    /// Reads the table's columns. But for the path, one of the wrong type only fails the MAC.
    pub(super) fn read(mut row: Row) -> Result<Self> {
        let path_id = PathId(row.array()?);
        let position = Position(row.number().unwrap_or_default());
        let dated = row.number().unwrap_or_default();
        let mac = row.bytes().unwrap_or_default();
        let bytes = row.bytes().unwrap_or_default();
        let claimed = Forwarded { position, dated, hash: Hex(sha256(&[&bytes])) };
        Ok(Self { path_id, claimed, mac, bytes })
    }
}

/// The note that the table has for a path, if any.
pub async fn read(db: &mut Db, path_id: PathId) -> Result<Option<StoredNote>> {
    let sql = "SELECT path, pos, dated, mac, note FROM forwarding_notes WHERE path = ?";
    db.fetch(sql, values![path_id]).await?.pop().map(StoredNote::read).transpose()
}

/// The paths that the table has a note for.
pub async fn path_ids(db: &mut Db) -> Result<HashSet<PathId>> {
    let rows = db.fetch("SELECT path FROM forwarding_notes", values![]).await?;
    Ok(rows.into_iter().filter_map(|mut row| row.array().ok().map(PathId)).collect())
}

/// Stores a note, in place of any that its path has.
pub async fn write(db: &mut Db, note: StoredNote) -> Result<()> {
    let StoredNote { path_id, claimed, mac, bytes } = note;
    let row = values![path_id, claimed.position, claimed.dated, mac, bytes];
    let replace = "ON CONFLICT (path) DO UPDATE SET pos = excluded.pos, dated = excluded.dated, \
        mac = excluded.mac, note = excluded.note";
    db.insert("forwarding_notes", vec![row], replace).await
}

/// Stores an archive's notes, except where the table has an authentic one that is no older.
pub async fn write_unless_older(db: &mut Db, notes: Vec<StoredNote>, keys: &Keys) -> Result<()> {
    let position_of = |note: &StoredNote| note.authenticate(keys).map(|it| it.position);
    for note in notes {
        let in_place = read(db, note.path_id).await?.as_ref().and_then(position_of);
        if in_place.is_none() || in_place < position_of(&note) {
            write(db, note).await?;
        }
    }
    Ok(())
}

/// Deletes a path's note, which its row does not name.
pub async fn delete(db: &mut Db, path_id: PathId) -> Result<()> {
    db.execute("DELETE FROM forwarding_notes WHERE path = ?", values![path_id]).await.map(drop)
}

fn authenticated_bytes(path_id: PathId, forwarded: Forwarded) -> Vec<u8> {
    let Forwarded { position, dated, hash } = forwarded;
    [&path_id.0[..], &position.0.to_be_bytes(), &dated.to_be_bytes(), &hash.0].concat()
}
