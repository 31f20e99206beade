//! A protective act is never lost to a wrong clock, and confirming one erases nothing at once.

use ctdap::protocol::Action;
use serde_json::json;

use crate::support::{Custodian, DAY, Family, MailServer, Path, Server, World, eventually};

const YEAR: i64 = 365 * DAY as i64;

fn confirm(custodian: &Custodian) {
    custodian.run("admin confirm-clock").ok();
}

#[test]
fn every_protective_act_lands_on_a_path_that_only_a_wrong_clock_has_expired() {
    for is_confirmed in [false, true] {
        let world = World::new();
        let mail = MailServer::start(&world);
        let custodian = world.custodian_with("a", &mail.flags());
        let start = world.now();
        let paths = [(); 6].map(|()| {
            custodian.enrolled(|condition| {
                condition.wait = 100;
                condition.expires = Some(start + YEAR as u64);
            })
        });
        paths[4].contact(&custodian, "owner@example.org").is(200);
        paths.iter().for_each(|path| drop(path.claim_attested(&custodian).is(202)));
        let notice = mail.gets("owner@example.org", "someone has claimed");

        world.jump(2 * YEAR);
        if is_confirmed {
            confirm(&custodian);
        }
        paths[0].deliver(&custodian, &paths[0].dated(Action::Veto, "owner", start)).is(200);
        paths[1].send(&custodian, Action::Veto, "guardian 0").is(200);
        paths[2].send(&custodian, Action::CheckIn, "owner").is(200);
        paths[3].send(&custodian, Action::Suspend, "supervisor 0").is(200);
        custodian.request("POST", notice.link(), &[], String::new()).is(200);
        paths[5].operate(&custodian, "suspend").is(200);
        paths[0].claim_attested(&custodian).refused(410, "revoked");

        world.jump(-2 * YEAR);
        confirm(&custodian);
        world.advance(100);
        let answers = paths.each_ref().map(|path| path.claim(&custodian, &[]).status);
        assert_eq!(answers, [403, 403, 403, 423, 403, 423]);
        custodian.audit();
    }
}

#[test]
fn an_owner_whose_own_clock_is_right_gives_a_sign_of_life_to_one_that_is_not() {
    let jumps = [(2 * YEAR, false), (-YEAR, false), (-600, false), (2 * YEAR, true), (-600, true)];
    let actions = |jump| [(jump, Action::Veto), (jump, Action::CheckIn)];
    for ((jump, is_confirmed), action) in jumps.into_iter().flat_map(actions) {
        let world = World::new();
        let custodian = world.custodian("a");
        let path = custodian.enrolled(|condition| condition.silence = Some(1000));
        path.send(&custodian, Action::Veto, "guardian 0").is(200);
        world.advance(900);
        let signed = path.sign(action, "owner");
        let from_a_drawer = path.dated(Action::Veto, "owner", world.now() - 2 * YEAR as u64);
        world.jump(jump);
        if is_confirmed {
            confirm(&custodian);
        }
        path.deliver(&custodian, &from_a_drawer).is(200);
        assert_eq!(path.status(&custodian).body["silent_in"], 100);
        path.deliver(&custodian, &signed).is(200);
        path.deliver(&custodian, &signed).refused(409, "replayed");
        assert_eq!(path.status(&custodian).body["silent_in"], 1000, "{action} at {jump}");
        path.send(&custodian, Action::Veto, "guardian 0").is(200);
        custodian.audit();
    }
}

#[test]
fn a_wallet_does_not_take_a_refusal_for_the_end_of_a_path() {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let status = family.owner("status --json", "heir").ok().json();
    assert_eq!(status["holders"][0]["state"], "dormant");
    family.custodians[0].stop();

    // As the first release does under a clock that is ahead, it refuses the veto and shows no
    // erasure.
    let server = Server::https_with(&family, "a/tls/cert.pem", "a/tls/key.pem", |request| {
        let code = if request.path.ends_with("/status") { "unavailable" } else { "revoked" };
        Some((if code == "revoked" { 410 } else { 503 }, json!({"code": code}).to_string()))
    });
    for command in ["veto", "check-in"] {
        family.run(&format!("{command} --wallet wallet --moved a={}", server.url)).exits(1);
    }
    family.custodians[0].start();
    family.owner("revoke", "heir").ok();
    family.run("veto --wallet wallet").ok().says("It was revoked");
}

/// The ways in which a clock comes to be ten minutes behind.
#[derive(Clone, Copy, Debug)]
enum Slip {
    WhileRunning,
    /// And then an outage, which hides how far behind it is.
    BeforeAnOutage,
    /// The clock is in doubt already, and has no trusted time that is later.
    AfterAWeeksOutage,
    /// And an operator confirms the wrong time.
    Confirmed,
    DuringAShortOutage,
    /// The daemon cannot notice this one. Only the signer's date shows it.
    DuringALongOutage,
}

impl Slip {
    fn happen(self, custodian: &mut Custodian) {
        let world = custodian.world.clone();
        let outage = match self {
            Self::WhileRunning => return world.jump(-600),
            Self::BeforeAnOutage => {
                world.jump(-600);
                custodian.stop();
                world.advance(3600);
                return custodian.start();
            }
            Self::AfterAWeeksOutage => {
                custodian.stop();
                world.advance(8 * DAY);
                custodian.start();
                return world.jump(-600);
            }
            Self::Confirmed => {
                world.jump(-600);
                return confirm(custodian);
            }
            Self::DuringAShortOutage => 500,
            Self::DuringALongOutage => 3600,
        };
        custodian.stop();
        world.advance(outage);
        world.jump(-600);
        custodian.start();
    }
}

#[test]
fn what_was_signed_before_a_veto_or_suspension_is_void_although_the_clock_was_behind() {
    use Slip::*;
    for slip in [
        WhileRunning,
        BeforeAnOutage,
        AfterAWeeksOutage,
        Confirmed,
        DuringAShortOutage,
        DuringALongOutage,
    ] {
        let world = World::new();
        let mut custodian = world.custodian("a");
        let [vetoed, checked_in, suspended] = [(); 3].map(|()| custodian.enrolled(|_| ()));
        slip.happen(&mut custodian);
        let truth = world.now() + 600;
        let attestation = |path: &Path| [path.dated(Action::Release, "verifier 0", truth - 1)];
        let resume = suspended.dated(Action::Resume, "supervisor 0", truth - 1);
        vetoed.deliver(&custodian, &vetoed.dated(Action::Veto, "guardian 0", truth)).is(200);
        let action = if matches!(slip, DuringALongOutage) { Action::Veto } else { Action::CheckIn };
        checked_in.deliver(&custodian, &checked_in.dated(action, "owner", truth)).is(200);
        let suspend = suspended.dated(Action::Suspend, "supervisor 0", truth);
        suspended.deliver(&custodian, &suspend).is(200);
        let all_is_void = || {
            for path in [&vetoed, &checked_in] {
                assert_eq!(path.claim(&custodian, &attestation(path)).code(), "voided", "{slip:?}");
            }
            assert_eq!(suspended.deliver(&custodian, &resume).code(), "voided", "{slip:?}");
        };

        world.advance(700);
        if !matches!(slip, DuringALongOutage) {
            all_is_void();
        }
        world.jump(600);
        all_is_void();
        confirm(&custodian);
        all_is_void();
        let later = [vetoed.dated(Action::Release, "verifier 0", truth + 1)];
        vetoed.claim(&custodian, &later).is(200);
        suspended.send(&custodian, Action::Resume, "supervisor 0").is(200);
        custodian.audit();
    }
}

#[test]
fn confirming_a_clock_that_is_behind_undoes_no_veto() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    world.jump(-600);
    world.advance(1000);
    let attestation = [path.dated(Action::Release, "verifier 0", world.now() + 600)];
    path.send(&custodian, Action::Veto, "owner").is(200);
    confirm(&custodian);
    for seconds in [300, 301] {
        world.advance(seconds);
        path.claim(&custodian, &attestation).refused(409, "voided");
    }
    path.claim_attested(&custodian).is(200);
    custodian.audit();
}

#[test]
fn a_veto_that_is_dated_far_ahead_blocks_no_heir() {
    for jump in [0, -600, 600] {
        let world = World::new();
        let custodian = world.custodian("a");
        let path = custodian.enrolled(|_| ());
        world.jump(jump);
        let veto = path.dated(Action::Veto, "guardian 0", world.now() + 100 * YEAR as u64);
        path.deliver(&custodian, &veto).is(200);
        world.jump(-jump);
        confirm(&custodian);
        world.advance(1);
        path.claim_attested(&custodian).is(200);
    }
}

#[test]
fn nor_does_one_that_a_fast_clock_dated_if_a_restore_logs_the_paths_next_entry() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    world.jump(2 * YEAR);
    path.send(&custodian, Action::Veto, "guardian 0").is(200);
    world.jump(-2 * YEAR);
    confirm(&custodian);
    world.advance(2 * DAY);
    custodian.back_up("archive").ok();
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    custodian.stop();

    custodian.database.destroy(&world);
    custodian.unlock("restore archive").ok().says("1 suspension");
    custodian.start();
    world.advance(301);
    path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    path.claim_attested(&custodian).is(200);
    custodian.audit();
}

#[test]
fn a_confirmation_says_what_follows_and_its_erasures_can_be_taken_back() {
    let world = World::new();
    let mut custodian = world.custodian_with("a", "--revocation-delay 2d");
    let start = world.now();
    let path = custodian.enrolled(|condition| condition.expires = Some(start + 5 * YEAR as u64));
    let date = ctdap::system::human::instant(start + 10 * YEAR as u64);
    world.jump(10 * YEAR);
    let said = custodian.run("admin confirm-clock").ok().says(&date).says("3650 days earlier");
    said.says("1 path that expired by then will be erased in 2 days");
    custodian.restart();
    world.advance(2 * DAY - 1);
    path.status(&custodian).in_state("suspended");
    custodian.run(&format!("admin path {}", path.id)).ok().says("erased_in: 1\n");
    assert_eq!(custodian.health()["ledger"]["expired_paths"], 1);

    world.jump(-10 * YEAR);
    world.advance(3 * DAY);
    confirm(&custodian);
    world.advance(3 * DAY);
    path.claim_attested(&custodian).is(200);

    world.jump(10 * YEAR);
    confirm(&custodian);
    world.advance(2 * DAY);
    eventually("it is erased unasked", || custodian.entries("event=revoked").len() == 1);
    custodian.audit();
}

#[test]
fn a_restore_does_not_believe_a_jump_that_the_lost_ledger_had_doubted() {
    for (is_confirmed, is_total) in [(false, false), (true, false), (false, true)] {
        let world = World::new();
        let mut custodian = world.custodian("a");
        let expires = world.now() + 4 * DAY;
        let path = custodian.enrolled(|condition| condition.expires = Some(expires));
        custodian.back_up("archive").ok();
        world.jump(5 * DAY as i64);
        custodian.sync();
        if is_confirmed {
            confirm(&custodian);
            custodian.run("doctor").says("erases the shares of 1 path");
        }
        custodian.audit();
        custodian.stop();
        let mut restore = "restore archive".to_owned();
        if is_total {
            custodian.lose_everything();
            restore += " --key-file archive.key --replay a.jsonl";
        }
        custodian.unlock(&restore).ok().says("The clock is in doubt");
        custodian.start();
        path.status(&custodian).in_state("suspended");
        custodian.audit();
    }
}

fn card_field(world: &World, name: &str) -> u64 {
    world.json("a/card.json")["card"][name].as_u64().unwrap()
}

/// Waits until the daemon has looked at its card by the clock as it stands.
fn has_looked(custodian: &Custodian) {
    custodian.sync();
    custodian.world.remove("a/card.json");
    eventually("it signs a card", || custodian.world.exists("a/card.json"));
}

#[test]
fn no_card_is_dated_by_a_clock_that_jumped_while_the_daemon_ran() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let start = world.now();
    let is_near_start = || card_field(&world, "issued") < start + 60;
    world.jump(10 * YEAR);
    custodian.unlock("rotate tls").ok();
    assert!(is_near_start());
    custodian.follow_card();
    eventually("it has the new key", || custodian.get("/healthz").status == 200);
    has_looked(&custodian);
    assert!(is_near_start());
    custodian.restart();
    assert!(is_near_start());
    confirm(&custodian);
    has_looked(&custodian);
    assert!(is_near_start());

    world.advance(7 * DAY);
    eventually("the confirmation stands", || card_field(&world, "issued") == world.now());
}

#[test]
fn nor_by_one_that_jumped_while_it_was_sealed() {
    let world = World::new();
    let custodian = world.custodian("a");
    let issued = card_field(&world, "issued");
    custodian.run("admin seal").ok();
    world.jump(10 * YEAR);
    custodian.run("admin unseal --file a.shares/share-1.txt").ok();
    assert_eq!(card_field(&world, "issued"), issued);
}

#[test]
fn nor_by_a_restore_that_still_has_the_last_card() {
    for is_put_right in [false, true] {
        let world = World::new();
        let mut custodian = world.custodian("a");
        let start = world.now();
        custodian.back_up("archive").ok();
        world.jump(YEAR);
        custodian.sync();
        custodian.stop();
        custodian.database.destroy(&world);
        if is_put_right {
            world.jump(-YEAR);
        }
        custodian.unlock("restore archive --clock-was-ahead").ok();
        custodian.start();
        assert!((start + 1..start + 600).contains(&card_field(&world, "issued")));
    }
}

#[test]
fn a_start_and_a_rotation_after_an_outage_sign_a_card() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    world.jump(120);
    custodian.stop();
    world.advance(200 * DAY);
    custodian.unlock("rotate tls").ok();
    assert_eq!(card_field(&world, "issued"), world.now() - 120);
    world.advance(200 * DAY);
    custodian.start();
    assert_eq!(card_field(&world, "issued"), world.now() - 120);
    assert_eq!(custodian.health()["ledger"]["clock_in_doubt"], true);
}
