//! One path in each state, to show that something disturbed none of them.

use ctdap::protocol::Action;

use super::{Custodian, Path};

/// Five paths, each with the name of the state that it was left in.
pub struct EveryState(Vec<(Path, &'static str)>);

impl EveryState {
    /// Enrols the five paths, and brings each into its state.
    pub fn new(at: &Custodian) -> Self {
        let paths = ["dormant", "pending", "active", "suspended", "revoked"].map(|state| {
            let path =
                at.enrolled(|condition| condition.wait = if state == "pending" { 1000 } else { 0 });
            let answer = match state {
                "dormant" => path.contact(at, "owner@example.org"),
                "suspended" => path.send(at, Action::Suspend, "supervisor 0"),
                "revoked" => path.send(at, Action::Revoke, "owner"),
                _ => path.claim_attested(at),
            };
            answer.in_state(state);
            (path, state)
        });
        Self(paths.into())
    }

    /// Each is as it was and proves its share, and the log passes the auditor.
    #[track_caller]
    pub fn check(&self, at: &Custodian) {
        self.check_states(at);
        at.audit();
    }

    /// Each is as it was and proves its share. The log is not audited.
    #[track_caller]
    pub fn check_states(&self, at: &Custodian) {
        self.check_with(at, |state| state);
    }

    /// Each is as it was, or gets no answer.
    pub fn check_nothing_wrong(&self, at: &Custodian) {
        for (path, state) in &self.0 {
            let status = path.status(at);
            assert!(
                [404, 503].contains(&status.status) || status.body["state"] == *state,
                "{}",
                status.text
            );
            assert!(*state == "active" || path.claim(at, &[]).status != 200);
        }
    }

    /// As [`Self::check`], but with the claims closed, as a restore leaves them.
    #[track_caller]
    pub fn check_restored(&self, at: &Custodian) {
        self.check_with(
            at,
            |state| if ["pending", "active"].contains(&state) { "dormant" } else { state },
        );
        at.audit();
    }

    #[track_caller]
    fn check_with(&self, at: &Custodian, expected: fn(&str) -> &str) {
        for (path, state) in &self.0 {
            path.status(at).is(200).in_state(expected(state));
        }
    }
}
