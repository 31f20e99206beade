//! Each transcript is used once, and each nonce once for as long as a custodian must remember it.

use std::collections::HashMap;

use super::clock::LogClock;
use crate::protocol::primitives::sha256;
use crate::protocol::{Action, Condition, Transcript};
use crate::{Error, Result};

/// A custodian may forget an attestation or resumption once a path has spent this many newer ones.
const MAX_REMEMBERED: u64 = 256;

/// A smaller table is not worth pruning.
const MIN_SIZE_TO_PRUNE: usize = 1 << 16;

/// The nonces of all paths.
#[derive(Default)]
pub struct SpentNonces {
    /// By a hash of the path, the signer and the nonce, which is shortened to save memory.
    spent: HashMap<[u8; 16], SpentNonce>,
    prune_at: usize,
}

/// What tells which of one path's nonces the custodian may rightly have forgotten.
#[derive(Clone, Copy, Debug, Default)]
pub struct PathNonces {
    attestations_and_resumptions: u64,
    /// Set once the path's row was made anew, without the nonces of the old one.
    pub was_lost: bool,
}

struct SpentNonce {
    /// The last time at which its transcript could be accepted.
    until: u64,
    /// Tells the same transcript from a new one with the same nonce.
    digest: [u8; 7],
    can_be_crowded_out: bool,
}

impl SpentNonces {
    /// Records a transcript's nonce, and fails if it was spent before.
    ///
    /// A nonce that the custodian may have forgotten can come again, but only in a transcript that
    /// its signer made anew. That gives nobody anything: the signer could have chosen another.
    pub fn spend(
        &mut self,
        transcript: &Transcript,
        condition: Option<&Condition>,
        of_path: &mut PathNonces,
        clock: &LogClock,
    ) -> Result<()> {
        let body = &transcript.body;
        let id = sha256(&[&body.path_id.0, transcript.signer.as_bytes(), &body.nonce.0]);
        let spent = SpentNonce {
            until: match condition {
                _ if body.action.only_protects() => u64::MAX,
                Some(condition) => body.in_date_until(condition),
                None => body.timestamp,
            },
            digest: *sha256(&[&body.signed_bytes()]).first_chunk().expect("32 bytes"),
            can_be_crowded_out: matches!(body.action, Action::Release | Action::Resume),
        };
        let digest = spent.digest;
        let is_crowded = of_path.attestations_and_resumptions > MAX_REMEMBERED;
        of_path.attestations_and_resumptions += u64::from(spent.can_be_crowded_out);

        if let Some(before) = self.spent.insert(*id.first_chunk().expect("32 bytes"), spent) {
            let is_forgotten = before.until < clock.latest_seen
                || of_path.was_lost
                || (before.can_be_crowded_out && is_crowded);
            if before.digest == digest || !is_forgotten {
                return Err(Error::untrusted("spends a nonce a second time"));
            }
        }
        if self.spent.len() >= self.prune_at.max(MIN_SIZE_TO_PRUNE) {
            self.spent.retain(|_, spent| spent.until >= clock.last_trusted);
            self.prune_at = 2 * self.spent.len();
        }
        Ok(())
    }

    /// Takes in a restore, after which a veto, suspension or revocation may come again. Every other
    /// nonce stays spent, whatever time the restore gives.
    pub fn forget_protective(&mut self) {
        self.spent.retain(|_, spent| spent.until != u64::MAX);
    }
}
