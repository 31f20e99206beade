//! Moving a custodian from SQLite to PostgreSQL, with the same identity and an unbroken log.

use anyhow::{Result, bail, ensure};

use super::folder::Folder;
use super::keyring::keys::Keys;
use super::keyring::lock::Credential;
use super::keyring::mirrors::Sharing;
use super::ledger::head::Head;
use super::ledger::log_check::{LogCheck, Reference};
use super::ledger::tables::Table;
use super::ledger::{Db, Ledger, Location, inbox, log};
use super::writer::{Duties, Store};
use crate::protocol::entry::Event;
use crate::system::files;

/// Moves a stopped custodian's ledger to `to`, and gives the number of rows moved. The keyring
/// stays where it is. Killed before `custodian.json` changes, it can be run again.
pub async fn relocate(mut folder: Folder, to: &Location, credential: &Credential) -> Result<u64> {
    let from = folder.location()?;
    let (Location::Sqlite(file), Location::Postgres(_)) = (&from, to) else {
        bail!(
            "a custodian moves from SQLite to PostgreSQL; use backup and restore for anything else"
        )
    };
    let _lock = Folder::lock_ledger(&from)?;
    let old_ledger = Ledger::open(&from).await?;
    let new_ledger = Ledger::create(to).await?;
    let (mirrors, keys) = folder.unlock(credential, Sharing::Exclusive)?;
    let mut store = Store::new(old_ledger.clone(), mirrors, keys.clone(), Duties::default())?;
    store.store_checkpoint().await?;

    let mut old = old_ledger.db().await?;
    let mut new = new_ledger.session().await?;
    let head = Head::read(&mut old, &keys).await?;
    new.begin().await?;
    if new_ledger.is_occupied().await? {
        let is_ours = is_earlier_copy(&mut new, &mut old, &head, &keys, &folder).await?;
        ensure!(is_ours, "{to} already holds a custodian");
    }
    let moved = copy_tables(&mut old, &mut new).await?;
    let check = LogCheck::run(&mut new, Reference::with_keys(head.checkpoint(), &keys)).await?;
    if let Some(problem) = check.damage(&head.unvouched).describe() {
        bail!("{problem}; run `ctdap mend` first. Nothing was moved");
    }
    inbox::announce(&mut new, Event::Moved, "postgres").await?;
    new.commit().await?;

    // A crash here leaves the custodian on SQLite, and a copy that the next move overwrites.
    folder.remember_ledger(to);
    folder.save()?;
    // A crash here leaves it on PostgreSQL, and the unused file under its old name.
    drop(old);
    drop(new);
    drop(store);
    old_ledger.close().await;
    new_ledger.close().await;
    files::rename(file, &file.with_added_extension("moved"))?;
    Ok(moved)
}

/// Whether `new` holds what an interrupted move left: this custodian's ledger, at a point that the
/// log in `old` has come by on its way to `head`.
async fn is_earlier_copy(
    new: &mut Db,
    old: &mut Db,
    head: &Head,
    keys: &Keys,
    folder: &Folder,
) -> Result<bool> {
    match Head::read(new, keys).await {
        // A rehearsal's log has come by the real one's, which it must never replace.
        Ok(copy) if folder.is_rehearsal() && copy.generation != head.generation => Ok(false),
        Ok(copy) => log::extends(old, head, copy.checkpoint()).await,
        Err(_) => Ok(false),
    }
}

/// Replaces each table of `new` with that of `old`, and gives the number of rows copied.
async fn copy_tables(old: &mut Db, new: &mut Db) -> Result<u64> {
    let mut copied = 0;
    for table in Table::ALL {
        table.clear(new).await?;
        let mut pages = table.pages();
        while let Some(rows) = pages.next(old).await? {
            copied += rows.count();
            rows.insert(new).await?;
        }
    }
    Ok(copied)
}
