//! The paper's four scenarios, from the plans in `config/` as they stand, and the demo.

use crate::support::{DAY, Family, World, eventually, source};

fn family(custodians: usize, signers: &[&str], plans: &[(&str, &str)]) -> (Family, String) {
    let family = Family::new(custodians);
    signers.iter().for_each(|signer| family.signer(signer));
    let keys: Vec<_> = plans
        .iter()
        .map(|(plan, name)| {
            family.copy(&source(&format!("config/{plan}.toml")), &format!("{name}.toml"));
            family.try_add(name).field("public_key")
        })
        .collect();
    assert!(keys.iter().all(|key| *key == keys[0]));
    (family, keys[0].clone())
}

#[test]
fn a_false_claim_on_an_inheritance_is_vetoed_and_a_true_one_succeeds() {
    let (mut family, key) = family(
        3,
        &["friend"],
        &[("inheritance", "daughter"), ("inheritance-fallback", "daughter-fallback")],
    );
    family.attest("daughter", "notary", "false.json");
    family.activate("daughter", "--attestation false.json").exits(3);
    family.advance(3 * DAY);
    family.run("path check --wallet wallet").fails("has an open claim, and releases in 27 days");
    family.run("veto wallet/paths/daughter/path.json --key friend.pem").ok();
    family.activate("daughter", "--attestation false.json").fails("replayed");
    family.run("check-in --wallet wallet").ok();

    family.advance(700 * DAY);
    family.custodians[1].kill();
    family.activate("daughter-fallback", "").fails("owner-active").says("30 days");
    family.attest("daughter", "notary", "true.json");
    family.activate("daughter", "--attestation true.json").exits(3);
    family.advance(30 * DAY);
    assert_eq!(family.activate("daughter", "--attestation true.json").field("public_key"), key);

    family.activate("daughter-fallback", "").exits(3);
    family.advance(90 * DAY);
    assert_eq!(family.activate("daughter-fallback", "").field("public_key"), key);
    family.custodians[0].audit();
}

#[test]
fn a_supervised_key_works_daily_until_the_regulator_stops_it() {
    let (family, key) = family(1, &["regulator"], &[("supervised", "desk")]);
    let regulator = |action: &str| {
        family
            .run(&format!(
                "{action} wallet/paths/desk/path.json --key regulator.pem \
                 --evidence desk.toml --yes"
            ))
            .ok()
    };
    for _ in 0..2 {
        assert_eq!(family.activate("desk", "").field("public_key"), key);
        family.advance(DAY);
    }
    regulator("suspend");
    family.activate("desk", "").fails("(suspended)");
    regulator("resume");
    family.activate("desk", "").ok();
    regulator("revoke").says("released 3 times");
    family.activate("desk", "").fails("(revoked)");
}

#[test]
fn a_delegated_key_works_in_its_window_and_is_erased_at_its_end() {
    let (family, key) = family(1, &[], &[("delegation", "agent")]);
    family.activate("agent", "").fails("(too-early)");
    family.advance(7 * DAY);
    assert_eq!(family.activate("agent", "").field("public_key"), key);
    family.advance(83 * DAY);
    eventually("it is erased", || !family.custodians[0].entries("event=revoked").is_empty());
    family.activate("agent", "").fails("expired");
}

#[test]
fn members_approvals_are_good_for_one_short_window() {
    let (family, key) =
        family(3, &["member-1", "member-2", "member-3"], &[("governance", "treasury")]);
    family.attest("treasury", "member-1", "1.json");
    family
        .activate("treasury", "--attestation 1.json --attestation 1.json")
        .fails("below-threshold");
    family.attest("treasury", "member-2", "2.json");
    assert_eq!(
        family
            .activate("treasury", "--attestation 1.json --attestation 2.json")
            .field("public_key"),
        key
    );
    family.advance(15 * 60);
    family.activate("treasury", "--attestation 1.json --attestation 2.json").fails("replayed");
    // Spent approvals among the fresh ones do no harm.
    family.attest("treasury", "member-2", "3.json");
    family.attest("treasury", "member-3", "4.json");
    family
        .activate(
            "treasury",
            "--attestation 1.json --attestation 2.json --attestation 3.json --attestation 4.json",
        )
        .ok();
}

#[test]
fn the_demo_plays_each_story_and_cleans_up() {
    let world = World::in_real_time();
    std::fs::create_dir(world.path("tmp")).unwrap();
    for story in ["", "inheritance", "supervised", "delegation", "governance", "decades"] {
        crate::support::Ran::of(
            world.command(&format!("demo {story}")).env("TMPDIR", world.path("tmp")),
        )
        .ok()
        .says("The log is sound");
    }
    assert_eq!(world.files("tmp"), [""; 0]);
}
