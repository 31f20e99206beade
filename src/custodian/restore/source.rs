//! An archive that has been read to its end and found sound.

use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use zeroize::Zeroizing;

use crate::custodian::backup::archive::{Header, Item};
use crate::custodian::backup::{self, BackupKey, SLOTS};
use crate::custodian::folder::{CARD, FROM_BACKUP, Folder};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::master::{self, Master};
use crate::custodian::keyring::mirrors::Mirrors;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::tables::TABLES;
use crate::custodian::ledger::{Db, Value};
use crate::custodian::settings::Settings;
use crate::custodian::tls;
use crate::protocol::card::SignedCard;
use crate::protocol::json::Json;
use crate::protocol::{Hash, Hex};
use crate::system::files::{self, Access, Staged};

pub struct Source {
    path: PathBuf,
    header: Header,
    digest: Option<Hash>,
    key: Option<BackupKey>,
    head: Vec<Value>,
    /// All but the slots. Empty without the key.
    files: HashMap<String, Zeroizing<Vec<u8>>>,
}

impl Source {
    pub fn check(path: &Path, key_file: Option<&Path>) -> Result<Self> {
        let key = key_file.map(BackupKey::read).transpose()?;
        let read = || {
            let (mut reader, header) = backup::open(path)?;
            if let Some(key) = &key {
                ensure!(
                    key.id == header.id,
                    "this is backup {}, and the key is for backup {}",
                    header.id,
                    key.id
                );
            }
            let (mut head, mut files) = (Vec::new(), HashMap::new());
            while let Some(item) = reader.next(key.as_ref().map(|key| &key.cipher))? {
                match item {
                    Item::Rows(table, rows) if table.name == "head" => head = rows.concat(),
                    Item::File(name, bytes) if name != SLOTS => drop(files.insert(name, bytes)),
                    _ => {}
                }
            }
            ensure!(
                key.as_ref().is_none_or(|key| reader.digest == Some(key.digest)),
                "the archive was altered after its key was written"
            );
            Ok((header, reader.digest, head, files))
        };
        let (header, digest, head, files) = read()
            .with_context(|| format!("{} is refused, and nothing was changed", path.display()))?;
        Ok(Self { path: path.into(), header, digest, key, head, files })
    }

    /// The folder after its total loss. Paths come from local settings only, never from an archive.
    pub fn folder(&self, settings: Settings) -> Result<Folder> {
        let mut profile = self.header.profile.clone();
        let fields = profile.as_object_mut().context("the archive's header is damaged")?;
        fields.insert("keyrings".into(), json!(["keyring"]));
        fields.insert("database".into(), "sqlite".into());
        Folder::with_profile(settings, profile)
    }

    /// The archive's `master.json`, for when no mirror is left.
    pub fn master(&self, keyrings: &[PathBuf]) -> Result<Master> {
        let bytes = self.files.get(master::FILE).with_context(|| {
            format!("there is no keyring in {}: name a live mirror with --keyring or, if all are lost, the backup's key with --key-file", keyrings[0].display())
        })?;
        for folder in keyrings {
            // What is left of a live keyring may know of erasures that the backup does not.
            let usable = files::is_vacant(folder)? || folder.join(FROM_BACKUP).exists();
            ensure!(
                usable,
                "{} holds the remains of a keyring; to use the backup's, move them away and destroy them later",
                folder.display()
            );
        }
        let master = Master::parse(bytes)?.context("the archive's keyring is damaged")?;
        if let Some((_, live)) = master.mirrors.iter().find(|(_, at)| master.is_mirrored_in(at)) {
            bail!(
                "a live mirror of the keyring is still at {}, and knows of later erasures; name every mirror \
                 with --keyring. Nothing was changed",
                live.display()
            );
        }
        Ok(master)
    }

    /// `None` if it is damaged. It fails if the archive is not this custodian's.
    pub fn head(&self, keys: &Keys) -> Result<Option<Head>> {
        let [_, Value::Text(record), Value::Bytes(mac)] = &self.head[..] else {
            bail!("the archive has no ledger")
        };
        ensure!(
            self.header.profile["identity"] == json!(keys.identity.public()),
            "the archive is another custodian's; nothing was changed"
        );
        Ok(Head::authenticate(record, mac, keys).ok())
    }

    /// The card of that time. The first release's archives have it only under their key.
    pub fn card(&self) -> Option<SignedCard> {
        let card = match &self.header.card {
            Some(card) => SignedCard::from_json(card.clone()),
            None => SignedCard::from_bytes(self.files.get(CARD)?),
        };
        card.ok().filter(|card| json!(card.identity) == self.header.profile["identity"])
    }

    /// Where the keyring's mirrors were, if the key was given.
    pub fn mirrors(&self) -> Vec<PathBuf> {
        let master = self.files.get(master::FILE).and_then(|bytes| Master::parse(bytes).ok()?);
        master.into_iter().flat_map(|master| master.mirrors).map(|(_, folder)| folder).collect()
    }

    /// What an interrupted restore took from an older backup may lack this one's keys.
    pub fn refuse_another_backups_keyring(&self, keyrings: &[PathBuf]) -> Result<()> {
        for folder in keyrings {
            let id = std::fs::read_to_string(folder.join(FROM_BACKUP)).ok();
            if let Some(id) = id.and_then(|id| id.parse::<Hex<8>>().ok()) {
                ensure!(
                    id == self.header.id,
                    "an interrupted restore left the keyring of backup {id} in {}. Finish that \
                     restore, or destroy that folder to use this backup's; nothing was changed",
                    folder.display()
                );
            }
        }
        Ok(())
    }

    pub fn install_keyring(&self, folder: &Path, master: Master) -> Result<()> {
        files::create_folder(folder)?;
        std::fs::File::create(folder.join(FROM_BACKUP))
            .and_then(|mut marker| write!(marker, "{}", self.header.id).and(marker.sync_all()))
            .map_err(files::failed("write in", folder))?;
        files::sync_parent(&folder.join(FROM_BACKUP))?;
        let slots = Staged::new(&master.slot_file(folder), Access::Secret)?;
        let (mut reader, _) = backup::open(&self.path)?;
        while let Some(item) = reader.next(self.key.as_ref().map(|key| &key.cipher))? {
            if let Item::File(name, bytes) = item
                && name == SLOTS
            {
                slots.file().write_all(&bytes)?;
            }
        }
        slots.replace()?;
        Mirrors::create(folder, master)
    }

    /// Replaces the tables, inside the caller's transaction.
    pub async fn load(&self, db: &mut Db) -> Result<()> {
        for table in &TABLES {
            table.clear(db).await?;
        }
        let (mut reader, _) = backup::open(&self.path)?;
        while let Some(item) = reader.next(None)? {
            if let Item::Rows(table, rows) = item {
                table.insert(db, rows).await?;
            }
        }
        ensure!(reader.digest == self.digest, "the archive changed while it was read");
        Ok(())
    }

    /// Brings back the TLS keys and the certificate, unless the folder has its own.
    pub fn install_tls_files(&self, folder: &Folder) -> Result<()> {
        if folder.path(tls::CERTIFICATE).exists() {
            return Ok(());
        }
        files::create_folder(&folder.path("tls"))?;
        // The certificate comes last, so that an interrupted restore does this again.
        for name in [tls::KEY, tls::NEXT_KEY, tls::CERTIFICATE] {
            let access = if name == tls::CERTIFICATE { Access::Public } else { Access::Secret };
            if let Some(bytes) = self.files.get(name) {
                files::replace(&folder.path(name), bytes, access)?;
            }
        }
        Ok(())
    }
}
