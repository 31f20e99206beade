//! Opening a kit, as `activate`, `address`, `sign`, `export` and `wallet rebuild` all do.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::Args;
use serde_json::json;

use super::credential;
use super::options::NetworkFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::client::web;
use crate::wallet::{
    Activation, Attempt, Claim, Context, Followed, KeyChoice, Kit, Network, Outlook,
    PrefaultedMemory, Secret, Transcript, fetch_beacon,
};

const ALGORITHMS: [&str; 7] =
    ["ed25519", "secp256k1", "ml-dsa-44", "ml-dsa-65", "ml-dsa-87", "bip39", "raw"];

// The arguments of every command that opens a kit.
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
    /// A drand relay to fetch that signature from, such as https://api.drand.sh
    #[arg(long, value_name = "URL")]
    relay: Option<String>,
    /// The authorities to trust for the relay, in place of the system's
    #[arg(long, value_name = "FILE", requires = "relay")]
    relay_ca_file: Option<PathBuf>,
    #[command(flatten)]
    network: NetworkFlags,
}

/// A kit that has opened.
pub struct OpenKit {
    /// The kit that was given, or the newer one that it has led to.
    pub kit: Kit,
    /// What it held.
    pub secret: Secret,
    /// `None` if it has no custodians.
    pub outlook: Option<Outlook>,
    /// Set if it is a newer kit than the one that was given.
    pub followed: Option<Followed>,
}

impl Opening {
    /// Does `work` on a stand-in for the kit's secret. Flags that do not fit the kit fail here,
    /// before a claim is made or an approval is spent.
    pub fn try_out<T>(kit: &Kit, work: impl FnOnce(&Secret) -> crate::Result<T>) -> Result<()> {
        work(&Secret::stand_in(kit.holds(), kit.context())?)?;
        Ok(())
    }

    /// Activates the kit, or a newer one that it leads to, and calls `then` with it. If the claim
    /// waits, it says when to come back.
    ///
    /// `prepare` checks the command's flags against each kit before that is claimed, and `then`
    /// gets its result for the kit that has opened.
    pub fn run<T>(
        &self,
        out: &Output,
        prepare: impl Fn(&Kit) -> Result<T>,
        then: impl FnOnce(T, OpenKit) -> Result<()>,
    ) -> Outcome {
        let given = Kit::read(&self.kit)?;
        prepare(&given)?;
        let network = self.network.network_from_kit(&given)?;
        let brought = self.claim(out, &given)?;
        let mut bring = |kit: &Kit| {
            let is_given = *kit == given;
            if is_given {
                self.network.network_for_kit(kit)?;
            } else {
                prepare(kit)?;
            }
            self.complete(out, brought.for_kit(kit, is_given), kit, is_given, &network)
        };
        let Attempt { activation, outlook, appointment, followed } = given.attempt_bringing(
            &brought.credential,
            &mut bring,
            &network,
            &mut out.progress(),
        )?;
        let ready_in = match activation {
            Activation::Opened(secret) => {
                let kit = followed.as_ref().map_or(given, |followed| followed.kit.clone());
                let prepared = prepare(&kit)?;
                let open = OpenKit { kit, secret: *secret, outlook, followed };
                return then(prepared, open).map(|()| Exit::Done);
            }
            Activation::Waiting { ready_in } => ready_in,
        };
        let appointment = appointment.expect("a claim that waits has an appointment");
        let mut value = json!({
            "state": "pending",
            "ready_in": ready_in,
            "ready_at": appointment.ready_at,
            "collect_by": appointment.collect_by,
            "outlook": outlook,
        });
        if let Some(followed) = followed {
            value["followed"] = json!(followed);
        }
        out.result(&value, appointment.advice)?;
        Ok(Exit::NotYet)
    }

    /// Gathers the words, and all that the flags give.
    fn claim(&self, out: &Output, kit: &Kit) -> Result<Claim> {
        if let Some(relay) = &self.relay {
            web::check_url(relay).context("--relay")?;
            web::authorities(relay, self.relay_ca_file.as_deref())?;
        }
        let attestations =
            self.attestation.iter().map(|file| Transcript::read(file)).collect::<Result<_, _>>()?;
        let _prefaulted = PrefaultedMemory::begin(kit);
        let mut claim = Claim::from(credential::read(out, self.credential_file.as_deref(), kit)?);
        if let Some(file) = &self.passphrase_file {
            claim.passphrase = credential::read_passphrase(Some(file), kit)?;
        }
        Ok(Claim { attestations, beacon: self.beacon.clone(), ..claim })
    }

    /// Adds what only this `kit` can call for: a passphrase from the terminal, and its beacon.
    fn complete(
        &self,
        out: &Output,
        mut claim: Claim,
        kit: &Kit,
        is_given: bool,
        network: &Network,
    ) -> Result<Claim> {
        if kit.needs_passphrase() && self.passphrase_file.is_none() {
            if !is_given {
                out.note("The owner has replaced your kit, and the newer one needs a passphrase.");
            }
            claim.passphrase = credential::read_passphrase(None, kit)?;
        }
        if is_given || kit.path().is_some_and(|path| path.condition.beacon_round.is_some()) {
            claim.beacon = self.beacon_from_relay(out, kit, network).or(claim.beacon);
        }
        Ok(claim)
    }

    /// `None` if no relay was named, the kit has no custodians, or the relay fails.
    fn beacon_from_relay(&self, out: &Output, kit: &Kit, network: &Network) -> Option<String> {
        let relay = self.relay.as_ref()?;
        let fetched = fetch_beacon(kit.path()?, relay, self.relay_ca_file.as_deref(), network);
        if let Err(error) = &fetched {
            out.warn(format!("{error}; going on, because a claim that is open needs no beacon"));
        }
        fetched.ok()
    }
}

// The flags that name another key than the one that a kit is for.
#[derive(Args)]
#[command(next_help_heading = "Another key, from a kit that holds the root")]
pub struct OtherKey {
    /// In place of the kit's own algorithm
    #[arg(long, value_parser = ALGORITHMS)]
    algorithm: Option<String>,
    /// In place of the kit's own domain
    #[arg(long)]
    domain: Option<String>,
    /// In place of the index in the kit's context
    #[arg(long, value_name = "N")]
    key_index: Option<u32>,
}

impl OtherKey {
    /// The key that the flags name, which is the kit's own if there are none.
    pub fn choice(&self, kit: &Kit) -> Result<KeyChoice> {
        let own = kit.context();
        let context = Context::new(
            self.algorithm.as_deref().unwrap_or(own.algorithm()),
            self.domain.as_deref().unwrap_or(own.domain()),
            self.key_index.unwrap_or(own.index()),
        )?;
        Ok(KeyChoice::new(kit, &context)?)
    }
}
