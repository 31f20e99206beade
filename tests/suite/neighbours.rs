//! No customer can harm another: not through a batch, the log's size or the outbox.

use ctdap::protocol::Action;
use ctdap::protocol::transcript::Draft;

use crate::support::{DAY, HttpResponse, MailServer, World, eventually, key};

#[test]
fn a_nonce_that_a_full_row_could_not_keep_fails_no_batch() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    for _ in 0..256 {
        path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    }
    let older = path.dated(Action::Resume, "supervisor 0", world.now() - 100);
    path.deliver(&custodian, &older).is(200);
    for action in [Action::Suspend, Action::Revoke, Action::Resume] {
        let same_nonce = Draft { nonce: older.body.nonce, ..path.draft(action) };
        path.deliver(&custodian, &same_nonce.sign(&key("supervisor 0"))).refused(409, "replayed");
    }
    assert!(!custodian.log().contains("storage failed"));
    custodian.audit();
}

#[test]
fn a_nonce_that_only_the_table_remembers_fails_no_batch() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    let veto = path.sign(Action::Veto, "owner");
    path.deliver(&custodian, &veto).is(200);
    custodian.sql("DELETE FROM paths");
    path.enrol(&custodian).is(201);
    assert_ne!(path.deliver(&custodian, &veto).status, 503);
    assert!(!custodian.log().contains("storage failed"));
}

#[test]
fn the_largest_numbers_in_a_request_fail_no_batch() {
    const LARGEST: u64 = (1 << 53) - 1;
    let world = World::new();
    let custodian = world.custodian_with("a", &MailServer::start(&world).flags());
    for field in 0..5 {
        let path = custodian.enrolled(|condition| {
            condition.collect = LARGEST;
            condition.expires = Some(LARGEST);
            match field {
                0 => condition.wait = LARGEST,
                1 => condition.silence = Some(LARGEST),
                2 => condition.not_before = Some(LARGEST - 1),
                3 => condition.beacon_round = Some(LARGEST),
                _ => {}
            }
        });
        path.contact(&custodian, "owner@example.org").is(200);
        assert!([200, 202, 409].contains(&path.claim_attested(&custodian).status));
        for (action, role) in [(Action::Veto, "owner"), (Action::Suspend, "supervisor 0")] {
            for timestamp in [0, LARGEST] {
                path.deliver(&custodian, &path.dated(action, role, timestamp)).is(200);
            }
        }
    }
    custodian.audit();
}

/// Sends until the answer is 429, and gives the bytes that were logged until then.
#[track_caller]
fn exhaust(mut send: impl FnMut() -> HttpResponse) -> usize {
    let mut logged = 0;
    for _ in 0..300 {
        let answer = send();
        if answer.status != 200 {
            answer.refused(429, "rate-limited");
            return logged;
        }
        logged += answer.receipt().entry.len();
    }
    panic!("{logged} bytes were logged, and there is no end to it");
}

#[test]
fn a_signer_writes_four_mebibytes_of_log_a_day_on_a_path() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let [path, other] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    let began = world.now();
    let logged = exhaust(|| {
        world.advance(1);
        path.claim(&custodian, &[(); 32].map(|()| path.attest(0)))
    });
    assert!(((4 << 20) - 20_000..=4 << 20).contains(&logged), "{logged}");

    other.claim_attested(&custodian).is(200);
    path.contact(&custodian, "").is(200);
    exhaust(|| path.claim_attested(&custodian));
    custodian.restart();
    world.advance(began + DAY - 1 - world.now());
    path.claim_attested(&custodian).refused(429, "rate-limited");
    path.status(&custodian).is(200);
    world.advance(1);
    path.claim_attested(&custodian).is(200);
}

#[test]
fn over_the_budget_a_protective_act_passes_whenever_it_changes_something() {
    let world = World::new();
    let custodian = world.custodian_with("a", "--log-budget-kib 64");
    let path = custodian.enrolled(|condition| condition.wait = 100);
    exhaust(|| path.send(&custodian, Action::Veto, "owner"));
    exhaust(|| path.send(&custodian, Action::Resume, "supervisor 0"));
    path.contact(&custodian, "").refused(429, "rate-limited");

    for action in [Action::Veto, Action::CheckIn] {
        // Neither has spent the heir's budget. The claim is closed within the last veto's second.
        let attestation = path.dated(Action::Release, "verifier 0", world.now() + 1);
        path.claim(&custodian, &[attestation]).is(202);
        path.send(&custodian, action, "owner").is(200).in_state("dormant");
        path.send(&custodian, action, "owner").refused(429, "rate-limited");

        world.advance(1);
        let unseen = [path.attest(0)];
        path.send(&custodian, action, "owner").is(200);
        path.claim(&custodian, &unseen).refused(409, "voided");
    }
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200).in_state("suspended");
    path.send(&custodian, Action::Suspend, "supervisor 0").refused(429, "rate-limited");
    path.send(&custodian, Action::Revoke, "supervisor 0").is(200);
    custodian.audit();
}

#[test]
fn refusals_are_charged_too_and_not_logged_over_the_budget() {
    let world = World::new();
    let custodian = world.custodian_with("a", "--log-budget-kib 64");
    let path = custodian.enrolled(|_| ());
    for _ in 0..400 {
        world.advance(60);
        path.claim(&custodian, &[]).refused(403, "below-threshold");
    }
    let refusals = custodian.audit().into_iter().filter(|entry| entry.contains("refused"));
    let logged: usize = refusals.map(|entry| entry.len()).sum();
    assert!((63 << 10..=64 << 10).contains(&logged), "{logged}");
}

#[test]
fn a_path_sends_ten_mails_a_day_about_addresses_and_none_has_its_text() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    let path = custodian.enrolled(|condition| condition.statement = "Buy my wares".into());
    let sent_after = |changes: std::ops::Range<u32>| {
        for n in changes {
            path.contact(&custodian, &format!("stranger{n}@example.org")).is(200);
        }
        eventually("all is sent", || custodian.health()["ledger"]["outbox"] == 0);
        mail.all().len()
    };
    assert_eq!(sent_after(0..400), 10);
    world.advance(DAY - 1);
    assert_eq!(sent_after(400..402), 10);

    // Nor does another kind of notice carry the text to an address that could not be told.
    path.claim_attested(&custodian).is(200);
    for _ in 0..3 {
        path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    }
    mail.gets("stranger401@example.org", "was released");
    world.advance(1);
    assert_eq!(sent_after(402..403), 14);
    assert!(mail.all().iter().all(|mail| !mail.text.contains("wares")));
}

#[test]
fn a_claims_notice_passes_a_backlog_that_has_stuck_every_sender() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.contact(&custodian, "owner@example.org").is(200);
    mail.gets("owner@example.org", "will come to this address");
    for n in 0..20 {
        let noisy = custodian.enrolled(|_| ());
        for change in 0..5 {
            noisy.contact(&custodian, &format!("stranger{n}.{change}@slow.example")).is(200);
        }
        noisy.claim_attested(&custodian).is(200);
    }
    world.advance(1);
    path.claim_attested(&custodian).is(202);
    mail.gets("owner@example.org", "someone has claimed");
    assert!(!custodian.log().contains("does not answer"), "it waited for a sender to give up");
}

#[test]
fn one_paths_claims_do_not_hold_up_anothers() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let custodian = world.custodian_with("a", &mail.flags());
    let [noisy, quiet] = [(); 2].map(|()| custodian.enrolled(|condition| condition.wait = 1000));
    noisy.contact(&custodian, "noisy@slow.example").is(200);
    quiet.contact(&custodian, "quiet@example.org").is(200);
    for _ in 0..70 {
        world.advance(1);
        noisy.claim_attested(&custodian).is(202);
        noisy.send(&custodian, Action::Veto, "owner").is(200);
    }
    quiet.claim_attested(&custodian).is(202);
    mail.gets("quiet@example.org", "someone has claimed");
    assert!(!custodian.log().contains("does not answer"), "it waited for a sender to give up");
}

#[test]
fn a_new_notice_does_not_wait_for_a_clock_that_was_set_back() {
    let world = World::new();
    let mail = MailServer::start(&world);
    // The server has no STARTTLS, so nothing gets through yet.
    let mut custodian = world.custodian_with("a", &mail.flags().replace("implicit", "starttls"));
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.contact(&custodian, "owner@example.org").is(200);
    path.claim_attested(&custodian).is(202);
    custodian.stop();
    world.jump(-1800);
    custodian.flags = mail.flags();
    custodian.start();
    mail.gets("owner@example.org", "someone has claimed");
}

#[test]
fn nor_does_one_that_another_daemons_fast_clock_has_put_off() {
    let world = World::new();
    let mail = MailServer::start(&world);
    let mut custodian = world.custodian_with("a", &mail.flags().replace("implicit", "starttls"));
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.contact(&custodian, "owner@example.org").is(200);
    path.claim_attested(&custodian).is(202);
    custodian.stop();
    custodian.sql("UPDATE outbox SET channel = 'elsewhere' WHERE channel = 'email-claim'");
    custodian.flags = mail.flags();
    custodian.start();
    world.advance(61);
    mail.gets("owner@example.org", "will come to this address");

    // As that daemon would hand it back, after this one has started.
    let next_year = world.now() + 365 * DAY;
    custodian.sql(&format!(
        "UPDATE outbox SET channel = 'email-claim', next_try = {next_year} \
         WHERE channel = 'elsewhere'"
    ));
    world.advance(1);
    mail.gets("owner@example.org", "someone has claimed");
}
