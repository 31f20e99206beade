//! Asking about one of a wallet's paths, and working out what its owner should hear.

use std::path::Path;

use super::alarms::{self, Alarm, Checkup, SheetFindings};
use super::folder::WalletFolder;
use super::outlook::{Doubt, Outlook};
use super::record::PathRecord;
use super::report::Report;
use super::watched_path::{Role, WatchedPath};
use crate::client::Network;
use crate::protocol::kit::PathInfo;
use crate::protocol::{Action, SigningKey};
use crate::system::{clock, human};
use crate::{Error, Result};

/// What asking about one path has brought.
#[derive(Default)]
pub struct Examination {
    /// `None` if it has no custodians.
    pub report: Option<Report>,
    /// The path's record, with the report taken in.
    pub record: PathRecord,
    /// What the owner should act on, but for what is in `sheet`.
    pub alarms: Vec<Alarm>,
    /// Whether the recipient's sheet of this path still leads to the key.
    pub sheet: SheetFindings,
    /// What the asking itself did, or could not do.
    pub remarks: Vec<String>,
    /// Why the record could not be brought up to date.
    pub unsaved: Option<Error>,
}

impl Examination {
    /// Whether the key has left, or can. `None` if the path has no custodians.
    pub fn outlook(&self) -> Option<&Outlook> {
        self.report.as_ref()?.outlook.as_ref()
    }

    /// Asks every holder for its status, and takes that into the record.
    fn ask(
        &mut self,
        watched: &WatchedPath,
        path: &PathInfo,
        owner: &SigningKey,
        network: &Network,
    ) -> Result<Report> {
        let mut report = path.status(owner, network)?;
        for holder in path.compare_histories(&mut report, network) {
            self.remarks.push(format!(
                "The log of {holder} could not be compared with what the other custodians have \
                 kept of it."
            ));
        }
        // Remembering judges it too, but not if the record cannot be read.
        report.judge(path, &self.record.remembered());
        self.unsaved = watched.remember(&mut report).err();
        self.record.learn(&report);
        Ok(report)
    }
}

impl WalletFolder {
    /// The alarm for a path whose kit is gone, for commands that act on every path.
    pub(super) fn missing_kit_alarm(&self, watched: &WatchedPath) -> Option<String> {
        let record = watched.read_record().unwrap_or_default();
        let key_file = self.key_file(self.owner_number);
        Some(alarms::missing_kit(&self.checkup(watched, &record, &key_file))?.text)
    }

    /// Asks one path's holders for its status, brings its record up to date, and works out its
    /// alarms.
    pub(super) fn examine(
        &self,
        watched: &WatchedPath,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<Examination> {
        // The path is asked about all the same, since a claim on it may be waiting.
        let (record, unread) = match watched.read_record() {
            Ok(record) => (record, None),
            Err(error) => (PathRecord::blank(watched.path.as_ref()), Some(error)),
        };
        let alarms = Vec::from_iter(unread.as_ref().map(alarms::unreadable_record));
        let mut examined = Examination { record, alarms, ..Examination::default() };
        match &watched.path {
            Some(path) => {
                self.examine_holders(&mut examined, watched, path, owner_keys, network)?
            }
            None => {
                let checkup = self.checkup(watched, &examined.record, &self.root);
                examined.alarms.extend(alarms::missing_kit(&checkup));
                examined.sheet.alarm = watched.leads_to.map(|_| alarms::lost_earlier_kit(&checkup));
                examined.unsaved = watched.update_record(|_| ()).err();
            }
        }
        if unread.is_some() {
            examined.unsaved = None;
        }
        Ok(examined)
    }

    fn examine_holders(
        &self,
        examined: &mut Examination,
        watched: &WatchedPath,
        path: &PathInfo,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<()> {
        let owner = match path.owner_among(owner_keys) {
            // An owner may have thrown away the key of a path that is long gone.
            Err(_) if watched.leads_to.is_none() && watched.needs_no_instruction() => return Ok(()),
            found => found?,
        };
        let mut report = examined.ask(watched, path, owner, network)?;
        let returned = returned_shares(watched, &examined.record, &report);
        let could_open = !returned.is_empty() && !report.has_nothing_to_protect();
        if !returned.is_empty() {
            watched.instruct(Action::Revoke, owner_keys, network)?;
            examined.remarks.push(format!(
                "{} may still have had a share of the earlier path {}, or have got it back, so the \
                 revocation was sent anew.",
                human::list(&returned),
                watched.short_id()
            ));
            report = examined.ask(watched, path, owner, network)?;
        }

        let place = owner_keys.iter().position(|key| key.public() == owner.public());
        let key_file = place.and_then(|place| self.owner_key_files().into_iter().nth(place));
        let key_file = key_file.unwrap_or_else(|| self.key_file(self.owner_number));
        let checkup = self.checkup(watched, &examined.record, &key_file);
        let outlook = report.outlook.as_ref().expect("a status has an outlook");
        examined.alarms.extend(alarms::of_path(&checkup, &path.condition, &report, outlook));
        if could_open && outlook.is_over() && watched.leads_to.is_none() {
            examined.alarms.push(alarms::share_came_back(&checkup));
        }
        let findable = path.findable_from_sheet(&report, &examined.record, owner, network)?;
        examined.alarms.extend(alarms::old_copies(&checkup, &report, &findable));
        if let Some(current) = watched.leads_to {
            examined.sheet = alarms::of_earlier_sheet(&checkup, path, current, &report, &findable);
        } else if matches!(watched.role, Role::Current | Role::Missing) && !outlook.is_over() {
            examined.sheet = alarms::of_current_sheet(&checkup, path, &report, &findable);
        }
        if watched.role == Role::Current && !outlook.is_over() {
            if path.owner() != self.owner {
                examined.alarms.push(alarms::earlier_owner_key(&checkup));
            }
            if let Some(error) = path.details().err().filter(|_| path.condition.threshold > 0) {
                examined.alarms.push(alarms::damaged_details(&checkup, &error));
            }
        }
        examined.report = Some(report);
        Ok(())
    }

    fn checkup<'a>(
        &'a self,
        watched: &'a WatchedPath,
        record: &'a PathRecord,
        key_file: &'a Path,
    ) -> Checkup<'a> {
        let is_being_replaced = self.is_being_replaced(&watched.name);
        Checkup {
            watched,
            record,
            wallet: &self.root,
            key_file,
            is_being_replaced,
            now: clock::now(),
        }
    }
}

/// The holders of a replaced path that have their share again, or may have.
///
/// A holder that has missed the revocation counts only for an earlier kit that is forwarded, whose
/// holders are asked for as long as the path lives. For any other, an alarm names the command.
fn returned_shares(watched: &WatchedPath, record: &PathRecord, report: &Report) -> Vec<String> {
    if watched.role != Role::Replaced {
        return Vec::new();
    }
    let mut returned = Vec::new();
    for ((holder, evidence), own) in
        report.holders.iter().zip(&report.evidence).zip(&record.holders)
    {
        // One that was rolled back contradicts its log, so its status shows nothing.
        let may_have_share = holder.has_share() || *evidence == Err(Doubt::Untrusted);
        if may_have_share && (own.was_revoked || watched.leads_to.is_some()) {
            returned.push(holder.holder.clone());
        }
    }
    returned
}
