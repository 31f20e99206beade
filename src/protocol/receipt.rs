//! Receipts: a log entry with a C2SP tlog-proof, which verifies with the identity key alone.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use super::bytes::Hash;
use super::checkpoint::{Checkpoint, base64_hash, decimal};
use super::entry::Entry;
use super::keys::PublicKey;
use super::merkle;
use crate::{Error, Result};

const HEADER: &str = "c2sp.org/tlog-proof@v1";

/// Proof that an entry is in a custodian's log. It verifies offline, with the custodian's identity
/// alone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Receipt {
    /// The log entry's exact text.
    pub entry: String,
    /// A C2SP tlog-proof of the entry, which ends in a signed checkpoint.
    pub proof: String,
}

/// What a receipt proves.
#[derive(Clone, Debug)]
pub struct Proven {
    /// The entry that is in the log.
    pub entry: Entry,
    /// The signed state of the log that holds it.
    pub checkpoint: Checkpoint,
}

impl Receipt {
    /// Puts a receipt together. `hashes` lead from the entry's sibling up to the root of the signed
    /// checkpoint.
    pub fn new(entry: String, index: u64, hashes: &[Hash], checkpoint_note: &str) -> Self {
        let mut proof = String::with_capacity(64 + 45 * hashes.len() + checkpoint_note.len());
        proof += &format!("{HEADER}\nindex {index}\n");
        for hash in hashes {
            BASE64_STANDARD.encode_string(hash.0, &mut proof);
            proof.push('\n');
        }
        proof.extend(["\n", checkpoint_note]);
        Self { entry, proof }
    }

    /// Checks that the custodian with `identity` has signed a log that holds the entry.
    pub fn verify(&self, identity: &PublicKey) -> Result<Proven> {
        let bad = |problem: &str| Error::untrusted(format!("the receipt {problem}"));
        let parts = self.parts().ok_or_else(|| bad("has no well-formed proof"))?;
        let ProofParts { index, hashes, checkpoint_note } = parts;
        let checkpoint = Checkpoint::verify(checkpoint_note, identity)?;
        let leaf = merkle::leaf_hash(self.entry.as_bytes());
        let root = merkle::root_from_inclusion(leaf, index, checkpoint.size, &hashes);
        if root != Some(checkpoint.root) {
            return Err(bad("has an entry that is not in the signed log"));
        }
        let entry = Entry::parse(&self.entry)?;
        if entry.index != index {
            return Err(bad("has an entry that names another index than its proof"));
        }
        Ok(Proven { entry, checkpoint })
    }

    fn parts(&self) -> Option<ProofParts<'_>> {
        let (path, checkpoint_note) = self.proof.split_once("\n\n")?;
        let mut lines = path.split('\n').peekable();
        lines.next_if_eq(&HEADER)?;
        lines.next_if(|line| line.starts_with("extra "));
        let index = decimal(lines.next()?.strip_prefix("index ")?)?;
        let hashes = lines.map(base64_hash).collect::<Option<_>>()?;
        Some(ProofParts { index, hashes, checkpoint_note })
    }
}

/// A tlog-proof that is taken apart, and not yet verified.
struct ProofParts<'a> {
    index: u64,
    hashes: Vec<Hash>,
    checkpoint_note: &'a str,
}
