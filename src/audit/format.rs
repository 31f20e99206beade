//! An export: JSON lines. A header; for each generation its checkpoint and entries; an end.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::protocol::{Hash, PublicKey, json};
use crate::{Error, Result};

/// The format of every export that needs nothing newer, so that the first release can audit it.
pub const FIRST_FORMAT: &str = "ctdap-export-v1";
/// The newest format: of an export with lost entries, or fields or events that version 1 lacks.
pub const FORMAT: &str = "ctdap-export-v2";

/// Whether an entry's text has a field or an event that version 1 lacks. A plain search is enough:
/// inside a JSON string every quote is escaped, so no value can pass as a key.
pub fn needs_second_format(entry: &str) -> bool {
    const NEWER: [&str; 6] = [
        r#""judged_at":"#,
        r#""unvouched":"#,
        r#""counts_kept":"#,
        r#""event":"statement-deleted""#,
        r#""event":"forwarded""#,
        r#""code":"closing""#,
    ];
    NEWER.iter().any(|text| entry.contains(text))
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

/// One line of an export. Its fields tell which kind it is.
#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Line {
    /// One entry of the log.
    Entry {
        /// The exact text of the leaf.
        entry: String,
        /// The path's condition. It stands beside every entry that acts on a path, so that a reader
        /// need not keep them all.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        condition: Option<Value>,
    },
    /// Stands in for an entry whose text is damaged.
    LostEntry {
        /// The hash of its leaf, with which the tree still adds up.
        lost_entry: Hash,
    },
    /// Stands in for a generation whose entries do not add up to its checkpoint.
    LostGeneration {
        /// That generation's number.
        lost_generation: u64,
    },
    /// Begins a generation, whose entries follow.
    Checkpoint {
        /// The signed note that those entries must add up to.
        checkpoint: String,
    },
    /// The first line.
    Header {
        /// [`FIRST_FORMAT`] or [`FORMAT`].
        format: String,
        /// Whose log this says it is. A reader must know the identity from elsewhere.
        identity: PublicKey,
    },
    /// The last line, without which the export was cut short.
    End {
        /// How many entries came before it, lost ones included.
        entries: u64,
    },
}

impl Line {
    /// Reads one line. Nothing in it is verified yet.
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
