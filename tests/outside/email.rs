//! Notices by e-mail, to a real SMTP server, and the veto link in Chromium.

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::browser::{Browser, MARKUP};
use crate::support::{Custodian, DAY, Running, World, eventually, free_port, source};

struct Mailbox {
    world: World,
    port: u16,
    read: usize,
}

impl Mailbox {
    fn new(world: &World) -> Self {
        world.certify();
        world.write("smtp-password", "letmein\n");
        Self { world: world.clone(), port: free_port(), read: 0 }
    }

    /// `mode` is `starttls`, `implicit` or `plain`.
    fn listen(&self, mode: &str) -> Running {
        self.world.remove("listening");
        let server = Running(
            self.world
                .program("python3")
                .args([&source("tests/outside/smtp_server.py"), &self.port.to_string(), mode])
                .spawn()
                .unwrap(),
        );
        eventually("aiosmtpd listens", || self.world.exists("listening"));
        server
    }

    fn custodian(&self, tls: &str) -> Custodian {
        let login = "--smtp-from notices@example.org --smtp-user notices \
                     --smtp-password-file smtp-password --smtp-ca-file ca.pem";
        self.world.custodian_with(
            "a",
            &format!("--smtp-host 127.0.0.1 --smtp-port {} --smtp-tls {tls} {login}", self.port),
        )
    }

    fn all(&self) -> Vec<Value> {
        let text = std::fs::read_to_string(self.world.path("mail.jsonl")).unwrap_or_default();
        text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// The next messages are these, by address and words of the subject, in any order.
    #[track_caller]
    fn gets(&mut self, expected: &[(&str, &str)]) -> String {
        eventually(&format!("{expected:?} came"), || {
            self.all().len() >= self.read + expected.len()
        });
        let new = self.all().split_off(self.read);
        self.read += expected.len();
        let fits = |(to, subject): &(&str, &str)| {
            new.iter().any(|mail| {
                mail["to"] == json!([to]) && mail["subject"].as_str().unwrap().contains(subject)
            })
        };
        assert!(expected.iter().all(fits) && new.len() == expected.len(), "{new:#?}");
        new[0]["body"].as_str().unwrap().into()
    }
}

const OWNER: &str = "owner@example.org";

#[test]
fn the_owner_hears_of_everything_that_matters() {
    let world = World::new();
    let mut mailbox = Mailbox::new(&world);
    let _server = mailbox.listen("starttls");
    let custodian = mailbox.custodian("starttls");
    let path = custodian
        .enrolled(|condition| (condition.wait, condition.silence) = (30 * DAY, Some(100 * DAY)));
    path.contact(&custodian, "a@example.org\r\nBcc: b@example.org").refused(400, "malformed");
    assert_eq!(path.contact(&custodian, "old@example.org").is(200).body["notices"], true);
    mailbox.gets(&[("old@example.org", "will come to this address")]);
    path.contact(&custodian, OWNER).is(200);
    mailbox.gets(&[("old@example.org", "no longer"), (OWNER, "will come to this address")]);

    for (days, left) in [(50, "in 50 days"), (43, "in 7 days"), (6, "in 1 day")] {
        world.advance(days * DAY);
        assert!(mailbox.gets(&[(OWNER, "please check in")]).contains(left));
        eventually("it is out of the outbox", || custodian.health()["ledger"]["outbox"] == 0);
    }
    world.advance(DAY);
    path.claim_attested(&custodian).is(202);
    assert!(mailbox.gets(&[(OWNER, "someone has claimed")]).contains("released in 30 days"));
    eventually("it is out of the outbox", || custodian.health()["ledger"]["outbox"] == 0);
    world.advance(15 * DAY);
    assert!(mailbox.gets(&[(OWNER, "reminder")]).contains("/veto/"));
    eventually("it is out of the outbox", || custodian.health()["ledger"]["outbox"] == 0);
    world.advance(15 * DAY);
    path.claim(&custodian, &[]).is(200);
    mailbox.gets(&[(OWNER, "reminder"), (OWNER, "was released")]);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    mailbox.gets(&[(OWNER, "was suspended")]);
    path.send(&custodian, Action::Revoke, "supervisor 0").is(200);
    mailbox.gets(&[(OWNER, "was erased")]);
    assert!(!custodian.log().contains(OWNER) && !custodian.audit().concat().contains(OWNER));
}

#[test]
fn a_notice_outlasts_a_dead_server_and_a_kill_and_never_goes_in_the_clear() {
    let world = World::new();
    let mut mailbox = Mailbox::new(&world);
    let mut custodian = mailbox.custodian("starttls");
    custodian.enrolled(|_| ()).contact(&custodian, OWNER).is(200);
    assert!(custodian.pause_after_try(1) <= 2);
    let server = mailbox.listen("plain");
    world.advance(2);
    assert!(custodian.pause_after_try(2) <= 4);
    drop(server);
    custodian.kill();
    assert!(mailbox.all().is_empty());

    let _server = mailbox.listen("implicit");
    custodian.flags = custodian.flags.replace("starttls", "implicit");
    world.advance(4);
    custodian.start();
    mailbox.gets(&[(OWNER, "will come to this address")]);
}

#[test]
fn the_link_vetoes_on_a_button_press_and_counts_as_one_guardian() {
    let world = World::new();
    let mut mailbox = Mailbox::new(&world);
    let _server = mailbox.listen("starttls");
    let custodian = mailbox.custodian("starttls");
    let browser = Browser::new(&world);
    let path = custodian
        .enrolled(|condition| (condition.statement, condition.wait) = (MARKUP.into(), 30 * DAY));
    path.contact(&custodian, OWNER).is(200);
    mailbox.gets(&[(OWNER, "will come")]);
    let claim = |mailbox: &mut Mailbox| {
        world.advance(1);
        path.claim_attested(&custodian).is(202);
        mailbox
            .gets(&[(OWNER, "someone has claimed")])
            .lines()
            .find(|line| line.starts_with("https://"))
            .unwrap()
            .to_owned()
    };
    let press = |link: &str| custodian.request("POST", link, &[], String::new()).status;

    let first = claim(&mut mailbox);
    assert_eq!(press(&format!("{}{}", &first[..first.len() - 32], "0".repeat(32))), 404);
    browser.open(&first);
    browser.shows(MARKUP);
    browser.shows("30 days");
    browser.screenshot("veto");
    path.status(&custodian).in_state("pending");
    browser.click("button");
    browser.shows("Your key can still leave");
    assert_eq!(
        json!(path.status(&custodian).in_state("dormant").entry(&custodian).via),
        "email-link"
    );
    let confirmation = mailbox.gets(&[(OWNER, "your veto is recorded here only")]);
    assert!(confirmation.contains("ctdap veto --wallet"), "{confirmation}");
    eventually("it is out of the outbox", || custodian.health()["ledger"]["outbox"] == 0);

    let second = claim(&mut mailbox);
    assert_eq!([press(&first), press(&second)], [404, 409]);
    browser.open(&second);
    browser.shows("only once");
    path.send(&custodian, Action::CheckIn, "owner").is(200);
    assert_eq!(press(&claim(&mut mailbox)), 200);
    custodian.audit();
}

#[test]
fn a_real_server_and_parser_read_text_that_is_not_ascii() {
    let world = World::new();
    let mut mailbox = Mailbox::new(&world);
    let _server = mailbox.listen("starttls");
    let custodian = mailbox.custodian("starttls");
    let statement = "Zoë’s will\n.\n遺言";
    let path = custodian
        .enrolled(|condition| (condition.statement, condition.wait) = (statement.into(), DAY));
    path.contact(&custodian, "zoe@bücher.example").is(200);
    mailbox.gets(&[("zoe@xn--bcher-kva.example", "will come")]);
    path.claim_attested(&custodian).is(202);
    let body = mailbox.gets(&[("zoe@xn--bcher-kva.example", "someone has claimed")]);
    assert!(body.replace('\r', "").contains("  | Zoë’s will\n  | .\n  | 遺言\n"), "{body}");
}
