//! Backup and restore, with invariants 2, 4 and 5.

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, Family, Load, Path, World, eventually};

/// A custodian with a backup, and one path for each thing that happened after it.
struct History {
    custodian: Custodian,
    untouched: Path,
    revoked: Path,
    suspended: Path,
    vetoed: Path,
    silent: Path,
    doomed: Path,
    late: Path,
    late_revoked: Path,
}

fn history() -> History {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let [untouched, revoked, suspended, doomed] = [(); 4].map(|()| custodian.enrolled(|_| ()));
    let vetoed = custodian.enrolled(|c| c.wait = 1000);
    let silent = custodian.enrolled(|c| c.silence = Some(1000));
    vetoed.claim_attested(&custodian).is(202);
    doomed.operate(&custodian, "revoke").is(200);
    world.advance(900);
    custodian.run("backup --out archive --key-out archive.key").ok().says("read back whole");
    custodian.stop();
    custodian.database.save(&world, "then");
    custodian.start();

    assert_eq!(
        revoked.send(&custodian, Action::Revoke, "owner").is(200).entry(&custodian).backup_keys,
        Some(1)
    );
    suspended.send(&custodian, Action::Suspend, "supervisor 1").is(200);
    vetoed.send(&custodian, Action::Veto, "guardian 0").is(200);
    doomed.operate(&custodian, "resume").is(200);
    untouched.claim_attested(&custodian).is(200);
    let [late, late_revoked] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    late_revoked.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.audit();
    world.copy("a.jsonl", "later.jsonl");
    custodian.stop();
    History { custodian, untouched, revoked, suspended, vetoed, silent, doomed, late, late_revoked }
}

impl History {
    fn revives_nothing(&mut self, report: &Value) {
        assert_eq!(
            json!([report["generation"], report["lost"], report["erasures_cancelled"]]),
            json!([2, [self.late.id], [self.doomed.id]])
        );
        self.custodian.start();
        self.custodian.issue_token();
        let custodian = &self.custodian;
        let world = &self.custodian.world;
        assert!(custodian.get("/v1/log/checkpoint").text.lines().next().unwrap().ends_with("/2"));
        let status = self.untouched.status(custodian).is(200).body;
        assert_eq!(status["releases"], 1);
        assert_eq!(status["uncertain"] == true, report["keyring_from_backup"] == true);
        for (seconds, code) in [(299, "voided"), (1, "voided"), (1, "ok")] {
            world.advance(seconds);
            assert_eq!(self.untouched.claim_attested(custodian).code(), code);
        }
        self.revoked.claim_attested(custodian).refused(410, "revoked");
        self.revoked.enrol(custodian).refused(410, "revoked");
        self.late_revoked.enrol(custodian).refused(410, "revoked");
        self.suspended.claim_attested(custodian).refused(423, "suspended");
        self.suspended.send(custodian, Action::Resume, "supervisor 1").is(200).in_state("dormant");
        self.vetoed.claim(custodian, &[]).refused(403, "below-threshold");
        self.vetoed.send(custodian, Action::Veto, "guardian 0").refused(409, "veto-used");
        assert_eq!(self.silent.status(custodian).body["silent_in"], 1000 - 301);
        self.late.status(custodian).refused(404, "unknown-path");
        self.late.enrol(custodian).is(201);
        self.late.claim_attested(custodian).is(200);
        world.advance(8 * DAY);
        self.doomed.status(custodian).in_state("suspended");

        let entries = custodian.audit();
        let restored: Value = serde_json::from_str(
            entries.iter().find(|entry| entry.contains("\"restored\"")).unwrap(),
        )
        .unwrap();
        let known = world.run("audit verify later.jsonl --identity a/card.json --json").ok().json()
            ["checkpoints"][0]
            .clone();
        assert_eq!((&restored["index"], &restored["previous"]), (&json!(0), &known));
        custodian.unlock("doctor").ok();
    }
}

#[test]
fn a_restore_from_an_archive_with_a_live_mirror_revives_nothing() {
    let mut history = history();
    history.custodian.database.destroy(&history.custodian.world);
    // The key is there, and must not be used: the live mirror knows more.
    let report =
        history.custodian.unlock("restore archive --key-file archive.key --json").ok().json();
    assert_eq!(
        (&report["keyring_from_backup"], &report["tokens_revoked"]),
        (&json!(false), &json!(0))
    );
    history.revives_nothing(&report);
}

#[test]
fn a_ledger_that_was_put_back_is_refused_until_it_is_restored() {
    let mut history = history();
    history.custodian.database.put_back(&history.custodian.world, "then");
    history.custodian.refuses_to_start("accept the loss with `ctdap restore`");
    history.custodian.unlock("doctor").fails("rolled back");
    let report = history.custodian.unlock("restore --json").ok().json();
    history.revives_nothing(&report);
}

#[test]
fn after_a_total_loss_the_key_the_credential_and_a_later_export_are_enough() {
    let mut history = history();
    let world = history.custodian.world.clone();
    let custodian = &history.custodian;
    let pins = world.json("a/card.json")["card"]["pins"].clone();
    custodian.database.destroy(&world);
    world.remove("a");
    custodian.unlock("restore archive").fails("--key-file");
    custodian.run("restore archive --key-file archive.key").exits(2);
    assert!(!world.exists("a"));
    let report = custodian
        .unlock(
            "restore archive --key-file archive.key --replay later.jsonl --keep-tls-keys --json",
        )
        .ok()
        .json();
    assert_eq!(
        (&report["tokens_revoked"], &world.json("a/card.json")["card"]["pins"]),
        (&json!(1), &pins)
    );
    history.revives_nothing(&report);
}

#[test]
fn restoring_the_wrong_archive_can_be_undone() {
    let History { mut custodian, late, revoked, .. } = history();
    let report = custodian.unlock("restore archive --json").ok().json();
    assert_eq!(
        custodian
            .unlock(&format!("restore {} --json", report["set_aside"].as_str().unwrap()))
            .ok()
            .json()["generation"],
        3
    );
    custodian.start();
    custodian.world.advance(301);
    late.claim_attested(&custodian).is(200);
    revoked.claim_attested(&custodian).refused(410, "revoked");
    custodian.audit();
}

#[test]
fn when_only_the_keyring_is_lost_the_newer_ledger_is_kept() {
    let History { mut custodian, late, revoked, .. } = history();
    custodian.world.remove("a/keyring");
    custodian.refuses_to_start("keyring");
    assert_eq!(
        custodian.unlock("restore archive --key-file archive.key --keep-ledger --json").ok().json()
            ["lost"],
        json!([])
    );
    custodian.start();
    custodian.world.advance(301);
    late.claim_attested(&custodian).is(200);
    custodian.stop();
    // The backup's keyring had the revoked share's key. It is erased again, so no old ledger
    // revives it.
    custodian.database.put_back(&custodian.world, "then");
    custodian.unlock("restore").ok();
    custodian.start();
    revoked.status(&custodian).in_state("revoked");
}

#[test]
fn a_cut_or_altered_archive_is_refused_with_nothing_changed() {
    let History { mut custodian, late, .. } = history();
    let world = custodian.world.clone();
    let snapshot =
        || world.files("a").into_iter().map(|file| (world.bytes(&file), file)).collect::<Vec<_>>();
    let good = world.bytes("archive");
    let before = snapshot();
    for at in [20, 400, 3000, good.len() / 2, good.len() - 37, good.len() - 1] {
        world.write("bad", &good[..at]);
        custodian.unlock("restore bad").fails("cut short or altered");
        world.write("bad", &good);
        world.flip_bit("bad", at);
        custodian.unlock("restore bad --key-file archive.key").fails("nothing was changed");
    }
    let stranger = world.custodian("b");
    stranger.run("backup --out other --key-out other.key").ok();
    custodian.unlock("restore other").fails("another custodian's");
    custodian.unlock("restore archive --key-file other.key").fails("the key is for backup");
    world.write("cut.jsonl", &world.bytes("later.jsonl")[..3000]);
    custodian.unlock("restore archive --replay cut.jsonl").fails("cannot replay");
    assert!(snapshot() == before);

    custodian.start();
    custodian.unlock("restore archive").fails("in use by another ctdap process");
    late.claim_attested(&custodian).is(200);
}

#[test]
fn a_revoked_token_does_not_come_back() {
    let mut custodian = World::new().custodian("a");
    custodian.run("backup --out archive --key-out archive.key").ok();
    let id = custodian.admin("GET", "tokens", Value::Null).body["tokens"][0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    custodian.run(&format!("admin token revoke {id}")).ok();
    custodian.stop();
    custodian.unlock("restore archive").ok().says("Revoked 1 token");
    custodian.start();
    custodian.world.advance(301);
    custodian.world.new_path(|_| ()).enrol(&custodian).refused(401, "bad-token");
}

#[test]
fn a_receipt_counts_the_backup_keys_that_are_not_destroyed() {
    let mut custodian = World::new().custodian("a");
    let paths = [(); 3].map(|()| custodian.enrolled(|_| ()));
    let keys_left = |custodian: &Custodian, n: usize| {
        paths[n].send(custodian, Action::Revoke, "owner").is(200).entry(custodian).backup_keys
    };
    let first = custodian.run("backup --out first --key-out first.key --json").field("id");
    custodian
        .run("backup --out second --key-out second.key")
        .ok()
        .says(&format!("key-destroyed {first}"));
    assert_eq!(keys_left(&custodian, 0), Some(2));
    custodian.run(&format!("admin key-destroyed {first}")).ok();
    assert_eq!(keys_left(&custodian, 1), Some(1));
    eventually("both are logged", || custodian.entries("event=backup-made").len() == 2);
    custodian.stop();
    // The first archive has never heard of the second.
    custodian.unlock("restore first").ok();
    custodian.start();
    assert_eq!(keys_left(&custodian, 2), Some(2));
}

#[test]
fn a_backup_made_under_load_restores() {
    let mut custodian = World::new().custodian("a");
    let load = Load::default();
    let path = custodian.enrolled(|_| ());
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| load.work(&custodian, 1, 60));
        custodian.run("backup --out archive --key-out archive.key").ok();
        assert!(worker.join().unwrap());
    });
    custodian.stop();
    custodian.database.destroy(&custodian.world);
    custodian.world.remove("a");
    assert_eq!(
        custodian.unlock("restore archive --key-file archive.key --json").ok().json()["rebuilt"],
        json!([])
    );
    custodian.start();
    path.status(&custodian).is(200);
    custodian.unlock("doctor").ok();
    custodian.audit();
}

#[test]
fn a_wallet_follows_a_restore_and_does_not_count_an_uncertain_receipt() {
    let mut family = Family::new(1);
    let key = family.add("heir", "", &[(1, "a")]);
    family.custodians[0].run("backup --out archive --key-out archive.key").ok();
    family.owner("check-in", "heir").ok();
    family.custodians[0].stop();
    family.custodians[0].lose_everything();
    family.custodians[0].unlock("restore archive --key-file archive.key").ok();
    family.custodians[0].start();
    family.owner("status", "heir").ok().says("restored from a backup");
    assert_eq!(family.owner("veto --json", "heir").ok().json()["verdict"], "released-before");
    family.activate("heir", "").fails("(voided)");
    family.advance(301);
    assert_eq!(family.activate("heir", "").field("public_key"), key);
}
