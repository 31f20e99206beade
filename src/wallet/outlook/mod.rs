//! The one verdict on a path. Every command that says whether a key can leave takes it from here.
//!
//! [`Outlook::judge`] is pure. Doubt counts against whoever is being reassured: [`Standing`] is
//! for those who guard the key, and assumes the worst of every holder that has not signed
//! otherwise. [`Collection`] is for the recipient, and counts only claims that a holder has shown.

mod advice;
mod collection;
mod confirmed;
mod knowledge;
#[cfg(test)]
mod known_answers;
mod standing;
mod testimony;
#[cfg(test)]
mod tests;
mod verdict;
mod words;

pub use self::collection::Collection;
pub(super) use self::confirmed::Confirmed;
pub use self::standing::{Barrier, Standing};
pub use self::testimony::Doubt;
pub(super) use self::testimony::{Evidence, Remembered, ShareState, Testimony};
pub use self::verdict::{Outlook, Verdict};
