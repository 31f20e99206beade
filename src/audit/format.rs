//! An export: JSON lines. A header; for each generation its checkpoint and entries; an end.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::protocol::{PublicKey, json};
use crate::{Error, Result};

pub const FORMAT: &str = "ctdap-export-v1";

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
