//! When a recipient whose claim waits should come back.

use super::outlook::{Collection, Outlook};

/// When to activate a kit again, in Unix seconds by this computer's clock. An outage at a holder
/// makes its wait longer, so an activation at `ready_at` may give a new appointment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Appointment {
    /// From then on, enough holders will release.
    pub ready_at: u64,
    /// From then on, they no longer will. `None` if a holder that is needed does not say when its
    /// claim lapses: then activate every day, which opens that claim anew in good time. `None` too
    /// if such a holder means to close before `ready_at`.
    pub collect_by: Option<u64>,
    /// The same in words for the recipient, with the path's expiry if it has one.
    pub advice: String,
}

impl Appointment {
    /// `None` unless the claim waits. The holders were asked at `asked_at`, and had replied by
    /// `answered_at`.
    pub(super) fn of(outlook: &Outlook, asked_at: u64, answered_at: u64) -> Option<Self> {
        let Collection::Later { ready_in, closes_in, .. } = outlook.collection else { return None };
        // Each is counted from the moment that leaves the recipient less time.
        Some(Self {
            ready_at: answered_at + ready_in,
            collect_by: closes_in.map(|left| asked_at + left),
            advice: outlook.advice(asked_at, answered_at)?,
        })
    }
}
