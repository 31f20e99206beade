//! The owner's regular check: can each path still open, and is anyone opening it?

use std::path::PathBuf;

use serde::Serialize;

use super::alarms::{self, SheetFindings};
use super::examination::Examination;
use super::expected::Expected;
use super::folder::WalletFolder;
use super::layout::{NEXT_FOLDER, UNFINISHED_FILE};
use super::outlook::Outlook;
use super::parallel::for_each_path;
use super::report::{HolderReport, Report};
use super::watched_path::{Role, WatchedPath};
use crate::client::Network;
use crate::error::require;
use crate::protocol::kit::Kit;
use crate::protocol::{PathId, SigningKey};
use crate::system::files;
use crate::{Error, Result};

const BROKEN_OFF: &str = "A replacement was broken off before it had made a kit, so nothing has \
    changed. If you still want it, run the same `ctdap path replace` again.";

/// What a check of several paths, and of the owner's own kit, has found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WalletHealth {
    /// One for each name that was given, in the same order.
    pub paths: Vec<PathHealth>,
    /// What is wrong with the owner's own kit, if anything.
    pub own_kit_problem: Option<String>,
}

impl WalletHealth {
    /// Whether the check found nothing that the owner should act on.
    pub fn is_sound(&self) -> bool {
        self.own_kit_problem.is_none() && self.paths.iter().all(|path| path.problems.is_empty())
    }
}

/// What a check of one path has found. The owner has nothing to do only if `problems` is empty.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct PathHealth {
    /// What each holder replied, in the kit's order.
    pub holders: Vec<HolderReport>,
    /// How many more holders can be lost, whichever they are. Below 0, it cannot open now.
    pub spare_holders: Option<i64>,
    /// Whether it was revoked or has expired, so that no share that is left can open it. It may
    /// have been opened before that: see `outlook`.
    pub ended: bool,
    /// What the owner should act on. Each names the command that ends it.
    pub problems: Vec<String>,
    /// Whether the key has left, or can. `None` with no custodians, or if they could not be asked.
    pub outlook: Option<Outlook>,
    /// Other paths under this name, such as one that it replaced, each with its file.
    pub other_paths: Vec<(PathBuf, Outlook)>,
    /// What the owner should know, and need not act on.
    pub notes: Vec<String>,
    /// Whether a sheet leads to the key only with the URLs in [`Network::moved`]. The check takes
    /// those as written on it, and one without them would raise the alarm.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub rests_on_moved: bool,
}

impl WalletFolder {
    /// Does [`Self::check_path`] for each of `names`, several at a time, and
    /// [`Self::check_own_kit`]. To check the whole wallet, give it [`Self::path_names`].
    pub fn check_paths(
        &self,
        names: &[String],
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> WalletHealth {
        WalletHealth {
            paths: for_each_path(names, |name| self.check_path(name, owner_keys, network)),
            own_kit_problem: self.check_own_kit().err().map(|error| error.to_string()),
        }
    }

    /// Has every custodian of a path prove that it holds its share, and checks its log against
    /// the last checkpoint seen and those that the other holders have kept. It sees that each
    /// earlier sheet leads to the current kit, and revokes again a replaced path's share that has
    /// come back. `owner_keys` are from [`Self::owner_key_files`].
    pub fn check_path(
        &self,
        name: &str,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> PathHealth {
        let mut health = PathHealth::default();
        if let Ok(kit) = self.path_kit(name) {
            health.problems.extend(check_costs(&kit).err().map(|error| error.to_string()));
        }
        let paths = self.watched(name);
        // Together, since a path may have many earlier kits whose holders are gone.
        let examinations = for_each_path(&paths, |watched| {
            self.examine(watched.as_ref().map_err(Error::clone)?, owner_keys, network)
        });
        let mut ended = Vec::new();
        for (watched, examined) in paths.iter().zip(examinations) {
            match examined {
                Err(error) => health.problems.push(error.to_string()),
                Ok(mut examined) => {
                    let Ok(watched) = watched else { continue };
                    if watched.leads_to.is_some_and(|newer| ended.contains(&newer)) {
                        // There is nothing left for its sheet to lead to.
                        examined.sheet = SheetFindings::default();
                    }
                    ended.extend(examined.outlook().filter(|it| it.is_over()).map(|_| watched.id));
                    self.take_in(&mut health, watched, examined);
                }
            }
        }
        if self.is_being_replaced(name) {
            let next = self.watched(name).into_iter().flatten().find(|it| it.role == Role::Next);
            let record = next.and_then(|next| next.read_record().ok()).unwrap_or_default();
            let keeps = self.is_to_be_forwarded(name);
            let command = alarms::replace_command(&record, &self.root, keeps);
            health.problems.push(format!("its replacement did not finish; run {command} again"));
        } else if self.path_folder(name).join(NEXT_FOLDER).join(UNFINISHED_FILE).exists() {
            health.notes.push(BROKEN_OFF.into());
        }
        health
    }

    /// Tells the wallet that the owner expected what [`Self::check_path`] now raises the alarm
    /// for. A later release, suspension or loss of mail raises it again, and an open claim cannot
    /// be acknowledged. An expiry can be, at any time before it.
    pub fn acknowledge(
        &self,
        name: &str,
        expected: Expected,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<()> {
        require!(
            self.path_names()?.iter().any(|known| known == name),
            "this wallet has no path named {name:?}"
        );
        let mut is_acknowledged = false;
        for watched in self.watched(name).into_iter().flatten() {
            let Examination { report, record, mut alarms, sheet, .. } =
                self.examine(&watched, owner_keys, network)?;
            alarms.extend(sheet.alarm);
            let will_expire = expected == Expected::Expiry
                && watched.role == Role::Current
                && watched.path.as_ref().is_some_and(|path| path.condition.expires.is_some());
            if will_expire || alarms.iter().any(|alarm| alarm.expected == Some(expected)) {
                watched.update_record(|record| record.acknowledge(expected, report.as_ref()))?;
                if let Some(newer) = watched.leads_to.filter(|_| expected == Expected::NewSheet) {
                    self.stop_forwarding(&watched, newer)?;
                }
                is_acknowledged = true;
            }
            is_acknowledged |=
                expected != Expected::Release && record.acknowledged.contains(&expected);
        }
        require!(
            is_acknowledged,
            "there is nothing to acknowledge: `ctdap path check` raises no {expected} alarm for \
             {name:?}"
        );
        Ok(())
    }

    /// Fails if the owner's own kit is missing or damaged.
    pub fn check_own_kit(&self) -> Result<()> {
        check_costs(&self.kit()?)
    }

    /// Takes an `earlier` kit off the list of those that are to lead to the kit `newer`.
    fn stop_forwarding(&self, earlier: &WatchedPath, newer: PathId) -> Result<()> {
        let mut paths = self.watched(&earlier.name).into_iter().flatten();
        let Some(newer) = paths.find(|watched| watched.id == newer) else { return Ok(()) };
        newer.update_record(|record| record.earlier.retain(|id| *id != earlier.id))?;
        // If its files were lost, nothing is left of it that could be watched.
        if earlier.path.is_none() { earlier.record.remove() } else { Ok(()) }
    }

    /// Adds one path's examination to the health of its name, and lets go of its record if the path
    /// has ended and nothing about it is left to tell.
    fn take_in(&self, health: &mut PathHealth, watched: &WatchedPath, mut examined: Examination) {
        examined.alarms.extend(examined.sheet.alarm.take());
        health.rests_on_moved |= examined.sheet.rests_on_moved;
        health.notes.append(&mut examined.remarks);
        health.notes.append(&mut examined.sheet.notes);
        let is_over = examined.outlook().is_none_or(Outlook::is_over);
        let mut has_only_a_record = watched.file == watched.record.path_file();
        let is_erased = examined.outlook().is_some_and(|outlook| outlook.erased_everywhere);
        let is_done_with = is_erased && examined.alarms.is_empty() && examined.unsaved.is_none();
        if watched.role == Role::Replaced && !has_only_a_record && is_done_with {
            // That file was only for holders that had yet to be told.
            has_only_a_record = files::remove(&watched.file).is_ok();
        }
        let has_kit = self.path_kit(&watched.name).is_ok();
        if has_only_a_record && is_over && examined.alarms.is_empty() {
            // A backup or a snapshot can bring a share back, and the old kit is still out there.
            let may_be_revived = has_kit && examined.record.replaced.is_some();
            if !may_be_revived && watched.leads_to.is_none() {
                // Nothing is left to watch. If this fails, the next check tries again.
                let _ = watched.record.remove();
            }
            if has_kit || watched.leads_to.is_some() {
                return;
            }
        }
        if watched.role == Role::Current {
            // A failure to write is among the notes already.
            let _ = watched.update_record(|record| {
                record.end_was_shown = is_over;
                record.acknowledged.remove(&Expected::MissingKit);
            });
        }
        let stands_for_the_name = watched.role == Role::Current
            || (watched.role == Role::Missing && !has_kit && health.outlook.is_none());
        let which = match watched.role {
            _ if stands_for_the_name => String::new(),
            Role::Next => format!("its replacement, {}: ", watched.short_id()),
            _ => format!("the earlier path {}: ", watched.short_id()),
        };
        health.notes.extend(notes(watched, &examined));
        for alarm in &examined.alarms {
            health.problems.push(format!("{which}{}", alarm.text));
        }

        let Some(Report { holders, outlook: Some(outlook), .. }) = examined.report else { return };
        if stands_for_the_name {
            health.holders = holders;
            health.spare_holders = Some(outlook.spare_holders);
            health.ended = outlook.is_over();
            health.outlook = Some(outlook);
        } else {
            health.other_paths.push((watched.file.clone(), outlook));
        }
    }
}

/// What the owner should know of one path, and need not act on.
fn notes(watched: &WatchedPath, examined: &Examination) -> Vec<String> {
    let mut notes = Vec::new();
    if let Some(error) = &examined.unsaved {
        notes.push(format!("The wallet cannot remember what it has seen: {error}."));
    }
    let Some(path) = &watched.path else { return notes };
    let Some(report) = &examined.report else { return notes };
    if examined.outlook().is_some_and(Outlook::is_over) || watched.role == Role::Replaced {
        return notes;
    }
    if watched.role == Role::Missing {
        let id = watched.short_id();
        notes.push(format!("The wallet has no kit for path {id}, and watches it all the same."));
    }
    if path.condition.wait > 0 && report.holders.iter().all(|holder| holder.notices == Some(false))
    {
        notes.push(
            "No custodian will e-mail you of a claim, so only a check can tell you of one.".into(),
        );
    }
    notes
}

/// Fails unless the kit's Argon2id costs are those of a profile. No checksum or signature covers
/// them, and with wrong ones a kit does not open.
fn check_costs(kit: &Kit) -> Result<()> {
    kit.profile().map(drop).ok_or_else(|| {
        Error::input(
            "the kit's `argon2` is none of the four profiles, so it may be damaged; compare it \
             with another copy",
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wallet_is_sound_only_if_its_own_kit_and_every_path_are() {
        let troubled = PathHealth { problems: vec!["lost".into()], ..PathHealth::default() };
        let health = |paths, own_kit_problem| WalletHealth { paths, own_kit_problem };
        assert!(health(vec![PathHealth::default()], None).is_sound());
        assert!(!health(vec![PathHealth::default(), troubled], None).is_sound());
        assert!(!health(Vec::new(), Some("damaged".into())).is_sound());
    }
}
