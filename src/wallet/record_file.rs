//! The files in `records/NAME/`: for each path its record, and a copy of its `path.json`; and
//! for an earlier kit that is to lead to the current one, that kit.
//!
//! They lie outside `paths/`, so that a path is still known when its folder is gone.

use std::fs::File;
use std::path::PathBuf;

use super::layout::open_lock_file;
use super::record::{HolderRecord, PathRecord};
use crate::protocol::PathId;
use crate::protocol::json::{self, Fields, Json};
use crate::protocol::kit::{Kit, PathInfo};
use crate::system::files::{self, Access};
use crate::{Error, Result};

const FORMAT: &str = "ctdap-record-v1";
/// What follows the PathID in the name of a record.
const RECORD_ENDING: &str = ".record.json";
/// What follows the PathID in the name of the copy of `path.json`.
const PATH_ENDING: &str = ".path.json";
/// What follows the PathID in the name of an earlier kit.
const KIT_ENDING: &str = ".kit.json";

/// Where one path's record is, or will be.
#[derive(Clone, Debug)]
pub struct RecordFile {
    folder: PathBuf,
    id: PathId,
}

impl RecordFile {
    /// The record of the path `id` in `folder`. Nothing is read or written yet.
    pub fn new(folder: PathBuf, id: PathId) -> Self {
        Self { folder, id }
    }

    /// The path that a file of this name is about, if it is one of a record's two files.
    pub fn id_in_name(file_name: &str) -> Option<PathId> {
        let id = file_name.strip_suffix(RECORD_ENDING).or(file_name.strip_suffix(PATH_ENDING))?;
        id.parse().ok()
    }

    /// The copy of `path.json`, with which the path can be vetoed and revoked without its folder.
    pub fn path_file(&self) -> PathBuf {
        self.folder.join(format!("{}{PATH_ENDING}", self.id))
    }

    /// Where the path's kit is kept once it has been replaced and forwarded. Signing a note takes
    /// its salt.
    pub fn kit_file(&self) -> PathBuf {
        self.folder.join(format!("{}{KIT_ENDING}", self.id))
    }

    /// Puts the path's kit in [`Self::kit_file`].
    pub fn keep_kit(&self, kit: &Kit) -> Result<()> {
        files::create_folder(&self.folder)?;
        files::replace(&self.kit_file(), kit.to_json(), Access::Secret)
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
        let _lock = self.lock()?;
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

    /// Removes its files, and their folder if nothing else is in it.
    pub fn remove(&self) -> Result<()> {
        files::remove(&self.kit_file())?;
        files::remove(&self.file())?;
        files::remove(&self.path_file())?;
        let _ = std::fs::remove_dir(&self.folder);
        Ok(())
    }

    /// Whether either of its two files is there.
    pub fn exists(&self) -> bool {
        self.file().exists() || self.path_file().exists()
    }

    fn file(&self) -> PathBuf {
        self.folder.join(format!("{}{RECORD_ENDING}", self.id))
    }

    /// Waits for the one lock over all of a wallet's records.
    fn lock(&self) -> Result<File> {
        let file = open_lock_file(files::parent(&self.folder))?;
        // Some removable media have no locks.
        let _ = file.lock();
        Ok(file)
    }
}

fn parse(text: &str) -> Result<PathRecord> {
    Fields::from_bytes(text.as_bytes())?.format(FORMAT)?;
    serde_json::from_str(text).map_err(|_| Error::input("is damaged"))
}
