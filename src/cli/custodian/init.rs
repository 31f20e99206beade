//! `ctdap init`.

use clap::Args;
use serde_json::json;

use super::credential::PASSPHRASE_FLAG;
use super::new_credential::{NewCredential, UnsealMethod};
use super::options::{Configuration, FolderFlags, Naming, Serving};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::setup;
use crate::custodian::tls::Tls;

/// Make a new custodian in an empty folder
#[derive(Args)]
#[command(after_help = example!(
    "ctdap init --data ./data --name 'Example Trust' --url https://custodian.example.org",
    "ctdap init --data ./data --shares 5 --threshold 3 --shares-out ./shares"
))]
pub struct Init {
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    naming: Naming,
    #[command(flatten)]
    new_credential: NewCredential,
}

impl Init {
    /// Makes the custodian, and prints what owners will know it by.
    pub async fn run(self, out: &Output) -> Outcome {
        let Configuration { settings, passphrase_file, .. } =
            self.folder_flags.resolve(self.naming, Serving::default())?;
        setup::check_vacant(&settings)?;
        let method = self.new_credential.method(UnsealMethod::Passphrase)?;
        let file = passphrase_file.as_deref();
        let lock = self.new_credential.make_lock(out, method, &settings, file, PASSPHRASE_FLAG)?;
        let hand_out = || self.new_credential.hand_out(out, &lock);
        let folder = setup::create(settings, &lock, hand_out).await?;

        let identity = folder.profile.identity;
        let pin = Tls::load(&folder)?.pins[0];
        let data = folder.settings.data.display();
        let words = format!(
            "Made a custodian in {data}.\n  Identity  {identity}\n  Pin       {pin}\n\
             Next: ctdap serve --data {data}"
        );
        out.result(&json!({"identity": identity, "pin": pin, "url": folder.url()}), words)?;
        Ok(Exit::Done)
    }
}
