//! An owner's or an heir's ordinary mistakes, none of which may pass in silence.

use crate::support::{Family, Ran, World};

fn as_owner(family: &Family, line: &str) -> Ran {
    family.run(&format!("{line} --wallet wallet --credential-file owner.words"))
}

#[test]
fn a_path_that_was_abandoned_is_still_watched_and_vetoed() {
    let mut family = Family::new(2);
    family.add("heir", "wait = \"1d\"", &[(1, "a")]);
    family.copy("wallet/paths/heir/kit.json", "old.json");
    family.custodians[0].stop();
    family.plan("heir", "wait = \"1d\"", &[(1, "b")]);
    let replace = |flags: &str| as_owner(&family, &format!("path replace heir.toml {flags}"));
    replace("--credential-out new.words").fails("--abandon-old");
    replace("--abandon-old --credential-out other.words").fails("credential from that run");
    family.plan("heir", "wait = \"60d\"", &[(1, "b")]);
    replace("--abandon-old --credential-out new.words").fails("an earlier plan");
    family.plan("heir", "wait = \"1d\"", &[(1, "b")]);
    replace("--abandon-old --credential-out new.words").ok().says("keeps watch");

    family.custodians[0].start();
    family.run("activate old.json --credential-file heir.words").exits(3);
    family.run("path check --wallet wallet").fails("it was replaced, and may still open");
    family.run("veto --wallet wallet").ok();
    family.run("status old.json --credential-file heir.words").ok().says("dormant");
    family.run("revoke old.json --key wallet/owner.pem --yes").ok();
    family.run("path check --wallet wallet").ok();
}

#[test]
fn a_folder_rebuilt_from_the_owners_own_kit_does_not_go_back_to_a_leaked_key() {
    let family = Family::new(1);
    as_owner(&family, "wallet owner-key --replace").ok();
    family.add("heir", "", &[(1, "a")]);
    family.shell("mv wallet lost; mv owner.words lost.words").ok();
    family
        .run(
            "wallet rebuild lost/kit.json --credential-file lost.words --wallet wallet \
             --credential-out owner.words --profile mobile",
        )
        .ok()
        .says("ctdap wallet owner-key");
    family.copy("lost/paths/heir/kit.json", "wallet/paths/heir/kit.json");
    as_owner(&family, "path replace heir.toml --credential-out new.words")
        .fails("a later owner key");
    as_owner(&family, "wallet owner-key").ok();
    assert_eq!(family.read("wallet/owner.pem"), family.read("lost/owner.pem"));
    family.run("veto --wallet wallet").ok();
}

#[test]
fn a_plan_hands_over_no_more_and_no_sooner_than_it_seems_to() {
    let family = Family::new(1);
    let account = |path: &str, index: u32| {
        format!(
            "holds = \"xprv\"\ncontext = {{ algorithm = \"bip32\", domain = \"{path}\", \
             index = {index} }}"
        )
    };
    for (fields, words) in [
        (account("m", 0), "three hardened"),
        (account("m/84h/0h/0", 0), "three hardened"),
        (account("m/84h/0h/0h", 1), "index must be 0"),
    ] {
        family.plan("wide", &fields, &[]);
        family.try_add("wide").fails(words);
    }
    family.plan("heir", "not_before = \"2020-03-01\"\nbeacon_round = 2027", &[(1, "a")]);
    family.write("heir.toml", family.read("heir.toml").replace('\n', "\r"));
    family
        .try_add("heir")
        .ok()
        .says("already passed")
        .says("already published")
        .says("open it at once");
    family.plan("heir", "holds = \"root\"", &[(1, "a")]);
    as_owner(&family, "path replace heir.toml --credential-out new.words").fails("would hold");

    family.add("legacy", &account("m/49'/0'/0'", 0), &[]);
    family.add("bytes", "context = { algorithm = \"raw\", domain = \"disk\" }", &[]);
    family.open("export", "legacy", "--out legacy.txt").ok();
    family.open("export", "bytes", "--out bytes.txt").ok();
    let xprv: bip32::XPrv = family.read("legacy.txt").trim().parse().unwrap();
    assert!(
        family.activate("legacy", "--reveal").field("key").ends_with(&hex::encode(xprv.to_bytes()))
    );
    assert_eq!(family.read("bytes.txt").trim(), family.activate("bytes", "--reveal").field("key"));
    family
        .run(
            "export wallet/kit.json --credential-file owner.words --format mnemonic \
             --chain ethereum --out all.txt",
        )
        .fails("takes no chain");
}

#[test]
fn a_stray_character_in_an_imported_wallets_passphrase_is_pointed_out() {
    let world = World::new();
    world.write(
        "mnemonic",
        "tiny color run silver accuse avocado pet marriage joke track glance army",
    );
    let import = |name: &str, passphrase: &str| {
        world.write("extra", passphrase);
        world.run(&format!(
            "wallet new --wallet {name} --import mnemonic \
             --import-passphrase-file extra --credential-out {name}.words \
             --profile mobile"
        ))
    };
    import("lines", "secret\n\n").fails("more than one line");
    import("empty", "").ok().says("no passphrase");
    let imported = import("space", "secret \n").ok().says("ends with a space");
    imported.says(
        world
            .run("address space/kit.json --credential-file space.words --chain bitcoin")
            .ok()
            .out
            .trim(),
    );
}

#[test]
fn a_new_credential_keeps_the_passphrase_and_the_profile() {
    let world = World::new();
    world.write("extra", "second factor");
    let family = Family::with_wallet(world, 0, "--new-passphrase-file extra");
    let before = family.json("wallet/kit.json");
    as_owner(&family, "wallet credential --passphrase-file extra --credential-out new.words").ok();
    let after = family.json("wallet/kit.json");
    assert_eq!((&after["passphrase"], &after["argon2"]), (&true.into(), &before["argon2"]));
    family.copy("new.words", "owner.words");
    as_owner(
        &family,
        "wallet credential --passphrase-file extra --no-passphrase --credential-out last.words",
    )
    .ok();
    family.run("activate wallet/kit.json --credential-file last.words").ok();
}

#[test]
fn a_check_finds_a_kit_that_cannot_open() {
    let family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    family.edit("wallet/paths/heir/kit.json", |kit| kit["argon2"]["passes"] = 4.into());
    family.remove("wallet/kit.json");
    family
        .run("path check --wallet wallet")
        .fails("none of the four profiles")
        .says("Your own kit");
}

#[test]
fn spent_approvals_spoil_nothing_and_fresh_ones_are_not_wasted() {
    let family = Family::new(1);
    ["m1", "m2", "m3"].iter().for_each(|member| family.signer(member));
    family.add(
        "fund",
        "verifiers = [\"m1.pub\", \"m2.pub\", \"m3.pub\"]\nthreshold = 2",
        &[(1, "a")],
    );
    for (file, member) in [("old1", "m1"), ("old2", "m2"), ("new1", "m1"), ("new3", "m3")] {
        family.attest("fund", member, file);
        family.advance(1);
    }
    let activate = |files: &str| {
        family.activate("fund", &format!("--attestation {}", files.replace(' ', " --attestation ")))
    };
    activate("new1 new3").ok();
    activate("old1 old2").ok();
    family.advance(600);
    activate("new1 new3").fails("(replayed)");
    activate("old1 old2 new1 new3").ok();
    assert_eq!(family.custodians[0].entries("event=released").len(), 3);
}

#[test]
fn a_veto_that_was_recorded_is_reported_so_under_the_rate_limit_and_when_sent_again() {
    let mut family = Family::new(1);
    family.add("heir", "guardians = [\"notary.pub\"]", &[(1, "a")]);
    family.custodians[0].flags = "--refusals-per-minute 3".into();
    family.custodians[0].restart();
    let veto = "veto wallet/paths/heir/path.json --key notary.pem";
    family.run(veto).ok();
    family.run(veto).fails("had recorded this guardian's one veto");
    assert!((0..10).any(|_| family.custodians[0].get("/v1/log/consistency?from=x").status == 429));
    family.owner("veto", "heir").ok().says("The path is vetoed");
}
