//! `open.html` beside a kit: a sheet prints the hash of that very file, or none.
//!
//! Most of these run in builds with and without the feature `page`, and expect what each should do.

use ctdap::protocol::primitives::sha256;
use serde_json::{Value, json};

use crate::support::{Family, Ran};

const HEIR: &str = "wallet/paths/heir";
const NO_COPY: &str = "No copy comes with this sheet";
const NOT_OURS: &str = "cannot tell that it wrote";
const OTHER_BUILDS_PAGE: &str = "<p>The page of another build.</p>";

/// The page that the program under test carries.
fn built_in() -> Option<Vec<u8>> {
    let read = || std::fs::read(crate::support::source("js/dist/open.html")).unwrap();
    cfg!(feature = "page").then(read)
}

fn hash_of(page: &[u8]) -> String {
    hex::encode(sha256(&[page]))
}

fn add(family: &Family) -> Ran {
    family.plan("heir", "", &[(1, "a")]);
    family.try_add("heir").ok()
}

fn replace(family: &Family, flags: &str) -> Ran {
    family.run(&format!(
        "path replace heir.toml --wallet wallet --credential-file owner.words --json {flags}"
    ))
}

/// Checks that `folder` has this `page` and that its sheet prints the hash, or that it has neither.
#[track_caller]
fn assert_vouches_for(family: &Family, folder: &str, page: Option<&[u8]>) {
    let file = format!("{folder}/open.html");
    let sheet = family.read(&format!("{folder}/sheet.html"));
    assert_eq!(sheet.contains(NO_COPY), page.is_none());
    assert_eq!(sheet.matches("shasum -a 256 open.html").count(), usize::from(page.is_some()));
    assert!(family.exists(&file).then(|| family.bytes(&file)).as_deref() == page);
    assert!(page.is_none_or(|page| sheet.contains(&hash_of(page))));
}

/// Leaves `folder` as a build with another page would have.
fn as_if_by_another_build(family: &Family, folder: &str) {
    let file = format!("{folder}/sheet.html");
    let sheet = family.read(&file);
    let (before, rest) = sheet.split_once("<!-- page -->").unwrap();
    let (_, after) = rest.split_once("<!-- /page -->").unwrap();
    let hash = hash_of(OTHER_BUILDS_PAGE.as_bytes());
    family.write(&file, format!("{before}<!-- page -->Other words: {hash}<!-- /page -->{after}"));
    family.write(&format!("{folder}/open.html"), OTHER_BUILDS_PAGE);
}

#[cfg(feature = "page")]
#[test]
fn the_page_is_written_beside_each_kit_and_the_sheet_begins_with_it() {
    let family = Family::new(1);
    let page = built_in().unwrap();
    let added = add(&family).never_says("npm ci").never_says(NOT_OURS);
    let expected = json!({"file": format!("{HEIR}/open.html"), "sha256": hash_of(&page)});
    assert_eq!(added.json()["page"], expected);
    assert_vouches_for(&family, HEIR, Some(&page));
    assert_vouches_for(&family, "wallet", Some(&page));
    let sheet = family.read(&format!("{HEIR}/sheet.html"));
    assert!(sheet.find("open.html").unwrap() < sheet.find("Install the program").unwrap());
    family.run(&format!("activate {HEIR}/sheet.html --credential-file heir.words")).ok();
}

#[cfg(not(feature = "page"))]
#[test]
fn a_build_with_no_page_says_how_to_get_it_and_its_sheet_promises_none() {
    let family = Family::new(1);
    let added = add(&family).says("npm ci && npm run build").says("--features page");
    assert_eq!(added.json().get("page"), Some(&Value::Null));
    assert_vouches_for(&family, HEIR, None);
    assert_vouches_for(&family, "wallet", None);
}

#[test]
fn a_replacement_leaves_no_page_behind_and_the_check_is_content() {
    let family = Family::new(1);
    add(&family);
    replace(&family, "--credential-out new.words").ok();
    assert_vouches_for(&family, HEIR, built_in().as_deref());
    assert!(!family.exists(&format!("{HEIR}/next")));
    family.run("path check --wallet wallet").ok();
}

#[test]
fn a_sheet_that_a_later_build_writes_anew_has_the_hash_of_the_page_beside_it() {
    let family = Family::new(1);
    add(&family);
    // A build with no page keeps the one that it finds.
    let page = built_in().unwrap_or_else(|| OTHER_BUILDS_PAGE.into());

    as_if_by_another_build(&family, HEIR);
    let replaced = replace(&family, "--credential-out new.words").ok();
    assert_eq!(replaced.json()["page"]["sha256"], hash_of(&page));
    assert_vouches_for(&family, HEIR, Some(&page));

    as_if_by_another_build(&family, "wallet");
    let changed = family.run(
        "wallet credential --wallet wallet --credential-file owner.words \
         --credential-out second.words --json",
    );
    assert_eq!(changed.ok().json()["page"]["sha256"], hash_of(&page));
    assert_vouches_for(&family, "wallet", Some(&page));
}

#[test]
fn a_replacement_that_another_build_began_does_not_keep_that_builds_hash() {
    let mut family = Family::new(2);
    add(&family);
    family.plan("heir", "", &[(1, "b")]);
    family.custodians[0].stop();
    replace(&family, "--credential-out new.words").fails("too few of the old custodians");
    as_if_by_another_build(&family, &format!("{HEIR}/next"));
    family.custodians[0].start();
    replace(&family, "--recipient-credential-file new.words").ok();
    assert_vouches_for(&family, HEIR, built_in().as_deref());
    assert!(!family.exists(&format!("{HEIR}/next")));
}

#[test]
fn a_file_that_we_did_not_write_is_neither_overwritten_nor_vouched_for() {
    let family = Family::new(1);
    let file = format!("{HEIR}/open.html");
    let mine = "My own notes.";
    let assert_left_alone = |ran: Ran| {
        assert_eq!(ran.says(NOT_OURS).json().get("page"), Some(&Value::Null));
        assert_eq!(family.read(&file), mine);
        assert!(family.read(&format!("{HEIR}/sheet.html")).contains(NO_COPY));
    };
    family.write(&file, mine);
    assert_left_alone(add(&family));
    assert_left_alone(replace(&family, "--credential-out second.words").ok());

    // A page of ours that was changed, even if the owner's text on the sheet has its hash.
    family.plan("heir", &format!("statement = \"{}\"", hash_of(mine.as_bytes())), &[(1, "a")]);
    family.remove(&file);
    replace(&family, "--credential-out third.words").ok();
    family.write(&file, mine);
    assert_left_alone(replace(&family, "--credential-out fourth.words").ok());
}

#[test]
fn a_page_that_outlives_its_kit_is_no_path_and_stands_in_no_new_ones_way() {
    let family = Family::new(1);
    add(&family);
    family.owner("revoke", "heir").ok();
    for name in ["kit.json", "path.json", "sheet.html"] {
        family.remove(&format!("{HEIR}/{name}"));
    }
    family.run("path check --wallet wallet").ok();
    assert_eq!(family.run("path list --wallet wallet --json").ok().json()["paths"], json!([]));
    family.remove("heir.words");
    add(&family).never_says(NOT_OURS);
    assert_vouches_for(&family, HEIR, built_in().as_deref());
}
