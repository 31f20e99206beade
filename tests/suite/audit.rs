//! `ctdap audit`: a log that was tampered with, and a custodian that signs what it should not.

use ctdap::audit;
use ctdap::protocol::checkpoint::Checkpoint;
use ctdap::protocol::entry::{Entry, Event};
use ctdap::protocol::merkle::{Frontier, leaf_hash};
use ctdap::protocol::{Action, Condition, Hex, Transcript};
use serde_json::json;

use crate::support::{Path, World, key};

#[test]
fn an_entry_that_was_changed_dropped_or_moved_is_found() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let other = custodian.enrolled(|_| ());
    path.claim_attested(&custodian).is(200);
    world.write("receipt.json", other.send(&custodian, Action::Revoke, "owner").is(200).text);
    assert_eq!(custodian.audit().len(), 5);

    let lines: Vec<_> = world.read("a.jsonl").lines().map(String::from).collect();
    let verify = |change: &dyn Fn(&mut Vec<String>)| {
        let mut lines = lines.clone();
        change(&mut lines);
        world.write("changed.jsonl", lines.join("\r\n"));
        world.run("audit verify changed.jsonl --identity a/card.json --witness receipt.json")
    };
    verify(&|_| ()).ok().says("1 released");
    verify(&|lines| lines[2] = lines[2].replace("admin", "other")).fails("an entry was changed");
    verify(&|lines| lines[5] = lines[5].replace("\"threshold\":1", "\"threshold\":2"))
        .fails("not the one that was enrolled");
    verify(&|lines| drop(lines.remove(4))).fails("dropped or moved");
    verify(&|lines| drop(lines.remove(6))).fails("its checkpoint is for 5");
    verify(&|lines| lines.swap(3, 4)).fails("dropped or moved");
    verify(&|lines| lines.truncate(6)).fails("cut short");
    world
        .run(&format!("audit verify a.jsonl --identity {}", key("stranger").public()))
        .fails("another custodian");

    world.write("later.json", path.send(&custodian, Action::Veto, "owner").text);
    world
        .run("audit verify a.jsonl --identity a/card.json --witness later.json")
        .fails("does not contain");
}

#[test]
fn one_receipt_verifies_with_the_identity_alone() {
    let world = World::new();
    let custodian = world.custodian("a");
    let receipt = custodian.enrolled(|_| ()).send(&custodian, Action::Revoke, "owner").receipt();
    let verify = |entry: &str, identity| {
        world.write("receipt.json", json!({"entry": entry, "proof": receipt.proof}).to_string());
        world.run(&format!("audit verify receipt.json --identity {identity}"))
    };
    verify(&receipt.entry, custodian.identity).ok().says("says revoked");
    verify(&receipt.entry.replace("\"releases\":0", "\"releases\":1"), custodian.identity)
        .fails("not in the signed log");
    verify(&receipt.entry, key("stranger").public()).fails("not from this custodian");
}

#[test]
fn an_export_after_a_kill_has_every_entry() {
    let mut custodian = World::new().custodian("a");
    let entry = custodian.enrolled(|_| ()).send(&custodian, Action::Veto, "owner").receipt().entry;
    custodian.kill();
    assert_eq!(custodian.audit().last(), Some(&entry));
}

/// A custodian that signs whatever it likes.
struct Crook {
    path: Path,
    entries: Vec<Entry>,
    /// The condition that it shows with each entry.
    conditions: Vec<Condition>,
}

impl Crook {
    fn new(change: impl FnOnce(&mut Condition)) -> Self {
        let path = World::new().new_path(change);
        let enrol = path
            .draft(Action::Enrol)
            .to(key("crook").public())
            .attaching(Some(Hex([1; 32])))
            .sign(&key("owner"));
        Self { path, entries: Vec::new(), conditions: Vec::new() }
            .log(Event::Enrolled, |_| vec![enrol])
    }

    fn after(self, seconds: u64) -> Self {
        self.path.world.advance(seconds);
        self
    }

    fn log(mut self, event: Event, transcripts: impl FnOnce(&Path) -> Vec<Transcript>) -> Self {
        let time = self.path.world.now();
        let transcripts = transcripts(&self.path);
        let served_ms = Some(self.entries.first().map_or(0, |first| (time - first.time) * 1000));
        let releases = self.entries.last().map_or(0, |last| last.releases)
            + u64::from(event == Event::Released);
        let cause = (event == Event::Revoked).then(|| "owner".parse().unwrap());
        self.conditions.push(self.path.condition.clone());
        self.entries.push(Entry {
            time,
            path_id: Some(self.path.id),
            transcripts,
            releases,
            served_ms,
            cause,
            ..Entry::new(event)
        });
        self
    }

    fn amend(mut self, change: impl FnOnce(&mut Entry)) -> Self {
        change(self.entries.last_mut().unwrap());
        self
    }

    fn claim(self, event: Event, attestations: impl FnOnce(&Path) -> Vec<Transcript>) -> Self {
        self.log(event, |path| {
            let claim = path
                .draft(Action::Claim)
                .to(key("crook").public())
                .attaching(Some(Hex([9; 32])))
                .sign(&key("recipient"));
            [vec![claim], attestations(path)].concat()
        })
    }

    fn verdict(self) -> String {
        let identity = key("crook");
        let mut lines = vec![json!({"format": "ctdap-export-v1", "identity": identity.public()})];
        let mut conditions = self.conditions.iter();
        let generations = self.entries.chunk_by(|_, next| next.event() != Some(Event::Restored));
        for (generation, entries) in (1..).zip(generations) {
            let mut tree = Frontier::default();
            let first = lines.len();
            for (index, entry) in (0..).zip(entries) {
                let text = json!(Entry { index, ..entry.clone() }).to_string();
                tree.push(leaf_hash(text.as_bytes()));
                lines.push(json!({"entry": text, "condition": conditions.next()}));
            }
            let checkpoint = Checkpoint { generation, size: tree.size(), root: tree.root() };
            lines.insert(first, json!({"checkpoint": checkpoint.sign(&identity)}));
        }
        lines.push(json!({"entries": self.entries.len()}));
        let export: String = lines.iter().map(|line| format!("{line}\n")).collect();
        audit::verify(export.as_bytes(), &identity.public(), &[])
            .map_or_else(|error| error.to_string(), |_| "sound".into())
    }
}

#[test]
fn a_release_that_its_condition_did_not_allow_is_found_although_it_is_signed_for() {
    use Event::*;
    let one = |path: &Path| vec![path.attest(0)];
    let none = |_: &Path| Vec::new();
    let signed = |action, role| move |path: &Path| vec![path.sign(action, role)];
    let plain = || Crook::new(|_| ());
    let waiting = || Crook::new(|condition| condition.wait = 100).claim(Claimed, one);
    let reused = plain();
    let forger =
        |path: &Path| vec![Transcript { signer: key("verifier 1").public(), ..path.attest(0) }];
    let attestation = reused.path.attest(0);
    let cases = [
        (plain().claim(Released, one), "sound"),
        (waiting().after(100).claim(Released, none), "sound"),
        (plain().claim(Released, none), "0 of the 1 verifiers"),
        (plain().claim(Released, forger), "does not verify"),
        (plain().log(Released, one), "signed as `release`"),
        (
            Crook::new(|condition| condition.threshold = 2)
                .claim(Released, |path| vec![path.attest(0), path.attest(0)]),
            "1 of the 2",
        ),
        (
            reused
                .claim(Released, |_| vec![attestation.clone()])
                .claim(Released, |_| vec![attestation.clone()]),
            "a second time",
        ),
        (waiting().after(99).claim(Released, none), "before the wait had ended"),
        (waiting().after(700).claim(Released, none), "0 of the 1"),
        (
            waiting().log(Vetoed, signed(Action::Veto, "owner")).after(100).claim(Released, none),
            "0 of the 1",
        ),
        (
            plain().log(Vetoed, signed(Action::Veto, "guardian 0")).claim(Released, one),
            "a veto had made void",
        ),
        (
            plain().log(Suspended, signed(Action::Suspend, "supervisor 0")).claim(Released, one),
            "during a suspension",
        ),
        (
            plain()
                .log(Suspended, signed(Action::Suspend, "supervisor 0"))
                .log(Resumed, signed(Action::Resume, "supervisor 1"))
                .claim(Released, one),
            "during a suspension",
        ),
        (plain().log(Revoked, signed(Action::Revoke, "owner")).claim(Released, one), "was revoked"),
        (plain().log(Revoked, signed(Action::Revoke, "supervisor 0")), "its signer is not"),
        (
            plain()
                .log(Suspended, none)
                .amend(|entry| entry.operator = Some("admin".into()))
                .log(Revoked, none)
                .amend(|entry| entry.cause = "operator".parse().ok()),
            "was not scheduled",
        ),
        (
            Crook::new(|condition| condition.silence = Some(10)).after(9).claim(Released, one),
            "silence",
        ),
        (
            Crook::new(|condition| condition.not_before = Some(1 << 40)).claim(Released, one),
            "not_before",
        ),
        (Crook::new(|condition| condition.expires = Some(1)).claim(Released, one), "expired"),
        (
            Crook::new(|condition| condition.beacon_round = Some(1000)).claim(Released, one),
            "without the beacon",
        ),
    ];
    for (crook, expected) in cases {
        let verdict = crook.verdict();
        assert!(verdict.contains(expected), "{verdict:?} does not say {expected:?}");
    }
}

#[test]
fn a_confirmed_clock_excuses_only_a_veto_that_came_while_it_was_in_doubt() {
    use Event::*;
    let verdict = |before: &[Event], after: &[Event]| {
        let clock = |crook: Crook, event: &Event| {
            let time = crook.entries[0].time - 400;
            crook
                .log(*event, |_| Vec::new())
                .amend(|entry| (entry.path_id, entry.time) = (None, time))
        };
        let crook = Crook::new(|_| ()).after(1);
        let attestation = crook.path.attest(0);
        let vetoed = before
            .iter()
            .fold(crook.after(1000), clock)
            .log(Vetoed, |path| vec![path.sign(Action::Veto, "owner")]);
        let confirmed = clock(after.iter().fold(vetoed, clock), &ClockConfirmed);
        confirmed.claim(Released, |_| vec![attestation]).verdict()
    };
    assert_eq!(verdict(&[ClockDoubted], &[]), "sound");
    for after in [&[][..], &[ClockDoubted], &[Restored]] {
        assert!(verdict(&[], after).contains("a veto had made void"));
    }
}

#[test]
fn a_backdated_restore_lets_no_attestation_be_used_again() {
    let verdict = |again: bool| {
        let crook = Crook::new(|_| ()).after(1);
        let first = crook.path.attest(0);
        let second = if again { first.clone() } else { crook.path.attest(0) };
        crook
            .claim(Event::Released, |_| vec![first])
            .log(Event::Restored, |_| Vec::new())
            .amend(|entry| entry.time -= 400)
            .claim(Event::Released, |_| vec![second])
            .verdict()
    };
    assert_eq!(verdict(false), "sound");
    assert!(verdict(true).contains("a second time"));
}

#[test]
fn a_restore_cannot_put_a_path_behind_another_condition() {
    let verdict = |wait| {
        let mut crook =
            Crook::new(|condition| condition.wait = 100).log(Event::Restored, |_| Vec::new());
        crook.path.condition.wait = wait;
        crook.log(Event::Recovered, |_| Vec::new()).amend(|entry| entry.uncertain = true).verdict()
    };
    assert_eq!(verdict(100), "sound");
    assert!(verdict(0).contains("not the one that was enrolled"));
}
