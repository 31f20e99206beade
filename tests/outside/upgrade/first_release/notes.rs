//! The first release's ledgers, archives, client and auditor, once a custodian keeps notes.

use ctdap::protocol::kit::Kit;
use ctdap::protocol::note::MAX_NOTE;
use ctdap::protocol::primitives::sha256;
use ctdap::protocol::secret::Credential;
use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, Hex, SigningKey};
use ctdap::system::files::read_json;
use ctdap::system::{human, rng};
use serde_json::json;

use super::{BACK_UP, SCHEMA};
use crate::postgres::cluster::Cluster;
use crate::support::{DAY, Database, Family, World};
use crate::upgrade::old_program;

#[test]
fn its_ledgers_and_archives_migrate_and_then_take_notes() {
    let server = World::new();
    let cluster = Cluster::new(&server);
    for database in [Database::Sqlite("a/ledger.db".into()), Database::on_server(&cluster.url())] {
        let world = World::new();
        let mut custodian = old_program::custodian(&world, database, "");
        let paths = [(); 2].map(|()| custodian.enrolled(|_| ()));
        paths[1].send(&custodian, Action::Revoke, "owner").is(200);
        paths[0].forward(&custodian, b"too early").refused(404, "not-found");
        old_program::run(&custodian, BACK_UP).ok();
        custodian.stop();

        for is_restored in [false, true] {
            if is_restored {
                custodian.lose_everything();
                custodian.unlock("restore before.ctdap --key-file before.key").ok();
            }
            custodian.start();
            world.advance(301);
            assert!(custodian.sql(SCHEMA)[0].parse::<u64>().unwrap() >= 5);
            for path in &paths {
                assert_eq!(path.note(&custodian), None);
                path.forward(&custodian, b"note").is(200);
                assert_eq!(path.note(&custodian).unwrap(), b"note");
            }
            custodian.unlock("doctor").ok();
            custodian.audit();
            custodian.stop();
        }
    }
}

#[test]
fn its_client_works_with_a_custodian_that_has_notes_and_is_closing() {
    let world = World::new();
    let old = |line: &str| old_program::run_in(&world, line);
    let mut family = Family { world: world.clone(), custodians: vec![world.custodian("a")] };
    let wallet = "--wallet wallet --credential-file owner.words";
    old("wallet new --wallet wallet --credential-out owner.words --profile mobile").ok();
    family.signer("notary");
    for name in ["heir", "later"] {
        family.plan(name, "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    }
    old(&format!("path add heir.toml {wallet} --credential-out heir.words")).ok();
    family.attest("heir", "notary", "attestation.json");

    let custodian = &mut family.custodians[0];
    custodian.flags = format!("--closes {}", human::date(world.now() + 100 * DAY));
    custodian.restart();
    let kit: Kit = read_json(&world.path("wallet/paths/heir/kit.json")).unwrap();
    let words = Credential::from_words(&world.read("heir.words")).unwrap();
    let recipient = SigningKey::recipient(kit.artifact.salt(), &words);
    let path = kit.path.as_ref().unwrap();
    // The longest note, which makes the longest reply.
    let store_note = || {
        let note = vec![7; MAX_NOTE];
        let hash = path.condition.hash();
        let draft = Draft::new(Action::Forward, path.path_id, hash, world.now(), &mut rng());
        let draft = draft.to(custodian.identity).attaching(Some(Hex(sha256(&[&note]))));
        let body = json!({"transcript": draft.sign(&recipient), "note": hex::encode(note)});
        custodian.post(&format!("/v1/paths/{}/forward", path.path_id), &body).is(200);
    };
    let as_owner = "wallet/paths/heir/path.json --key wallet/owner.pem";
    let as_heir = "wallet/paths/heir/kit.json --credential-file heir.words";

    store_note();
    old(&format!("status {as_owner}")).ok().says("dormant");
    old("path check --wallet wallet").ok();
    old(&format!("path add later.toml {wallet} --credential-out later.words")).fails("closes on");
    old(&format!("activate {as_heir} --attestation attestation.json")).ok();
    store_note();
    old(&format!("status {as_heir}")).ok().says("active");
    for _ in 0..2 {
        old(&format!("revoke {as_owner} --yes")).ok().says("revoked, released 1 time");
        store_note();
        old(&format!("status {as_owner}")).ok().says("revoked");
    }
}

#[test]
fn its_auditor_reads_an_export_until_that_has_a_note_and_then_refuses_it_by_name() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.flags = "--disowned".into();
    custodian.restart();
    world.new_path(|_| ()).enrol(&custodian).refused(403, "closing");
    let audit = || {
        custodian.audit();
        old_program::run_in(
            &world,
            &format!("audit verify a.jsonl --identity {}", custodian.identity),
        )
    };
    audit().ok();
    path.forward(&custodian, b"note").is(200);
    audit().fails("ctdap-export-v2");
}
