//! Checks of the folder's own files: their permissions, the disk, the certificate and the card.

use std::os::unix::fs::PermissionsExt;

use super::findings::{Findings, Verdict};
use crate::custodian::acme::Record;
use crate::custodian::card;
use crate::custodian::folder::{ADMIN_TOKEN, Folder, TRIAL_PASSPHRASE};
use crate::custodian::tls::{self, Source, Tls};
use crate::protocol::condition::DAY;
use crate::system::clock;
use crate::system::human::instant;

/// Less free space than this gets a warning.
const LOW_DISK_MIB: u64 = 100;
/// A certificate that ends sooner than this gets a warning, once a third of its life is left.
const CERTIFICATE_NOTICE_SECONDS: u64 = 14 * DAY;

/// Adds the findings `files`, `disk`, `tls` and `card`, and `acme` if orders go wrong.
pub(super) fn examine(folder: &Folder, findings: &mut Findings) {
    examine_secrets(folder, findings);
    examine_disk(folder, findings);
    if let Some(tls) = findings.require("tls", Tls::load(folder)) {
        examine_certificate(&tls, findings);
        examine_orders(folder, &tls, findings);
        examine_card(folder, &tls, findings);
    }
    examine_notices(folder, findings);
}

fn examine_secrets(folder: &Folder, findings: &mut Findings) {
    for name in [ADMIN_TOKEN, tls::KEY, tls::NEXT_KEY] {
        if folder.path(name).metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
            findings.warn("files", format!("other users can read {name}; chmod 600 it"));
        }
    }
    if folder.path(TRIAL_PASSPHRASE).exists() {
        let warning = "the passphrase lies in the folder, which suits a trial only; run \
            `ctdap rotate master-key`";
        findings.warn("files", warning);
    }
}

fn examine_disk(folder: &Folder, findings: &mut Findings) {
    let Ok(disk) = rustix::fs::statvfs(&folder.settings.data) else { return };
    let free_mib = (disk.f_bavail * disk.f_frsize) >> 20;
    let verdict = if free_mib < LOW_DISK_MIB { Verdict::Warning } else { Verdict::Ok };
    findings.add("disk", verdict, format!("{free_mib} MiB free"));
}

fn examine_certificate(tls: &Tls, findings: &mut Findings) {
    let ends = u64::try_from(tls.expires).unwrap_or(0);
    let ends_soon = ends < clock::now() + CERTIFICATE_NOTICE_SECONDS.min(tls.lifetime_secs / 3);
    let verdict = if ends_soon { Verdict::Warning } else { Verdict::Ok };
    let mut detail = format!("pin {}, certificate until {}", tls.pins[0], instant(ends));
    if tls.is_self_signed {
        detail += ". It is self-signed, so heirs' browsers cannot connect; get a publicly \
            trusted one";
    }
    findings.add("tls", verdict, detail);
}

fn examine_orders(folder: &Folder, tls: &Tls, findings: &mut Findings) {
    let record = match Source::read(folder) {
        Ok(Source::Acme) => Record::read(folder),
        Ok(Source::Folder | Source::Files) => return,
        Err(error) => return findings.warn("tls", format!("{error:#}")),
    };
    match record.map(|record| record?.problem()) {
        Ok(Some(problem)) => findings.warn("acme", problem),
        Ok(None) if tls.is_self_signed => {
            findings.warn("acme", "no certificate has been issued yet, so browsers warn");
        }
        Ok(None) => {}
        Err(error) => findings.warn("acme", format!("{error:#}")),
    }
}

fn examine_card(folder: &Folder, tls: &Tls, findings: &mut Findings) {
    match card::read(folder) {
        Ok(card) if card.issued > clock::now() + DAY => {
            let warning = format!(
                "is dated {}, so a clock was or is wrong. Back up: clients that have seen it \
                 would refuse the card of an older archive",
                instant(card.issued)
            );
            findings.warn("card", warning);
        }
        Ok(card) if card.pins == tls.pins && card.valid_until > clock::now() => {
            findings.pass("card", format!("valid until {}", instant(card.valid_until)));
        }
        _ => findings.warn("card", "is damaged or out of date; an unsealed daemon signs it again"),
    }
}

/// What the card tells every client, which an operator must not be able to overlook.
fn examine_notices(folder: &Folder, findings: &mut Findings) {
    if folder.is_rehearsal() {
        findings
            .warn("card", "this is a rehearsal, whose daemon signs no card, whatever is said here");
    }
    let Some(card) = card::read_own(folder) else { return };
    if card.disowned {
        findings.warn("card", "disowns the identity, so no receipt counts and no path is taken");
    }
    if let Some(closes) = card.closes {
        findings.warn("card", format!("says that the firm closes at {}", instant(closes)));
    }
}
