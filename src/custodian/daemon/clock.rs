//! The custodian's clock as an operator is shown it, before and after confirming it.

use anyhow::Result;
use serde::Serialize;

use super::Daemon;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::paths;

/// What the clock says, and what follows if it is believed.
#[derive(Default, Serialize)]
pub struct ClockReport {
    pub time: u64,
    pub in_doubt: bool,
    /// While it is in doubt: the last time that was not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trusted_until: Option<u64>,
    /// Paths whose `expires` has passed by `time`, and whose shares are not erased.
    pub expired_paths: u64,
    /// Served seconds until those are erased: from now, or from the confirmation if one is needed.
    pub erased_in: u64,
}

impl Daemon {
    /// As of the last commit.
    pub async fn clock_report(&self) -> Result<ClockReport> {
        let mut db = self.ledger.db().await?;
        let clock = Head::read_unauthenticated(&mut db).await?.clock;
        let erased_in = match clock.is_in_doubt() {
            true => self.folder.settings.revocation_delay,
            false => clock.probation_left().unwrap_or(0),
        };
        Ok(ClockReport {
            time: clock.wall,
            in_doubt: clock.is_in_doubt(),
            trusted_until: clock.trusted_until,
            expired_paths: paths::count_expired(&mut db, clock.wall).await?,
            erased_in,
        })
    }
}
