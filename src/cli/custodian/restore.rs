//! `ctdap restore`.

use std::path::PathBuf;

use anyhow::ensure;
use clap::Args;

use super::credential::{CredentialInput, ShareFiles};
use super::options::{Configuration, FolderFlags};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::custodian::folder::Folder;
use crate::custodian::restore::{RestoreOptions, RestoreReport, restore};
use crate::system::human::{count, instant};

/// Go on from a backup, or from a ledger that was put back, without reviving anything
#[derive(Args)]
#[command(after_help = example!(
    "ctdap restore monday.ctdap --data ./data",
    "ctdap restore monday.ctdap --data ./data --key-file monday.key --replay tuesday.jsonl",
    "ctdap restore monday.ctdap --data ./practice --key-file monday.key --rehearsal"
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
    /// An older archive or export, from which damaged entries and paths are mended; give it once
    /// for each
    #[arg(long, value_name = "FILE")]
    mend_from: Vec<PathBuf>,
    /// If the folder is lost, take the archive's TLS keys and certificate. Only if they were not
    /// rotated since
    #[arg(long, requires = "key_file")]
    keep_tls_keys: bool,
    /// The keyring too was put back, as by a snapshot of the whole machine, so it has forgotten
    /// what came later
    #[arg(long)]
    keyring_was_put_back: bool,
    /// Only the keyring was lost: take the archive's, and keep the ledger in place
    #[arg(long, requires = "key_file")]
    keep_ledger: bool,
    /// Go on without the mirrors that are not found. Erasures will no longer reach them, so destroy
    /// them
    #[arg(long)]
    forget_missing: bool,
    /// The least number for the new generation. After a total loss, if there was a restore since
    /// the archive, give one that was never used
    #[arg(long, value_name = "N")]
    generation: Option<u64>,
    /// This machine's clock is right, although the custodian last ran at a later time
    #[arg(long)]
    clock_was_ahead: bool,
    /// Only practise: mark the folder for good as a copy, whose daemon listens on loopback, signs
    /// no card, sends no notice and has no peers
    #[arg(long)]
    rehearsal: bool,
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    shares: ShareFiles,
}

impl Restore {
    /// Restores, and says what the operator must do before serving again.
    pub async fn run(self, out: &Output) -> Outcome {
        let Configuration { settings, passphrase_file, .. } = self.folder_flags.configuration()?;
        let is_real = Folder::open(settings.clone()).is_ok_and(|folder| !folder.is_rehearsal());
        if self.rehearsal && is_real && ask::has_terminal() {
            let data = settings.data.display();
            let question = format!("{data} can never serve customers after this. Is it a copy?");
            ensure!(ask::agrees(&question)?, "nothing was changed");
        }
        let credential = CredentialInput::new(&settings, passphrase_file, self.shares);
        let options = RestoreOptions {
            archive: self.archive,
            key_file: self.key_file,
            replay: self.replay,
            mend_from: self.mend_from,
            keep_tls_keys: self.keep_tls_keys,
            keyring_was_put_back: self.keyring_was_put_back,
            keep_ledger: self.keep_ledger,
            forget_missing: self.forget_missing,
            generation: self.generation,
            clock_was_ahead: self.clock_was_ahead,
            rehearsal: self.rehearsal,
        };
        let get_credential = |lock: &_| credential.get(lock).inspect(|_| out.step("restoring"));
        let report = restore(settings, &options, get_credential).await?;
        for warning in warnings(&report, &options) {
            out.warn(warning);
        }
        out.result(&report, describe(&report)).map(|()| Exit::Done)
    }
}

/// What the operator must act on, whether or not the result is JSON.
fn warnings(report: &RestoreReport, options: &RestoreOptions) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(seen) = report.seen_by_peer {
        warnings.push(format!(
            "a peer saw generation {} come to {} entries, so the keyring was put back with the \
             ledger, and neither knows what came later. An export helps only if it was made \
             before the rollback, whatever its date. If the TLS key was rotated since, run `ctdap \
             rotate tls` twice",
            seen.generation, seen.size
        ));
    }
    let keyring_is_old = report.keyring_from_backup || options.keyring_was_put_back;
    let has_forgotten = (keyring_is_old && !options.keep_ledger) || report.seen_by_peer.is_some();
    if has_forgotten {
        warnings.push(format!(
            "revocations and suspensions since {} are unknown, and so are deletions of \
             statements; if any later export exists, run `ctdap restore --replay` with it before \
             you serve",
            instant(report.known_until)
        ));
    }
    if has_forgotten && options.generation.is_none() {
        warnings.push(format!(
            "if generation {} was begun before, by a restore that is now forgotten, clients will \
             distrust this one: run `ctdap restore` with a higher --generation before you serve",
            report.generation
        ));
    }
    warnings.extend(report.unread.iter().map(|why| format!("only the start was read of {why}")));
    if report.replay_gaps > 0 {
        warnings
            .push("the export lacks entries that were damaged, and so may lack revocations".into());
    }
    if let Some(time) = report.clock_was_at.map(instant) {
        warnings.push(format!(
            "the custodian last ran at {time}. If that clock was right after all, attestations \
             that were spent or vetoed up to then may work again: set this one, and restore again \
             before you serve"
        ));
        if !report.rebuilt.is_empty() {
            warnings.push(format!(
                "until about {time}, the rebuilt paths may take no attestation; their owners can \
                 enrol new paths"
            ));
        }
    }
    for range in &report.unvouched {
        warnings.push(format!(
            "the log is damaged, and this restore cannot vouch for {range}. `ctdap mend` repairs \
             that from an older archive or export"
        ));
    }
    if report.mirrors < report.mirrors_before {
        warnings.push(format!(
            "the keyring had {}, and now has {}. Add the rest with `ctdap mirrors` before you \
             serve",
            count(report.mirrors_before, "mirror"),
            report.mirrors
        ));
    }
    warnings
}

/// So many customers with no address are named in words. More would bury the rest of the report.
const MAX_CUSTOMERS_NAMED: usize = 50;
const NEW_TLS_KEYS: &str = "Made new TLS keys and a self-signed certificate, which clients find \
    through the new card. If you use a certificate of your own, have one issued for tls/key.pem.";
const BACK_UP: &str = "Back up again now: no older archive knows of this generation.";
const REHEARSAL: &str = "This folder is a rehearsal, for good: it signs no card, and mails nobody. \
    It can open real shares, so destroy it when you are done.";

fn describe(report: &RestoreReport) -> String {
    let mut lines = vec![
        format!(
            "Restored {}, as generation {} of the log.",
            count(report.paths, "live path"),
            report.generation
        ),
        format!(
            "Carried over {} and {} that the ledger did not have, and closed {}.",
            count(report.revoked, "revocation"),
            count(report.suspended, "suspension"),
            count(report.claims_closed, "claim")
        ),
    ];
    let lists = [
        (&report.closed_claims, "whose claim was closed, and must be made again"),
        (&report.lost, "lost, whose owners must be told"),
        (&report.lost_notes, "whose note to a newer kit is lost; the owner should check the path"),
        (&report.mended_paths, "mended"),
        (&report.rebuilt, "rebuilt from a damaged row"),
        (
            &report.revived,
            "found again, and suspended until you have asked the owner and resume it",
        ),
        (&report.suspended_paths, "suspended again; if you had revoked one, revoke it again"),
        (&report.erasures_cancelled, "still suspended, with the scheduled erasure cancelled"),
    ];
    for (ids, what) in lists.into_iter().filter(|(ids, _)| !ids.is_empty()) {
        lines.push(format!("{} {what}:", count(ids.len(), "path")));
        lines.extend(ids.iter().map(|id| match report.customers.get(id) {
            Some(customer) => format!("  {id}  {customer}"),
            None => format!("  {id}  customer not recorded"),
        }));
    }
    if report.statements_deleted > 0 {
        let statements = count(report.statements_deleted, "statement");
        lines.push(format!("Deleted {statements} again, which the archive still has."));
    }
    if report.mended_entries > 0 {
        lines.push(format!("Mended {} of the log.", count(report.mended_entries, "row")));
    }
    if report.head_rebuilt {
        lines.push("The ledger's head was damaged, and is made anew.".into());
    }
    if report.uncertain > 0 {
        let paths = count(report.uncertain, "path");
        lines.push(format!(
            "A release may have been missed on {paths}, whose receipts now say `uncertain`."
        ));
    }
    if report.owners_mailed > 0 && !report.rehearsal {
        let paths = count(report.owners_mailed, "path");
        lines.push(format!("The owners of {paths} are mailed once a daemon with smtp_host runs."));
    }
    if report.without_address > 0 && !report.rehearsal {
        let paths = count(report.without_address, "live path");
        lines.push(format!(
            "There is no address for {paths}: tell those owners yourself to check their paths."
        ));
        let customers = &report.customers_without_address;
        let named = customers.iter().take(MAX_CUSTOMERS_NAMED);
        lines.extend(named.map(|customer| format!("  {customer}")));
        if customers.len() > MAX_CUSTOMERS_NAMED {
            lines.push(format!(
                "  and {} more. In `ctdap admin paths --json`, their paths have \
                 `has_contact` false.",
                customers.len() - MAX_CUSTOMERS_NAMED
            ));
        }
    }
    if report.tokens_revoked > 0 {
        let tokens = count(report.tokens_revoked, "token");
        lines.push(format!("Revoked {tokens}, whose later history is unknown; issue new ones."));
    }
    if report.new_tls_keys {
        lines.push(NEW_TLS_KEYS.into());
    }
    if report.clock_in_doubt {
        lines.push(
            "The clock is in doubt: once the daemon runs, see `ctdap admin confirm-clock`.".into(),
        );
    }
    if let Some(file) = &report.set_aside {
        lines.push(format!("The ledger that was in place is kept as {}.", file.display()));
    }
    lines.push(format!(
        "Enrolments, claims, attestations and check-ins dated up to {} are void.",
        instant(report.void_until)
    ));
    lines.extend(report.forgotten_mirrors.iter().map(|mirror| {
        format!(
            "The mirror at {} is no longer part of the keyring; if it turns up, destroy it.",
            mirror.display()
        )
    }));
    lines.push(if report.rehearsal { REHEARSAL } else { BACK_UP }.into());
    lines.join("\n")
}
