//! One path as its wallet looks after it: what is sent for it goes into its record.

use std::path::PathBuf;

use super::record::PathRecord;
use super::record_file::RecordFile;
use super::report::Report;
use crate::client::{Failure, Network};
use crate::protocol::kit::PathInfo;
use crate::protocol::message::check_email;
use crate::protocol::{Action, PathId, SigningKey};
use crate::{Error, Result};

/// The fewest hex digits by which a path can be named.
pub const SHORT_ID_DIGITS: usize = 12;

/// One path of a wallet.
#[derive(Clone, Debug)]
pub struct WatchedPath {
    /// The name of its folder, or of the folder that it had.
    pub name: String,
    /// What it is to the wallet.
    pub role: Role,
    /// The file by which a command can name it.
    pub file: PathBuf,
    /// Its condition and custodians. `None` if it has no custodians.
    pub path: Option<PathInfo>,
    /// Its PathID, which a path with no custodians has too.
    pub(super) id: PathId,
    /// Where the wallet keeps what it remembers of it.
    pub(super) record: RecordFile,
    /// For an earlier kit with the same words: the kit to which its holders' notes are to lead.
    pub(super) leads_to: Option<PathId>,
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
        self.id.to_string()[..SHORT_ID_DIGITS].into()
    }

    /// Whether it was replaced, and every holder last said that its share is erased, or was given
    /// up on. Nothing need be sent for such a path.
    pub(super) fn needs_no_instruction(&self) -> bool {
        let is_erased = |record: PathRecord| {
            record.is_forgotten || record.holders.iter().all(|it| it.signed.erased.is_some())
        };
        self.role == Role::Replaced && self.read_record().is_ok_and(is_erased)
    }

    /// What the wallet remembers of it.
    pub(super) fn read_record(&self) -> Result<PathRecord> {
        self.record.read(self.path.as_ref())
    }

    /// `network`, with those of its holders that the wallet knows to be disowned.
    pub(super) fn knowing_disowned(&self, network: &Network) -> Network {
        let record = self.read_record().unwrap_or_default();
        let mut network = network.clone();
        network.disowned.extend(self.path.iter().flat_map(|path| record.disowned_in(path)));
        network
    }

    /// Changes what the wallet remembers of it, and makes the record if there is none.
    pub(super) fn update_record(&self, change: impl FnOnce(&mut PathRecord)) -> Result<()> {
        self.record.update(self.path.as_ref(), change)
    }

    /// Judges `report` again by what the wallet remembers, and then remembers that too. The first
    /// is done even if the second fails, as in a folder that cannot be written.
    pub fn remember(&self, report: &mut Report) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let record = self.read_record()?;
        for (place, _) in record.holders.iter().enumerate().filter(|(_, it)| it.is_disowned) {
            report.set_aside(place, Failure::Disowned);
        }
        report.judge(path, &record.remembered());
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
        let network = self.knowing_disowned(network);
        let mut report = path.send_as(&path.sign(action, owner, None)?, Some(owner), &network)?;
        let unremembered = self.remember(&mut report).err();
        Ok(Some((report, unremembered)))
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
        let mut report = path.set_contact(owner, email, &self.knowing_disowned(network))?;
        let unremembered = expected.and_then(|()| self.remember(&mut report)).err();
        Ok((report, unremembered))
    }
}
