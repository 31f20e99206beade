//! Today's wallet with what the first release has made, and with its daemon.

use crate::support::{Database, Family, World};
use crate::upgrade::old_program;

#[test]
fn a_sheet_of_the_first_release_leads_on_once_its_custodian_has_upgraded() {
    // The first release knows no cheap Argon2id.
    let world = World::with_full_argon2();
    let mut old = old_program::custodian(&world, Database::Sqlite("a/ledger.db".into()), "");
    let new = world.custodian("b");
    let family = Family { world, custodians: vec![new] };
    let first_release = |line: &str| old_program::run_in(&family, line);
    first_release("wallet new --wallet wallet --credential-out owner.words --profile mobile").ok();
    family.plan("heir", "", &[(1, "a")]);
    let owner = "--wallet wallet --credential-file owner.words";
    let add = format!("path add heir.toml {owner} --credential-out heir.words --json");
    let key = first_release(&add).ok().field("public_key");
    family.hand_over("heir", "first.json");

    // All that the old daemon can do works, and what it cannot is named.
    family.add("other", "", &[(1, "ab")]);
    family.run("path check --wallet wallet").ok();
    family.run("check-in --wallet wallet").ok();
    family.as_stranger("path follow", "first.json", "--out same.json").ok();
    family.plan("heir", "", &[(1, "b")]);
    let keep = "--keep-credential --recipient-credential-file heir.words";
    family.replace("heir", "--keep-credential").exits(2).says("an earlier release kept none");
    family
        .replace("heir", keep)
        .fails("lacks the feature `forwarding`")
        .says("nothing was enrolled");
    family.hand_over("other", "other.json");
    family.replace("other", "--keep-credential").ok().says("lacks the feature `forwarding`");
    family.run("path check --wallet wallet").ok().says("lacks the feature `forwarding`");
    family.run("activate other.json --credential-file other.words").ok();

    old.stop();
    old.start();
    family.replace("heir", keep).ok();
    family.run("path check --wallet wallet").ok().says("missing or stale at a (");
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);

    // The first release cannot follow a note, but opens the kit that the note has.
    first_release("activate first.json --credential-file heir.words").fails("revoked");
    family.as_stranger("path follow", "first.json", "--out newest.json").ok();
    let opened = first_release("activate newest.json --credential-file heir.words --json");
    assert_eq!(opened.ok().field("public_key"), key);
    first_release("path check --wallet wallet").ok();
}
