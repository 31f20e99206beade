//! Opening a kit, as `activate`, `address`, `sign`, `export` and `wallet rebuild` all do.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use super::credential;
use super::options::Reach;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::system::clock;
use crate::wallet::{
    Activation, Attempt, Claim, Collection, Context, ControlKey, Kit, Outlook, PrefaultedMemory,
    Secret, Transcript, fetch_beacon,
};

#[derive(Args)]
pub struct Opening {
    /// kit.json, or a file with the numbered lines of the printed sheet
    kit: PathBuf,
    /// The twelve words [default: ask]
    #[arg(long, value_name = "FILE")]
    credential_file: Option<PathBuf>,
    /// The passphrase, if the kit has one [default: ask]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// A verifier's attestation; give it once for each
    #[arg(long, value_name = "FILE")]
    attestation: Vec<PathBuf>,
    /// The signature of the condition's drand round
    #[arg(long, value_name = "HEX", conflicts_with = "relay")]
    beacon: Option<String>,
    /// A drand relay to fetch that signature from
    #[arg(long, value_name = "URL")]
    relay: Option<String>,
    /// The authorities to trust for the relay, in place of the system's
    #[arg(long, value_name = "FILE", requires = "relay")]
    relay_ca_file: Option<PathBuf>,
    #[command(flatten)]
    reach: Reach,
}

impl Opening {
    pub fn kit(&self) -> Result<Kit> {
        Ok(Kit::read(&self.kit)?)
    }

    /// Calls `then` with the secret, or says when to come back.
    pub fn run(&self, out: &Output, kit: &Kit, then: impl FnOnce(Secret) -> Result<()>) -> Outcome {
        self.run_with_outlook(out, kit, |secret, _| then(secret))
    }

    /// The same, with the outlook of a kit that has custodians.
    pub fn run_with_outlook(
        &self,
        out: &Output,
        kit: &Kit,
        then: impl FnOnce(Secret, Option<Outlook>) -> Result<()>,
    ) -> Outcome {
        let network =
            kit.path().map_or(Ok(self.reach.network()), |path| self.reach.network_for(path))?;
        let attestations =
            self.attestation.iter().map(|file| Transcript::read(file)).collect::<Result<_, _>>()?;
        let prefaulted = PrefaultedMemory::begin(kit);
        let credential = credential::read(out, self.credential_file.as_deref(), kit)?;
        let passphrase = credential::read_passphrase(self.passphrase_file.as_deref(), kit)?;
        let fetched = self.relay.as_ref().zip(kit.path()).and_then(|(relay, path)| {
            fetch_beacon(path, relay, self.relay_ca_file.as_deref(), &network)
                .inspect_err(|error| {
                    out.warn(format!(
                        "{error}; going on, because a claim that is open needs no beacon"
                    ))
                })
                .ok()
        });
        let claim =
            Claim { credential, passphrase, attestations, beacon: fetched.or(self.beacon.clone()) };

        drop(prefaulted);
        let asked = clock::now();
        let Attempt { activation, outlook } = kit.attempt(&claim, &network, &mut out.progress())?;
        let ready_in = match activation {
            Activation::Opened(secret) => return then(*secret, outlook).map(|()| Exit::Done),
            Activation::Waiting { ready_in } => ready_in,
        };
        let answered = clock::now();
        let collection = outlook.as_ref().map(|outlook| outlook.collection);
        let collect_by = match collection {
            Some(Collection::Later { closes_in, .. }) => closes_in.map(|left| asked + left),
            _ => None,
        };
        let value = json!({
            "state": "pending",
            "ready_in": ready_in,
            "ready_at": answered + ready_in,
            "collect_by": collect_by,
            "outlook": outlook,
        });
        let words = outlook.and_then(|outlook| outlook.advice(asked, answered));
        out.result(&value, words.unwrap_or_default()).map(|()| Exit::NotYet)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Another key, from a kit that holds the root")]
pub struct OtherKey {
    /// In place of the kit's own algorithm
    #[arg(long, value_parser = ["ed25519", "secp256k1", "ml-dsa-44", "ml-dsa-65", "ml-dsa-87", "bip39", "raw"])]
    algorithm: Option<String>,
    /// In place of the kit's own domain
    #[arg(long)]
    domain: Option<String>,
    /// In place of the index in the kit's context
    #[arg(long, value_name = "N")]
    key_index: Option<u32>,
}

impl OtherKey {
    /// The context that the flags name, checked before any claim is made. `None` for the kit's own.
    pub fn context(&self, kit: &Kit) -> Result<Option<Context>> {
        let own = kit.context();
        let (algorithm, domain) = (
            self.algorithm.as_deref().unwrap_or(own.algorithm()),
            self.domain.as_deref().unwrap_or(own.domain()),
        );
        let other = Some(Context::new(algorithm, domain, self.key_index.unwrap_or(own.index()))?)
            .filter(|other| other != own);
        let has_root =
            matches!(kit.holds(), crate::wallet::Holds::Root | crate::wallet::Holds::Bip39);
        anyhow::ensure!(
            other.is_none() || has_root,
            "this kit holds one key and not the root, so it gives no other key"
        );
        Ok(other)
    }
}

/// The key that a command is about. With `for_coins`, an imported wallet is meant if there is one.
pub fn pick(secret: &Secret, other: Option<&Context>, for_coins: bool) -> Result<ControlKey> {
    Ok(match other {
        Some(context) => secret.key_for(context),
        None if for_coins => secret.wallet(),
        None => secret.key(),
    }?)
}
