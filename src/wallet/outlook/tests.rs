//! The verdict, field by field and against brute force.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::collection::Collection;
use super::standing::{Barrier, Standing};
use super::testimony::{Doubt, Evidence, Remembered, ShareState, Testimony};
use super::verdict::Outlook;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;
use crate::protocol::kit::{Holder, PathInfo, Split};
use crate::protocol::transcript::SKEW;
use crate::protocol::{Condition, PathId, SigningKey, beacon};
use crate::wallet::appointment::Appointment;

const NOW: u64 = 1_900_000_000;
const UNCLAIMED: Testimony = Testimony {
    state: ShareState::Unclaimed,
    releases: 0,
    uncertain: false,
    has_just_released: false,
    silent_in: 0,
    vetoed_at: None,
    clock: Some(NOW),
    closes: None,
    confirms: false,
};
const VETOED: Testimony = Testimony { vetoed_at: Some(NOW), confirms: true, ..UNCLAIMED };
const ERASED: Testimony = Testimony { state: ShareState::Erased(Cause::Owner), ..UNCLAIMED };
const SILENT: Evidence = Err(Doubt::NoAnswer);

/// Each factor is a threshold and a number of holders. The condition holds nothing back until
/// changed.
fn path(factors: &[(usize, usize)], change: impl FnOnce(&mut Condition)) -> PathInfo {
    let owner = SigningKey::from_seed(&[1; 32]);
    let key = owner.public();
    let mut condition = Condition {
        statement: "It is time.".into(),
        owner: key,
        recipient: key,
        verifiers: Vec::new(),
        guardians: Vec::new(),
        supervisors: Vec::new(),
        threshold: 0,
        wait: 0,
        collect: 10,
        max_age: DAY,
        silence: None,
        not_before: None,
        beacon_round: None,
        expires: None,
        unknown: Default::default(),
    };
    change(&mut condition);
    let holder = Holder {
        name: "a".into(),
        url: String::new(),
        identity: key,
        pins: Vec::new(),
        commitment: key,
    };
    let split = |&(threshold, count): &(usize, usize)| Split {
        threshold,
        holders: vec![holder.clone(); count],
    };
    PathInfo::new(PathId([0; 32]), condition, factors.iter().map(split).collect(), &owner)
}

fn judge(path: &PathInfo, evidence: &[Evidence]) -> Outlook {
    Outlook::judge(path, evidence, &vec![Remembered::default(); evidence.len()], NOW)
}

/// Of a path with one holder.
fn standing(said: Testimony, change: impl FnOnce(&mut Condition)) -> Standing {
    judge(&path(&[(1, 1)], change), &[Ok(said)]).standing
}

fn claimed(ready_in: u64, lapses_in: impl Into<Option<u64>>) -> Evidence {
    Ok(Testimony {
        state: ShareState::Claimed { ready_in, lapses_in: lapses_in.into() },
        ..UNCLAIMED
    })
}

fn stopped(until: Barrier, opens_in: u64) -> Standing {
    Standing::Stopped { until: vec![until], opens_in }
}

#[test]
fn a_veto_holds_a_path_only_by_its_wait_its_verifiers_or_its_silence() {
    assert_eq!(standing(VETOED, |_| ()), Standing::CouldOpen { opens_in: 0 });
    assert_eq!(standing(VETOED, |it| it.wait = DAY), stopped(Barrier::NewClaim { wait: DAY }, DAY));
    assert_eq!(
        standing(VETOED, |it| it.threshold = 1),
        stopped(Barrier::Attestation { dated_after: NOW }, 0)
    );
    let checked_in = Testimony { silent_in: DAY, ..VETOED };
    assert_eq!(standing(checked_in, |it| it.silence = Some(DAY)), stopped(Barrier::Silence, DAY));
}

#[test]
fn a_veto_of_some_time_ago_says_nothing_of_attestations() {
    let earlier = Testimony { vetoed_at: Some(NOW - SKEW - 1), ..VETOED };
    assert_eq!(standing(earlier, |it| it.threshold = 1), Standing::CouldOpen { opens_in: 0 });
}

#[test]
fn a_date_is_held_against_the_later_of_the_two_clocks() {
    let round = beacon::round_at(NOW + 10 * DAY);
    let due = beacon::time_of(round);
    for (clock, opens_in) in [(NOW - DAY, due - NOW), (NOW + DAY, due - NOW - DAY), (due + 1, 0)] {
        let said = Testimony { clock: Some(clock), ..UNCLAIMED };
        assert_eq!(
            standing(said, |it| it.not_before = Some(due)),
            Standing::CouldOpen { opens_in }
        );
        assert_eq!(
            standing(said, |it| it.beacon_round = Some(round)),
            Standing::CouldOpen { opens_in }
        );
    }
}

#[test]
fn only_an_erasure_ends_a_path_that_has_expired() {
    let expire = |it: &mut Condition| it.expires = Some(NOW - DAY);
    let unerased = Testimony { state: ShareState::Expired, ..UNCLAIMED };
    assert_eq!(standing(VETOED, expire), Standing::CouldOpen { opens_in: 0 });
    assert_eq!(
        standing(unerased, expire),
        Standing::Unknown { why: vec![Doubt::NotErasedYet], opens_in: 0 }
    );
    assert_eq!(standing(ERASED, expire), Standing::Ended);
}

#[test]
fn rules_that_this_program_does_not_know_stop_nothing() {
    let newer = |it: &mut Condition| {
        it.wait = DAY;
        it.unknown.insert("shortcut".into(), true.into());
    };
    assert_eq!(
        standing(VETOED, newer),
        Standing::Unknown { why: vec![Doubt::NewerRules], opens_in: 0 }
    );
}

#[test]
fn shares_that_left_at_different_times_add_up() {
    let path = path(&[(2, 3)], |it| it.wait = 30);
    let released_and_erased = Ok(Testimony { releases: 1, ..ERASED });
    let with_third = |third| judge(&path, &[released_and_erased, Ok(ERASED), third]).standing;
    assert_eq!(with_third(claimed(5, 15)), Standing::CouldOpen { opens_in: 5 });
    assert_eq!(with_third(SILENT), Standing::Unknown { why: vec![Doubt::NoAnswer], opens_in: 0 });
    assert_eq!(with_third(released_and_erased), Standing::Opened);
    assert_eq!(with_third(Ok(ERASED)), Standing::Ended);
}

#[test]
fn an_erasure_is_remembered_until_its_holder_says_otherwise() {
    let path = path(&[(1, 1)], |_| ());
    let erased = [Remembered { erased: Some(Cause::Owner), ..Remembered::default() }];
    let has_ended =
        |evidence| Outlook::judge(&path, &[evidence], &erased, NOW).standing == Standing::Ended;
    assert_eq!([SILENT, Err(Doubt::Untrusted), Ok(UNCLAIMED)].map(has_ended), [true, false, false]);
}

#[test]
fn a_holder_that_does_not_say_when_its_claim_lapses_gets_no_date() {
    let path = path(&[(2, 2)], |it| it.wait = 30);
    let outlook = judge(&path, &[claimed(0, None), claimed(5, 15)]);
    assert_eq!(
        outlook.collection,
        Collection::Later {
            ready_in: 5,
            closes_in: None,
            closed_by_expiry: false,
            needs_closing_holder: false
        }
    );
    assert!(outlook.advice(NOW, NOW).unwrap().contains("every day"));
}

#[test]
fn a_new_claim_must_be_made_while_its_wait_still_fits() {
    let path = path(&[(2, 2)], |it| {
        it.wait = 30;
        it.expires = Some(NOW + 100);
    });
    let again = |after, before| Collection::ClaimAgain {
        after,
        before: Some(before),
        others_may_help: false,
    };
    // The first lapses in time to be opened anew beside the second, and then it does not.
    assert_eq!(judge(&path, &[claimed(0, 3), claimed(30, 40)]).collection, again(4, 10));
    assert_eq!(judge(&path, &[claimed(5, 15), claimed(30, 40)]).collection, again(41, 70));
}

#[test]
fn slow_replies_narrow_an_appointment_at_both_ends() {
    let path = path(&[(1, 1)], |it| it.wait = 30);
    let appointment = Appointment::of(&judge(&path, &[claimed(5, 15)]), NOW, NOW + 2).unwrap();
    assert_eq!((appointment.ready_at, appointment.collect_by), (NOW + 7, Some(NOW + 15)));
    assert_eq!(Appointment::of(&judge(&path, &[claimed(0, 10)]), NOW, NOW), None);
}

fn any_evidence() -> impl Strategy<Value = Evidence> {
    let state = prop_oneof![
        Just(ShareState::Unclaimed),
        Just(ShareState::Suspended),
        Just(ShareState::Expired),
        Just(ShareState::Erased(Cause::Owner)),
        any_claim().prop_map(|claim| claim.unwrap().state),
    ];
    let said = (state, prop::bool::weighted(0.2), prop::bool::weighted(0.1), 0..3u64).prop_map(
        |(state, has_released, uncertain, silent_in)| {
            Ok(Testimony { state, releases: has_released.into(), uncertain, silent_in, ..VETOED })
        },
    );
    prop_oneof![6 => said, 1 => Just(SILENT)]
}

fn any_claim() -> impl Strategy<Value = Evidence> {
    (1..=20u64).prop_map(|ready_in| claimed(ready_in, ready_in + 10))
}

/// The soonest that the key could leave.
fn opens_in(standing: &Standing) -> u64 {
    match *standing {
        Standing::Ended => u64::MAX,
        Standing::Opened => 0,
        Standing::Stopped { opens_in, .. }
        | Standing::CouldOpen { opens_in }
        | Standing::Unknown { opens_in, .. } => opens_in,
    }
}

fn is_reassuring(standing: &Standing) -> bool {
    matches!(standing, Standing::Ended | Standing::Stopped { .. })
}

/// The same cases on every run, and no file of failures.
fn repeatable() -> Config {
    Config { rng_seed: RngSeed::Fixed(12), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(repeatable())]

    #[test]
    fn silence_or_doubt_never_reassures(
        evidence in prop::collection::vec(any_evidence(), 5),
        place in 0..5usize,
        wait in prop_oneof![Just(0), Just(20u64)],
        threshold in 0..2u64,
    ) {
        let path = path(&[(2, 3), (1, 2)], |it| {
            it.wait = wait;
            it.threshold = threshold;
        });
        let before = judge(&path, &evidence).standing;
        for worse in [SILENT, evidence[place].map(|said| Testimony { uncertain: true, ..said })] {
            let mut changed = evidence.clone();
            changed[place] = worse;
            let after = judge(&path, &changed).standing;
            prop_assert!(opens_in(&after) <= opens_in(&before));
            prop_assert!(is_reassuring(&before) || !is_reassuring(&after));
            let has_no_reason = matches!(after, Standing::Unknown { why, .. } if why.is_empty());
            prop_assert!(!has_no_reason);
        }
    }

    #[test]
    fn the_heir_can_collect_in_every_second_that_it_is_told_and_is_told_of_one_if_it_exists(
        evidence in prop::collection::vec(any_claim(), 5),
        expires_in in 1..40u64,
    ) {
        let path = path(&[(2, 3), (1, 2)], |it| {
            it.wait = 20;
            it.expires = Some(NOW + expires_in);
        });
        let can_collect = |second: u64| {
            let releases = |holder: &&Evidence| match holder.unwrap().state {
                ShareState::Claimed { ready_in, .. } => (ready_in..ready_in + 10).contains(&second),
                _ => false,
            };
            let count = |holders: &[Evidence]| holders.iter().filter(releases).count();
            second < expires_in && count(&evidence[..3]) >= 2 && count(&evidence[3..]) >= 1
        };
        match judge(&path, &evidence).collection {
            Collection::Later { ready_in, closes_in: Some(end), .. } => {
                prop_assert!(ready_in < end && (ready_in..end).all(can_collect));
                prop_assert!(!can_collect(end));
            }
            _ => prop_assert!(!(0..40).any(can_collect)),
        }
    }
}
