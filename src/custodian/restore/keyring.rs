//! Which keyring a restore goes on with: the one in place if any mirror is left, since that knows
//! of later erasures, and else the archive's.

use anyhow::{Result, ensure};

use super::options::RestoreOptions;
use super::origin::Origin;
use super::report::RestoreReport;
use crate::custodian::folder::{FROM_BACKUP, Folder};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::master::Master;
use crate::custodian::keyring::mirrors::{IfMissing, Mirrors, Sharing};
use crate::custodian::keyring::peer_mark::PeerMark;
use crate::custodian::policy::{Mark, peer};
use crate::system::files;

/// The keyring that a restore has settled on.
pub(super) struct ChosenKeyring {
    /// Its `master.json`, which the credential opens.
    pub master: Master,
    /// Whether some mirror has it already. If not, it has yet to be installed from the archive.
    pub is_in_place: bool,
    /// Whether it comes out of an archive, in this restore or in one that was interrupted.
    pub is_from_backup: bool,
}

impl ChosenKeyring {
    /// Finds the keyring, and checks that it is the folder's. Nothing is written.
    pub(super) fn choose(folder: &Folder, origin: Option<&Origin>) -> Result<Self> {
        let mirrors = folder.keyrings();
        let has_marker = mirrors.iter().any(|mirror| mirror.join(FROM_BACKUP).exists());
        let in_place = Mirrors::newest_master(&mirrors)?;
        let is_in_place = in_place.is_some();
        let master = match (in_place, origin) {
            (Some(master), Some(origin)) => {
                origin.refuse_another_backups_keyring(&mirrors)?;
                master
            }
            (Some(master), None) => master,
            (None, Some(origin)) => origin.master(&mirrors, folder.is_rehearsal())?,
            // There is no keyring to be had, and opening the mirrors says so.
            (None, None) => folder.mirrors(Sharing::Exclusive)?.master,
        };
        ensure!(
            master.identity == folder.profile.identity,
            "the keyring is another custodian's than the folder"
        );
        Ok(Self { master, is_in_place, is_from_backup: has_marker || !is_in_place })
    }

    /// The marks of the keyring in place. With none in place, there are none.
    pub(super) fn marks(&self, folder: &Folder, keys: &Keys) -> Result<Vec<Mark>> {
        if !self.is_in_place {
            return Ok(Vec::new());
        }
        folder.mirrors(Sharing::Exclusive)?.marks(keys)
    }

    /// The furthest checkpoint by which a peer has shown that the keyring was put back. One of an
    /// earlier generation than the keyring's own `marks` has been dealt with by an earlier restore.
    pub(super) fn peer_mark(&self, folder: &Folder, marks: &[Mark]) -> Result<Option<PeerMark>> {
        let generation = Mark::latest(marks).map_or(0, |mark| mark.checkpoint.generation);
        let mut found = PeerMark::read(&folder.keyrings(), &self.master.identity)?;
        found.retain(|mark| mark.checkpoint.generation >= generation);
        let furthest = found.into_iter().max_by_key(|mark| peer::reach(&mark.checkpoint));
        ensure!(
            furthest.as_ref().is_none_or(|mark| peer::is_attainable(mark.checkpoint)),
            "a peer has shown a checkpoint with this custodian's signature that no real log \
             reaches, so someone else has the identity key. Start the daemon with --disowned; \
             nothing was changed"
        );
        Ok(furthest)
    }

    /// Unpacks the archive's keyring into the folder's first mirror.
    pub(super) fn install(&self, folder: &Folder, origin: &Origin) -> Result<()> {
        origin.install_keyring(&folder.keyrings()[0], self.master.clone())
    }

    /// Locks the mirrors, drops missing ones if the operator allows that, and reports which of the
    /// keyring's former mirrors it has to do without.
    pub(super) fn settle_mirrors(
        &self,
        folder: &Folder,
        origin: Option<&Origin>,
        options: &RestoreOptions,
        report: &mut RestoreReport,
    ) -> Result<Mirrors> {
        let mut mirrors = folder.mirrors(Sharing::Exclusive)?;
        report.forgotten_mirrors = mirrors.missing().into();
        report.mirrors_before = mirrors.master.mirrors.len() as u64;
        let if_missing = if options.forget_missing { IfMissing::Forget } else { IfMissing::Refuse };
        mirrors.bring_into_line(if_missing)?;
        report.mirrors = mirrors.folders().len() as u64;
        // A keyring that was installed from an archive lists one mirror, so the archive is asked.
        if let Some(origin) = origin.filter(|_| self.is_from_backup) {
            let mut archived = origin.mirrors();
            report.mirrors_before = report.mirrors_before.max(archived.len() as u64);
            if report.mirrors < report.mirrors_before {
                archived.retain(|mirror| !mirrors.folders().contains(mirror));
                report.forgotten_mirrors.extend(archived);
            }
        }
        Ok(mirrors)
    }
}

/// A restore's last step, after which a keyring from an archive counts as the live one.
pub(super) fn remove_backup_markers(folder: &Folder) -> Result<()> {
    for mirror in folder.keyrings() {
        files::remove(&mirror.join(FROM_BACKUP))?;
    }
    Ok(())
}
