//! `ctdap path follow`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::credential;
use super::options::NetworkFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::system::files::{self, Access, Staged};
use crate::wallet::Kit;

const IS_THE_NEWEST: &str =
    "Its custodians still serve this kit, and none that answered leads to a newer one in use.";

/// As a recipient, write the newest kit that an old kit or sheet leads to. It opens no claim
#[derive(Args)]
#[command(after_help = example!("ctdap path follow kit.json --out newest-kit.json"))]
pub struct Follow {
    /// kit.json, or a file with the sheet's numbered lines or scanned text
    kit: PathBuf,
    /// The twelve words [default: ask]
    #[arg(long, value_name = "FILE")]
    credential_file: Option<PathBuf>,
    /// A new file for the newest kit, which is this one if it was never replaced
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Follow {
    /// Follows the holders' notes, writes the newest kit, and says what has changed.
    pub fn run(self, out: &Output) -> Outcome {
        let given = Kit::read(&self.kit)?;
        files::refuse_existing(&self.out)?;
        drop(Staged::new(&self.out, Access::Secret)?);
        let network = self.network.network_from_kit(&given)?;
        let credential = credential::read(out, self.credential_file.as_deref(), &given)?;
        let found = given.follow(&credential, &network, &mut out.progress());
        if !matches!(found, Ok(Some(_))) {
            self.network.network_for_kit(&given)?;
        }
        let followed = found?;
        let kit = followed.as_ref().map_or(&given, |followed| &followed.kit);
        files::create(&self.out, kit.to_json(), Access::Secret)?;

        let news = followed.as_ref().map_or(IS_THE_NEWEST.into(), |followed| followed.words());
        let mut words = format!("{news}\nWrote the kit to {}.", self.out.display());
        if followed.is_some() {
            words += " Keep it with your sheet. A verifier who has no newer file from the owner \
                can attest from it.";
        }
        let value = json!({"path_id": kit.id(), "file": self.out, "followed": followed});
        out.result(&value, words).map(|()| Exit::Done)
    }
}
