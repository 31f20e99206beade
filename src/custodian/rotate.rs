//! Rotating the credential, the master key and the TLS key.
//!
//! A kill at any point leaves either the old credential or the new one in force, and the next start
//! finishes the rest.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};

use super::card;
use super::folder::{Folder, TRIAL_PASSPHRASE};
use super::keyring::cell::{self, Cell, Content};
use super::keyring::keys::Keys;
use super::keyring::lock::{Credential, NewLock};
use super::keyring::master::Master;
use super::keyring::mirrors::{Mirrors, Sharing};
use super::ledger::head::Head;
use super::ledger::{Ledger, inbox};
use super::policy::CardBasis;
use super::tls::Tls;
use crate::protocol::entry::Event;
use crate::system::clock;
use crate::system::files::{self, Access, Staged};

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
    announce(ledger, "credential").await?;
    remove_trial_passphrase(folder)
}

/// Wraps every live key under a new master key, in new slot files, and overwrites the old files.
/// What a disk has kept of erased slots is then under a master key that no credential opens.
///
/// No daemon may be running. `new_lock` is called once the old credential has been accepted.
pub async fn master_key(
    folder: &Folder,
    old: &Credential,
    new_lock: impl FnOnce() -> Result<NewLock>,
) -> Result<()> {
    let ledger = Ledger::open(&folder.location()?).await?;
    let (mut mirrors, keys) = folder.unlock(old, Sharing::Exclusive)?;
    // A volume's locks may not reach the host that a daemon runs on.
    ensure!(
        !ledger.db().await?.is_served().await?,
        "a daemon is serving from {}; stop the daemons first",
        ledger.location
    );
    let lock = new_lock()?;
    ensure!(
        !lock.repeats(&mirrors.master.lock, old),
        "a new master key takes a new credential: the old one opens whatever the disk has kept"
    );
    let new_keys = keys.with_new_master();
    let master = mirrors.master.relocked(&new_keys, &lock, mirrors.master.epoch + 1);
    write_new_slot_files(&mirrors, &master, &keys, &new_keys)?;
    // A crash up to here leaves the new slot files unused, and the next start shreds them. After
    // the next line it shreds the old ones.
    mirrors.publish(master)?;
    mirrors.shred_leftovers()?;
    // A crash here leaves enrolment keys that no longer open. The next start erases them, and signs
    // a new card.
    card::rewrap_keys(folder, &keys, &new_keys)?;
    announce(ledger, "master key").await?;
    remove_trial_passphrase(folder)
}

/// Moves to the TLS key that the card has announced. With `keys`, it signs the new card too.
pub async fn tls(folder: &Folder, certificate: Option<&Path>, keys: Option<&Keys>) -> Result<Tls> {
    let ledger = Ledger::open(&folder.location()?).await?;
    let basis = card_basis(&ledger).await?;
    let tls = Tls::rotate(folder, certificate)?;
    if let Some(keys) = keys.filter(|_| !folder.is_rehearsal()) {
        card::keep_current(folder, &tls.pins, keys, basis)?;
    }
    announce(ledger, "tls key").await?;
    Ok(tls)
}

/// Gives each mirror the slot file that `new_master` names, beside the one that is in use.
fn write_new_slot_files(
    mirrors: &Mirrors,
    new_master: &Master,
    old_keys: &Keys,
    new_keys: &Keys,
) -> Result<()> {
    let mut new_files = Vec::new();
    for mirror in mirrors.folders() {
        new_files.push(Staged::new(&new_master.slot_file(mirror), Access::Secret)?);
    }
    mirrors.slots()?.merged(Some(old_keys), |first, cells| {
        let numbered = (first..).zip(cells);
        let rewrapped = numbered.map(|(index, cell)| rewrap(index, cell?, old_keys, new_keys));
        let bytes = cell::join(rewrapped.collect());
        for new_file in &new_files {
            new_file.file().write_all(&bytes)?;
        }
        Ok(())
    })?;
    for new_file in new_files {
        new_file.replace()?;
    }
    Ok(())
}

/// The cell as the new slot file has it, or `None` if it is damaged. Only a key's cell changes.
fn rewrap(index: u64, cell: Cell, old_keys: &Keys, new_keys: &Keys) -> Option<Cell> {
    let Content::Key(wrapped) = cell.content()? else { return Some(cell) };
    let slot = cell::slots_in(index);
    let key = old_keys.unwrap(slot, &wrapped)?;
    Some(Cell::new(index, &Content::Key(new_keys.wrap(slot, &key)), new_keys))
}

/// What to sign a new card by. Beside a daemon its date is that of the daemon's last commit, since
/// the time that has passed after it may be a jump that the daemon has yet to notice.
async fn card_basis(ledger: &Ledger) -> Result<CardBasis> {
    let mut db = ledger.db().await?;
    let mut head = Head::read_unauthenticated(&mut db).await?;
    let is_served = Folder::lock_ledger(&ledger.location).is_err() || db.is_served().await?;
    if !is_served {
        head.clock.advance(None, clock::read(), false);
    }
    Ok(head.card_basis())
}

/// Leaves the rotation for a daemon to log, and closes the ledger. A crash before this leaves the
/// rotation in force, with no entry.
async fn announce(ledger: Ledger, what: &str) -> Result<()> {
    inbox::announce(&mut ledger.db().await?, Event::Rotated, what).await?;
    ledger.close().await;
    Ok(())
}

/// The passphrase that a trial keeps in its folder is the old credential, so it goes.
fn remove_trial_passphrase(folder: &Folder) -> Result<()> {
    Ok(files::remove(&folder.path(TRIAL_PASSPHRASE))?)
}
