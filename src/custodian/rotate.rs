//! Rotating the credential, the master key and the TLS key. A kill at any point leaves either the old
//! credential or the new one in force, and the next start finishes the rest.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};

use super::card;
use super::folder::Folder;
use super::keyring::cell::{self, Cell, Content};
use super::keyring::keys::Keys;
use super::keyring::lock::{Credential, NewLock};
use super::keyring::mirrors::Sharing;
use super::keyring::slots::SlotFiles;
use super::ledger::head::Head;
use super::ledger::{Ledger, records};
use super::tls::Tls;
use crate::protocol::entry::Event;
use crate::system::clock;
use crate::system::files::{Access, Staged};

/// Wraps the same master key under a new credential. Daemons may go on running.
/// `new_lock` is called once the old credential has been accepted.
pub async fn credential(
    folder: &Folder,
    old: &Credential,
    new_lock: impl FnOnce() -> Result<NewLock>,
) -> Result<()> {
    let ledger = Ledger::open(&folder.location()?).await?;
    let (mut mirrors, keys) = folder.unlock(old, Sharing::Shared)?;
    let master = mirrors.master.relocked(&keys, &new_lock()?, mirrors.master.epoch);
    mirrors.publish(master)?;
    announce(ledger, "credential").await
}

/// Wraps every live key under a new master key, in new slot files, and overwrites the old files.
/// What a disk has kept of erased slots is then under a master key that no credential opens.
pub async fn master_key(
    folder: &Folder,
    old: &Credential,
    new_lock: impl FnOnce() -> Result<NewLock>,
) -> Result<()> {
    let ledger = Ledger::open(&folder.location()?).await?;
    let (mut mirrors, keys) = folder.unlock(old, Sharing::Exclusive)?;
    let lock = new_lock()?;
    ensure!(
        !lock.repeats(&mirrors.master.lock, old),
        "a new master key takes a new credential: the old one opens whatever the disk has kept"
    );
    let new_keys = keys.with_new_master();
    let master = mirrors.master.relocked(&new_keys, &lock, mirrors.master.epoch + 1);

    let staged = mirrors
        .folders()
        .iter()
        .map(|mirror| Staged::new(&master.slot_file(mirror), Access::Secret));
    let staged = staged.collect::<Result<Vec<_>, _>>()?;
    SlotFiles::open(&mirrors, false)?.merged(Some(&keys), |first, cells| {
        let rewrap = |(index, cell): (u64, Option<Cell>)| match cell.as_ref()?.content()? {
            Content::Key(wrapped) => {
                let slot = cell::slots_in(index);
                Some(Cell::new(
                    index,
                    &Content::Key(new_keys.wrap(slot, &keys.unwrap(slot, &wrapped)?)),
                    &new_keys,
                ))
            }
            _ => cell,
        };
        let bytes = cell::join((first..).zip(cells).map(rewrap).collect());
        Ok(staged.iter().try_for_each(|file| file.file().write_all(&bytes))?)
    })?;
    staged.into_iter().try_for_each(Staged::replace)?;
    // Until here the new files are litter, which the next start shreds. From here the old ones are.
    mirrors.publish(master)?;
    mirrors.shred_leftovers()?;
    announce(ledger, "master key").await
}

/// Moves to the TLS key that the card has announced. With `keys`, it signs the new card too.
pub async fn tls(folder: &Folder, certificate: Option<&Path>, keys: Option<&Keys>) -> Result<Tls> {
    let ledger = Ledger::open(&folder.location()?).await?;
    let time = card_time(&ledger).await?;
    let tls = Tls::rotate(folder, certificate)?;
    if let Some(keys) = keys {
        card::keep_current(folder, &tls.pins, keys, time)?;
    }
    announce(ledger, "tls key").await?;
    Ok(tls)
}

/// Beside a daemon, the time since its last commit may be a jump that it has yet to notice.
async fn card_time(ledger: &Ledger) -> Result<u64> {
    let mut db = ledger.db().await?;
    let mut clock = Head::read_unauthenticated(&mut db).await?.clock;
    let is_running = Folder::lock_ledger(&ledger.location).is_err() || db.is_served().await?;
    if !is_running {
        clock.advance(None, clock::read(), false);
    }
    Ok(clock.card_time())
}

async fn announce(ledger: Ledger, what: &str) -> Result<()> {
    records::announce(&mut ledger.db().await?, Event::Rotated, what).await?;
    ledger.close().await;
    Ok(())
}
