//! A firm that closes, or has disowned its identity, takes no new path and tells every owner.

use std::collections::BTreeMap;

use ctdap::protocol::Action;
use ctdap::protocol::secret::Share;
use ctdap::system::human;
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, MailServer, Path, World, eventually};

const CLOSING: &str = "we are closing; please move your path";
const DISOWNED: &str = "our signing key may be stolen";
const WITHDRAWN: &str = "we are staying open";
const COMMAND: &str = "\nctdap path replace PLAN --wallet DIR --keep-credential\n";

/// A custodian that sends e-mail.
struct Firm {
    custodian: Custodian,
    mail: MailServer,
}

impl Firm {
    fn new() -> Self {
        let world = World::new();
        let mail = MailServer::start(&world);
        Self { custodian: world.custodian_with("a", &mail.flags()), mail }
    }

    fn path_of(&self, address: &str) -> Path {
        let path = self.custodian.enrolled(|condition| condition.wait = DAY);
        path.contact(&self.custodian, address).is(200);
        path
    }

    /// Waits until the round that has begun is over, and every notice is sent.
    fn settle(&self) {
        eventually("all is sent", || self.is_all_written() && self.custodian.notices().is_empty());
    }

    fn is_all_written(&self) -> bool {
        let list = self.custodian.admin("GET", "paths?limit=1", Value::Null).is(200).body;
        list["winding_down"]["all_written"] != false
    }

    fn restart_with(&mut self, flags: &str) {
        self.settle();
        self.custodian.flags = format!("{} {flags}", self.mail.flags());
        self.custodian.restart();
    }

    /// How many e-mails with these words each address has had.
    fn counts(&self, words: &str) -> BTreeMap<String, usize> {
        let mut counts = BTreeMap::new();
        for mail in self.mail.all().into_iter().filter(|mail| mail.text.contains(words)) {
            *counts.entry(mail.to).or_default() += 1;
        }
        counts
    }
}

/// The flag that closes the firm on the day that is `days` from now, and the instant that it names.
fn closes_in(world: &World, days: u64) -> (String, u64) {
    let day = human::date(world.now() + days * DAY);
    (format!("--closes {day}"), human::parse_instant(&day).unwrap())
}

#[test]
fn a_new_path_is_refused_after_a_conflict_and_all_else_goes_on() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let revoked = custodian.enrolled(|_| ());
    revoked.send(&custodian, Action::Revoke, "owner").is(200);
    let (closes, _) = closes_in(&world, 2);

    for (flags, why) in [(&*closes, "closes on"), ("--closes never --disowned", "has disowned")] {
        custodian.flags = flags.into();
        custodian.restart();
        let new = world.new_path(|_| ());
        assert!(new.enrol(&custodian).refused(403, "closing").text.contains(why));
        custodian
            .put(&new.route(""), "wrong", &new.enrolment(&custodian))
            .refused(401, "bad-token");
        new.status(&custodian).refused(404, "unknown-path");
        path.enrol(&custodian).is(200);
        revoked.enrol(&custodian).refused(410, "revoked");
        let other_share = Path { share: Share::new(&[1; 32]), ..path.clone() };
        other_share.enrol(&custodian).refused(409, "conflict");

        // The date is only a notice.
        world.advance(3 * DAY);
        path.claim_attested(&custodian).is(200);
        revoked.forward(&custodian, flags.as_bytes()).is(200);
        assert_eq!(revoked.note(&custodian).unwrap(), flags.as_bytes());
    }
    custodian.audit();
}

#[test]
fn an_owner_is_told_at_once_as_the_day_nears_and_when_the_date_changes() {
    let mut firm = Firm::new();
    let world = firm.custodian.world.clone();
    firm.path_of("stays@example.org");
    let moved = firm.path_of("moved@example.org");
    let late = firm.custodian.enrolled(|_| ());
    let (flag, closes) = closes_in(&world, 20);
    firm.restart_with(&flag);
    let first = firm.mail.gets("stays@example.org", CLOSING).text;
    assert!(first.contains(COMMAND) && first.contains(&human::date(closes)), "{first}");

    firm.restart_with("");
    moved.send(&firm.custodian, Action::Revoke, "owner").is(200);
    late.contact(&firm.custodian, "late@example.org").is(200);
    firm.mail.gets("late@example.org", CLOSING);
    for (days_left, words) in [(7, "is in 7 days"), (1, "is in 1 day"), (0, "at any time")] {
        firm.settle();
        world.advance(closes - days_left * DAY - world.now());
        firm.mail.gets("stays@example.org", words);
    }

    let (flag, postponed) = closes_in(&world, 400);
    firm.restart_with(&flag);
    firm.mail.gets("stays@example.org", &format!("stop on {}", human::date(postponed)));
    firm.restart_with("--closes never");
    firm.mail.gets("stays@example.org", WITHDRAWN);
    firm.custodian.enrolled(|_| ());
    firm.settle();
    let counts = json!({"stays@example.org": 5, "late@example.org": 5, "moved@example.org": 1});
    assert_eq!(json!(firm.counts(CLOSING)), counts);
    assert_eq!(firm.counts(WITHDRAWN).into_values().collect::<Vec<_>>(), [1, 1]);
}

#[test]
fn a_disowning_is_mailed_once_there_is_a_mail_server_then_monthly_and_after_a_restore() {
    let mut firm = Firm::new();
    firm.path_of("owner@example.org");
    firm.settle();
    firm.custodian.flags = "--disowned".into();
    firm.custodian.restart();
    firm.custodian.run("admin paths").ok().says("disowned").says("tell every owner yourself");

    let has_had = |firm: &Firm, count: usize| {
        eventually("it is mailed", || firm.counts(DISOWNED).values().eq([&count]));
        firm.settle();
    };
    firm.custodian.flags = firm.mail.flags();
    firm.custodian.restart();
    has_had(&firm, 1);
    assert!(firm.mail.gets("owner@example.org", DISOWNED).text.contains(COMMAND));
    firm.custodian.world.advance(30 * DAY);
    has_had(&firm, 2);
    firm.custodian.stop();
    firm.custodian.unlock("restore").ok();
    firm.custodian.start();
    has_had(&firm, 3);
}

#[test]
fn each_of_many_owners_is_told_once_through_a_crash_and_by_several_daemons() {
    let world = World::new();
    let mail = MailServer::start(&world);
    // With no mail server yet, setting the addresses sends nothing.
    let mut firm = Firm { custodian: world.custodian("a"), mail };
    // More than one tick sees to.
    let addresses: Vec<_> = (0..140).map(|n| format!("owner{n}@example.org")).collect();
    std::thread::scope(|scope| {
        for some in addresses.chunks(20) {
            scope.spawn(|| some.iter().for_each(|address| drop(firm.path_of(address))));
        }
    });

    // The ledger lets no sender lease an e-mail, so the crash comes in the middle of the round.
    let is_postgres = firm.custodian.database.url().is_some();
    firm.custodian.stop();
    firm.custodian.sql(if is_postgres {
        "ALTER TABLE outbox ADD CONSTRAINT held CHECK (attempts = 0)"
    } else {
        "CREATE TRIGGER held BEFORE UPDATE ON outbox BEGIN SELECT RAISE(IGNORE); END"
    });
    firm.custodian.flags = format!("{} {}", firm.mail.flags(), closes_in(&world, 200).0);
    firm.custodian.start();
    let waiting = |firm: &Firm| firm.custodian.health()["ledger"]["outbox"].as_u64().unwrap();
    eventually("the round has begun", || waiting(&firm) > 0);
    firm.custodian.restart();
    assert_eq!((waiting(&firm), firm.is_all_written()), (128, false), "it outran the senders");
    firm.custodian.kill();

    let drop_it = ["DROP TRIGGER held", "ALTER TABLE outbox DROP CONSTRAINT held"];
    firm.custodian.sql(drop_it[usize::from(is_postgres)]);
    firm.custodian.start();
    let _second_daemon = is_postgres.then(|| firm.custodian.twin());
    firm.settle();
    assert_eq!(firm.counts(CLOSING), addresses.into_iter().map(|to| (to, 1)).collect());
}

#[test]
fn a_claim_is_mailed_while_the_circular_is_stuck() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let mut firm = Firm { custodian: world.custodian("a"), mail };
    // Two senders give up on two of these every 20 seconds, so a stall cannot use them all up.
    let slow_owners = 12;
    for n in 0..slow_owners {
        firm.path_of(&format!("owner{n}@slow.example"));
    }
    let claimed = firm.path_of("claimed@example.org");
    firm.restart_with("--disowned --smtp-connections 2");
    let stuck = || firm.mail.all().iter().filter(|mail| mail.to.ends_with("@slow.example")).count();
    eventually("the mail server hangs", || stuck() > 0);
    claimed.claim_attested(&firm.custodian).is(202);
    firm.mail.gets("claimed@example.org", "someone has claimed your key");
    assert!(stuck() < slow_owners, "the claim waited for the circular");
}

#[test]
fn operators_see_the_notice_and_who_has_not_moved_by_customer() {
    let mut firm = Firm::new();
    let mut paths = Vec::new();
    for name in ["c <b>", "a", "b", "a"] {
        let issued = firm.custodian.admin("POST", "tokens", json!({"name": name})).is(201);
        firm.custodian.token = issued.body["token"].as_str().unwrap().into();
        paths.push(firm.custodian.enrolled(|_| ()));
    }
    firm.custodian.enrolled(|_| ()).send(&firm.custodian, Action::Revoke, "owner").is(200);
    paths[0].contact(&firm.custodian, "owner@example.org").is(200);
    paths[2].operate(&firm.custodian, "suspend").is(200);
    firm.custodian.run("admin paths").ok().never_says("Not moved");
    let (flag, closes) = closes_in(&firm.custodian.world, 200);
    firm.restart_with(&flag);
    firm.settle();

    let custodian = &firm.custodian;
    let mut listed = Vec::new();
    let mut cursor = Some(String::new());
    while let Some(from) = cursor {
        let page =
            custodian.run(&format!("admin paths --state live --limit 1 --json {from}")).json();
        let path = &page["paths"][0];
        listed.push(json!([path["customer"]["name"], path["can_be_mailed"]]));
        cursor = page["next"].as_str().map(|next| format!("--cursor {next}"));
    }
    assert_eq!(json!(listed), json!([["a", false], ["a", false], ["b", false], ["c <b>", true]]));
    let day = human::date(closes);
    let table = custodian.run("admin paths --state live").ok();
    table.says(&format!("closes on {day}")).says("Not moved yet: 4 paths").says("was written to");

    let sign_in = format!("{}/console/sign-in", custodian.admin_url);
    let token = format!("token={}", custodian.admin_token());
    let signed_in = custodian.request("POST", &sign_in, &[], token).is(303);
    let cookie = signed_in.headers["set-cookie"].to_str().unwrap();
    let console = |route: &str| {
        let url = format!("{}/console{route}", custodian.admin_url);
        custodian.request("GET", &url, &[("cookie", cookie)], String::new()).is(200).text
    };
    let list = console("/paths?state=live");
    for page in [&console(""), &list] {
        assert!(page.contains(&format!("We close on {day}")) && page.contains("not moved yet: 4"));
    }
    assert_eq!(list.matches(r#"<span class="bad">no</span>"#).count(), 3);
    assert!(!list.contains("c <b>"));
}
