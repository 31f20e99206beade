//! Several custodians, some of them dead, hung or lying.

use rustix::process::Signal;
use serde_json::json;

use crate::support::{DAY, Family, eventually};

#[test]
fn every_factor_needs_its_threshold_and_no_more() {
    let mut family = Family::new(5);
    let key = family.add("heir", "", &[(2, "abc"), (1, "de")]);
    family.custodians[0].kill();
    family.custodians[3].process.as_ref().unwrap().signal(Signal::STOP);
    // With an hour's timeout, the test would not end if the hung holder were waited for.
    let opened =
        family.activate("heir", "--timeout 1h").ok().says("warning: a (").says("warning: d (");
    assert_eq!(opened.field("public_key"), key);
    family.custodians[1].kill();
    family
        .activate("heir", "--timeout 1h")
        .fails("too few custodians")
        .says("  b (")
        .says("released its share");
}

#[test]
fn a_path_can_have_eight_factors() {
    let family = Family::new(8);
    let key =
        family.add("heir", "", &["a", "b", "c", "d", "e", "f", "g", "h"].map(|holder| (1, holder)));
    assert_eq!(family.activate("heir", "").field("public_key"), key);
    assert_eq!(
        family
            .run("activate wallet/paths/heir/sheet.html --credential-file heir.words --json")
            .field("public_key"),
        key
    );
}

#[test]
fn a_holder_with_a_wrong_share_is_named_and_spoils_nothing() {
    let family = Family::new(3);
    let key = family.add("heir", "", &[(2, "abc")]);
    // To the client, a share that misses its commitment is a lie, whichever side was changed.
    family.edit("wallet/paths/heir/kit.json", |kit| {
        kit["factors"][0]["holders"][0]["commitment"] = json!(key)
    });
    // The client does not wait long for a holder that it has no need of, and `a` may be the last.
    eventually("the wrong share comes in time to be named", || {
        let opened = family.activate("heir", "").ok().says("signature does not verify");
        let warnings = opened.err.clone();
        assert_eq!(opened.field("public_key"), key);
        warnings.contains("warning: a (") && warnings.contains("it sent a wrong share")
    });
    family
        .run("attest wallet/paths/heir/kit.json --key notary.pem --yes --out x")
        .fails("signature does not verify");
}

#[test]
fn activating_again_just_works() {
    let family = Family::new(3);
    let key = family.add("heir", "verifiers = [\"notary.pub\"]\nwait = \"30d\"", &[(2, "abc")]);
    family.attest("heir", "notary", "attestation.json");
    let activate = || family.activate("heir", "--attestation attestation.json");
    assert_eq!(activate().exits(3).json()["ready_at"], family.now() + 30 * DAY);
    family.advance(DAY);
    assert_eq!(activate().exits(3).json()["ready_in"], 29 * DAY);
    family
        .run("activate wallet/paths/heir/kit.json --credential-file heir.words")
        .exits(3)
        .says("has to wait 29 days");
    family
        .run("status wallet/paths/heir/kit.json --credential-file heir.words")
        .ok()
        .says("pending, releases in 29 days");
    family.advance(29 * DAY);
    for _ in 0..2 {
        let opened = activate().ok().json();
        assert_eq!((&opened["public_key"], opened.get("key")), (&json!(key), None));
    }
}

#[test]
fn a_path_counts_as_stopped_only_when_too_few_shares_are_left() {
    let mut family = Family::new(3);
    family.signer("regulator");
    for name in ["unused", "used"] {
        family.add(name, "supervisors = [\"regulator.pub\"]", &[(2, "abc")]);
    }
    family.activate("used", "").ok();
    family.custodians[0].kill();
    family.owner("veto", "unused").ok().says("The path is vetoed").says("cannot be reached");
    family
        .run("suspend wallet/paths/unused/path.json --key regulator.pem")
        .ok()
        .says("The path is suspended");
    family
        .run("resume wallet/paths/unused/path.json --key regulator.pem")
        .fails("Not every holder");
    family.owner("check-in", "unused").fails("Not every holder");
    family.owner("revoke", "used").fails("some had released their share before");

    family.custodians[1].kill();
    assert_eq!(family.owner("revoke --json", "unused").exits(1).json()["verdict"], "not-stopped");
    family.custodians[1].start();
    family.owner("revoke", "unused").ok().says("The path is revoked");
    family.custodians[0].start();
    family.activate("unused", "").fails("too few custodians");
}

#[test]
fn each_instruction_can_be_signed_offline_and_sent_later() {
    let mut family = Family::new(1);
    family.add("heir", "supervisors = [\"notary.pub\"]", &[(1, "a")]);
    family.custodians[0].stop();
    let steps = [
        ("check-in", "wallet/owner", "dormant"),
        ("suspend", "notary", "suspended"),
        ("resume", "notary", "dormant"),
        ("veto", "wallet/owner", "dormant"),
        ("revoke", "wallet/owner", "revoked"),
    ];
    for (action, key, _) in steps {
        family
            .run(&format!(
                "{action} wallet/paths/heir/path.json --key {key}.pem --yes --out {action}.json"
            ))
            .ok();
    }
    family.custodians[0].start();
    for (action, _, state) in steps {
        family.advance(if action == "veto" { 3650 * DAY } else { 0 });
        assert_eq!(
            family
                .run(&format!("send wallet/paths/heir/path.json {action}.json --json"))
                .ok()
                .json()["holders"][0]["state"],
            state
        );
    }
}

#[test]
fn a_path_that_cannot_be_enrolled_everywhere_is_revoked_and_leaves_no_kit() {
    let mut family = Family::new(3);
    let token = family.read("b.token");
    family.write("b.token", "ctdap_wrong");
    family.plan("heir", "", &[(2, "abc")]);
    family.try_add("heir").fails("  b (").says("bad-token").says("No kit was written");
    assert!(!family.exists("wallet/paths/heir") && !family.exists("heir.words"));
    for custodian in [&family.custodians[0], &family.custodians[2]] {
        assert_eq!(custodian.sql("SELECT standing FROM paths"), ["revoked"]);
    }

    family.write("b.token", token);
    family.custodians[2].stop();
    family.try_add("heir").fails("nothing was enrolled").says("  c (");
    family.custodians[2].start();
    family.try_add("heir").ok();
    family.activate("heir", "").ok();
}
