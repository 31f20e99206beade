//! The layout of the slot file, which is an array of 128-byte cells.
//!
//! First come two cells for each *seat*, which take one daemon's marks. Then come two for each
//! slot: its key, and its note. Every cell is
//!
//! ```text
//! rank₈ ‖ kind₁ ‖ body₉₅ ‖ MAC₁₆ ‖ checksum₈
//! ```
//!
//! The MAC and the checksum cover the cell's index. Of the mirrors' sound copies, the one with the
//! highest rank is the truth, and a tombstone has the highest of all. The checksum lets a backup,
//! which has no key, tell a damaged copy from a sound one.

use super::keys::{Keys, WrappedKey};
pub use crate::custodian::policy::{Mark, PathNote};
use crate::custodian::policy::{NotedCustomer, Position};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Cause;
use crate::protocol::primitives::sha256;
use crate::protocol::{Hex, PathId};

/// The length of a cell, in bytes.
pub const SIZE: usize = 128;
/// How many daemons can each have cells of their own for marks.
pub const SEATS: u64 = 64;
/// How many cells, from the start of the file, are kept for marks.
pub const MARK_CELLS: u64 = 2 * SEATS;

const KIND_AT: usize = 8;
const BODY_AT: usize = 9;
const MAC_AT: usize = 104;
const CHECKSUM_AT: usize = 120;
/// A tombstone stores its cause as a place in this list.
const CAUSES: [Cause; 4] = [Cause::Owner, Cause::Supervisor, Cause::Operator, Cause::Expiry];

/// The index of the cell that holds a slot's key, or its tombstone.
pub fn key_index(slot: u64) -> u64 {
    MARK_CELLS + 2 * slot
}

/// The index of the cell that holds a slot's note.
pub fn note_index(slot: u64) -> u64 {
    key_index(slot) + 1
}

/// The index of the cell for a seat's mark number `sequence`. The seat's two cells take turns.
pub fn mark_index(seat: u64, sequence: u64) -> u64 {
    2 * seat + sequence % 2
}

/// How many whole slots a file of so many cells has. Given the index of one of a slot's cells,
/// that is the slot's number.
pub fn slots_in(cells: u64) -> u64 {
    (cells / 2).saturating_sub(SEATS)
}

/// What a cell can hold.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// A share's key, wrapped under the master key.
    Key(WrappedKey),
    /// A tombstone. It names the path, so that damage is never mistaken for an erasure.
    Erased(PathId, Cause),
    /// Either cell of a slot that was given up before any enrolment in it was confirmed.
    Burnt,
    /// What the slot is used for.
    Note(Note),
    /// A daemon's mark, after the number of marks that its seat had before it.
    Mark(u64, Mark),
}

/// What stands beside a slot's key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Note {
    /// The key has never been used.
    Blank,
    /// An enrolment was begun under the key, and has not been confirmed.
    Reserved(PathId),
    /// The slot is an enrolled path's.
    Enrolled(PathNote),
}

/// A mark, and whose it is.
pub(super) struct SeatedMark {
    /// The seat in whose cells it stands.
    pub seat: u64,
    /// How many marks that seat had before it.
    pub sequence: u64,
    /// What it says.
    pub mark: Mark,
}

/// One cell, as the file holds it.
#[derive(Clone, PartialEq)]
pub struct Cell(pub [u8; SIZE]);

impl Cell {
    /// Encodes and authenticates `content`. The result is sound at `index` and nowhere else.
    pub fn new(index: u64, content: &Content, keys: &Keys) -> Self {
        let Encoded { rank, kind, body } = encode(content);
        let mut bytes = [0; SIZE];
        bytes[..KIND_AT].copy_from_slice(&rank.to_be_bytes());
        bytes[KIND_AT] = kind;
        bytes[BODY_AT..][..body.len()].copy_from_slice(&body);
        let mac = keys.mac("cell", &[&index.to_be_bytes(), &bytes[..MAC_AT]]);
        bytes[MAC_AT..CHECKSUM_AT].copy_from_slice(&mac);
        let checksum = checksum(index, &bytes);
        bytes[CHECKSUM_AT..].copy_from_slice(&checksum);
        Self(bytes)
    }

    /// The sound copy of cell `index` that has the highest rank. `copies` has a run of cells from
    /// each mirror, and this one stands `offset` cells into each run. Without `keys`, only its
    /// checksum vouches for a copy.
    pub fn best(
        index: u64,
        copies: &[Vec<u8>],
        offset: usize,
        keys: Option<&Keys>,
    ) -> Option<Self> {
        let mut best: Option<Self> = None;
        for copy in copies {
            let cell = Self(*copy.get(offset * SIZE..)?.first_chunk()?);
            let outranks = best.as_ref().is_none_or(|best| cell.rank() > best.rank());
            if outranks && cell.is_sound(index, keys) {
                best = Some(cell);
            }
        }
        best
    }

    /// Whether one mirror's run of cells has exactly this one, `offset` cells in.
    pub fn is_at(&self, copy: &[u8], offset: usize) -> bool {
        copy[offset * SIZE..][..SIZE] == self.0
    }

    /// Orders the contents that one cell has in its life: a later one has a higher rank.
    pub fn rank(&self) -> u64 {
        u64::from_be_bytes(*self.0.first_chunk().expect("a cell is longer"))
    }

    /// Decodes the cell, without checking that it is sound. `None` for an unknown kind or cause.
    pub fn content(&self) -> Option<Content> {
        let body = &self.0[BODY_AT..];
        let (hash, numbers) = body.split_first_chunk::<32>()?;
        let number = |n: usize| u64::from_be_bytes(numbers.as_chunks().0[n]);
        let path_id = PathId(*hash);
        Some(match self.0[KIND_AT] {
            b'K' => Content::Key(*body.first_chunk()?),
            b'B' => Content::Burnt,
            b'E' => Content::Erased(path_id, *CAUSES.get(usize::try_from(number(0)).ok()?)?),
            b'_' => Content::Note(Note::Blank),
            b'R' => Content::Note(Note::Reserved(path_id)),
            b'H' => Content::Note(Note::Enrolled(PathNote {
                path_id,
                position: Position(self.rank()),
                suspensions: number(0),
                vetoes_used: number(1),
                releases: number(2),
                claim_lapses_ms: number(3),
                is_statement_deleted: numbers[4 * 8] == 1,
                customer: noted_customer(&numbers[4 * 8 + 1..]),
            })),
            b'M' => {
                let checkpoint =
                    Checkpoint { generation: number(0), size: number(1), root: Hex(*hash) };
                let mark = Mark {
                    checkpoint,
                    served_ms: number(2),
                    tokens_revoked: number(3),
                    backups_made: number(4),
                    wall: number(5),
                    releases: number(6),
                    // Four bytes, and then one for the flag.
                    counts_since: number(7) >> 32,
                    is_clock_unsettled: numbers[7 * 8 + 4] == 1,
                };
                Content::Mark(self.rank(), mark)
            }
            _ => return None,
        })
    }

    fn is_sound(&self, index: u64, keys: Option<&Keys>) -> bool {
        let covered = &self.0[..MAC_AT];
        let mac = &self.0[MAC_AT..CHECKSUM_AT];
        self.0[KIND_AT] != 0
            && checksum(index, &self.0) == self.0[CHECKSUM_AT..]
            && keys.is_none_or(|keys| keys.verify("cell", &[&index.to_be_bytes(), covered], mac))
    }
}

/// The sound marks in `copies`, which has each mirror's first [`MARK_CELLS`] cells.
pub(super) fn marks(copies: &[Vec<u8>], keys: Option<&Keys>) -> Vec<SeatedMark> {
    let mark_at = |index: u64| match Cell::best(index, copies, index as usize, keys)?.content()? {
        Content::Mark(sequence, mark) => Some(SeatedMark { seat: index / 2, sequence, mark }),
        _ => None,
    };
    (0..MARK_CELLS).filter_map(mark_at).collect()
}

/// Cells as a slot file holds them. Zeros stand for one that is damaged or was never written.
pub fn join(cells: Vec<Option<Cell>>) -> Vec<u8> {
    cells.into_iter().flat_map(|cell| cell.map_or([0; SIZE], |cell| cell.0)).collect()
}

/// The fields of a cell that its content decides. Zeros fill the rest of the body.
struct Encoded {
    rank: u64,
    kind: u8,
    body: Vec<u8>,
}

fn encode(content: &Content) -> Encoded {
    match content {
        Content::Key(wrapped) => Encoded { rank: 0, kind: b'K', body: wrapped.to_vec() },
        Content::Burnt => Encoded { rank: u64::MAX - 1, kind: b'B', body: Vec::new() },
        Content::Erased(path_id, cause) => {
            let place = CAUSES.iter().position(|listed| listed == cause);
            let place = place.expect("every cause is listed") as u64;
            Encoded { rank: u64::MAX, kind: b'E', body: hash_and_numbers(&path_id.0, &[place]) }
        }
        Content::Note(Note::Blank) => Encoded { rank: 0, kind: b'_', body: Vec::new() },
        Content::Note(Note::Reserved(path_id)) => {
            Encoded { rank: 1, kind: b'R', body: path_id.0.to_vec() }
        }
        Content::Note(Note::Enrolled(note)) => {
            let numbers = [note.suspensions, note.vetoes_used, note.releases, note.claim_lapses_ms];
            let mut body = hash_and_numbers(&note.path_id.0, &numbers);
            body.push(note.is_statement_deleted.into());
            if let Some(customer) = note.customer {
                body.extend(customer.token_id.0);
                body.extend(customer.name);
            }
            Encoded { rank: note.position.0, kind: b'H', body }
        }
        Content::Mark(sequence, mark) => {
            let numbers = [
                mark.checkpoint.generation,
                mark.checkpoint.size,
                mark.served_ms,
                mark.tokens_revoked,
                mark.backups_made,
                mark.wall,
                mark.releases,
            ];
            let mut body = hash_and_numbers(&mark.checkpoint.root.0, &numbers);
            // There is no room for eight more bytes, and a generation fits in four.
            body.extend((mark.counts_since as u32).to_be_bytes());
            body.push(mark.is_clock_unsettled.into());
            Encoded { rank: *sequence, kind: b'M', body }
        }
    }
}

/// The customer at the start of `bytes`. A token has a name, so zeros there stand for none.
fn noted_customer(bytes: &[u8]) -> Option<NotedCustomer> {
    let (token_id, rest) = bytes.split_first_chunk()?;
    let customer = NotedCustomer { token_id: Hex(*token_id), name: *rest.first_chunk()? };
    (customer.name[0] != 0).then_some(customer)
}

fn hash_and_numbers(hash: &[u8; 32], numbers: &[u64]) -> Vec<u8> {
    let numbers = numbers.iter().flat_map(|number| number.to_be_bytes());
    hash.iter().copied().chain(numbers).collect()
}

fn checksum(index: u64, bytes: &[u8; SIZE]) -> [u8; SIZE - CHECKSUM_AT] {
    let digest = sha256(&[&index.to_be_bytes(), &bytes[..CHECKSUM_AT]]);
    *digest.first_chunk().expect("32 bytes")
}
