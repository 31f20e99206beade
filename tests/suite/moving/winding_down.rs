//! Wallets and heirs, when a firm gives notice or disowns its identity.

use ctdap::system::human;
use serde_json::json;

use super::{CHECK, STATUS};
use crate::support::{Custodian, DAY, Database, Family, Server, eventually};

impl Custodian {
    /// Starts it again with notice that it closes in so many days, and gives that instant.
    fn give_notice(&mut self, days: u64) -> u64 {
        let day = human::date(self.world.now() + days * DAY);
        self.flags = format!("--closes {day}");
        self.restart();
        self.get("/v1/card").body["card"]["closes"].as_u64().unwrap()
    }

    fn disown(&mut self) {
        self.flags += " --disowned";
        self.restart();
    }
}

#[test]
fn a_closing_firm_raises_the_alarm_and_gets_no_new_path() {
    let mut family = Family::new(2);
    family.add("heir", "", &[(1, "a")]);
    family.hand_over("heir", "first.json");
    let day = human::date(family.custodians[0].give_notice(200));
    family.run(CHECK).fails(&format!("means to close on {day}")).says("--keep-credential");
    family.as_stranger("rehearse", "first.json", "").ok().says("will not last").says(&day);
    family.replace("heir", "--keep-credential").fails("takes no new path");

    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", "--keep-credential").ok().says(&format!("anew before {day}"));
    family.run(CHECK).ok().says("in good time");
    family.as_stranger("rehearse", "first.json", "").ok().says("Ask the owner for the new sheet");
    family.advance(175 * DAY);
    family.custodians.iter().for_each(Custodian::await_current_card);
    family.run(CHECK).fails("must be printed anew");
    family.as_stranger("activate", "first.json", "").ok();
}

#[test]
fn an_heirs_dates_allow_for_a_closing_firm() {
    let mut family = Family::new(3);
    family.add("heir", "wait = \"30d\"", &[(2, "abc")]);
    let activate = |family: &Family| family.activate("heir", "").exits(3);
    let lapses = activate(&family).json()["collect_by"].clone();
    family.custodians[0].give_notice(10);
    assert_eq!(activate(&family).says("means to close").json()["collect_by"], lapses);
    let closes = family.custodians[1].give_notice(40);
    assert_eq!(activate(&family).json()["collect_by"], closes);
    let words = "activate wallet/paths/heir/kit.json --credential-file heir.words";
    family.run(words).exits(3).says(&format!("before {}", human::instant(closes)));

    // It is only a notice, so the heir is told to hurry the firm, and not to give up.
    family.custodians[1].give_notice(20);
    assert_eq!(activate(&family).json()["collect_by"], json!(null));
    family.run(words).exits(3).says("ask it to keep running");
    family.advance(30 * DAY);
    family.activate("heir", "").ok();
}

#[test]
fn a_disowned_holders_receipts_count_as_no_answer_and_its_share_still_counts() {
    let mut family = Family::new(2);
    let key = family.add("heir", "wait = \"1d\"\nemail = \"owner@example.org\"", &[(1, "a")]);
    family.hand_over("heir", "first.json");
    family.custodians[0].disown();
    family.owner("veto", "heir").fails("Too few holders confirmed").says("disowned");
    assert_eq!(family.custodians[0].entries("event=vetoed").len(), 1);
    family.run(CHECK).fails("has disowned its identity key");
    family.run("contact --wallet wallet --email new@example.org").fails("disowned");
    assert_eq!(family.custodians[0].entries("event=contact-set").len(), 1);
    family.replace("heir", "--keep-credential").fails("disowned");

    family.as_stranger("activate", "first.json", "").exits(3);
    family.advance(DAY);
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);

    // Its notes count for the heir, and not for the owner's peace of mind.
    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", "--keep-credential").fails("--abandon-old");
    family.replace("heir", "--keep-credential --abandon-old").ok().says("printed anew");
    assert_eq!(family.custodians[0].entries("event=revoked").len(), 1);
    family.run(CHECK).fails("may still open").says("must be printed anew");
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
}

#[test]
fn a_copy_with_the_leaked_key_cannot_outdate_a_disowning_or_swallow_a_veto() {
    let mut family = Family::new(1);
    let mut firm = family.sqlite_custodian("b");
    family.add("heir", "wait = \"1d\"", &[(1, "ab")]);
    firm.stop();
    family.copy("b", "copy");
    firm.start();
    family.custodians[0].watch("b");
    firm.disown();
    family.custodians[0].restart();
    eventually("its peer has the disowned card", || {
        family.custodians[0].peer(firm.identity)["card"]["card"]["disowned"] == true
    });

    // The copy's card is the newest, and leads the owner to its own address.
    family.advance(DAY);
    let database = Database::Sqlite("copy/ledger.db".into());
    let mut copy = family.adopt("copy", database, &firm.credential);
    copy.start();
    family.run(&format!("{STATUS} --moved b={}", copy.url)).ok();
    family.run(CHECK).fails("has disowned its identity key");
    family.owner("veto", "heir").fails("disowned");
    assert_eq!(firm.entries("event=vetoed").len(), 1);

    // The wallet remembers it too, on a computer that has never seen that card.
    family.remove("state");
    family.custodians[0].stop();
    let moved = format!("--moved b={}", copy.url);
    family.run(&format!("{STATUS} {moved}")).fails("disowned");
    family.run(&format!("contact --wallet wallet --email a@example.org {moved}")).fails("disowned");
    assert_eq!(copy.entries("event=contact-set").len(), 0);
    family.plan("second", "", &[(1, "b")]);
    family.write("second.toml", family.read("second.toml").replace("b/card", "copy/card"));
    family.try_add("second").fails("disowned");
}

#[test]
fn a_disowned_holder_is_asked_with_any_pin_but_never_told_an_address() {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    family.custodians[0].disown();
    family.run(STATUS).fails("disowned");
    let stranger = Server::https(&family, |_| Some((500, String::new())));
    let moved = format!("--moved a={}", stranger.url);
    family.run(&format!("contact --wallet wallet --email owner@example.org {moved}")).exits(1);
    assert!(stranger.requests().is_empty());
    family.activate("heir", &moved).ok();
    assert!(stranger.requests().iter().any(|request| request.path.ends_with("/release")));
}
