//! `ctdap export`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::opening::{OpenKit, Opening, OtherKey};
use super::options::PlaceFlags;
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::system::files::{self, Access, Staged};
use crate::wallet::{self, Chain, KeyChoice, Kit, Place};

/// Open a kit, and write its private key in a form that other tools import
#[derive(Args)]
#[command(after_help = example!(
    "ctdap export kit.json --out my-key.txt",
    "ctdap export kit.json --format electrum --out electrum.txt",
    "ctdap export kit.json --format descriptor --chain bitcoin-taproot --out taproot.txt"
))]
pub struct Export {
    /// A new file, which only you can read
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The form [default: the one that fits what the kit holds]
    #[arg(long, value_parser = choices!(wallet::Export))]
    format: Option<wallet::Export>,
    /// The chain whose key is meant
    #[arg(long, value_parser = choices!(Chain))]
    chain: Option<Chain>,
    #[command(flatten)]
    place: PlaceFlags,
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    other: OtherKey,
}

/// Which key is to be written, and how.
struct Wanted {
    choice: KeyChoice,
    form: wallet::Export,
    place: Option<Place>,
}

impl Export {
    /// Opens the kit, and writes its key to a new file.
    pub fn run(self, out: &Output) -> Outcome {
        let prepare = |kit: &Kit| self.prepare(kit);
        self.opening.run(out, prepare, |Wanted { choice, form, place }, open| {
            let OpenKit { kit, secret, .. } = open;
            let text = choice.export(&secret, form, place)?;
            let addresses = choice.addresses_of_export(&secret, form, place)?;
            let key = choice.key_to_export(&secret, form, place)?;
            files::create(&self.out, text.as_bytes(), Access::Secret)?;
            if choice.overlooks_root() {
                out.note(format!("This kit holds {}.", kit.contents()));
            }
            for warning in key.export_warnings(form) {
                out.warn(warning);
            }
            let value = json!({"format": form, "file": self.out, "addresses": addresses});
            let lines = [
                self.headline(form, &text),
                key.how_to_recognise(&addresses),
                "Whoever reads that file has the key: move the assets, then destroy it.".into(),
            ];
            out.result(&value, lines.join("\n"))
        })
    }

    /// Works out what the flags mean for `kit`. No claim is made for a file that cannot be written.
    fn prepare(&self, kit: &Kit) -> anyhow::Result<Wanted> {
        let choice = self.other.choice(kit)?;
        let chain = self.chain.or(choice.usual_chain(self.format));
        let form = self.format.unwrap_or(choice.usual_form(chain));
        let place = self.place.on(chain)?;
        files::refuse_existing(&self.out)?;
        drop(Staged::new(&self.out, Access::Secret)?);
        Opening::try_out(kit, |secret| choice.export(secret, form, place))?;
        Ok(Wanted { choice, form, place })
    }

    /// What to tell the user once `text` is in the file.
    fn headline(&self, form: wallet::Export, text: &str) -> String {
        let what = if form == wallet::Export::Electrum { "key for Electrum" } else { form.name() };
        let mut words = format!("Wrote the {what} to {}.", self.out.display());
        if form == wallet::Export::Mnemonic && text.lines().count() > 1 {
            words += " Its second line is the wallet's passphrase, which you need too.";
        }
        words
    }
}
