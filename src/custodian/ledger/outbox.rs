//! The outbox: notices that were written with their cause, and wait to be sent.

use anyhow::Result;

use super::{Db, Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::protocol::Hex;
use crate::protocol::bytes::named_enum;
use crate::system::rng;

named_enum!(
    Channel {
        Email = "email",
        Webhook = "webhook",
    }
);

/// Seconds for which a notice is one daemon's to send. If that daemon dies, another takes over.
const LEASE: u64 = 60;
/// The longest pause between two tries, in seconds.
pub const LONGEST_PAUSE: u64 = 3600;

pub struct Leased {
    pub id: Hex<16>,
    pub sealed: Vec<u8>,
    /// This one included.
    pub attempts: u64,
}

pub fn row(channel: Channel, payload: &str, now: u64, keys: &Keys) -> Vec<Value> {
    values![
        Hex::<16>::random(&mut rng()).0,
        channel.name(),
        keys.hide(channel.name(), payload.as_bytes()),
        now,
        0,
        now
    ]
}

/// Takes up to `limit` notices that are due, or that a clock set back has put out of reach.
pub async fn lease(db: &mut Db, channel: Channel, now: u64, limit: u64) -> Result<Vec<Leased>> {
    let horizon = now + 2 * LONGEST_PAUSE;
    let due = "SELECT * FROM (SELECT id FROM outbox WHERE channel = ? AND next_try <= ? ORDER BY next_try LIMIT ?) AS a \
        UNION ALL SELECT * FROM (SELECT id FROM outbox WHERE channel = ? AND next_try > ? LIMIT 1) AS b";
    let arguments = values![channel.name(), now, limit, channel.name(), horizon];
    // Asked first, so that an idle sender takes no write lock.
    if db.fetch(due, arguments.clone()).await?.is_empty() {
        return Ok(Vec::new());
    }
    let sql = format!(
        "UPDATE outbox SET next_try = ?, attempts = attempts + 1 WHERE id IN ({due}) AND (next_try <= ? OR next_try > ?) \
         RETURNING id, sealed, attempts"
    );
    let rows =
        db.fetch(&sql, [values![now + LEASE], arguments, values![now, horizon]].concat()).await?;
    rows.into_iter()
        .map(|mut row| {
            Ok(Leased { id: Hex(row.array()?), sealed: row.bytes()?, attempts: row.number()? })
        })
        .collect()
}

pub async fn postpone(db: &mut Db, id: Hex<16>, until: u64) -> Result<()> {
    db.execute("UPDATE outbox SET next_try = ? WHERE id = ?", values![until, id.0]).await.map(drop)
}

pub async fn remove(db: &mut Db, ids: &[Hex<16>]) -> Result<()> {
    db.fetch_in("DELETE FROM outbox WHERE id IN", ids.iter().map(|id| id.0.into()).collect())
        .await
        .map(drop)
}
