//! The custodian's folder: what is where, and making a new one.

use std::fs::File;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::card;
use super::keyring::Keyring;
use super::keyring::keys::Keys;
use super::keyring::lock::{Credential, NewLock};
use super::keyring::master::Master;
use super::keyring::mirrors::{Mirrors, Sharing, try_lock};
use super::ledger::head::Head;
use super::ledger::{Ledger, Location, log, tokens};
use super::settings::Settings;
use super::tls::Tls;
use super::writer::{Duties, Store};
use crate::protocol::PublicKey;
use crate::protocol::card::check_url;
use crate::protocol::json::{self, Fields};
use crate::system::clock;
use crate::system::files::{self, Access};

const FORMAT: &str = "ctdap-custodian-v1";
pub const PROFILE: &str = "custodian.json";
pub const CARD: &str = "card.json";
pub const ADMIN_TOKEN: &str = "admin.token";
/// The passphrase of a trial, which lies beside what it protects.
pub const TRIAL_PASSPHRASE: &str = "trial.passphrase";
const LISTENERS: &str = "listeners.json";
/// In a mirror that came out of a backup, until the restore has finished.
pub const FROM_BACKUP: &str = "from-backup";

/// What the folder remembers, so that commands need no flags to find the rest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub format: String,
    pub name: String,
    /// With none, the card has the address that the daemon listens on.
    pub url: Option<String>,
    pub identity: PublicKey,
    /// `sqlite` or `postgres`.
    pub database: String,
    /// Relative to the folder, if they are in it.
    pub keyrings: Vec<PathBuf>,
}

/// Where the daemon that started last is listening.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Listeners {
    pub public: SocketAddr,
    pub admin: SocketAddr,
}

impl Listeners {
    pub fn read(data: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(data.join(LISTENERS)).ok()?).ok()
    }
}

pub struct Folder {
    pub settings: Settings,
    pub profile: Profile,
}

impl Folder {
    pub fn exists(data: &Path) -> bool {
        data.join(PROFILE).exists()
    }

    /// Reads the folder, and lets the settings override what it remembers.
    pub fn open(settings: Settings) -> Result<Self> {
        let data = settings.data.display();
        ensure!(
            Self::exists(&settings.data),
            "there is no custodian in {data}: is the right volume mounted? `ctdap init`, or `serve --init`, makes a new one in an empty folder"
        );
        let profile = files::read_json::<serde_json::Value>(&settings.data.join(PROFILE))?;
        Self::with_profile(settings, profile)
    }

    pub fn with_profile(settings: Settings, profile: serde_json::Value) -> Result<Self> {
        <Fields as json::Json>::from_json(profile.clone())
            .and_then(|mut fields| fields.format(FORMAT))
            .context(PROFILE)?;
        let mut folder = Self {
            profile: serde_json::from_value(profile).context("custodian.json is damaged")?,
            settings,
        };
        folder.take_settings()?;
        Ok(folder)
    }

    /// Fails unless a new custodian can be made here without harming an old one.
    pub fn check_vacant(settings: &Settings) -> Result<()> {
        let data = &settings.data;
        ensure!(!Self::exists(data), "{} already holds a custodian", data.display());
        let default = [data.join("keyring")];
        let keyrings = if settings.keyrings.is_empty() { &default[..] } else { &settings.keyrings };
        for folder in keyrings {
            ensure!(
                files::is_vacant(folder)?,
                "{} is not empty; a new custodian is made only in empty folders",
                folder.display()
            );
        }
        // An empty folder in it may be the mount point of the keyring's volume.
        let entries = std::fs::read_dir(data).into_iter().flatten().flatten();
        if let Some(entry) = entries
            .filter(|entry| entry.file_name() != "lost+found")
            .find(|entry| !files::is_vacant(&entry.path()).unwrap_or(false))
        {
            bail!(
                "{} is not empty (it has {:?}); a new custodian is made only in an empty folder",
                data.display(),
                entry.file_name()
            );
        }
        Ok(())
    }

    /// Makes a custodian. `custodian.json` is written last, so a crash leaves no half of one in use.
    pub async fn create(
        settings: Settings,
        lock: &NewLock,
        hand_out: impl FnOnce() -> Result<()>,
    ) -> Result<Self> {
        Self::check_vacant(&settings)?;
        let keys = Keys::random();
        let profile = Profile {
            format: FORMAT.into(),
            name: "custodian".into(),
            url: None,
            identity: keys.identity.public(),
            database: String::new(),
            keyrings: vec!["keyring".into()],
        };
        let mut folder = Self { settings, profile };
        folder.take_settings()?;
        let location = folder.configured_location()?;
        folder.profile.database = location.kind().into();
        files::create_folder(&folder.settings.data)?;
        let ledger = Ledger::create(&location).await?;
        ensure!(!ledger.is_occupied().await?, "{location} already holds a custodian");
        hand_out()?;

        Mirrors::create(&folder.keyrings()[0], Master::new(&keys, lock))?;
        let mut mirrors = Mirrors::find(&folder.keyrings(), Sharing::Exclusive)?;
        mirrors.settle(false)?;
        let (mut keyring, head) = (Keyring::open(mirrors, keys.clone())?, Head::new(clock::now()));
        keyring.grow(0)?;
        keyring.mark(head.mark());
        keyring.flush()?;
        let mut db = ledger.session().await?;
        head.write(&mut db, &keys).await?;
        log::store_checkpoint(&mut db, head.checkpoint(), &keys).await?;
        drop(db);
        ledger.close().await;
        folder.furnish(&keys)?;
        Ok(folder)
    }

    /// Makes whichever of the TLS keys, the card and the admin token are missing, and saves the profile.
    pub fn furnish(&self, keys: &Keys) -> Result<()> {
        Tls::create_if_missing(self)?;
        card::keep_current(self, &Tls::load(self)?.pins, keys, clock::now())?;
        if !self.path(ADMIN_TOKEN).exists() {
            files::create_secret_line(&self.path(ADMIN_TOKEN), &tokens::generate())?;
        }
        self.save()
    }

    pub fn save(&self) -> Result<()> {
        self.update(PROFILE, &self.profile)
    }

    fn take_settings(&mut self) -> Result<()> {
        let Settings { name, url, keyrings, data, .. } = &self.settings;
        if let Some(name) = name {
            let plain =
                (1..=100).contains(&name.len()) && crate::system::text::printable(name) == *name;
            ensure!(plain, "name: must be 1 to 100 bytes of plain text");
            self.profile.name.clone_from(name);
        }
        if let Some(url) = url {
            check_url(url).context("url")?;
            self.profile.url = Some(url.trim_end_matches('/').into());
        }
        if !keyrings.is_empty() {
            let data = std::path::absolute(data)?;
            let remembered = |folder| {
                std::path::absolute(folder)
                    .map(|folder| folder.strip_prefix(&data).unwrap_or(&folder).into())
            };
            self.profile.keyrings = keyrings.iter().map(remembered).collect::<Result<_, _>>()?;
        }
        Ok(())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.settings.data.join(name)
    }

    pub fn keyrings(&self) -> Vec<PathBuf> {
        self.profile.keyrings.iter().map(|folder| self.settings.data.join(folder)).collect()
    }

    /// The URL on the card.
    pub fn url(&self) -> String {
        let listening = Listeners::read(&self.settings.data)
            .map_or(self.settings.listen, |listeners| listeners.public);
        self.profile.url.clone().unwrap_or_else(|| local_url(listening))
    }

    pub fn set_listeners(&self, listeners: Listeners) -> Result<()> {
        self.update(LISTENERS, &listeners)
    }

    /// Writes nothing if nothing changed, so that a daemon can start on a full disk.
    fn update(&self, name: &str, value: &impl Serialize) -> Result<()> {
        let (path, text) = (self.path(name), json::pretty(value));
        if !std::fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
            files::replace(&path, text, Access::Public)?;
        }
        Ok(())
    }

    pub fn configured_location(&self) -> Result<Location> {
        self.settings
            .database
            .as_ref()
            .map_or(Ok(Location::Sqlite(self.path("ledger.db"))), |url| {
                Location::parse(url, self.settings.database_password_file.as_deref())
            })
    }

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

    /// Keeps other writers off a SQLite ledger for as long as the result lives.
    pub fn lock_ledger(location: &Location) -> Result<Option<File>> {
        let Location::Sqlite(path) = location else { return Ok(None) };
        let lock = try_lock(
            &path.canonicalize().unwrap_or(path.clone()).with_added_extension("lock"),
            Sharing::Exclusive,
        )?;
        let advice =
            "SQLite serves one daemon, so stop that one first (several can share PostgreSQL)";
        lock.map(Some)
            .with_context(|| format!("{location} is in use by another ctdap process; {advice}"))
    }

    pub fn mirrors(&self, sharing: Sharing) -> Result<Mirrors> {
        let mirrors = Mirrors::find(&self.keyrings(), sharing)?;
        ensure!(
            mirrors.master.identity == self.profile.identity,
            "the keyring is another custodian's than {}",
            self.path(PROFILE).display()
        );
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
        mirrors.settle(false)?;
        Ok((mirrors, keys))
    }

    /// Does what a daemon does when it starts and stops, without serving.
    pub async fn run_once(&self, ledger: &Ledger, credential: &Credential) -> Result<()> {
        let _lock = Self::lock_ledger(&ledger.location)?;
        let (mirrors, keys) = self.unlock(credential, Sharing::Shared)?;
        Store::new(ledger.clone(), mirrors, keys, Duties::default())?.store_checkpoint().await
    }
}

/// How this machine reaches one of its own listeners.
pub fn local_url(address: SocketAddr) -> String {
    match address.ip() {
        ip if ip.is_unspecified() || ip == std::net::Ipv4Addr::LOCALHOST => {
            format!("https://127.0.0.1:{}", address.port())
        }
        _ => format!("https://{address}"),
    }
}
