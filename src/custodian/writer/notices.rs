//! Putting notices in the outbox, in the same transaction as their cause.

use serde_json::json;

use super::batch::Batch;
use super::found::Held;
use crate::custodian::ledger::outbox::{self, Channel};
use crate::custodian::notify::{Email, Topic, link_tag};
use crate::custodian::policy::Reminder;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::json;

impl Batch<'_> {
    /// A webhook for every entry but a refusal.
    pub(super) fn tell_firm_of(&mut self, entry: &Entry, text: &str) {
        if entry.event() != Some(Event::Refused) {
            self.webhook(&entry.event, text);
        }
    }

    /// `addresses` are the owner's before and after the change.
    pub(super) fn tell_owner_of(
        &mut self,
        held: &Held,
        entry: &Entry,
        addresses: [Option<String>; 2],
    ) {
        let [before, after] = addresses;
        let topic = match entry.event() {
            Some(Event::Claimed) => Topic::Claimed { ready_in: held.path.condition.wait },
            Some(Event::Released) => Topic::Released,
            Some(Event::Suspended) => Topic::Suspended,
            Some(Event::RevocationScheduled) => Topic::RevocationScheduled,
            Some(Event::Revoked) => Topic::Revoked,
            Some(Event::ContactSet) if before != after => {
                self.email(held, after, Topic::AddressSet);
                Topic::AddressReplaced
            }
            _ => return,
        };
        self.email(held, before, topic);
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
        self.webhook(kind, &json::line(&json!({"path_id": held.path.id, "seconds_left": left})));
        self.email(held, held.contact_in(&held.path.state), topic);
    }

    fn email(&mut self, held: &Held, to: Option<String>, topic: Topic) {
        let Some(to) = to.filter(|_| self.store.duties.sends_email) else { return };
        let (path, now) = (&held.path, self.head.clock.wall);
        let link = path.state.claim.map(|claim| link_tag(&self.store.keys, &path.id, claim.opened));
        let email = Email {
            to,
            topic,
            path_id: path.id,
            statement: path.condition.statement.clone(),
            time: now,
            link,
        };
        self.writes.outbox.push(outbox::row(
            Channel::Email,
            &json::line(&email),
            now,
            &self.store.keys,
        ));
    }

    /// `data` is JSON.
    fn webhook(&mut self, kind: &str, data: &str) {
        if self.store.duties.sends_webhooks {
            let now = self.head.clock.wall;
            let timestamp = jiff::Timestamp::from_second(now as i64).unwrap_or_default();
            let body =
                format!(r#"{{"type":"ctdap.{kind}","timestamp":"{timestamp}","data":{data}}}"#);
            self.writes.outbox.push(outbox::row(Channel::Webhook, &body, now, &self.store.keys));
        }
    }
}
