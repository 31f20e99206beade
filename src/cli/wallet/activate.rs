//! `ctdap activate`.

use clap::Args;
use serde::Serialize;
use zeroize::Zeroizing;

use super::opening::{Opening, OtherKey, pick};
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::wallet::Outlook;

/// Claim a path's shares and open its kit. Safe to repeat; exits 3 while the claim waits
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

#[derive(Serialize)]
struct Opened<'a> {
    state: &'static str,
    path_id: String,
    public_key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outlook: Option<Outlook>,
}

impl Activate {
    pub fn run(self, out: &Output) -> Outcome {
        let kit = self.opening.kit()?;
        let other = self.other.context(&kit)?;
        self.opening.run_with_outlook(out, &kit, |secret, outlook| {
            let key = pick(&secret, other.as_ref(), false)?;
            let (public_key, revealed) =
                (key.public_key(), self.reveal.then(|| Zeroizing::new(hex::encode(key.expose()))));
            let public = public_key
                .as_ref()
                .map_or(String::new(), |public| format!("\nPublic key: {public}"));
            let ending = match &revealed {
                Some(digits) => ["\nPrivate key: ", digits.as_str()],
                None => [
                    "\n",
                    "Nothing was saved. `ctdap export` writes the key to a file for a wallet, and \
                     `ctdap sign` uses it.",
                ],
            };
            let words =
                Zeroizing::new([&["The kit is open.", &public], &ending[..]].concat().concat());
            let key = revealed.as_deref().map(String::as_str);
            let opened = Opened { state: "active", path_id: kit.id(), public_key, key, outlook };
            out.result(&opened, words.as_str())
        })
    }
}
