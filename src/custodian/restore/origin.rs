//! The archive that a restore starts from.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use zeroize::Zeroizing;

use crate::custodian::backup::BackupKey;
use crate::custodian::backup::archive::{self, Header, Item, SLOTS};
use crate::custodian::folder::{CARD, FROM_BACKUP, Folder, REHEARSAL_FORMAT};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::master::{self, Master};
use crate::custodian::keyring::mirrors::Mirrors;
use crate::custodian::ledger::head::{Head, StoredHead};
use crate::custodian::ledger::tables::Table;
use crate::custodian::ledger::{Db, forwarding_notes};
use crate::custodian::settings::Settings;
use crate::custodian::tls;
use crate::protocol::card::SignedCard;
use crate::protocol::json::Json;
use crate::protocol::{Hash, Hex};
use crate::system::files::{self, Access, Staged};

/// An archive that has been read to its end and found undamaged. Its small parts are kept in
/// memory. Its tables and its slots are read from the file again when they are needed.
pub(super) struct Origin {
    path: PathBuf,
    header: Header,
    digest: Option<Hash>,
    key: Option<BackupKey>,
    head: Option<StoredHead>,
    /// Each file but the slots, by its name. Empty without the key.
    files: HashMap<String, Zeroizing<Vec<u8>>>,
}

impl Origin {
    /// Reads a whole archive. It fails if that is damaged, or is not the one that `key_file` is
    /// for.
    pub(super) fn check(path: &Path, key_file: Option<&Path>) -> Result<Self> {
        let key = key_file.map(BackupKey::read).transpose()?;
        Self::read(path, key)
            .with_context(|| format!("{} is refused, and nothing was changed", path.display()))
    }

    /// The folder after its total loss. Where files go is decided by local settings only, and never
    /// by an archive.
    pub(super) fn folder(&self, settings: Settings) -> Result<Folder> {
        let mut profile = self.header.profile.clone();
        let fields = profile.as_object_mut().context("the archive's header is damaged")?;
        fields.insert("keyrings".into(), json!(["keyring"]));
        fields.insert("database".into(), "sqlite".into());
        fields.remove("rehearsal_ledger");
        Folder::with_profile(settings, profile)
    }

    /// The archive's `master.json`, for when none of `mirrors` has one. It fails if any trace of
    /// the live keyring is left, since that may know of erasures that the archive does not.
    /// A rehearsal serves nobody, so it may run on the machine that has the live keyring elsewhere.
    pub(super) fn master(&self, mirrors: &[PathBuf], is_rehearsal: bool) -> Result<Master> {
        let Some(bytes) = self.files.get(master::FILE) else {
            bail!(
                "there is no keyring in {}: name a live mirror with --keyring or, if all are lost, \
                 the backup's key with --key-file",
                mirrors[0].display()
            );
        };
        for mirror in mirrors {
            ensure!(
                files::is_vacant(mirror)? || mirror.join(FROM_BACKUP).exists(),
                "{} holds the remains of a keyring; to use the backup's, move them away and \
                 destroy them later",
                mirror.display()
            );
        }
        let master = Master::parse(bytes)?.context("the archive's keyring is damaged")?;
        let live = master.mirrors.iter().find(|(_, at)| master.is_mirrored_in(at));
        if let Some((_, live)) = live.filter(|_| !is_rehearsal) {
            bail!(
                "a live mirror of the keyring is still at {}, and knows of later erasures; name \
                 every mirror with --keyring. Nothing was changed",
                live.display()
            );
        }
        Ok(master)
    }

    /// The head of the archive's ledger, or `None` if that is damaged. It fails if the archive is
    /// not this custodian's.
    pub(super) fn head(&self, keys: &Keys) -> Result<Option<Head>> {
        let stored = self.head.as_ref().context("the archive has no ledger")?;
        ensure!(
            self.header.names(&keys.identity.public()),
            "the archive is another custodian's; nothing was changed"
        );
        Ok(stored.authenticate(keys).ok())
    }

    /// The custodian's card when the archive was made. An archive of version 1 has it only under
    /// its key.
    pub(super) fn card(&self) -> Option<SignedCard> {
        let card = match &self.header.card {
            Some(card) => SignedCard::from_json(card.clone()),
            None => SignedCard::from_bytes(self.files.get(CARD)?),
        };
        card.ok().filter(|card| self.header.names(&card.identity))
    }

    /// Whether it is a backup of a rehearsal.
    pub(super) fn is_of_rehearsal(&self) -> bool {
        self.header.profile["format"] == REHEARSAL_FORMAT
    }

    /// When the archive was begun, by the clock of the host that made it.
    pub(super) fn made(&self) -> u64 {
        self.header.made
    }

    /// Where the keyring's mirrors were. Empty without the key.
    pub(super) fn mirrors(&self) -> Vec<PathBuf> {
        let Some(bytes) = self.files.get(master::FILE) else { return Vec::new() };
        let Ok(Some(master)) = Master::parse(bytes) else { return Vec::new() };
        master.mirrors.into_iter().map(|(_, folder)| folder).collect()
    }

    /// Fails if an interrupted restore has left the keyring of another backup in one of `mirrors`.
    /// That may lack the keys to this one's shares.
    pub(super) fn refuse_another_backups_keyring(&self, mirrors: &[PathBuf]) -> Result<()> {
        for mirror in mirrors {
            if let Ok(marker) = fs::read_to_string(mirror.join(FROM_BACKUP))
                && let Ok(id) = marker.parse::<Hex<8>>()
            {
                ensure!(
                    id == self.header.id,
                    "an interrupted restore left the keyring of backup {id} in {}. Finish that \
                     restore, or destroy that folder to use this backup's; nothing was changed",
                    mirror.display()
                );
            }
        }
        Ok(())
    }

    /// Makes `mirror` the one mirror of the archive's keyring.
    pub(super) fn install_keyring(&self, mirror: &Path, master: Master) -> Result<()> {
        files::create_folder(mirror)?;
        // The marker is durable first, so that no crash leaves a copy that passes for the live
        // keyring.
        let marker = mirror.join(FROM_BACKUP);
        File::create(&marker)
            .and_then(|mut file| write!(file, "{}", self.header.id).and(file.sync_all()))
            .map_err(files::failed("write in", mirror))?;
        files::sync_parent(&marker)?;

        let slots = Staged::new(&master.slot_file(mirror), Access::Secret)?;
        let (mut reader, _) = archive::open(&self.path)?;
        while let Some(item) = reader.next(self.key.as_ref().map(|key| &key.cipher))? {
            if let Item::File { name, bytes } = item
                && name == SLOTS
            {
                slots.file().write_all(&bytes)?;
            }
        }
        slots.replace()?;
        // A crash here leaves no `master.json`, so the next restore installs the keyring again.
        Mirrors::create(mirror, master)
    }

    /// Replaces the ledger's tables with the archive's, inside the caller's transaction. Of two
    /// forwarding notes the later stays, since the revocation that followed it does too.
    pub(super) async fn load_tables(&self, db: &mut Db, keys: &Keys) -> Result<()> {
        for table in Table::ALL.into_iter().filter(|table| *table != Table::ForwardingNotes) {
            table.clear(db).await?;
        }
        let (mut reader, _) = archive::open(&self.path)?;
        while let Some(item) = reader.next(None)? {
            let Item::Rows(rows) = item else { continue };
            if rows.table() == Table::ForwardingNotes {
                forwarding_notes::write_unless_older(db, rows.into_notes(), keys).await?;
            } else {
                rows.insert(db).await?;
            }
        }
        ensure!(reader.digest == self.digest, "the archive changed while it was read");
        Ok(())
    }

    /// Brings back the TLS keys and the certificate, unless the folder has its own.
    pub(super) fn install_tls_files(&self, folder: &Folder) -> Result<()> {
        if folder.path(tls::CERTIFICATE).exists() {
            return Ok(());
        }
        files::create_folder(&folder.path("tls"))?;
        // The certificate comes last, so that after a crash the next restore does this again.
        for name in [tls::KEY, tls::NEXT_KEY, tls::CERTIFICATE] {
            let access = if name == tls::CERTIFICATE { Access::Public } else { Access::Secret };
            if let Some(bytes) = self.files.get(name) {
                files::replace(&folder.path(name), bytes, access)?;
            }
        }
        Ok(())
    }

    fn read(path: &Path, key: Option<BackupKey>) -> Result<Self> {
        let (mut reader, header) = archive::open(path)?;
        if let Some(key) = &key {
            ensure!(
                key.id == header.id,
                "this is backup {}, and the key is for backup {}",
                header.id,
                key.id
            );
        }
        let mut head = None;
        let mut files = HashMap::new();
        while let Some(item) = reader.next(key.as_ref().map(|key| &key.cipher))? {
            match item {
                Item::Rows(rows) if rows.table() == Table::Head => head = rows.into_head(),
                Item::File { name, bytes } if name != SLOTS => {
                    files.insert(name, bytes);
                }
                _ => {}
            }
        }
        ensure!(
            key.as_ref().is_none_or(|key| reader.digest == Some(key.digest)),
            "the archive was altered after its key was written"
        );
        Ok(Self { path: path.into(), header, digest: reader.digest, key, head, files })
    }
}
