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
use crate::wallet::forwarding::{last_closing, sheet_name};
use crate::wallet::notes::LACKS_FORWARDING;
use crate::wallet::report::{HolderReport, Report};

const NOBODY_LEFT: &str = "it leads to no custodian that answers and can keep a note (if one is \
    only away for now, check again later)";
const HAS_MOVED: &str = "its custodians that have the note have moved, and none tells the way";
const NOBODY_TOOK_IT: &str = "none of its custodians took the note (if that may have passed, \
    check again with --store-notes)";

/// What a check has found of one sheet.
#[derive(Default)]
pub struct SheetFindings {
    /// Set if the sheet no longer leads to the key, or soon will not.
    pub alarm: Option<Alarm>,
    /// What the owner should know, and need not act on.
    pub notes: Vec<String>,
    /// Whether there would be an alarm but for a `--moved` that the owner has just given.
    pub rests_on_moved: bool,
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
        .filter(|(findable, _)| matches!(findable, Findable::IfTold | Findable::No))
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
    if are_enough(path, findable, |findable| findable.counts()) {
        let note = format!("Write the new address on the sheet, for `--moved`, because {cause}.");
        let rests_on_moved = !are_enough(path, findable, |findable| *findable == Findable::Yes);
        return SheetFindings { alarm: None, notes: vec![note], rests_on_moved };
    }
    let text = format!(
        "{cause}. Write the new address on the sheet and run {}; or run {}, and hand over the new \
         sheet",
        commands::acknowledge(checkup, Expected::NewAddress),
        commands::replace(checkup)
    );
    let alarm = Alarm { text, expected: Some(Expected::NewAddress) };
    SheetFindings { alarm: Some(alarm), ..SheetFindings::default() }
}

/// Whether an earlier sheet leads to the kit `current`. One holder with the note is enough.
pub fn of_earlier_sheet(
    checkup: &Checkup<'_>,
    path: &PathInfo,
    current: PathId,
    report: &Report,
    findable: &[Findable],
) -> SheetFindings {
    let with_reports = findable.iter().zip(&report.holders);
    let within_reach = with_reports
        .filter(|(findable, holder)| findable.counts() && holder.state.is_some())
        .map(|(_, holder)| holder);
    let (leading, lacking): (Vec<&HolderReport>, Vec<_>) =
        within_reach.partition(|holder| checkup.record.is_note_for(current, holder.note));
    let (unable, mendable): (Vec<&HolderReport>, Vec<_>) =
        lacking.into_iter().partition(|holder| holder.sighting.lacks_forwarding());
    let store = commands::store_notes(checkup);
    let mut notes: Vec<_> =
        unable.iter().map(|holder| format!("{} {LACKS_FORWARDING}.", holder.holder)).collect();

    if leading.is_empty() {
        let was_tried = checkup.record.notes.as_ref().is_some_and(|notes| notes.is_unplaced);
        let mut with_reports = findable.iter().zip(&report.holders);
        let has_moved_note = with_reports.any(|(findable, holder)| {
            *findable == Findable::No && checkup.record.is_note_for(current, holder.note)
        });
        let alarm = match (mendable.is_empty(), was_tried) {
            (true, _) if has_moved_note => print_anew(checkup, HAS_MOVED),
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
        return SheetFindings { alarm: Some(alarm), notes, rests_on_moved: false };
    }

    let mut with_reports = findable.iter().zip(&report.holders);
    let rests_on_moved = !with_reports.any(|(findable, holder)| {
        *findable == Findable::Yes && leading.iter().any(|it| it.identity == holder.identity)
    });
    let mut sheet = sheet_name(path);
    sheet[..1].make_ascii_uppercase();
    notes.push(format!(
        "{sheet} leads to the current kit, through {} of its {}{}.",
        leading.len(),
        human::count(report.holders.len(), "custodian"),
        if rests_on_moved { ", but ONLY with the new address that you gave" } else { "" }
    ));
    if !mendable.is_empty() {
        let names: Vec<_> = mendable.iter().map(|holder| holder.holder.as_str()).collect();
        notes.push(format!(
            "Its note is missing or stale at {}; {store} mends that.",
            human::list(&names)
        ));
    }
    let closings: Vec<_> = leading.iter().map(|holder| holder.closes).collect();
    let mut findings = SheetFindings { alarm: None, notes, rests_on_moved };
    let Some(closes) = last_closing(&closings) else { return findings };
    let cause = format!(
        "every custodian that leads from it to the current kit means to close by {}",
        human::date(closes)
    );
    if checkup.now + LONGEST_WARNING < closes {
        findings.notes.push(format!("Give the recipient the current sheet in good time: {cause}."));
    } else {
        findings.alarm = Some(print_anew(checkup, &cause));
    }
    findings
}

/// An alarm for each holder whose old machine still answers at the address on the sheet.
pub fn old_copies(checkup: &Checkup<'_>, report: &Report, findable: &[Findable]) -> Vec<Alarm> {
    let with_reports = findable.iter().zip(&report.holders);
    let copied = with_reports.filter(|(findable, _)| **findable == Findable::OnlyAnOldCopy);
    let alarm = |(_, holder): (_, &HolderReport)| {
        Alarm::new(format!(
            "{} has left an older copy of itself running where the sheet leads, which your vetoes \
             and revocations do not reach. Have its operator stop that, and then run {}",
            holder.holder,
            commands::on_wallet(checkup, "path check")
        ))
    };
    copied.map(alarm).collect()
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
