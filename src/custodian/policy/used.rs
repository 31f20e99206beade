//! The nonces that a path's own row remembers.
//!
//! Whoever can write to the ledger can delete from the nonce table, and cannot change a row. So the
//! row keeps every attestation and resumption, which let someone other than their signer have a
//! share. It keeps a few of the rest too, which spares most requests a write to a second table.

use serde::{Deserialize, Serialize};

use crate::protocol::primitives::sha256;
use crate::protocol::transcript::SKEW;
use crate::protocol::{Action, Condition, Hex, Transcript};

/// How many of the rest it keeps.
const FEW: usize = 4;
/// Beyond this many attestations and resumptions, the oldest is forgotten, and whatever is as old is refused.
const MOST: usize = 256;
/// Seconds for which a nonce outlives its transcript, since a clock may be set back by as much.
pub const MARGIN: u64 = 60;

/// A transcript's timestamp, and a digest of its signer and nonce.
type Spent = (u64, Hex<8>);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Used {
    /// Attestations and resumptions.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    guarded: Vec<Spent>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    others: Vec<Spent>,
    /// Whether the nonce table has been given any but attestations and resumptions.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    overflowed: bool,
    /// The latest timestamp of those that were dropped because they had lapsed.
    #[serde(skip_serializing_if = "Option::is_none")]
    lapsed: Option<u64>,
    /// The same, of those that were dropped for want of room.
    #[serde(skip_serializing_if = "Option::is_none")]
    crowded_out: Option<u64>,
}

impl Used {
    pub fn contains(&self, transcript: &Transcript) -> bool {
        let digest = digest(transcript);
        self.guarded.iter().chain(&self.others).any(|(_, used)| *used == digest)
    }

    /// Whether the nonce table may have some of this path's. It gets an attestation or resumption
    /// too, if that is older than all those of a full row.
    pub fn spills_into_table(&self) -> bool {
        self.overflowed || self.crowded_out.is_some()
    }

    /// Whether it may have been dropped as lapsed. Only a clock that was set back finds it in date.
    pub fn has_lapsed(&self, transcript: &Transcript) -> bool {
        Some(transcript.body.timestamp) <= self.lapsed
    }

    pub fn may_be_crowded_out(&self, transcript: &Transcript) -> bool {
        is_guarded(transcript) && Some(transcript.body.timestamp) <= self.crowded_out
    }

    /// The nonce table must have whatever this does not [contain](Self::contains) afterwards.
    pub fn offer(&mut self, transcript: &Transcript, condition: &Condition, settled_now: u64) {
        let lifetime = condition.max_age.max(SKEW) + MARGIN;
        for list in [&mut self.guarded, &mut self.others] {
            let lapsed = list.extract_if(.., |(signed, _)| *signed + lifetime < settled_now);
            self.lapsed = self.lapsed.max(lapsed.map(|(signed, _)| signed).max());
        }
        let spent = (transcript.body.timestamp, digest(transcript));
        if is_guarded(transcript) {
            self.guarded.insert(self.guarded.partition_point(|earlier| *earlier < spent), spent);
            if self.guarded.len() > MOST {
                self.crowded_out = self.crowded_out.max(Some(self.guarded.remove(0).0));
            }
        } else if self.others.len() < FEW && !transcript.body.action.only_protects() {
            self.others.push(spent);
        } else {
            self.overflowed = true;
        }
    }
}

fn is_guarded(transcript: &Transcript) -> bool {
    matches!(transcript.body.action, Action::Release | Action::Resume)
}

fn digest(transcript: &Transcript) -> Hex<8> {
    let hash = sha256(&[transcript.signer.as_bytes(), &transcript.body.nonce.0]);
    Hex(*hash.first_chunk().expect("32 bytes"))
}
