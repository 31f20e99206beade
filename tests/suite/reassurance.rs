//! The wallet never says that all is well while the key can leave, or is about to be lost.

use ctdap::ErrorKind;
use ctdap::protocol::Action;
use ctdap::protocol::primitives::sha256;
use ctdap::protocol::transcript::Draft;
use ctdap::system::rng;
use ctdap::wallet::{Network, PathInfo, Transcript};
use serde_json::json;

use crate::support::{DAY, Family, MailServer, Ran, World, source};

const NOTARY: &str = "verifiers = [\"notary.pub\"]";
const CHECK: &str = "path check --wallet wallet";

fn replace(family: &Family) -> Ran {
    let words = "--credential-file owner.words --recipient-credential-file heir.words";
    family.run(&format!("path replace heir.toml --wallet wallet {words}"))
}

/// Runs `work` while the custodians at these places are stopped.
fn without<T>(family: &mut Family, places: &[usize], work: impl FnOnce(&Family) -> T) -> T {
    places.iter().for_each(|place| family.custodians[*place].stop());
    let outcome = work(family);
    places.iter().for_each(|place| family.custodians[*place].start());
    outcome
}

/// A command on a computer whose clock is wrong by so many seconds.
fn with_wrong_clock(family: &Family, error: i64, line: &str) -> Ran {
    family.write("own-clock", format!("[{}, 0]", family.now() as i64 + error));
    Ran::of(family.command(line).env("CTDAP_TEST_CLOCK", family.path("own-clock")))
}

#[test]
fn a_path_has_not_ended_while_a_released_share_and_a_live_one_are_enough() {
    let mut family = Family::new(3);
    family.add("heir", "wait = \"30d\"", &[(2, "abc")]);
    family.activate("heir", "").exits(3);
    family.advance(30 * DAY);
    without(&mut family, &[1, 2], |family| family.activate("heir", "").exits(1));
    without(&mut family, &[2], |family| family.owner("revoke", "heir").exits(1));

    family.run(CHECK).fails("could open now").never_says("can never open");
    let health = family.run(&format!("{CHECK} --json")).json()["paths"][0]["health"].clone();
    assert_eq!(health["ended"], false);
    assert_eq!(health["outlook"]["standing"], "could-open");

    family.plan("heir", "wait = \"30d\"", &[(2, "ab")]);
    without(&mut family, &[2], |family| replace(family).fails("may still open"));
    replace(&family).ok().says("can never open");
    family.run(CHECK).ok();
}

#[test]
fn a_replacement_of_an_opened_path_succeeds_and_leaves_the_alarm_standing() {
    let family = Family::new(1);
    family.add("heir", NOTARY, &[(1, "a")]);
    family.attest("heir", "notary", "attestation.json");
    family.activate("heir", "--attestation attestation.json").ok();
    replace(&family).ok().says("It was opened");
    family.run(CHECK).fails("the earlier path").says("Move the assets");
    family.end_alarms();
}

#[test]
fn a_release_is_remembered_when_its_custodian_forgets_it() {
    let mut family = Family::new(1);
    family.add("heir", NOTARY, &[(1, "a")]);
    family.custodians[0].back_up("archive").ok();
    family.attest("heir", "notary", "attestation.json");
    family.activate("heir", "--attestation attestation.json").ok();
    family.run(CHECK).fails("It was opened");

    family.custodians[0].stop();
    family.run(CHECK).fails("It was opened");
    family.custodians[0].lose_everything();
    family.custodians[0].unlock("restore archive --key-file archive.key").ok();
    family.custodians[0].start();
    assert_eq!(family.owner("veto --json", "heir").ok().json()["outlook"]["standing"], "opened");
}

#[test]
fn a_path_whose_folder_is_gone_is_named_and_still_looked_after() {
    let family = Family::new(1);
    family.add("heir", "silence = \"1 year\"", &[(1, "a")]);
    family.copy("wallet/paths/heir/kit.json", "kit.json");
    family.remove("wallet/paths");
    family.advance(300 * DAY);
    family.run(CHECK).fails("heir/kit.json is gone");
    family.run("check-in --wallet wallet").fails("heir/kit.json is gone");
    family.run("status kit.json --key wallet/owner.pem").ok().says("another 365 days");

    // Under whatever name it comes back, it is not missing.
    family.copy("kit.json", "wallet/paths/renamed/kit.json");
    family.run(CHECK).ok().never_says("heir");
    family.run("check-in --wallet wallet").ok();
}

#[test]
fn records_that_cannot_be_read_do_not_pass_for_none() {
    let family = Family::new(1);
    family.add("heir", "silence = \"1 year\"", &[(1, "a")]);
    family.add("spouse", "silence = \"1 year\"", &[(1, "a")]);
    // A link to itself stands in for another user's folder, since tests may run as root.
    let lock_out = |folder: &str| {
        family.shell(&format!("rm -r {folder} && ln -s $(basename {folder}) {folder}")).ok();
    };
    let both_fail = |words: &str| {
        family.run(CHECK).fails(words).never_says("Nothing to do");
        family.run("check-in --wallet wallet").fails(words)
    };

    lock_out("wallet/records/heir");
    family.advance(100 * DAY);
    both_fail("cannot read wallet/records/heir").says("Every holder confirmed");
    family
        .run("status wallet/paths/heir/path.json --key wallet/owner.pem")
        .says("another 365 days");
    family.remove("wallet/paths/heir");
    both_fail("cannot read wallet/records/heir").never_says("has no path");
    family.remove("wallet/records/spouse");
    family.copy("wallet/paths/spouse/kit.json", "wallet/paths/renamed/kit.json");
    lock_out("wallet/paths/spouse");
    both_fail("cannot read wallet/paths/spouse");
    lock_out("wallet/records");
    both_fail("cannot read wallet/records");
    family.remove("wallet/paths");
    both_fail("cannot read wallet/records");
}

#[test]
fn a_check_finds_an_address_that_a_restore_took_back_and_mail_that_was_turned_off() {
    let mut family = Family::new(1);
    let mail = MailServer::start(&family);
    family.custodians[0].flags = mail.flags();
    family.custodians[0].restart();
    family.add("heir", "wait = \"30d\"\nemail = \"old@example.org\"", &[(1, "a")]);
    family.custodians[0].back_up("archive").ok();
    let contact = "contact wallet/paths/heir/path.json --key wallet/owner.pem";
    family.run(&format!("{contact} --email new@example.org")).ok();

    family.custodians[0].stop();
    family.custodians[0].unlock("restore archive").ok();
    family.custodians[0].start();
    family.advance(301);
    family.run(CHECK).fails("will not hear of a claim").says("--email new@example.org");
    family.end_alarms();

    family.custodians[0].flags = String::new();
    family.custodians[0].restart();
    family.run(CHECK).fails("no longer sends e-mail");
    family.end_alarms().says("No custodian will e-mail you");
}

#[test]
fn a_veto_says_what_still_holds_the_path() {
    let family = Family::new(1);
    family.copy(&source("config/delegation.toml"), "agent.toml");
    family.try_add("agent").ok();
    family.add("waits", "wait = \"30d\"", &[(1, "a")]);
    family.add("attested", NOTARY, &[(1, "a")]);
    family.add("silent", "silence = \"1 year\"\nguardians = [\"notary.pub\"]", &[(1, "a")]);
    let verdict = |name| family.owner("veto --json", name).ok().json()["verdict"].clone();

    family.owner("veto", "agent").ok().says("could open in 7 days").says("ctdap revoke");
    family.advance(7 * DAY);
    family.owner("veto", "agent").ok().says("at once").never_says("too few");
    family.owner("check-in", "agent").ok().says("at once");
    assert_eq!(verdict("agent"), "not-stopped");

    family.owner("veto", "waits").ok().says("a new claim has waited 30 days").says("any time");
    family.owner("veto", "attested").ok().says("an attestation dated after");
    family.owner("veto", "silent").ok().says("at least 365 days");
    assert_eq!(["waits", "attested", "silent"].map(verdict), ["stopped"; 3]);

    // A guardian's veto is no sign of life.
    family.advance(365 * DAY);
    family.run("veto wallet/paths/silent/path.json --key notary.pem").ok().says("at once");
}

#[test]
fn a_wrong_clock_on_the_owners_computer_reassures_nobody() {
    let family = Family::new(1);
    family.add("heir", "silence = \"30d\"\nexpires = \"in 1 year\"", &[(1, "a")]);
    family.add("later", "not_before = \"in 10 days\"", &[(1, "a")]);
    family.advance(30 * DAY);
    let years = 730 * DAY as i64;
    for error in [years, -years] {
        with_wrong_clock(&family, error, CHECK).fails("clock").never_says("can never open");
        with_wrong_clock(&family, error, "check-in --wallet wallet").fails("Set the clock");
        for name in ["heir", "later"] {
            let veto = format!("veto wallet/paths/{name}/path.json --key wallet/owner.pem");
            with_wrong_clock(&family, error, &veto).ok().says("at once").says("differ by 730 days");
        }
    }
}

#[test]
fn a_veto_on_a_path_that_was_lost_does_not_ask_to_be_run_again() {
    let mut family = Family::new(1);
    family.custodians[0].back_up("archive").ok();
    family.add("heir", "wait = \"30d\"", &[(1, "a")]);
    family.custodians[0].stop();
    family.custodians[0].unlock("restore archive").ok();
    family.custodians[0].start();
    family.owner("veto", "heir").fails("ctdap path replace").never_says("Run this again");
}

#[test]
fn a_link_says_that_the_key_can_still_leave_and_is_confirmed_by_mail() {
    let mut family = Family::new(3);
    let mail = MailServer::start(&family);
    family.custodians[0].flags = mail.flags();
    family.custodians[0].restart();
    family.plan("heir", "wait = \"30d\"\nemail = \"owner@example.org\"", &[(2, "abc")]);
    family
        .run(
            "path add heir.toml --wallet wallet --credential-file owner.words \
             --credential-out heir.words",
        )
        .ok()
        .says("takes the links of 2 of these 3 custodians: a, b, c");
    family.activate("heir", "").exits(3);

    let command = "ctdap veto --wallet wallet";
    let notice = mail.gets("owner@example.org", "someone has claimed");
    assert!(notice.text.contains(command));
    let press = || family.custodians[0].request("POST", notice.link(), &[], String::new());
    let page = press().is(200).text;
    assert!(page.contains("can still leave") && page.contains(command), "{page}");
    assert!(!page.contains("class=\"good\"") && !page.contains("stopped"), "{page}");
    assert!(mail.gets("owner@example.org", "can still leave").text.contains(command));
    assert!(press().is(404).text.contains(command));

    family.run(CHECK).fails("could open in 30 days");
    family.shell(command).ok();
    family.run(CHECK).ok();
}

#[test]
fn an_heir_is_told_of_an_expiry_that_cuts_the_time_to_collect_short() {
    let family = Family::new(1);
    family.add("heir", "wait = \"30d\"\nexpires = \"in 30 days 10 seconds\"", &[(1, "a")]);
    family.add("late", "wait = \"30d\"\nexpires = \"in 31 days\"", &[(1, "a")]);
    assert_eq!(
        family.activate("heir", "").exits(3).json()["collect_by"],
        family.now() + 30 * DAY + 10
    );
    family
        .run("activate wallet/paths/heir/kit.json --credential-file heir.words")
        .exits(3)
        .says("10 seconds")
        .says("expires")
        .never_says("90 days");
    family.advance(2 * DAY);
    family.activate("late", "").fails("expires before");
}

#[test]
fn an_heir_whose_claims_opened_at_different_times_is_told_when_they_overlap() {
    let mut family = Family::new(2);
    family.add("heir", "wait = \"30d\"\ncollect = \"10d\"", &[(2, "ab")]);
    family.add("apart", "wait = \"30d\"\ncollect = \"1d\"", &[(2, "ab")]);
    without(&mut family, &[1], |family| {
        family.activate("heir", "").exits(1);
        family.activate("apart", "").exits(1);
    });
    family.advance(4 * DAY);
    let waiting = family.activate("heir", "").exits(3).json();
    assert_eq!(waiting["ready_at"], family.now() + 30 * DAY);
    assert_eq!(waiting["collect_by"], family.now() + 36 * DAY);
    family.activate("apart", "").fails("never be granted together").says("in 31 days 1 hour");

    family.advance(36 * DAY - 1);
    family.activate("heir", "").ok();
    family.activate("apart", "").exits(3);
    family.advance(30 * DAY);
    family.activate("apart", "").ok();
}

#[test]
fn an_heir_is_not_told_to_give_up_while_a_custodian_is_away() {
    let mut family = Family::new(3);
    family.add("heir", "wait = \"30d\"\nexpires = \"in 35 days\"", &[(2, "abc")]);
    without(&mut family, &[1], |family| family.activate("heir", "").exits(3));
    family.advance(30 * DAY);
    without(&mut family, &[2], |family| {
        family.activate("heir", "").fails("Try again soon").never_says("cannot be collected")
    });
    family.activate("heir", "").ok();
}

#[test]
fn a_replacement_keeps_the_owners_newer_address_unless_the_plan_was_edited() {
    let family = Family::new(1);
    family.add("heir", "wait = \"1d\"\nemail = \"old@example.org\"", &[(1, "a")]);
    family.run("contact --wallet wallet --email new@example.org").ok();
    let has_address = |email: &str| {
        let file = "wallet/paths/heir/path.json";
        let path = ctdap::wallet::PathInfo::read(&family.path(file)).unwrap();
        let owner = family.read("wallet/owner.pem");
        let owner = ctdap::wallet::SigningKey::from_pem(&owner, || unreachable!()).unwrap();
        let draft = Draft::new(
            Action::Status,
            path.path_id,
            path.condition.hash(),
            family.now(),
            &mut rng(),
        );
        let custodian = &family.custodians[0];
        let body = json!({"transcript": draft.to(custodian.identity).sign(&owner)});
        let status = custodian.post(&format!("/v1/paths/{}/status", path.path_id), &body);
        let hash = sha256(&[b"CT-DAP-v1\0address\0", &path.path_id.0, email.as_bytes()]);
        status.body["address_hash"] == hex::encode(hash)
    };
    replace(&family).ok().says("notices go on to new@example.org");
    assert!(has_address("new@example.org"));
    family.plan("heir", "wait = \"1d\"\nemail = \"third@example.org\"", &[(1, "a")]);
    replace(&family).ok();
    assert!(has_address("third@example.org"));
    family.run(CHECK).ok();
}

#[test]
fn a_sound_path_is_not_given_up_for_one_that_is_suspended() {
    let mut family = Family::new(2);
    family.add("heir", "", &[(1, "a")]);
    family.plan("heir", "supervisors = [\"notary.pub\"]", &[(1, "b")]);
    without(&mut family, &[0], |family| replace(family).exits(1));
    family.run("suspend wallet/paths/heir/next/path.json --key notary.pem").ok();
    replace(&family).fails("the new path is suspended");

    // The owner gives up on the replacement, and the old path is the current one again.
    family.run("revoke wallet/paths/heir/next/path.json --key wallet/owner.pem --yes").ok();
    family.remove("wallet/paths/heir/next");
    family.run(CHECK).ok();
}

#[test]
fn a_path_file_that_has_lost_a_holder_is_not_reported_as_stopped() {
    // The library runs in this process, which has the real clock.
    let family = Family::with_wallet(World::in_real_time(), 2, "");
    family.add("heir", "", &[(1, "ab")]);
    let file = "wallet/paths/heir/path.json";
    family.run(&format!("veto {file} --key wallet/owner.pem --yes --out veto.json")).ok();
    family.edit(file, |path| {
        path["factors"][0]["holders"].as_array_mut().unwrap().pop();
    });

    family.run(&format!("send {file} veto.json")).fails("signature does not verify");

    let path = PathInfo::read(&family.path(file)).unwrap();
    let veto = Transcript::read(&family.path("veto.json")).unwrap();
    let refused = path.send(&veto, &Network::default()).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Untrusted);
}
