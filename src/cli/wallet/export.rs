//! `ctdap export`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::opening::{Opening, OtherKey, pick};
use super::options::Where;
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::system::files::{self, Access, Staged};
use crate::wallet::{self, Chain, Context, Holds, Kit};

/// Open a kit, and write its private key in a form that other tools import
#[derive(Args)]
#[command(after_help = example!("ctdap export kit.json --out my-key.txt", "ctdap export kit.json --format descriptor --chain bitcoin-taproot --out taproot.txt"))]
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
    place: Where,
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    other: OtherKey,
}

impl Export {
    pub fn run(self, out: &Output) -> Outcome {
        let kit = self.opening.kit()?;
        let other = self.other.context(&kit)?;
        let is_whole = self.format.is_some_and(wallet::Export::is_whole);
        let chain = self.chain.or_else(|| chain_of_account(&kit).filter(|_| !is_whole));
        let form = self.format.unwrap_or_else(|| usual_form(&kit, other.as_ref(), chain));
        let place = self.place.on(chain.or(form.chain()))?;
        files::refuse_existing(&self.out)?;
        drop(Staged::new(&self.out, Access::Secret)?);
        self.opening.run(out, &kit, |secret| {
            let text =
                pick(&secret, other.as_ref(), place.is_some() || form == wallet::Export::Mnemonic)?
                    .export(form, place)?;
            files::create(&self.out, text.as_bytes(), Access::Secret)?;
            let passphrase = if form == wallet::Export::Mnemonic && text.lines().count() > 1 {
                " Its second line is the wallet's passphrase, which you need too."
            } else {
                ""
            };
            let words = format!(
                "Wrote the {form} to {}.{passphrase}\n\
                 Whoever reads that file has the key: move the assets, then destroy it.",
                self.out.display()
            );
            if kit.holds() == Holds::Root && other.is_none() && kit.context().domain() != "wallet" {
                out.note(format!("This kit holds {}.", kit.contents()));
            }
            out.result(&json!({"format": form, "file": self.out}), words)
        })
    }
}

fn chain_of_account(kit: &Kit) -> Option<Chain> {
    let path = kit.context().domain().replace(['h', 'H'], "'");
    let starts = [
        ("m/84'/0'/", Chain::Bitcoin),
        ("m/86'/0'/", Chain::BitcoinTaproot),
        ("m/44'/60'/", Chain::Ethereum),
        ("m/44'/501'/", Chain::Solana),
    ];
    starts
        .into_iter()
        .find(|(start, _)| kit.holds() == Holds::Xprv && path.starts_with(start))
        .map(|(_, chain)| chain)
}

fn usual_form(kit: &Kit, other: Option<&Context>, chain: Option<Chain>) -> wallet::Export {
    let is_wallet = other.unwrap_or(kit.context()).algorithm() == "bip39"
        || (other.is_none() && kit.holds() == Holds::Bip39);
    match chain {
        Some(Chain::Bitcoin | Chain::BitcoinTaproot) => wallet::Export::Descriptor,
        Some(Chain::Ethereum) => wallet::Export::EthereumKey,
        Some(Chain::Solana) => wallet::Export::SolanaKey,
        None if is_wallet => wallet::Export::Mnemonic,
        None => match other.unwrap_or(kit.context()).algorithm() {
            "bip32" => wallet::Export::Xprv,
            "raw" | "slip10-ed25519" => wallet::Export::Hex,
            _ => wallet::Export::Pkcs8,
        },
    }
}
