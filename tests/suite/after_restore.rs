//! After a restore, owners can still veto, and know that they should look.

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, Database, Family, MailServer, Path, World, eventually};

fn card(world: &World) -> Value {
    world.json("a/card.json")["card"].clone()
}

#[test]
fn an_owner_who_has_seen_later_cards_can_veto_after_a_total_loss() {
    for flag in ["", "--keep-tls-keys"] {
        let mut family = Family::new(1);
        family.add("heir", "wait = \"1d\"", &[(1, "a")]);
        let world = family.world.clone();
        let archived = card(&world)["pins"].clone();
        family.custodians[0].back_up("archive").ok();
        for _ in 0..2 {
            family.custodians[0].unlock("rotate tls").ok();
            family.custodians[0].restart();
        }
        family.owner("check-in", "heir").ok();
        let seen = card(&world)["issued"].as_u64();

        let custodian = &mut family.custodians[0];
        custodian.stop();
        custodian.lose_everything();
        custodian.unlock(&format!("restore archive --key-file archive.key {flag}")).ok();
        assert!(card(&world)["issued"].as_u64() > seen);
        let pins = card(&world)["pins"].as_array().unwrap().clone();
        let is_archived = |pin| archived.as_array().unwrap().contains(pin);
        assert_eq!(
            pins.iter().filter(|pin| is_archived(pin)).count(),
            if flag.is_empty() { 0 } else { 2 }
        );

        custodian.start();
        world.advance(301);
        family.activate("heir", "").exits(3);
        family.owner("veto", "heir").ok().says("dormant");
    }
}

#[test]
fn so_can_one_who_has_seen_a_card_that_a_start_under_a_fast_clock_signed() {
    const YEAR: i64 = 365 * DAY as i64;
    for is_archived in [true, false] {
        let mut family = Family::new(1);
        family.add("heir", "wait = \"1d\"", &[(1, "a")]);
        let world = family.world.clone();
        let custodian = &mut family.custodians[0];
        custodian.back_up("before").ok();
        custodian.stop();
        world.jump(YEAR);
        custodian.start();
        world.jump(-YEAR);
        custodian.run("admin confirm-clock").ok();
        custodian.run("doctor").says("Back up: clients that have seen it");
        custodian.back_up("after").ok();
        for _ in 0..2 {
            custodian.unlock("rotate tls").ok();
        }
        custodian.restart();
        family.owner("check-in", "heir").ok();

        let custodian = &mut family.custodians[0];
        custodian.stop();
        world.copy("a/keyring", "mirror");
        custodian.lose_everything();
        let archive = if is_archived { "after" } else { "before" };
        custodian.unlock(&format!("restore {archive} --keyring mirror --forget-missing")).ok();
        if !is_archived {
            custodian.start();
            family.owner("veto", "heir").fails("tell its operator");
            let seen = world.json(&world.files("state")[0]);
            family.custodians[0].stop();
            world.write("a/card.json", seen["card"].to_string());
        }
        family.custodians[0].start();
        family.owner("veto", "heir").ok();
    }
}

#[test]
fn a_total_loss_says_what_it_cannot_know_even_with_an_export() {
    let (custodian, _) = released_since_the_backup();
    let exported = ctdap::system::human::instant(custodian.world.now());
    custodian.world.advance(DAY);
    custodian.lose_everything();
    let said = custodian.unlock("restore archive --key-file archive.key --replay a.jsonl").ok();
    said.says(&format!("suspensions since {exported} are unknown")).says("higher --generation");
}

#[test]
fn a_ledger_that_is_replaced_does_not_date_what_a_restore_knows() {
    let (mut custodian, paths) = released_since_the_backup();
    let world = custodian.world.clone();
    let backed_up = ctdap::system::human::instant(world.now());
    custodian.start();
    world.advance(DAY);
    paths[0].send(&custodian, Action::Suspend, "supervisor 0").is(200);
    custodian.stop();
    world.copy("old-keyring", "a/keyring");
    let said = custodian.unlock("restore archive --keyring-was-put-back").ok();
    said.says(&format!("suspensions since {backed_up} are unknown"));
}

#[test]
fn a_restore_signs_a_new_card_and_keeps_the_tls_keys_of_a_folder_that_has_them() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    custodian.back_up("archive").ok();
    custodian.stop();
    custodian.unlock("rotate tls").ok();
    let before = card(&world);
    custodian.unlock("restore archive --key-file archive.key --keep-tls-keys").ok();
    assert_eq!(card(&world)["pins"], before["pins"]);
    assert!(card(&world)["issued"].as_u64() > before["issued"].as_u64());
}

#[test]
fn a_restore_mails_each_owner_and_lists_the_claims_that_it_closed() {
    for is_total in [false, true] {
        let world = World::new();
        let mut custodian = world.custodian("a");
        let [early, late, quiet, damaged, _] =
            [(); 5].map(|()| custodian.enrolled(|condition| condition.wait = 1000));
        for (path, name) in
            [(&early, "early"), (&late, "late"), (&quiet, "quiet"), (&damaged, "damaged")]
        {
            path.contact(&custodian, &format!("{name}@example.org")).is(200);
        }
        early.claim_attested(&custodian).is(202);
        custodian.damage(&damaged, "state = replace(state, 'alive_ms', 'alive_mz')");
        custodian.back_up("archive").exits(1);
        let backed_up = ctdap::system::human::instant(world.now());
        world.advance(100);
        late.claim_attested(&custodian).is(202);
        custodian.audit();
        custodian.stop();

        let mut restore = "restore archive".to_owned();
        if is_total {
            custodian.lose_everything();
            restore += " --key-file archive.key --replay a.jsonl";
        }
        let said = custodian.unlock(&restore).ok().says("closed 2 claims");
        said.says(&early.id.to_string())
            .says(&late.id.to_string())
            .says("no address for 1 live path");

        // The notices wait, with no alarm, for a daemon that sends e-mail, also through another
        // restore.
        custodian.start();
        assert_eq!(custodian.health()["ledger"]["outbox"], 0);
        assert!(custodian.log().contains("yet to be told"));
        custodian.stop();
        custodian.unlock("restore").ok();
        let mail = MailServer::start(&world);
        custodian.flags = mail.flags();
        custodian.start();
        for (name, had_claim) in
            [("early", true), ("late", true), ("quiet", false), ("damaged", false)]
        {
            let text = mail.gets(&format!("{name}@example.org"), &backed_up).text;
            assert_eq!(text.contains("We closed that claim"), had_claim, "{text}");
            assert_eq!(
                text.contains("forgotten a revocation"),
                is_total || name == "damaged",
                "{text}"
            );
        }
    }
}

#[test]
fn a_restore_says_so_if_it_comes_back_with_fewer_mirrors() {
    let world = World::new();
    let lock = "--shares 1 --threshold 1 --shares-out shares --keyring k1 --keyring k2";
    let custodian =
        world.init("a", Database::for_folder("a"), lock, "--share-file shares/share-1.txt");
    custodian.back_up("archive").ok();
    let restore = |flags: &str| {
        custodian.lose_everything();
        ["k1", "k2"].iter().for_each(|mirror| world.remove(mirror));
        custodian.unlock(&format!("restore archive --key-file archive.key {flags}")).ok()
    };
    restore("--json").says("had 2 mirrors, and now has 1");
    restore("--keyring k1").says("had 2 mirrors, and now has 1").says("k2 is no longer part");
    assert!(!restore("--keyring k1 --keyring k2").err.contains("mirrors"));
}

/// What a veto's receipt says: the count, and whether it is uncertain.
fn count(path: &Path, custodian: &Custodian) -> (u64, bool) {
    let entry = path.send(custodian, Action::Veto, "owner").is(200).entry(custodian);
    (entry.releases, entry.uncertain)
}

/// Stopped, with an archive, a path that never released, and one that did after the archive.
fn released_since_the_backup() -> (Custodian, [Path; 2]) {
    let mut custodian = World::new().custodian("a");
    let paths = [(); 2].map(|()| custodian.enrolled(|_| ()));
    custodian.back_up("archive").ok();
    eventually("it is logged", || custodian.entries("event=backup-made").len() == 1);
    custodian.stop();
    custodian.world.copy("a/keyring", "old-keyring");
    custodian.start();
    paths[1].claim_attested(&custodian).is(200);
    custodian.audit();
    custodian.kill();
    (custodian, paths)
}

fn counts_after(custodian: &mut Custodian, restore: &str, paths: &[Path; 2]) -> [(u64, bool); 2] {
    custodian.unlock(restore).ok();
    custodian.start();
    let counts = paths.each_ref().map(|path| count(path, custodian));
    custodian.stop();
    counts
}

#[test]
fn a_live_keyring_keeps_every_count_certain() {
    let (mut custodian, paths) = released_since_the_backup();
    for restore in ["restore archive", "restore", "restore archive"] {
        assert_eq!(counts_after(&mut custodian, restore, &paths), [(0, false), (1, false)]);
        custodian.audit();
    }
    custodian.damage(&paths[1], "state = '{}'");
    assert_eq!(counts_after(&mut custodian, "restore", &paths), [(0, false), (1, true)]);
}

#[test]
fn a_veto_after_such_a_restore_is_reported_as_safe() {
    let mut family = Family::new(1);
    family.add("heir", "wait = \"1d\"", &[(1, "a")]);
    family.custodians[0].back_up("archive").ok();
    family.custodians[0].stop();
    family.custodians[0].unlock("restore archive").ok();
    family.custodians[0].start();
    assert_eq!(family.owner("veto --json", "heir").ok().json()["verdict"], "stopped");
}

#[test]
fn a_count_that_a_total_loss_made_uncertain_is_not_made_certain_by_the_same_archive() {
    let (mut custodian, paths) = released_since_the_backup();
    custodian.lose_everything();
    for restore in ["restore archive --key-file archive.key", "restore", "restore archive"] {
        assert_eq!(counts_after(&mut custodian, restore, &paths), [(0, true); 2]);
    }
}

#[test]
fn a_total_loss_leaves_certain_the_paths_that_had_no_time_to_release() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let claimed = custodian.enrolled(|condition| condition.wait = 30 * DAY);
    claimed.claim_attested(&custodian).is(202);
    world.advance(25 * DAY);
    let waits = custodian.enrolled(|condition| condition.wait = 30 * DAY);
    let silent = custodian.enrolled(|condition| condition.silence = Some(60 * DAY));
    let brief = custodian.enrolled(|condition| condition.wait = 8 * DAY);
    waits.contact(&custodian, "waits@example.org").is(200);
    custodian.back_up("archive").ok();
    custodian.stop();
    let mail = MailServer::start(&world);
    custodian.flags = mail.flags();

    let mut uncertain_after = |days: u64, flags: &str| {
        world.advance(days * DAY);
        custodian.lose_everything();
        custodian.unlock(&format!("restore archive --key-file archive.key {flags}")).ok();
        custodian.start();
        let marks = [&claimed, &brief, &waits, &silent].map(|path| count(path, &custodian).1);
        custodian.audit();
        let text = mail.gets("waits@example.org", "Our records go back").text;
        custodian.stop();
        (marks, text)
    };
    let (marks, text) = uncertain_after(2, "");
    assert_eq!(marks, [true, true, false, false]);
    assert!(text.contains("forgotten a revocation") && text.contains("never been released"));
    for flag in ["--clock-was-ahead", "--keyring-was-put-back"] {
        assert_eq!(uncertain_after(0, flag).0, [true; 4], "{flag}");
    }
    assert_eq!(uncertain_after(22, "").0, [true, true, true, false]);
}

#[test]
fn an_archive_whose_clock_was_in_doubt_tells_nothing_of_the_time_lost() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 30 * DAY);
    world.jump(3600);
    eventually("it is doubted", || custodian.entries("event=clock-doubted").len() == 1);
    custodian.back_up("archive").ok();
    custodian.stop();
    custodian.lose_everything();
    custodian.unlock("restore archive --key-file archive.key").ok();
    custodian.start();
    assert_eq!(count(&path, &custodian), (0, true));
}

#[test]
fn nor_does_one_whose_clock_is_later_shown_to_have_been_ahead() {
    // In the second case, the true time has since passed the archive's.
    for days_ahead in [90, 30] {
        let world = World::new();
        let mut custodian = world.custodian("a");
        let path = custodian.enrolled(|condition| condition.wait = 30 * DAY);
        for direction in [1, -1] {
            world.jump(direction * days_ahead * DAY as i64);
            custodian.run("admin confirm-clock").ok();
            world.advance(8 * DAY);
            custodian.sync();
            if direction == 1 {
                custodian.back_up("archive").ok();
            }
        }
        path.claim_attested(&custodian).is(202);
        world.advance(30 * DAY);
        path.contact(&custodian, "owner@example.org").is(200);
        custodian.audit();
        path.claim(&custodian, &[]).is(200);
        custodian.stop();
        custodian.lose_everything();

        // The second restore has only the keyring's word that the first could not be sure.
        for flags in ["--key-file archive.key --replay a.jsonl", ""] {
            custodian.unlock(&format!("restore archive {flags}")).ok();
            custodian.start();
            assert_eq!(count(&path, &custodian), (0, true), "{days_ahead} days, {flags}");
            custodian.run("admin confirm-clock").ok();
            world.advance(8 * DAY);
            custodian.sync();
            custodian.stop();
            custodian.database.destroy(&world);
        }
    }
}

#[test]
fn a_path_that_only_the_export_knows_keeps_its_count_if_it_is_enrolled_again() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    custodian.back_up("archive").ok();
    let [released, suspended] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    released.claim_attested(&custodian).is(200);
    suspended.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    custodian.audit();
    custodian.stop();
    custodian.lose_everything();
    for restore in ["restore archive --key-file archive.key --replay a.jsonl", "restore"] {
        custodian.unlock(restore).ok();
    }
    custodian.start();
    custodian.run("admin scrub").ok();
    custodian.issue_token();
    world.advance(301);
    released.enrol(&custodian).is(201);
    suspended.enrol(&custodian).is(201);
    assert_eq!(count(&released, &custodian), (1, true));
    suspended.claim_attested(&custodian).refused(423, "suspended");
    custodian.audit();
}

#[test]
fn a_keyring_that_was_put_back_vouches_for_no_count() {
    // The operator says so; or an export, or the ledger that is replaced, shows it.
    for (flags, has_ledger) in
        [("--keyring-was-put-back", false), ("--replay a.jsonl", false), ("", true)]
    {
        let (mut custodian, paths) = released_since_the_backup();
        custodian.world.copy("old-keyring", "a/keyring");
        if !has_ledger {
            custodian.database.destroy(&custodian.world);
        }
        let counts = counts_after(&mut custodian, &format!("restore archive {flags}"), &paths);
        assert_eq!(counts.map(|(_, uncertain)| uncertain), [true; 2], "{flags}");
    }
}

#[test]
fn a_note_that_a_power_cut_took_makes_the_counts_uncertain() {
    let (mut custodian, paths) = released_since_the_backup();
    let world = custodian.world.clone();
    // The marks, which come first, were synced. The note of the release was not.
    let marks = 128 * 128;
    let now = world.bytes("a/keyring/slots.1");
    let before = world.bytes("old-keyring/slots.1");
    world.write("a/keyring/slots.1", [&now[..marks], &before[marks..]].concat());
    custodian.database.destroy(&world);
    assert_eq!(counts_after(&mut custodian, "restore archive", &paths), [(0, true); 2]);
    assert_eq!(custodian.unlock("restore --json").ok().json()["uncertain"], json!(2));
}
