//! The ledger that an archive is about to replace: whose it is, what it knows, and keeping it.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::report::RestoreReport;
use crate::custodian::backup::archive::{ArchiveWriter, Header};
use crate::custodian::folder::Folder;
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::paths::{self, AuthenticRow};
use crate::custodian::ledger::{
    Db, EmptyLedger, Ledger, Location, NewerSchema, OlderSchemaInUse, checkpoints,
};
use crate::custodian::writer::Store;
use crate::system::clock;
use crate::system::files::{self, Access, Staged};

/// The ledger that a restore writes to.
pub(super) struct Destination {
    /// It is open, and may still hold the rows that are to be replaced.
    pub ledger: Ledger,
    /// An archive of those rows, which must be put in place before the restore commits.
    pub staged_copy: Option<Staged>,
}

/// The head of the ledger in place, if it can be read. It fails if that ledger is in use, is
/// another custodian's, or is one that no restore could replace.
pub(super) async fn inspect(location: &Location, keys: &Keys) -> Result<Option<Head>> {
    let ledger = match Ledger::open(location).await {
        Ok(ledger) => ledger,
        Err(error) if can_be_replaced(location, &error) => return Ok(None),
        Err(error) => return Err(error),
    };
    let head = read_head_if_ours(&ledger, keys).await;
    ledger.close().await;
    head
}

/// Stages the erasure of every share that this ledger has revoked and the keyring still has.
/// `generation` is that of its head.
pub(super) async fn carry_revocations(
    store: &mut Store,
    db: &mut Db,
    generation: u64,
) -> Result<()> {
    let mut pages = paths::Pages::revoked_or_lost();
    while let Some(rows) = pages.next(db).await? {
        for row in rows {
            let revoked = match row.authenticate(generation, &store.keys) {
                Some(AuthenticRow::Path(path)) => path.state.revoked,
                Some(AuthenticRow::Lost(lost)) => lost.revoked,
                None => None,
            };
            let Some(cause) = revoked else { continue };
            let Slot { key, note } = store.keyring.slot(row.slot)?;
            let is_another_paths =
                matches!(note, Some(Note::Enrolled(note)) if note.path_id != row.id);
            if matches!(key, SlotKey::Live(_)) && !is_another_paths {
                store.keyring.erase(row.slot, row.id, cause);
            }
        }
    }
    Ok(())
}

/// Keeps the ledger in place, which may have shares that the archive lacks. It is copied to an
/// archive that can itself be restored or, if SQLite cannot read it, renamed as it is.
pub(super) async fn set_aside(
    folder: &Folder,
    location: &Location,
    report: &mut RestoreReport,
) -> Result<Destination> {
    let header = Header::new(folder);
    let name = format!("replaced-{}-{}", clock::now(), header.id);
    let archive_path = folder.path(&format!("{name}.ctdap"));
    let staged = Staged::new(&archive_path, Access::Secret)?;
    match open_and_copy(location, &header, staged).await {
        Ok(destination) => {
            report.set_aside = destination.staged_copy.is_some().then_some(archive_path);
            Ok(destination)
        }
        Err(error) if !can_be_replaced(location, &error) => Err(error),
        Err(error) => {
            let Location::Sqlite(file) = location else { return Err(error) };
            let aside = file.with_added_extension(name);
            rename_with_wal(file, &aside)?;
            // A crash here leaves no ledger in place, and the next restore makes one.
            report.set_aside = Some(aside);
            Ok(Destination { ledger: Ledger::create(location).await?, staged_copy: None })
        }
    }
}

/// Whether a ledger that failed with `error` is missing or damaged, so that a restore goes on.
/// PostgreSQL's has no file to set aside, and whatever else keeps it shut would stop the restore.
fn can_be_replaced(location: &Location, error: &anyhow::Error) -> bool {
    match location {
        Location::Sqlite(_) => !error.is::<NewerSchema>() && !error.is::<OlderSchemaInUse>(),
        Location::Postgres(_) => error.is::<EmptyLedger>(),
    }
}

async fn read_head_if_ours(ledger: &Ledger, keys: &Keys) -> Result<Option<Head>> {
    let location = &ledger.location;
    let mut db = ledger.session().await?;
    ensure!(
        !db.is_served().await?,
        "{location} is in use by another ctdap process; stop every daemon first"
    );
    let head = Head::read(&mut db, keys).await.ok();
    // A head that is not authentic may be ours and damaged. A checkpoint names its signer.
    let identity = hex::encode(keys.identity.public().as_bytes());
    let notes = checkpoints::unverified_notes(&mut db).await.unwrap_or_default();
    let may_be_ours = notes.is_empty() || notes.iter().any(|note| note.contains(&identity));
    ensure!(
        head.is_some() || may_be_ours,
        "{location} is another custodian's; nothing was changed"
    );
    Ok(head)
}

/// Opens or makes the ledger and, unless it is empty, copies it to `staged`.
async fn open_and_copy(
    location: &Location,
    header: &Header,
    staged: Staged,
) -> Result<Destination> {
    let ledger = Ledger::create(location).await?;
    match copy(&ledger, header, staged).await {
        Ok(staged_copy) => Ok(Destination { ledger, staged_copy }),
        Err(error) => {
            ledger.close().await;
            Err(error)
        }
    }
}

/// Gives `staged` back filled, or `None` if there was nothing to copy.
async fn copy(ledger: &Ledger, header: &Header, staged: Staged) -> Result<Option<Staged>> {
    if !ledger.is_occupied().await? {
        return Ok(None);
    }
    let mut db = ledger.db().await?;
    ensure!(db.is_intact().await?, "{} is damaged", ledger.location);
    let mut writer = ArchiveWriter::new(BufWriter::new(staged.file()), header)?;
    writer.write_ledger(&mut db).await?;
    writer.finish()?;
    Ok(Some(staged))
}

/// The main file goes last, so that no crash leaves an old WAL where a new ledger would be made.
fn rename_with_wal(file: &Path, aside: &Path) -> Result<()> {
    for ending in ["-wal", "-shm", ""] {
        let with_ending = |path: &Path| PathBuf::from(format!("{}{ending}", path.display()));
        let from = with_ending(file);
        if from.exists() {
            files::rename(&from, &with_ending(aside))?;
        }
    }
    Ok(())
}
