//! The custodian's folder: what is where, and the way from it to the ledger and the keyring.

use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::keyring::keys::Keys;
use super::keyring::lock::Credential;
use super::keyring::mirrors::{IfMissing, Mirrors, Sharing, try_lock};
use super::ledger::{Ledger, Location};
use super::settings::Settings;
use super::writer::{Duties, Store};
use crate::protocol::PublicKey;
use crate::protocol::card::check_url;
use crate::protocol::json::{self, Fields, Json};
use crate::system::files::{self, Access};
use crate::system::{text, volume};

const FORMAT: &str = "ctdap-custodian-v1";
/// The format of a rehearsal's profile. It is a format and not a field, so that an earlier release
/// refuses the folder and its backups, where it would take them for the real custodian.
pub(super) const REHEARSAL_FORMAT: &str = "ctdap-rehearsal-v1";
/// The file that holds the [`Listeners`].
pub(super) const LISTENERS: &str = "listeners.json";

/// The file that holds the [`Profile`].
pub const PROFILE: &str = "custodian.json";
/// The file that holds the signed card, which the firm gives to owners.
pub const CARD: &str = "card.json";
/// The file that holds the first admin token, for whoever can read the folder.
pub const ADMIN_TOKEN: &str = "admin.token";
/// The file that holds a trial's passphrase, beside what it protects.
pub const TRIAL_PASSPHRASE: &str = "trial.passphrase";
/// The keyring's only mirror, unless the operator names others.
pub const DEFAULT_MIRROR: &str = "keyring";
/// A file that stands in a mirror that came out of a backup, until the restore has finished.
pub const FROM_BACKUP: &str = "from-backup";

/// What the folder remembers, so that commands need no flags to find the rest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// The format's name and version.
    pub format: String,
    /// The name on the card.
    pub name: String,
    /// The URL on the card. With none, the card has the address that the daemon listens on.
    pub url: Option<String>,
    /// Whose folder this is. Another custodian's keyring is refused.
    pub identity: PublicKey,
    /// Where the ledger is kept: `sqlite` or `postgres`.
    pub database: String,
    /// The keyring's mirrors: relative to the folder if they are in it, and else absolute.
    pub keyrings: Vec<PathBuf>,
    /// A rehearsal's own ledger. It opens no other, since the settings may name the real one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rehearsal_ledger: Option<String>,
}

/// Where the daemon that started last is listening.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Listeners {
    /// For owners and recipients.
    pub public: SocketAddr,
    /// For operators.
    pub admin: SocketAddr,
    /// Whether the public listener demands a PROXY header of some addresses, which may include
    /// this host's own.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_behind_balancer: bool,
}

impl Listeners {
    /// `None` if no daemon has run in the folder `data`, or if the file is damaged.
    pub fn read(data: &Path) -> Option<Self> {
        volume::refresh(data);
        let bytes = files::again_if_replaced(|| std::fs::read(data.join(LISTENERS)));
        serde_json::from_slice(&bytes.ok()?).ok()
    }

    /// Does what [`Self::read`] does, for a command that cannot go on without a daemon.
    pub fn require(data: &Path) -> Result<Self> {
        Self::read(data).with_context(|| format!("no daemon has run in {}", data.display()))
    }
}

/// One custodian's folder. Holding this takes no lock and no credential.
pub struct Folder {
    /// What the operator gave this run.
    pub settings: Settings,
    /// What the folder remembers, with `settings` laid over it. [`Self::save`] writes it.
    pub profile: Profile,
}

impl Folder {
    /// Whether a custodian was made in `data`, to the end.
    pub fn exists(data: &Path) -> bool {
        volume::refresh(data);
        data.join(PROFILE).exists()
    }

    /// Reads the folder, and lets the settings override what it remembers.
    pub fn open(settings: Settings) -> Result<Self> {
        let data = settings.data.display();
        ensure!(
            Self::exists(&settings.data),
            "there is no custodian in {data}: is the right volume mounted? `ctdap init`, or `serve \
             --init`, makes a new one in an empty folder"
        );
        let profile = files::read_json::<serde_json::Value>(&settings.data.join(PROFILE))?;
        Self::with_profile(settings, profile)
    }

    /// Does what [`Self::open`] does, with a profile from elsewhere, such as an archive's.
    pub fn with_profile(settings: Settings, profile: serde_json::Value) -> Result<Self> {
        let format = if profile["format"] == REHEARSAL_FORMAT { REHEARSAL_FORMAT } else { FORMAT };
        Fields::from_json(profile.clone())
            .and_then(|mut fields| fields.format(format))
            .context(PROFILE)?;
        let profile: Profile =
            serde_json::from_value(profile).context("custodian.json is damaged")?;
        let remembered = profile.keyrings.clone();
        let folder = Self::overlay(settings, profile)?;
        if folder.profile.rehearsal_ledger.is_some() {
            folder.refuse_other_keyrings(&remembered)?;
        }
        Ok(folder)
    }

    /// The folder of a custodian that is yet to be made. Its kind of database is left blank.
    pub(super) fn unsaved(settings: Settings, identity: PublicKey) -> Result<Self> {
        let profile = Profile {
            format: FORMAT.into(),
            name: "custodian".into(),
            url: None,
            identity,
            database: String::new(),
            keyrings: vec![DEFAULT_MIRROR.into()],
            rehearsal_ledger: None,
        };
        Self::overlay(settings, profile)
    }

    /// Writes the profile, so that later commands need not repeat this run's settings.
    pub fn save(&self) -> Result<()> {
        self.write_if_changed(PROFILE, &self.profile)
    }

    /// Whether the folder is a copy that was restored only for practice.
    pub fn is_rehearsal(&self) -> bool {
        self.profile.format == REHEARSAL_FORMAT
    }

    /// Makes it a rehearsal, for good once it is saved.
    pub(super) fn mark_as_rehearsal(&mut self) {
        self.profile.format = REHEARSAL_FORMAT.into();
    }

    /// Has the profile say where the ledger now is. From then on a rehearsal keeps to that ledger,
    /// and to its keyring.
    pub(super) fn remember_ledger(&mut self, location: &Location) {
        self.profile.database = location.kind().into();
        if self.is_rehearsal() {
            self.profile.rehearsal_ledger = Some(location.place(&self.settings.data));
        }
    }

    /// Whether `path` exists and is in the folder, once all links are followed.
    pub(super) fn contains(&self, path: &Path) -> bool {
        match (self.settings.data.canonicalize(), path.canonicalize()) {
            (Ok(data), Ok(path)) => path.starts_with(data),
            _ => false,
        }
    }

    /// Where the folder's file `name` is.
    pub fn path(&self, name: &str) -> PathBuf {
        self.settings.data.join(name)
    }

    /// The folders that are named as the keyring's mirrors. They need not exist.
    pub fn keyrings(&self) -> Vec<PathBuf> {
        self.profile.keyrings.iter().map(|folder| self.settings.data.join(folder)).collect()
    }

    /// The URL on the card.
    pub fn url(&self) -> String {
        let listening = Listeners::read(&self.settings.data)
            .map_or(self.settings.listen, |listeners| listeners.public);
        self.profile.url.clone().unwrap_or_else(|| local_url(listening))
    }

    /// Records where a daemon listens, so that `ctdap admin` and `ctdap health` can find it.
    pub fn set_listeners(&self, listeners: Listeners) -> Result<()> {
        self.write_if_changed(LISTENERS, &listeners)
    }

    /// Where the settings put the ledger, of whichever kind. Only a rehearsal refuses a new place.
    pub fn configured_location(&self) -> Result<Location> {
        let location = match &self.settings.database {
            Some(url) => Location::parse(url, self.settings.database_password_file.as_deref())?,
            None => Location::Sqlite(self.path("ledger.db")),
        };
        if let Some(own) = &self.profile.rehearsal_ledger {
            ensure!(
                location.place(&self.settings.data) == *own,
                "{location} is not this rehearsal's, and may be the real custodian's. Its own is \
                 {own}; see --database and CTDAP_DATABASE"
            );
        }
        Ok(location)
    }

    /// Where the ledger is. It fails if the settings name the wrong kind of database, so that a
    /// forgotten flag never opens another ledger.
    pub fn location(&self) -> Result<Location> {
        let location = self.configured_location()?;
        match location {
            _ if location.kind() == self.profile.database => Ok(location),
            Location::Sqlite(_) => {
                bail!("this custodian's ledger is in PostgreSQL; name it with --database")
            }
            Location::Postgres(_) => {
                bail!("this custodian's ledger is in SQLite; `ctdap move` takes it to PostgreSQL")
            }
        }
    }

    /// Keeps other writers off a SQLite ledger for as long as the result lives. PostgreSQL needs no
    /// such lock, and gives `None`.
    pub fn lock_ledger(location: &Location) -> Result<Option<File>> {
        let Location::Sqlite(path) = location else { return Ok(None) };
        let real_path = path.canonicalize().unwrap_or(path.clone());
        let lock = try_lock(&real_path.with_added_extension("lock"), Sharing::Exclusive)?;
        ensure!(
            lock.is_some(),
            "{location} is in use by another ctdap process; SQLite serves one daemon, so stop that \
             one first (several can share PostgreSQL)"
        );
        Ok(lock)
    }

    /// Finds and locks the keyring's mirrors, and checks that they are this custodian's.
    pub fn mirrors(&self, sharing: Sharing) -> Result<Mirrors> {
        let mirrors = Mirrors::find(&self.keyrings(), sharing)?;
        ensure!(
            mirrors.master.identity == self.profile.identity,
            "the keyring is another custodian's than {}",
            self.path(PROFILE).display()
        );
        Ok(mirrors)
    }

    /// Makes the keyring's mirrors those that are named, and remembers them. No daemon may run.
    pub fn change_mirrors(&mut self, if_missing: IfMissing) -> Result<Mirrors> {
        // A missing mirror's path is used again only if it is named again.
        if if_missing == IfMissing::Forget && self.settings.keyrings.is_empty() {
            let data = &self.settings.data;
            let is_there =
                |mirror: &PathBuf| matches!(files::is_vacant(&data.join(mirror)), Ok(false));
            self.profile.keyrings.retain(is_there);
        }
        let mut mirrors = self.mirrors(Sharing::Exclusive)?;
        mirrors.bring_into_line(if_missing)?;
        self.save()?;
        Ok(mirrors)
    }

    /// Unseals the keyring, with its mirrors brought into line.
    pub fn unlock(
        &self,
        credential: &Credential,
        sharing: Sharing,
    ) -> Result<(Mirrors, Arc<Keys>)> {
        let mut mirrors = self.mirrors(sharing)?;
        let unfinished = mirrors.folders().iter().any(|mirror| mirror.join(FROM_BACKUP).exists());
        ensure!(!unfinished, "a restore was interrupted; run `ctdap restore` again");
        let keys = mirrors.master.unlock(credential)?;
        mirrors.bring_into_line(IfMissing::Refuse)?;
        Ok((mirrors, keys))
    }

    /// Does what a daemon does when it starts and stops, without serving.
    pub async fn run_once(&self, ledger: &Ledger, credential: &Credential) -> Result<()> {
        let _lock = Self::lock_ledger(&ledger.location)?;
        let (mirrors, keys) = self.unlock(credential, Sharing::Shared)?;
        Store::new(ledger.clone(), mirrors, keys, Duties::default())?.store_checkpoint().await
    }

    /// Checks the name, URL and mirrors that the settings give, and puts them in the profile.
    fn overlay(mut settings: Settings, mut profile: Profile) -> Result<Self> {
        if let Some(name) = &settings.name {
            let is_plain = (1..=100).contains(&name.len()) && text::printable(name) == *name;
            ensure!(is_plain, "name: must be 1 to 100 bytes of plain text");
            profile.name.clone_from(name);
        }
        if let Some(url) = &settings.url {
            check_url(url).context("url")?;
            profile.url = Some(url.trim_end_matches('/').into());
        }
        if !settings.keyrings.is_empty() {
            let data = std::path::absolute(&settings.data)?;
            profile.keyrings.clear();
            for mirror in &settings.keyrings {
                let mirror = std::path::absolute(mirror)?;
                profile.keyrings.push(mirror.strip_prefix(&data).unwrap_or(&mirror).into());
            }
        }
        if profile.format == REHEARSAL_FORMAT {
            settings.confine_to_rehearsal();
        }
        Ok(Self { settings, profile })
    }

    /// Fails if the settings give a rehearsal a keyring that it did not have. Its marks there would
    /// stop the real custodian, and its revocations would erase real shares.
    fn refuse_other_keyrings(&self, remembered: &[PathBuf]) -> Result<()> {
        for named in self.profile.keyrings.iter().filter(|named| !remembered.contains(named)) {
            let mirror = self.settings.data.join(named);
            ensure!(
                self.contains(&mirror) || files::is_vacant(&mirror)?,
                "{} is not this rehearsal's keyring, and may be the real custodian's; see \
                 --keyring and CTDAP_KEYRING",
                mirror.display()
            );
        }
        Ok(())
    }

    /// Writes nothing if nothing changed, so that a daemon can start on a full disk.
    fn write_if_changed(&self, name: &str, value: &impl Serialize) -> Result<()> {
        volume::refresh(&self.settings.data);
        let path = self.path(name);
        let text = json::pretty(value);
        if !std::fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
            files::replace(&path, text, Access::Public)?;
        }
        Ok(())
    }
}

/// The URL at which a program on the daemon's own host reaches a listener.
pub fn local_url(address: SocketAddr) -> String {
    match address.ip() {
        ip if ip.is_unspecified() || ip == Ipv4Addr::LOCALHOST => {
            format!("https://127.0.0.1:{}", address.port())
        }
        _ => format!("https://{address}"),
    }
}
