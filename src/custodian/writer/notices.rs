//! The e-mail and webhooks that a batch causes. They go into the outbox in the same transaction as
//! their cause, and `notify` sends them later, so that nothing outside is called in a request's
//! way.

use std::sync::Arc;

use serde::Serialize;

use super::lookup::EnrolledPath;
use super::resources::Duties;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::outbox::{Lane, Notice, NoticeRow};
use crate::custodian::notify::payload::{Countdown, Payload, Undelivered};
use crate::custodian::notify::{Email, Topic, link_tag};
use crate::custodian::policy::{Customer, PathState, Period, Reminder};
use crate::protocol::entry::{Entry, Event, Via};
use crate::protocol::{PathId, json};

/// The notices of one batch. Each method takes the batch's `head`, to date and order its notice.
pub struct Notices {
    keys: Arc<Keys>,
    sends_email: bool,
    sends_webhooks: bool,
    rows: Vec<NoticeRow>,
    /// The paths that any of `rows` is an e-mail about.
    mailed: Vec<PathId>,
}

/// A path as it was before a change.
pub struct Before {
    /// Its state.
    pub state: PathState,
    /// The owner's address, which a revocation leaves no key to unseal.
    pub address: Option<String>,
}

impl Notices {
    /// No notices yet, for a daemon with these `duties`.
    pub fn new(keys: Arc<Keys>, duties: &Duties) -> Self {
        let Duties { sends_email, sends_webhooks, .. } = *duties;
        Self { keys, sends_email, sends_webhooks, rows: Vec::new(), mailed: Vec::new() }
    }

    /// Whether this daemon sends e-mail at all.
    pub fn sends_email(&self) -> bool {
        self.sends_email
    }

    /// Whether the owner of `enrolled` would get e-mail about a claim, as far as is known.
    pub fn reach_owner_of(&self, enrolled: &EnrolledPath) -> bool {
        self.sends_email && enrolled.path.state.has_working_address()
    }

    /// Whether an e-mail about this path is waiting to be written.
    pub fn has_email_about(&self, path_id: PathId) -> bool {
        self.mailed.contains(&path_id)
    }

    /// Sends the firm a webhook about any entry but a refusal.
    pub fn tell_firm_of(&mut self, head: &Head, entry: &Entry, customer: Option<&Customer>) {
        let lane = match entry.event() {
            Some(Event::Refused) => return,
            Some(Event::Claimed) => Lane::ClaimWebhook,
            _ => Lane::Webhook,
        };
        if self.sends_webhooks {
            let payload = Payload::new(&entry.event, head.clock.wall, customer, entry);
            self.enqueue(head, lane, entry.path_id, &json::line(&payload));
        }
    }

    /// Sends the owner e-mail about the change that `entry` records, if it is one that they may
    /// need to act on. Their own vetoes and check-ins are not.
    pub fn tell_owner_of(
        &mut self,
        head: &Head,
        enrolled: &mut EnrolledPath,
        entry: &Entry,
        before: Before,
    ) {
        let has_new_suspension = before.state.suspensions != enrolled.path.state.suspensions;
        let topic = match entry.event() {
            Some(Event::Claimed) => Topic::Claimed { ready_in: enrolled.path.condition.wait },
            Some(Event::Released) => Topic::Released,
            Some(Event::Vetoed) if entry.via == Some(Via::Link) => {
                Topic::VetoedByLink { releases: entry.releases }
            }
            Some(Event::Suspended) if has_new_suspension => Topic::Suspended,
            Some(Event::RevocationScheduled) => Topic::RevocationScheduled,
            Some(Event::Revoked) => Topic::Revoked,
            Some(Event::ContactSet) => return self.tell_of_address(head, enrolled, before.address),
            _ => return,
        };
        self.email(head, enrolled, before.address, topic);
    }

    /// Tells the firm and the owner that a wait or a silence is running out.
    pub fn remind(&mut self, head: &Head, enrolled: &EnrolledPath, reminder: Reminder) {
        let path_id = enrolled.path.id;
        let left = reminder.seconds_left;
        let (kind, topic) = match reminder.period {
            Period::Wait => ("claim-waiting", Topic::StillWaiting { ready_in: left }),
            Period::Silence => ("silence-ending", Topic::SilenceEnding { silent_in: left }),
        };
        let customer = enrolled.path.state.customer.as_ref();
        self.webhook(head, path_id, customer, kind, Countdown { path_id, seconds_left: left });
        self.email(head, enrolled, enrolled.owners_address(), topic);
    }

    /// Tells an owner what the head's circular says, unless their path is revoked.
    pub fn send_circular_to_owner_of(&mut self, head: &Head, enrolled: &EnrolledPath) {
        // A revocation takes the address with it.
        let address = enrolled.owners_address();
        self.email(head, enrolled, address, Topic::Circular(head.circular.news));
    }

    /// Tells the firm that `email` did not reach its `customer`.
    pub fn tell_firm_of_undelivered(
        &mut self,
        head: &Head,
        email: &Email,
        customer: Option<&Customer>,
    ) {
        let data = Undelivered { path_id: email.path_id, about: email.topic.name() };
        self.webhook(head, email.path_id, customer, "email-undelivered", data);
    }

    /// Tells an owner what a restore did to their path. It is written whether or not this process
    /// sends e-mail, because the daemon that starts next may.
    pub fn tell_of_restore(&mut self, head: &Head, path_id: PathId, to: String, topic: Topic) {
        // The address may be one that the owner has since given up, so it gets no statement.
        let email =
            Email { to, topic, path_id, statement: None, time: head.clock.wall, link: None };
        self.enqueue(head, Lane::RestoreEmail, Some(path_id), &json::line(&email));
    }

    /// Gives up the notices so far, to be written.
    pub fn take_rows(&mut self) -> Vec<NoticeRow> {
        self.mailed.clear();
        std::mem::take(&mut self.rows)
    }

    fn tell_of_address(&mut self, head: &Head, enrolled: &mut EnrolledPath, old: Option<String>) {
        let new = enrolled.owners_address();
        let mail = &mut enrolled.path.state.address_mail;
        let was_old_untold = mail.is_untold;
        let told = mail.announce(old.as_deref(), new.as_deref(), head.clock.wall);
        if let Some(old) = old.filter(|_| told.to_old) {
            self.email_to(head, enrolled, old, was_old_untold, Topic::AddressReplaced);
        }
        if !told.to_new {
            return;
        }
        self.email(head, enrolled, new.clone(), Topic::AddressSet);
        if head.circular.is_owed_to_new_address(enrolled.path.id) {
            self.send_circular_to_owner_of(head, enrolled);
        }
        // The notice of this claim went to the old address, if it went anywhere.
        if let Some(ready_in) = enrolled.path.state.ready_in(head.clock.served_ms) {
            self.email(head, enrolled, new, Topic::StillWaiting { ready_in });
        }
    }

    fn email(&mut self, head: &Head, enrolled: &EnrolledPath, to: Option<String>, topic: Topic) {
        if let Some(to) = to {
            self.email_to(head, enrolled, to, enrolled.path.state.address_mail.is_untold, topic);
        }
    }

    /// An address that `is_untold` of being set may be a stranger's, and is not sent the statement.
    fn email_to(
        &mut self,
        head: &Head,
        enrolled: &EnrolledPath,
        to: String,
        is_untold: bool,
        topic: Topic,
    ) {
        if !self.sends_email {
            return;
        }
        let path = &enrolled.path;
        let lane = match topic {
            Topic::Claimed { .. } => Lane::ClaimEmail,
            Topic::StillWaiting { .. } | Topic::VetoedByLink { .. } | Topic::Released => {
                Lane::FollowUpEmail
            }
            Topic::Circular(_) => Lane::CircularEmail,
            _ => Lane::Email,
        };
        let email = Email {
            to,
            topic,
            path_id: path.id,
            statement: (!is_untold).then(|| path.condition.statement.clone()),
            time: head.clock.wall,
            link: path.state.claim.map(|claim| link_tag(&self.keys, &path.id, claim.opened)),
        };
        self.mailed.push(path.id);
        self.enqueue(head, lane, Some(path.id), &json::line(&email));
    }

    /// Tells the firm something about a path that is no entry of the log.
    fn webhook(
        &mut self,
        head: &Head,
        path_id: PathId,
        customer: Option<&Customer>,
        kind: &str,
        data: impl Serialize,
    ) {
        if self.sends_webhooks {
            let payload = Payload::new(kind, head.clock.wall, customer, data);
            self.enqueue(head, Lane::Webhook, Some(path_id), &json::line(&payload));
        }
    }

    fn enqueue(&mut self, head: &Head, lane: Lane, path_id: Option<PathId>, payload: &str) {
        let notice = Notice { lane, path_id, position: head.position(), payload };
        self.rows.push(notice.row(head.clock.wall, &self.keys));
    }
}
