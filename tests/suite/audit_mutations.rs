//! The auditor passes no dishonest log. A real daemon's log gets one change that a rule forbids, is
//! signed again with that custodian's own key, and must be refused by the entry's number.

mod notes;

use ctdap::audit;
use ctdap::custodian::keyring::lock::Credential;
use ctdap::custodian::keyring::master::Master;
use ctdap::protocol::checkpoint::Checkpoint;
use ctdap::protocol::entry::Event::{self, *};
use ctdap::protocol::entry::{Cause, Entry, EntryRange, Via};
use ctdap::protocol::merkle::{Frontier, leaf_hash};
use ctdap::protocol::{Action, Hex, SigningKey};
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, Path, World, key};

#[derive(Clone)]
struct Log {
    identity: SigningKey,
    /// Each with the condition beside it.
    entries: Vec<(Entry, Value)>,
}

impl Log {
    fn of(custodian: &Custodian) -> Self {
        let world = &custodian.world;
        custodian.audit();
        let master = Master::parse(&world.bytes("a/keyring/master.json")).unwrap().unwrap();
        let share = world.read("a.shares/share-1.txt").trim().parse().unwrap();
        let identity = master.unlock(&Credential::Shares(vec![share])).unwrap().identity.clone();
        let export = world.read("a.jsonl");
        let lines = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let entries = lines.filter_map(|line| {
            Some((Entry::parse(line["entry"].as_str()?).unwrap(), line["condition"].clone()))
        });
        Self { identity, entries: entries.collect() }
    }

    /// Numbers the entries afresh and signs them. An entry with no event is exported as lost.
    fn verdict(&self) -> Result<audit::Report, String> {
        let mut lines =
            vec![json!({"format": "ctdap-export-v2", "identity": self.identity.public()})];
        let generations = self.entries.chunk_by(|_, (next, _)| next.event() != Some(Restored));
        for (generation, entries) in (1..).zip(generations) {
            let mut tree = Frontier::default();
            let first = lines.len();
            for (index, (entry, condition)) in (0..).zip(entries) {
                let text = json!(Entry { index, ..entry.clone() }).to_string();
                let leaf = leaf_hash(text.as_bytes());
                tree.push(leaf);
                lines.push(match condition {
                    _ if entry.event.is_empty() => json!({"lost_entry": leaf}),
                    Value::Null => json!({"entry": text}),
                    _ => json!({"entry": text, "condition": condition}),
                });
            }
            let checkpoint = Checkpoint { generation, size: tree.size(), root: tree.root() };
            lines.insert(first, json!({"checkpoint": checkpoint.sign(&self.identity)}));
        }
        lines.push(json!({"entries": self.entries.len()}));
        let export: String = lines.iter().map(|line| format!("{line}\n")).collect();
        audit::verify(export.as_bytes(), &self.identity.public(), &[])
            .map_err(|error| error.to_string())
    }

    /// The entry at `place` must be what is objected to.
    #[track_caller]
    fn is_refused_at(&self, place: usize, what: &str) {
        let restores =
            self.entries[..=place].iter().rposition(|(it, _)| it.event() == Some(Restored));
        let name = format!("entry {}: ", place - restores.unwrap_or(0));
        let objection = self.verdict().map(drop).err().unwrap_or_default();
        assert!(objection.contains(&name), "{what}, at {name}{objection:?}");
    }

    /// The places of the entries of `event` about `path`.
    fn find(&self, path: &Path, event: Event) -> Vec<usize> {
        let fits = |entry: &Entry| entry.path_id == Some(path.id) && entry.event() == Some(event);
        (0..self.entries.len()).filter(|place| fits(&self.entries[*place].0)).collect()
    }

    fn changed(&self, place: usize, change: impl FnOnce(&mut Entry)) -> Self {
        let mut log = self.clone();
        change(&mut log.entries[place].0);
        log
    }

    /// With an entry of the first generation lost, and the restore owning up to that.
    fn having_lost(&self, place: usize) -> Self {
        let restored = self.entries.iter().position(|(entry, _)| entry.event() == Some(Restored));
        let range = EntryRange { generation: 1, first: place as u64, last: place as u64 };
        self.changed(place, |entry| entry.event.clear())
            .changed(restored.unwrap(), |entry| entry.unvouched = vec![range])
    }

    fn without(&self, place: usize) -> Self {
        let mut log = self.clone();
        log.entries.remove(place);
        log
    }

    /// With a changed copy of the entry at `place` right after it.
    fn with_copy(&self, place: usize, change: impl FnOnce(&mut Entry)) -> Self {
        let mut log = self.clone();
        log.entries.insert(place + 1, log.entries[place].clone());
        log.changed(place + 1, change)
    }
}

struct History {
    custodian: Custodian,
    /// It has a wait, and every kind of act but a revocation.
    busy: Path,
    silent: Path,
    revoked: Path,
    doomed: Path,
}

/// With no restore.
fn history() -> History {
    let world = World::new();
    let custodian = world.custodian_with("a", "--revocation-delay 10s");
    let start = world.now();
    let busy = custodian.enrolled(|condition| condition.wait = 30 * DAY);
    let silent = custodian.enrolled(|condition| condition.silence = Some(DAY));
    let [revoked, doomed] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    let expiring = custodian.enrolled(|condition| condition.expires = Some(start + DAY));
    busy.contact(&custodian, "owner@example.org").is(200);
    busy.forward(&custodian, b"note").is(200);
    busy.claim(&custodian, &[]).refused(403, "below-threshold");
    revoked.claim_attested(&custodian).is(200);
    revoked.send(&custodian, Action::Revoke, "owner").is(200);
    revoked.forward(&custodian, b"note").is(200);
    doomed.operate(&custodian, "revoke").is(200);
    for (action, role) in [
        (Action::Veto, "guardian 0"),
        (Action::CheckIn, "owner"),
        (Action::Veto, "guardian 0"),
        (Action::Suspend, "supervisor 0"),
        (Action::Resume, "supervisor 0"),
    ] {
        world.advance(10);
        busy.send(&custodian, action, role).is(200);
    }
    world.advance(10);
    busy.claim_attested(&custodian).is(202);
    world.advance(30 * DAY);
    busy.claim(&custodian, &[]).is(200);
    silent.claim_attested(&custodian).is(200);
    expiring.status(&custodian).in_state("revoked");
    doomed.status(&custodian).in_state("revoked");
    History { custodian, busy, silent, revoked, doomed }
}

/// The same, then a restore that loses nothing, and more acts.
fn restored_history() -> History {
    let mut history = history();
    let History { custodian, busy, silent, .. } = &mut history;
    custodian.stop();
    custodian.unlock("restore").ok();
    custodian.start();
    custodian.world.advance(DAY);
    busy.send(custodian, Action::Veto, "guardian 1").is(200);
    silent.claim_attested(custodian).is(200);
    silent.send(custodian, Action::Revoke, "supervisor 0").is(200);
    history
}

type Mutation = (&'static str, fn(&Entry) -> bool, fn(&mut Entry));

/// Changes that are forbidden in every entry that they apply to.
const MUTATIONS: [Mutation; 16] = [
    ("a forged signature", is_signed, |entry| entry.transcripts[0].signature = Hex([1; 64])),
    ("a stranger's signature", is_signed, |entry| {
        entry.transcripts[0] = entry.transcripts[0].body.clone().sign(&key("stranger"))
    }),
    ("no transcript", is_signed, |entry| entry.transcripts.clear()),
    ("a transcript twice", is_signed, |entry| entry.transcripts.push(entry.transcripts[0].clone())),
    ("another path", is_signed, |entry| entry.path_id.as_mut().unwrap().0[0] ^= 1),
    ("no path", has_path, |entry| entry.path_id = None),
    ("a signed act put down to a restore", is_signed, |entry| entry.via = Some(Via::Restore)),
    ("a signed act put down to the link", is_signed, |entry| entry.via = Some(Via::Link)),
    (
        "an attestation left out",
        |entry| entry.transcripts.len() > 1,
        |entry| entry.transcripts.truncate(1),
    ),
    ("a release hidden", |entry| entry.releases > 0, |entry| entry.releases -= 1),
    (
        "a release hidden behind `uncertain`",
        |entry| entry.releases > 0,
        |entry| (entry.releases, entry.uncertain) = (0, true),
    ),
    ("no served time", |_| true, |entry| entry.served_ms = None),
    (
        "served time that runs back",
        |entry| entry.served_ms > Some(60_000),
        |entry| entry.served_ms = Some(0),
    ),
    ("another clock, with no doubt", is_signed, |entry| entry.judged_at = Some(entry.time + 1)),
    (
        "an erasure by expiry that was not due",
        |entry| entry.event() == Some(Revoked) && entry.cause != Some(Cause::Expiry),
        |entry| (entry.cause, entry.transcripts) = (Some(Cause::Expiry), Vec::new()),
    ),
    (
        "an operator's erasure that was not scheduled",
        |entry| entry.event() == Some(Revoked) && entry.cause != Some(Cause::Operator),
        |entry| (entry.cause, entry.transcripts) = (Some(Cause::Operator), Vec::new()),
    ),
];

fn is_signed(entry: &Entry) -> bool {
    !entry.transcripts.is_empty()
}

fn has_path(entry: &Entry) -> bool {
    entry.path_id.is_some()
}

#[test]
fn each_forbidden_change_to_each_entry_is_refused_by_its_number() {
    let log = Log::of(&restored_history().custodian);
    assert!(log.verdict().unwrap().checked_in_full);
    let mut tried = 0;
    for (what, applies, change) in MUTATIONS {
        let before = tried;
        for place in (0..log.entries.len()).filter(|place| applies(&log.entries[*place].0)) {
            log.changed(place, change).is_refused_at(place, what);
            tried += 1;
        }
        assert!(tried > before, "{what} applies to no entry");
    }
    for place in (0..log.entries.len()).filter(|place| is_signed(&log.entries[*place].0)) {
        log.with_copy(place, |_| ()).is_refused_at(place + 1, "the same entry again");
        let mut log = log.clone();
        log.entries[place].1["collect"] = json!(601);
        assert!(log.verdict().unwrap_err().contains("not the one that was enrolled"));
        tried += 2;
    }
    println!("{tried} mutations");
}

#[test]
fn an_entry_that_a_later_one_rests_on_cannot_be_left_out() {
    let History { custodian, busy, silent, revoked, doomed } = history();
    let log = Log::of(&custodian);
    let cases = [
        (&busy, Enrolled, ContactSet, 0),
        (&busy, CheckedIn, Vetoed, 1),
        (&busy, Resumed, Claimed, 0),
        (&busy, Claimed, Released, 0),
        (&silent, Enrolled, Released, 0),
        (&revoked, Released, Revoked, 0),
        (&doomed, RevocationScheduled, Revoked, 0),
    ];
    for (path, dropped, later, nth) in cases {
        let log = log.without(log.find(path, dropped)[0]);
        log.is_refused_at(log.find(path, later)[nth], dropped.name());
    }
}

#[test]
fn a_restore_that_never_was_excuses_nothing() {
    let History { custodian, busy, revoked, .. } = history();
    let log = Log::of(&custodian);
    let place = log.find(&revoked, Revoked)[0];
    for releases in [0, 1] {
        let unsigned = log.changed(place, |entry| {
            entry.transcripts.clear();
            entry.via = Some(Via::Restore);
            entry.releases = releases;
            entry.uncertain = releases == 0;
        });
        unsigned.is_refused_at(place, "a revocation that nobody signed");
    }
    let place = log.find(&busy, Claimed)[0];
    for event in [Suspended, Recovered, Vetoed] {
        let invented = log.with_copy(place, |entry| {
            entry.event = event.name().into();
            entry.transcripts.clear();
            entry.via = Some(Via::Restore);
        });
        invented.is_refused_at(place + 1, event.name());
    }
    log.changed(place, |entry| entry.uncertain = true).is_refused_at(place, "uncertain");
}

#[test]
fn uncertain_excuses_no_second_veto() {
    let History { custodian, busy, .. } = restored_history();
    custodian.world.advance(1);
    busy.claim_attested(&custodian).is(202);
    let log = Log::of(&custodian);
    let by_link = |entry: &mut Entry| {
        entry.event = Vetoed.name().into();
        entry.transcripts.clear();
        entry.via = Some(Via::Link);
        entry.uncertain = true;
    };
    let claimed = log.find(&busy, Claimed)[1];
    let once = log.with_copy(claimed, by_link);
    once.verdict().unwrap();
    let thrice = once.with_copy(claimed + 1, |_| ()).with_copy(claimed + 1, |_| ());
    thrice.is_refused_at(claimed + 2, "three link vetoes");

    let vetoed = log.find(&busy, Vetoed)[2];
    log.with_copy(vetoed, by_link).is_refused_at(vetoed + 1, "a link that no claim had");
    let second = log.with_copy(vetoed, |entry| {
        entry.transcripts = vec![busy.sign(Action::Veto, "guardian 1")];
        entry.uncertain = true;
    });
    second.is_refused_at(vetoed + 1, "a guardian's second veto");
}

#[test]
fn served_time_cannot_outrun_a_clock_that_is_not_in_doubt() {
    let History { custodian, busy, .. } = history();
    let mut log = Log::of(&custodian);
    let claimed = log.find(&busy, Claimed)[0];
    let released = log.find(&busy, Released)[0];
    let (opening, _) = log.entries[claimed].clone();
    let (release, condition) = log.entries[released].clone();
    log.entries.truncate(claimed + 1);
    let mut claim = release.transcripts[0].body.clone();
    claim.timestamp = opening.time;
    let transcripts = vec![claim.sign(&key("recipient"))];
    let hasty = (Entry { time: opening.time, transcripts, ..release }, condition);
    let note = |event, time, served_ms| {
        (Entry { time, served_ms: Some(served_ms), ..Entry::new(event) }, Value::Null)
    };
    let with = |between: Vec<(Entry, Value)>| {
        let entries = log.entries.iter().cloned().chain(between).chain([hasty.clone()]);
        Log { entries: entries.collect(), ..log.clone() }
    };
    let served_ms = opening.served_ms.unwrap();

    with(Vec::new()).is_refused_at(claimed + 1, "30 days in one second");
    let steps =
        (1..30 * 24 * 60).map(|minute| note(Scrubbed, opening.time, served_ms + minute * 60_000));
    with(steps.collect()).is_refused_at(claimed + 11, "30 days, a minute at a time");
    let ahead = note(Scrubbed, opening.time + 30 * DAY, served_ms + 30 * DAY * 1000);
    with(vec![ahead]).is_refused_at(claimed + 2, "a clock that goes back unremarked");
    let doubted = note(ClockDoubted, opening.time, served_ms);
    let confirmed = note(ClockConfirmed, opening.time, served_ms);
    with(vec![doubted.clone(), confirmed]).is_refused_at(claimed + 3, "a doubt that had ended");
    assert!(with(vec![doubted]).verdict().unwrap().notes[0].contains("30 days more was served"));
}

#[test]
fn only_a_restore_that_owns_up_to_it_excuses_a_lost_entry_and_never_in_silence() {
    let History { custodian, busy, .. } = restored_history();
    let log = Log::of(&custodian);
    let claimed = log.find(&busy, Claimed)[0];
    let lost = log.changed(claimed, |entry| entry.event.clear());
    lost.is_refused_at(claimed, "a lost entry");
    let restored =
        log.entries.iter().position(|(entry, _)| entry.event() == Some(Restored)).unwrap();
    let owned_up = |index: usize| {
        let range = EntryRange { generation: 1, first: index as u64, last: index as u64 };
        lost.changed(restored, |entry| entry.unvouched = vec![range])
    };
    owned_up(claimed + 1).is_refused_at(claimed, "another entry's excuse");
    assert!(!owned_up(claimed).verdict().unwrap().checked_in_full);

    let shorter = log.changed(restored, |entry| entry.previous.as_mut().unwrap().size -= 1);
    shorter.is_refused_at(restored, "a restore from before its own ledger");

    // With no restore after its last entry, a path cannot do without its condition.
    let mut hidden = log.clone();
    let own = hidden.entries.iter_mut().filter(|(entry, _)| entry.path_id == Some(busy.id));
    own.for_each(|(_, condition)| *condition = Value::Null);
    hidden.is_refused_at(log.find(&busy, Vetoed)[2], "a hidden condition");
}

#[test]
fn an_old_restore_and_its_lost_entry_excuse_nothing_on_a_later_path() {
    let History { custodian, .. } = restored_history();
    let later = custodian.enrolled(|condition| condition.wait = DAY);
    later.claim_attested(&custodian).is(202);
    custodian.world.advance(DAY);
    later.claim(&custodian, &[]).is(200);
    later.send(&custodian, Action::Revoke, "owner").is(200);
    let log = Log::of(&custodian).having_lost(0);
    log.verdict().unwrap();

    let claimed = log.find(&later, Claimed)[0];
    log.without(claimed).is_refused_at(claimed, "a release with no claim");
    let revoked = log.find(&later, Revoked)[0];
    let unsigned = log.changed(revoked, |entry| {
        entry.transcripts.clear();
        entry.via = Some(Via::Restore);
    });
    unsigned.is_refused_at(revoked, "a revocation that nobody signed");
}

#[test]
fn a_claim_that_a_lost_entry_may_have_opened_lapses_too() {
    let mut custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.issue_token();
    custodian.issue_token();
    custodian.world.advance(365 * DAY);
    let released = path.claim_attested(&custodian).is(200).entry(&custodian).index as usize;
    custodian.stop();
    custodian.unlock("restore").ok();
    let log = Log::of(&custodian).having_lost(released - 2);
    log.verdict().unwrap();
    let unattested = log.changed(released, |entry| entry.transcripts.truncate(1));
    unattested.is_refused_at(released, "a release a year after the gap");
}

#[test]
fn a_deletion_excuses_a_missing_condition_only_on_its_own_revoked_path() {
    let History { custodian, busy, revoked, .. } = history();
    revoked.operate(&custodian, "delete-statement").is(200);
    let log = Log::of(&custodian);
    let [deletion] = log.find(&revoked, StatementDeleted)[..] else { panic!() };
    assert_eq!(log.verdict().unwrap().deleted_statements, [revoked.id]);

    log.changed(deletion, |entry| entry.operator = None).is_refused_at(deletion, "by nobody");
    let of_live_path = log.changed(deletion, |entry| entry.path_id = Some(busy.id));
    of_live_path.is_refused_at(deletion, "of a live path");
    log.without(deletion).is_refused_at(log.find(&revoked, Enrolled)[0], "in silence");
}
