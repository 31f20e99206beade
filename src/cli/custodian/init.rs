//! `ctdap init`.

use clap::Args;
use serde_json::json;

use super::credential::{Choice, Method, PASSPHRASE_FLAG};
use super::options::{Naming, Resolved, Serving, Site};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::folder::Folder;
use crate::custodian::tls::Tls;

/// Make a new custodian in an empty folder
#[derive(Args)]
#[command(after_help = example!(
    "ctdap init --data ./data --name 'Example Trust' --url https://custodian.example.org",
    "ctdap init --data ./data --shares 5 --threshold 3 --shares-out ./shares"
))]
pub struct Init {
    #[command(flatten)]
    site: Site,
    #[command(flatten)]
    naming: Naming,
    #[command(flatten)]
    choice: Choice,
}

impl Init {
    pub async fn run(self, out: &Output) -> Outcome {
        let Resolved { settings, passphrase_file, .. } =
            self.site.resolve(self.naming, Serving::default())?;
        Folder::check_vacant(&settings)?;
        let lock = self.choice.make(
            out,
            self.choice.method(Method::Passphrase)?,
            &settings,
            passphrase_file.as_deref(),
            PASSPHRASE_FLAG,
        )?;
        let folder = Folder::create(settings, &lock, || self.choice.hand_out(out, &lock)).await?;
        let (identity, pin, data) =
            (folder.profile.identity, Tls::load(&folder)?.pins[0], folder.settings.data.display());
        let words = format!(
            "Made a custodian in {data}.\n  Identity  {identity}\n  Pin       {pin}\nNext: ctdap serve --data {data}"
        );
        out.result(&json!({"identity": identity, "pin": pin, "url": folder.url()}), words)
            .map(|()| Exit::Done)
    }
}
