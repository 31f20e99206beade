//! `ctdap restore`.

use std::path::PathBuf;

use clap::Args;

use super::credential::{Shares, Source};
use super::options::{Resolved, Site};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::restore::{Plan, RestoreReport, restore};
use crate::protocol::PathId;
use crate::system::human::{count, instant};

/// Go on from a backup, or from a ledger that was put back, without reviving anything
#[derive(Args)]
#[command(after_help = example!(
    "ctdap restore monday.ctdap --data ./data",
    "ctdap restore monday.ctdap --data ./data --key-file monday.key --replay tuesday.jsonl"
))]
pub struct Restore {
    /// With none, the ledger in place is accepted
    archive: Option<PathBuf>,
    /// The archive's key. Its keyring is used only if no mirror is left
    #[arg(long, value_name = "FILE", requires = "archive")]
    key_file: Option<PathBuf>,
    /// A later export, whose revocations, vetoes and suspensions are applied
    #[arg(long, value_name = "EXPORT")]
    replay: Option<PathBuf>,
    /// Only the keyring was lost: take the archive's, and keep the ledger in place
    #[arg(long, requires = "key_file")]
    keep_ledger: bool,
    /// Go on without the mirrors that are not found. Erasures will no longer reach them, so destroy them
    #[arg(long)]
    forget_missing: bool,
    /// The least number for the new generation. After a second total loss, give one that was never used
    #[arg(long, value_name = "N")]
    generation: Option<u64>,
    /// This machine's clock is right, although the custodian last ran at a later time
    #[arg(long)]
    clock_was_ahead: bool,
    #[command(flatten)]
    site: Site,
    #[command(flatten)]
    shares: Shares,
}

impl Restore {
    pub async fn run(self, out: &Output) -> Outcome {
        let Resolved { settings, passphrase_file, .. } = self.site.settings()?;
        let source = Source {
            settings: &settings,
            passphrase_file: passphrase_file.as_deref(),
            shares: &self.shares,
        };
        let plan = Plan {
            archive: self.archive,
            key_file: self.key_file,
            replay: self.replay,
            keep_ledger: self.keep_ledger,
            forget_missing: self.forget_missing,
            generation: self.generation,
            clock_was_ahead: self.clock_was_ahead,
        };
        let report = restore(settings.clone(), &plan, |lock| {
            source.get(lock).inspect(|_| out.step("restoring"))
        })
        .await?;
        if report.keyring_from_backup && plan.replay.is_none() && !plan.keep_ledger {
            out.warn("revocations and suspensions since the backup are unknown; if any later export exists, run `ctdap restore --replay` with it before you serve");
        }
        if let Some(time) = report.clock_was_at.map(instant) {
            out.warn(format!("the custodian last ran at {time}. If that clock was right after all, attestations that were spent or vetoed up to then may work again: set this one, and restore again before you serve"));
            if !report.rebuilt.is_empty() {
                out.warn(format!("until about {time}, the rebuilt paths may take no attestation; their owners can enrol new paths"));
            }
        }
        out.result(&report, describe(&report)).map(|()| Exit::Done)
    }
}

fn describe(report: &RestoreReport) -> String {
    let listed = |ids: &[PathId], what: &str| {
        (!ids.is_empty()).then(|| {
            ids.iter().fold(format!("{} {what}:", count(ids.len(), "path")), |text, id| {
                format!("{text}\n  {id}")
            })
        })
    };
    let lines = [
        Some(format!(
            "Restored {}, as generation {} of the log.",
            count(report.paths, "live path"),
            report.generation
        )),
        Some(format!(
            "Carried over {} and {} that the ledger did not have, and closed {}.",
            count(report.revoked, "revocation"),
            count(report.suspended, "suspension"),
            count(report.claims_closed, "claim")
        )),
        listed(&report.lost, "lost, whose owners must be told"),
        listed(&report.rebuilt, "rebuilt from a damaged row"),
        listed(&report.erasures_cancelled, "still suspended, with the scheduled erasure cancelled"),
        (report.tokens_revoked > 0).then(|| {
            format!(
                "Revoked {}, whose later history is unknown; issue new ones.",
                count(report.tokens_revoked, "token")
            )
        }),
        report
            .set_aside
            .as_ref()
            .map(|file| format!("The ledger that was in place is kept as {}.", file.display())),
        Some(format!(
            "Enrolments, claims, attestations and check-ins dated up to {} are void.",
            instant(report.void_until)
        )),
    ];
    let forgotten = report.forgotten_mirrors.iter().map(|mirror| {
        format!(
            "The mirror at {} is no longer part of the keyring; if it turns up, destroy it.",
            mirror.display()
        )
    });
    lines.into_iter().flatten().chain(forgotten).collect::<Vec<_>>().join("\n")
}
