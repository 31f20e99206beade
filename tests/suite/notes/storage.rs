//! Notes through damage, backups, restores, rotations and moves.

use ctdap::protocol::Action;
use ctdap::protocol::note::MAX_NOTE;
use serde_json::json;

use crate::support::{Custodian, Database, Path, World};

/// A path with `note`, which its owner has then revoked, as a replacement does.
fn replaced(custodian: &Custodian, note: &[u8]) -> Path {
    let path = custodian.enrolled(|_| ());
    path.forward(custodian, note).is(200);
    path.send(custodian, Action::Revoke, "owner").is(200);
    path
}

fn edit_note(custodian: &Custodian, path: &Path, statement: &str) {
    custodian.sql(&format!("{statement} WHERE path = {}", custodian.blob(path.id)));
}

/// Starts the daemon, and waits out the time in which a restore voids transcripts.
fn start_after_restore(custodian: &mut Custodian) {
    custodian.start();
    custodian.world.advance(301);
}

#[test]
fn a_damaged_note_is_missed_and_reported_and_an_archive_mends_it() {
    let world = World::new();
    let custodian = world.custodian("a");
    let [altered, deleted, swapped, sound] = [1, 2, 3, 4].map(|n| {
        let path = custodian.enrolled(|_| ());
        path.forward(&custodian, &[n; 40]).is(200);
        path
    });
    custodian.back_up("monday").ok();
    let update = "UPDATE forwarding_notes SET";
    edit_note(&custodian, &altered, &format!("{update} note = {}", custodian.blob("00ff")));
    edit_note(&custodian, &deleted, "DELETE FROM forwarding_notes");
    let of_sound = format!("FROM forwarding_notes WHERE path = {}", custodian.blob(sound.id));
    let swap =
        format!("{update} (pos, dated, mac, note) = (SELECT pos, dated, mac, note {of_sound})");
    edit_note(&custodian, &swapped, &swap);

    for path in [&altered, &deleted, &swapped] {
        assert_eq!(path.note(&custodian), None);
        path.claim_attested(&custodian).is(200);
    }
    let problem = format!("{}: its forwarding note is missing or damaged", altered.id);
    custodian.run("admin scrub").fails("damaged: 3").says("forwarding note");
    custodian.run("doctor").fails(&problem);
    custodian.unlock("doctor").fails(&problem).says("1 sound, 3 damaged");
    custodian.back_up("tuesday").fails("no sound forwarding note for 3 paths");
    custodian.unlock("mend tuesday").fails(&problem);

    // The owner's check stores a note again, and a mending does not put the older one over it.
    swapped.forward(&custodian, b"stored again").is(200);
    custodian.unlock("mend monday").ok();
    assert_eq!(altered.note(&custodian).unwrap(), [1; 40]);
    assert_eq!(deleted.note(&custodian).unwrap(), [2; 40]);
    assert_eq!(swapped.note(&custodian).unwrap(), b"stored again");
    assert_eq!(sound.note(&custodian).unwrap(), [4; 40]);
    custodian.run("admin scrub").ok();
}

#[test]
fn an_older_note_that_is_put_back_is_found_with_or_without_its_row() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = replaced(&custodian, b"second kit");
    custodian.sql("CREATE TABLE old_notes AS SELECT * FROM forwarding_notes");
    custodian.sql("CREATE TABLE old_paths AS SELECT * FROM paths");
    path.forward(&custodian, b"third kit").is(200);

    custodian
        .sql("DELETE FROM forwarding_notes; INSERT INTO forwarding_notes SELECT * FROM old_notes");
    assert_eq!(path.note(&custodian), None);
    custodian.run("admin scrub").fails("forwarding note is missing");
    custodian.sql("DELETE FROM paths; INSERT INTO paths SELECT * FROM old_paths");
    custodian.run("admin scrub").fails("older than the keyring's note");

    custodian.stop();
    custodian.unlock("restore").ok();
    custodian.start();
    custodian.run("admin scrub").ok();
}

#[test]
fn a_restore_keeps_the_notes_of_the_newer_ledger_that_it_replaces() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let renewed = replaced(&custodian, b"second kit");
    let damaged = replaced(&custodian, b"only in the archive");
    let later = custodian.enrolled(|_| ());
    custodian.back_up("monday").ok();
    renewed.forward(&custodian, b"third kit").is(200);
    later.forward(&custodian, b"after the backup").is(200);
    later.send(&custodian, Action::Revoke, "owner").is(200);
    let unknown = replaced(&custodian, b"of a path that the archive lacks");
    custodian.stop();
    edit_note(&custodian, &damaged, "UPDATE forwarding_notes SET pos = pos + 9, note = mac");

    let report = custodian.unlock("restore monday --json").ok().json();
    assert_eq!(report["lost_notes"], json!([]));
    custodian.start();
    renewed.forward(&custodian, b"too soon").refused(409, "voided");
    world.advance(301);
    for (path, note) in [
        (&renewed, &b"third kit"[..]),
        (&damaged, b"only in the archive"),
        (&later, b"after the backup"),
    ] {
        assert_eq!(path.note(&custodian).unwrap(), note);
        path.forward(&custodian, b"fourth kit").is(200);
        assert_eq!(path.status(&custodian).entry(&custodian).event, "revoked");
    }
    unknown.forward(&custodian, b"no condition").refused(410, "revoked");
    custodian.run("admin scrub").ok();
    custodian.audit();
}

#[test]
fn after_a_total_loss_the_archive_has_the_notes_and_an_export_names_those_that_it_lacks() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let large = replaced(&custodian, &vec![9; MAX_NOTE]);
    // More than one of an archive's frames holds.
    let many: Vec<_> = (0..33).map(|n| (n, replaced(&custodian, &[n]))).collect();
    let later = custodian.enrolled(|_| ());
    custodian.back_up("monday").ok();
    later.forward(&custodian, b"after the backup").is(200);
    later.send(&custodian, Action::Revoke, "owner").is(200);
    later.forward(&custodian, b"after the revocation").is(200);
    custodian.run("audit export --out tuesday").ok();
    custodian.stop();
    custodian.lose_everything();

    let restored = custodian.unlock("restore monday --key-file monday.key --replay tuesday").ok();
    restored.says(&format!("is lost; the owner should check the path:\n  {}", later.id));
    start_after_restore(&mut custodian);
    assert_eq!(large.note(&custodian).unwrap(), vec![9; MAX_NOTE]);
    for (n, path) in many {
        assert_eq!(path.note(&custodian).unwrap(), [n]);
    }
    assert_eq!(later.note(&custodian), None);
    later.forward(&custodian, b"stored again").is(200).in_state("revoked");
    custodian.audit();
}

#[test]
fn a_restore_gives_a_rebuilt_row_its_note_and_gives_up_one_that_is_damaged() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let rebuilt = custodian.enrolled(|_| ());
    rebuilt.forward(&custodian, b"kept").is(200);
    let damaged = replaced(&custodian, b"lost");
    custodian.stop();
    custodian.damage(&rebuilt, "state = '{'");
    edit_note(&custodian, &damaged, "UPDATE forwarding_notes SET note = mac");

    let report = custodian.unlock("restore --json").ok().json();
    assert_eq!(report["lost_notes"], json!([damaged.id]));
    start_after_restore(&mut custodian);
    assert_eq!(rebuilt.note(&custodian).unwrap(), b"kept");
    assert_eq!(rebuilt.status(&custodian).entry(&custodian).event, "recovered");
    assert_eq!(damaged.note(&custodian), None);
    custodian.run("admin scrub").ok();
    custodian.back_up("after").ok();
}

#[test]
fn a_lost_path_that_is_enrolled_again_raises_no_alarm_for_its_old_note() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    custodian.back_up("monday").ok();
    let path = custodian.enrolled(|_| ());
    path.forward(&custodian, b"note").is(200);
    custodian.stop();
    custodian.unlock("restore monday").ok();
    start_after_restore(&mut custodian);
    custodian.issue_token();
    path.enrol(&custodian).is(201);
    assert_eq!(path.note(&custodian), None);
    custodian.run("admin scrub").ok();
}

#[test]
fn notes_outlive_a_new_master_key_and_a_move_to_postgres() {
    let world = World::new();
    let mut custodian = world.sqlite_custodian("a");
    let path = replaced(&custodian, b"note");
    custodian.stop();
    custodian.unlock("rotate master-key --shares 1 --threshold 1 --shares-out new").ok();
    custodian.credential = "--share-file new/share-1.txt".into();
    // Only the run of this suite on PostgreSQL has a server to move to.
    if let database @ Database::Postgres { .. } = Database::for_folder("a") {
        custodian.unlock(&format!("move --to {}", database.url().unwrap())).ok();
        custodian.database = database;
    }
    custodian.start();
    assert_eq!(path.note(&custodian).unwrap(), b"note");
    if custodian.database.url().is_some() {
        path.forward(&custodian.twin(), b"by another daemon").is(200);
        assert_eq!(path.note(&custodian).unwrap(), b"by another daemon");
    }
    custodian.unlock("doctor").ok();
}
