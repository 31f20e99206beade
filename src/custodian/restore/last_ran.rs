//! When the custodian last ran. A restore voids transcripts by their dates, so under a clock that
//! is behind that time it would revive those that were spent or vetoed in between.

use anyhow::{Result, ensure};

use super::options::RestoreOptions;
use super::report::RestoreReport;
use crate::audit::history::Replay;
use crate::custodian::ledger::head::Head;
use crate::custodian::policy::Mark;
use crate::custodian::policy::{Clock, Position};
use crate::system::clock;
use crate::system::human::instant;

/// The time on whichever head, mark or export knows most of the log, or 0 if there is none. That
/// need not be the latest time of all, since a clock that was ahead may have been set right.
pub(super) fn find<'a>(
    heads: impl Iterator<Item = &'a Head>,
    marks: &[Mark],
    replay: Option<&Replay>,
) -> u64 {
    let stored = heads.map(|head| (head.position(), head.clock.latest()));
    let marked = marks.iter().map(|mark| (mark.position(), mark.wall));
    let exported = replay.and_then(|replay| {
        let last = replay.checkpoints.last()?;
        Some((Position::new(last.generation, last.size), replay.time()))
    });
    stored.chain(marked).chain(exported).max().map_or(0, |(_, time)| time)
}

/// Refuses a clock that is behind, unless the operator vouches for it. Gives the earliest time
/// that the restore may count from.
pub(super) fn check_clock(
    last_ran: u64,
    options: &RestoreOptions,
    report: &mut RestoreReport,
) -> Result<u64> {
    let now = clock::now();
    if !Clock::is_behind(now, last_ran) {
        return Ok(last_ran);
    }
    ensure!(
        options.clock_was_ahead,
        "this machine's clock says {}, but the custodian last ran at {}. A restore under a clock \
         that is behind would revive what was spent or vetoed in between. Set the clock or, if it \
         is right, add --clock-was-ahead; nothing was changed",
        instant(now),
        instant(last_ran)
    );
    report.clock_was_at = Some(last_ran);
    Ok(now)
}
