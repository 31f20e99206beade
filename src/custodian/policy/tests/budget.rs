//! The log budget of section 8, and the limits on logged refusals and on mail about an address.

use super::test_path::{Party, START, TestPath};
use crate::custodian::policy::address::AddressMail;
use crate::custodian::policy::{self, Account, Decision, LARGEST_ENTRY, entry_for_refusal};
use crate::protocol::Action;
use crate::protocol::condition::DAY;
use crate::protocol::refusal::Code;

fn account(path: &TestPath, party: Party) -> Account {
    Account::of(&party.key(), &path.condition, LARGEST_ENTRY).unwrap()
}

/// Whether the budget lets `party` do `action` now.
fn passes(path: &TestPath, party: Party, action: Action) -> bool {
    let case = path.case();
    let transcript = path.sign(party, action).check_signature();
    let verified = policy::verify(&case, &transcript, action, None).unwrap();
    let Ok(Decision::Change(change)) = policy::instruct(&case, verified) else {
        panic!("{action} changes nothing");
    };
    account(path, party).admit(&path.state, &change, path.at.now).is_ok()
}

#[test]
fn a_signer_with_no_budget_left_can_still_protect() {
    let table = [
        // Served seconds since the owner used up the budget and vetoed, and who then does what.
        (0, Party::Owner, Action::Contact, false),
        (0, Party::Owner, Action::Veto, false),
        (1, Party::Owner, Action::Veto, true),
        (0, Party::Owner, Action::Revoke, true),
        (0, Party::Supervisor, Action::Resume, true),
        (DAY - 1, Party::Owner, Action::Contact, false),
        (DAY, Party::Owner, Action::Contact, true),
    ];
    for (seconds, party, action, expected) in table {
        let mut path = TestPath::new();
        path.act(Party::Owner, Action::Veto);
        account(&path, Party::Owner).charge(&mut path.state, LARGEST_ENTRY, START);
        path.serve(seconds);
        assert_eq!(passes(&path, party, action), expected, "{action} after {seconds} s");
    }
}

#[test]
fn a_refusal_is_logged_once_a_minute_for_each_code() {
    let table = [
        (0, Code::Replayed, true),
        (0, Code::Voided, true),
        (59, Code::Replayed, false),
        (60, Code::Replayed, true),
    ];
    let mut state = TestPath::new().state;
    for (seconds, code, is_logged) in table {
        let entry = entry_for_refusal(&mut state, code, None, START + seconds);
        assert_eq!(entry.is_some(), is_logged, "{code} after {seconds} s");
    }
}

#[test]
fn a_path_sends_ten_mails_a_day_about_its_address_and_the_old_address_comes_first() {
    let mut mail = AddressMail::default();
    let mut announce = |old, new, now| {
        let told = mail.announce(old, new, now);
        (told.to_old, told.to_new)
    };
    assert_eq!(announce(None, Some("a"), START), (false, true));
    assert_eq!(announce(Some("a"), Some("a"), START), (false, false));
    for _ in 0..4 {
        assert_eq!(announce(Some("a"), Some("b"), START), (true, true));
    }
    assert_eq!(announce(Some("b"), Some("c"), START), (true, false));
    assert_eq!(announce(Some("c"), Some("c"), START + DAY), (false, true));
}
