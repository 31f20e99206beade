//! The `outbox` table: notices that were committed with their cause, and wait to be sent.
//!
//! No backlog may delay somebody else's notice. So claims have lanes of their own, and within a
//! lane each path has a queue, and the queues take turns.

use std::collections::HashSet;

use anyhow::Result;

use super::db::Db;
use super::value::{Row, Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::protocol::bytes::named_enum;
use crate::protocol::{Hex, PathId};
use crate::system::rng;

named_enum!(
    /// A kind of notice that has senders of its own, as the `channel` column names it.
    Lane {
        Email = "email",
        ClaimEmail = "email-claim",
        FollowUpEmail = "email-follow-up",
        RestoreEmail = "email-restore",
        CircularEmail = "email-circular",
        Webhook = "webhook",
        ClaimWebhook = "webhook-claim",
    }
);

/// Seconds for which a notice is one daemon's to send. If that daemon dies, another takes over.
const LEASE_SECONDS: u64 = 60;

/// The `next_try` of a notice that was given up on. It stays, so that an operator can see it, and
/// have it tried again.
pub(super) const NEVER: u64 = i64::MAX as u64;
/// Selects the columns that [`StoredNotice::read`] takes.
const SELECT: &str =
    "SELECT id, channel, payload, created, attempts, next_try, problem FROM outbox";

/// Names one path's notices, as the first bytes of their ids.
type Queue = [u8; 6];

/// A notice to be written.
pub struct Notice<'a> {
    /// Which senders take it.
    pub lane: Lane,
    /// The path in whose queue it waits. Notices about no path share one queue.
    pub path_id: Option<PathId>,
    /// How far the log had come, which orders a queue.
    pub position: Position,
    /// What the sender needs to send it. It is stored encrypted.
    pub payload: &'a str,
}

/// A notice that is sealed, and ready for [`write()`].
pub struct NoticeRow(Vec<Value>);

/// A notice that this daemon is to send now.
pub struct LeasedNotice {
    /// Names it to [`remove`], [`postpone`] and [`Turns::finish`].
    pub id: Hex<16>,
    /// Its payload, encrypted with its lane's name as the purpose.
    pub sealed: Vec<u8>,
    /// How often it has been tried, this time included.
    pub attempts: u64,
    /// Whether a try has ever failed. An operator's retry counts the attempts anew, and keeps this.
    pub has_failed: bool,
}

/// A notice as the outbox has it.
pub struct StoredNotice {
    /// Its key in the table.
    pub id: Hex<16>,
    /// Which senders take it.
    pub lane: Lane,
    /// Its payload, encrypted with its lane's name as the purpose.
    pub sealed: Vec<u8>,
    /// When it was written, in Unix seconds.
    pub created: u64,
    /// How often it has been tried.
    pub attempts: u64,
    /// When it is due, in Unix seconds. `None` if it was given up on.
    pub next_try: Option<u64>,
    /// Why its last try failed, if one has.
    pub problem: Option<String>,
}

/// Whose turn it is in one lane, as one daemon sees it.
pub struct Turns {
    lane: Lane,
    /// The queue that was served last.
    last: Option<Queue>,
    /// Queues with a notice on its way. Each has one at most, so that none takes every sender.
    busy: HashSet<Queue>,
}

impl Notice<'_> {
    /// Seals it. Its id is its queue, four bytes of its position, and six random ones.
    pub fn row(&self, now: u64, keys: &Keys) -> NoticeRow {
        let queue = queue_for(self.path_id, keys);
        let order = self.position.0.to_be_bytes();
        let id = [&queue[..], &order[4..], &Hex::<6>::random(&mut rng()).0].concat();
        let sealed = keys.hide(self.lane.name(), self.payload.as_bytes());
        let attempts = 0;
        // Due from the beginning of time, so that no clock delays its first try.
        let next_try = 0;
        let problem = "";
        NoticeRow(values![id, self.lane.name(), sealed, now, attempts, next_try, problem])
    }
}

impl StoredNotice {
    /// `None` for a damaged row, which a sender drops.
    fn read(mut row: Row) -> Option<Self> {
        Some(Self {
            id: Hex(row.array().ok()?),
            lane: row.text().ok()?.parse().ok()?,
            sealed: row.bytes().ok()?,
            created: row.number().ok()?,
            attempts: row.number().ok()?,
            next_try: Some(row.number().ok()?).filter(|time| *time != NEVER),
            problem: Some(row.text().ok()?).filter(|problem| !problem.is_empty()),
        })
    }
}

impl Turns {
    /// Begins with the lane's first queue, and with no notice on its way.
    pub fn new(lane: Lane) -> Self {
        Self { lane, last: None, busy: HashSet::new() }
    }

    /// Takes the first due notice of each of the next `limit` queues that have one. If this daemon
    /// dies before it removes or postpones one, that notice is due again when its lease ends.
    pub async fn lease(
        &mut self,
        db: &mut Db,
        now: u64,
        limit: usize,
    ) -> Result<Vec<LeasedNotice>> {
        // Asked first, because the other index would be read to its end to find nothing.
        let any_due = "SELECT next_try FROM outbox WHERE channel = ? AND next_try <= ? LIMIT 1";
        if limit == 0 || db.fetch(any_due, values![self.lane.name(), now]).await?.is_empty() {
            return Ok(Vec::new());
        }
        let ids = self.choose(db, now, limit).await?;
        if ids.is_empty() {
            return Ok(Vec::new());
        }

        // The test of `next_try` is repeated, since another daemon may have taken some meanwhile.
        let sql = format!(
            "UPDATE outbox SET next_try = ?, attempts = attempts + 1 \
             WHERE next_try + 0 <= ? AND id IN ({}) RETURNING id, payload, attempts, problem",
            vec!["?"; ids.len()].join(",")
        );
        let mut leased = Vec::new();
        let arguments = [values![now + LEASE_SECONDS, now], ids].concat();
        for mut row in db.fetch(&sql, arguments).await? {
            let id = Hex(row.array()?);
            leased.push(LeasedNotice {
                id,
                sealed: row.bytes()?,
                attempts: row.number()?,
                has_failed: !row.text()?.is_empty(),
            });
        }
        self.busy.extend(leased.iter().map(|notice| queue_of(notice.id)));
        Ok(leased)
    }

    /// Lets a leased notice's queue have its turn again.
    pub fn finish(&mut self, id: Hex<16>) {
        self.busy.remove(&queue_of(id));
    }

    /// Goes round the queues once at most, and gives the ids of up to `limit` notices to lease.
    async fn choose(&mut self, db: &mut Db, now: u64, limit: usize) -> Result<Vec<Value>> {
        let mut visited = HashSet::new();
        let mut ids = Vec::new();
        while ids.len() < limit
            && let Some(id) = self.next_due(db, now).await?
            && visited.insert(queue_of(id))
        {
            self.last = Some(queue_of(id));
            if !self.busy.contains(&queue_of(id)) {
                ids.push(Value::from(id.0));
            }
        }
        Ok(ids)
    }

    /// The first due notice after the queue that was served last, going round.
    async fn next_due(&self, db: &mut Db, now: u64) -> Result<Option<Hex<16>>> {
        // `+ 0` keeps both databases on the index that is in the order of ids.
        let sql = "SELECT id FROM outbox WHERE channel = ? AND id > ? AND next_try + 0 <= ? \
            AND length(id) = 16 ORDER BY id LIMIT 1";
        let end_of_last = self.last.map(end_of);
        for after in end_of_last.into_iter().chain([Vec::new()]) {
            let mut rows = db.fetch(sql, values![self.lane.name(), after, now]).await?;
            if let Some(mut row) = rows.pop() {
                return Ok(Some(Hex(row.array()?)));
            }
        }
        Ok(None)
    }
}

/// Adds notices. They belong in the transaction that logs their cause, so that a crash keeps both
/// or neither.
pub async fn write(db: &mut Db, rows: Vec<NoticeRow>) -> Result<()> {
    db.insert("outbox", rows.into_iter().map(|row| row.0).collect(), "").await
}

/// Whether `lane` has at least `count` notices that no sender has tried yet.
pub async fn has_untried(db: &mut Db, lane: Lane, count: u64) -> Result<bool> {
    let sql = "SELECT count(*) FROM \
        (SELECT 1 FROM outbox WHERE channel = ? AND next_try = 0 LIMIT ?) AS untried";
    Ok(db.number(sql, values![lane.name(), count]).await? >= count)
}

/// Makes due at once whatever is put off for over `longest_seconds`, and is not just being sent.
/// Only a clock that was ahead puts a notice off for so long, and it would stay out of reach.
pub async fn hasten(db: &mut Db, lane: Lane, now: u64, longest_seconds: u64) -> Result<()> {
    let filter = "WHERE channel = ? AND next_try > ? AND next_try < ?";
    let arguments = values![lane.name(), now + longest_seconds + 2 * LEASE_SECONDS, NEVER];
    // Asked first, so that an idle sender takes no write lock.
    let any = format!("SELECT next_try FROM outbox {filter} LIMIT 1");
    if !db.fetch(&any, arguments.clone()).await?.is_empty() {
        let update = format!("UPDATE outbox SET next_try = ? {filter}");
        db.execute(&update, [values![now], arguments].concat()).await?;
    }
    Ok(())
}

/// Notes why a notice could not be sent, and puts off its next try until a time in Unix seconds.
/// With no such time, it is given up on.
pub async fn postpone(db: &mut Db, id: Hex<16>, until: Option<u64>, problem: &str) -> Result<()> {
    let sql = "UPDATE outbox SET next_try = ?, problem = ? WHERE id = ?";
    db.execute(sql, values![until.unwrap_or(NEVER), problem, id.0]).await.map(drop)
}

/// Makes every notice due that has failed, with all its tries before it, and says how many.
pub async fn retry_failed(db: &mut Db) -> Result<u64> {
    let sql = "UPDATE outbox SET next_try = 0, attempts = 0 WHERE problem <> '' OR next_try = ?";
    db.execute(sql, values![NEVER]).await
}

/// Forgets the e-mail about `path_id` that was given up on, because its owner has set another
/// address. A retry would send the statement and the veto link to the old one.
pub async fn drop_given_up_email(db: &mut Db, path_id: PathId, keys: &Keys) -> Result<()> {
    let queue = queue_for(Some(path_id), keys);
    let sql = "DELETE FROM outbox WHERE id >= ? AND id <= ? AND next_try + 0 = ? \
        AND channel LIKE 'email%'";
    db.execute(sql, values![queue, end_of(queue), NEVER]).await.map(drop)
}

/// Forgets the notices of `lane` that were given up on, and were written before `cutoff`.
pub async fn drop_given_up(db: &mut Db, lane: Lane, cutoff: u64) -> Result<()> {
    let old = "FROM outbox WHERE channel = ? AND next_try = ? AND created < ?";
    let arguments = values![lane.name(), NEVER, cutoff];
    // Asked first, so that an idle sender takes no write lock.
    if !db.fetch(&format!("SELECT created {old} LIMIT 1"), arguments.clone()).await?.is_empty() {
        db.execute(&format!("DELETE {old}"), arguments).await?;
    }
    Ok(())
}

/// Up to `limit` notices in the order of their ids, from the one whose id is `from`.
pub async fn page(db: &mut Db, from: Option<Hex<16>>, limit: u64) -> Result<Vec<StoredNotice>> {
    let sql = format!("{SELECT} WHERE id >= ? ORDER BY id LIMIT ?");
    let rows = db.fetch(&sql, values![from.map_or([0; 16], |id| id.0), limit]).await?;
    Ok(rows.into_iter().filter_map(StoredNotice::read).collect())
}

/// The notices of every lane that wait in the queue of `path_id`.
pub async fn in_queue_of(db: &mut Db, path_id: PathId, keys: &Keys) -> Result<Vec<StoredNotice>> {
    let queue = queue_for(Some(path_id), keys);
    let sql = format!("{SELECT} WHERE id >= ? AND id <= ?");
    let rows = db.fetch(&sql, values![queue, end_of(queue)]).await?;
    Ok(rows.into_iter().filter_map(StoredNotice::read).collect())
}

/// Forgets notices that were sent, or must not be kept. A crash before this has them sent again.
pub async fn remove(db: &mut Db, ids: &[Hex<16>]) -> Result<()> {
    let ids = ids.iter().map(|id| id.0.into()).collect();
    db.fetch_in("DELETE FROM outbox WHERE id IN", ids).await.map(drop)
}

/// Drops every notice but those of earlier restores, which may tell of more than the next one's.
pub async fn clear_for_restore(db: &mut Db) -> Result<()> {
    let sql = "DELETE FROM outbox WHERE channel <> ?";
    db.execute(sql, values![Lane::RestoreEmail.name()]).await.map(drop)
}

/// For a daemon that sends no e-mail: drops a restore's notices from before `cutoff`, and counts
/// the rest.
pub async fn unsent_restore_notices(db: &mut Db, cutoff: u64) -> Result<u64> {
    let lane = Lane::RestoreEmail.name();
    if db.number("SELECT count(*) FROM outbox WHERE channel = ?", values![lane]).await? == 0 {
        return Ok(0);
    }
    let old = "DELETE FROM outbox WHERE channel = ? AND created < ?";
    db.execute(old, values![lane, cutoff]).await?;
    let waiting = "SELECT count(*) FROM outbox WHERE channel = ? AND next_try < ?";
    db.number(waiting, values![lane, NEVER]).await
}

/// Keyed, so that a customer cannot choose an id that shares another's queue.
fn queue_for(path_id: Option<PathId>, keys: &Keys) -> Queue {
    let mac = keys.mac("outbox queue", &[&path_id.map_or([0; 32], |id| id.0)]);
    *mac.first_chunk().expect("a MAC is longer")
}

/// The highest id that a notice in `queue` can have.
fn end_of(queue: Queue) -> Vec<u8> {
    [&queue[..], &[0xff; 10]].concat()
}

fn queue_of(id: Hex<16>) -> Queue {
    *id.0.first_chunk().expect("an id is longer")
}
