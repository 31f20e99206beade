//! The protections that a path has, and that the plan for its replacement lacks.

use super::checked::Plan;
use crate::protocol::Condition;
use crate::protocol::kit::Kit;
use crate::system::human;

/// Whether a condition has one kind of protection.
type Has = fn(&Condition) -> bool;

const PROTECTIONS: &[(&str, Has)] = &[
    ("verifiers", |it| it.threshold > 0),
    ("guardians", |it| !it.guardians.is_empty()),
    ("supervisors", |it| !it.supervisors.is_empty()),
    ("a wait", |it| it.wait > 0),
    ("a silence", |it| it.silence.is_some()),
    ("a first day", |it| it.not_before.is_some() || it.beacon_round.is_some()),
    ("an expiry", |it| it.expires.is_some()),
];

impl Plan {
    /// A warning that names what the `old` kit's path has and this plan has not, if anything.
    pub(crate) fn losses(&self, old: &Kit) -> Option<String> {
        let old = &old.path()?.condition;
        let is_lost = |has: Has| has(old) && !self.condition.as_ref().is_some_and(has);
        let lost: Vec<_> =
            PROTECTIONS.iter().filter(|(_, has)| is_lost(*has)).map(|(name, _)| *name).collect();
        (!lost.is_empty()).then(|| {
            format!(
                "the old path has {}, and the new one will NOT. To keep that, write it in the plan",
                human::list(&lost)
            )
        })
    }
}
