//! `card.json`: the signed announcement of the custodian's name, URL and TLS keys.
//!
//! Clients refuse a card that is older than one they have seen. So `issued` only ever goes up,
//! whatever the clock does, while `valid_until` follows the clock.

use std::path::Path;

use anyhow::Result;

use super::folder::{CARD, Folder};
use super::keyring::keys::Keys;
use super::tls;
use crate::protocol::card::{Card, Pin, SignedCard};
use crate::protocol::condition::DAY;
use crate::protocol::json;
use crate::system::files::{self, Access};
use crate::system::{clock, volume};

/// How long a card is valid. It is signed again when half of this is left.
const LIFETIME_SECS: u64 = 90 * DAY;

/// The folder's card, with its signature checked, but not its signer or its dates.
pub fn read(folder: &Folder) -> Result<SignedCard> {
    volume::refresh(&folder.settings.data);
    Ok(files::read_json(&folder.path(CARD))?)
}

/// The folder's card. It is signed anew first if its name, URL or pins have changed, or if it is
/// half way to lapsing at `now`.
pub fn keep_current(folder: &Folder, pins: &[Pin], keys: &Keys, now: u64) -> Result<SignedCard> {
    let _lock = tls::lock(folder)?;
    let is_current = |old: &SignedCard| {
        old.name == folder.profile.name
            && old.url == folder.url()
            && old.pins == pins
            && old.valid_until >= now + LIFETIME_SECS / 2
    };
    match read_own(folder) {
        Some(old) if is_current(&old) => Ok(old),
        Some(old) => sign(folder, pins, keys, now, now.max(old.issued + 1)),
        None => sign(folder, pins, keys, now, now),
    }
}

/// Signs a new card, issued at `earliest` or later, and after the folder's own.
pub fn sign_anew(folder: &Folder, pins: &[Pin], keys: &Keys, earliest: u64) -> Result<SignedCard> {
    let _lock = tls::lock(folder)?;
    let issued = read_own(folder).map_or(earliest, |old| earliest.max(old.issued + 1));
    sign(folder, pins, keys, clock::now(), issued)
}

/// The folder's card, unless it is damaged or another custodian's.
pub fn read_own(folder: &Folder) -> Option<SignedCard> {
    read(folder).ok().filter(|card| card.identity == folder.profile.identity)
}

/// The pins that a daemon in the folder `data` may show: the certificate's, and also the card's,
/// since a daemon takes up a new certificate a moment after it is written.
pub fn local_pins(data: &Path) -> Result<Vec<Pin>> {
    volume::refresh(&data.join(tls::FOLDER));
    let card = files::read_json::<SignedCard>(&data.join(CARD));
    let mut pins = vec![tls::pin_in(&data.join(tls::CERTIFICATE))?];
    if let Ok(card) = card {
        pins.extend(&card.pins);
    }
    Ok(pins)
}

fn sign(folder: &Folder, pins: &[Pin], keys: &Keys, now: u64, issued: u64) -> Result<SignedCard> {
    let card = Card {
        name: folder.profile.name.clone(),
        url: folder.url(),
        identity: folder.profile.identity,
        pins: pins.into(),
        issued,
        valid_until: now + LIFETIME_SECS,
    };
    let card = card.sign(&keys.identity);
    files::replace(&folder.path(CARD), json::pretty(&card), Access::Public)?;
    Ok(card)
}
