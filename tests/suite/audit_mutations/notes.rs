//! Dishonest entries about notes, and about the refusal `closing`.

use ctdap::protocol::entry::Entry;
use ctdap::protocol::entry::Event::*;
use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, PathId};
use serde_json::Value;

use super::{History, Log, history};
use crate::support::key;

/// Has `role` sign the entry's transcript anew, with a fresh nonce and `seconds` earlier.
fn sign_again(entry: &mut Entry, role: &str, seconds: u64) {
    let mut draft = entry.transcripts[0].body.clone();
    draft.nonce.0[0] ^= 1;
    draft.timestamp -= seconds;
    entry.transcripts[0] = draft.sign(&key(role));
}

#[test]
fn a_note_is_the_recipients_is_in_date_and_replaces_no_later_one() {
    let History { custodian, busy, revoked, .. } = history();
    let log = Log::of(&custodian);
    for path in [&busy, &revoked] {
        let place = log.find(path, Forwarded)[0];
        let by_owner = log.changed(place, |entry| sign_again(entry, "owner", 0));
        by_owner.is_refused_at(place, "by the owner");
        log.changed(place, |entry| sign_again(entry, "recipient", 300)).verdict().unwrap();
        let stale = log.changed(place, |entry| sign_again(entry, "recipient", 301));
        stale.is_refused_at(place, "out of date");
        log.with_copy(place, |entry| sign_again(entry, "recipient", 0)).verdict().unwrap();
        let earlier = log.with_copy(place, |entry| sign_again(entry, "recipient", 1));
        earlier.is_refused_at(place + 1, "an earlier note");
    }
}

#[test]
fn a_note_is_all_that_a_revoked_path_takes_even_with_its_statement_deleted() {
    let History { custodian, revoked, .. } = history();
    revoked.operate(&custodian, "delete-statement").is(200);
    revoked.forward(&custodian, b"after the deletion").is(200);
    let log = Log::of(&custodian);
    assert_eq!(log.verdict().unwrap().deleted_statements, [revoked.id]);

    let place = log.find(&revoked, Forwarded)[1];
    let stale = log.changed(place, |entry| sign_again(entry, "recipient", 301));
    stale.is_refused_at(place, "out of date, with no condition");
    let other_act = log.with_copy(place, |entry| {
        let draft = revoked.forward_draft(&custodian, b"an address");
        entry.event = ContactSet.name().into();
        entry.transcripts = vec![Draft { action: Action::Contact, ..draft }.sign(&key("owner"))];
    });
    other_act.is_refused_at(place + 1, "an act after the note");
    let deletion = log.find(&revoked, StatementDeleted)[0];
    log.without(deletion).is_refused_at(log.find(&revoked, Enrolled)[0], "no deletion");
}

#[test]
fn a_note_does_not_hide_that_a_lost_entry_may_have_been_the_revocation() {
    let History { mut custodian, revoked, .. } = history();
    revoked.operate(&custodian, "delete-statement").is(200);
    custodian.stop();
    custodian.unlock("restore").ok();
    let log = Log::of(&custodian);
    log.having_lost(log.find(&revoked, Revoked)[0]).verdict().unwrap();
}

#[test]
fn only_a_path_that_is_not_held_can_be_refused_as_closing() {
    let History { custodian, busy, revoked, .. } = history();
    let log = Log::of(&custodian);
    let closing = |entry: &mut Entry| {
        entry.event = Refused.name().into();
        entry.code = Some("closing".into());
        entry.transcripts.clear();
    };
    for path in [&busy, &revoked] {
        let place = log.find(path, Forwarded)[0];
        log.with_copy(place, closing).is_refused_at(place + 1, "of an enrolled path");
    }
    let place = log.find(&busy, Refused)[0];
    let mut of_new_path = log.with_copy(place, |entry| entry.path_id = Some(PathId([1; 32])));
    of_new_path.entries[place + 1].1 = Value::Null;
    of_new_path.is_refused_at(place + 1, "another refusal of a new path");
    of_new_path.changed(place + 1, closing).verdict().unwrap();
}
