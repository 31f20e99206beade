//! `card.json`: the signed announcement of the custodian's name, URL and TLS keys.
//!
//! Clients refuse a card that is older than one they have seen. So `issued` only ever goes up,
//! whatever the clock does, while `valid_until` follows the clock.

use anyhow::Result;

use super::folder::{CARD, Folder};
use super::keyring::keys::Keys;
use super::tls;
use crate::protocol::card::{Card, Pin, SignedCard};
use crate::protocol::condition::DAY;
use crate::protocol::json;
use crate::system::clock;
use crate::system::files::{self, Access};

/// A card is signed again when half of this is left.
const LIFE: u64 = 90 * DAY;

/// The card as it stands.
pub fn read(folder: &Folder) -> Result<SignedCard> {
    Ok(files::read_json(&folder.path(CARD))?)
}

/// The card, signed again first if it is out of date at `now`.
pub fn keep_current(folder: &Folder, pins: &[Pin], keys: &Keys, now: u64) -> Result<SignedCard> {
    let _lock = tls::lock(folder)?;
    let is_current = |old: &SignedCard| {
        old.name == folder.profile.name
            && old.url == folder.url()
            && old.pins == pins
            && old.valid_until >= now + LIFE / 2
    };
    match read_own(folder) {
        Some(old) if is_current(&old) => Ok(old),
        old => sign(folder, pins, keys, now, old.map_or(now, |old| now.max(old.issued + 1))),
    }
}

/// Signs a new card, issued at `least` or later.
pub fn sign_anew(folder: &Folder, pins: &[Pin], keys: &Keys, least: u64) -> Result<SignedCard> {
    let _lock = tls::lock(folder)?;
    let issued = read_own(folder).map_or(least, |old| least.max(old.issued + 1));
    sign(folder, pins, keys, clock::now(), issued)
}

/// The folder's card, unless it is damaged or another custodian's.
pub fn read_own(folder: &Folder) -> Option<SignedCard> {
    read(folder).ok().filter(|card| card.identity == folder.profile.identity)
}

fn sign(folder: &Folder, pins: &[Pin], keys: &Keys, now: u64, issued: u64) -> Result<SignedCard> {
    let card = Card {
        name: folder.profile.name.clone(),
        url: folder.url(),
        identity: folder.profile.identity,
        pins: pins.into(),
        issued,
        valid_until: now + LIFE,
    };
    let card = card.sign(&keys.identity);
    files::replace(&folder.path(CARD), json::pretty(&card), Access::Public)?;
    Ok(card)
}
