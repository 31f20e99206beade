//! Mixed load that remembers every answer, so that each can be held against the custodian later.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use ctdap::protocol::Action;
use serde_json::{Value, json};

use super::{Custodian, Dice, HttpResponse, Path};

/// The paths that any number of threads have worked on, with all that was answered about each.
#[derive(Default)]
pub struct Load {
    lives: Mutex<Vec<Life>>,
    /// How many of them have been checked since they were lived.
    checked: usize,
    /// About how many requests were answered.
    pub answers: AtomicU64,
}

/// What was answered about one path whose enrolment was.
struct Life {
    path: Path,
    receipts: Vec<String>,
    /// The routes and bodies whose nonces are spent.
    spent: Vec<(&'static str, Value)>,
    releases: u64,
    /// `Some(false)` if a revocation was sent and not answered.
    revoked: Option<bool>,
}

impl Load {
    /// Enrols, releases, vetoes and revokes on up to `max_paths` new paths, and stops at the first
    /// request that gets no answer. Says whether every answer came.
    pub fn work(&self, at: &Custodian, seed: u64, max_paths: usize) -> bool {
        let mut dice = Dice::new(seed);
        (0..max_paths).all(|_| {
            let path = at.world.new_path(|_| ());
            let mut life = Life {
                path: path.clone(),
                receipts: Vec::new(),
                spent: Vec::new(),
                releases: 0,
                revoked: None,
            };
            if !life.heard(path.enrol(at), 201) {
                return false;
            }
            let steps = dice.pick::<&[_]>(&[
                &["release"],
                &["release", "veto"],
                &["release", "release", "revoke"],
                &["veto", "revoke"],
                &["revoke"],
            ]);
            let answered = steps.iter().all(|step| {
                self.answers.fetch_add(1, Ordering::Relaxed);
                life.step(at, step)
            });
            self.lives.lock().unwrap().push(life);
            answered
        })
    }

    /// Checks the paths that are new since the last call.
    pub fn check_recent(&mut self, at: &Custodian) {
        let lives = self.lives.lock().unwrap();
        for life in &lives[self.checked..] {
            life.check(at);
            for (route, body) in &life.spent {
                let again = at.post(&life.path.route(route), body);
                assert!(
                    ["replayed", "revoked"].contains(&again.code()),
                    "a spent nonce passed again: {}",
                    again.text
                );
            }
        }
        self.checked = lives.len();
    }

    /// Checks every path and every receipt, and gives how many of each there are.
    pub fn check_all(&mut self, at: &Custodian) -> (usize, usize) {
        self.check_recent(at);
        let log: HashSet<_> = at.audit().into_iter().collect();
        let lives = self.lives.lock().unwrap();
        for life in lives.iter() {
            life.check(at);
            assert!(
                life.receipts.iter().all(|entry| log.contains(entry)),
                "a receipt's entry is not in the final log"
            );
        }
        (lives.len(), lives.iter().map(|life| life.receipts.len()).sum())
    }
}

impl Life {
    fn step(&mut self, at: &Custodian, route: &'static str) -> bool {
        let body = match route {
            "release" => self.path.claim_body(at, &[self.path.attest(0)]),
            _ => json!({"transcript": self.path.sign(route.parse::<Action>().unwrap(), "owner")}),
        };
        let answer = if route == "release" {
            self.path.release(at, &body)
        } else {
            at.post(&self.path.route(route), &body)
        };
        let answered = self.heard(answer, 200);
        match route {
            "revoke" => self.revoked = Some(answered),
            _ if answered => self.spent.push((route, body)),
            _ => {}
        }
        self.releases += u64::from(answered && route == "release");
        answered
    }

    fn heard(&mut self, answer: HttpResponse, status: u16) -> bool {
        assert!([status, 0, 503].contains(&answer.status), "{}", answer.text);
        self.receipts.extend((answer.status == status).then(|| answer.receipt().entry));
        answer.status == status
    }

    fn check(&self, at: &Custodian) {
        let status = self.path.status(at).is(200);
        let is_revoked = status.body["state"] == "revoked";
        assert!(is_revoked || self.revoked != Some(true), "a revoked share returned");
        assert!(!is_revoked || self.revoked.is_some(), "an enrolled share was lost");
        assert!(
            status.body["releases"].as_u64().unwrap() >= self.releases,
            "a release was forgotten"
        );
    }
}
