//! The names of the files in a wallet folder, and the order in which a kit's files are written.
//!
//! ```text
//! wallet.json, owner.pem, owner-N.pem     which owner key is the current one, and the keys
//! kit.json, sheet.html                    the owner's own kit
//! paths/NAME/                             kit.json, path.json and sheet.html of one path
//! open.html, paths/NAME/open.html         the page that opens a kit, if the build has one
//! paths/NAME/unfinished.json              while that path is being enrolled
//! paths/NAME/next/                        its replacement, until that takes over
//! paths/NAME/replaced-ID.json             a path that it replaced, until revoked everywhere
//! records/NAME/                           what the wallet remembers of the paths of that name
//! ```

use std::fs::File;
use std::path::Path;

use super::page;
pub use super::page::SHEET_FILE;
use crate::Result;
use crate::protocol::kit::Kit;
use crate::system::files::{self, Access};

/// Says that a folder is a wallet's, and which owner key is the current one.
pub const WALLET_FILE: &str = "wallet.json";
/// The current owner key.
pub const OWNER_KEY_FILE: &str = "owner.pem";
/// A kit: the owner's own at the top of the wallet folder, and a recipient's in a path's folder.
pub const KIT_FILE: &str = "kit.json";
/// The public side of a path, for those who sign for it.
pub const PATH_FILE: &str = "path.json";
/// A path that is being enrolled, so that a run that was killed can be undone.
pub const UNFINISHED_FILE: &str = "unfinished.json";
/// Begins the name of an old `path.json` whose revocation some holder has not confirmed.
pub const REPLACED_PREFIX: &str = "replaced-";
/// The name under which a rebuilt wallet files the kit that it was rebuilt from.
pub const RECOVERY_NAME: &str = "recovery";
/// Has a folder for each path, under the path's name.
pub const PATHS_FOLDER: &str = "paths";
/// Within a path's folder: a replacement that is enrolled and has not yet taken over.
pub const NEXT_FOLDER: &str = "next";
/// Has a folder of records for each name that a path has had.
pub const RECORDS_FOLDER: &str = "records";
const LOCK_FILE: &str = ".lock";

/// Writes a kit's files. `kit.json` comes last, so where it is, the others are. The sheet's words
/// about the page are made true of this folder.
pub fn write_kit(folder: &Path, kit: &Kit, sheet: &str) -> Result<()> {
    files::create_folder(folder)?;
    match &kit.path {
        Some(path) => files::replace(&folder.join(PATH_FILE), path.to_json(), Access::Public)?,
        None => files::remove(&folder.join(PATH_FILE))?,
    }
    let sheet = page::place(folder, sheet)?;
    // A crash here leaves an old sheet that disowns the new page, until the command is run again.
    files::replace(&folder.join(SHEET_FILE), sheet, Access::Secret)?;
    files::replace(&folder.join(KIT_FILE), kit.to_json(), Access::Secret)
}

/// Removes a kit's files, `kit.json` first, and the folder if nothing else is in it.
pub fn clear_kit(folder: &Path) -> Result<()> {
    files::remove(&folder.join(KIT_FILE))?;
    page::remove(folder)?;
    [PATH_FILE, SHEET_FILE, UNFINISHED_FILE]
        .iter()
        .try_for_each(|name| files::remove(&folder.join(name)))?;
    let _ = std::fs::remove_dir(folder);
    Ok(())
}

/// Opens the empty file whose lock stands for `folder`. The caller takes the lock.
pub fn open_lock_file(folder: &Path) -> Result<File> {
    let path = folder.join(LOCK_FILE);
    // Windows can refuse to truncate a file that another process has locked.
    let opened = File::options().write(true).create(true).truncate(false).open(&path);
    opened.map_err(files::failed("write", &path))
}
