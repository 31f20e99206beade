//! Each trigger, with each deadline tried a second before, at and after.

use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, Hex};
use serde_json::json;

use crate::support::{DAY, World, eventually, key};

#[test]
fn a_quorum_counts_each_verifier_once_and_logs_the_evidence() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|condition| condition.threshold = 2);
    path.claim(&custodian, &[path.attest(0), path.attest(0)]).refused(403, "below-threshold");
    let with_evidence =
        path.draft(Action::Release).attaching(Some(Hex([3; 32]))).sign(&key("verifier 2"));
    let entry = path
        .claim(&custodian, &[path.attest(0), with_evidence.clone()])
        .is(200)
        .in_state("active")
        .entry(&custodian);
    assert_eq!(
        (entry.event.as_str(), entry.releases, &entry.transcripts[2]),
        ("released", 1, &with_evidence)
    );
}

#[test]
fn the_owner_can_consent_as_the_verifier() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|condition| condition.verifiers = vec![condition.owner]);
    path.claim(&custodian, &[]).refused(403, "below-threshold");
    path.claim(&custodian, &[path.sign(Action::Release, "owner")]).is(200);
}

#[test]
fn the_wait_and_the_time_to_collect_end_on_the_second() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path =
        custodian.enrolled(|condition| (condition.wait, condition.collect) = (30 * DAY, DAY));
    let attestation = [path.attest(0)];
    let opened = path.claim(&custodian, &attestation).is(202).in_state("pending");
    assert_eq!(
        (opened.body["ready_in"].as_u64(), opened.entry(&custodian).event),
        (Some(30 * DAY), "claimed".into())
    );
    path.claim(&custodian, &attestation).refused(409, "replayed");

    world.advance(30 * DAY - 1);
    let unspent = path.claim_body(&custodian, &[]);
    let waiting = path.release(&custodian, &unspent).is(202);
    assert_eq!((waiting.body["ready_in"].as_u64(), waiting.receipt()), (Some(1), opened.receipt()));
    world.advance(1);
    path.release(&custodian, &unspent).is(200);
    for (seconds, code) in
        [(1, "ok"), (DAY - 2, "ok"), (1, "below-threshold"), (1, "below-threshold")]
    {
        world.advance(seconds);
        assert_eq!(path.claim(&custodian, &[]).code(), code);
    }
    assert_eq!(path.status(&custodian).in_state("dormant").body["releases"], 3);
    custodian.audit();
}

#[test]
fn transcripts_go_out_of_date_on_the_second() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.max_age = 1000);
    let dated = |draft: Draft, offset: i64, role| {
        Draft { timestamp: world.now().checked_add_signed(offset).unwrap(), ..draft }
            .sign(&key(role))
    };
    let code = |in_date| if in_date { "ok" } else { "stale" };
    for offset in [-1001, -1000, -999, -301, -300, -299, 299, 300, 301] {
        let attested =
            path.claim(&custodian, &[dated(path.draft(Action::Release), offset, "verifier 0")]);
        assert_eq!(
            attested.code(),
            code((-1000..=300).contains(&offset)),
            "an attestation at {offset}"
        );
        let claim = dated(path.claim_draft(&custodian), offset, "recipient");
        let body = json!({"claim": claim, "attestations": [path.attest(0)]});
        let claimed = path.release(&custodian, &body);
        let asked = path.deliver(
            &custodian,
            &dated(path.draft(Action::Status).to(custodian.identity), offset, "owner"),
        );
        assert_eq!(
            [claimed.code(), asked.code()],
            [code((-300..=300).contains(&offset)); 2],
            "a claim and a status at {offset}"
        );
    }
    for (action, role) in
        [(Action::Veto, "owner"), (Action::Suspend, "supervisor 0"), (Action::Revoke, "owner")]
    {
        for offset in [-9_000_000, 9_000_000] {
            path.deliver(&custodian, &dated(path.draft(action), offset, role)).is(200);
        }
    }
}

#[test]
fn a_vetoed_attestation_cannot_open_a_new_claim_and_a_later_one_can() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.claim_attested(&custodian).is(202);
    world.advance(98);
    let before = path.attest(1);
    world.advance(1);
    let at = path.attest(2);
    let veto = path.sign(Action::Veto, "owner");
    path.deliver(&custodian, &veto).is(200).in_state("dormant");
    world.advance(1);
    path.claim(&custodian, &[]).refused(403, "below-threshold");
    path.claim(&custodian, &[before]).refused(409, "voided");
    path.claim(&custodian, &[at]).refused(409, "voided");
    assert_eq!(path.claim_attested(&custodian).is(202).body["ready_in"], 100);
    path.deliver(&custodian, &veto).refused(409, "replayed");
    world.advance(100);
    path.claim(&custodian, &[]).is(200);
    custodian.audit();
}

#[test]
fn a_guardian_has_one_veto_until_the_owner_shows_life() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let from_the_drawer = path.sign(Action::Veto, "owner");
    path.send(&custodian, Action::Veto, "guardian 0").is(200);
    path.send(&custodian, Action::Veto, "guardian 0").refused(409, "veto-used");
    path.send(&custodian, Action::Veto, "guardian 1").is(200);
    world.advance(7 * DAY + 1);
    path.deliver(&custodian, &from_the_drawer).is(200);
    path.send(&custodian, Action::Veto, "guardian 0").refused(409, "veto-used");
    path.send(&custodian, Action::CheckIn, "owner").is(200);
    path.send(&custodian, Action::Veto, "guardian 0").is(200);
    custodian.audit();
}

#[test]
fn silence_ends_on_the_second_and_only_a_sign_of_life_starts_it_again() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| {
        (condition.verifiers, condition.threshold, condition.silence, condition.collect) =
            (vec![], 0, Some(365 * DAY), 1)
    });
    let from_the_drawer = path.sign(Action::Veto, "owner");
    world.advance(365 * DAY - 1);
    path.claim(&custodian, &[]).refused(409, "owner-active");
    path.send(&custodian, Action::CheckIn, "owner").is(200);
    world.advance(365 * DAY - 1);
    assert_eq!(path.status(&custodian).body["silent_in"], 1);
    path.claim(&custodian, &[]).refused(409, "owner-active");
    path.deliver(&custodian, &from_the_drawer).is(200);
    path.send(&custodian, Action::Veto, "guardian 0").is(200);
    for _ in 0..2 {
        world.advance(1);
        path.claim(&custodian, &[]).is(200);
    }
    custodian.audit();
}

#[test]
fn a_window_opens_and_closes_on_the_second_and_is_erased_with_no_request() {
    let world = World::new();
    let custodian = world.custodian("a");
    let start = world.now();
    let window = || {
        custodian.enrolled(|condition| {
            (condition.not_before, condition.expires) = (Some(start + 100), Some(start + 200))
        })
    };
    let used = window();
    let untouched = window();
    for (seconds, code) in
        [(99, "too-early"), (1, "ok"), (1, "ok"), (98, "ok"), (1, "revoked"), (1, "revoked")]
    {
        world.advance(seconds);
        assert_eq!(used.claim_attested(&custodian).code(), code);
    }
    eventually("the other is erased", || {
        custodian.entries(&format!("path={}", untouched.id))[0]["cause"] == "expiry"
    });
    assert_eq!(
        custodian.sql("SELECT standing FROM paths WHERE length(sealed) = 0"),
        ["revoked"; 2]
    );
    custodian.audit();
}

#[test]
fn each_supervisor_lifts_only_their_own_suspension() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 10);
    path.claim_attested(&custodian).is(202);
    let early = path.sign(Action::Resume, "supervisor 0");
    world.advance(1);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200).in_state("suspended");
    path.send(&custodian, Action::Suspend, "supervisor 1").is(200);
    path.deliver(&custodian, &early).refused(409, "voided");
    path.send(&custodian, Action::Resume, "supervisor 0").is(200).in_state("suspended");
    path.operate(&custodian, "resume").refused(409, "conflict");
    world.advance(10);
    path.claim_attested(&custodian).refused(423, "suspended");
    path.send(&custodian, Action::Resume, "supervisor 1").is(200).in_state("dormant");
    path.claim(&custodian, &[]).refused(403, "below-threshold");
    let entry = path.send(&custodian, Action::Revoke, "supervisor 1").is(200).entry(&custodian);
    assert_eq!((json!(entry.cause), entry.backup_keys), (json!("supervisor"), Some(0)));
    custodian.audit();
}
