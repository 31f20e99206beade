//! The custodian's clock as an operator is shown it, before and after confirming it.

use anyhow::Result;
use schemars::JsonSchema;
use serde::Serialize;

use super::state::Daemon;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::paths;
use crate::custodian::policy::forecast;

/// What the custodian's clock says, and what follows if it is believed.
#[derive(Default, Serialize, JsonSchema)]
#[schemars(rename = "Clock")]
pub struct ClockReport {
    /// The clock's reading at the last commit.
    pub time: u64,
    /// Whether the clock waits for an operator to confirm it.
    pub in_doubt: bool,
    /// While the clock is in doubt: the last time that was not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trusted_until: Option<u64>,
    /// How many paths have expired by `time`, and are not erased.
    pub expired_paths: u64,
    /// Served seconds until those are erased: from now, or from the confirmation if one is needed.
    pub erased_in: u64,
}

impl ClockReport {
    /// Reads the clock from the ledger, as the last commit left it.
    pub async fn read(daemon: &Daemon) -> Result<Self> {
        let mut db = daemon.ledger.db().await?;
        let clock = Head::read_unauthenticated(&mut db).await?.clock;
        let revocation_delay = daemon.folder.settings.revocation_delay;
        Ok(Self {
            time: clock.wall,
            in_doubt: clock.is_in_doubt(),
            trusted_until: clock.trusted_until,
            expired_paths: paths::count_expired(&mut db, clock.wall).await?,
            erased_in: forecast::expired_paths_erased_in(&clock, revocation_delay),
        })
    }
}
