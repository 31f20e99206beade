//! A note: a newer kit, encrypted for whoever has an earlier kit and its twelve words.
//!
//! Holders keep it and cannot read it. It proves itself by opening, so it needs no receipt.

use std::fmt;
use std::str::FromStr;

use rand_core::CryptoRng;

use super::bytes::{Hash, Hex, PathId, as_json_text};
use super::json::{self, Json};
use super::keys::SigningKey;
use super::kit::Kit;
use super::primitives::{Cipher, hkdf, sha256, tag};
use super::secret::Credential;
use crate::error::require;
use crate::{Error, Result};

/// The longest note, in bytes.
pub const MAX_NOTE: usize = 100_000;

/// A note as a holder sees it: 1 to [`MAX_NOTE`] bytes, which JSON carries in hex.
#[derive(Clone, PartialEq)]
pub struct Note(Vec<u8>);

/// What a note says.
#[derive(Clone, Debug, PartialEq)]
pub struct Forwarding {
    /// When it was made, or else a second after the note before it. It only orders notes.
    pub made: u64,
    /// The kit that it leads to.
    pub kit: Kit,
}

impl Note {
    /// Takes bytes that were stored or sent as a note. It fails only on their length.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        require!((1..=MAX_NOTE).contains(&bytes.len()), "must have 1 to {MAX_NOTE} bytes");
        Ok(Self(bytes))
    }

    /// Its bytes, for a holder to store.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// What a `forward` transcript attaches.
    pub fn hash(&self) -> Hash {
        Hex(sha256(&[&self.0]))
    }

    /// Makes the note for the holders of the path `from`. It fails if the kit is too large.
    pub fn seal(
        from: &PathId,
        credential: &Credential,
        forwarding: &Forwarding,
        rng: &mut impl CryptoRng,
    ) -> Result<Self> {
        let nonce = Hex::<12>::random(rng).0;
        let kit = json::line(&forwarding.kit.document());
        let plaintext = [&forwarding.made.to_be_bytes()[..], kit.as_bytes()].concat();
        let sealed = cipher(from, credential).seal(nonce, &plaintext, b"");
        let note = Self::from_bytes([&nonce[..], &sealed].concat());
        note.map_err(|error| error.within("the note with the new kit"))
    }

    /// Reads a note that a holder of the path `from` gave. `None` if it does not open, or if its
    /// kit is not one with custodians for these same words. It is an error if the kit is one that
    /// this program cannot read, since a newer program may.
    pub fn open(&self, from: &PathId, credential: &Credential) -> Result<Option<Forwarding>> {
        let Some((nonce, sealed)) = self.0.split_first_chunk() else { return Ok(None) };
        let Some(plaintext) = cipher(from, credential).open(*nonce, sealed, b"") else {
            return Ok(None);
        };
        let Some((made, kit)) = plaintext.split_first_chunk() else { return Ok(None) };
        let kit = Kit::from_bytes(kit)?;
        let recipient = SigningKey::recipient(kit.artifact.salt(), credential).public();
        let is_for_these_words =
            kit.path.as_ref().is_some_and(|path| path.condition.recipient == recipient);
        Ok(is_for_these_words.then(|| Forwarding { made: u64::from_be_bytes(*made), kit }))
    }
}

fn cipher(from: &PathId, credential: &Credential) -> Cipher {
    Cipher::new(&hkdf(&from.0, credential.expose(), &tag("forward")))
}

impl FromStr for Note {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_bytes(hex::decode(text).map_err(|_| Error::input("must be bytes in hex"))?)
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0))
    }
}

impl fmt::Debug for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Note({})", self.hash())
    }
}

as_json_text!(Note);

#[cfg(feature = "custodian")]
impl schemars::JsonSchema for Note {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Note".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        let digits = 2 * MAX_NOTE;
        let pattern = "^([0-9a-fA-F]{2})+$";
        schemars::json_schema!({"type": "string", "pattern": pattern, "maxLength": digits})
    }
}
