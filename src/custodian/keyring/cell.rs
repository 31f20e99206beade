//! The slot file is an array of 128-byte cells: each daemon's two marks, then two for each slot.
//!
//! ```text
//! rank₈ ‖ kind₁ ‖ body₉₅ ‖ MAC₁₆ ‖ checksum₈
//! ```
//!
//! The MAC and the checksum cover the cell's index. Of the mirrors' sound copies, the one with the
//! highest rank is the truth, and an erasure has the highest of all. The checksum lets a backup,
//! which has no key, tell a damaged copy from a sound one.

use super::keys::{Keys, WrappedKey};
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Cause;
use crate::protocol::primitives::sha256;
use crate::protocol::{Hex, PathId};

pub const SIZE: usize = 128;
pub const SEATS: u64 = 64;
const MAC_AT: usize = 104;
const CHECKSUM_AT: usize = 120;
const CAUSES: [Cause; 4] = [Cause::Owner, Cause::Supervisor, Cause::Operator, Cause::Expiry];

pub fn mark_index(seat: u64) -> u64 {
    2 * seat
}

/// A slot's note follows its key.
pub fn key_index(slot: u64) -> u64 {
    2 * (SEATS + slot)
}

pub fn slots_in(cells: u64) -> u64 {
    (cells / 2).saturating_sub(SEATS)
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Key(WrappedKey),
    Erased(PathId, Cause),
    Burnt,
    Note(Note),
    /// With the number of marks that its seat had written before.
    Mark(u64, Mark),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Note {
    Blank,
    /// An enrolment was begun, and not answered.
    Reserved(PathId),
    Held(Guard),
}

/// A path's last change, which an older row must not undo, and what a restore needs of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guard {
    pub path_id: PathId,
    pub position: Position,
    pub suspensions: u64,
    pub vetoes_used: u64,
    pub releases: u64,
    /// Served time at which its claim lapses, or 0 if it has none.
    pub claim_lapses_ms: u64,
}

/// How far the ledger had come before an answer was given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark {
    pub checkpoint: Checkpoint,
    pub served_ms: u64,
    pub tokens_revoked: u64,
    pub backups_made: u64,
    /// The latest time that the clock had given, or 0 if it is not known.
    pub wall: u64,
    /// The head's fields of these names, or 0 in a mark of the first release.
    pub releases: u64,
    pub counts_since: u64,
    /// Whether the clock was in doubt or on probation. The first release's marks say no.
    pub is_clock_unsettled: bool,
}

impl Mark {
    /// Where the next entry would have stood.
    pub fn position(&self) -> Position {
        Position::after(self.checkpoint)
    }

    /// The last that any daemon wrote.
    pub fn latest(marks: &[Self]) -> Option<&Self> {
        marks.iter().max_by_key(|mark| (mark.position(), mark.served_ms))
    }
}

#[derive(Clone, PartialEq)]
pub struct Cell(pub [u8; SIZE]);

impl Cell {
    pub fn new(index: u64, content: &Content, keys: &Keys) -> Self {
        let with = |bytes: &[u8; 32], numbers: &[u64]| -> Vec<u8> {
            bytes
                .iter()
                .copied()
                .chain(numbers.iter().flat_map(|number| number.to_be_bytes()))
                .collect()
        };
        let (rank, kind, body) = match content {
            Content::Key(wrapped) => (0, b'K', wrapped.to_vec()),
            Content::Burnt => (u64::MAX - 1, b'B', Vec::new()),
            Content::Erased(path_id, cause) => {
                let cause = CAUSES
                    .iter()
                    .position(|listed| listed == cause)
                    .expect("every cause is listed");
                (u64::MAX, b'E', with(&path_id.0, &[cause as u64]))
            }
            Content::Note(Note::Blank) => (0, b'_', Vec::new()),
            Content::Note(Note::Reserved(path_id)) => (1, b'R', path_id.0.to_vec()),
            Content::Note(Note::Held(guard)) => {
                let Guard { suspensions, vetoes_used, releases, claim_lapses_ms, .. } = *guard;
                let numbers = [suspensions, vetoes_used, releases, claim_lapses_ms];
                (guard.position.0, b'H', with(&guard.path_id.0, &numbers))
            }
            Content::Mark(count, mark) => {
                let Mark { served_ms, tokens_revoked, backups_made, wall, releases, .. } = *mark;
                let Checkpoint { generation, size, root } = mark.checkpoint;
                let numbers =
                    [generation, size, served_ms, tokens_revoked, backups_made, wall, releases];
                let mut body = with(&root.0, &numbers);
                // There is no room for eight more bytes, and a generation fits in four.
                body.extend((mark.counts_since as u32).to_be_bytes());
                body.push(mark.is_clock_unsettled.into());
                (*count, b'M', body)
            }
        };
        let mut bytes = [0; SIZE];
        bytes[..8].copy_from_slice(&rank.to_be_bytes());
        bytes[8] = kind;
        bytes[9..][..body.len()].copy_from_slice(&body);
        let mac = keys.mac("cell", &[&index.to_be_bytes(), &bytes[..MAC_AT]]);
        bytes[MAC_AT..CHECKSUM_AT].copy_from_slice(&mac);
        let checksum = checksum(index, &bytes);
        bytes[CHECKSUM_AT..].copy_from_slice(&checksum[..8]);
        Self(bytes)
    }

    /// The truth about cell `index`, which stands `offset` cells into each of `copies`.
    pub fn best(
        index: u64,
        copies: &[Vec<u8>],
        offset: usize,
        keys: Option<&Keys>,
    ) -> Option<Self> {
        let mut best: Option<Self> = None;
        for copy in copies {
            let cell = Self(*copy.get(offset * SIZE..)?.first_chunk()?);
            if best.as_ref().is_none_or(|best| cell.rank() > best.rank())
                && cell.is_sound(index, keys)
            {
                best = Some(cell);
            }
        }
        best
    }

    pub fn is_at(&self, copy: &[u8], offset: usize) -> bool {
        copy[offset * SIZE..][..SIZE] == self.0
    }

    fn is_sound(&self, index: u64, keys: Option<&Keys>) -> bool {
        let authentic = |keys: &Keys| {
            keys.verify(
                "cell",
                &[&index.to_be_bytes(), &self.0[..MAC_AT]],
                &self.0[MAC_AT..CHECKSUM_AT],
            )
        };
        self.0[8] != 0
            && checksum(index, &self.0)[..8] == self.0[CHECKSUM_AT..]
            && keys.is_none_or(authentic)
    }

    pub fn rank(&self) -> u64 {
        u64::from_be_bytes(*self.0.first_chunk().expect("a cell is longer"))
    }

    pub fn content(&self) -> Option<Content> {
        let body = &self.0[9..];
        let (bytes, rest) = body.split_first_chunk::<32>()?;
        let number = |n: usize| u64::from_be_bytes(rest.as_chunks().0[n]);
        let path_id = PathId(*bytes);
        Some(match self.0[8] {
            b'K' => Content::Key(*body.first_chunk()?),
            b'B' => Content::Burnt,
            b'E' => Content::Erased(path_id, *CAUSES.get(usize::try_from(number(0)).ok()?)?),
            b'_' => Content::Note(Note::Blank),
            b'R' => Content::Note(Note::Reserved(path_id)),
            b'H' => Content::Note(Note::Held(Guard {
                path_id,
                position: Position(self.rank()),
                suspensions: number(0),
                vetoes_used: number(1),
                releases: number(2),
                claim_lapses_ms: number(3),
            })),
            b'M' => {
                let checkpoint =
                    Checkpoint { generation: number(0), size: number(1), root: Hex(*bytes) };
                Content::Mark(
                    self.rank(),
                    Mark {
                        checkpoint,
                        served_ms: number(2),
                        tokens_revoked: number(3),
                        backups_made: number(4),
                        wall: number(5),
                        releases: number(6),
                        counts_since: number(7) >> 32,
                        is_clock_unsettled: rest[7 * 8 + 4] == 1,
                    },
                )
            }
            _ => return None,
        })
    }
}

fn checksum(index: u64, bytes: &[u8; SIZE]) -> [u8; 32] {
    sha256(&[&index.to_be_bytes(), &bytes[..CHECKSUM_AT]])
}

/// The seat, count and content of each sound mark in the mirrors' copies of the first cells.
pub fn marks(copies: &[Vec<u8>], keys: Option<&Keys>) -> Vec<(u64, u64, Mark)> {
    let read = |index: u64| match Cell::best(index, copies, index as usize, keys)?.content()? {
        Content::Mark(count, mark) => Some((index / 2, count, mark)),
        _ => None,
    };
    (0..2 * SEATS).filter_map(read).collect()
}

/// Cells as a slot file holds them. Zeros stand for one that is damaged or was never written.
pub fn join(cells: Vec<Option<Cell>>) -> Vec<u8> {
    cells.into_iter().flat_map(|cell| cell.map_or([0; SIZE], |cell| cell.0)).collect()
}
