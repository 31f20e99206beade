//! `peers/IDENTITY.json`: what all of a custodian's daemons have kept of one peer.

use serde_json::json;

use crate::protocol::PublicKey;
use crate::protocol::card::SignedCard;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::json::{self, Fields, Json};
use crate::{Error, Result};

const FORMAT: &str = "ctdap-peer-v1";
/// What every version of the format begins with.
const FORMAT_FAMILY: &str = "ctdap-peer-v";

/// All of it is signed by the peer, so the file needs no checksum.
#[derive(Clone, PartialEq)]
pub struct Record {
    /// Its newest card.
    pub card: SignedCard,
    /// The furthest checkpoint of its log.
    pub checkpoint: Option<SignedCheckpoint>,
    /// The checkpoint that it shows, for as long as that does not follow from the kept one.
    pub contradiction: Option<SignedCheckpoint>,
}

/// A checkpoint, with the text by which anyone can check that the peer signed it.
#[derive(Clone, PartialEq)]
pub struct SignedCheckpoint {
    /// What was signed.
    pub checkpoint: Checkpoint,
    /// The signed text.
    pub note: String,
}

impl SignedCheckpoint {
    /// Fails unless `identity` has signed `note`.
    pub fn verify(note: String, identity: &PublicKey) -> Result<Self> {
        Ok(Self { checkpoint: Checkpoint::verify(&note, identity)?, note })
    }
}

impl Record {
    /// Reads the file of the peer with this `identity`. `None` if it is damaged. It fails if the
    /// format is a newer one, which must not be overwritten.
    pub fn parse(bytes: &[u8], identity: &PublicKey) -> Result<Option<Self>> {
        let Ok(mut fields) = Fields::from_bytes(bytes) else { return Ok(None) };
        let format: String = fields.required("format").unwrap_or_default();
        if !format.starts_with(FORMAT_FAMILY) {
            return Ok(None);
        }
        json::check_format(&format, FORMAT)?;
        Ok(Self::from_fields(fields, identity).ok())
    }

    /// The file's content.
    pub fn to_text(&self) -> String {
        let mut document = json!({"format": FORMAT, "card": self.card});
        let notes = [("checkpoint", &self.checkpoint), ("contradiction", &self.contradiction)];
        for (name, signed) in notes {
            if let Some(signed) = signed {
                document[name] = signed.note.as_str().into();
            }
        }
        json::pretty(&document)
    }

    fn from_fields(mut fields: Fields, identity: &PublicKey) -> Result<Self> {
        let card: SignedCard = fields.required("card")?;
        if card.identity != *identity {
            return Err(Error::untrusted("the card is another custodian's"));
        }
        let mut read_note = |name| {
            let note = fields.optional(name)?;
            note.map(|note| SignedCheckpoint::verify(note, identity)).transpose()
        };
        let checkpoint = read_note("checkpoint")?;
        let contradiction = read_note("contradiction")?;
        Ok(Self { card, checkpoint, contradiction })
    }
}
