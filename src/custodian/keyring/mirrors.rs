//! The folders that hold the keyring: finding them, locking them, and keeping `master.json` alike.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::cell::Mark;
use super::keys::Keys;
use super::master::{self, Master, MirrorId};
use super::slots::SlotFiles;
use crate::protocol::Hex;
use crate::system::files::{self, Access, Staged};
use crate::system::rng;

const ID_PREFIX: &str = "mirror-";

#[derive(Clone, Copy, PartialEq)]
pub enum Sharing {
    /// Beside daemons and backups.
    Shared,
    Exclusive,
}

pub struct Mirrors {
    /// The newest sound copy.
    pub master: Master,
    /// Those that `master` lists and that are here, in its order.
    folders: Vec<PathBuf>,
    /// Folders that were named and are no mirror yet.
    newcomers: Vec<PathBuf>,
    missing: Vec<PathBuf>,
    sharing: Sharing,
    locks: Vec<File>,
    seat: Option<File>,
}

impl Mirrors {
    /// Makes the first mirror, with no slots. The rest join by [`Self::settle`].
    pub fn create(folder: &Path, mut master: Master) -> Result<()> {
        files::create_folder(folder)?;
        master.mirrors = vec![(give_id(folder)?, std::path::absolute(folder)?)];
        if !master.slot_file(folder).exists() {
            files::create(&master.slot_file(folder), [], Access::Secret)?;
        }
        Ok(files::replace(&folder.join(master::FILE), master.to_text(), Access::Secret)?)
    }

    /// The newest sound `master.json` in any of the folders.
    pub fn newest_master(folders: &[PathBuf]) -> Result<Option<Master>> {
        let mut newest: Option<Master> = None;
        for folder in folders {
            let Some(master) = read_master(folder)? else { continue };
            let same = newest.as_ref().is_none_or(|newest| newest.identity == master.identity);
            ensure!(same, "{} holds another custodian's keyring", folder.display());
            newest = newest.filter(|newest| newest.serial >= master.serial).or(Some(master));
        }
        Ok(newest)
    }

    /// Finds and locks the mirrors, and changes nothing.
    pub fn find(named: &[PathBuf], sharing: Sharing) -> Result<Self> {
        let read = || {
            Self::newest_master(named)?.with_context(|| {
                let named: Vec<_> = named.iter().map(|folder| folder.display().to_string()).collect();
                format!(
                    "the keyring in {} is missing, or its master.json is damaged; mount it or name another mirror \
                     with --keyring, or else use `ctdap restore` with a backup and its key",
                    named.join(" and ")
                )
            })
        };
        read()?;
        let mut distinct = named.iter().map(std::path::absolute).collect::<io::Result<Vec<_>>>()?;
        distinct.dedup();
        let occupied = distinct.iter().filter(|folder| !ids_in(folder).is_empty());
        let locks = occupied.map(|folder| lock(folder, sharing)).collect::<Result<_>>()?;
        let master = read()?;

        let (mut folders, mut missing) = (Vec::new(), Vec::new());
        for (id, last_seen) in &master.mirrors {
            match distinct.iter().position(|folder| ids_in(folder).contains(id)) {
                Some(at) => folders.push(distinct.remove(at)),
                None => missing.push(last_seen.clone()),
            }
        }
        let known: Vec<_> =
            folders.iter().filter_map(|folder| folder.canonicalize().ok()).collect();
        distinct.retain(|folder| !folder.canonicalize().is_ok_and(|real| known.contains(&real)));
        Ok(Self { master, folders, newcomers: distinct, missing, sharing, locks, seat: None })
    }

    pub fn folders(&self) -> &[PathBuf] {
        &self.folders
    }

    /// Whether a mirror has the newest `master.json`, and its slot file.
    pub fn is_current(&self, folder: &Path) -> bool {
        read_master(folder).is_ok_and(|copy| copy.as_ref() == Some(&self.master))
            && self.master.slot_file(folder).exists()
    }

    /// The marks in the mirrors that are here, which need not be settled.
    pub fn marks(&self, keys: &Keys) -> Result<Vec<Mark>> {
        if self.folders.is_empty() {
            return Ok(Vec::new());
        }
        SlotFiles::open(self, false)?.marks(Some(keys))
    }

    pub fn missing(&self) -> &[PathBuf] {
        &self.missing
    }

    /// Brings every mirror up to the newest `master.json`, adds the newcomers, and finishes an
    /// interrupted rotation. With `forget_missing`, the keyring goes on without absent mirrors.
    pub fn settle(&mut self, forget_missing: bool) -> Result<()> {
        if let Some(missing) = self.missing.first().filter(|_| !forget_missing) {
            bail!(
                "a mirror of the keyring is missing: it was at {}. Mount it, and name every mirror with --keyring: \
                 an erasure must reach them all. If it is destroyed, give --forget-missing to `ctdap mirrors` or \
                 `ctdap restore`",
                missing.display()
            );
        }
        ensure!(
            !self.folders.is_empty(),
            "no folder is a mirror that the keyring lists; was a mirror-… file deleted?"
        );
        let source = SlotFiles::open(self, false)?;
        for folder in &self.newcomers {
            let Some(theirs) = read_master(folder)? else { continue };
            ensure!(
                theirs.epoch <= self.master.epoch
                    && !source.is_behind(&theirs.slot_file(folder))?,
                "{} knows of enrolments or erasures that the mirrors in use do not, so it is not overwritten. If it \
                 is the true keyring, leave the others out; if not, destroy it. Nothing was changed",
                folder.display()
            );
        }
        let lacking: Vec<_> = self
            .folders
            .iter()
            .filter(|folder| !self.master.slot_file(folder).exists())
            .cloned()
            .collect();
        let members_change = !(self.newcomers.is_empty() && self.missing.is_empty());
        let upgrade = self.sharing == Sharing::Shared && (members_change || !lacking.is_empty());
        if upgrade {
            self.relock(Sharing::Exclusive)
                .context("the keyring's mirrors can change only while no daemon runs")?;
        }
        for folder in &lacking {
            copy_slots(&source, &self.master.slot_file(folder))?;
        }
        let id_of = |folder: &Path| {
            ids_in(folder)
                .into_iter()
                .find(|id| self.master.mirrors.iter().any(|(listed, _)| listed == id))
        };
        let mut listed: Vec<_> = self
            .folders
            .iter()
            .filter_map(|folder| Some((id_of(folder)?, folder.clone())))
            .collect();
        for folder in std::mem::take(&mut self.newcomers) {
            let usable = !ids_in(&folder).is_empty() || files::is_vacant(&folder)?;
            ensure!(usable, "{} is neither empty nor a mirror of this keyring", folder.display());
            files::create_folder(&folder)?;
            listed.push((give_id(&folder)?, folder.clone()));
            copy_slots(&source, &self.master.slot_file(&folder))?;
            self.folders.push(folder);
        }
        if members_change {
            self.master.serial += 1;
            self.master.mirrors = listed;
            self.missing.clear();
        }
        self.publish(self.master.clone())?;
        self.shred_leftovers()?;
        if upgrade {
            self.relock(Sharing::Shared)?;
        }
        Ok(())
    }

    /// Writes `master` to each mirror that has something older or damaged. The first write is the
    /// commit point: from then on, the highest serial wins. Gives the number written.
    pub fn publish(&mut self, master: Master) -> Result<u64> {
        let mut written = 0;
        for folder in &self.folders {
            if read_master(folder)?
                .is_none_or(|copy| copy.serial <= master.serial && copy != master)
            {
                files::replace(&folder.join(master::FILE), master.to_text(), Access::Secret)?;
                written += 1;
            }
        }
        self.master = master;
        Ok(written)
    }

    /// Rewrites any `master.json` that is damaged, from the newest that is not.
    pub fn mend(&mut self) -> Result<u64> {
        let newest = Self::newest_master(&self.folders)?
            .filter(|newest| newest.serial >= self.master.serial);
        self.publish(newest.unwrap_or_else(|| self.master.clone()))
    }

    /// Overwrites and removes the slot files of other epochs, and half-written ones.
    pub fn shred_leftovers(&self) -> Result<()> {
        for folder in &self.folders {
            for path in fs::read_dir(folder)?.flatten().map(|entry| entry.path()) {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                let epoch =
                    name.strip_prefix("slots.").and_then(|digits| digits.parse::<u64>().ok());
                // A small partial file may be a master.json that another command is writing now.
                let abandoned = name.starts_with(files::PARTIAL)
                    && path.metadata().is_ok_and(|file| file.len() > 16 * 1024);
                if abandoned || epoch.is_some_and(|epoch| epoch != self.master.epoch) {
                    overwrite(&path)
                        .with_context(|| format!("cannot overwrite {}", path.display()))?;
                    files::remove(&path)?;
                }
            }
        }
        Ok(())
    }

    /// A place for this daemon's marks. Should all be taken, sharing one is safe on one ledger.
    pub fn take_seat(&mut self, seats: u64) -> Result<u64> {
        for seat in 0..seats {
            self.seat =
                try_lock(&self.folders[0].join(format!("seat-{seat}.lock")), Sharing::Exclusive)?;
            if self.seat.is_some() {
                return Ok(seat);
            }
        }
        Ok(seats - 1)
    }

    fn relock(&mut self, sharing: Sharing) -> Result<()> {
        self.locks.clear();
        self.locks =
            self.folders.iter().map(|folder| lock(folder, sharing)).collect::<Result<_>>()?;
        let unchanged = Self::newest_master(&self.folders)?.is_some_and(|now| now == self.master);
        ensure!(unchanged, "another command changed the keyring just now; try again");
        Ok(())
    }
}

/// `None` if another process holds the lock.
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
    match if sharing == Sharing::Shared { file.try_lock_shared() } else { file.try_lock() } {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error).with_context(context),
    }
}

fn lock(folder: &Path, sharing: Sharing) -> Result<File> {
    try_lock(&folder.join("in-use.lock"), sharing)?.with_context(|| {
        format!("the keyring in {} is in use by another ctdap process; stop the daemons, or let that command finish", folder.display())
    })
}

fn read_master(folder: &Path) -> Result<Option<Master>> {
    let path = folder.join(master::FILE);
    match fs::read(&path) {
        Ok(bytes) => Master::parse(&bytes),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// A mirror's id is the name of an empty file, so there is no content to damage.
fn ids_in(folder: &Path) -> Vec<MirrorId> {
    let names = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok());
    names.filter_map(|name| name.strip_prefix(ID_PREFIX)?.parse().ok()).collect()
}

fn give_id(folder: &Path) -> Result<MirrorId> {
    let (old, id) = (ids_in(folder), Hex::random(&mut rng()));
    let path = folder.join(format!("{ID_PREFIX}{id}"));
    File::create_new(&path).with_context(|| format!("cannot write in {}", folder.display()))?;
    files::sync_parent(&path)?;
    old.iter().try_for_each(|old| files::remove(&folder.join(format!("{ID_PREFIX}{old}"))))?;
    Ok(id)
}

fn copy_slots(source: &SlotFiles, to: &Path) -> Result<()> {
    let staged = Staged::new(to, Access::Secret)?;
    source.merged(None, |_, cells| Ok(staged.file().write_all(&super::cell::join(cells))?))?;
    // A mirror that was once forgotten still has keys that have been erased since.
    if to.exists() {
        overwrite(to)?;
    }
    Ok(staged.replace()?)
}

/// Writes zeros over a file, unless it has another name, which is not ours to destroy.
fn overwrite(path: &Path) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    let metadata = file.metadata()?;
    let length = if metadata.nlink() == 1 { metadata.len() } else { 0 };
    io::copy(&mut io::repeat(0).take(length), &mut file)?;
    file.sync_data()
}
