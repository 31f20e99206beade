//! `card.json`: the signed announcement of the custodian's name, URL, TLS keys and enrolment key.
//!
//! Clients refuse a card that is older than one they have seen. So `issued` only ever goes up,
//! whatever the clock does, while `valid_until` follows the clock.
//!
//! Each card has a new enrolment key, whose private half is durable in the keyring before the card
//! is written. So are its closing date and its disowning, which each card takes from there.

use std::path::Path;

use anyhow::{Result, ensure};

use super::folder::{CARD, Folder};
use super::keyring::enrolment_keys::{EnrolmentKeys, UnwrappedKey};
use super::keyring::keys::Keys;
use super::keyring::winding_down;
use super::policy::peer::{OwnCard, judge_own_card};
use super::policy::{CardBasis, Closing, Position, Stamp, WindingDown};
use super::tls;
use crate::protocol::card::{Card, FORWARDING, Pin, SignedCard};
use crate::protocol::condition::DAY;
use crate::protocol::json;
use crate::system::clock;
use crate::system::files::{self, Access};
use crate::system::volume::{self, FolderLock};

/// How long a card is valid. It is signed again when half of this is left.
const LIFETIME_SECS: u64 = 90 * DAY;
/// What this version can do beyond the first release.
const FEATURES: [&str; 1] = [FORWARDING];

/// The folder's card, with the keys that open a share which is sealed to it or to a recent one.
pub struct Offer {
    /// The card to hand out.
    pub card: SignedCard,
    /// The newest first.
    pub enrolment_keys: Vec<UnwrappedKey>,
}

/// The folder's card, with its signature checked, but not its signer or its dates.
pub fn read(folder: &Folder) -> Result<SignedCard> {
    volume::refresh(&folder.settings.data);
    Ok(files::read_json(&folder.path(CARD))?)
}

/// Signs a new card if what it should say has changed, if the card is half way to lapsing, or if
/// its enrolment key is retired or lost. It also erases the keys whose day is over.
pub fn keep_current(folder: &Folder, pins: &[Pin], keys: &Keys, basis: CardBasis) -> Result<Offer> {
    let mut signer = Signer::lock(folder, keys, basis)?;
    let time = basis.card_time;
    let Some(old) = read_own(folder) else {
        return signer.sign(pins, time, time + LIFETIME_SECS);
    };
    // A key that cannot be erased must not keep a card from being signed.
    let tended = signer.tend(&old);
    if !is_current(&old, folder, pins, time) || WindingDown::of(&old) != signer.winding_down {
        return signer.sign(pins, time.max(old.issued + 1), time + LIFETIME_SECS);
    }
    if !signer.may_keep_key_of(&old) || old.features != FEATURES {
        // Any revocation can bring this about, so it takes no date from a clock that may be wrong.
        return signer.sign(pins, old.issued + 1, old.valid_until);
    }
    tended.map(|()| signer.offer(old))
}

/// Signs a new card, issued at `earliest` or later, and after the folder's own.
pub fn sign_anew(
    folder: &Folder,
    pins: &[Pin],
    keys: &Keys,
    basis: CardBasis,
    earliest: u64,
) -> Result<Offer> {
    let mut signer = Signer::lock(folder, keys, basis)?;
    let mut issued = earliest;
    if let Some(old) = read_own(folder) {
        // Signing tends the keys again, and reports a failure that lasts.
        let _ = signer.tend(&old);
        issued = issued.max(old.issued + 1);
    }
    signer.sign(pins, issued, clock::now() + LIFETIME_SECS)
}

/// Signs a new card for a running daemon, issued at `earliest` or later, and after the folder's
/// own. Unlike [`sign_anew`], it takes no date from a clock that has jumped.
pub(super) fn sign_after(
    folder: &Folder,
    pins: &[Pin],
    keys: &Keys,
    basis: CardBasis,
    earliest: u64,
) -> Result<Offer> {
    let signer = Signer::lock(folder, keys, basis)?;
    let after_own = read_own(folder).map_or(0, |old| old.issued + 1);
    let time = basis.card_time;
    signer.sign(pins, time.max(earliest).max(after_own), time + LIFETIME_SECS)
}

/// Signs the folder's card again with a later date, if a card that a peer has `kept` outdates it
/// and says the same. Gives `false` if `kept` still stands in its way.
pub(super) fn outdate_if_alike(
    folder: &Folder,
    keys: &Keys,
    basis: CardBasis,
    kept: &Card,
) -> Result<bool> {
    let judge = || read_own(folder).map(|own| (judge_own_card(&own, kept), own));
    // Nearly always it is, and no lock is needed to see that.
    if matches!(judge(), Some((OwnCard::IsNewest, _))) {
        return Ok(true);
    }
    let signer = Signer::lock(folder, keys, basis)?;
    match judge() {
        Some((OwnCard::NeedsDate(issued), own)) => {
            signer.sign(&own.pins, issued, own.valid_until).map(|_| true)
        }
        Some((OwnCard::IsDisputed, _)) => Ok(false),
        Some((OwnCard::IsNewest, _)) | None => Ok(true),
    }
}

/// Whether `card` will do at `time`, but for its enrolment key and its features.
pub fn will_do(card: &SignedCard, folder: &Folder, pins: &[Pin], time: u64) -> bool {
    is_current(card, folder, pins, time)
        && winding_down(folder).is_ok_and(|wanted| wanted == WindingDown::of(card))
}

/// What the next card will say of the firm's end. A keyring that came out of a backup has no
/// record of that, and then the folder's card is believed.
pub(super) fn winding_down(folder: &Folder) -> Result<WindingDown> {
    let recorded = winding_down::read(&folder.keyrings())?;
    let on_card = read_own(folder).map(|card| WindingDown::of(&card));
    Ok(WindingDown::merge(recorded.into_iter().chain(on_card)))
}

/// Changes what every later card says of the firm's end, whichever daemon or command signs it. It
/// takes no credential, and writes nothing for a firm that has never wound down.
pub(super) fn wind_down(folder: &Folder, closing: Option<Closing>, disowns: bool) -> Result<()> {
    let _lock = tls::lock(folder)?;
    let before = winding_down(folder)?;
    let after = before.changed(closing, disowns);
    if before == WindingDown::default() && after == before {
        return Ok(());
    }
    let written = winding_down::write(&folder.keyrings(), after);
    // With no change it only mends a mirror, for which no daemon should fail to start.
    if after == before { Ok(()) } else { written }
}

/// The enrolment keys as the keyring has them now, the newest first.
pub fn enrolment_keys(folder: &Folder, keys: &Keys) -> Result<Vec<UnwrappedKey>> {
    let _lock = tls::lock(folder)?;
    Ok(EnrolmentKeys::read(&folder.keyrings(), Some(keys))?.unwrap_all(keys))
}

/// Erases the enrolment keys whose day is over by the wall clock. It takes no credential.
pub fn erase_overdue_keys(folder: &Folder) -> Result<()> {
    let _lock = tls::lock(folder)?;
    EnrolmentKeys::read(&folder.keyrings(), None)?.erase_overdue(clock::now())
}

/// Puts the enrolment keys under a new master key.
pub fn rewrap_keys(folder: &Folder, old_keys: &Keys, new_keys: &Keys) -> Result<()> {
    let _lock = tls::lock(folder)?;
    EnrolmentKeys::read(&folder.keyrings(), Some(old_keys))?.rewrap(old_keys, new_keys)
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

/// Whether `card` leads to this custodian, and is far from lapsing at `time`.
fn is_current(card: &SignedCard, folder: &Folder, pins: &[Pin], time: u64) -> bool {
    card.name == folder.profile.name
        && card.url == folder.url()
        && card.pins == pins
        && card.valid_until >= time + LIFETIME_SECS / 2
}

/// The hold on a folder's card and enrolment keys, which change together.
struct Signer<'a> {
    folder: &'a Folder,
    keys: &'a Keys,
    enrolment_keys: EnrolmentKeys,
    last_erasure: Position,
    now: Stamp,
    winding_down: WindingDown,
    _lock: FolderLock,
}

impl<'a> Signer<'a> {
    fn lock(folder: &'a Folder, keys: &'a Keys, basis: CardBasis) -> Result<Self> {
        // Its card could outdate the real custodian's, and lead clients to a copy.
        ensure!(!folder.is_rehearsal(), "a rehearsal signs no card");
        let _lock = tls::lock(folder)?;
        let enrolment_keys = EnrolmentKeys::read(&folder.keyrings(), Some(keys))?;
        let now = basis.stamp(clock::now());
        let last_erasure = basis.last_erasure;
        let winding_down = winding_down(folder)?;
        Ok(Self { folder, keys, enrolment_keys, last_erasure, now, winding_down, _lock })
    }

    fn tend(&mut self, card: &SignedCard) -> Result<()> {
        self.enrolment_keys.tend(card.enrolment_key, self.last_erasure, self.now)
    }

    fn may_keep_key_of(&self, card: &SignedCard) -> bool {
        let life = card.enrolment_key.and_then(|public| self.enrolment_keys.life_of(&public));
        life.is_some_and(|life| life.may_be_offered(self.now))
    }

    fn sign(mut self, pins: &[Pin], issued: u64, valid_until: u64) -> Result<Offer> {
        let enrolment_key = self.enrolment_keys.add(self.keys, self.last_erasure, self.now)?;
        // A crash here leaves the old card, whose key is retired and still opens, and a new key
        // that no card offers, which the next look erases.
        let card = Card {
            name: self.folder.profile.name.clone(),
            url: self.folder.url(),
            identity: self.folder.profile.identity,
            pins: pins.into(),
            issued,
            valid_until,
            enrolment_key: Some(enrolment_key),
            features: FEATURES.map(String::from).into(),
            closes: self.winding_down.closes,
            disowned: self.winding_down.disowned,
        };
        let card = card.sign(&self.keys.identity);
        files::replace(&self.folder.path(CARD), json::pretty(&card), Access::Public)?;
        self.tend(&card)?;
        Ok(self.offer(card))
    }

    fn offer(&self, card: SignedCard) -> Offer {
        Offer { card, enrolment_keys: self.enrolment_keys.unwrap_all(self.keys) }
    }
}
