//! The `paths` table.

use std::ops::RangeInclusive;

use anyhow::Result;

use super::{Db, Row, Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::{self, Clock, PathState, Position};
use crate::protocol::json::{self, Json};
use crate::protocol::primitives::sha256;
use crate::protocol::{Condition, ConditionHash, PathId};

/// A state is padded to what it is with a claim, so that SQLite need not split a page for that.
const ROOM: usize = 430;
const SELECT: &str = "SELECT id, slot, condition, sealed, state, mac FROM paths";

/// A row as it is stored, not yet authenticated.
pub struct Stored {
    pub id: PathId,
    pub slot: u64,
    pub condition: String,
    pub sealed: Vec<u8>,
    state: String,
    mac: Vec<u8>,
}

pub enum Authentic {
    Path(Box<Path>),
    /// A restore found this path in the keyring, and its share nowhere.
    Lost,
}

#[derive(Clone)]
pub struct Path {
    pub id: PathId,
    pub slot: u64,
    pub condition: Condition,
    pub condition_hash: ConditionHash,
    /// In JCS.
    condition_text: String,
    /// Empty once revoked.
    pub sealed: Vec<u8>,
    pub state: PathState,
}

impl Path {
    /// A path with no slot, share or history yet.
    pub fn new(id: PathId, condition: Condition) -> Self {
        Self::from_text(id, json::canonical(&condition), condition)
    }

    fn from_text(id: PathId, condition_text: String, condition: Condition) -> Self {
        let condition_hash = ConditionHash(sha256(&[condition_text.as_bytes()]));
        Self {
            id,
            slot: 0,
            condition,
            condition_hash,
            condition_text,
            sealed: Vec::new(),
            state: PathState::default(),
        }
    }

    pub fn row(&self, generation: u64, keys: &Keys) -> Vec<Value> {
        let Self { condition, state, .. } = self;
        let standing = match state.revoked {
            Some(_) => "revoked",
            None if state.suspensions != 0 => "suspended",
            None => "live",
        };
        let (ready_ms, lapses_ms) =
            state.claim.map_or((0, 0), |claim| (claim.ready_ms, claim.lapses_ms));
        let due_ms = policy::next_due_ms(condition, state).unwrap_or(0);
        let expires = condition.expires.filter(|_| state.revoked.is_none()).unwrap_or(0);
        let mut text = json::line_of_about(ROOM, state);
        if state.claim.is_none() && state.revoked.is_none() {
            text += &" ".repeat(ROOM.saturating_sub(text.len()));
        }
        let (condition, sealed) = (self.condition_text.clone(), self.sealed.clone());
        let stored = Stored {
            id: self.id,
            slot: self.slot,
            condition,
            sealed,
            state: text,
            mac: Vec::new(),
        };
        stored.into_row(generation, keys, values![standing, ready_ms, lapses_ms, due_ms, expires])
    }
}

impl Stored {
    pub fn authenticate(&self, generation: u64, keys: &Keys) -> Option<Authentic> {
        if !bool::from(subtle::ConstantTimeEq::ct_eq(
            &self.expected_mac(generation, keys)[..],
            &self.mac,
        )) {
            return None;
        }
        if self.state.is_empty() {
            return Some(Authentic::Lost);
        }
        let path = self.with_condition(Condition::checked_before(&self.condition)?);
        Some(Authentic::Path(Box::new(Path {
            state: serde_json::from_str(&self.state).ok()?,
            ..path
        })))
    }

    /// The columns that the share's own seal vouches for, if it opens.
    pub fn without_state(&self) -> Option<Path> {
        Some(self.with_condition(Condition::from_bytes(self.condition.as_bytes()).ok()?))
    }

    fn with_condition(&self, condition: Condition) -> Path {
        Path {
            slot: self.slot,
            sealed: self.sealed.clone(),
            ..Path::from_text(self.id, self.condition.clone(), condition)
        }
    }

    /// The row of a lost path. Its condition, if known, stays for the auditor.
    pub fn lost(
        id: PathId,
        slot: u64,
        condition: String,
        generation: u64,
        keys: &Keys,
    ) -> Vec<Value> {
        let stored =
            Self { id, slot, condition, sealed: Vec::new(), state: String::new(), mac: Vec::new() };
        stored.into_row(generation, keys, values!["lost", 0, 0, 0, 0])
    }

    fn into_row(self, generation: u64, keys: &Keys, copies: Vec<Value>) -> Vec<Value> {
        let mac = self.expected_mac(generation, keys);
        let mut row = values![self.id.0, self.slot, self.condition, self.sealed, self.state, mac];
        row.extend(copies);
        row
    }

    /// The generation is covered, so no row from before a restore passes after it.
    fn expected_mac(&self, generation: u64, keys: &Keys) -> [u8; 16] {
        let numbers = [generation.to_be_bytes(), self.slot.to_be_bytes()];
        keys.mac(
            "path",
            &[
                numbers.as_flattened(),
                &self.id.0,
                self.condition.as_bytes(),
                &self.sealed,
                self.state.as_bytes(),
            ],
        )
    }

    fn read(mut row: Row) -> Result<Self> {
        let (id, slot) = (PathId(row.array()?), row.number()?);
        Ok(Self {
            id,
            slot,
            condition: row.text()?,
            sealed: row.bytes()?,
            state: row.text()?,
            mac: row.bytes()?,
        })
    }
}

pub async fn read(db: &mut Db, ids: &[PathId]) -> Result<Vec<Stored>> {
    let rows = db
        .fetch_in(&format!("{SELECT} WHERE id IN"), ids.iter().map(|id| id.0.into()).collect())
        .await?;
    rows.into_iter().map(Stored::read).collect()
}

/// The rows that meet `filter`, an SQL condition that may end in an order and a limit.
pub async fn select(db: &mut Db, filter: &str, arguments: Vec<Value>) -> Result<Vec<Stored>> {
    db.fetch(&format!("{SELECT} WHERE {filter}"), arguments)
        .await?
        .into_iter()
        .map(Stored::read)
        .collect()
}

/// The next rows in the order of their ids.
pub async fn page(db: &mut Db, after: Option<PathId>, limit: u64) -> Result<Vec<Stored>> {
    select(
        db,
        "id > ? ORDER BY id LIMIT ?",
        values![after.map_or(Vec::new(), |id| id.0.into()), limit],
    )
    .await
}

pub async fn write(db: &mut Db, rows: Vec<Vec<Value>>) -> Result<()> {
    let update = "ON CONFLICT (id) DO UPDATE SET slot = excluded.slot, condition = excluded.condition, \
        sealed = excluded.sealed, state = excluded.state, mac = excluded.mac, standing = excluded.standing, \
        ready_ms = excluded.ready_ms, lapses_ms = excluded.lapses_ms, due_ms = excluded.due_ms, expires = excluded.expires";
    db.insert("paths", rows, update).await
}

/// Lists the revocations from `since` on as unfinished, and says how many were not listed yet.
pub async fn list_erasures_since(db: &mut Db, since: Position) -> Result<u64> {
    let revoked = "SELECT path FROM log WHERE pos >= ? AND event = 'revoked' \
        AND EXISTS (SELECT 1 FROM paths WHERE id = path AND standing = 'revoked')";
    if db.fetch(&format!("{revoked} LIMIT 1"), values![since]).await?.is_empty() {
        return Ok(0);
    }
    db.execute(
        &format!("INSERT INTO erasures {revoked} ON CONFLICT (path) DO NOTHING"),
        values![since],
    )
    .await
}

/// Paths that need a look with no request: unfinished erasures, expiries, reminders.
pub async fn due(db: &mut Db, clock: &Clock, limit: u64) -> Result<Vec<PathId>> {
    let sql = "SELECT * FROM (SELECT path FROM erasures LIMIT ?) AS a \
        UNION ALL SELECT * FROM \
        (SELECT id FROM paths WHERE expires > 0 AND expires >= ? AND expires <= ? LIMIT ?) AS b \
        UNION ALL SELECT * FROM (SELECT id FROM paths WHERE due_ms > 0 AND due_ms <= ? LIMIT ?) AS c";
    let (first, last) = clock.erasable_expiries().map_or((0, 0), RangeInclusive::into_inner);
    let rows = db.fetch(sql, values![limit, first, last, limit, clock.served_ms, limit]).await?;
    // One damaged id must not fail every tick.
    Ok(rows.into_iter().filter_map(|mut row| row.array().ok().map(PathId)).collect())
}

/// How many paths have expired by `time` and are not erased.
pub async fn count_expired(db: &mut Db, time: u64) -> Result<u64> {
    db.number("SELECT count(*) FROM paths WHERE expires > 0 AND expires <= ?", values![time]).await
}
