//! `winding-down.json`: the closing date, and whether the identity is disowned.
//!
//! Every card is signed from this, so daemons that were started with different flags agree. It is
//! in the keyring because that outlives the card, the folder and the ledger.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::small_file::SmallFile;
use crate::custodian::policy::WindingDown;

/// Its name and its format.
pub(super) const FILE: SmallFile =
    SmallFile { name: "winding-down.json", format: "ctdap-winding-down-v1" };

/// What each mirror says, if it says anything. The first is written first, so it is the newest.
pub fn read(mirrors: &[PathBuf]) -> Result<Vec<WindingDown>> {
    let bodies = FILE.read(mirrors)?;
    Ok(bodies.into_iter().filter_map(|body| serde_json::from_value(body).ok()).collect())
}

/// Makes it durable in every mirror. The caller holds the card's lock.
pub fn write(mirrors: &[PathBuf], winding_down: WindingDown) -> Result<()> {
    FILE.write(mirrors, &json!(winding_down))
}
