//! Sending one of the owner's instructions for every path that a wallet watches.

use super::expected::Expected;
use super::folder::WalletFolder;
use super::forwarding::IS_OLDER_COPY;
use super::parallel::for_each_path;
use super::report::Report;
use super::watched_path::{Role, WatchedPath};
use crate::client::Network;
use crate::error::require;
use crate::protocol::{Action, SigningKey};
use crate::{Error, Result};

/// What came of an instruction for one of a wallet's paths.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// What to call the path: its name or, if it only stands beside another path of that name, its
    /// file.
    pub label: String,
    /// What its holders replied, or why nothing was sent. `Ok(None)` if it has no custodians, so
    /// that nothing holds it back.
    pub report: Result<Option<Report>>,
    /// Why the wallet could not remember the replies. The instruction has its effect all the same.
    pub unremembered: Option<Error>,
    /// An alarm for the owner, if the path may still open and the wallet no longer has its kit, or
    /// if it leads to a newer path that the wallet does not know.
    pub alarm: Option<String>,
}

impl Delivery {
    /// Whether the instruction reached enough holders, or the path had no need of it. It does not
    /// say that the key is safe: the report's outlook does.
    pub fn is_confirmed(&self) -> bool {
        match &self.report {
            Ok(Some(report)) => report.is_success() || report.leaves_nobody_out(),
            Ok(None) => true,
            Err(_) => false,
        }
    }
}

/// The holders' replies, with any failure to remember them. `None` if there are no holders.
type Sent = Option<(Report, Option<Error>)>;

/// A path to send for, or the reason why one under this name cannot be read.
struct Target {
    label: String,
    watched: Result<WatchedPath>,
}

impl WalletFolder {
    /// Signs and sends a `veto` or a `check-in` for every path that may still have a share
    /// somewhere, including those that were replaced or have lost their kit. A path that fails
    /// holds up no other. `owner_keys` are from [`Self::owner_key_files`].
    pub fn instruct_every_path(
        &self,
        action: Action,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<Vec<Delivery>> {
        require!(
            matches!(action, Action::Veto | Action::CheckIn),
            "a `{action}` is for one path, not for a whole wallet"
        );
        self.send_for_every_path(|watched| watched.instruct(action, owner_keys, network))
    }

    /// Does [`Self::set_contact`] for the same paths as [`Self::instruct_every_path`].
    pub fn set_contact_for_every_path(
        &self,
        email: &str,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<Vec<Delivery>> {
        self.send_for_every_path(|watched| {
            let Some(path) = &watched.path else { return Ok(None) };
            watched.set_contact(path.owner_among(owner_keys)?, email, network).map(Some)
        })
    }

    fn send_for_every_path(
        &self,
        send: impl Fn(&WatchedPath) -> Result<Sent> + Sync,
    ) -> Result<Vec<Delivery>> {
        let targets: Vec<_> =
            self.path_names()?.iter().flat_map(|name| self.targets(name)).collect();
        let results =
            for_each_path(&targets, |target| send(target.watched.as_ref().map_err(Error::clone)?));
        let sent = targets.into_iter().zip(results);
        Ok(sent.map(|(target, result)| self.delivery(target, result)).collect())
    }

    /// The paths under one name, but for those that were replaced and are erased everywhere.
    fn targets(&self, name: &str) -> Vec<Target> {
        let mut paths = self.watched(name);
        paths.retain(|watched| !watched.as_ref().is_ok_and(WatchedPath::needs_no_instruction));
        let is_name_shared = paths.len() > 1;
        let target = |watched: Result<WatchedPath>| {
            let label = match &watched {
                Ok(path) if is_name_shared && path.role != Role::Current => {
                    path.file.display().to_string()
                }
                _ => name.into(),
            };
            Target { label, watched }
        };
        paths.into_iter().map(target).collect()
    }

    fn delivery(&self, target: Target, result: Result<Sent>) -> Delivery {
        let bare =
            |report| Delivery { label: target.label, report, unremembered: None, alarm: None };
        let (report, unremembered) = match result {
            Ok(Some(sent)) => sent,
            Ok(None) => return bare(Ok(None)),
            Err(error) => return bare(Err(error)),
        };
        let alarm = target.watched.ok().and_then(|watched| self.alarm_after(&watched, &report));
        Delivery { unremembered, alarm, ..bare(Ok(Some(report))) }
    }

    /// What the owner must hear of although the instruction has arrived.
    fn alarm_after(&self, watched: &WatchedPath, report: &Report) -> Option<String> {
        if !report.has_nothing_to_protect() {
            return self.missing_kit_alarm(watched);
        }
        let record = watched.read_record().unwrap_or_default();
        let is_news = watched.role == Role::Current
            && record.lacks_note_in(report)
            && !record.acknowledged.contains(&Expected::Revocation);
        is_news.then(|| IS_OLDER_COPY.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A wallet whose one path, `son`, has a damaged kit, and which has no kit of its own.
    fn damaged_wallet(root: &std::path::Path) -> WalletFolder {
        let owner = SigningKey::generate().public();
        let wallet =
            WalletFolder { root: root.into(), owner_number: 0, owner, is_from_root: false };
        std::fs::create_dir_all(wallet.path_folder("son")).unwrap();
        std::fs::write(wallet.path_folder("son").join("kit.json"), "{").unwrap();
        wallet
    }

    #[test]
    fn a_path_that_cannot_be_read_is_listed_and_not_confirmed() {
        let root = tempfile::tempdir().unwrap();
        let wallet = damaged_wallet(root.path());
        let deliveries =
            wallet.instruct_every_path(Action::Veto, &[], &Network::default()).unwrap();
        let [delivery] = &deliveries[..] else { panic!("{deliveries:?}") };
        assert_eq!(delivery.label, "son");
        assert!(!delivery.is_confirmed());
    }

    #[test]
    fn a_whole_wallet_cannot_be_revoked_at_a_stroke() {
        let root = tempfile::tempdir().unwrap();
        let wallet = damaged_wallet(root.path());
        assert!(wallet.instruct_every_path(Action::Revoke, &[], &Network::default()).is_err());
    }
}
