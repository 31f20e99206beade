//! Making a backup: copy, check, read back, and only then put the two files in place.

use std::collections::HashSet;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::archive::{self, ArchiveWriter, Header, SLOTS};
use super::check::{BackupCheck, Findings};
use super::key_file::{self, BackupKey};
use crate::custodian::folder::{CARD, Folder};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::mirrors::{Mirrors, Sharing};
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::keyring::{cell, master};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, Ledger, backups, inbox, paths};
use crate::custodian::rolled_back;
use crate::custodian::tls::{self, Tls};
use crate::protocol::Hex;
use crate::protocol::entry::Event;
use crate::protocol::primitives::Cipher;
use crate::protocol::secret::SealingKey;
use crate::system::files::{self, Access, Staged};
use crate::system::rng;

/// The folder's own files that an archive has, for an operator who wants to keep the TLS keys.
const FOLDER_FILES: [&str; 4] = [tls::KEY, tls::NEXT_KEY, tls::CERTIFICATE, CARD];

/// What a backup holds, and whether it can be relied on.
#[derive(Serialize)]
pub struct BackupReport {
    /// The id that the archive and its key file have.
    pub id: Hex<8>,
    /// How many paths have a row in it, revoked and lost ones included.
    pub paths: u64,
    /// How many entries the log's current generation has, or 0 if the head is damaged.
    pub log_entries: u64,
    /// The archive's size.
    pub bytes: u64,
    /// Why it could not bring back everything by itself. It is written all the same.
    pub flaws: Vec<String>,
    /// Paths that could not be checked: their rows have no checksum yet, and no keys were given.
    pub unchecked_paths: u64,
    /// The ids of older backups whose keys are not yet recorded as destroyed.
    pub older_keys: Vec<String>,
}

/// All that a backup is made from, opened.
struct Original<'a> {
    folder: &'a Folder,
    mirrors: &'a Mirrors,
    slots: &'a SlotFiles,
    ledger: &'a Ledger,
    keys: Option<&'a Keys>,
}

/// What went into an archive that has read back whole.
struct Contents {
    paths: u64,
    log_entries: u64,
    slots: u64,
    bytes: u64,
    findings: Findings,
}

/// Writes an archive to `out` and its key to `key_out`, neither of which may exist.
///
/// With `keys`, it checks the ledger by its MACs and opens every share. Without, it goes by
/// checksums. Damage that it finds is no error, but a flaw in the report.
pub async fn backup(
    folder: &Folder,
    out: &Path,
    key_out: &Path,
    keys: Option<&Keys>,
) -> Result<BackupReport> {
    ensure!(
        std::path::absolute(out)? != std::path::absolute(key_out)?,
        "the archive and its key need two files, best on two media"
    );
    files::refuse_existing(out)?;
    files::refuse_existing(key_out)?;
    let staged_archive = Staged::new(out, Access::Secret)?;
    let staged_key = Staged::new(key_out, Access::Secret)?;
    let mirrors = folder.mirrors(Sharing::Shared)?;
    // An absent mirror may be the only one with an erasure.
    if let Some(missing) = mirrors.missing().first() {
        bail!("a mirror of the keyring is missing: it was at {}", missing.display());
    }
    let slots = mirrors.slots()?;
    let ledger = Ledger::open(&folder.location()?).await?;
    let rollback = rolled_back::check(folder, &ledger).await.err();
    let header = Header::new(folder);
    let id = header.id.to_string();

    let mut db = ledger.session().await?;
    let older_keys = ids_with_live_keys(&mut db).await?;
    // Recorded before the keyring is read, so that any revocation that this copy misses counts it.
    // A crash from here on leaves the record of an unfinished backup, whose key counts as existing.
    backups::add(&mut db, &id, header.made).await?;

    let original = Original { folder, mirrors: &mirrors, slots: &slots, ledger: &ledger, keys };
    let written = original.write(&header, &staged_archive, &staged_key).await;
    let published = written.and_then(|contents| {
        staged_archive.create()?;
        Ok(contents)
    });
    if published.is_err() {
        backups::abandon(&mut db, &id).await?;
    }
    let mut contents = published.with_context(|| format!("cannot write {}", out.display()))?;
    // A crash here leaves an archive with no key file, which restores only beside a live keyring.
    staged_key.create()?;

    contents.findings.flaws.extend(rollback.map(|error| format!("{error:#}")));
    // A flawed backup stays unfinished, so that it does not silence the alert about old backups.
    if contents.findings.flaws.is_empty() {
        backups::finish(&mut db, &id, contents.slots).await?;
    }
    inbox::announce(&mut db, Event::BackupMade, &id).await?;
    drop(db);
    ledger.close().await;
    Ok(BackupReport {
        id: header.id,
        paths: contents.paths,
        log_entries: contents.log_entries,
        bytes: contents.bytes,
        flaws: contents.findings.flaws,
        unchecked_paths: contents.findings.unchecked_paths,
        older_keys,
    })
}

impl Original<'_> {
    /// Fills the two staged files, and reads them back.
    async fn write(&self, header: &Header, archive: &Staged, key_out: &Staged) -> Result<Contents> {
        let key = SealingKey::random(&mut rng());
        let cipher = Cipher::new(key.expose());
        let mut writer = ArchiveWriter::new(BufWriter::new(archive.file()), header)?;
        let mut check = BackupCheck::begin(self.slots, self.folder.profile.identity, self.keys)?;

        let mut snapshot = self.ledger.session().await?;
        snapshot.begin_snapshot().await?;
        let head = Head::read_if_sound(&mut snapshot, self.keys).await?;
        let paths = paths::count(&mut snapshot).await?;
        let being_erased = slots_being_erased(&mut snapshot).await?;
        writer.write_ledger(&mut snapshot).await?;
        // The keyring comes second, so it has every slot that the snapshot uses.
        self.write_keyring(&mut writer, &cipher, &being_erased, &mut check)?;
        let mut findings = check.examine(&mut snapshot, head.as_ref()).await;
        drop(snapshot);

        if let Err(error) = Tls::load(self.folder) {
            findings.flaws.push(format!("{error:#}"));
        }
        for (name, text) in tls::snapshot(self.folder, &FOLDER_FILES)? {
            writer.write_file(name, text.as_bytes(), &cipher)?;
        }
        let digest = writer.finish()?;
        key_file::write(key_out.file(), header.id, digest, &key)?;
        archive.file().sync_all()?;
        read_back(archive.temporary_path(), key_out.temporary_path())
            .context("the archive did not read back")?;
        Ok(Contents {
            paths,
            log_entries: head.map_or(0, |head| head.tree.size()),
            slots: check.slots_copied(),
            bytes: archive.file().metadata()?.len(),
            findings,
        })
    }

    /// Copies `master.json` and the best copy of each cell, but for the keys in `being_erased`.
    fn write_keyring(
        &self,
        writer: &mut ArchiveWriter<impl Write>,
        cipher: &Cipher,
        being_erased: &HashSet<u64>,
        check: &mut BackupCheck<'_>,
    ) -> Result<()> {
        writer.write_file(master::FILE, self.mirrors.master.to_text().as_bytes(), cipher)?;
        self.slots.merged(self.keys, |first, mut cells| {
            for (index, cell) in (first..).zip(&mut cells) {
                let slot = cell::slots_in(index);
                if index == cell::key_index(slot) && being_erased.contains(&slot) {
                    *cell = None;
                }
            }
            check.record_cells(first, &cells);
            writer.write_file(SLOTS, &cell::join(cells), cipher)
        })
    }
}

async fn ids_with_live_keys(db: &mut Db) -> Result<Vec<String>> {
    let records = backups::list(db).await?.into_iter();
    Ok(records.filter(|backup| !backup.key_destroyed).map(|backup| backup.id).collect())
}

/// The slots of revoked paths whose keys the keyring may still have.
async fn slots_being_erased(db: &mut Db) -> Result<HashSet<u64>> {
    let listed = paths::being_erased(db).await?.into_iter();
    // The list is not authenticated, and a live share's key must never be left out on its word.
    Ok(listed.filter(|row| row.sealed.is_empty()).map(|row| row.slot).collect())
}

/// Reads the whole archive with its key file, as a restore would.
fn read_back(archive: &Path, key_file: &Path) -> Result<()> {
    // From the disk, and not from the page cache.
    #[cfg(target_os = "linux")]
    rustix::fs::fadvise(std::fs::File::open(archive)?, 0, None, rustix::fs::Advice::DontNeed)?;
    let key = BackupKey::read(key_file)?;
    let (mut reader, _) = archive::open(archive)?;
    while reader.next(Some(&key.cipher))?.is_some() {}
    ensure!(reader.digest == Some(key.digest), "its digest is not the one that was written");
    Ok(())
}
