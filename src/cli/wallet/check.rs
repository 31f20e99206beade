//! `ctdap path check`, and the two commands that answer its alarms: `acknowledge` and `forget`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use super::options::{KeyPassphrase, NetworkFlags};
use super::protection::open_wallet;
use super::{credential, report};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask, usage};
use crate::system::{files, human};
use crate::wallet::{Credential, Expected, Network, PathHealth, SigningKey, WalletFolder};

const IF_TOLD: &str = "Nothing to do ONLY IF the recipient's sheet has the addresses that you gave \
    with --moved. Without them it does not lead to the key. Write them on it, and check again \
    without that flag.";

// The flags of the three commands, which all ask the custodians with the owner's keys.
#[derive(Args)]
struct WalletFlags {
    /// The wallet folder
    #[arg(long, value_name = "DIR")]
    wallet: PathBuf,
    #[command(flatten)]
    unlock: KeyPassphrase,
    #[command(flatten)]
    network: NetworkFlags,
}

impl WalletFlags {
    /// The wallet, and its owner keys.
    fn open(&self) -> Result<(WalletFolder, Vec<SigningKey>)> {
        let wallet = WalletFolder::open(&self.wallet)?;
        let keys = self.unlock.owner_keys(&wallet)?;
        Ok((wallet, keys))
    }
}

/// Have every custodian prove that it holds its share. Exits 1 if the owner should act
#[derive(Args)]
#[command(after_help = example!(
    "ctdap path check --wallet wallet",
    "ctdap path check --wallet wallet --store-notes"
))]
pub struct Check {
    /// The paths to check [default: all]
    names: Vec<String>,
    /// Ask for the owner's words, and first store the notes that lead from earlier sheets to the
    /// current kit, wherever they are missing
    #[arg(long)]
    store_notes: bool,
    /// The same, with the owner's twelve words from a file
    #[arg(long, value_name = "FILE")]
    credential_file: Option<PathBuf>,
    /// The owner's passphrase, if the wallet has one [default: ask]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// The recipient's words, for a path whose words the wallet has not kept [default: ask]
    #[arg(long, value_name = "FILE")]
    recipient_credential_file: Option<PathBuf>,
    #[command(flatten)]
    flags: WalletFlags,
}

impl Check {
    /// Checks the paths and the owner's own kit, and shows what the owner should act on.
    pub fn run(self, out: &Output) -> Outcome {
        let (wallet, keys) = self.flags.open()?;
        let network = self.flags.network.network();
        let names = if self.names.is_empty() { wallet.path_names()? } else { self.names.clone() };
        if self.store_notes || self.credential_file.is_some() {
            self.mend_notes(out, &names, &network)?;
        } else if self.passphrase_file.is_some() || self.recipient_credential_file.is_some() {
            return Err(usage("storing notes takes --store-notes or --credential-file"));
        }
        out.step("asking the custodians");
        let checked = wallet.check_paths(&names, &keys, &network);
        let own = &checked.own_kit_problem;
        let is_sound = checked.is_sound();

        let mut lines = Vec::new();
        let mut paths = Vec::new();
        for (name, health) in names.iter().zip(&checked.paths) {
            lines.push(describe(name, health));
            paths.push(json!({"name": name, "health": health}));
        }
        lines.extend(own.as_ref().map(|problem| format!("Your own kit\n  ACT: {problem}")));
        lines.push(match is_sound {
            true if names.is_empty() => "This wallet has no paths. Nothing to do.".into(),
            true if checked.paths.iter().any(|path| path.rests_on_moved) => IF_TOLD.into(),
            true => "Nothing to do.".into(),
            false => "Something needs you: see the lines marked ACT.".into(),
        });
        let value = json!({"ok": is_sound, "own_kit_problem": own, "paths": paths});
        out.result(&value, lines.join("\n")).map(|()| Exit::done_if(is_sound))
    }

    /// Stores what notes it can. A path that gets none is only warned of, since the check that
    /// follows raises the alarm if it has to.
    fn mend_notes(&self, out: &Output, names: &[String], network: &Network) -> Result<()> {
        let given = self.recipient_credential_file.as_deref();
        let given = given.map(|file| files::read_with(file, Credential::from_words)).transpose()?;
        let owners_words = self.credential_file.as_deref();
        let (wallet, _) =
            open_wallet(out, &self.flags.wallet, owners_words, self.passphrase_file.as_deref())?;
        for name in names.iter().filter(|name| wallet.has_earlier_kits(name)) {
            let mut words = given.clone();
            if words.is_none() && wallet.kept_credential(name)?.is_none() && ask::has_terminal() {
                out.note(format!("The notes of {name} take its recipient's words."));
                words = Some(credential::read(out, None, &wallet.folder().path_kit(name)?)?);
            }
            if let Err(error) =
                wallet.store_notes(name, words.as_ref(), network, &mut out.progress())
            {
                out.warn(format!("{name} got no notes: {error}"));
            }
        }
        Ok(())
    }
}

/// Say that you expected what `path check` raises an alarm for. A later one raises it again
#[derive(Args)]
#[command(after_help = example!("ctdap path acknowledge daughter release --wallet wallet"))]
pub struct Acknowledge {
    /// The path
    name: String,
    /// What you expected, as the alarm names it
    #[arg(value_parser = choices!(Expected))]
    what: Expected,
    #[command(flatten)]
    flags: WalletFlags,
}

impl Acknowledge {
    /// Records the acknowledgement, and shows how the path then stands.
    pub fn run(self, out: &Output) -> Outcome {
        let (wallet, keys) = self.flags.open()?;
        let network = self.flags.network.network();
        out.step("asking the custodians");
        wallet.acknowledge(&self.name, self.what, &keys, &network)?;
        // It may cover more than the check showed, so the owner sees how the path stands now.
        let health = wallet.check_path(&self.name, &keys, &network);
        let mut words =
            format!("Acknowledged: {}. That changes nothing at the custodians.", self.what);
        if health.outlook.is_some() {
            words += &format!("\n{}", describe(&self.name, &health));
        }
        let value = json!({"name": self.name, "acknowledged": self.what, "health": health});
        out.result(&value, words).map(|()| Exit::Done)
    }
}

/// Stop watching a replaced path, or one whose kit is gone, whose custodians are gone for good
#[derive(Args)]
#[command(after_help = example!("ctdap path forget 3f9a1c0e7b2d --wallet wallet"))]
pub struct Forget {
    /// The path's id, or at least its first 12 digits
    id: String,
    #[command(flatten)]
    flags: WalletFlags,
}

impl Forget {
    /// Has the wallet stop watching the path.
    pub fn run(self, out: &Output) -> Outcome {
        let (wallet, keys) = self.flags.open()?;
        out.step("asking the custodians");
        wallet.forget_path(&self.id, &keys, &self.flags.network.network())?;
        let words = "The wallet no longer vetoes that path, or misses its custodians. This revokes \
            nothing: a custodian that comes back may still release its share. If its sheet leads \
            to the current kit, the custodians that answer go on getting their notes.";
        out.result(&json!({"forgotten": self.id}), words).map(|()| Exit::Done)
    }
}

/// One path's health in words, under a heading that says how many holders can be lost.
fn describe(name: &str, health: &PathHealth) -> String {
    let margin = match health.spare_holders {
        _ if health.ended => ": it has ended".into(),
        None if health.problems.is_empty() => {
            ": it has no custodians, and opens at any time".into()
        }
        None => String::new(),
        Some(..0) => ": too few holders proved their share".into(),
        Some(0) => ": no holder can be lost".into(),
        Some(spare) => format!(": {} can be lost", human::count(spare, "holder")),
    };
    let mut lines = vec![format!("{name}{margin}")];
    lines.extend(report::holders(&health.holders).lines().map(String::from));
    lines.extend(health.outlook.iter().map(ToString::to_string));
    for (file, outlook) in &health.other_paths {
        lines.push(format!("Beside it, {}: {outlook}", file.display()));
    }
    lines.extend(health.notes.iter().cloned());
    lines.extend(health.problems.iter().map(|problem| format!("ACT: {problem}")));
    lines.join("\n  ")
}
