//! `ctdap activate`.

use clap::Args;
use serde::Serialize;
use zeroize::Zeroizing;

use super::opening::{OpenKit, Opening, OtherKey};
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::wallet::{Followed, Kit, Outlook};

const NOTHING_SAVED: &str = "Nothing was saved. `ctdap export` writes the key to a file for a \
    wallet, and `ctdap sign` uses it.";

/// Claim a path's shares and open its kit, or the newer one that it leads to. Safe to repeat;
/// exits 3 while the claim waits
#[derive(Args)]
#[command(after_help = example!("ctdap activate kit.json --attestation attestation.json"))]
pub struct Activate {
    /// Show the private key too, in hex
    #[arg(long)]
    reveal: bool,
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    other: OtherKey,
}

impl Activate {
    /// Opens the kit, and shows its public key. Nothing is saved.
    pub fn run(self, out: &Output) -> Outcome {
        let prepare = |kit: &Kit| self.other.choice(kit);
        self.opening.run(out, prepare, |choice, OpenKit { kit, secret, outlook, followed }| {
            let key = choice.key(&secret, None)?;
            let revealed = self.reveal.then(|| Zeroizing::new(hex::encode(key.expose())));
            let opened = Opened {
                state: "active",
                path_id: kit.id(),
                public_key: key.public_key(),
                key: revealed.as_deref().map(String::as_str),
                outlook,
                followed,
            };
            out.result(&opened, opened.words().as_str())
        })
    }
}

/// The result. It borrows the private key, so that no copy of that goes unwiped.
#[derive(Serialize)]
struct Opened<'a> {
    state: &'static str,
    path_id: String,
    public_key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outlook: Option<Outlook>,
    #[serde(skip_serializing_if = "Option::is_none")]
    followed: Option<Followed>,
}

impl Opened<'_> {
    fn words(&self) -> Zeroizing<String> {
        let mut parts = vec!["The kit is open."];
        if let Some(public_key) = &self.public_key {
            parts.extend(["\nPublic key: ", public_key]);
        }
        match self.key {
            Some(digits) => parts.extend(["\nPrivate key: ", digits]),
            None => parts.extend(["\n", NOTHING_SAVED]),
        }
        Zeroizing::new(parts.concat())
    }
}
