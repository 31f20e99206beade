//! `ctdap address`.

use clap::Args;
use serde_json::json;

use super::opening::{Opening, OtherKey, pick};
use super::options::Where;
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::wallet::Chain;

/// Open a kit, and show one of its addresses
#[derive(Args)]
#[command(after_help = example!("ctdap address wallet/kit.json --chain bitcoin --index 3"))]
pub struct Address {
    /// The kind of address
    #[arg(long, value_parser = choices!(Chain))]
    chain: Chain,
    #[command(flatten)]
    place: Where,
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    other: OtherKey,
}

impl Address {
    pub fn run(self, out: &Output) -> Outcome {
        let (kit, place) =
            (self.opening.kit()?, self.place.on(Some(self.chain))?.unwrap_or(self.chain.into()));
        let other = self.other.context(&kit)?;
        self.opening.run(out, &kit, |secret| {
            let address = pick(&secret, other.as_ref(), true)?.address(place)?;
            out.result(&json!({"chain": self.chain, "address": address}), &address)
        })
    }
}
