//! What mail servers demand of us, and what follows when one refuses.

use serde_json::json;

use crate::customers::customer;
use crate::support::{Custodian, DAY, Family, MailServer, Server, World, eventually};

const OWNER: &str = "owner@example.org";

fn undelivered(custodian: &Custodian, count: u64) {
    eventually("it is given up on", || custodian.health()["ledger"]["undelivered"] == count);
}

#[test]
fn a_mail_has_the_greeting_and_headers_that_servers_want_and_its_link_on_one_line() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    for (n, statement) in
        ["Plain.".to_owned(), "Zoë ".repeat(400), "\u{202e}".repeat(600)].iter().enumerate()
    {
        let path = custodian.enrolled(|condition| {
            condition.statement.clone_from(statement);
            condition.wait = DAY;
        });
        path.contact(&custodian, &format!("owner{n}@bücher.example")).is(200);
        path.claim_attested(&custodian).is(202);
        let sent = mail.gets(&format!("owner{n}@xn--bcher-kva.example"), "someone has claimed");

        assert_eq!(sent.hello, "example.org");
        for header in ["MIME-Version: 1.0", "Auto-Submitted: auto-generated"] {
            assert!(sent.text.lines().any(|line| line == header), "{}", sent.text);
        }
        assert!(sent.text.lines().all(|line| line.len() <= 998));
        assert_eq!(custodian.request("GET", sent.link(), &[], String::new()).status, 200);
    }
}

#[test]
fn no_more_than_three_connections_are_open_and_one_is_kept_for_claims() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    // The server confirms none of these, so each holds its connection.
    let paths = [(); 6].map(|()| custodian.enrolled(|condition| condition.wait = DAY));
    for path in &paths {
        path.contact(&custodian, "owner@slow.example").is(200);
    }
    eventually("two are on their way", || mail.all().len() >= 2);
    for path in &paths {
        path.claim_attested(&custodian).is(202);
    }
    mail.gets("owner@slow.example", "someone has claimed");
    std::thread::sleep(std::time::Duration::from_millis(750));
    assert_eq!(mail.all().len(), 3);
}

#[test]
fn a_refused_address_is_not_retried_and_both_the_owner_and_the_firm_are_told() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let receiver =
        Server::https_with(&world, "server.pem", "server.key", |_| Some((204, "".into())));
    let mut custodian = crate::webhooks::custodian(&world, &receiver);
    // A notice that a restart interrupts waits a minute, and this clock stands still.
    eventually("the first token's webhook is sent", || custodian.notices().is_empty());
    custodian.flags += &format!(" {}", mail.flags());
    custodian.restart();
    let (path, _) = customer(&mut custodian, "account 1042");
    mail.refuse("RCPT", "550 5.1.1 <owner@example.org>: no such user");
    path.contact(&custodian, OWNER).is(200);
    undelivered(&custodian, 1);

    let status = path.status(&custodian).body;
    assert_eq!([&status["notices"], &status["undeliverable"]], [false, true]);
    eventually("the firm is told", || custodian.health()["ledger"]["outbox"] == 0);
    let told = &crate::webhooks::bodies(&receiver, "email-undelivered")[0];
    assert_eq!(told["customer"]["name"], "account 1042");
    assert_eq!(told["data"], json!({"path_id": path.id, "about": "contact-set"}));
    custodian.run("admin notices").ok().says("account 1042").says("550 5.1.1").never_says(OWNER);
    assert!(!custodian.log().contains(OWNER));

    // Neither time nor a restart brings another try, or the alert about stuck notices.
    world.advance(2 * DAY);
    custodian.restart();
    path.contact(&custodian, "new@example.org").is(200);
    eventually("both addresses are refused", || mail.refused() == 3);
    undelivered(&custodian, 2);

    mail.stop_refusing();
    assert_eq!(path.contact(&custodian, "new@example.org").is(200).body["notices"], true);
    mail.gets("new@example.org", "will come to this address");
    assert_eq!(path.status(&custodian).body["notices"], true);
    world.advance(61 * DAY);
    custodian.sync();
    world.advance(60);
    undelivered(&custodian, 0);
}

#[test]
fn a_refusal_of_the_firms_own_sender_gives_up_no_owners_mail() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    let path = custodian.enrolled(|_| ());
    mail.refuse("MAIL", "553 5.7.1 not your address");
    path.contact(&custodian, OWNER).is(200);
    custodian.pause_after_try(1);
    mail.refuse("RCPT", "554 5.7.1 relay access denied");
    world.advance(2);
    custodian.pause_after_try(2);
    mail.stop_refusing();
    world.advance(4);
    mail.gets(OWNER, "will come to this address");
    assert_eq!(path.status(&custodian).body["notices"], true);
}

#[test]
fn an_operator_can_have_mail_that_was_given_up_on_tried_again() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    mail.refuse("DATA", "554 5.7.1 looks like spam");
    let path = custodian.enrolled(|_| ());
    path.contact(&custodian, OWNER).is(200);
    undelivered(&custodian, 1);
    // A clock that jumps ahead does not make it too old to keep.
    world.jump(400 * DAY as i64);
    custodian.sync();
    world.advance(60);
    std::thread::sleep(std::time::Duration::from_millis(750));
    mail.stop_refusing();
    custodian.run("admin notices --retry").ok().says("Trying 1 notice again");
    mail.gets(OWNER, "This e-mail was held up for");
    eventually("the alarm ends", || path.status(&custodian).body["notices"] == true);
}

#[test]
fn the_owners_check_raises_an_alarm_until_mail_arrives_again() {
    const CHECK: &str = "path check --wallet wallet";
    let mut family = Family::new(1);
    let mail = MailServer::start(&family);
    family.custodians[0].flags = mail.flags();
    family.custodians[0].restart();
    mail.refuse("RCPT", "550 5.1.1 no such user");
    family.add("heir", "wait = \"30d\"\nemail = \"typo@example.org\"", &[(1, "a")]);
    undelivered(&family.custodians[0], 1);
    for _ in 0..2 {
        family.run(CHECK).fails("could not deliver an e-mail").says("--email YOUR-ADDRESS");
    }

    mail.stop_refusing();
    family.run(&format!("contact --wallet wallet --email {OWNER}")).ok();
    mail.gets(OWNER, "will come to this address");
    family.run(CHECK).ok().never_says("e-mail");
}

#[test]
fn an_owner_who_corrects_the_address_hears_of_the_open_claim_and_the_old_address_never_does() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    let path = custodian.enrolled(|condition| condition.wait = 30 * DAY);
    mail.refuse("RCPT TO:<typo", "550 5.1.1 no such user");
    path.contact(&custodian, "typo@example.org").is(200);
    path.claim_attested(&custodian).is(202);
    undelivered(&custodian, 2);
    mail.stop_refusing();

    path.contact(&custodian, OWNER).is(200);
    let link = mail.gets(OWNER, "a claim on your key is waiting").link().to_owned();
    custodian.run("admin notices --retry").ok();
    eventually("all is sent", || custodian.notices().is_empty());
    assert!(mail.all().iter().all(|sent| sent.to == OWNER || !sent.text.contains("/veto/")));
    custodian.request("POST", &link, &[], String::new()).is(200);
}

#[test]
fn a_row_that_is_mended_from_an_older_archive_still_knows_that_mail_fails() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    let path = custodian.enrolled(|_| ());
    mail.refuse("RCPT", "450 4.2.0 try later");
    path.contact(&custodian, OWNER).is(200);
    custodian.pause_after_try(1);
    custodian.back_up("monday").ok();
    mail.refuse("RCPT", "550 5.1.1 no such user");
    world.advance(2);
    undelivered(&custodian, 1);
    custodian.damage(&path, "state = '{'");
    custodian.unlock("mend monday").ok();
    assert_eq!(path.status(&custodian).is(200).body["undeliverable"], true);
}

#[test]
fn a_damaged_head_does_not_hold_up_mail_that_is_written_already() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    mail.refuse("RCPT", "450 4.2.0 try later");
    custodian.enrolled(|_| ()).contact(&custodian, OWNER).is(200);
    custodian.pause_after_try(1);
    custodian.database.edit_head(&world, "record = record || ' '");
    eventually("the damage is found", || custodian.get("/readyz").status == 503);
    mail.stop_refusing();
    world.advance(60);
    mail.gets(OWNER, "will come to this address");
}
