//! The note that leads from an old kit to a newer one: storing it, and which note is a path's own.

use super::admission::admit;
use super::case::Case;
use super::change::Change;
use super::state::Forwarded;
use crate::protocol::Hash;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::{SKEW, Verified};

/// Decides a `forward` of the note with this `hash`. It lands in every state, since a note matters
/// most once its path is revoked.
pub fn forward(case: &Case<'_>, transcript: Verified<'_>, hash: Hash) -> Result<Change, Refusal> {
    admit(case, &[transcript])?;
    let dated = transcript.body.timestamp;
    if case.state.forwarded.is_some_and(|kept| voids(case, kept, dated)) {
        return Err(Code::Voided.because(
            "this path has a note that came with a later timestamp; sign a new `forward`",
        ));
    }
    let mut change = Change::new(Event::Forwarded, case, &[transcript]);
    // A `status` keeps its receipt, so that a client that knows nothing of notes never meets one.
    change.state.changed = case.state.changed;
    change.state.forwarded = Some(Forwarded { position: case.at.position, dated, hash });
    Ok(change)
}

/// Which note is a path's own, if any. `named` is the one that its row names. `stored` is the hash
/// of the one in the table of notes, and `authentic` is what that one is, if its MAC holds.
///
/// An authentic note that is later than the row counts. A `forward` may have come since the row
/// was read, or a restore may have taken the row from an archive.
pub fn own_note(
    named: Option<Forwarded>,
    stored: Hash,
    authentic: Option<Forwarded>,
) -> Option<Forwarded> {
    let named_at = named.map(|named| named.position);
    let later = authentic.filter(|authentic| Some(authentic.position) > named_at);
    later.or(named.filter(|named| named.hash == stored))
}

/// Whether the note `kept` stands in the way of one that is `dated` so.
fn voids(case: &Case<'_>, kept: Forwarded, dated: u64) -> bool {
    // It was taken by a clock that was ahead, and would keep out every new note for as long.
    let is_misdated = kept.dated > case.at.now + SKEW && !case.at.clock.is_in_doubt();
    dated < kept.dated && !is_misdated
}
