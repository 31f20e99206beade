//! Writing the log, with its conditions, for an auditor.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result};

use super::folder::Folder;
use super::keyring::lock::{Credential, Lock};
use super::keyring::mirrors::Sharing;
use super::ledger::head::Head;
use super::ledger::log_check::{LogCheck, Reference};
use super::ledger::{Db, Ledger, Location, log, values};
use super::policy::Position;
use crate::audit::format::{FIRST_FORMAT, FORMAT, Line};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Event;
use crate::protocol::json;
use crate::protocol::primitives::sha256;

/// Entries read at a time.
const PAGE: u64 = 1000;

/// What was written.
pub struct Exported {
    pub entries: u64,
    /// Damage that no restore accounts for. The auditor will refuse the export for it.
    pub problem: Option<String>,
    /// The auditor cannot check its path, although the log is whole and a restore can replay it.
    pub has_damaged_condition: bool,
}

/// The credential is asked for only if no daemon runs and the last
/// one was killed before it stored its checkpoint.
pub async fn export(
    folder: &Folder,
    mut out: impl Write,
    credential: impl FnOnce(&Lock) -> Result<Credential>,
) -> Result<Exported> {
    let (ledger, identity) = (Ledger::open(&folder.location()?).await?, folder.profile.identity);
    let head = Head::read_unauthenticated(&mut ledger.db().await?).await?;
    let wanted = head.checkpoint();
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
    let signed = log::checkpoints(&mut db, &identity).await?;
    let (current, _) = *signed.last().context("the ledger has no signed checkpoint")?;
    let check = LogCheck::run(&mut db, Reference { current, identity, keys: None }).await?;
    let is_second = check.needs_second_format || !check.unvouched().is_empty();
    let format = if is_second { FORMAT } else { FIRST_FORMAT };
    write_line(&mut out, &Line::Header { format: format.into(), identity })?;

    let mut generations: BTreeMap<_, _> =
        signed.into_iter().map(|it| (it.0.generation, Some(it))).collect();
    generations.extend(check.broken.iter().map(|range| (range.generation, None)));
    let mut entries = 0;
    let mut has_damaged_condition = false;
    for (generation, signed) in generations {
        let Some((signed, checkpoint)) = signed else {
            write_line(&mut out, &Line::LostGeneration { lost_generation: generation })?;
            continue;
        };
        write_line(&mut out, &Line::Checkpoint { checkpoint })?;
        let is_current = generation == current.generation;
        has_damaged_condition |=
            write_entries(&mut db, &mut out, signed, is_current, &check).await?;
        entries += signed.size;
    }
    write_line(&mut out, &Line::End { entries })?;
    out.flush()?;
    drop(db);
    ledger.close().await;
    let problem = check.damage(&head.unvouched).describe();
    Ok(Exported { entries, problem, has_damaged_condition })
}

/// Says whether any entry has a transcript for another condition than the one beside it, unless a
/// restore has given that path up.
async fn write_entries(
    db: &mut Db,
    out: &mut impl Write,
    signed: Checkpoint,
    is_current: bool,
    check: &LogCheck,
) -> Result<bool> {
    let mut lacks_conditions = false;
    let sql = "SELECT pos, entry, event, coalesce(condition, ''), coalesce(standing, 'lost') \
        FROM log LEFT JOIN paths ON id = path WHERE pos >= ? AND pos < ? ORDER BY pos";
    for first in (0..signed.size).step_by(PAGE as usize) {
        let [from, end] = [first, signed.size.min(first + PAGE)]
            .map(|index| Position::new(signed.generation, index));
        for mut row in db.fetch(sql, values![from, end]).await? {
            if let Some(leaf) = check.lost.get(&Position(row.number()?)) {
                write_line(out, &Line::LostEntry { lost_entry: *leaf })?;
                continue;
            }
            let entry = row.text()?;
            let is_refusal = row.text()? == Event::Refused.name();
            let condition = row.text().unwrap_or_default();
            let is_given_up = !is_current && row.text().is_ok_and(|standing| standing == "lost");
            lacks_conditions |= !is_given_up && is_for_another_condition(&entry, &condition);
            // By the reader's own parser, so that a damaged condition cannot spoil its line.
            let condition = json::parse(condition.as_bytes()).ok().filter(|_| !is_refusal);
            write_line(out, &Line::Entry { entry, condition })?;
        }
    }
    Ok(lacks_conditions)
}

/// By the entry's text, since parsing it would cost more than all the rest of an export.
fn is_for_another_condition(entry: &str, condition: &str) -> bool {
    entry.split_once(r#""condition_hash":""#).is_some_and(|(_, signed_for)| {
        !signed_for.starts_with(&hex::encode(sha256(&[condition.as_bytes()])))
    })
}

fn write_line(out: &mut impl Write, line: &Line) -> Result<()> {
    Ok(writeln!(out, "{}", json::line(line))?)
}
