//! `ctdap sign` and `ctdap verify`.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;

use super::opening::{OpenKit, Opening, OtherKey};
use super::options::PlaceFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::system::files;
use crate::wallet::{self, Chain, Kit};

const MAX_MESSAGE_BYTES: u64 = 1 << 30;

/// Open a kit, sign a message with its key, and wipe the key without showing it
#[derive(Args)]
#[command(after_help = example!(
    "ctdap sign kit.json --message challenge.txt > challenge.sig",
    "ctdap sign kit.json --message challenge.txt --chain ethereum"
))]
pub struct Sign {
    /// The file whose exact bytes are signed, of up to 1 GiB
    #[arg(long, value_name = "FILE")]
    message: PathBuf,
    /// Sign with the key of an address on this chain. On ethereum, it is personal_sign
    #[arg(long, value_parser = choices!(Chain))]
    chain: Option<Chain>,
    #[command(flatten)]
    place: PlaceFlags,
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    other: OtherKey,
}

impl Sign {
    /// Opens the kit, and shows the message's signature.
    pub fn run(self, out: &Output) -> Outcome {
        let place = self.place.on(self.chain)?;
        let message = read(&self.message)?;
        let prepare = |kit: &Kit| {
            let choice = self.other.choice(kit)?;
            Opening::try_out(kit, |secret| choice.key(secret, place)?.sign(b"", place))?;
            Ok(choice)
        };
        self.opening.run(out, prepare, |choice, OpenKit { secret, .. }| {
            let signed = choice.key(&secret, place)?.sign(&message, place)?;
            drop(secret);
            out.result(&signed, &signed.signature)
        })
    }
}

/// Check a signature from `ctdap sign`. Exits 0 only if it is good
#[derive(Args)]
#[command(after_help = example!("ctdap verify --public-key ed25519:5521… --message challenge.txt \
    --signature challenge.sig"))]
pub struct Verify {
    /// The key or Ethereum address from your own records, or a file that holds it
    #[arg(long, value_name = "KEY")]
    public_key: String,
    /// The file that was signed, of up to 1 GiB
    #[arg(long, value_name = "FILE")]
    message: PathBuf,
    /// A file with the output of `ctdap sign`
    #[arg(long, value_name = "FILE")]
    signature: PathBuf,
}

impl Verify {
    /// Checks the signature, which `ctdap sign` may have written with or without `--json`.
    pub fn run(self, out: &Output) -> Outcome {
        let public_key = if is_key(&self.public_key) {
            self.public_key
        } else {
            files::read_text(Path::new(&self.public_key))?.to_string()
        };
        let text = files::read_text(&self.signature)?;
        let document: serde_json::Value = serde_json::from_str(&text).unwrap_or_default();
        let signature = document["signature"].as_str().unwrap_or(&text);
        wallet::verify(&public_key, &read(&self.message)?, signature)?;
        out.result(&json!({"valid": true}), "The signature is good.").map(|()| Exit::Done)
    }
}

/// Whether `--public-key` is a key or an address, and not a file's name.
fn is_key(argument: &str) -> bool {
    // On Windows, a file's name can have a colon too: after its drive.
    let has_drive = matches!(Path::new(argument).components().next(), Some(Component::Prefix(_)));
    (argument.contains(':') && !has_drive) || argument.starts_with("0x")
}

/// Reads a message whole. Ed25519 goes over it twice, and signing a file that changed in between
/// would give the key away.
fn read(message: &Path) -> Result<Vec<u8>> {
    let check_length = |length: u64| {
        ensure!(
            length <= MAX_MESSAGE_BYTES,
            "{} is over the limit of 1 GiB for a message; sign a file with its SHA-256 instead",
            message.display()
        );
        Ok(())
    };
    let failed = files::failed("read", message);
    let file = File::open(message).map_err(&failed)?;
    let length = file.metadata().map_err(&failed)?.len();
    check_length(length)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(length as usize).with_context(|| {
        format!("this computer has too little free memory to hold {}", message.display())
    })?;
    // A pipe has no length until it has been read.
    file.take(MAX_MESSAGE_BYTES + 1).read_to_end(&mut bytes).map_err(&failed)?;
    check_length(bytes.len() as u64)?;
    Ok(bytes)
}
