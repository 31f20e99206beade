//! Receipts: a log entry with a C2SP tlog-proof, which verifies with the identity key alone.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use super::checkpoint::{Checkpoint, base64_hash, decimal};
use super::entry::Entry;
use super::{Hash, PublicKey, merkle};
use crate::{Error, Result};

const HEADER: &str = "c2sp.org/tlog-proof@v1";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Receipt {
    pub entry: String,
    pub proof: String,
}

/// What a receipt proves.
#[derive(Clone, Debug)]
pub struct Proven {
    pub entry: Entry,
    pub checkpoint: Checkpoint,
}

impl Receipt {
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

    pub fn verify(&self, identity: &PublicKey) -> Result<Proven> {
        let bad = |problem: &str| Error::untrusted(format!("the receipt {problem}"));
        let (index, hashes, note) = self.parts().ok_or_else(|| bad("has no well-formed proof"))?;
        let checkpoint = Checkpoint::verify(note, identity)?;
        let leaf = merkle::leaf_hash(self.entry.as_bytes());
        if merkle::root_from_inclusion(leaf, index, checkpoint.size, &hashes)
            != Some(checkpoint.root)
        {
            return Err(bad("has an entry that is not in the signed log"));
        }
        let entry = Entry::parse(&self.entry)?;
        if entry.index != index {
            return Err(bad("has an entry that names another index than its proof"));
        }
        Ok(Proven { entry, checkpoint })
    }

    fn parts(&self) -> Option<(u64, Vec<Hash>, &str)> {
        let (path, note) = self.proof.split_once("\n\n")?;
        let mut lines = path.split('\n').peekable();
        lines.next_if_eq(&HEADER)?;
        lines.next_if(|line| line.starts_with("extra "));
        let index = decimal(lines.next()?.strip_prefix("index ")?)?;
        Some((index, lines.map(base64_hash).collect::<Option<_>>()?, note))
    }
}
