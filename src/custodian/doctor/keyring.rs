//! The check that the keyring's mirrors are all there, and agree. It needs no credential.

use anyhow::Result;

use super::findings::Findings;
use crate::custodian::keyring::cell;
use crate::custodian::keyring::mirrors::Mirrors;
use crate::custodian::keyring::slots::SlotFiles;
use crate::system::volume;

/// Adds the `keyring` findings. Gives the slot files, unless they cannot be read.
pub(super) fn examine(mirrors: &Mirrors, findings: &mut Findings) -> Option<SlotFiles> {
    for missing in mirrors.missing() {
        findings.fail("keyring", format!("a mirror is missing: it was at {}", missing.display()));
    }
    for mirror in mirrors.folders() {
        if let Some((option, effect)) = volume::unsafe_mount_option(mirror) {
            let mirror = mirror.display();
            findings.warn("keyring", format!("{mirror} is mounted with `{option}`, so {effect}"));
        }
    }
    let slots = findings.require("keyring", mirrors.slots())?;
    let stale_files = mirrors.folders().iter().filter(|mirror| !mirrors.is_current(mirror)).count();
    let differing_cells = findings.require("keyring", count_differing_cells(&slots))?;

    let differing = stale_files + differing_cells;
    let mirror_count = mirrors.folders().len();
    if differing > 0 {
        let warning = format!(
            "{differing} cells or files are damaged or behind in some mirror; a start or a scrub \
             mends what another mirror has"
        );
        findings.warn("keyring", warning);
    } else if mirror_count == 1 {
        let warning = "has one mirror, so damage to it cannot be mended; add one with --keyring";
        findings.warn("keyring", warning);
    } else {
        findings.pass("keyring", format!("{mirror_count} mirrors agree"));
    }
    Some(slots)
}

/// How many of the slots' cells are not sound and the same in every mirror.
fn count_differing_cells(slots: &SlotFiles) -> Result<usize> {
    let mut differing = 0;
    slots.merged(None, |first, best_cells| {
        let copies = slots.read(first, best_cells.len() as u64)?;
        for (offset, best) in best_cells.iter().enumerate() {
            // The marks change with every tick.
            if first + (offset as u64) < cell::MARK_CELLS {
                continue;
            }
            let all_agree = best
                .as_ref()
                .is_some_and(|best| copies.iter().all(|copy| best.is_at(copy, offset)));
            differing += usize::from(!all_agree);
        }
        Ok(())
    })?;
    Ok(differing)
}
