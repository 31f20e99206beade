//! `peer-mark.json`: a checkpoint of this custodian's that a peer had kept, and that the ledger
//! was found not to extend.
//!
//! It counts as a mark, and also shows that the keyring's own marks were put back with the ledger.
//! It carries the custodian's signature, so nobody without the identity key can make one.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::small_file::SmallFile;
use super::winding_down;
use crate::protocol::PublicKey;
use crate::protocol::card::SignedCard;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::json::Json;

/// Its name and its format.
pub(super) const FILE: SmallFile =
    SmallFile { name: "peer-mark.json", format: "ctdap-peer-mark-v1" };

/// What a peer had kept of this custodian.
#[derive(Clone)]
pub struct PeerMark {
    /// How far the log had come.
    pub checkpoint: Checkpoint,
    /// That checkpoint, as it was signed.
    pub note: String,
    /// The newest card that it had. Clients may have it too, so a restore must outdate it.
    pub card: SignedCard,
}

impl PeerMark {
    /// The authentic copies in `mirrors`. There are none for a custodian that has disowned its
    /// `identity`, since a thief may have signed them.
    pub fn read(mirrors: &[PathBuf], identity: &PublicKey) -> Result<Vec<Self>> {
        let bodies = FILE.read(mirrors)?;
        if bodies.is_empty() || winding_down::read(mirrors)?.iter().any(|it| it.disowned) {
            return Ok(Vec::new());
        }
        Ok(bodies.iter().filter_map(|body| Self::verify(body, identity)).collect())
    }

    /// Makes it durable in every mirror, in place of any other.
    pub fn write(&self, mirrors: &[PathBuf]) -> Result<()> {
        FILE.write(mirrors, &json!({"checkpoint": self.note, "card": self.card}))
    }

    /// Removes it from every mirror, once a restore has begun a generation above it.
    pub fn remove(mirrors: &[PathBuf]) -> Result<()> {
        FILE.remove(mirrors)
    }

    fn verify(body: &Value, identity: &PublicKey) -> Option<Self> {
        let note = body["checkpoint"].as_str()?;
        let checkpoint = Checkpoint::verify(note, identity).ok()?;
        let card = SignedCard::from_json(body["card"].clone()).ok()?;
        (card.identity == *identity).then(|| Self { checkpoint, note: note.into(), card })
    }
}
