//! The ledger that an archive is about to replace: whose it is, what it knows, and keeping it.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::RestoreReport;
use crate::custodian::backup::archive::{ArchiveWriter, Header};
use crate::custodian::backup::dump;
use crate::custodian::folder::Folder;
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::paths::Authentic;
use crate::custodian::ledger::{Db, Ledger, Location, NewerSchema, paths, values};
use crate::custodian::writer::Store;
use crate::system::clock;
use crate::system::files::{self, Access, Staged};

/// The head of the ledger in place, if it can be read. It fails if that ledger is not ours to replace.
pub async fn inspect(location: &Location, keys: &Keys) -> Result<Option<Head>> {
    let Ok(ledger) = Ledger::open(location).await else { return Ok(None) };
    let inspected = async {
        let mut db = ledger.session().await?;
        ensure!(
            !db.is_served().await?,
            "{location} is in use by another ctdap process; stop every daemon first"
        );
        let head = Head::read(&mut db, keys).await.ok();
        let identity = hex::encode(keys.identity.public().as_bytes());
        let notes = db.fetch("SELECT note FROM checkpoints", values![]).await.unwrap_or_default();
        let notes: Vec<_> = notes.into_iter().filter_map(|mut row| row.text().ok()).collect();
        ensure!(
            head.is_some() || notes.is_empty() || notes.iter().any(|note| note.contains(&identity)),
            "{location} is another custodian's; nothing was changed"
        );
        Ok(head)
    };
    let head = inspected.await;
    ledger.close().await;
    head
}

/// Stages the erasure of every share that this ledger has revoked and the keyring still has.
pub async fn carry_revocations(store: &mut Store, db: &mut Db, generation: u64) -> Result<()> {
    let mut after = Vec::new();
    loop {
        let filter = "id > ? AND standing IN ('revoked', 'lost') ORDER BY id LIMIT 512";
        let rows = paths::select(db, filter, values![after]).await?;
        let Some(last) = rows.last() else { return Ok(()) };
        after = last.id.0.to_vec();
        for row in &rows {
            let revoked = match row.authenticate(generation, &store.keys) {
                Some(Authentic::Path(path)) => path.state.revoked,
                Some(Authentic::Lost(lost)) => lost.revoked,
                None => None,
            };
            if let Some(cause) = revoked
                && let Slot { key: SlotKey::Live(_), note } = store.keyring.slot(row.slot)?
                && !matches!(note, Some(Note::Held(guard)) if guard.path_id != row.id)
            {
                store.keyring.erase(row.slot, row.id, cause);
            }
        }
    }
}

/// The ledger in place may have shares that the archive lacks, so it is kept: as an archive that
/// can itself be restored or, if it cannot be read, as it is.
pub async fn set_aside(
    folder: &Folder,
    location: &Location,
    report: &mut RestoreReport,
) -> Result<(Ledger, Option<Staged>)> {
    let header = Header::of(folder);
    let name = format!("replaced-{}-{}", clock::now(), header.id);
    let path = folder.path(&format!("{name}.ctdap"));
    let staged = Staged::new(&path, Access::Secret)?;
    let error = match Ledger::create(location).await {
        Ok(ledger) => match copy(&ledger, &header, &staged).await {
            Ok(occupied) => {
                report.set_aside = occupied.then_some(path);
                return Ok((ledger, occupied.then_some(staged)));
            }
            Err(error) => {
                ledger.close().await;
                error
            }
        },
        Err(error) => error,
    };
    let (Location::Sqlite(file), false) = (location, error.is::<NewerSchema>()) else {
        return Err(error);
    };
    let aside = file.with_added_extension(name);
    rename_with_wal(file, &aside)?;
    report.set_aside = Some(aside);
    Ok((Ledger::create(location).await?, None))
}

/// Says whether there was anything to copy.
async fn copy(ledger: &Ledger, header: &Header, to: &Staged) -> Result<bool> {
    let occupied = ledger.is_occupied().await?;
    if occupied {
        let mut db = ledger.db().await?;
        ensure!(db.is_intact().await?, "{} is damaged", ledger.location);
        let mut writer = ArchiveWriter::new(BufWriter::new(to.file()), header)?;
        dump(&mut db, &mut writer).await?;
        writer.finish()?;
    }
    Ok(occupied)
}

fn rename_with_wal(file: &Path, aside: &Path) -> Result<()> {
    for ending in ["-wal", "-shm", ""] {
        let [from, to] =
            [file, aside].map(|path| PathBuf::from(format!("{}{ending}", path.display())));
        if from.exists() {
            files::rename(&from, &to)?;
        }
    }
    Ok(())
}
