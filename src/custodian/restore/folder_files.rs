//! The folder's own files after a restore: TLS keys, and a card that every client will take.

use anyhow::Result;

use super::options::RestoreOptions;
use super::origin::Origin;
use super::rehearsal;
use super::report::RestoreReport;
use crate::custodian::folder::Folder;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::peer_mark::PeerMark;
use crate::custodian::keyring::winding_down;
use crate::custodian::policy::{CardBasis, Closing, Mark, SHORTEST_OFFER, WindingDown, peer};
use crate::custodian::tls::{self, Tls};
use crate::custodian::{card, setup};
use crate::protocol::card::SignedCard;
use crate::protocol::transcript::SKEW;

/// Makes whichever of the folder's files are missing, and signs a new card. `marks` are those that
/// the keyring had before the restore.
///
/// An archive's TLS keys may have been rotated out since, perhaps because they were stolen. So a
/// folder that has lost its own gets new ones, unless the operator asks for the archive's.
pub(super) fn renew(
    folder: &Folder,
    origin: Option<&Origin>,
    options: &RestoreOptions,
    keys: &Keys,
    basis: CardBasis,
    marks: &[Mark],
    report: &mut RestoreReport,
) -> Result<()> {
    if let Some(origin) = origin.filter(|_| options.keep_tls_keys) {
        origin.install_tls_files(folder)?;
    }
    report.new_tls_keys = !folder.path(tls::KEY).exists();
    Tls::create_if_missing(folder)?;
    if folder.is_rehearsal() {
        rehearsal::install_archived_card(folder, origin)?;
        return setup::furnish(folder, keys, basis);
    }
    let peer_marks = PeerMark::read(&folder.keyrings(), &folder.profile.identity)?;
    let shown_by_peer = peer_marks.into_iter().next().map(|mark| mark.card);
    keep_winding_down(folder, origin, shown_by_peer.as_ref())?;
    let after_peers = shown_by_peer.and_then(|card| peer::date_after(&card)).unwrap_or(0);
    let issued = card_date(folder, origin, options, marks, report).max(after_peers);
    card::sign_anew(folder, &Tls::load(folder)?.pins, keys, basis, issued)?;
    setup::furnish(folder, keys, basis)
}

/// Sees that the new card is disowned if any known card was, and closes as the last one did.
fn keep_winding_down(
    folder: &Folder,
    origin: Option<&Origin>,
    shown_by_peer: Option<&SignedCard>,
) -> Result<()> {
    let mut records = winding_down::read(&folder.keyrings())?;
    let cards = [card::read_own(folder), origin.and_then(Origin::card)];
    records.extend(cards.iter().flatten().map(|card| WindingDown::of(card)));
    if let Some(shown) = shown_by_peer {
        // If it is the later card, it knows better than all that was put back.
        let is_latest = cards.iter().flatten().all(|card| shown.issued > card.issued);
        records.insert(if is_latest { 0 } else { records.len() }, WindingDown::of(shown));
    }
    let kept = WindingDown::merge(records);
    card::wind_down(folder, Some(kept.closes.map_or(Closing::Never, Closing::At)), kept.disowned)
}

/// The time by which to date the new card. A client takes no card that is older than one it has
/// seen, and it may have seen cards that are lost to us.
fn card_date(
    folder: &Folder,
    origin: Option<&Origin>,
    options: &RestoreOptions,
    marks: &[Mark],
    report: &RestoreReport,
) -> u64 {
    let after_archived = origin.and_then(Origin::card).map_or(0, |card| card.issued + SKEW);

    // A daemon that doubted its clock dated no card by it, and nor should this, since a wrong date
    // could never be taken back. Nor need it, while the folder's own card is known to be the last.
    let doubted_clock = Mark::latest(marks).is_some_and(|mark| mark.is_clock_unsettled);
    let keyring_is_live = !report.keyring_from_backup
        && !options.keyring_was_put_back
        && report.seen_by_peer.is_none();
    if doubted_clock
        && keyring_is_live
        && let Some(own) = card::read_own(folder)
    {
        return own.issued.max(after_archived);
    }

    // Each lost card was issued by the time the custodian last ran, or a second after the one
    // before it. Erasures may have brought one such card in each hour since the archive.
    let archive_age = origin.map_or(0, |origin| report.void_until.saturating_sub(origin.made()));
    let after_last_run = report.clock_was_at.map_or(0, |time| time + SKEW);
    report.void_until.max(after_last_run).max(after_archived + archive_age / SHORTEST_OFFER)
}
