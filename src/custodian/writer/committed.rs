//! Proof that a batch is durable, and what may leave the custodian because of it.

use std::collections::HashMap;
use std::sync::Arc;

use rustls::crypto::aws_lc_rs::hpke::DH_KEM_X25519_HKDF_SHA256_AES_256;
use rustls::crypto::hpke::{Hpke, HpkePublicKey, HpkeSealer};

use super::found::Held;
use crate::custodian::keyring::keys::{Keys, ShareKey};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log::Appended;
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::{self, Frontier, Node};
use crate::protocol::receipt::Receipt;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::secret::Share;
use crate::protocol::transport::{self, EncryptedShare};
use crate::protocol::{ConditionHash, Hash, Hex, PathId};

/// A batch that is in the ledger and the keyring, synced.
pub struct Committed {
    pub checkpoint: Checkpoint,
    /// The checkpoint, signed.
    pub note: String,
    /// The time to sign a card by.
    pub(super) card_time: u64,

    entries: Vec<Appended>,
    /// The tree's right edge before the batch. With the entries, it is all that their proofs need.
    peaks: HashMap<Node, Hash>,
}

/// An answer, with the commit that allows it.
pub struct Durable<T> {
    pub value: T,
    pub committed: Arc<Committed>,
}

impl Committed {
    pub(super) fn new(
        head: &Head,
        before: &Frontier,
        entries: Vec<Appended>,
        same: Option<&Self>,
        keys: &Keys,
    ) -> Self {
        let checkpoint = head.checkpoint();
        let note = same.map_or_else(|| checkpoint.sign(&keys.identity), |same| same.note.clone());
        Self {
            checkpoint,
            note,
            card_time: head.clock.card_time(),
            entries,
            peaks: before.nodes().collect(),
        }
    }

    /// The receipt of an entry of this batch.
    pub fn receipt(&self, position: Position) -> Option<Receipt> {
        let first = self.entries.first()?.position;
        let entry = |index: u64| self.entries.get(index.checked_sub(first.index())? as usize);
        let own = entry(position.index()).filter(|own| own.position == position)?;
        let stored = |node: Node| {
            entry(node.last)
                .map_or(self.peaks.get(&node), |entry| entry.hashes.get(node.level as usize))
                .copied()
        };
        let spans = merkle::inclusion_spans(position.index(), self.checkpoint.size);
        let proof: Vec<_> = spans.iter().map(|span| span.hash(stored)).collect::<Option<_>>()?;
        Some(Receipt::new(own.text.clone(), position.index(), &proof, &self.note))
    }
}

/// A sealed share with its key, as they were read under the writer's lock.
pub struct SealedShare {
    key: ShareKey,
    sealed: Vec<u8>,
    path_id: PathId,
    condition_hash: ConditionHash,
}

impl SealedShare {
    pub(super) fn of(held: &Held) -> Result<Self, Refusal> {
        let path = &held.path;
        let key = held.key.clone().ok_or_else(damaged)?;
        Ok(Self {
            key,
            sealed: path.sealed.clone(),
            path_id: path.id,
            condition_hash: path.condition_hash,
        })
    }

    pub(super) fn unseal(&self) -> Result<Share, Refusal> {
        self.key.unseal(&self.sealed, &self.path_id, &self.condition_hash).ok_or_else(damaged)
    }

    /// The one way in which a share leaves. It demands the commit that logged the release.
    pub(super) fn release(
        &self,
        to: &Hash,
        ready: Option<Envelope>,
        _logged: &Committed,
    ) -> Result<EncryptedShare, Refusal> {
        let share = self.unseal()?;
        let fits = |envelope: &Envelope| (envelope.path_id, envelope.to) == (self.path_id, *to);
        let envelope = ready.filter(fits).or_else(|| Envelope::new(self.path_id, *to));
        envelope
            .and_then(|envelope| envelope.close(&share))
            .ok_or_else(|| Code::Unavailable.because("the share could not be encrypted; try again"))
    }
}

/// HPKE's key agreement for one share. It is nearly all of the cost of encrypting, and needs no
/// secret of ours, so it can be done while the release is being committed.
pub struct Envelope {
    path_id: PathId,
    to: Hash,
    enc: Hex<32>,
    sealer: Box<dyn HpkeSealer>,
}

impl Envelope {
    pub fn new(path_id: PathId, to: Hash) -> Option<Self> {
        let (enc, sealer) = DH_KEM_X25519_HKDF_SHA256_AES_256
            .setup_sealer(&transport::info(&path_id), &HpkePublicKey(to.0.into()))
            .ok()?;
        Some(Self { path_id, to, enc: Hex(enc.0.try_into().ok()?), sealer })
    }

    fn close(mut self, share: &Share) -> Option<EncryptedShare> {
        let ciphertext = self.sealer.seal(b"", share.expose()).ok()?;
        Some(EncryptedShare { enc: self.enc, ciphertext: Hex(ciphertext.try_into().ok()?) })
    }
}

fn damaged() -> Refusal {
    Code::Unavailable.because(
        "this share's key is damaged in every mirror; ask the operator to run `ctdap doctor`",
    )
}
