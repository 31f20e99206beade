//! Invariant 6, and damage: someone or something writes to our files.

use ctdap::protocol::{Action, json};
use serde_json::json;

use crate::support::{Custodian, Dice, EveryState, Path, World};

fn row(custodian: &Custodian, path: &Path) -> String {
    format!("id = {}", custodian.blob(path.id))
}

#[test]
fn an_edited_row_releases_nothing() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let [eased, hastened, swapped] =
        [(); 3].map(|()| custodian.enrolled(|condition| condition.wait = 1000));
    let open = custodian.enrolled(|_| ());
    hastened.claim_attested(&custodian).is(202);
    let mut easy = eased.clone();
    easy.condition.wait = 0;
    let columns = |name: &str| {
        format!("{name} = (SELECT {name} FROM paths WHERE {})", row(&custodian, &swapped))
    };
    custodian.sql(&format!(
        "UPDATE paths SET condition = '{}' WHERE {}",
        json::canonical(&easy.condition),
        row(&custodian, &eased)
    ));
    custodian.sql(&format!(
        "UPDATE paths SET state = replace(state, '\"ready_ms\":1000000', \
         '\"ready_ms\":0'), ready_ms = 0 WHERE {}",
        row(&custodian, &hastened)
    ));
    custodian.sql(&format!(
        "UPDATE paths SET {}, {} WHERE {}",
        columns("slot"),
        columns("sealed"),
        row(&custodian, &open)
    ));
    for path in [&easy, &hastened, &open] {
        path.claim_attested(&custodian).refused(503, "unavailable");
    }
    custodian.unlock("doctor").fails("1 sound, 3 damaged");

    // A restore rebuilds a row only if its share opens under its own path and condition.
    custodian.stop();
    let report = custodian.unlock("restore --json").ok().json();
    assert_eq!(
        (&report["rebuilt"], report["lost"].as_array().unwrap().len()),
        (&json!([hastened.id]), 2)
    );
    custodian.start();
    world.advance(301);
    easy.claim_attested(&custodian).refused(404, "unknown-path");
    assert_eq!(hastened.claim_attested(&custodian).is(202).body["ready_in"], 1000);

    let more_time_served = "record = replace(record, '\"served_ms\":', '\"served_ms\":9')";
    custodian.database.edit_head(&world, more_time_served);
    assert!(
        hastened.claim(&custodian, &[]).refused(503, "unavailable").text.contains("not authentic")
    );
}

#[test]
fn an_older_authentic_row_undoes_no_veto_suspension_or_revocation() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let stops =
        [(Action::Veto, "owner"), (Action::Suspend, "supervisor 0"), (Action::Revoke, "owner")];
    let paths = stops.map(|_| custodian.enrolled(|condition| condition.wait = 100));
    paths.iter().for_each(|path| drop(path.claim_attested(&custodian).is(202)));
    custodian.sql("CREATE TABLE kept AS SELECT * FROM paths");
    for (path, (action, role)) in paths.iter().zip(stops) {
        path.send(&custodian, action, role).is(200);
    }
    world.advance(100);
    custodian.sql("DELETE FROM paths; INSERT INTO paths SELECT * FROM kept; DELETE FROM nonces");
    assert_eq!(paths.each_ref().map(|path| path.claim(&custodian, &[]).status), [503, 503, 410]);

    custodian.stop();
    custodian.unlock("restore").ok();
    custodian.start();
    assert_eq!(
        paths.each_ref().map(|path| path.status(&custodian).body["state"].clone()),
        ["dormant", "suspended", "revoked"]
    );
    custodian.audit();
    custodian.sql("DELETE FROM paths; INSERT INTO paths SELECT * FROM kept");
    assert_eq!(paths.each_ref().map(|path| path.claim(&custodian, &[]).status), [503; 3]);
}

#[test]
fn a_rollback_under_a_running_daemon_stops_it_at_the_next_batch() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.sql("CREATE TABLE kept AS SELECT * FROM head");
    path.send(&custodian, Action::Veto, "guardian 0").is(200);
    let as_kept = "record = (SELECT record FROM kept), tag = (SELECT tag FROM kept)";
    custodian.database.edit_head(&custodian.world, as_kept);
    for answer in
        [path.claim(&custodian, &[]), custodian.get("/v1/log/checkpoint"), custodian.get("/readyz")]
    {
        let text = answer.refused(503, "unavailable").text;
        assert!(text.contains("ctdap restore"), "{text}");
    }
}

#[test]
fn nothing_is_signed_or_trusted_from_edited_log_rows_and_tokens() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.sql("UPDATE log SET entry = replace(entry, 'enrolled', 'revoked')");
    path.status(&custodian).refused(503, "unavailable");
    custodian.unlock("doctor").fails("the log is damaged at entry 1");
    custodian.sql("UPDATE tokens SET record = replace(record, 'enrolment', 'operator')");
    custodian.admin_as(&custodian.token, "GET", "paths", json!(null)).refused(401, "bad-token");
}

#[test]
fn a_bit_flipped_in_any_of_our_files_is_mended_or_named_and_revives_nothing() {
    let world = World::new();
    let mut dice = Dice::new(1);
    let mut custodian = world.sqlite_custodian("a");
    custodian.flags = "--keyring a/keyring --keyring a/second".into();
    custodian.restart();
    let paths = EveryState::new(&custodian);
    custodian.stop();
    world.copy("a", "sound");
    let mut flips = 0;
    let mut mended = 0;
    for file in world.files("a").into_iter().filter(|file| !world.bytes(file).is_empty()) {
        // Where the bytes matter: not in zeros, nor in slots that no path has.
        let bytes = world.bytes(&file.replacen("a", "sound", 1));
        let end = if file.contains("slots") { 128 * 128 + 5 * 256 } else { bytes.len() };
        let places: Vec<_> = (0..end).filter(|at| bytes[*at] != 0).collect();
        for _ in 0..if file.ends_with("ledger.db") { 40 } else { 4 } {
            world.copy("sound", "a");
            let at = dice.pick(&places);
            world.flip_bit(&file, at);
            flips += 1;
            match custodian.try_start() {
                Err(said) => assert!(
                    said.contains("error: ")
                        && !said.contains("panicked")
                        && !file.contains("keyring"),
                    "{file} at {at}: {said}"
                ),
                Ok(()) if file.contains("ledger") => paths.check_nothing_wrong(&custodian),
                Ok(()) => {
                    paths.check_states(&custodian);
                    mended += 1;
                }
            }
            custodian.kill();
        }
    }
    println!("{flips} flips, of which {mended} outside the ledger did no harm");
}

#[test]
fn an_emptied_nonce_table_and_an_older_row_undo_no_release() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.sql("CREATE TABLE kept AS SELECT * FROM paths");
    let attestation = [path.attest(0)];
    path.claim(&custodian, &attestation).is(200);
    world.advance(600);
    custodian.sql("DELETE FROM nonces");
    path.claim(&custodian, &attestation).refused(409, "replayed");

    custodian.sql("DELETE FROM paths; INSERT INTO paths SELECT * FROM kept");
    path.claim(&custodian, &attestation).refused(503, "unavailable");
    path.send(&custodian, Action::Revoke, "owner").refused(503, "unavailable");
    custodian.stop();
    custodian.unlock("restore").ok();
    custodian.start();
    assert_eq!(path.status(&custodian).body["releases"], 1);
}

#[test]
fn an_attestation_that_a_busy_row_has_forgotten_is_refused() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let first = [path.attest(0)];
    path.claim(&custodian, &first).is(200);
    world.advance(1);
    for _ in 0..8 {
        path.claim(&custodian, &[(); 32].map(|()| path.attest(1))).is(200);
    }
    world.advance(600);
    custodian.sql("DELETE FROM nonces");
    path.claim(&custodian, &first).refused(403, "stale");
    path.claim_attested(&custodian).is(200);
}
