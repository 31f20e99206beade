//! Whether a restore knows of every release.
//!
//! An owner is told that a veto has stopped a path only if its count of releases is certain, and a
//! path that is `uncertain` stays so. So a restore marks paths only where a release may have been missed.

use anyhow::Result;

use super::old_ledger::OldLedger;
use crate::audit::history::Replay;
use crate::custodian::keyring::cell::Mark;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::Db;
use crate::custodian::ledger::paths::{self, Authentic};
use crate::custodian::policy::{Clock, LONGEST_OUTAGE};

/// The most seconds that can have been served after the old ledger, if the clocks can be believed.
/// No path whose wait is longer can have released in them.
pub fn longest_lost_time(
    old: &OldLedger,
    marks: &[Mark],
    replay: Option<&Replay>,
    now: u64,
) -> Option<u64> {
    let clock = old.head.clock;
    let marked = marks.iter().map(|mark| (mark.served_ms, mark.wall, mark.is_clock_unsettled));
    let exported = replay.map(|replay| (replay.served_ms(), replay.time(), replay.ends_in_doubt()));
    let later = marked.chain(exported).filter(|(served_ms, ..)| *served_ms > clock.served_ms);

    // The clock may have been set back since the old ledger, so each later source is asked too.
    let mut longest = 0;
    for (served_ms, wall, is_unsettled) in
        later.chain([(clock.served_ms, clock.wall, clock.is_unsettled())])
    {
        if is_unsettled || Clock::is_behind(now, wall) {
            return None;
        }
        let served = (served_ms - clock.served_ms).div_ceil(1000);
        longest = longest.max(served + now.saturating_sub(wall));
    }
    // A clock that was trusted may still have been ahead, by as much as an outage can hide.
    Some(longest + LONGEST_OUTAGE)
}

/// `mark` is the newest of a keyring that is known to be the live one.
///
/// A release's mark is synced before the answer, and its note only at the next tick. So after a
/// power cut the notes may lack one, and they are held against the mark's total.
pub async fn notes_have_every_release(
    db: &mut Db,
    old: &OldLedger,
    mark: &Mark,
    slots: &SlotFiles,
    keys: &Keys,
) -> Result<bool> {
    if old.position() == mark.position() {
        return Ok(true);
    }
    // The first release kept no total. And the notes tell nothing of what an earlier restore lost.
    if mark.counts_since == 0 || old.checkpoint.generation < mark.counts_since {
        return Ok(false);
    }
    let mut noted = 0;
    for page in slots.guards(u64::MAX, Some(keys))? {
        let mut later = page?;
        later.retain(|(_, guard)| guard.position >= old.position() && guard.releases > 0);
        let ids: Vec<_> = later.iter().map(|(_, guard)| guard.path_id).collect();
        let rows = paths::read(db, &ids).await?;
        for (slot, guard) in later {
            let row = rows.iter().find(|row| row.id == guard.path_id);
            let known = match row.map(|row| row.authenticate(old.checkpoint.generation, keys)) {
                Some(Some(Authentic::Path(path))) => path.state.releases,
                None if slot >= old.head.next_slot => 0,
                // There is no telling which of its releases are new.
                _ => guard.releases,
            };
            noted += guard.releases.saturating_sub(known);
        }
    }
    Ok(old.head.releases + noted >= mark.releases)
}
