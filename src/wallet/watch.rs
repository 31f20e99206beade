//! Every path that a wallet must look after: those in its folders, those that a replacement has
//! left behind, and those of which only a record is left.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::folder::{KIT, PATH, UNFINISHED};
use super::record::{PathRecord, RecordFile};
use super::{HolderReport, Network, Report, WalletFolder};
use crate::error::require;
use crate::protocol::kit::PathInfo;
use crate::protocol::message::{State, check_email};
use crate::protocol::{Action, PathId, SigningKey};
use crate::system::files;
use crate::{Error, Result};

/// The fewest hex digits by which a path can be named.
const SHORT_ID: usize = 12;

/// One path of a wallet.
#[derive(Clone, Debug)]
pub struct WatchedPath {
    /// The name of its folder, or of the folder that it had.
    pub name: String,
    /// What it is to the wallet.
    pub role: Role,
    /// The file by which a command can name it.
    pub file: PathBuf,
    /// `None` if it has no custodians.
    pub path: Option<PathInfo>,
    pub(super) id: PathId,
    pub(super) record: RecordFile,
}

/// What a path is to its wallet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Its kit is in its folder.
    Current,
    /// It is enrolled as a replacement, and has yet to take over.
    Next,
    /// It was replaced, and some holder may still have its share.
    Replaced,
    /// The wallet no longer has its kit.
    Missing,
}

impl WatchedPath {
    /// The first digits of its PathID.
    pub fn short_id(&self) -> String {
        self.id.to_string()[..SHORT_ID].into()
    }

    /// Whether it was replaced, and every holder last said that its share is erased.
    pub(crate) fn is_spent(&self) -> bool {
        let is_erased =
            |record: PathRecord| record.holders.iter().all(|it| it.signed.erased.is_some());
        self.role == Role::Replaced && self.read_record().is_ok_and(is_erased)
    }

    /// What the wallet remembers of it.
    pub(super) fn read_record(&self) -> Result<PathRecord> {
        self.record.read(self.path.as_ref())
    }

    pub(super) fn update_record(&self, change: impl FnOnce(&mut PathRecord)) -> Result<()> {
        self.record.update(self.path.as_ref(), change)
    }

    /// Judges `report` again by what the wallet remembers, and then remembers that too. The first
    /// is done even if the second fails, as in a folder that cannot be written.
    pub fn remember(&self, report: &mut Report) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        report.judge(path, &self.read_record()?.remembered());
        self.update_record(|record| record.learn(report))
    }

    /// Signs and sends one of the owner's instructions. `None` if there is nobody to send it to.
    /// With the report comes any failure to remember it, which must not hide what was answered.
    pub fn instruct(
        &self,
        action: Action,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<Option<(Report, Option<Error>)>> {
        let Some(path) = &self.path else { return Ok(None) };
        let owner = path.owner_among(owner_keys)?;
        let mut report = path.send_as(&path.sign(action, owner, None)?, Some(owner), network)?;
        let forgotten = self.remember(&mut report).err();
        Ok(Some((report, forgotten)))
    }

    /// As [`PathInfo::set_contact`], and remembers the address, so that a check finds a holder
    /// that has another. With the report comes any failure to remember it.
    pub fn set_contact(
        &self,
        owner: &SigningKey,
        email: &str,
        network: &Network,
    ) -> Result<(Report, Option<Error>)> {
        let path = self.path.as_ref().ok_or_else(|| Error::input("it has no custodians"))?;
        path.check_signer(Action::Contact, &owner.public())?;
        if !email.is_empty() {
            check_email(email)?;
        }
        let expected = self.update_record(|record| record.expect_address(email));
        let mut report = path.set_contact(owner, email, network)?;
        let forgotten = expected.and_then(|()| self.remember(&mut report)).err();
        Ok((report, forgotten))
    }
}

impl WalletFolder {
    /// The paths under one name, the current one first. One that cannot be read is an error in
    /// the list, and hides none of the others.
    #[doc(hidden)]
    pub fn watched(&self, name: &str) -> Vec<Result<WatchedPath>> {
        let mut paths = self.in_folder(name);
        let missing = self.missing_ids(name);
        let unreadable = self.check_readable(name).err();
        // Its record will say that the kit is gone, or the error why that cannot be known.
        let is_explained = !missing.is_empty() || unreadable.is_some();
        if is_explained && !self.has_folder(name) && paths[0].is_err() {
            drop(paths.remove(0));
        }
        paths.extend(missing.into_iter().map(|id| self.by_record(name, id)));
        paths.extend(unreadable.map(Err));
        paths
    }

    /// Tells the holders of one of this wallet's paths where to send notices, and remembers the
    /// address, so that [`Self::check_path`] finds a holder that has another.
    pub fn set_contact(
        &self,
        path: &PathInfo,
        owner: &SigningKey,
        email: &str,
        network: &Network,
    ) -> Result<Report> {
        let watched = self.find(|id| *id == path.path_id)?.pop();
        let watched = watched.ok_or_else(|| Error::input("this path is not in the wallet"))?;
        let (report, forgotten) = watched.set_contact(owner, email, network)?;
        forgotten.map_or(Ok(report), Err)
    }

    /// The wallet that a command's path file or key file lies in, and the path as it watches it.
    pub(crate) fn watching(path: &PathInfo, files: &[&Path]) -> Option<WatchedPath> {
        let files = files.iter().filter_map(|file| std::path::absolute(file).ok());
        // The deepest is `paths/NAME/next/path.json`.
        let folders: Vec<_> = files
            .flat_map(|file| {
                file.ancestors().skip(1).take(4).map(PathBuf::from).collect::<Vec<_>>()
            })
            .collect();
        let mut wallets = folders.iter().filter_map(|folder| Self::open(folder).ok());
        let found = wallets.find_map(|wallet| wallet.find(|id| *id == path.path_id).ok()?.pop());
        // Answers are matched with records by their place, so the holders must be the same.
        found.filter(|watched| watched.path.as_ref().is_some_and(|own| own.factors == path.factors))
    }

    /// Stops watching a path that was replaced or whose kit is gone, and whose custodians cannot
    /// be asked to end it. `id` is its PathID, or at least 12 of its first digits.
    pub fn forget_path(
        &self,
        id: &str,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<()> {
        require!(id.len() >= SHORT_ID, "give at least {SHORT_ID} digits of the path's id");
        let id = id.to_lowercase();
        let found = self.find(|own| own.to_string().starts_with(&id))?;
        require!(!found.is_empty(), "this wallet watches no path with that id");
        for watched in &found {
            require!(
                matches!(watched.role, Role::Missing | Role::Replaced),
                "that path still has its kit in {}; `ctdap revoke` ends it",
                files::parent(&watched.file).display()
            );
            let Some(path) = &watched.path else { continue };
            let Ok(owner) = path.owner_among(owner_keys) else { continue };
            let holders = path.status(owner, network)?.holders;
            let has_share =
                |holder: &&HolderReport| holder.state.is_some_and(|it| it != State::Revoked);
            if let Some(serving) = holders.iter().find(has_share) {
                return Err(Error::input(format!(
                    "{} still serves that path, so the wallet goes on watching it; first end it \
                     with `ctdap revoke` and {}",
                    serving.holder,
                    watched.file.display()
                )));
            }
        }
        found.iter().try_for_each(|watched| {
            files::remove(&watched.file)?;
            watched.record.remove()
        })
    }

    /// The paths that are recorded under `name`, and are in no folder.
    pub(super) fn missing_ids(&self, name: &str) -> BTreeSet<PathId> {
        let mut ids = self.recorded_ids(name);
        let others = std::iter::once_with(|| self.folder_names().unwrap_or_default()).flatten();
        for folder in [name.to_owned()].into_iter().chain(others) {
            for watched in self.in_folder(&folder).iter().flatten() {
                ids.remove(&watched.id);
            }
            if ids.is_empty() {
                break;
            }
        }
        ids
    }

    pub(super) fn watch(
        &self,
        name: &str,
        role: Role,
        file: PathBuf,
        id: PathId,
        path: Option<PathInfo>,
    ) -> WatchedPath {
        WatchedPath { name: name.into(), role, file, path, id, record: self.record_file(name, id) }
    }

    fn find(&self, fits: impl Fn(&PathId) -> bool) -> Result<Vec<WatchedPath>> {
        let all = self.path_names()?.into_iter().flat_map(|name| self.watched(&name)).flatten();
        Ok(all.filter(|watched| fits(&watched.id)).collect())
    }

    /// What `paths/NAME/` has. The first is the path whose folder it is.
    fn in_folder(&self, name: &str) -> Vec<Result<WatchedPath>> {
        let own = self.own_path(name);
        let own_id = own.as_ref().ok().map(|own| own.id);
        let mut paths = vec![own];
        for file in self.leftovers(name) {
            let role = if file.ends_with(PATH) { Role::Next } else { Role::Replaced };
            match PathInfo::read(&file) {
                // Until a replacement takes over, the path that it is revoking is still the current
                // one.
                Ok(path) if Some(path.path_id) == own_id => {}
                Ok(path) => paths.push(Ok(self.watch(name, role, file, path.path_id, Some(path)))),
                Err(error) => paths.push(Err(error)),
            }
        }
        paths
    }

    fn own_path(&self, name: &str) -> Result<WatchedPath> {
        let [kit_file, path_file, unfinished] =
            [KIT, PATH, UNFINISHED].map(|file| self.path_folder(name).join(file));
        if !kit_file.exists() && !unfinished.exists() && path_file.exists() {
            let path = PathInfo::read(&path_file)?;
            return Ok(self.watch(name, Role::Missing, path_file, path.path_id, Some(path)));
        }
        let kit = self.path_kit(name)?;
        // An owner who has copied back only the kit can name the path by that.
        let is_its_own = PathInfo::read(&path_file).is_ok_and(|path| Some(&path) == kit.path());
        let file = if is_its_own { path_file } else { kit_file };
        Ok(self.watch(name, Role::Current, file, kit.path_id(), kit.path))
    }

    fn by_record(&self, name: &str, id: PathId) -> Result<WatchedPath> {
        let record = self.record_file(name, id);
        let file = record.path_file();
        let path = file.exists().then(|| PathInfo::read(&file)).transpose()?;
        let is_replaced = record.read(path.as_ref()).is_ok_and(|record| record.replaced.is_some());
        let role = if is_replaced { Role::Replaced } else { Role::Missing };
        Ok(self.watch(name, role, file, id, path))
    }
}
