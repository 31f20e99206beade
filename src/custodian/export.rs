//! Writing the log, with its conditions, for an auditor.

use std::io::Write;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::folder::Folder;
use super::keyring::lock::{Credential, Lock};
use super::keyring::mirrors::Sharing;
use super::ledger::head::Head;
use super::ledger::{Ledger, Location, log, values};
use super::policy::Position;
use crate::audit::format::{self, FIRST_FORMAT, FORMAT, Line};
use crate::protocol::json;

/// Gives the number of entries. The credential is asked for only if no daemon runs and the last
/// one was killed before it stored its checkpoint.
pub async fn export(
    folder: &Folder,
    mut out: impl Write,
    credential: impl FnOnce(&Lock) -> Result<Credential>,
) -> Result<u64> {
    let (ledger, identity) = (Ledger::open(&folder.location()?).await?, folder.profile.identity);
    let wanted = Head::read_unauthenticated(&mut ledger.db().await?).await?.checkpoint();
    let is_signed = async || {
        let stored = log::checkpoints(&mut ledger.db().await?, &identity).await?;
        anyhow::Ok(stored.iter().any(|(signed, _)| {
            (signed.generation, signed.size) >= (wanted.generation, wanted.size)
        }))
    };
    let may_be_running = || {
        matches!(ledger.location, Location::Postgres(_))
            || Folder::lock_ledger(&ledger.location).is_err()
    };
    for _ in 0..50 {
        if is_signed().await? || !may_be_running() {
            break;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    if !is_signed().await? {
        let credential = credential(&folder.mirrors(Sharing::Shared)?.master.lock)?;
        folder.run_once(&ledger, &credential).await?;
    }

    let mut db = ledger.session().await?;
    db.begin_snapshot().await?;
    let mut entries = 0;
    let sql = "SELECT entry FROM log WHERE entry LIKE '%judged_at%'";
    let mut newer =
        db.fetch(sql, values![]).await?.into_iter().filter_map(|mut row| row.text().ok());
    let format =
        if newer.any(|entry| format::needs_second_format(&entry)) { FORMAT } else { FIRST_FORMAT };
    writeln!(out, "{}", json::line(&Line::Header { format: format.into(), identity }))?;
    for (signed, checkpoint) in log::checkpoints(&mut db, &identity).await? {
        writeln!(out, "{}", json::line(&Line::Checkpoint { checkpoint }))?;
        for first in (0..signed.size).step_by(1000) {
            let (from, count) =
                (Position::new(signed.generation, first), (signed.size - first).min(1000));
            let sql = "SELECT entry, event, coalesce(condition, '') FROM log LEFT JOIN paths ON id = path WHERE pos >= ? AND pos < ? ORDER BY pos";
            let rows = db.fetch(sql, values![from, from.0 + count]).await?;
            ensure!(rows.len() as u64 == count, "the ledger's log has a gap; run `ctdap doctor`");
            for mut row in rows {
                let (entry, event, condition) = (row.text()?, row.text()?, row.text()?);
                let condition =
                    serde_json::from_str(&condition).ok().filter(|_| event != "refused");
                writeln!(out, "{}", json::line(&Line::Entry { entry, condition }))?;
            }
        }
        entries += signed.size;
    }
    writeln!(out, "{}", json::line(&Line::End { entries }))?;
    out.flush()?;
    drop(db);
    ledger.close().await;
    Ok(entries)
}
