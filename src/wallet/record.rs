//! What a wallet remembers of each path, in `records/NAME/`.
//!
//! It lies outside `paths/`, so that a path is still known when its folder is gone. It holds no
//! secret and no kit. A wallet of an earlier release gains its records at its first check.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::outlook::{Remembered, ShareState};
use super::{Expected, HolderReport, Report, WalletFolder};
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;
use crate::protocol::json::{self, Fields, Json};
use crate::protocol::kit::PathInfo;
use crate::protocol::message::address_hash;
use crate::protocol::{Action, Hash, PathId};
use crate::system::files::{self, Access};
use crate::{Error, Result};

const FORMAT: &str = "ctdap-record-v1";
pub(super) const RECORDS: &str = "records";
/// What follows the PathID in the name of a record, and of the copy of `path.json` beside it.
const RECORD_ENDING: &str = ".record.json";
const PATH_ENDING: &str = ".path.json";

/// Firms destroy a backup's key once they have a newer backup, so after a year none should be left.
const REVIVAL_WATCH: u64 = 365 * DAY;

/// What the wallet knows of one path beyond its kit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PathRecord {
    format: String,
    /// When this wallet made the path. `None` for one that it found in its folder.
    pub added: Option<u64>,
    /// When a replacement began to revoke it.
    pub replaced: Option<u64>,
    /// Set once a check has found it ended while its kit was in the wallet.
    pub end_was_shown: bool,
    /// The plan that it was made from, and the address in that plan.
    pub plan_file: Option<PathBuf>,
    pub planned_email: Option<String>,
    /// The address that the owner last gave, which is empty if they removed it.
    pub email: Option<String>,
    /// Where `email` is not known: the hash of the first address that a holder was seen to have.
    pub found_address: Option<Hash>,
    /// Those of the owner's acknowledgements that are about the whole path.
    pub acknowledged: BTreeSet<Expected>,
    /// In the kit's order.
    pub holders: Vec<HolderRecord>,
}

/// What the wallet knows of one holder of a path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct HolderRecord {
    pub signed: Remembered,
    /// Whether it ever confirmed the owner's or a supervisor's revocation.
    pub was_revoked: bool,
    /// Whether it had a backup from before its erasure, from which a restore could bring the share
    /// back.
    pub had_backup: bool,
    /// Its count of releases when last asked. After a total loss that can be below `signed`.
    pub last_count: u64,
    /// Whether the owner has been led to expect its e-mail.
    pub sends_mail: bool,
    /// The generation of its log in which it took the address. It is 0 while it has yet to.
    pub address_generation: Option<u64>,
    /// How many of its releases the owner has acknowledged.
    pub expected_releases: u64,
    /// The generation in which the owner acknowledged that it cannot vouch for its count.
    pub expected_doubt: Option<u64>,
    /// The generation and index of its last entry when the owner acknowledged a suspension.
    pub expected_suspension: Option<(u64, u64)>,
}

impl PathRecord {
    /// Of a path about which nothing is known yet.
    pub fn blank(path: Option<&PathInfo>) -> Self {
        let holders = path.into_iter().flat_map(PathInfo::holders).map(|_| HolderRecord::default());
        Self { holders: holders.collect(), ..Self::default() }
    }

    /// What each holder has signed before.
    pub fn remembered(&self) -> Vec<Remembered> {
        self.holders.iter().map(|holder| holder.signed).collect()
    }

    /// Whether a path that was replaced, and has ended, is still asked about. A custodian that
    /// loses everything may bring its share back, and the old kit is still with its recipient.
    pub fn may_be_revived(&self, now: u64) -> bool {
        let is_recent = self.replaced.is_some_and(|replaced| now < replaced + REVIVAL_WATCH);
        is_recent && self.holders.iter().any(|holder| holder.had_backup)
    }

    /// The hash of the address that every holder should have.
    pub fn expected_address(&self, path_id: &PathId) -> Option<Hash> {
        match self.email.as_deref() {
            None => self.found_address,
            Some("") => None,
            Some(email) => Some(address_hash(path_id, email)),
        }
    }

    /// Notes an address before it is sent, so that a holder that misses it is found out.
    pub fn expect_address(&mut self, email: &str) {
        self.email = Some(email.into());
        for holder in &mut self.holders {
            holder.address_generation = Some(0);
            holder.sends_mail &= !email.is_empty();
        }
    }

    /// Takes in what the holders answered.
    pub fn learn(&mut self, report: &Report) {
        for (holder, evidence) in self.holders.iter_mut().zip(&report.evidence) {
            let Ok(testimony) = evidence else { continue };
            // A count that a restore set back can grow again without passing the one that was
            // acknowledged.
            if testimony.releases > holder.last_count {
                holder.expected_releases = holder.expected_releases.min(testimony.releases - 1);
            }
            holder.last_count = testimony.releases;
            holder.signed.learn(testimony);
            holder.was_revoked |=
                matches!(testimony.state, ShareState::Erased(Cause::Owner | Cause::Supervisor));
            if report.action == Action::Status && testimony.state != ShareState::Suspended {
                holder.expected_suspension = None;
            }
        }
        for (place, said) in report.holders.iter().enumerate() {
            self.holders[place].had_backup |= said.backup_keys > Some(0);
            self.learn_of_mail(place, said, report.action);
        }
    }

    fn learn_of_mail(&mut self, place: usize, said: &HolderReport, action: Action) {
        let Some(notices) = said.notices else { return };
        let holder = &mut self.holders[place];
        if action == Action::Contact {
            // The command has warned the owner of each holder that sends no mail.
            holder.sends_mail = notices;
            holder.address_generation = Some(said.generation);
            return;
        }
        if self.email.as_deref() == Some("") {
            return;
        }
        // Of a path that was found, there is no telling whether the owner was ever warned.
        let is_first_sight = holder.address_generation.is_none();
        holder.sends_mail |= notices || (is_first_sight && said.address_hash.is_some());
        if holder.sends_mail {
            // An address that was found may date from before any restore.
            holder.address_generation.get_or_insert(1);
        }
        if self.email.is_none() {
            self.found_address = self.found_address.or(said.address_hash);
        }
    }
}

/// Where one path's record is, or will be.
#[derive(Clone, Debug)]
pub struct RecordFile {
    folder: PathBuf,
    id: PathId,
}

impl RecordFile {
    /// The copy of `path.json`, with which the path can be vetoed and revoked without its folder.
    pub fn path_file(&self) -> PathBuf {
        self.folder.join(format!("{}{PATH_ENDING}", self.id))
    }

    fn file(&self) -> PathBuf {
        self.folder.join(format!("{}{RECORD_ENDING}", self.id))
    }

    /// The record, which is blank if there is none yet.
    pub fn read(&self, path: Option<&PathInfo>) -> Result<PathRecord> {
        let file = self.file();
        let blank = PathRecord::blank(path);
        if !file.exists() {
            return Ok(blank);
        }
        let mut record = files::read_with(&file, parse)?;
        record.holders.resize(blank.holders.len(), HolderRecord::default());
        Ok(record)
    }

    /// Changes the record, or makes it. A check from cron may run beside any command, so it is
    /// read again under a lock.
    pub fn update(
        &self,
        path: Option<&PathInfo>,
        change: impl FnOnce(&mut PathRecord),
    ) -> Result<()> {
        files::create_folder(&self.folder)?;
        let _lock = lock(files::parent(&self.folder))?;
        let before = self.read(path)?;
        let mut record = PathRecord { format: FORMAT.into(), ..before.clone() };
        change(&mut record);
        if let Some(path) = path.filter(|_| !self.path_file().exists()) {
            path.check_signature()?;
            files::replace(&self.path_file(), path.to_json(), Access::Public)?;
        }
        if record != before {
            files::replace(&self.file(), json::pretty(&record), Access::Secret)?;
        }
        Ok(())
    }

    /// Removes both files, and their folder if nothing else is in it.
    pub fn remove(&self) -> Result<()> {
        files::remove(&self.file())?;
        files::remove(&self.path_file())?;
        let _ = std::fs::remove_dir(&self.folder);
        Ok(())
    }

    fn exists(&self) -> bool {
        self.file().exists() || self.path_file().exists()
    }
}

impl WalletFolder {
    /// A path's record. If its folder was renamed, the record is still under the old name.
    pub(super) fn record_file(&self, name: &str, id: PathId) -> RecordFile {
        let own = self.record_under(name, id);
        if own.exists() {
            return own;
        }
        self.find_record(id).unwrap_or(own)
    }

    /// A path's record, under whichever name it is.
    pub(super) fn find_record(&self, id: PathId) -> Option<RecordFile> {
        let mut candidates =
            self.recorded_names().into_iter().map(|name| self.record_under(&name, id));
        candidates.find(RecordFile::exists)
    }

    /// Every name under which there are records, or may be.
    pub(super) fn recorded_names(&self) -> Vec<String> {
        let mut names = file_names(&self.root.join(RECORDS));
        names.retain(|name| !self.recorded_ids(name).is_empty() || self.is_unreadable(name));
        names
    }

    /// The paths that are recorded under a name.
    pub(super) fn recorded_ids(&self, name: &str) -> BTreeSet<PathId> {
        let id_in = |file: &String| {
            let id = file.strip_suffix(RECORD_ENDING).or(file.strip_suffix(PATH_ENDING))?;
            id.parse().ok()
        };
        file_names(&self.root.join(RECORDS).join(name)).iter().filter_map(id_in).collect()
    }

    fn record_under(&self, name: &str, id: PathId) -> RecordFile {
        RecordFile { folder: self.root.join(RECORDS).join(name), id }
    }
}

fn parse(text: &str) -> Result<PathRecord> {
    Fields::from_bytes(text.as_bytes())?.format(FORMAT)?;
    serde_json::from_str(text).map_err(|_| Error::input("is damaged"))
}

fn file_names(folder: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.map(|entry| entry.file_name().to_string_lossy().into()).collect();
    names.sort();
    names
}

fn lock(records: &Path) -> Result<std::fs::File> {
    let path = records.join(".lock");
    let file = std::fs::File::create(&path).map_err(files::failed("write", &path))?;
    // Some removable media have no locks.
    let _ = file.lock();
    Ok(file)
}
