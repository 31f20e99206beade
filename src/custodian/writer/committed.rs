//! Proof that a batch is durable, and what may leave the custodian because of it.

use std::collections::HashMap;
use std::sync::Arc;

use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log::AppendedEntry;
use crate::custodian::policy::{CardBasis, Grant, Position};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::{self, Frontier, Node};
use crate::protocol::receipt::Receipt;
use crate::protocol::{Hash, PathId};

/// A batch that is in the ledger and the keyring, synced.
pub struct Committed {
    /// The log's generation, size and root after the batch.
    pub checkpoint: Checkpoint,
    /// That checkpoint as signed text, which every receipt of the batch carries.
    pub signed_checkpoint: String,
    /// What to sign a card by.
    pub(super) card_basis: CardBasis,
    logged: Logged,
    /// The tree's right edge before the batch. With the entries, it is all that their proofs need.
    peaks: HashMap<Node, Hash>,
}

/// The entries that a batch has added to the log.
#[derive(Default)]
pub struct Logged {
    /// All of them, in order.
    pub entries: Vec<AppendedEntry>,
    /// Where each `released` entry stands, and the path that it names.
    pub releases: Vec<(Position, PathId)>,
}

/// A job's result, with the commit that allows it to be given out.
pub struct Durable<T> {
    /// The result.
    pub value: T,
    /// The batch that the job was in.
    pub committed: Arc<Committed>,
}

/// A grant whose own `released` entry is durable. Only [`Committed::confirm`] makes one.
pub struct LoggedGrant(Grant);

impl Committed {
    /// The commit that has brought the log from `before` to `head`. `same` is an earlier commit
    /// with the same checkpoint, whose signature is used again.
    pub(super) fn new(
        head: &Head,
        before: &Frontier,
        logged: Logged,
        same: Option<&Self>,
        keys: &Keys,
    ) -> Self {
        let checkpoint = head.checkpoint();
        let signed_checkpoint = match same {
            Some(same) => same.signed_checkpoint.clone(),
            None => checkpoint.sign(&keys.identity),
        };
        let card_basis = head.card_basis();
        Self { checkpoint, signed_checkpoint, card_basis, logged, peaks: before.nodes().collect() }
    }

    /// The receipt of the entry at `position`, if that is of this batch.
    pub fn receipt(&self, position: Position) -> Option<Receipt> {
        let index = position.index();
        let entry = self.entry(index).filter(|entry| entry.position == position)?;
        let spans = merkle::inclusion_spans(index, self.checkpoint.size);
        let hashes = spans.iter().map(|span| span.hash(|node| self.hash_of(node)));
        let proof: Vec<_> = hashes.collect::<Option<_>>()?;
        Some(Receipt::new(entry.text.clone(), index, &proof, &self.signed_checkpoint))
    }

    /// Proves that this batch logged the very release that `grant` is for. No other commit, and no
    /// other entry of this one, will do.
    pub(super) fn confirm(&self, grant: Grant) -> Option<LoggedGrant> {
        let is_logged = self.logged.releases.contains(&(grant.entry(), grant.path_id()));
        is_logged.then_some(LoggedGrant(grant))
    }

    fn entry(&self, index: u64) -> Option<&AppendedEntry> {
        let first = self.logged.entries.first()?.position.index();
        self.logged.entries.get(index.checked_sub(first)? as usize)
    }

    /// A subtree ends either with an entry of this batch, or before the batch.
    fn hash_of(&self, node: Node) -> Option<Hash> {
        match self.entry(node.last) {
            Some(entry) => entry.hashes.get(node.level as usize).copied(),
            None => self.peaks.get(&node).copied(),
        }
    }
}

impl LoggedGrant {
    /// What was granted.
    pub fn grant(&self) -> &Grant {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::custodian::policy::tests::TestPath;

    fn commit_of(releases: Vec<(Position, PathId)>) -> Committed {
        Committed {
            checkpoint: Head::new(0).checkpoint(),
            signed_checkpoint: String::new(),
            card_basis: CardBasis::default(),
            logged: Logged { entries: Vec::new(), releases },
            peaks: HashMap::new(),
        }
    }

    #[test]
    fn a_grant_is_confirmed_only_by_the_commit_of_its_own_entry() {
        let grant = || TestPath::with(|condition| condition.wait = 0).grant();
        let entry = grant().entry();
        let path_id = grant().path_id();
        let next_entry = Position(entry.0 + 1);
        let other_path = PathId([0xee; 32]);

        assert!(commit_of(vec![(entry, path_id)]).confirm(grant()).is_some());
        assert!(commit_of(vec![]).confirm(grant()).is_none());
        assert!(commit_of(vec![(next_entry, path_id)]).confirm(grant()).is_none());
        assert!(commit_of(vec![(entry, other_path)]).confirm(grant()).is_none());
    }
}
