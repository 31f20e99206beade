//! A backup that exits 0 can be restored, damage costs no more than it must, and it can be mended.

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::support::{Custodian, EveryState, Path, World, eventually, source};

/// A stopped custodian with a sound archive `older` and export `older.jsonl`, and a later change.
struct Site {
    custodian: Custodian,
    states: EveryState,
    /// Its entries are 1 (enrolled) and 2 (released) and, after the archive, a veto.
    path: Path,
}

impl Site {
    fn new() -> Self {
        let mut custodian = World::new().custodian("a");
        let path = custodian.enrolled(|_| ());
        path.claim_attested(&custodian).is(200);
        let states = EveryState::new(&custodian);
        custodian.back_up("older").ok();
        custodian.audit();
        custodian.world.copy("a.jsonl", "older.jsonl");
        path.send(&custodian, Action::Veto, "guardian 0").is(200);
        custodian.stop();
        Self { custodian, states, path }
    }

    /// Each way to damage the ledger that an older copy can mend: the SQL, and whether an export
    /// will do.
    fn damages(&self) -> Vec<(String, bool)> {
        let blob = |hex: String| self.custodian.blob(hex);
        let entry = |index: u64| format!("WHERE pos = {}", (1 << 40) + index);
        let row = format!("WHERE id = {}", blob(self.path.id.to_string()));
        let zeros = |count: usize| blob("00".repeat(count));
        vec![
            (
                format!(
                    "UPDATE log SET entry = replace(entry, 'enrolled', 'enrolles') {}",
                    entry(1)
                ),
                true,
            ),
            (format!("UPDATE log SET entry = '{{' {}", entry(2)), true),
            (format!("UPDATE log SET hashes = {} {}", zeros(96), entry(3)), true),
            (format!("UPDATE log SET path = {}, event = 'vetoed' {}", zeros(32), entry(2)), true),
            (format!("UPDATE log SET entry = '', hashes = {} {}", zeros(32), entry(4)), true),
            (format!("DELETE FROM log {}", entry(3)), true),
            (format!("UPDATE log SET pos = pos + 3000 {}", entry(1)), true),
            (
                format!("UPDATE paths SET condition = replace(condition, 'died', 'dyed') {row}"),
                true,
            ),
            (format!("UPDATE paths SET sealed = {} {row}", zeros(48)), false),
            (format!("UPDATE paths SET slot = 3 {row}"), false),
            (format!("UPDATE paths SET id = {} {row}", zeros(32)), true),
        ]
    }
}

fn generation(custodian: &Custodian) -> Value {
    custodian.health()["ledger"]["generation"].clone()
}

#[test]
fn each_kind_of_damage_fails_the_backup_and_the_scrub_and_is_mended_from_an_older_copy() {
    let mut site = Site::new();
    let damages = site.damages();
    let custodian = &mut site.custodian;
    custodian.start();
    let receipt = site.path.enrol(custodian).is(200).receipt();
    let count = damages.len();
    for (n, (sql, export_will_do)) in damages.into_iter().enumerate() {
        println!("{sql}");
        custodian.sql(&sql);
        let said = custodian.back_up(&format!("flawed{n}")).fails("Keep the older");
        assert!(!said.out.contains("Destroy"));
        custodian.run("admin scrub").fails("ctdap mend");
        custodian.unlock("doctor").exits(1);
        custodian.run("doctor").exits(1);
        let source = if export_will_do && n % 2 == 1 { "older.jsonl" } else { "older" };
        custodian.unlock(&format!("mend flawed{n} {source}")).ok().says("No damage is left");
        custodian.run("admin scrub").ok();
        custodian.back_up(&format!("sound{n}")).ok();
        assert_eq!(site.path.enrol(custodian).is(200).receipt(), receipt);
    }
    assert_eq!(generation(custodian), 1);
    site.states.check(custodian);
    // The veto came after the archive, and the mended row still has it.
    site.path.send(custodian, Action::Veto, "guardian 0").refused(409, "veto-used");
    eventually("each mending is logged", || custodian.entries("q=mended").len() == count);
}

#[test]
fn a_whole_row_is_taken_from_an_archive_only_if_nothing_has_changed_since() {
    let Site { mut custodian, states, path } = Site::new();
    custodian.sql("UPDATE paths SET state = '{}' WHERE standing = 'suspended'");
    custodian.sql("DELETE FROM paths WHERE standing = 'revoked'");
    custodian.damage(&path, "state = '{}'");
    custodian.back_up("flawed").fails("damaged row for 2 paths").says("no row for 1 path");
    let report = custodian.unlock("mend older --json").exits(1).json();
    assert_eq!(report["paths"].as_array().unwrap().len(), 2);
    assert_eq!(report["restorable"], json!([path.id]));
    custodian.start();
    states.check_states(&custodian);
    path.claim(&custodian, &[]).refused(503, "unavailable");
}

#[test]
fn mending_takes_nothing_that_the_ledger_does_not_vouch_for() {
    let Site { custodian, path, .. } = Site::new();
    let world = &custodian.world;
    custodian.sql("UPDATE log SET entry = replace(entry, 'released', 'releases')");
    custodian.damage(&path, "condition = replace(condition, 'died', 'dyed')");
    let forged =
        world.read("older.jsonl").replace("\"wait\":0", "\"wait\":1").replace("released", "vetoed");
    world.write("forged.jsonl", forged);
    custodian.unlock("mend forged.jsonl").fails("Mended 0 rows of the log, and 0 paths");
    world.custodian("b").back_up("theirs").ok();
    custodian.unlock("mend theirs").fails("another custodian's");
    custodian.unlock("mend a/card.json").fails("is no archive or export");

    let whole = world.bytes("older.jsonl");
    world.write("cut.jsonl", &whole[..whole.len() - 5]);
    custodian.unlock("mend cut.jsonl").ok().says("only the start was read");
}

#[test]
fn the_alarm_about_the_log_outlasts_a_restart_and_a_flawed_backup_is_not_counted() {
    let Site { mut custodian, .. } = Site::new();
    custodian.sql("UPDATE log SET entry = replace(entry, '\"vetoed', '\"vetoes')");
    custodian.start();
    custodian.run("admin scrub").fails("the log is damaged at entry");
    custodian.restart();
    custodian.world.advance(100);
    custodian.back_up("flawed").exits(1);
    let backups = custodian.admin("GET", "backups", Value::Null).body["backups"].clone();
    assert_eq!([&backups[0]["sound"], &backups[1]["sound"]], [false, true]);
    let metrics = custodian.admin("GET", "/metrics", Value::Null).text;
    for series in ["damaged_log_entries 1", "scrub_age_seconds 100", "backup_age_seconds 100"] {
        assert!(metrics.contains(&format!("\nctdap_{series}\n")), "{metrics}");
    }
    let alerts = custodian.world.read(&source("config/alerts.yml"));
    assert!(alerts.contains("ctdap_damaged_log_entries > 0"));
}

#[test]
fn no_damage_to_the_log_or_the_head_costs_a_share() {
    let site = Site::new();
    let mut damages: Vec<_> = site.damages().into_iter().map(|(sql, _)| sql).collect();
    damages.retain(|sql| sql.contains(" log "));
    damages.extend(
        [
            "UPDATE log SET entry = replace(entry, 'releases', 'releaser')",
            "DELETE FROM log",
            "UPDATE head SET record = replace(record, 'next_slot', 'next_slop')",
            "UPDATE head SET record = replace(record, '\"next_slot\":', '\"next_slot\":1')",
        ]
        .map(String::from),
    );
    let Site { mut custodian, states, path } = site;
    let world = custodian.world.clone();
    world.copy("a", "sound-folder");
    custodian.database.save(&world, "sound");
    for (n, sql) in damages.iter().enumerate() {
        println!("{sql}");
        world.copy("sound-folder", "a");
        custodian.database.put_back(&world, "sound");
        custodian.sql(sql);
        custodian.back_up(&format!("only{n}")).exits(1);
        custodian.lose_everything();
        let restore = format!("restore only{n} --key-file only{n}.key --json");
        let report = custodian.unlock(&restore).ok().json();
        assert_eq!((&report["paths"], &report["lost"]), (&json!(5), &json!([])));

        custodian.start();
        world.advance(301);
        states.check_restored(&custodian);
        assert_eq!(path.claim_attested(&custodian).is(200).body["releases"], 2);
        custodian.entries("");
        custodian.audit();
        let audited = world.run("audit verify a.jsonl --identity a/card.json --json").ok().json();
        assert_eq!(audited["checked_in_full"], report["unvouched"] == json!([]));
        // What the restore has owned up to raises no more alarms.
        custodian.run("admin scrub").ok();
        custodian.back_up(&format!("next{n}")).ok();
        custodian.stop();
    }
}

#[test]
fn a_restore_names_the_entry_that_it_cannot_vouch_for_and_that_can_be_mended_afterwards() {
    let site = Site::new();
    let (sql, _) = site.damages().swap_remove(0);
    let Site { mut custodian, .. } = site;
    let world = custodian.world.clone();
    let verify = || world.run("audit verify a.jsonl --identity a/card.json");
    custodian.sql(&sql);
    world.remove("a.jsonl");
    custodian.unlock("audit export --out a.jsonl").fails("ctdap mend");
    verify().fails("entry 1: is missing");

    // The auditor's refusal does not keep that export from being replayed.
    custodian
        .unlock("restore --replay a.jsonl")
        .ok()
        .says("cannot vouch for entry 1 of generation 1");
    custodian.start();
    custodian.audit();
    assert!(world.read("a.jsonl").contains("ctdap-export-v2"));
    verify().ok().says("NOT be checked in full").says("entry 1 of generation 1");
    custodian.unlock("mend older").ok();
    custodian.audit();
    verify().ok().says("The log is sound");
    assert_eq!(generation(&custodian), 2);
}

#[test]
fn damage_in_an_older_generation_is_found_too() {
    let Site { mut custodian, states, .. } = Site::new();
    custodian.unlock("restore").ok();
    custodian.start();
    let damages = [
        "UPDATE log SET entry = replace(entry, '\"claimed', '\"claimer')",
        "UPDATE checkpoints SET note = replace(note, 'ctdap', 'ctdab') WHERE generation = 1",
    ];
    for (n, sql) in damages.into_iter().enumerate() {
        custodian.sql(sql);
        custodian.back_up(&format!("flawed{n}")).fails("generation 1");
        custodian.run("admin scrub").fails("generation 1");
        custodian.unlock("mend older").ok();
    }
    // Only a key can check the checkpoint of a row's receipt, and only that is needed to renew it.
    custodian.sql("UPDATE log SET tree_size = 0");
    custodian.run("admin scrub").exits(1);
    custodian.unlock("mend").ok();
    states.check_restored(&custodian);
}

#[test]
fn a_share_that_the_newest_archive_has_damaged_comes_from_an_older_one() {
    let Site { mut custodian, path, .. } = Site::new();
    let world = custodian.world.clone();
    custodian.damage(&path, &format!("sealed = {}", custodian.blob("00".repeat(48))));
    custodian.back_up("newest").fails(&path.id.to_string());
    let restore = "restore newest --key-file newest.key --json";
    custodian.lose_everything();
    let report = custodian.unlock(&format!("{restore} --mend-from older")).ok().json();
    assert_eq!((&report["mended_paths"], &report["lost"]), (&json!([path.id]), &json!([])));

    // The same for an operator who finds the older archive only afterwards.
    custodian.lose_everything();
    assert_eq!(custodian.unlock(restore).ok().json()["lost"], json!([path.id]));
    custodian.unlock("doctor").says("a restore lost 1 path");
    let said = custodian.unlock("mend older").fails("--mend-from");
    assert!(!said.out.contains("No damage is left"));
    assert_eq!(
        custodian.unlock("restore --mend-from older --json").ok().json()["revived"],
        json!([path.id])
    );
    custodian.start();
    world.advance(301);
    path.claim_attested(&custodian).refused(423, "suspended");
    path.operate(&custodian, "resume").is(200);
    assert_eq!(path.claim_attested(&custodian).is(200).body["releases"], 2);
    custodian.audit();
}

#[test]
fn a_lost_path_is_not_given_to_another_condition() {
    let Site { mut custodian, path, .. } = Site::new();
    custodian.damage(&path, "condition = replace(condition, 'died', 'dyed')");
    custodian.unlock("restore").ok().says("1 path lost");
    custodian.start();
    custodian.issue_token();
    custodian.world.advance(301);
    let mut strangers = path.clone();
    strangers.condition.statement = "Mine now.".into();
    strangers.enrol(&custodian).refused(409, "conflict");
    assert_eq!(path.enrol(&custodian).is(201).body["releases"], 1);
    custodian.audit();
}

/// A stopped custodian whose only path a restore has lost. The archive `empty` is from before it.
fn with_a_lost_path(before_the_loss: impl FnOnce(&Custodian, &Path)) -> (Custodian, Path) {
    let mut custodian = World::new().custodian("a");
    custodian.back_up("empty").ok();
    let path = custodian.enrolled(|_| ());
    before_the_loss(&custodian, &path);
    custodian.stop();
    custodian.database.destroy(&custodian.world);
    custodian.unlock("restore empty").ok().says("1 path lost");
    (custodian, path)
}

/// Starts a custodian after a restore, and waits until it takes enrolments.
fn reopen(custodian: &mut Custodian) {
    custodian.start();
    custodian.issue_token();
    custodian.world.advance(301);
}

#[test]
fn a_lost_path_keeps_the_suspension_and_release_that_only_an_export_knows() {
    let (mut custodian, path) = with_a_lost_path(|_, _| ());
    reopen(&mut custodian);
    custodian.back_up("archive").ok();
    path.enrol(&custodian).is(201);
    path.claim_attested(&custodian).is(200);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    custodian.audit();
    custodian.stop();

    custodian.lose_everything();
    custodian.unlock("restore archive --key-file archive.key --replay a.jsonl").ok();
    reopen(&mut custodian);
    let enrolled = path.enrol(&custodian).is(201).in_state("suspended");
    assert_eq!(enrolled.body["releases"], 1);
    custodian.audit();
}

#[test]
fn a_lost_path_stays_suspended_whichever_cell_of_its_slot_is_damaged() {
    const FIRST_KEY: usize = 128 * 128;
    const FIRST_NOTE: usize = FIRST_KEY + 128;
    for cell in [FIRST_KEY, FIRST_NOTE] {
        let (mut custodian, path) = with_a_lost_path(|custodian, path| {
            path.send(custodian, Action::Suspend, "supervisor 0").is(200);
        });
        custodian.world.flip_bit("a/keyring/slots.1", cell + 20);
        reopen(&mut custodian);
        path.enrol(&custodian).is(201).in_state("suspended");
        custodian.audit();
    }
}

#[test]
fn a_rebuilt_row_takes_its_suspension_from_the_log_if_the_keyring_is_older() {
    let Site { mut custodian, path, .. } = Site::new();
    custodian.start();
    path.send(&custodian, Action::Suspend, "supervisor 1").is(200);
    custodian.stop();
    custodian.damage(&path, "state = '{}'");
    custodian.world.remove("a/keyring");
    custodian.unlock("restore older --key-file older.key --keep-ledger").ok();
    custodian.start();
    path.status(&custodian).in_state("suspended");
    custodian.audit();
}

#[test]
fn a_backup_says_what_it_cannot_check_of_the_first_releases_rows() {
    let (_, mut custodian) = crate::formats::copy_of("v1");
    let said = custodian.back_up("first").ok().says("3 paths were NOT checked");
    assert!(!said.out.contains("Destroy"));
    custodian.unlock("backup --out second --key-out second.key").ok().says("Destroy");
    custodian.start();
    custodian.back_up("third").ok().says("Destroy");
}

#[test]
fn a_revoked_path_whose_row_was_lost_stays_revoked_under_an_older_keyring() {
    let keep_ledger = "--key-file older.key --keep-ledger";
    for (flags, is_archived) in
        [(keep_ledger, true), (keep_ledger, false), ("--keyring-was-put-back", true)]
    {
        let Site { mut custodian, mut path, .. } = Site::new();
        let world = custodian.world.clone();
        world.copy("a/keyring", "old-keyring");
        custodian.start();
        if !is_archived {
            path = custodian.enrolled(|_| ());
        }
        path.send(&custodian, Action::Revoke, "owner").is(200);
        custodian.stop();
        custodian.damage(&path, "state = '{}'");
        custodian.unlock("restore").ok();

        world.remove("a/keyring");
        if flags.contains("put-back") {
            world.copy("old-keyring", "a/keyring");
        }
        custodian.unlock(&format!("restore older {flags}")).ok();
        custodian.unlock("restore older").ok();
        custodian.start();
        world.advance(301);
        path.claim_attested(&custodian).refused(410, "revoked");
        custodian.audit();
    }
}

#[test]
fn a_damaged_id_or_slot_costs_no_share_that_has_no_copy() {
    let mut custodian = World::new().custodian("a");
    let paths = [(); 2].map(|()| custodian.enrolled(|_| ()));
    custodian.stop();
    custodian.damage(&paths[0], "slot = 9");
    custodian.damage(&paths[1], &format!("id = {}", custodian.blob("00".repeat(32))));
    assert_eq!(custodian.unlock("restore --json").ok().json()["lost"], json!([]));
    custodian.start();
    custodian.world.advance(301);
    for path in paths {
        path.claim_attested(&custodian).is(200);
    }
    custodian.audit();
}

#[test]
fn a_copy_that_is_cut_short_is_named() {
    let Site { custodian, .. } = Site::new();
    let export = custodian.world.read("older.jsonl");
    let (whole_lines, _) = export.trim_end().rsplit_once('\n').unwrap();
    custodian.world.write("cut.jsonl", whole_lines);
    for command in ["mend", "restore --mend-from"] {
        custodian.unlock(&format!("{command} cut.jsonl")).ok().says("start was read of cut.jsonl");
    }
}

#[test]
fn a_row_that_was_damaged_before_the_upgrade_fails_the_backup_after_it() {
    let (_, mut custodian) = crate::formats::copy_of("v1");
    custodian.sql("UPDATE paths SET sealed = zeroblob(48) WHERE standing = 'live'");
    custodian.start();
    custodian.back_up("archive").fails("damaged row for 1 path");
}

#[test]
fn a_generation_that_a_restore_went_on_without_is_watched_again_once_it_is_mended() {
    let Site { mut custodian, .. } = Site::new();
    custodian.sql(&format!("DELETE FROM log WHERE pos = {}", (1u64 << 40) + 3));
    custodian.unlock("restore").ok();
    custodian.start();
    custodian.unlock("mend").fails("Still missing");
    custodian.unlock("mend older").ok();
    custodian.sql("UPDATE log SET entry = replace(entry, '\"released', '\"releaser')");
    custodian.back_up("flawed").fails("generation 1");
    custodian.run("admin scrub").fails("generation 1");
}

#[test]
fn an_export_says_that_a_condition_is_damaged() {
    for was_restored in [false, true] {
        let Site { custodian, path, .. } = Site::new();
        if was_restored {
            custodian.unlock("restore").ok();
        }
        custodian.damage(&path, "condition = replace(condition, 'died', 'dyed')");
        custodian.unlock("audit export --out flawed.jsonl").ok().says("condition is damaged");
    }
}
