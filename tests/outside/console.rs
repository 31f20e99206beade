//! The console, in Chromium.

use ctdap::protocol::Action;
use serde_json::json;

use crate::browser::{Browser, MARKUP};
use crate::support::{Custodian, DAY, MailServer, World, eventually};

fn signed_in(custodian: &Custodian, token: &str) -> Browser {
    let browser = Browser::new(&custodian.world);
    browser.open(&custodian.admin_url);
    browser.screenshots("sign-in");
    browser.fill("#token", token);
    browser.click("button");
    browser
}

#[test]
fn an_operator_sees_claims_timelines_and_the_log_and_markup_stays_text() {
    let world = World::new();
    let custodian = world.custodian("a");
    for day in 0..12 {
        for n in 0..1 + day * 5 % 4 {
            let path = custodian.enrolled(|_| ());
            if (day + n) % 2 == 0 {
                path.claim_attested(&custodian)
            } else {
                path.send(&custodian, Action::Veto, "owner")
            }
            .is(200);
        }
        world.advance(2 * DAY);
    }
    let path = custodian
        .enrolled(|condition| (condition.statement, condition.wait) = (MARKUP.into(), 30 * DAY));
    path.claim(&custodian, &[]).is(403);
    path.claim_attested(&custodian).is(202);
    world.advance(DAY);
    custodian.sync();

    let browser = signed_in(&custodian, &custodian.admin_token());
    browser.shows("can be collected in 29 days");
    browser.shows("<script>alert(1)</script>");
    assert!(
        browser.evaluate("document.querySelectorAll('.chart rect').length").as_u64() > Some(24)
    );
    assert_eq!(
        browser.evaluate(&format!(
            "performance.getEntriesByType('resource').every(r => r.name.startsWith('{}'))",
            custodian.admin_url
        )),
        true
    );
    browser.screenshots("overview");

    browser.click("table a");
    browser.shows(MARKUP);
    browser.fill("[name=reason]", "<img src=y> order 114");
    browser.click("button.danger");
    browser.shows("erased in 7 days");
    browser.shows("<img src=y> order 114");
    browser.screenshots("path");
    path.status(&custodian).in_state("suspended");

    browser.click("a[href='/console/paths']");
    browser.fill("[name=q]", "\"></td><marquee>");
    browser.click("main button");
    // Not `shows`, since the search's own list of states has that word whatever is found.
    let states = "[...document.querySelectorAll('[data-label=State]')].map(td => td.textContent)";
    assert_eq!(browser.evaluate(states), json!(["Suspended"]));
    browser.screenshots("paths");
    browser.click("a[href='/console/log']");
    browser.shows("Erasure scheduled");
    browser.screenshots("log");
    browser.click("header button");
    browser.shows("Operator's token");
}

#[test]
fn an_operator_serves_a_customer_from_the_token_to_the_deletion() {
    const NAME: &str = "<marquee>Zoë & Sons</marquee> account 1042";
    let world = World::new();
    let mail = MailServer::start(&world);
    let mut custodian = world.custodian_with("a", &mail.flags());
    custodian.back_up("monday").ok();
    let browser = signed_in(&custodian, &custodian.admin_token());
    browser.shows("Overview");

    for _ in 0..2 {
        browser.click("nav a[href='/console/tokens']");
        browser.unfold("#issue");
        browser.fill("[name=name]", NAME);
        browser.fill("[name=days]", "7");
        browser.fill("[name=quota]", "3");
        browser.screenshots("tokens");
        browser.click("#issue button");
        browser.shows("Copy it now");
    }
    browser.shows("also on 1 other token");
    browser.screenshots("token-issued");
    custodian.token = browser.evaluate("token.innerText").as_str().unwrap().into();
    let path = custodian.enrolled(|_| ());
    browser.click("main a");
    browser.shows("1 of 3");
    browser.unfold("td details");
    browser.click("td button");
    browser.shows("revoked");
    world.new_path(|_| ()).enrol(&custodian).refused(401, "bad-token");

    mail.refuse("RCPT", "550 5.1.1 no such user");
    path.contact(&custodian, "owner@example.org").is(200);
    eventually("it is given up on", || custodian.health()["ledger"]["undelivered"] == 1);
    browser.click("nav a[href='/console/notices']");
    browser.shows("Given up on");
    browser.shows(NAME);
    browser.screenshots("notices");
    mail.stop_refusing();
    browser.click("main button");
    mail.gets("owner@example.org", "will come to this address");

    browser.click("nav a[href='/console/backups']");
    browser.unfold("td details");
    browser.screenshots("backups");
    browser.click("td button");
    eventually("the key is gone", || custodian.health()["ledger"]["backup_keys"] == 0);

    path.send(&custodian, Action::Revoke, "owner").is(200);
    eventually("the owner is told", || custodian.notices().is_empty());
    browser.click("nav a[href='/console/paths']");
    browser.fill("[name=q]", "zoë & sons");
    browser.click("main button");
    browser.click("table a");
    browser.fill("[name=reason]", "Request 31");
    browser.screenshots("path-revoked");
    browser.click("button.danger");
    browser.shows("An operator has deleted the statement");
}

#[test]
fn a_service_cannot_sign_in_and_a_reader_is_shown_no_form_that_acts() {
    let world = World::new();
    let custodian = world.custodian("a");
    custodian.back_up("monday").ok();
    let token = |role| custodian.run(&format!("admin token new {role}s --role {role} --json"));
    let browser = signed_in(&custodian, &token("issuer").field("token"));
    browser.shows("can only issue enrolment tokens");
    browser.fill("#token", &token("read-only").field("token"));
    browser.click("button");
    browser.shows("Overview");
    for page in ["tokens", "backups", "notices"] {
        browser.open(&format!("{}/console/{page}", custodian.admin_url));
        assert_eq!(browser.evaluate("document.querySelectorAll('main [method=post]').length"), 0);
    }
}
