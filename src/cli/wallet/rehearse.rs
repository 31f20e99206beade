//! `ctdap rehearse`.

use std::path::PathBuf;

use clap::Args;

use super::credential;
use super::options::NetworkFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::system::text;
use crate::wallet::{Claim, Kit, Rehearsal};

const TELL_THE_OWNER: &str = "\nUnless the fault is this computer's clock or connection, tell the \
    owner. The rehearsal opened no claim.";

const WILL_NOT_LAST: &str = "\nThe rehearsal found nothing wrong today, but the kit will not \
    last. Tell the owner. No claim was opened.";

/// As a recipient, try your words and kit, and see that the custodians still hold their shares. It
/// opens no claim
#[derive(Args)]
#[command(after_help = example!("ctdap rehearse kit.json"))]
pub struct Rehearse {
    /// kit.json, or a file with the sheet's numbered lines or scanned text
    kit: PathBuf,
    /// The twelve words [default: ask]
    #[arg(long, value_name = "FILE")]
    credential_file: Option<PathBuf>,
    /// The passphrase of a kit with no custodians; no other's can be tried [default: ask]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Rehearse {
    /// Shows what is in order, what is not, and what the recipient would have to do. It exits 1 if
    /// anything is wrong today.
    pub fn run(self, out: &Output) -> Outcome {
        let kit = Kit::read(&self.kit)?;
        let network = self.network.network_from_kit(&kit)?;
        let mut claim = Claim::from(credential::read(out, self.credential_file.as_deref(), &kit)?);
        if kit.path().is_none() {
            claim.passphrase = credential::read_passphrase(self.passphrase_file.as_deref(), &kit)?;
        } else if self.passphrase_file.is_some() {
            out.warn("the passphrase is NOT tried: that takes the custodians' shares");
        }
        let rehearsal = kit.rehearse(&claim, &network, &mut out.progress())?;
        if rehearsal.followed.is_none() {
            self.network.network_for_kit(&kit)?;
        }
        out.result(&rehearsal, words(&kit, &rehearsal))?;
        Ok(Exit::done_if(rehearsal.faults.is_empty()))
    }
}

fn words(given: &Kit, rehearsal: &Rehearsal) -> String {
    let kit = rehearsal.followed.as_ref().map_or(given, |followed| &followed.kit);
    let coins = kit.coins().map(|coins| format!(", for {coins}")).unwrap_or_default();
    let mut lines = Vec::from_iter(rehearsal.followed.as_ref().map(|it| it.words() + "\n"));
    lines.push(format!("This kit holds {}{coins}.", kit.contents()));
    if let Some(path) = kit.path() {
        lines.extend(
            path.names().owner.map(|name| format!("It is from {}.", text::printable(&name))),
        );
        lines.push(format!("\nWhen it opens:\n{}", text::quoted(path.statement_text())));
        lines.extend(path.rules().iter().map(|rule| format!("  {rule}")));
    }
    lines.push("\nWhat you would do then:".into());
    for (n, step) in (1..).zip(&rehearsal.steps) {
        lines.push(format!("  {n}. {}", step.text));
        lines.extend(step.command.iter().map(|command| format!("       {command}")));
    }
    let sections = [
        ("In order today", &rehearsal.proved),
        ("What a rehearsal cannot show", &rehearsal.untested),
        ("Before your next rehearsal", &rehearsal.warnings),
        ("NOT in order", &rehearsal.faults),
    ];
    for (heading, sentences) in sections.iter().filter(|(_, sentences)| !sentences.is_empty()) {
        lines.push(format!("\n{heading}:"));
        lines.extend(sentences.iter().map(|sentence| format!("  {sentence}")));
    }
    let conclusion = if !rehearsal.faults.is_empty() {
        TELL_THE_OWNER
    } else if !rehearsal.warnings.is_empty() {
        WILL_NOT_LAST
    } else {
        "\nThe rehearsal found no fault. It opened no claim."
    };
    lines.push(conclusion.into());
    lines.join("\n")
}
