//! `GET /v1/peers`: the cards and checkpoints that one custodian has kept of others.
//!
//! Each is signed by the custodian that it is about, so the list's sender need not be trusted.

use serde::Serialize;
use serde_json::Value;

use super::card::SignedCard;
use super::checkpoint::Checkpoint;
use super::json::{self, Json};
use super::keys::PublicKey;

/// The most peers that one custodian has.
pub const MAX_PEERS: usize = 64;

/// Every peer of one custodian. It is never a selection, so asking does not tell who else holds a
/// path.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct PeerList {
    /// One for each peer.
    #[cfg_attr(feature = "custodian", schemars(length(max = MAX_PEERS)))]
    pub peers: Vec<Peer>,
}

/// What a custodian has kept of one peer.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Peer {
    /// The peer's newest card, which may have lapsed. One that is disowned is never given up for
    /// one that is not.
    pub card: SignedCard,
    /// The furthest checkpoint of the peer's log, as the signed note that the peer gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checkpoint: Option<String>,
}

impl PeerList {
    /// Reads a reply, and keeps only the peers whose identity `is_wanted`. Whatever is malformed
    /// or wrongly signed is left out, so that one bad item hides no other. `None` if it is no list.
    pub fn read(body: &[u8], is_wanted: impl Fn(&PublicKey) -> bool) -> Option<Self> {
        let document = json::parse(body).ok()?;
        // Looked at first, since checking a signature costs far more.
        let names_one_wanted = |item: &&Value| {
            let identity = item["card"]["card"]["identity"].as_str();
            identity.and_then(|text| text.parse().ok()).is_some_and(|key| is_wanted(&key))
        };
        let items = document["peers"].as_array()?.iter().take(MAX_PEERS).filter(names_one_wanted);
        Some(Self { peers: items.filter_map(Peer::read).collect() })
    }
}

impl Peer {
    /// The kept checkpoint, if the peer's own identity has signed it.
    pub fn verified_checkpoint(&self) -> Option<Checkpoint> {
        Checkpoint::verify(self.checkpoint.as_deref()?, &self.card.identity).ok()
    }

    fn read(item: &Value) -> Option<Self> {
        let card = SignedCard::from_json(item["card"].clone()).ok()?;
        Some(Self { card, checkpoint: item["checkpoint"].as_str().map(String::from) })
    }
}
