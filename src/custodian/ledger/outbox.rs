//! The outbox: notices that were written with their cause, and wait to be sent.
//!
//! No backlog may delay somebody else's notice. So claims have lanes of their own, and within a
//! lane each path has a queue, and the queues take turns.

use std::collections::HashSet;

use anyhow::Result;

use super::{Db, Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::protocol::bytes::named_enum;
use crate::protocol::{Hex, PathId};
use crate::system::rng;

named_enum!(
    /// What the `channel` column holds. Each lane has senders of its own.
    Lane {
        Email = "email",
        ClaimEmail = "email-claim",
        FollowUpEmail = "email-follow-up",
        RestoreEmail = "email-restore",
        Webhook = "webhook",
        ClaimWebhook = "webhook-claim",
    }
);

/// Seconds for which a notice is one daemon's to send. If that daemon dies, another takes over.
const LEASE: u64 = 60;

/// One path's notices: the first bytes of their ids.
pub type Queue = [u8; 6];

/// A notice to be written.
pub struct Notice<'a> {
    pub lane: Lane,
    /// Notices about no path share one queue.
    pub path_id: Option<PathId>,
    /// How far the log had come, which orders a queue.
    pub position: Position,
    pub payload: &'a str,
}

/// A notice that this daemon is to send now.
pub struct Leased {
    pub id: Hex<16>,
    pub sealed: Vec<u8>,
    /// This one included.
    pub attempts: u64,
}

/// Whose turn it is in one lane, as one daemon sees it.
pub struct Turns {
    lane: Lane,
    /// The queue that was served last.
    last: Option<Queue>,
    /// Queues with a notice on its way. Each has one at most, so that none takes up every sender.
    busy: HashSet<Queue>,
}

impl Notice<'_> {
    /// Its row. The id is its queue, four bytes of its position, and six random ones.
    pub fn row(&self, now: u64, keys: &Keys) -> Vec<Value> {
        // Keyed, so that a customer cannot choose an id that shares another's queue.
        let queue = keys.mac("outbox queue", &[&self.path_id.map_or([0; 32], |id| id.0)]);
        let order = self.position.0.to_be_bytes();
        let id = [&queue[..6], &order[4..], &Hex::<6>::random(&mut rng()).0].concat();
        let sealed = keys.hide(self.lane.name(), self.payload.as_bytes());
        // Due from the beginning of time, so that no clock delays its first try.
        values![id, self.lane.name(), sealed, now, 0, 0]
    }
}

impl Turns {
    pub fn new(lane: Lane) -> Self {
        Self { lane, last: None, busy: HashSet::new() }
    }

    /// Takes the first due notice of each of the next `limit` queues that have one.
    pub async fn lease(&mut self, db: &mut Db, now: u64, limit: usize) -> Result<Vec<Leased>> {
        // Asked first, because the other index would be read to its end to find nothing.
        let any_due = "SELECT next_try FROM outbox WHERE channel = ? AND next_try <= ? LIMIT 1";
        if limit == 0 || db.fetch(any_due, values![self.lane.name(), now]).await?.is_empty() {
            return Ok(Vec::new());
        }
        let mut seen = HashSet::new();
        let mut ids = Vec::new();
        while ids.len() < limit
            && let Some(id) = self.next_due(db, now).await?
            && seen.insert(queue_of(id))
        {
            self.last = Some(queue_of(id));
            if !self.busy.contains(&queue_of(id)) {
                ids.push(Value::from(id.0));
            }
        }
        if ids.is_empty() {
            return Ok(Vec::new());
        }

        // Another daemon may have taken some since they were read.
        let sql = format!(
            "UPDATE outbox SET next_try = ?, attempts = attempts + 1 \
             WHERE next_try + 0 <= ? AND id IN ({}) RETURNING id, sealed, attempts",
            vec!["?"; ids.len()].join(",")
        );
        let mut leased = Vec::new();
        for mut row in db.fetch(&sql, [values![now + LEASE, now], ids].concat()).await? {
            let id = Hex(row.array()?);
            leased.push(Leased { id, sealed: row.bytes()?, attempts: row.number()? });
        }
        self.busy.extend(leased.iter().map(|notice| queue_of(notice.id)));
        Ok(leased)
    }

    /// Lets a leased notice's queue have its turn again.
    pub fn finish(&mut self, id: Hex<16>) {
        self.busy.remove(&queue_of(id));
    }

    /// The first due notice after the queue that was served last, going round.
    async fn next_due(&self, db: &mut Db, now: u64) -> Result<Option<Hex<16>>> {
        // `+ 0` keeps both databases on the index that is in the order of ids.
        let sql = "SELECT id FROM outbox WHERE channel = ? AND id > ? AND next_try + 0 <= ? \
            AND length(id) = 16 ORDER BY id LIMIT 1";
        let end_of_last = self.last.map(|queue| [&queue[..], &[0xff; 10]].concat());
        for after in end_of_last.into_iter().chain([Vec::new()]) {
            if let Some(mut row) = db.fetch(sql, values![self.lane.name(), after, now]).await?.pop()
            {
                return Ok(Some(Hex(row.array()?)));
            }
        }
        Ok(None)
    }
}

fn queue_of(id: Hex<16>) -> Queue {
    *id.0.first_chunk().expect("an id is longer")
}

/// Makes due now whatever was put off for over `longest` seconds, and is not just being sent. A wrong
/// clock would leave it out of reach.
pub async fn hasten(db: &mut Db, lane: Lane, now: u64, longest: u64) -> Result<()> {
    let filter = "WHERE channel = ? AND next_try > ?";
    let arguments = values![lane.name(), now + longest + 2 * LEASE];
    // Asked first, so that an idle sender takes no write lock.
    let any = format!("SELECT next_try FROM outbox {filter} LIMIT 1");
    if !db.fetch(&any, arguments.clone()).await?.is_empty() {
        let update = format!("UPDATE outbox SET next_try = ? {filter}");
        db.execute(&update, [values![now], arguments].concat()).await?;
    }
    Ok(())
}

pub async fn postpone(db: &mut Db, id: Hex<16>, until: u64) -> Result<()> {
    db.execute("UPDATE outbox SET next_try = ? WHERE id = ?", values![until, id.0]).await.map(drop)
}

pub async fn remove(db: &mut Db, ids: &[Hex<16>]) -> Result<()> {
    db.fetch_in("DELETE FROM outbox WHERE id IN", ids.iter().map(|id| id.0.into()).collect())
        .await
        .map(drop)
}

/// Drops every notice but those of earlier restores, which may tell of more than the next one's.
pub async fn clear_for_restore(db: &mut Db) -> Result<()> {
    let sql = "DELETE FROM outbox WHERE channel <> ?";
    db.execute(sql, values![Lane::RestoreEmail.name()]).await.map(drop)
}

/// For a daemon that sends no e-mail: drops a restore's notices from before `cutoff`, and counts the rest.
pub async fn unsent_restore_notices(db: &mut Db, cutoff: u64) -> Result<u64> {
    let lane = Lane::RestoreEmail.name();
    let count = "SELECT count(*) FROM outbox WHERE channel = ?";
    let waiting = db.number(count, values![lane]).await?;
    if waiting == 0 {
        return Ok(0);
    }
    let old = "DELETE FROM outbox WHERE channel = ? AND created < ?";
    Ok(waiting.saturating_sub(db.execute(old, values![lane, cutoff]).await?))
}
