//! The alarms that are about what the recipient has on paper: would it still lead to the key?

use super::alarm::Alarm;
use super::checkup::{Checkup, LONGEST_WARNING};
use super::commands;
use crate::protocol::PathId;
use crate::protocol::kit::PathInfo;
use crate::system::human;
use crate::wallet::cross_check::Findable;
use crate::wallet::expected::Expected;
use crate::wallet::factors::are_enough;
use crate::wallet::forwarding::last_closing;
use crate::wallet::notes::LACKS_FORWARDING;
use crate::wallet::report::{HolderReport, Report};

const NOBODY_LEFT: &str = "it leads to no custodian that answers and can keep a note (if one is \
    only away for now, check again later)";
const NOBODY_TOOK_IT: &str = "none of its custodians took the note (if that may have passed, \
    check again with --store-notes)";

/// What a check has found of one sheet.
#[derive(Default)]
pub struct SheetFindings {
    /// Set if the sheet no longer leads to the key, or soon will not.
    pub alarm: Option<Alarm>,
    /// What the owner should know, and need not act on.
    pub notes: Vec<String>,
}

/// Whether the current sheet leads to enough holders. `findable` has an item for each.
pub fn of_current_sheet(
    checkup: &Checkup<'_>,
    path: &PathInfo,
    report: &Report,
    findable: &[Findable],
) -> SheetFindings {
    let with_reports = findable.iter().zip(&report.holders);
    let lost: Vec<_> = with_reports
        .filter(|(findable, _)| **findable != Findable::Yes)
        .map(|(_, holder)| holder.holder.as_str())
        .collect();
    if lost.is_empty() {
        return SheetFindings::default();
    }
    let cause = format!(
        "the recipient's sheet does not lead to {}: the address on it is gone, and no other \
         custodian tells the way",
        human::list(&lost)
    );
    if are_enough(path, findable, |findable| *findable != Findable::No) {
        let note = format!("Write the new address on the sheet, for `--moved`, because {cause}.");
        return SheetFindings { alarm: None, notes: vec![note] };
    }
    let text = format!(
        "{cause}. Write the new address on the sheet and run {}; or run {}, and hand over the new \
         sheet",
        commands::acknowledge(checkup, Expected::NewAddress),
        commands::replace(checkup)
    );
    SheetFindings {
        alarm: Some(Alarm { text, expected: Some(Expected::NewAddress) }),
        notes: vec![],
    }
}

/// Whether an earlier sheet leads to the kit `current`. One holder with the note is enough.
pub fn of_earlier_sheet(
    checkup: &Checkup<'_>,
    current: PathId,
    report: &Report,
    findable: &[Findable],
) -> SheetFindings {
    let with_reports = findable.iter().zip(&report.holders);
    let within_reach = with_reports
        .filter(|(findable, holder)| **findable != Findable::No && holder.state.is_some())
        .map(|(_, holder)| holder);
    let (leading, lacking): (Vec<&HolderReport>, Vec<_>) =
        within_reach.partition(|holder| checkup.record.is_note_for(current, holder.note));
    let (unable, mendable): (Vec<&HolderReport>, Vec<_>) =
        lacking.into_iter().partition(|holder| holder.sighting.lacks_forwarding());
    let id = checkup.watched.short_id();
    let store = commands::store_notes(checkup);
    let mut notes: Vec<_> =
        unable.iter().map(|holder| format!("{} {LACKS_FORWARDING}.", holder.holder)).collect();

    if leading.is_empty() {
        let was_tried = checkup.record.notes.as_ref().is_some_and(|notes| notes.is_unplaced);
        let alarm = match (mendable.is_empty(), was_tried) {
            (true, _) => print_anew(checkup, NOBODY_LEFT),
            (false, true) => print_anew(checkup, NOBODY_TOOK_IT),
            (false, false) => Alarm {
                text: format!(
                    "its sheet does not lead to the current kit: at each of its custodians that \
                     answers, the note is missing or stale. Run {store}"
                ),
                expected: Some(Expected::NewSheet),
            },
        };
        return SheetFindings { alarm: Some(alarm), notes };
    }

    notes.push(format!(
        "The sheet of the earlier path {id} leads to the current kit, through {} of its {}.",
        leading.len(),
        human::count(report.holders.len(), "custodian")
    ));
    if !mendable.is_empty() {
        let names: Vec<_> = mendable.iter().map(|holder| holder.holder.as_str()).collect();
        notes.push(format!(
            "Its note is missing or stale at {}; {store} mends that.",
            human::list(&names)
        ));
    }
    let closings: Vec<_> = leading.iter().map(|holder| holder.closes).collect();
    let Some(closes) = last_closing(&closings) else { return SheetFindings { alarm: None, notes } };
    let cause = format!(
        "every custodian that leads from it to the current kit means to close by {}",
        human::date(closes)
    );
    if checkup.now + LONGEST_WARNING < closes {
        notes.push(format!("Give the recipient the current sheet in good time: {cause}."));
        return SheetFindings { alarm: None, notes };
    }
    SheetFindings { alarm: Some(print_anew(checkup, &cause)), notes }
}

/// The alarm for an earlier kit of which the wallet has lost its copy.
pub fn lost_earlier_kit(checkup: &Checkup<'_>) -> Alarm {
    print_anew(checkup, "the wallet has lost its record, and cannot tell where it leads")
}

fn print_anew(checkup: &Checkup<'_>, cause: &str) -> Alarm {
    let text = format!(
        "its sheet must be printed anew, because {cause}. Give the recipient the current sheet, \
         and then run {}",
        commands::acknowledge(checkup, Expected::NewSheet)
    );
    Alarm { text, expected: Some(Expected::NewSheet) }
}
