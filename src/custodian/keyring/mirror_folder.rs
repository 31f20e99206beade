//! The files in one mirror's folder: its id, its locks, its `master.json`, and its old slot files.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::cell;
use super::master::{self, Master, MirrorId};
use super::slots::SlotFiles;
use crate::protocol::Hex;
use crate::system::files::{self, Access, Staged};
use crate::system::{rng, volume};

/// A mirror's id is the name of an empty file, after this prefix, so it has no content to damage.
const ID_PREFIX: &str = "mirror-";

/// A half-written file of up to this size may be a `master.json` that another command is writing.
const LARGEST_MASTER_BYTES: u64 = 16 * 1024;

/// Whether other processes may hold a lock too.
#[derive(Clone, Copy, PartialEq)]
pub enum Sharing {
    /// Beside daemons and backups.
    Shared,
    /// Alone, as it takes to change the mirrors or the master key.
    Exclusive,
}

/// Locks the file at `path`, which is made if need be, for as long as the result lives.
/// `None` if another process is in the way.
pub fn try_lock(path: &Path, sharing: Sharing) -> Result<Option<File>> {
    let context = || format!("cannot lock {}", path.display());
    let file = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .open(path)
        .with_context(context)?;
    let locked = match sharing {
        Sharing::Shared => file.try_lock_shared(),
        Sharing::Exclusive => file.try_lock(),
    };
    match locked {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error).with_context(context),
    }
}

/// Locks the mirror for as long as the result lives, or fails at once.
pub fn lock(folder: &Path, sharing: Sharing) -> Result<File> {
    try_lock(&folder.join("in-use.lock"), sharing)?.with_context(|| {
        format!(
            "the keyring in {} is in use by another ctdap process; stop the daemons, or let that \
             command finish",
            folder.display()
        )
    })
}

/// The mirror's `master.json`. `None` if it is missing or damaged.
///
/// It refreshes the whole folder, so the slot file that the result names is seen too. An old
/// `master.json` would take a retired credential, and have the true slot file shredded.
pub fn read_master(folder: &Path) -> Result<Option<Master>> {
    volume::refresh(folder);
    let path = folder.join(master::FILE);
    match files::again_if_replaced(|| fs::read(&path)) {
        Ok(bytes) => Master::parse(&bytes),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// Replaces the mirror's `master.json`, in one step.
pub fn write_master(folder: &Path, master: &Master) -> Result<()> {
    Ok(files::replace(&folder.join(master::FILE), master.to_text(), Access::Secret)?)
}

/// The folder's ids: none if it is no mirror, and two after a crash in [`give_new_id`].
pub fn ids(folder: &Path) -> Vec<MirrorId> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    names.filter_map(|name| name.strip_prefix(ID_PREFIX)?.parse().ok()).collect()
}

/// Gives the folder a random id, in place of any that it had.
pub fn give_new_id(folder: &Path) -> Result<MirrorId> {
    let old_ids = ids(folder);
    let id = Hex::random(&mut rng());
    let path = id_file(folder, id);
    File::create_new(&path).with_context(|| format!("cannot write in {}", folder.display()))?;
    files::sync_parent(&path)?;
    for old_id in old_ids {
        files::remove(&id_file(folder, old_id))?;
    }
    Ok(id)
}

/// Makes the slot file `to`, from the best copy of each cell in `from`.
pub fn copy_slots(from: &SlotFiles, to: &Path) -> Result<()> {
    let staged = Staged::new(to, Access::Secret)?;
    from.merged(None, |_, cells| Ok(staged.file().write_all(&cell::join(cells))?))?;
    // A mirror that was once forgotten still has keys that have been erased since.
    if to.exists() {
        overwrite(to)?;
    }
    Ok(staged.replace()?)
}

/// Overwrites and removes half-written slot files, and those of any epoch but `current_epoch`.
pub fn shred_leftovers(folder: &Path, current_epoch: u64) -> Result<()> {
    for entry in fs::read_dir(folder)?.flatten() {
        let path = entry.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_abandoned = name.starts_with(files::PARTIAL)
            && path.metadata().is_ok_and(|file| file.len() > LARGEST_MASTER_BYTES);
        let is_superseded = master::epoch_of(&name).is_some_and(|epoch| epoch != current_epoch);
        if is_abandoned || is_superseded {
            shred(&path)?;
        }
    }
    Ok(())
}

/// Overwrites a file and then removes it, if it is there.
pub fn shred(path: &Path) -> Result<()> {
    match overwrite(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        done => done.with_context(|| format!("cannot overwrite {}", path.display()))?,
    }
    Ok(files::remove(path)?)
}

fn id_file(folder: &Path, id: MirrorId) -> PathBuf {
    folder.join(format!("{ID_PREFIX}{id}"))
}

/// Writes zeros over a file, unless it has another name, which is not ours to destroy.
fn overwrite(path: &Path) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    let metadata = file.metadata()?;
    let length = if metadata.nlink() == 1 { metadata.len() } else { 0 };
    io::copy(&mut io::repeat(0).take(length), &mut file)?;
    file.sync_data()
}
