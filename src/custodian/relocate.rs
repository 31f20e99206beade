//! Moving a custodian from SQLite to PostgreSQL, with the same identity and an unbroken log.

use anyhow::{Result, bail, ensure};

use super::folder::Folder;
use super::keyring::lock::Credential;
use super::keyring::mirrors::Sharing;
use super::ledger::head::Head;
use super::ledger::log_check::{LogCheck, Reference};
use super::ledger::tables::TABLES;
use super::ledger::{Ledger, Location, log, records};
use super::writer::{Duties, Store};
use crate::protocol::entry::Event;
use crate::system::files;

/// Gives the number of rows moved. Killed before `custodian.json` changes, it can be run again.
pub async fn relocate(mut folder: Folder, to: &Location, credential: &Credential) -> Result<u64> {
    let from = folder.location()?;
    let (Location::Sqlite(file), Location::Postgres(_)) = (&from, to) else {
        bail!(
            "a custodian moves from SQLite to PostgreSQL; use backup and restore for anything else"
        )
    };
    let _lock = Folder::lock_ledger(&from)?;
    let (old, new) = (Ledger::open(&from).await?, Ledger::create(to).await?);
    let (mirrors, keys) = folder.unlock(credential, Sharing::Exclusive)?;
    let mut store = Store::new(old.clone(), mirrors, keys.clone(), Duties::default())?;
    store.store_checkpoint().await?;

    let (mut source, mut target) = (old.db().await?, new.session().await?);
    let head = Head::read(&mut source, &keys).await?;
    target.begin().await?;
    if new.is_occupied().await? {
        let copy = Head::read(&mut target, &keys).await.ok();
        let is_earlier_copy = match copy {
            Some(copy) => log::extends(&mut source, &head, copy.checkpoint()).await?,
            None => false,
        };
        ensure!(is_earlier_copy, "{to} already holds a custodian");
    }
    let mut moved = 0;
    for table in &TABLES {
        table.clear(&mut target).await?;
        let mut cursor = None;
        while let Some(rows) = table.next_page(&mut source, &mut cursor).await? {
            moved += rows.len() as u64;
            table.insert(&mut target, rows).await?;
        }
    }
    let identity = keys.identity.public();
    let reference = Reference { current: head.checkpoint(), identity, keys: Some(&keys) };
    let damage = LogCheck::run(&mut target, reference).await?.damage(&head.unvouched);
    if let Some(problem) = damage.describe() {
        bail!("{problem}; run `ctdap mend` first. Nothing was moved");
    }
    records::announce(&mut target, Event::Moved, "postgres").await?;
    target.commit().await?;

    folder.profile.database = to.kind().into();
    folder.save()?;
    drop((source, target, store));
    old.close().await;
    new.close().await;
    files::rename(file, &file.with_added_extension("moved"))?;
    Ok(moved)
}
