//! A wallet folder, as far as it can be read with no credential.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::record::RECORDS;
use crate::protocol::PublicKey;
use crate::protocol::json::{self, Fields};
use crate::protocol::kit::{Kit, PathInfo};
use crate::system::files::{self, Access};
use crate::{Error, Result};

const FORMAT: &str = "ctdap-wallet-v1";
pub(super) const KIT: &str = "kit.json";
pub(super) const PATH: &str = "path.json";
pub(super) const SHEET: &str = "sheet.html";
/// A path that is being enrolled, so that a run that was killed can be undone.
pub(super) const UNFINISHED: &str = "unfinished.json";
/// The folder of a replacement that is enrolled and has not yet taken over.
pub(super) const NEXT: &str = "next";
/// Begins the name of an old `path.json` whose revocation some holder has not confirmed.
pub(super) const REPLACED: &str = "replaced-";
const RECORD: &str = "wallet.json";

/// An owner's folder: their own kit, their owner key, and a folder and a record for each path.
#[derive(Clone, Debug)]
pub struct WalletFolder {
    pub(super) root: PathBuf,
    /// How often the owner key has been replaced.
    pub(super) owner_number: u32,
    pub(super) owner: PublicKey,
}

impl WalletFolder {
    /// Opens an existing folder.
    pub fn open(folder: &Path) -> Result<Self> {
        let record = folder.join(RECORD);
        if !record.exists() {
            let advice = if folder.join(KIT).exists() {
                "`ctdap wallet rebuild` makes a new folder from its kit.json"
            } else {
                "`ctdap wallet new` makes one"
            };
            return Err(Error::input(format!(
                "{} is not a wallet folder; {advice}",
                folder.display()
            )));
        }
        let mut fields: Fields = files::read_json(&record)?;
        let mut read = || {
            fields
                .format(FORMAT)
                .and_then(|()| Ok((fields.required("owner_number")?, fields.required("owner")?)))
        };
        let (owner_number, owner) = read().map_err(|error| error.within(record.display()))?;
        Ok(Self { root: folder.into(), owner_number, owner })
    }

    /// The owner's own kit, which holds the root.
    pub fn kit(&self) -> Result<Kit> {
        Kit::read(&self.root.join(KIT))
    }

    /// The current owner key.
    pub fn owner(&self) -> PublicKey {
        self.owner
    }

    /// The files of the owner's keys: the current one, then those that it replaced.
    pub fn owner_key_files(&self) -> Vec<PathBuf> {
        let older = (0..self.owner_number.min(super::owner::OWNER_KEYS))
            .rev()
            .map(|n| self.key_file(n))
            .filter(|file| file.exists());
        [self.key_file(self.owner_number)].into_iter().chain(older).collect()
    }

    /// The names of its paths, in order. One whose folder is gone is among them until it has ended.
    pub fn path_names(&self) -> Result<Vec<String>> {
        let mut names = self.folder_names()?;
        let mut gone = self.recorded_names();
        gone.retain(|name| !names.contains(name));
        gone.retain(|name| !self.missing_ids(name).is_empty() || self.is_unreadable(name));
        names.extend(gone);
        if names.is_empty() {
            // Otherwise each name reports it, and the paths that can be reached are still served.
            files::check_listable(&self.root.join("paths"))?;
            files::check_listable(&self.root.join(RECORDS))?;
        }
        names.sort();
        Ok(names)
    }

    /// The names of the folders in `paths/` that hold a path.
    pub(super) fn folder_names(&self) -> Result<Vec<String>> {
        let folder = self.root.join("paths");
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
        let records = self.root.join(RECORDS);
        files::check_listable(&self.path_folder(name))?;
        files::check_listable(&records)?;
        files::check_listable(&records.join(name))
    }

    pub(super) fn is_unreadable(&self, name: &str) -> bool {
        self.check_readable(name).is_err()
    }

    /// Whether anything is left of a path's own files.
    pub(super) fn has_folder(&self, name: &str) -> bool {
        [KIT, PATH, UNFINISHED].iter().any(|file| self.path_folder(name).join(file).exists())
    }

    /// The kit of a path.
    pub fn path_kit(&self, name: &str) -> Result<Kit> {
        let folder = self.path_folder(name);
        if !folder.join(KIT).exists() && folder.join(UNFINISHED).exists() {
            return Err(Error::input(
                "adding it did not finish; run `ctdap path add` with its plan again",
            ));
        }
        self.require_kit(name)?;
        Kit::read(&folder.join(KIT))
    }

    /// Fails, and says why, unless there is a kit under this name.
    pub(crate) fn require_kit(&self, name: &str) -> Result<()> {
        let kit = self.path_folder(name).join(KIT);
        if kit.exists() {
            return Ok(());
        }
        Err(Error::input(match self.has_folder(name) || !self.recorded_ids(name).is_empty() {
            true => format!("{} is gone; copy the recipient's kit back", kit.display()),
            false => format!("this wallet has no path named {name:?}; `ctdap path add` makes one"),
        }))
    }

    /// Where a path's `kit.json`, `path.json` and `sheet.html` are.
    pub fn path_folder(&self, name: &str) -> PathBuf {
        self.root.join("paths").join(name)
    }

    /// Whether a replacement of this path is enrolled and still has to take over.
    pub fn is_being_replaced(&self, name: &str) -> bool {
        self.path_folder(name).join(NEXT).join(KIT).exists()
    }

    /// The `path.json` of each other path that a replacement has left under this name, and that
    /// may still open: an old one that is not revoked everywhere, or a new one that has not taken
    /// over.
    pub fn leftovers(&self, name: &str) -> Vec<PathBuf> {
        let folder = self.path_folder(name);
        let entries = std::fs::read_dir(&folder).into_iter().flatten().flatten();
        let replaced =
            entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(REPLACED));
        let mut files: Vec<_> = replaced.map(|entry| entry.path()).collect();
        files.sort();
        files.extend(Some(folder.join(NEXT).join(PATH)).filter(|file| file.exists()));
        files
    }

    /// The paths whose kits can be read.
    pub(super) fn paths(&self) -> Result<Vec<PathInfo>> {
        Ok(self.folder_names()?.iter().filter_map(|name| self.path_kit(name).ok()?.path).collect())
    }

    pub(super) fn key_file(&self, number: u32) -> PathBuf {
        self.root.join(if number == self.owner_number {
            "owner.pem".into()
        } else {
            format!("owner-{number}.pem")
        })
    }

    pub(super) fn save(&self) -> Result<()> {
        let record =
            json!({"format": FORMAT, "owner_number": self.owner_number, "owner": self.owner});
        files::replace(&self.root.join(RECORD), json::pretty(&record), Access::Public)
    }

    /// Keeps a second command from changing the folder for as long as the result lives.
    pub(super) fn lock(&self) -> Result<std::fs::File> {
        let path = self.root.join(".lock");
        let file = std::fs::File::create(&path).map_err(files::failed("write", &path))?;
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

/// Writes a kit's files. `kit.json` comes last, so where it is, the others are.
pub(super) fn write_kit(folder: &Path, name: &str, kit: &Kit) -> Result<()> {
    files::create_folder(folder)?;
    match &kit.path {
        Some(path) => files::replace(&folder.join(PATH), path.to_json(), Access::Public)?,
        None => files::remove(&folder.join(PATH))?,
    }
    files::replace(&folder.join(SHEET), kit.sheet(name), Access::Secret)?;
    files::replace(&folder.join(KIT), kit.to_json(), Access::Secret)
}

/// Removes a kit's files, `kit.json` first, and the folder if nothing else is in it.
pub(super) fn clear_kit(folder: &Path) -> Result<()> {
    [KIT, PATH, SHEET, UNFINISHED].iter().try_for_each(|name| files::remove(&folder.join(name)))?;
    let _ = std::fs::remove_dir(folder);
    Ok(())
}
