//! Checkpoints: C2SP tlog-checkpoint bodies in signed notes.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use super::primitives::sha256;
use super::{Hash, Hex, PublicKey, SigningKey};
use crate::{Error, Result};

/// How far one generation of a custodian's log had come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Checkpoint {
    /// Counts from 1. Each restore begins the next.
    pub generation: u64,
    /// How many entries the generation had.
    pub size: u64,
    /// The root of the Merkle tree over those entries.
    pub root: Hash,
}

impl Checkpoint {
    /// The size and root, as [`is_consistent`](super::merkle::is_consistent) takes them.
    pub fn tree(&self) -> (u64, Hash) {
        (self.size, self.root)
    }

    /// The signed note, by which the custodian commits itself to this log.
    pub fn sign(&self, identity: &SigningKey) -> String {
        let origin = origin(&identity.public(), self.generation);
        let body = format!("{origin}\n{}\n{}\n", self.size, BASE64_STANDARD.encode(self.root.0));
        let key_id = key_id(&origin, &identity.public());
        let signature = identity.sign(body.as_bytes());
        let encoded = BASE64_STANDARD.encode([&key_id[..], &signature.0].concat());
        format!("{body}\n\u{2014} {origin} {encoded}\n")
    }

    /// Reads a signed note. Fails unless it is of this custodian's log, and has its signature.
    pub fn verify(note: &str, identity: &PublicKey) -> Result<Self> {
        let bad = |problem: &str| Error::untrusted(format!("the checkpoint {problem}"));
        let name = note.split('\n').next().unwrap_or_default();
        let generation = name.rsplit('/').next().and_then(decimal).filter(|n| *n >= 1);
        let generation = generation.filter(|generation| name == origin(identity, *generation));
        let generation = generation.ok_or_else(|| bad("is not from this custodian's log"))?;
        let body =
            verify_note(note, name, identity).ok_or_else(|| bad("has no valid signature"))?;
        let mut lines = body.split('\n').skip(1);
        let size = lines.next().and_then(decimal).ok_or_else(|| bad("has no size"))?;
        let root = lines.next().and_then(base64_hash).ok_or_else(|| bad("has no root hash"))?;
        Ok(Self { generation, size, root })
    }
}

/// The text of a signed note, if `key` signed it under `name`. Others' signatures are ignored.
pub fn verify_note<'a>(note: &'a str, name: &str, key: &PublicKey) -> Option<&'a str> {
    if note.chars().any(|c| c < ' ' && c != '\n') {
        return None;
    }
    let (body, signatures) = note.split_at(note.rfind("\n\n")? + 1);
    let mut signed = false;
    for line in signatures[1..].strip_suffix('\n')?.split('\n') {
        let (signer, signature) = line.strip_prefix("\u{2014} ")?.split_once(' ')?;
        let signature = BASE64_STANDARD.decode(signature).ok()?;
        if let Some(signature) =
            signature.strip_prefix(&key_id(name, key)).filter(|_| signer == name)
        {
            key.verifies(body.as_bytes(), &Hex(signature.try_into().ok()?)).then_some(())?;
            signed = true;
        }
    }
    signed.then_some(body)
}

/// The first line of a checkpoint, which is also the name under which it is signed.
fn origin(identity: &PublicKey, generation: u64) -> String {
    format!("ctdap/{}/{generation}", Hex(*identity.as_bytes()))
}

/// The four bytes that stand before a note's signature, to say which key made it.
fn key_id(name: &str, key: &PublicKey) -> [u8; 4] {
    let [a, b, c, d, ..] = sha256(&[name.as_bytes(), b"\n\x01", key.as_bytes()]);
    [a, b, c, d]
}

/// Reads a number with no sign and no leading zero, so that each has only one spelling.
pub(super) fn decimal(text: &str) -> Option<u64> {
    text.parse::<u64>().ok().filter(|number| number.to_string() == text)
}

/// Reads a hash as checkpoints and proofs write it.
pub(super) fn base64_hash(text: &str) -> Option<Hash> {
    BASE64_STANDARD.decode(text).ok()?.try_into().ok().map(Hex)
}
