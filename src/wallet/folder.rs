//! A wallet folder, as far as it can be read with no credential.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::layout::{
    KIT_FILE, NEXT_FOLDER, OWNER_KEY_FILE, PATH_FILE, PATHS_FOLDER, RECORDS_FOLDER,
    REPLACED_PREFIX, UNFINISHED_FILE, WALLET_FILE, open_lock_file,
};
use super::record_file::RecordFile;
use crate::protocol::json::{self, Fields};
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::{PathId, PublicKey};
use crate::system::files::{self, Access};
use crate::{Error, Result};

const FORMAT: &str = "ctdap-wallet-v1";

/// How many owner keys a wallet can have in its life. That many are tried when one has to be found
/// by its public half.
pub(super) const MAX_OWNER_KEYS: u32 = 1000;

/// An owner's folder: their own kit, their owner key, and a folder and a record for each path.
#[derive(Clone, Debug)]
pub struct WalletFolder {
    /// The folder itself, as the caller named it.
    pub(super) root: PathBuf,
    /// How often the owner key has been replaced.
    pub(super) owner_number: u32,
    /// The public half of the current owner key.
    pub(super) owner: PublicKey,
    /// Whether it was rebuilt from a kit that held only a root, and so may lack imported coins.
    pub(super) is_from_root: bool,
}

impl WalletFolder {
    /// Opens an existing folder.
    pub fn open(folder: &Path) -> Result<Self> {
        let file = folder.join(WALLET_FILE);
        if !file.exists() {
            let advice = if folder.join(KIT_FILE).exists() {
                "`ctdap wallet rebuild` makes a new folder from its kit.json"
            } else {
                "`ctdap wallet new` makes one"
            };
            return Err(Error::input(format!(
                "{} is not a wallet folder; {advice}",
                folder.display()
            )));
        }
        let fields: Fields = files::read_json(&file)?;
        Self::from_fields(folder, fields).map_err(|error| error.within(file.display()))
    }

    /// The owner's own kit, which holds the root.
    pub fn kit(&self) -> Result<Kit> {
        Kit::read(&self.root.join(KIT_FILE))
    }

    /// The current owner key.
    pub fn owner(&self) -> PublicKey {
        self.owner
    }

    /// The files of the owner's keys: the current one, then those that it replaced.
    pub fn owner_key_files(&self) -> Vec<PathBuf> {
        let older = (0..self.owner_number.min(MAX_OWNER_KEYS))
            .rev()
            .map(|n| self.key_file(n))
            .filter(|file| file.exists());
        [self.key_file(self.owner_number)].into_iter().chain(older).collect()
    }

    /// Reads the kit of the path of this name.
    pub fn path_kit(&self, name: &str) -> Result<Kit> {
        let folder = self.path_folder(name);
        if !folder.join(KIT_FILE).exists() && folder.join(UNFINISHED_FILE).exists() {
            return Err(Error::input(
                "adding it did not finish; run `ctdap path add` with its plan again",
            ));
        }
        self.require_kit(name)?;
        Kit::read(&folder.join(KIT_FILE))
    }

    /// Where a path's `kit.json`, `path.json` and `sheet.html` are.
    pub fn path_folder(&self, name: &str) -> PathBuf {
        self.root.join(PATHS_FOLDER).join(name)
    }

    /// Whether a replacement of this path is enrolled and still has to take over.
    pub fn is_being_replaced(&self, name: &str) -> bool {
        self.path_folder(name).join(NEXT_FOLDER).join(KIT_FILE).exists()
    }

    /// The kit of a replacement that has yet to take over.
    pub(crate) fn next_kit(&self, name: &str) -> Result<Kit> {
        Kit::read(&self.path_folder(name).join(NEXT_FOLDER).join(KIT_FILE))
    }

    /// The `path.json` of each other path that a replacement has left under this name, and that
    /// may still open: an old one that is not revoked everywhere, or a new one that has not taken
    /// over.
    pub fn leftovers(&self, name: &str) -> Vec<PathBuf> {
        let folder = self.path_folder(name);
        let entries = std::fs::read_dir(&folder).into_iter().flatten().flatten();
        let replaced = entries
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(REPLACED_PREFIX));
        let mut files: Vec<_> = replaced.map(|entry| entry.path()).collect();
        files.sort();
        files.extend(Some(folder.join(NEXT_FOLDER).join(PATH_FILE)).filter(|file| file.exists()));
        files
    }

    fn from_fields(root: &Path, mut fields: Fields) -> Result<Self> {
        fields.format(FORMAT)?;
        Ok(Self {
            root: root.into(),
            owner_number: fields.required("owner_number")?,
            owner: fields.required("owner")?,
            is_from_root: fields.optional("rebuilt_from_root")?.unwrap_or(false),
        })
    }

    /// The names of the folders in `paths/` that hold a path.
    pub(super) fn folder_names(&self) -> Result<Vec<String>> {
        let folder = self.root.join(PATHS_FOLDER);
        if !folder.exists() {
            return Ok(Vec::new());
        }
        let entries = std::fs::read_dir(&folder).map_err(files::failed("read", &folder))?.flatten();
        let names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
        let may_hold_a_path = |name: &String| {
            self.has_folder(name) || !self.leftovers(name).is_empty() || self.is_unreadable(name)
        };
        Ok(names.filter(may_hold_a_path).collect())
    }

    /// Fails if what the wallet has under this name cannot be seen, which is not to have nothing.
    pub(super) fn check_readable(&self, name: &str) -> Result<()> {
        let records = self.root.join(RECORDS_FOLDER);
        files::check_listable(&self.path_folder(name))?;
        files::check_listable(&records)?;
        files::check_listable(&records.join(name))
    }

    /// Whether a folder that belongs to this name is there and cannot be listed.
    pub(super) fn is_unreadable(&self, name: &str) -> bool {
        self.check_readable(name).is_err()
    }

    /// Whether anything is left of a path's own files.
    pub(super) fn has_folder(&self, name: &str) -> bool {
        [KIT_FILE, PATH_FILE, UNFINISHED_FILE]
            .iter()
            .any(|file| self.path_folder(name).join(file).exists())
    }

    /// Whether the path of this name has a `kit.json`, sound or not.
    pub(crate) fn has_kit(&self, name: &str) -> bool {
        self.path_folder(name).join(KIT_FILE).exists()
    }

    /// Fails, and says why, unless there is a kit under this name.
    pub(crate) fn require_kit(&self, name: &str) -> Result<()> {
        if self.has_kit(name) {
            return Ok(());
        }
        let kit = self.path_folder(name).join(KIT_FILE);
        let error =
            Error::input(match self.has_folder(name) || !self.recorded_ids(name).is_empty() {
                true => format!("{} is gone; copy the recipient's kit back", kit.display()),
                false => {
                    format!("this wallet has no path named {name:?}; `ctdap path add` makes one")
                }
            });
        Err(files::point_to_namesake(error, &kit))
    }

    /// The paths whose kits can be read.
    pub(super) fn paths(&self) -> Result<Vec<PathInfo>> {
        Ok(self.folder_names()?.iter().filter_map(|name| self.path_kit(name).ok()?.path).collect())
    }

    /// Where a path's record is, or will be. If the path's folder was renamed, its record is still
    /// under the old name.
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
        let mut names = file_names(&self.root.join(RECORDS_FOLDER));
        names.retain(|name| !self.recorded_ids(name).is_empty() || self.is_unreadable(name));
        names
    }

    /// The paths that are recorded under a name.
    pub(super) fn recorded_ids(&self, name: &str) -> BTreeSet<PathId> {
        let names = file_names(&self.root.join(RECORDS_FOLDER).join(name));
        names.iter().filter_map(|file| RecordFile::id_in_name(file)).collect()
    }

    fn record_under(&self, name: &str, id: PathId) -> RecordFile {
        RecordFile::new(self.root.join(RECORDS_FOLDER).join(name), id)
    }

    /// Where the owner key of this number is kept. The current one has no number in its name.
    pub(super) fn key_file(&self, number: u32) -> PathBuf {
        if number == self.owner_number {
            self.root.join(OWNER_KEY_FILE)
        } else {
            self.root.join(format!("owner-{number}.pem"))
        }
    }

    /// Writes `wallet.json`.
    pub(super) fn save(&self) -> Result<()> {
        let mut document =
            json!({"format": FORMAT, "owner_number": self.owner_number, "owner": self.owner});
        if self.is_from_root {
            document["rebuilt_from_root"] = true.into();
        }
        files::replace(&self.root.join(WALLET_FILE), json::pretty(&document), Access::Public)
    }

    /// Keeps a second command from changing the folder for as long as the result lives.
    pub(super) fn lock(&self) -> Result<std::fs::File> {
        let file = open_lock_file(&self.root)?;
        match file.try_lock() {
            Err(std::fs::TryLockError::WouldBlock) => Err(Error::input(format!(
                "another command is changing {}; let it finish",
                self.root.display()
            ))),
            // Some removable media have no locks.
            _ => Ok(file),
        }
    }
}

/// The names in a folder, in order. None if it cannot be listed.
fn file_names(folder: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.map(|entry| entry.file_name().to_string_lossy().into()).collect();
    names.sort();
    names
}
