//! The console, in Chromium.

use ctdap::protocol::Action;

use crate::browser::{Browser, MARKUP};
use crate::support::{DAY, World};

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

    let browser = Browser::new(&world);
    browser.open(&custodian.admin_url);
    browser.fill("#token", &custodian.admin_token());
    browser.click("button");
    browser.shows("granted in 29 days");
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
    browser.screenshot("overview");

    browser.click("table a");
    browser.shows(MARKUP);
    browser.fill("[name=reason]", "<img src=y> order 114");
    browser.click("button.danger");
    browser.shows("erased in 7 days");
    browser.shows("<img src=y> order 114");
    browser.screenshot("path");
    path.status(&custodian).in_state("suspended");

    browser.click("a[href='/console/paths']");
    browser.fill("[name=q]", "\"></td><marquee>");
    browser.click("main button");
    browser.shows("suspended");
    browser.screenshot("paths");
    browser.click("a[href='/console/log']");
    browser.shows("revocation-scheduled");
    browser.screenshot("log");
    browser.click("header button");
    browser.shows("Operator's token");
}
