//! Wallets and heirs, when a firm moves, closes, is disowned or shows two histories.

mod winding_down;

use ctdap::protocol::PublicKey;
use serde_json::Value;

use crate::support::{Custodian, DAY, Database, Family, eventually, free_port, loopback};

const CHECK: &str = "path check --wallet wallet";
const STATUS: &str = "status wallet/paths/heir/path.json --key wallet/owner.pem";

impl Custodian {
    /// Starts it again at another address, which its card then has. The old one is gone.
    fn move_away(&mut self) {
        let old = self.url.clone();
        self.stop();
        // So that the new port cannot be the old one.
        let _held = std::net::TcpListener::bind(&old["https://".len()..]);
        self.url = format!("https://{}:0", loopback());
        self.start();
        eventually("its card has the new URL", || {
            self.get("/v1/card").body["card"]["url"] == self.url
        });
    }

    /// Starts it again with these as its peers.
    fn watch(&mut self, names: &str) {
        self.flags = names.chars().map(|name| format!("--peer {name}/card.json ")).collect();
        self.restart();
    }

    /// What it shows of one of its peers.
    fn peer(&self, identity: PublicKey) -> Value {
        let list = self.get("/v1/peers").body["peers"].as_array().cloned().unwrap_or_default();
        let is_it = |peer: &Value| peer["card"]["card"]["identity"] == identity.to_string();
        list.into_iter().find(is_it).unwrap_or_default()
    }
}

#[test]
fn a_url_that_was_given_is_remembered_once_it_has_verified() {
    let mut family = Family::new(2);
    family.add("heir", "", &[(1, "a")]);
    family.custodians[0].move_away();
    let [moved, other] = [0, 1].map(|n| format!("{STATUS} --moved a={}", family.custodians[n].url));
    family.run(STATUS).fails("cannot be reached");
    family.run(&other).fails("another custodian's");
    family.run(STATUS).fails("cannot be reached");
    family.run(&moved).ok();
    family.run(STATUS).ok().says(&family.custodians[0].url);
    // The plan still has the old card.
    family.replace("heir", "--keep-credential").ok();
    let kit = family.json("wallet/paths/heir/kit.json");
    assert_eq!(kit["factors"][0]["holders"][0]["url"], family.custodians[0].url);
}

#[test]
fn a_url_that_is_on_no_card_is_remembered_too_even_by_an_activation() {
    let mut family = Family::new(1);
    family.custodians[0].flags = format!("--url {}", family.custodians[0].url);
    family.custodians[0].restart();
    family.add("heir", "", &[(1, "a")]);
    family.custodians[0].stop();
    let elsewhere = family.custodians[0].twin();
    family.activate("heir", "").fails("cannot be reached");
    family.activate("heir", &format!("--moved a={}", elsewhere.url)).ok();
    family.activate("heir", "").ok();
}

#[test]
fn the_newest_cards_url_is_tried_first_and_the_kits_if_that_fails() {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let old_url = family.custodians[0].url.clone();
    let new_url = format!("https://{}:{}", loopback(), free_port());
    family.custodians[0].flags = format!("--url {new_url}");
    family.custodians[0].restart();
    for _ in 0..2 {
        family.run(STATUS).ok().says(&old_url);
    }
    family.custodians[0].stop();
    family.custodians[0].url = new_url.clone();
    family.custodians[0].start();
    family.run(STATUS).ok().says(&new_url);
}

#[test]
fn a_check_is_not_content_while_only_the_owners_computer_knows_the_way() {
    let mut family = Family::new(3);
    family.add("heir", "", &[(2, "abc")]);
    family.hand_over("heir", "first.json");
    family.custodians[0].move_away();
    family.run(&format!("{STATUS} --moved a={}", family.custodians[0].url)).ok();
    family.run(CHECK).ok().says("Write the new address on the sheet");
    family.as_stranger("activate", "first.json", "").ok();

    family.custodians[1].move_away();
    family.run(&format!("{CHECK} --moved b={}", family.custodians[1].url)).ok().says("ONLY IF");
    family.as_stranger("activate", "first.json", "").fails("cannot be reached");
    family.run(CHECK).fails("the recipient's sheet does not lead to");
    family.end_alarms().never_says("does not lead");
    family.custodians[0].move_away();
    family.custodians[1].move_away();
    let moves =
        format!("--moved a={} --moved b={}", family.custodians[0].url, family.custodians[1].url);
    family.run(&format!("{STATUS} {moves}")).ok();
    family.run(CHECK).fails("the recipient's sheet does not lead to");
}

#[test]
fn an_old_machine_that_still_answers_at_the_sheets_address_raises_the_alarm() {
    let family = Family::new(1);
    let mut old = family.sqlite_custodian("b");
    family.add("heir", "", &[(1, "b")]);
    old.stop();
    family.copy("b", "new");
    old.start();
    let mut new = family.adopt("new", Database::Sqlite("new/ledger.db".into()), &old.credential);
    new.start();
    family.run(&format!("{STATUS} --moved b={}", new.url)).ok();
    family.plan("heir", "", &[(1, "a")]);
    family.replace("heir", "--credential-out other.words").ok();
    family.run(CHECK).fails("an older copy of itself");
    old.stop();
    family.run(CHECK).ok();
}

#[test]
fn the_kits_other_holders_tell_the_way_even_through_one_that_has_moved_too() {
    let mut family = Family::new(3);
    let key = family.add("heir", "", &[(3, "abc")]);
    family.hand_over("heir", "first.json");
    family.write("lines.txt", family.typed_lines("heir"));
    family.custodians[0].watch("b");
    family.custodians[1].watch("ac");
    family.custodians[2].watch("b");
    family.custodians[2].move_away();
    family.as_stranger("activate", "lines.txt", "").fails("cannot be reached");

    family.custodians[2].run("admin announce").ok();
    family.custodians[1].move_away();
    family.custodians[1].run("admin announce").ok();
    assert_eq!(family.as_stranger("activate", "lines.txt", "--json").field("public_key"), key);
    family.run(CHECK).ok().says(&family.custodians[2].url).never_says("does not lead");

    // A card that has lapsed is no guide.
    family.custodians[2].stop();
    family.advance(100 * DAY);
    family.as_stranger("status", "first.json", "").exits(1).never_says(&family.custodians[2].url);
}

#[test]
fn a_firm_that_shows_two_histories_is_caught_by_a_check_and_holds_up_no_heir() {
    let mut family = Family::new(1);
    let mut forked = family.sqlite_custodian("b");
    family.add("heir", "", &[(2, "ab")]);
    family.hand_over("heir", "first.json");
    forked.stop();
    family.copy("b", "snapshot");
    forked.start();
    for _ in 0..3 {
        forked.issue_token();
    }
    let checkpoint = forked.get("/v1/log/checkpoint").text;
    family.custodians[0].watch("b");
    eventually("its peer has kept its checkpoint", || {
        family.custodians[0].peer(forked.identity)["checkpoint"] == checkpoint
    });
    let check_afresh = |family: &Family| {
        family.remove("state");
        family.run(CHECK)
    };
    forked.issue_token();
    check_afresh(&family).ok().never_says("compared");

    forked.stop();
    family.copy("snapshot", "b");
    forked.start();
    check_afresh(&family).fails("two histories");
    // Nor does it help that the other history has grown longer than the first.
    for _ in 0..8 {
        family.owner("check-in", "heir");
    }
    check_afresh(&family).fails("two histories");
    family.as_stranger("activate", "first.json", "").ok();
}
