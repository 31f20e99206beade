//! RFC 9162 trees over stored hashes.
//!
//! `ct-merkle` keeps a whole tree in memory and rewrites its right edge, so it serves as the
//! tests' oracle. Here only complete subtrees are stored, and those never change.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::primitives::sha256;
use super::{Hash, Hex};

/// The complete subtree over the `2^level` leaves that end with leaf `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    /// The index of its rightmost leaf.
    pub last: u64,
    /// Its height: 0 for a leaf.
    pub level: u32,
}

/// The hash of an entry's text. Its prefix keeps a leaf from passing as an inner node.
pub fn leaf_hash(leaf: &[u8]) -> Hash {
    Hex(sha256(&[&[0], leaf]))
}

fn join(left: &Hash, right: &Hash) -> Hash {
    Hex(sha256(&[&[1], &left.0, &right.0]))
}

/// The right edge of a tree: all that appending needs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Frontier {
    size: u64,
    /// The largest complete subtrees, from the left.
    peaks: Vec<Hash>,
}

impl Frontier {
    /// How many leaves the tree has.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The hash of the whole tree, as a checkpoint states it.
    pub fn root(&self) -> Hash {
        fold(self.peaks.iter().copied())
    }

    /// Appends a leaf, and returns the subtrees that end with it, from level 0 up.
    pub fn push(&mut self, leaf_hash: Hash) -> Vec<Hash> {
        let mut completed = vec![leaf_hash];
        let mut top = leaf_hash;
        for _ in 0..self.size.trailing_ones() {
            top = join(&self.peaks.pop().expect("one peak for each set bit"), &top);
            completed.push(top);
        }
        self.peaks.push(top);
        self.size += 1;
        completed
    }

    /// The largest complete subtrees with their hashes, from the left.
    pub fn nodes(&self) -> impl Iterator<Item = (Node, Hash)> {
        Span(0..self.size).nodes().zip(self.peaks.iter().copied())
    }
}

/// The root over complete subtrees that are given from the left.
fn fold(peaks: impl DoubleEndedIterator<Item = Hash>) -> Hash {
    peaks.rev().reduce(|right, left| join(&left, &right)).unwrap_or_else(|| Hex(sha256(&[])))
}

/// The leaves under one hash of a proof.
#[derive(Clone, Debug, PartialEq)]
pub struct Span(pub Range<u64>);

impl Span {
    /// The stored nodes that its hash is made from.
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = Node> + use<> {
        let Range { start, end } = self.0;
        let length = end - start;
        let levels = (0..u64::BITS - length.leading_zeros()).rev();
        levels
            .filter(move |level| length >> level & 1 == 1)
            .map(move |level| Node { last: start + (length >> level << level) - 1, level })
    }

    /// The hash over these leaves. `None` if `stored` lacks one of the nodes.
    pub fn hash(&self, stored: impl Fn(Node) -> Option<Hash>) -> Option<Hash> {
        let peaks: Option<Vec<_>> = self.nodes().map(stored).collect();
        Some(fold(peaks?.into_iter()))
    }
}

/// The hashes that prove leaf `index`, from its sibling up. Needs `index < size`.
pub fn inclusion_spans(index: u64, size: u64) -> Vec<Span> {
    descend(size, index, |range| range.end - range.start == 1).1
}

/// The hashes that prove that a tree of `new` leaves extends one of `old`. Needs `old <= new`.
pub fn consistency_spans(old: u64, new: u64) -> Vec<Span> {
    if old == 0 {
        return Vec::new();
    }
    let (reached, mut spans) = descend(new, old - 1, |range| range.end == old);
    // The verifier has the old root, so it is left out where it would be the first hash.
    if reached.start != 0 {
        spans.insert(0, Span(reached));
    }
    spans
}

/// Walks from the root towards a leaf, and gives where it stopped and the siblings from there up.
fn descend(size: u64, leaf: u64, stop: impl Fn(&Range<u64>) -> bool) -> (Range<u64>, Vec<Span>) {
    let mut range = 0..size;
    let mut siblings = Vec::new();
    while !stop(&range) {
        let middle = range.start + (1 << (range.end - range.start - 1).ilog2());
        let left = range.start..middle;
        let right = middle..range.end;
        let (next, sibling) = if leaf < middle { (left, right) } else { (right, left) };
        siblings.push(Span(sibling));
        range = next;
    }
    siblings.reverse();
    (range, siblings)
}

/// The root that `proof` leads to, if it has the right shape.
pub fn root_from_inclusion(leaf_hash: Hash, index: u64, size: u64, proof: &[Hash]) -> Option<Hash> {
    let spans = (index < size).then(|| inclusion_spans(index, size))?;
    (spans.len() == proof.len()).then(|| {
        spans.iter().zip(proof).fold(leaf_hash, |hash, (span, sibling)| {
            if span.0.start < index { join(sibling, &hash) } else { join(&hash, sibling) }
        })
    })
}

/// Whether the tree `new` extends the tree `old`. Each is a size and a root.
#[must_use]
pub fn is_consistent(old: (u64, Hash), new: (u64, Hash), proof: &[Hash]) -> bool {
    if old.0 == 0 {
        return proof.is_empty() && old.1 == Frontier::default().root();
    }
    if old.0 > new.0 {
        return false;
    }
    let spans = consistency_spans(old.0, new.0);
    let mut steps = spans.iter().zip(proof).peekable();
    let start = steps.next_if(|(span, _)| span.0.end == old.0).map_or(old.1, |(_, hash)| *hash);
    let roots = steps.fold((start, start), |(old_root, new_root), (span, sibling)| {
        if span.0.start < old.0 {
            (join(sibling, &old_root), join(sibling, &new_root))
        } else {
            (old_root, join(&new_root, sibling))
        }
    });
    spans.len() == proof.len() && roots == (old.1, new.1)
}
