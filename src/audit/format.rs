//! An export: JSON lines. A header; for each generation its checkpoint and entries; an end.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::protocol::{Hash, PublicKey, json};
use crate::{Error, Result};

pub const FIRST_FORMAT: &str = "ctdap-export-v1";
/// Only for an export that needs it, so that the first release's auditor reads all the others.
pub const FORMAT: &str = "ctdap-export-v2";

/// Whether an entry has a field that version 1 lacks. Inside a JSON string, no quote is bare.
pub fn needs_second_format(entry: &str) -> bool {
    ["\"judged_at\":", "\"unvouched\":", "\"counts_kept\":"].iter().any(|key| entry.contains(key))
}

/// Fails unless a header is of a format that we know, and of the custodian `expected`.
pub fn check_header(format: &str, identity: &PublicKey, expected: &PublicKey) -> Result<()> {
    if format != FIRST_FORMAT {
        json::check_format(format, FORMAT)?;
    }
    if identity != expected {
        return Err(Error::untrusted(format!("this is the log of another custodian, {identity}")));
    }
    Ok(())
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Line {
    Entry {
        /// The exact text of the leaf.
        entry: String,
        /// Beside every entry that acts on a path, so that a reader need not keep them all.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        condition: Option<Value>,
    },
    /// In place of an entry whose text is damaged: its leaf's hash.
    LostEntry {
        lost_entry: Hash,
    },
    /// In place of a generation whose entries no longer add up to its checkpoint.
    LostGeneration {
        lost_generation: u64,
    },
    Checkpoint {
        checkpoint: String,
    },
    Header {
        format: String,
        identity: PublicKey,
    },
    End {
        entries: u64,
    },
}

impl Line {
    pub fn parse(text: &[u8]) -> Result<Self> {
        if text.starts_with(b"\xff\xfe") || text.starts_with(b"\xfe\xff") {
            return Err(Error::input(
                "the export was saved as UTF-16; write it with --out, or convert it to UTF-8",
            ));
        }
        serde_json::from_value(json::parse(text)?)
            .map_err(|_| Error::input("is not a line of a ctdap export"))
    }
}
