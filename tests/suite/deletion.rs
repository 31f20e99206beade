//! A firm can delete what a revoked path says about a person, and it stays deleted.

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, MailServer, Path, Ran, World, eventually};

const STATEMENT: &str = "The owner has a rare illness";

/// A path with a history, which its owner has revoked.
fn revoked(custodian: &Custodian) -> Path {
    let path = custodian.enrolled(|condition| condition.statement = STATEMENT.into());
    path.claim_attested(custodian).is(200);
    path.send(custodian, Action::Revoke, "owner").is(200);
    path
}

fn delete(custodian: &Custodian, path: &Path) -> Ran {
    custodian.run(&format!("admin delete-statement {} --reason request-31", path.id))
}

fn audit(custodian: &Custodian) -> Value {
    custodian.audit();
    assert!(!custodian.world.read("a.jsonl").contains(STATEMENT));
    custodian
        .world
        .run(&format!("audit verify a.jsonl --identity {} --json", custodian.identity))
        .json()
}

fn rows_with_the_statement(custodian: &Custodian) -> usize {
    custodian.sql("SELECT condition FROM paths").iter().filter(|it| it.contains(STATEMENT)).count()
}

#[test]
fn a_deletion_is_logged_and_the_auditor_lists_the_path() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = revoked(&custodian);
    custodian.enrolled(|_| ()).claim_attested(&custodian).is(200);
    let receipt = path.status(&custodian).receipt().entry;
    for _ in 0..2 {
        delete(&custodian, &path).ok().says("Older archives and exports still have");
    }
    let logged = custodian.entries("event=statement-deleted");
    assert_eq!(logged.len(), 1);
    assert_eq!([&logged[0]["operator"], &logged[0]["reason"]], ["admin", "request-31"]);
    assert_eq!(rows_with_the_statement(&custodian), 0);

    // Its signers are still told that it is revoked, with the same receipt.
    assert_eq!(path.status(&custodian).in_state("revoked").receipt().entry, receipt);
    assert_eq!(path.send(&custodian, Action::Revoke, "owner").is(200).receipt().entry, receipt);
    path.claim_attested(&custodian).refused(410, "revoked");
    path.enrol(&custodian).refused(410, "revoked");

    let report = audit(&custodian);
    assert_eq!(report["checked_in_full"], false);
    assert_eq!([&report["unchecked_paths"], &report["deleted_statements"]], [&json!([path.id]); 2]);
    assert!(world.read("a.jsonl").starts_with(r#"{"format":"ctdap-export-v2""#));
    world
        .run(&format!("audit verify a.jsonl --identity {}", custodian.identity))
        .says("could NOT be checked in full")
        .says(&format!("whose statement was deleted: path {}", path.id))
        .never_says("lost");
    custodian.unlock("audit export").ok().never_says("damaged");
    custodian.run("admin scrub").ok();
    custodian.back_up("after").ok();
}

#[test]
fn only_the_statement_of_a_path_whose_share_is_erased_can_be_deleted() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.statement = STATEMENT.into());
    delete(&custodian, &path).fails("only a revoked path");
    path.operate(&custodian, "revoke").is(200);
    delete(&custodian, &path).fails("only a revoked path");
    assert_eq!(rows_with_the_statement(&custodian), 1);
    world.advance(7 * DAY);
    delete(&custodian, &path).ok();
}

#[test]
fn no_file_of_a_running_custodian_keeps_a_deleted_statement() {
    let world = World::new();
    let custodian = world.sqlite_custodian("a");
    // Enough rows, and enough that grow, for SQLite to move them between its pages.
    let statement = |n: usize| format!("{STATEMENT}, case {n}.{}", " And more.".repeat(n % 7 * 20));
    let enrol = |n| custodian.enrolled(|condition| condition.statement = statement(n));
    let paths: Vec<_> = (0..60).map(enrol).collect();
    for path in &paths {
        path.claim_attested(&custodian).is(200);
    }
    let files_with = |n: usize| {
        let words = format!("{STATEMENT}, case {n}.");
        let has_it = |file: &&String| {
            world.bytes(file).windows(words.len()).any(|bytes| bytes == words.as_bytes())
        };
        world.files("a").iter().filter(has_it).count()
    };
    assert!(files_with(0) > 0);
    for path in paths.iter().step_by(2) {
        path.send(&custodian, Action::Revoke, "owner").is(200);
        path.operate(&custodian, "delete-statement").is(200);
    }
    let kept: Vec<_> = (0..60).filter(|n| files_with(*n) > 0).collect();
    assert_eq!(kept, Vec::from_iter((1..60).step_by(2)));
}

#[test]
fn a_deletion_waits_a_day_at_most_for_mail_to_the_owner_and_then_drops_it() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    mail.refuse("RCPT", "450 4.2.0 try later");
    let [path, other] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    for path in [&path, &other] {
        path.contact(&custodian, "owner@example.org").is(200);
    }
    path.send(&custodian, Action::Revoke, "owner").is(200);
    delete(&custodian, &path).fails("still on its way");
    world.advance(DAY);
    delete(&custodian, &path).ok();
    let waiting: Vec<_> = custodian.notices().iter().map(|it| it["path_id"].clone()).collect();
    assert_eq!(waiting, [json!(other.id)]);
}

#[test]
fn a_restore_from_an_older_archive_does_not_bring_a_deleted_statement_back() {
    // The keyring knows of the deletion; or all is lost, and an export does.
    for is_all_lost in [false, true] {
        let world = World::new();
        let mut custodian = world.custodian("a");
        let revoked_before = revoked(&custodian);
        let revoked_after = custodian.enrolled(|condition| condition.statement = STATEMENT.into());
        custodian.back_up("monday").ok();
        revoked_after.send(&custodian, Action::Revoke, "owner").is(200);
        for path in [&revoked_before, &revoked_after, &revoked(&custodian)] {
            delete(&custodian, path).ok();
        }
        custodian.run("audit export --out tuesday").ok();
        custodian.stop();
        let mut restore = "restore monday";
        if is_all_lost {
            custodian.lose_everything();
            restore = "restore monday --key-file monday.key --replay tuesday";
        }
        custodian.unlock(restore).ok().says("Deleted 2 statements again");
        custodian.start();
        assert_eq!(rows_with_the_statement(&custodian), 0);
        assert_eq!(audit(&custodian)["deleted_statements"].as_array().unwrap().len(), 2);
        revoked_after.status(&custodian).in_state("revoked");
    }
}

#[test]
fn what_a_restore_kept_of_a_damaged_and_revoked_row_can_be_deleted_too() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = revoked(&custodian);
    custodian.stop();
    custodian.damage(&path, "state = '{'");
    custodian.unlock("restore").ok();
    custodian.start();
    assert_eq!(rows_with_the_statement(&custodian), 1);
    for _ in 0..2 {
        delete(&custodian, &path).ok();
    }
    assert_eq!(rows_with_the_statement(&custodian), 0);
    assert_eq!(custodian.entries("event=statement-deleted").len(), 1);
    assert_eq!(audit(&custodian)["deleted_statements"], json!([path.id]));
}

#[test]
fn an_export_beside_deletions_passes_the_auditor() {
    let world = World::new();
    let custodian = world.custodian("a");
    let paths = [(); 12].map(|()| revoked(&custodian));
    std::thread::scope(|scope| {
        let deleting = scope.spawn(|| {
            for path in &paths {
                path.operate(&custodian, "delete-statement").is(200);
            }
        });
        eventually("every statement is deleted", || {
            custodian.audit();
            deleting.is_finished()
        });
    });
}

#[test]
fn a_restore_does_not_bring_back_an_unsent_mail_to_a_deleted_address() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    path.contact(&custodian, "owner@example.org").is(200);
    custodian.stop();
    // Its notice waits for a daemon that sends e-mail, and so gets into the archive.
    custodian.unlock("restore").ok();
    custodian.start();
    custodian.back_up("monday").ok();
    assert_eq!(custodian.notices().len(), 1);
    path.send(&custodian, Action::Revoke, "owner").is(200);
    delete(&custodian, &path).ok();
    custodian.stop();
    custodian.unlock("restore monday").ok();
    custodian.start();
    assert_eq!(custodian.notices(), [] as [Value; 0]);
}
