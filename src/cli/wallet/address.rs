//! `ctdap address`.

use clap::Args;
use serde_json::json;

use super::opening::{Opening, OtherKey};
use super::options::PlaceFlags;
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::wallet::{Chain, KeyChoice, Kit, Secret};

/// Open a kit, and show one of its addresses
#[derive(Args)]
#[command(after_help = example!("ctdap address wallet/kit.json --chain bitcoin --index 3"))]
pub struct Address {
    /// The kind of address
    #[arg(long, value_parser = choices!(Chain))]
    chain: Chain,
    #[command(flatten)]
    place: PlaceFlags,
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    other: OtherKey,
}

impl Address {
    /// Opens the kit, and shows the address that the flags name.
    pub fn run(self, out: &Output) -> Outcome {
        let place = self.place.on(Some(self.chain))?.unwrap_or(self.chain.into());
        let address_of =
            |choice: &KeyChoice, secret: &Secret| choice.key(secret, Some(place))?.address(place);
        let prepare = |kit: &Kit| {
            let choice = self.other.choice(kit)?;
            Opening::try_out(kit, |secret| address_of(&choice, secret))?;
            Ok(choice)
        };
        self.opening.run(out, prepare, |choice, open| {
            let address = address_of(&choice, &open.secret)?;
            out.result(&json!({"chain": self.chain, "address": address}), &address)
        })
    }
}
