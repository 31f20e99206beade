//! The spent nonces that a path's own row remembers.
//!
//! Whoever can write to the ledger can delete from the nonce table, and cannot change a row. So the
//! row keeps every attestation and resumption, which let someone other than their signer have a
//! share. It keeps a few other transcripts too, which spares most requests a write to that table.

use serde::{Deserialize, Serialize};

use crate::protocol::primitives::sha256;
use crate::protocol::transcript::SKEW;
use crate::protocol::{Action, Condition, Hex, Transcript};

/// Seconds for which a nonce outlives its transcript, since a clock may be set back by as much.
pub const NONCE_MARGIN: u64 = 60;
/// The most attestations and resumptions in a row. Beyond it the oldest is forgotten, and any
/// that is as old is refused.
const MAX_GUARDED_IN_ROW: usize = 256;
/// The most transcripts of other kinds in a row. Beyond it they go to the nonce table.
const MAX_OTHERS_IN_ROW: usize = 4;

/// The ledger's table of the spent nonces that do not fit in their paths' rows.
pub trait NonceTable {
    /// Whether the table has the nonce of `transcript`, for its path and its signer.
    fn contains(&self, transcript: &Transcript) -> bool;
}

/// Until when the nonce table must keep a transcript. One that only protects never goes stale, so
/// it is kept for ever.
pub fn spent_until(transcript: &Transcript, condition: &Condition) -> u64 {
    let body = &transcript.body;
    if body.action.only_protects() { u64::MAX } else { body.in_date_until(condition) }
}

/// A transcript's timestamp, and a digest of its signer and nonce.
type SpentNonce = (u64, Hex<8>);

/// The spent nonces in one path's row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SpentNonces {
    /// Attestations and resumptions, oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    guarded: Vec<SpentNonce>,
    /// Transcripts of other kinds.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    others: Vec<SpentNonce>,
    /// Whether the nonce table has been given a transcript of those other kinds.
    #[serde(rename = "overflowed", skip_serializing_if = "std::ops::Not::not")]
    table_has_others: bool,
    /// The latest timestamp among those that were dropped because they had lapsed.
    #[serde(skip_serializing_if = "Option::is_none")]
    lapsed: Option<u64>,
    /// The latest timestamp among those that were dropped for want of room.
    #[serde(skip_serializing_if = "Option::is_none")]
    crowded_out: Option<u64>,
}

impl SpentNonces {
    /// Whether the row remembers the nonce of `transcript` as spent by its signer.
    pub fn contains(&self, transcript: &Transcript) -> bool {
        let wanted = digest(transcript);
        self.guarded.iter().chain(&self.others).any(|(_, spent)| *spent == wanted)
    }

    /// Whether the nonce table may have some of this path's nonces. It gets an attestation or
    /// resumption too, if that is older than all those of a full row.
    pub(super) fn spills_into_table(&self) -> bool {
        self.table_has_others || self.crowded_out.is_some()
    }

    /// Whether the nonce of `transcript` may have been dropped as lapsed. Only a clock that was
    /// set back finds such a transcript in date.
    pub(super) fn may_have_lapsed(&self, transcript: &Transcript) -> bool {
        Some(transcript.body.timestamp) <= self.lapsed
    }

    /// Whether the nonce of `transcript` may have been dropped for want of room.
    pub(super) fn may_be_crowded_out(&self, transcript: &Transcript) -> bool {
        is_guarded(transcript) && Some(transcript.body.timestamp) <= self.crowded_out
    }

    /// Remembers the nonce of `transcript` if there is room. The nonce table must be given
    /// whatever this does not [contain](Self::contains) afterwards.
    pub(super) fn offer(&mut self, transcript: &Transcript, condition: &Condition, now: u64) {
        self.drop_lapsed(condition, now);
        let spent = (transcript.body.timestamp, digest(transcript));
        if is_guarded(transcript) {
            self.add_guarded(spent);
        } else if self.others.len() < MAX_OTHERS_IN_ROW && !transcript.body.action.only_protects() {
            self.others.push(spent);
        } else {
            self.table_has_others = true;
        }
    }

    fn drop_lapsed(&mut self, condition: &Condition, now: u64) {
        let lifetime = condition.max_age.max(SKEW) + NONCE_MARGIN;
        for list in [&mut self.guarded, &mut self.others] {
            let dropped = list.extract_if(.., |(timestamp, _)| *timestamp + lifetime < now);
            let latest = dropped.map(|(timestamp, _)| timestamp).max();
            self.lapsed = self.lapsed.max(latest);
        }
    }

    fn add_guarded(&mut self, spent: SpentNonce) {
        let place = self.guarded.partition_point(|earlier| *earlier < spent);
        self.guarded.insert(place, spent);
        if self.guarded.len() > MAX_GUARDED_IN_ROW {
            let (timestamp, _) = self.guarded.remove(0);
            self.crowded_out = self.crowded_out.max(Some(timestamp));
        }
    }
}

/// Whether a replay of `transcript` could let someone other than its signer have a share.
fn is_guarded(transcript: &Transcript) -> bool {
    match transcript.body.action {
        Action::Release | Action::Resume => true,
        Action::Enrol
        | Action::Claim
        | Action::Veto
        | Action::CheckIn
        | Action::Suspend
        | Action::Revoke
        | Action::Contact
        | Action::Forward
        | Action::Status => false,
    }
}

fn digest(transcript: &Transcript) -> Hex<8> {
    let hash = sha256(&[transcript.signer.as_bytes(), &transcript.body.nonce.0]);
    Hex(*hash.first_chunk().expect("32 bytes"))
}
