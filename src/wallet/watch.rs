//! Every path that a wallet must look after: those in its folders, those that a replacement has
//! left behind, and those of which only a record is left.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::folder::WalletFolder;
use super::layout::{KIT_FILE, PATH_FILE, PATHS_FOLDER, RECORDS_FOLDER, UNFINISHED_FILE};
use super::report::Report;
use super::watched_path::{Role, SHORT_ID_DIGITS, WatchedPath};
use crate::client::Network;
use crate::error::require;
use crate::protocol::kit::PathInfo;
use crate::protocol::{PathId, SigningKey};
use crate::system::files;
use crate::{Error, Result};

impl WalletFolder {
    /// The names of its paths, in order. One whose folder is gone is among them until it has ended.
    pub fn path_names(&self) -> Result<Vec<String>> {
        let mut names = self.folder_names()?;
        let mut gone = self.recorded_names();
        gone.retain(|name| !names.contains(name));
        gone.retain(|name| !self.missing_ids(name).is_empty() || self.is_unreadable(name));
        names.extend(gone);
        if names.is_empty() {
            // Otherwise each name reports it, and the paths that can be reached are still served.
            files::check_listable(&self.root.join(PATHS_FOLDER))?;
            files::check_listable(&self.root.join(RECORDS_FOLDER))?;
        }
        names.sort();
        Ok(names)
    }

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
        self.add_earlier_kits(name, &mut paths);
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
        let (report, unremembered) = watched.set_contact(owner, email, network)?;
        unremembered.map_or(Ok(report), Err)
    }

    /// `path` as its wallet watches it, if one of `files` lies in that wallet's folder. A command
    /// that is given a path's file or a key's, and no wallet, finds the path's record in this way.
    #[cfg(feature = "cli")]
    pub(crate) fn watching(path: &PathInfo, files: &[&std::path::Path]) -> Option<WatchedPath> {
        let files = files.iter().filter_map(|file| std::path::absolute(file).ok());
        // The deepest is `paths/NAME/next/path.json`.
        let mut folders = Vec::new();
        for file in files {
            folders.extend(file.ancestors().skip(1).take(4).map(PathBuf::from));
        }
        let mut wallets = folders.iter().filter_map(|folder| Self::open(folder).ok());
        let matching = wallets.find_map(|wallet| wallet.find(|id| *id == path.path_id).ok()?.pop());
        // Answers are matched with records by their place, so the holders must be the same.
        matching
            .filter(|watched| watched.path.as_ref().is_some_and(|own| own.factors == path.factors))
    }

    /// Stops watching a path that was replaced or whose kit is gone, and whose custodians cannot
    /// be asked to end it. `id` is its PathID, or at least 12 of its first digits. Holders that
    /// answer go on leading from an earlier kit to the current one.
    pub fn forget_path(
        &self,
        id: &str,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<()> {
        require!(
            id.len() >= SHORT_ID_DIGITS,
            "give at least {SHORT_ID_DIGITS} digits of the path's id"
        );
        let id = id.to_lowercase();
        let matching = self.find(|own| own.to_string().starts_with(&id))?;
        require!(!matching.is_empty(), "this wallet watches no path with that id");
        for watched in &matching {
            check_can_forget(watched, owner_keys, network)?;
        }
        for watched in &matching {
            forget(watched)?;
        }
        Ok(())
    }

    /// The paths that are recorded under `name`, and are neither in a folder nor an earlier kit of
    /// one that is.
    pub(super) fn missing_ids(&self, name: &str) -> BTreeSet<PathId> {
        let mut ids = self.recorded_ids(name);
        let others = std::iter::once_with(|| self.folder_names().unwrap_or_default()).flatten();
        for folder in [name.to_owned()].into_iter().chain(others) {
            for watched in self.in_folder(&folder).iter().flatten() {
                ids.remove(&watched.id);
                if !ids.is_empty() && watched.role == Role::Current {
                    let earlier = watched.read_record().unwrap_or_default().earlier;
                    ids.retain(|id| !earlier.contains(id));
                }
            }
            if ids.is_empty() {
                break;
            }
        }
        ids
    }

    /// Puts a path together with its record.
    pub(super) fn watch(
        &self,
        name: &str,
        role: Role,
        file: PathBuf,
        id: PathId,
        path: Option<PathInfo>,
    ) -> WatchedPath {
        let record = self.record_file(name, id);
        WatchedPath { name: name.into(), role, file, path, id, record, leads_to: None }
    }

    /// The kits that are to lead to the path `id`, the oldest first. Their own records tell too, so
    /// that the loss of one record hides no sheet. One that cannot be read has an alarm of its own.
    pub(super) fn earlier_kits(
        &self,
        name: &str,
        id: PathId,
        path: Option<&PathInfo>,
    ) -> Vec<PathId> {
        let mut earlier = self.record_file(name, id).read(path).unwrap_or_default().earlier;
        let mut unlisted = self.recorded_ids(name);
        unlisted.retain(|other| *other != id && !earlier.contains(other));
        let leads_here = |other: &PathId| {
            self.record_file(name, *other).read(None).is_ok_and(|it| it.forwarded_to() == Some(id))
        };
        earlier.extend(unlisted.into_iter().filter(leads_here));
        earlier
    }

    /// `network`, with each identity that any of the wallet's records knows to be disowned. The
    /// computer's own memory may be newer than the wallet.
    pub(super) fn knowing_disowned(&self, network: &Network) -> Network {
        let all = self.find(|_| true).unwrap_or_default();
        all.iter().fold(network.clone(), |network, watched| watched.knowing_disowned(&network))
    }

    /// Adds the earlier kits that are to lead to one of `paths`, and marks those that are there.
    fn add_earlier_kits(&self, name: &str, paths: &mut Vec<Result<WatchedPath>>) {
        let is_in_use = |it: &&WatchedPath| matches!(it.role, Role::Current | Role::Missing);
        let mut links = Vec::new();
        for newer in paths.iter().flatten().filter(is_in_use) {
            let earlier = self.earlier_kits(name, newer.id, newer.path.as_ref());
            links.extend(earlier.into_iter().map(|id| (id, newer.id)));
        }
        for (id, newer) in links {
            if !paths.iter().flatten().any(|watched| watched.id == id) {
                paths.push(self.by_record(name, id));
            }
            let is_it = |it: &&mut WatchedPath| it.id == id && it.role != Role::Current;
            if let Some(earlier) = paths.iter_mut().flatten().find(is_it) {
                earlier.role = Role::Replaced;
                earlier.leads_to.get_or_insert(newer);
            }
        }
    }

    /// Every path of the wallet that can be read, and whose id `fits`.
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
            let role = if file.ends_with(PATH_FILE) { Role::Next } else { Role::Replaced };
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

    /// The path whose folder `paths/NAME/` is, from its kit or, if that is gone, from its
    /// `path.json`.
    fn own_path(&self, name: &str) -> Result<WatchedPath> {
        let folder = self.path_folder(name);
        let kit_file = folder.join(KIT_FILE);
        let path_file = folder.join(PATH_FILE);
        let unfinished = folder.join(UNFINISHED_FILE);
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

    /// A path of which nothing is left but its record.
    fn by_record(&self, name: &str, id: PathId) -> Result<WatchedPath> {
        let record = self.record_file(name, id);
        let file = record.path_file();
        let path = file.exists().then(|| PathInfo::read(&file)).transpose()?;
        let is_replaced = record.read(path.as_ref()).is_ok_and(|record| record.replaced.is_some());
        let role = if is_replaced { Role::Replaced } else { Role::Missing };
        Ok(self.watch(name, role, file, id, path))
    }
}

fn forget(watched: &WatchedPath) -> Result<()> {
    if watched.file != watched.record.path_file() {
        files::remove(&watched.file)?;
    }
    match watched.leads_to {
        Some(_) => watched.update_record(|record| record.is_forgotten = true),
        None => watched.record.remove(),
    }
}

/// Fails if the path still has its kit, or a holder can be reached that still has its share.
fn check_can_forget(
    watched: &WatchedPath,
    owner_keys: &[SigningKey],
    network: &Network,
) -> Result<()> {
    require!(
        matches!(watched.role, Role::Missing | Role::Replaced),
        "that path still has its kit in {}; `ctdap revoke` ends it",
        files::parent(&watched.file).display()
    );
    let Some(path) = &watched.path else { return Ok(()) };
    let Ok(owner) = path.owner_among(owner_keys) else { return Ok(()) };
    let holders = path.status(owner, network)?.holders;
    let Some(serving) = holders.iter().find(|holder| holder.has_share()) else { return Ok(()) };
    Err(Error::input(format!(
        "{} still serves that path, so the wallet goes on watching it; first end it with `ctdap \
         revoke` and {}",
        serving.holder,
        watched.file.display()
    )))
}
