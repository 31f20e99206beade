//! Files that several hosts share, on a volume where each host has a cache of its own.
//!
//! The rules are those of nfs(5), under "Data and metadata coherence". CephFS keeps its caches
//! coherent, unless ceph-fuse is told to relax to much the same rules.
//!
//! | A host may | So we |
//! |---|---|
//! | Remember what a name stood for, or that it was missing | [`refresh`] its folder first |
//! | Lose a file that another host replaces as it is read | read it again, in `files` |
//! | Keep a lock on a folder to itself | lock a file in it, in [`lock_folder`] |
//! | Read an open file from its cache, and write whole pages back | use a [`SharedFile`] |

mod mount_options;
mod shared_file;
mod system_calls;

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

pub use self::mount_options::unsafe_mount_option;
pub use self::shared_file::SharedFile;
use self::system_calls::{fetch_attributes, may_be_stale};

/// The file by which hosts lock the folder that it is in.
const FOLDER_LOCK: &str = ".lock";

/// A lock on a folder, which lasts until this is dropped.
pub struct FolderLock {
    _on_this_host: File,
    _on_all_hosts: Option<File>,
}

/// Has this host see the names in `folder`, and in each folder above it, as they are now.
///
/// A host trusts the names that it has cached until it learns that their folder has changed, so
/// this fetches each folder's attributes. A folder that cannot be opened is left for the caller's
/// own read to report.
pub fn refresh(folder: &Path) {
    let Ok(folder) = std::path::absolute(folder) else { return };
    let upwards: Vec<_> = folder.ancestors().collect();
    for folder in upwards.into_iter().rev() {
        refresh_only(folder);
    }
}

/// Does what [`refresh`] does, but not for the folders above.
pub fn refresh_only(folder: &Path) {
    // Through `.`, so that nothing but a folder is opened: opening a pipe would wait.
    if let Ok(opened) = File::open(folder.join(".")) {
        let _ = fetch_attributes(&opened);
    }
}

/// Waits until no process on any host has `folder` locked, locks it, and refreshes it.
pub fn lock_folder(folder: &Path) -> io::Result<FolderLock> {
    // The first release locks the folder itself, which also works where it is read-only.
    let on_this_host = File::open(folder)?;
    on_this_host.lock()?;
    let mut on_all_hosts = None;
    if may_be_stale(&on_this_host)? {
        on_all_hosts = lock_file(&folder.join(FOLDER_LOCK))?;
        refresh(folder);
    }
    Ok(FolderLock { _on_this_host: on_this_host, _on_all_hosts: on_all_hosts })
}

/// NFS locks only a file that is open for writing. `None` on a read-only mount, through which
/// nothing can be changed either.
fn lock_file(path: &Path) -> io::Result<Option<File>> {
    match File::options().write(true).create(true).truncate(false).mode(0o600).open(path) {
        Ok(file) => file.lock().map(|()| Some(file)),
        Err(error) if error.kind() == io::ErrorKind::ReadOnlyFilesystem => Ok(None),
        Err(error) => Err(error),
    }
}
