//! Putting notices in the outbox, in the same transaction as their cause.

use serde_json::json;

use super::batch::Batch;
use super::found::Held;
use crate::custodian::ledger::outbox::{Lane, Notice};
use crate::custodian::notify::{Email, Topic, link_tag};
use crate::custodian::policy::{PathState, Reminder};
use crate::protocol::entry::{Entry, Event, Via};
use crate::protocol::{PathId, json};

impl Batch<'_> {
    /// A webhook for every entry but a refusal.
    pub(super) fn tell_firm_of(&mut self, entry: &Entry, text: &str) {
        let lane = match entry.event() {
            Some(Event::Refused) => return,
            Some(Event::Claimed) => Lane::ClaimWebhook,
            _ => Lane::Webhook,
        };
        self.webhook(lane, entry.path_id, &entry.event, text);
    }

    /// `before` and `address` are the path's state and the owner's address before the change.
    pub(super) fn tell_owner_of(
        &mut self,
        held: &mut Held,
        entry: &Entry,
        before: &PathState,
        address: Option<String>,
    ) {
        let topic = match entry.event() {
            Some(Event::Claimed) => Topic::Claimed { ready_in: held.path.condition.wait },
            Some(Event::Released) => Topic::Released,
            Some(Event::Vetoed) if entry.via == Some(Via::Link) => {
                Topic::VetoedByLink { releases: entry.releases }
            }
            Some(Event::Suspended) if before.suspensions != held.path.state.suspensions => {
                Topic::Suspended
            }
            Some(Event::RevocationScheduled) => Topic::RevocationScheduled,
            Some(Event::Revoked) => Topic::Revoked,
            Some(Event::ContactSet) => return self.tell_of_address(held, address),
            _ => return,
        };
        self.email(held, address, topic);
    }

    /// The old address goes first, because its mail is the one that warns of a stolen key.
    fn tell_of_address(&mut self, held: &mut Held, old: Option<String>) {
        let new = held.contact_in(&held.path.state);
        let now = self.head.clock.wall;
        let is_change = old != new;
        if is_change && old.is_some() && held.path.state.address_mail.allow(now) {
            self.email(held, old, Topic::AddressReplaced);
        }
        let mail = &mut held.path.state.address_mail;
        if new.is_some() && (is_change || mail.is_untold) {
            mail.is_untold = !mail.allow(now);
            if !mail.is_untold {
                self.email(held, new, Topic::AddressSet);
            }
        }
    }

    pub(super) fn remind(&mut self, held: &Held, reminder: Reminder) {
        let (kind, left, topic) = match reminder {
            Reminder::Wait(ready_in) => {
                ("claim-waiting", ready_in, Topic::StillWaiting { ready_in })
            }
            Reminder::Silence(silent_in) => {
                ("silence-ending", silent_in, Topic::SilenceEnding { silent_in })
            }
        };
        let data = json::line(&json!({"path_id": held.path.id, "seconds_left": left}));
        self.webhook(Lane::Webhook, Some(held.path.id), kind, &data);
        self.email(held, held.contact_in(&held.path.state), topic);
    }

    /// Written whether or not this process sends e-mail: the daemon that starts next may.
    pub fn tell_owner_of_restore(&mut self, path_id: PathId, to: String, topic: Topic) {
        let time = self.head.clock.wall;
        // The address may be one that the owner has since given up, so it gets no statement.
        let email = Email { to, topic, path_id, statement: None, time, link: None };
        self.enqueue(Lane::RestoreEmail, Some(path_id), &json::line(&email));
    }

    fn email(&mut self, held: &Held, to: Option<String>, topic: Topic) {
        let Some(to) = to.filter(|_| self.store.duties.sends_email) else { return };
        let path = &held.path;
        let lane = match topic {
            Topic::Claimed { .. } => Lane::ClaimEmail,
            Topic::StillWaiting { .. } | Topic::VetoedByLink { .. } | Topic::Released => {
                Lane::FollowUpEmail
            }
            _ => Lane::Email,
        };
        let link = path.state.claim.map(|claim| link_tag(&self.store.keys, &path.id, claim.opened));
        let statement =
            Some(path.condition.statement.clone()).filter(|_| !path.state.address_mail.is_untold);
        let email =
            Email { to, topic, path_id: path.id, statement, time: self.head.clock.wall, link };
        self.enqueue(lane, Some(path.id), &json::line(&email));
    }

    /// `data` is JSON.
    fn webhook(&mut self, lane: Lane, path_id: Option<PathId>, kind: &str, data: &str) {
        if self.store.duties.sends_webhooks {
            let now = self.head.clock.wall;
            let timestamp = jiff::Timestamp::from_second(now as i64).unwrap_or_default();
            let body =
                format!(r#"{{"type":"ctdap.{kind}","timestamp":"{timestamp}","data":{data}}}"#);
            self.enqueue(lane, path_id, &body);
        }
    }

    fn enqueue(&mut self, lane: Lane, path_id: Option<PathId>, payload: &str) {
        let notice = Notice { lane, path_id, position: self.head.position(), payload };
        self.writes.outbox.push(notice.row(self.head.clock.wall, &self.store.keys));
    }
}
