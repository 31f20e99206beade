//! What one holder said just now, taken together with what it signed before.

use super::testimony::{Doubt, Evidence, Remembered, ShareState, Testimony};
use crate::protocol::entry::Cause;

/// All that is known of one holder: what it said just now, with what it signed before.
#[derive(Clone, Copy, Debug)]
pub struct Knowledge {
    /// Whether its share has ever left it.
    pub left: Left,
    /// Its present word. An erasure that it signed before stands in if it gives none.
    pub evidence: Evidence,
}

impl Knowledge {
    /// Combines the two. A release or a doubt that was once signed is never forgotten.
    pub fn of(evidence: &Evidence, remembered: &Remembered) -> Self {
        let evidence = match (*evidence, remembered.erased) {
            // An erasure is for good, so its receipt outlives the custodian. One that has
            // contradicted itself since may have been rolled back to before it.
            (Err(doubt), Some(cause)) if doubt != Doubt::Untrusted => Ok(Testimony::erased(cause)),
            (evidence, _) => evidence,
        };
        let left = match evidence {
            _ if remembered.releases > 0 => Left::Surely,
            Ok(testimony) if testimony.releases > 0 => Left::Surely,
            Ok(testimony) if testimony.uncertain || remembered.uncertain => {
                Left::Perhaps(Doubt::Restored)
            }
            Ok(_) => Left::Never,
            Err(doubt) => Left::Perhaps(doubt),
        };
        Self { left, evidence }
    }

    /// Where its share stands. `None` if there is nothing to go by.
    pub fn state(&self) -> Option<ShareState> {
        self.evidence.ok().map(|testimony| testimony.state)
    }

    /// Why it erased its share, if it has signed that it did.
    pub fn erased(&self) -> Option<Cause> {
        if let Some(ShareState::Erased(cause)) = self.state() { Some(cause) } else { None }
    }
}

/// Whether a holder's share has left it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Left {
    /// It has signed that it never released, and no restore casts doubt on that.
    Never,
    /// A release cannot be ruled out, for this reason.
    Perhaps(Doubt),
    /// It has signed for a release, on this occasion or an earlier one.
    Surely,
}
