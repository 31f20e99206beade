//! Backups: the ledger as it is, and the keyring sealed under a key that is made for this one
//! archive. It needs no credential, and works while the daemon serves.

pub mod archive;
mod survey;

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufReader, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde_json::json;
use zeroize::Zeroizing;

use self::archive::{ArchiveReader, ArchiveWriter, Header};
use self::survey::{Findings, Survey};
use super::card;
use super::folder::{CARD, Folder};
use super::keyring::keys::Keys;
use super::keyring::mirrors::Sharing;
use super::keyring::slots::SlotFiles;
use super::keyring::{cell, master};
use super::ledger::head::Head;
use super::ledger::tables::TABLES;
use super::ledger::{Db, Ledger, paths, records, values};
use super::tls::{self, Tls};
use crate::protocol::entry::Event;
use crate::protocol::json::Fields;
use crate::protocol::primitives::Cipher;
use crate::protocol::secret::{self, SealingKey};
use crate::protocol::{Hash, Hex};
use crate::system::files::{self, Access, Staged};
use crate::system::{clock, rng};

const KEY_FORMAT: &str = "ctdap-backup-key-v1";
/// The slot file's name inside an archive.
pub const SLOTS: &str = "slots";
/// The folder's own files that an archive has, for an operator who wants to keep the TLS keys.
const FOLDER_FILES: [&str; 4] = [tls::KEY, tls::NEXT_KEY, tls::CERTIFICATE, CARD];

#[derive(Serialize)]
pub struct BackupReport {
    pub id: Hex<8>,
    pub paths: u64,
    pub log_entries: u64,
    pub bytes: u64,
    /// Why it could not bring back everything by itself. It is written all the same.
    pub flaws: Vec<String>,
    /// Paths of the first release that no daemon has given a checksum, if there was no credential.
    pub unchecked_paths: u64,
    /// Older backups whose keys are not yet recorded as destroyed.
    pub older_keys: Vec<String>,
}

pub struct BackupKey {
    pub id: Hex<8>,
    /// The archive's digest.
    pub digest: Hash,
    pub cipher: Cipher,
}

impl BackupKey {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(files::read_with(path, |text| {
            let mut fields = <Fields as crate::protocol::json::Json>::from_bytes(text.as_bytes())?;
            fields.format(KEY_FORMAT)?;
            let key = secret::from_hex(&Zeroizing::new(fields.required::<String>("key")?))?;
            Ok(Self {
                id: fields.required("id")?,
                digest: fields.required("archive")?,
                cipher: Cipher::new(&key),
            })
        })?)
    }
}

/// With `keys`, it checks the ledger by its MACs and opens every share.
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
    [out, key_out].into_iter().try_for_each(files::refuse_existing)?;
    let (archive, key_file) =
        (Staged::new(out, Access::Secret)?, Staged::new(key_out, Access::Secret)?);
    let mirrors = folder.mirrors(Sharing::Shared)?;
    // An absent mirror may be the only one with an erasure.
    ensure!(
        mirrors.missing().is_empty(),
        "a mirror of the keyring is missing: it was at {}",
        mirrors.missing()[0].display()
    );
    let (slots, ledger) =
        (SlotFiles::open(&mirrors, false)?, Ledger::open(&folder.location()?).await?);
    let (header, key) = (Header::of(folder), SealingKey::random(&mut rng()));
    let (id, cipher) = (header.id.to_string(), Cipher::new(key.expose()));

    // Recorded before the keyring is read, so that any revocation that this copy misses counts it.
    let mut db = ledger.session().await?;
    let older_keys = records::backups(&mut db)
        .await?
        .into_iter()
        .filter(|backup| !backup.key_destroyed)
        .map(|backup| backup.id)
        .collect();
    records::add_backup(&mut db, &id, header.made).await?;
    let written = async {
        let mut writer = ArchiveWriter::new(BufWriter::new(archive.file()), &header)?;
        let mut survey = Survey::begin(&slots, folder.profile.identity, keys)?;
        let mut snapshot = ledger.session().await?;
        snapshot.begin_snapshot().await?;
        let head = Head::read_if_sound(&mut snapshot, keys).await?;
        let paths = snapshot.number("SELECT count(*) FROM paths", values![]).await?;
        let erasing = paths::select(&mut snapshot, "id IN (SELECT path FROM erasures)", values![]);
        // The list is not authenticated, and a live share's key must never be left out on its word.
        let erasing = erasing.await?.into_iter().filter(|row| row.sealed.is_empty());
        let erasing: HashSet<_> = erasing.map(|row| row.slot).collect();
        dump(&mut snapshot, &mut writer).await?;

        // The keyring comes second, so it has every slot that the snapshot uses.
        writer.file(master::FILE, mirrors.master.to_text().as_bytes(), &cipher)?;
        slots.merged(keys, |first, cells| {
            let is_erasing = |index: u64| {
                let slot = cell::slots_in(index);
                index == cell::key_index(slot) && erasing.contains(&slot)
            };
            let cells =
                (first..).zip(cells).map(|(index, cell)| cell.filter(|_| !is_erasing(index)));
            let cells: Vec<_> = cells.collect();
            survey.take_in(first, &cells);
            writer.file(SLOTS, &cell::join(cells), &cipher)
        })?;
        // An archive of a ledger that cannot even be checked is still better than none.
        let mut findings =
            survey.examine(&mut snapshot, head.as_ref()).await.unwrap_or_else(|error| Findings {
                flaws: vec![format!("the ledger could not be checked: {error:#}")],
                unchecked: 0,
            });
        drop(snapshot);
        findings.flaws.extend(Tls::load(folder).err().map(|error| format!("{error:#}")));
        for (name, bytes) in tls::snapshot(folder, &FOLDER_FILES)? {
            writer.file(name, bytes.as_bytes(), &cipher)?;
        }
        let digest = writer.finish()?;
        let secret = Zeroizing::new(hex::encode(key.expose()));
        writeln!(
            key_file.file(),
            r#"{{"format": "{KEY_FORMAT}", "id": "{id}", "archive": "{digest}", "key": "{}"}}"#,
            *secret
        )?;
        archive.file().sync_all()?;
        read_back(archive.temporary_path(), key_file.temporary_path())
            .context("the archive did not read back")?;
        let report = BackupReport {
            id: header.id,
            paths,
            log_entries: head.map_or(0, |head| head.tree.size()),
            bytes: archive.file().metadata()?.len(),
            flaws: findings.flaws,
            unchecked_paths: findings.unchecked,
            older_keys,
        };
        anyhow::Ok((report, survey.slots()))
    };
    let published = written.await.and_then(|counts| Ok(archive.create().map(|()| counts)?));
    if published.is_err() {
        db.execute("DELETE FROM backups WHERE id = ?", values![id.as_str()]).await?;
    }
    let (report, slots) = published.with_context(|| format!("cannot write {}", out.display()))?;
    key_file.create()?;
    // A flawed backup stays as an unfinished one is, so that it does not silence the alert for old ones.
    if report.flaws.is_empty() {
        db.execute("UPDATE backups SET slots = ? WHERE id = ?", values![slots, id.as_str()])
            .await?;
    }
    records::announce(&mut db, Event::BackupMade, &id).await?;
    drop(db);
    ledger.close().await;
    Ok(report)
}

impl Header {
    pub fn of(folder: &Folder) -> Self {
        Self {
            id: Hex::random(&mut rng()),
            made: clock::now(),
            profile: json!(folder.profile),
            card: card::read(folder).ok().map(|card| json!(card)),
        }
    }
}

pub async fn dump(db: &mut Db, writer: &mut ArchiveWriter<impl Write>) -> Result<()> {
    for (number, table) in TABLES.iter().enumerate() {
        let mut cursor = None;
        while let Some(rows) = table.next_page(db, &mut cursor).await? {
            writer.rows(number, &rows)?;
        }
    }
    Ok(())
}

pub fn open(path: &Path) -> Result<(ArchiveReader<BufReader<File>>, Header)> {
    ArchiveReader::new(BufReader::new(File::open(path).map_err(files::failed("read", path))?))
}

fn read_back(archive: &Path, key_file: &Path) -> Result<()> {
    // From the disk, and not from the page cache.
    #[cfg(target_os = "linux")]
    rustix::fs::fadvise(File::open(archive)?, 0, None, rustix::fs::Advice::DontNeed)?;
    let (key, (mut reader, _)) = (BackupKey::read(key_file)?, open(archive)?);
    while reader.next(Some(&key.cipher))?.is_some() {}
    ensure!(reader.digest == Some(key.digest), "its digest is not the one that was written");
    Ok(())
}
