//! The folders that hold the keyring: finding them, locking them, and keeping them alike.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::cell::Mark;
use super::keys::Keys;
use super::master::{Master, MirrorId};
use super::mirror_folder::{self, read_master};
pub use super::mirror_folder::{Sharing, try_lock};
use super::slots::{Mode, SlotFiles};
use super::{peer_mark, seats, winding_down};
use crate::system::files::{self, Access};

/// The mirrors of one keyring. They stay locked for as long as this lives.
pub struct Mirrors {
    /// The newest sound copy of `master.json`.
    pub master: Master,
    /// The mirrors that `master` lists and that are here, in its order.
    folders: Vec<PathBuf>,
    /// Folders that were named and are no mirror yet.
    newcomers: Vec<PathBuf>,
    missing: Vec<PathBuf>,
    sharing: Sharing,
    locks: Vec<File>,
    seat_lock: Option<File>,
}

/// What to do about a mirror that the keyring lists and that cannot be found.
#[derive(Clone, Copy, PartialEq)]
pub enum IfMissing {
    /// Fail, since an erasure would not reach it.
    Refuse,
    /// Take it off the list, on the operator's word that it is destroyed.
    Forget,
}

impl Mirrors {
    /// Makes `folder` the keyring's only mirror, with an empty slot file unless one is there.
    /// Other folders join through [`Self::bring_into_line`].
    pub fn create(folder: &Path, mut master: Master) -> Result<()> {
        files::create_folder(folder)?;
        let id = mirror_folder::give_new_id(folder)?;
        master.mirrors = vec![(id, std::path::absolute(folder)?)];
        if !master.slot_file(folder).exists() {
            files::create(&master.slot_file(folder), [], Access::Secret)?;
        }
        mirror_folder::write_master(folder, &master)
    }

    /// The newest sound `master.json` in any of the folders. It takes no lock.
    pub fn newest_master(folders: &[PathBuf]) -> Result<Option<Master>> {
        let mut newest: Option<Master> = None;
        for folder in folders {
            let Some(master) = read_master(folder)? else { continue };
            ensure!(
                newest.as_ref().is_none_or(|newest| newest.identity == master.identity),
                "{} holds another custodian's keyring",
                folder.display()
            );
            if newest.as_ref().is_none_or(|newest| master.serial > newest.serial) {
                newest = Some(master);
            }
        }
        Ok(newest)
    }

    /// Finds the mirrors among the `named` folders, and locks them. It changes nothing. A mirror
    /// is known by its id, so it may have been moved.
    pub fn find(named: &[PathBuf], sharing: Sharing) -> Result<Self> {
        require_master(named)?;
        let mut unmatched =
            named.iter().map(std::path::absolute).collect::<io::Result<Vec<_>>>()?;
        unmatched.dedup();
        let with_id = unmatched.iter().filter(|folder| !mirror_folder::ids(folder).is_empty());
        let locks = lock_all(with_id, sharing)?;
        // Another command may have changed it before the locks were taken.
        let master = require_master(named)?;

        let mut folders = Vec::new();
        let mut missing = Vec::new();
        for (id, last_seen) in &master.mirrors {
            match unmatched.iter().position(|folder| mirror_folder::ids(folder).contains(id)) {
                Some(at) => folders.push(unmatched.remove(at)),
                None => missing.push(last_seen.clone()),
            }
        }
        // A second name for a mirror, through a link, is no newcomer.
        let known: Vec<_> = folders.iter().flat_map(|folder| folder.canonicalize()).collect();
        unmatched.retain(|folder| !folder.canonicalize().is_ok_and(|real| known.contains(&real)));
        Ok(Self { master, folders, newcomers: unmatched, missing, sharing, locks, seat_lock: None })
    }

    /// The mirrors that are here, as absolute paths.
    pub fn folders(&self) -> &[PathBuf] {
        &self.folders
    }

    /// Where each mirror that the keyring lists, and that is not here, was last seen.
    pub fn missing(&self) -> &[PathBuf] {
        &self.missing
    }

    /// Whether a mirror has the newest `master.json`, and the slot file that goes with it.
    pub fn is_current(&self, folder: &Path) -> bool {
        read_master(folder).is_ok_and(|copy| copy.as_ref() == Some(&self.master))
            && self.master.slot_file(folder).exists()
    }

    /// Opens the slot files for reading. A reader can do without a mirror that has lost its file.
    pub fn slots(&self) -> Result<SlotFiles> {
        SlotFiles::open_all(self.slot_files().filter(|file| file.exists()), Mode::ReadOnly)
    }

    /// Opens every slot file for writing. A writer that skipped one would leave keys unerased.
    pub(super) fn writable_slots(&self) -> Result<SlotFiles> {
        SlotFiles::open_all(self.slot_files(), Mode::ReadWrite)
    }

    /// The authentic marks in the mirrors that are here, whether or not those are in line.
    pub fn marks(&self, keys: &Keys) -> Result<Vec<Mark>> {
        if self.folders.is_empty() {
            return Ok(Vec::new());
        }
        self.slots()?.marks(Some(keys))
    }

    /// Gives every mirror the newest `master.json` and a slot file, makes mirrors of the other
    /// folders that were named, and finishes an interrupted rotation.
    pub fn bring_into_line(&mut self, if_missing: IfMissing) -> Result<()> {
        self.check_enough_are_here(if_missing)?;
        let slots = self.slots()?;
        for folder in &self.newcomers {
            self.check_may_overwrite(folder, &slots)?;
        }
        let lost_files: Vec<_> = self.slot_files().filter(|file| !file.exists()).collect();
        let list_changes = !(self.newcomers.is_empty() && self.missing.is_empty());
        let must_upgrade_locks =
            self.sharing == Sharing::Shared && (list_changes || !lost_files.is_empty());
        if must_upgrade_locks {
            self.relock(Sharing::Exclusive)
                .context("the keyring's mirrors can change only while no daemon runs")?;
        }
        for file in &lost_files {
            mirror_folder::copy_slots(&slots, file)?;
        }
        if list_changes {
            self.change_list(&slots)?;
        }
        self.publish(self.master.clone())?;
        self.shred_leftovers()?;
        if must_upgrade_locks {
            self.relock(Sharing::Shared)?;
        }
        Ok(())
    }

    /// Writes `master` to each mirror that has something older or damaged, and gives the number
    /// written. The first write is the commit point: from then on, the highest serial wins.
    pub fn publish(&mut self, master: Master) -> Result<u64> {
        let is_outdated = |copy: Master| copy.serial <= master.serial && copy != master;
        let mut written = 0;
        for folder in &self.folders {
            if read_master(folder)?.is_none_or(is_outdated) {
                mirror_folder::write_master(folder, &master)?;
                written += 1;
            }
        }
        self.master = master;
        Ok(written)
    }

    /// Rewrites each `master.json` that is damaged or old, and gives the number rewritten.
    pub fn mend(&mut self) -> Result<u64> {
        // The credential may have been rotated since the mirrors were found.
        let newest = Self::newest_master(&self.folders)?
            .filter(|newest| newest.serial >= self.master.serial);
        self.publish(newest.unwrap_or_else(|| self.master.clone()))
    }

    /// Overwrites and removes the slot files of other master keys, and half-written ones.
    pub fn shred_leftovers(&self) -> Result<()> {
        for folder in &self.folders {
            mirror_folder::shred_leftovers(folder, self.master.epoch)?;
        }
        Ok(())
    }

    /// Takes a seat for this daemon's marks, in place of any that it had, and gives its number.
    pub(super) fn take_seat(&mut self) -> Result<u64> {
        self.seat_lock = None;
        let (seat, lock) = seats::take(&self.folders[0])?;
        self.seat_lock = lock;
        Ok(seat)
    }

    /// Takes new shared locks before it lets go of the old ones. An NFS server drops the locks of
    /// a host that was silent for its lease, and the host does not take them again by itself.
    /// It fails if a mirror was added meanwhile, since erasures would not reach that one.
    pub(super) fn lock_again(&mut self) -> Result<()> {
        if self.sharing == Sharing::Shared {
            self.locks = lock_all(self.folders.iter(), Sharing::Shared)?;
        }
        let is_alike = |newest: Master| {
            newest.serial <= self.master.serial
                || (newest.epoch == self.master.epoch && newest.mirrors == self.master.mirrors)
        };
        ensure!(
            Self::newest_master(&self.folders)?.is_none_or(is_alike),
            "the keyring's mirrors or master key were changed while this daemon had lost its \
             locks; restart it"
        );
        Ok(())
    }

    fn slot_files(&self) -> impl Iterator<Item = PathBuf> {
        self.folders.iter().map(|folder| self.master.slot_file(folder))
    }

    fn check_enough_are_here(&self, if_missing: IfMissing) -> Result<()> {
        if let Some(missing) = self.missing.first()
            && if_missing == IfMissing::Refuse
        {
            bail!(
                "a mirror of the keyring is missing: it was at {}. Mount it, and name every mirror \
                 with --keyring: an erasure must reach them all. If it is destroyed, give \
                 --forget-missing to `ctdap mirrors` or `ctdap restore`",
                missing.display()
            );
        }
        ensure!(
            !self.folders.is_empty(),
            "no folder is a mirror that the keyring lists; was a mirror-… file deleted?"
        );
        Ok(())
    }

    /// Fails if `newcomer` holds a copy of the keyring that is ahead of `slots` in any way.
    fn check_may_overwrite(&self, newcomer: &Path, slots: &SlotFiles) -> Result<()> {
        let Some(theirs) = read_master(newcomer)? else { return Ok(()) };
        let is_ahead =
            theirs.epoch > self.master.epoch || slots.is_behind(&theirs.slot_file(newcomer))?;
        ensure!(
            !is_ahead,
            "{} knows of enrolments or erasures that the mirrors in use do not, so it is not \
             overwritten. If it is the true keyring, leave the others out; if not, destroy it. \
             Nothing was changed",
            newcomer.display()
        );
        Ok(())
    }

    /// Copies `slots` to the newcomers, and lists in `master` the mirrors that are then here. Until
    /// that is published, a crash leaves the old list in force.
    fn change_list(&mut self, slots: &SlotFiles) -> Result<()> {
        let mut list = Vec::new();
        for folder in &self.folders {
            list.extend(self.listed_id(folder).map(|id| (id, folder.clone())));
        }
        for folder in std::mem::take(&mut self.newcomers) {
            let is_usable = !mirror_folder::ids(&folder).is_empty() || files::is_vacant(&folder)?;
            ensure!(
                is_usable,
                "{} is neither empty nor a mirror of this keyring",
                folder.display()
            );
            files::create_folder(&folder)?;
            list.push((mirror_folder::give_new_id(&folder)?, folder.clone()));
            mirror_folder::copy_slots(slots, &self.master.slot_file(&folder))?;
            winding_down::FILE.copy_to(&folder, &self.folders)?;
            peer_mark::FILE.copy_to(&folder, &self.folders)?;
            self.folders.push(folder);
        }
        self.master.serial += 1;
        self.master.mirrors = list;
        self.missing.clear();
        Ok(())
    }

    /// The id by which `master` knows the folder.
    fn listed_id(&self, folder: &Path) -> Option<MirrorId> {
        let is_listed = |id: &MirrorId| self.master.mirrors.iter().any(|(listed, _)| listed == id);
        mirror_folder::ids(folder).into_iter().find(is_listed)
    }

    /// Changes the kind of lock. Another command can slip in between the old and the new.
    fn relock(&mut self, sharing: Sharing) -> Result<()> {
        self.locks.clear();
        self.locks = lock_all(self.folders.iter(), sharing)?;
        let is_unchanged = Self::newest_master(&self.folders)?.as_ref() == Some(&self.master);
        ensure!(is_unchanged, "another command changed the keyring just now; try again");
        Ok(())
    }
}

fn lock_all<'a>(folders: impl Iterator<Item = &'a PathBuf>, sharing: Sharing) -> Result<Vec<File>> {
    folders.map(|folder| mirror_folder::lock(folder, sharing)).collect()
}

fn require_master(folders: &[PathBuf]) -> Result<Master> {
    Mirrors::newest_master(folders)?.with_context(|| {
        let names: Vec<_> = folders.iter().map(|folder| folder.display().to_string()).collect();
        format!(
            "the keyring in {} is missing, or its master.json is damaged; mount it or name another \
             mirror with --keyring, or else use `ctdap restore` with a backup and its key",
            names.join(" and ")
        )
    })
}
