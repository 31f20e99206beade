//! Exports, receipts, checkpoints and entries.
#![no_main]

use ctdap::audit::{self, format::Line};
use ctdap::protocol::checkpoint::Checkpoint;
use ctdap::protocol::entry::Entry;
use ctdap::protocol::receipt::Receipt;
use ctdap::protocol::{PublicKey, SigningKey};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The identity that the input itself names, so that the search gets past the first check.
    let text = String::from_utf8_lossy(bytes);
    let named = text
        .split_once("ctdap/")
        .and_then(|(_, rest)| format!("ed25519:{}", rest.get(..64)?).parse().ok());
    let identity: PublicKey = named.unwrap_or_else(|| SigningKey::from_seed(&[0; 32]).public());
    let _ = audit::verify(bytes, &identity, &[]);
    let _ = (Line::parse(bytes), Entry::parse(&text), Checkpoint::verify(&text, &identity));
    assert!(Receipt { entry: "{}".into(), proof: text.into() }.verify(&identity).is_err());
});
