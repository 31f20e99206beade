//! The `paths` table.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::head::Head;
use super::{Db, Row, Value, tag, values};
use crate::custodian::keyring::cell::Guard;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::policy::{self, Clock, PathState, Position};
use crate::protocol::entry::Cause;
use crate::protocol::json::{self, Json};
use crate::protocol::primitives::sha256;
use crate::protocol::{Condition, ConditionHash, PathId};

/// A state is padded to what it is with a claim, so that SQLite need not split a page for that.
const ROOM: usize = 430;
/// How the `state` of a lost path begins. The first release left it empty.
const LOST: &str = "lost ";
const SELECT: &str = "SELECT id, slot, condition, sealed, state, mac FROM paths";

/// A row as it is stored, not yet authenticated.
#[derive(Clone, PartialEq)]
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
    Lost(Lost),
}

/// What is known of a path that a restore found in the keyring, with no share that opens.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Lost {
    /// Of the condition that it was enrolled under, if a log had that.
    pub condition_hash: Option<ConditionHash>,
    /// The slot says this too, but an older keyring may take that slot's place.
    pub revoked: Option<Cause>,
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
    /// A row with nothing but the columns that never change. It is not authentic.
    pub fn bare(id: PathId, slot: u64, condition: String, sealed: Vec<u8>) -> Self {
        Self { id, slot, condition, sealed, state: String::new(), mac: Vec::new() }
    }

    /// The same row with other values in the columns that never change.
    pub fn with_columns_of(&self, bare: Self) -> Self {
        Self { state: self.state.clone(), mac: self.mac.clone(), ..bare }
    }

    pub fn is_authentic(&self, generation: u64, keys: &Keys) -> bool {
        self.with_parts(generation, |parts| tag::is_authentic(keys, "path", parts, &self.mac))
    }

    /// Whether it is undamaged, for a reader with no key. `None` if it has no checksum.
    pub fn checksum_holds(&self, generation: u64) -> Option<bool> {
        self.with_parts(generation, |parts| tag::checksum_holds(parts, &self.mac))
    }

    /// What a reader with no key can say of it. `None` for a row of the first release that looks
    /// whole. The upgrade leaves a row without a checksum only if it is damaged.
    pub fn looks_sound(&self, head: &Head) -> Option<bool> {
        self.checksum_holds(head.generation).or_else(|| {
            let is_readable = self.is_lost() || self.without_state().is_some();
            (head.has_checksums || !is_readable).then_some(false)
        })
    }

    /// Whether it says that it is lost.
    pub fn is_lost(&self) -> bool {
        self.state.is_empty() || self.state.starts_with(LOST)
    }

    pub fn authenticate(&self, generation: u64, keys: &Keys) -> Option<Authentic> {
        if !self.is_authentic(generation, keys) {
            return None;
        }
        if self.is_lost() {
            let lost = self.state.strip_prefix(LOST).map(serde_json::from_str).transpose().ok()?;
            return Some(Authentic::Lost(lost.unwrap_or_default()));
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

    /// The owner's sealed address, from a state that may be damaged elsewhere. Its own seal vouches for it.
    pub fn sealed_contact(&self) -> Option<String> {
        let (_, rest) = self.state.split_once(r#""contact":""#)?;
        rest.split_once('"').map(|(sealed, _)| sealed.into())
    }

    /// The row written afresh, with its checksum and its copies. `None` unless it is authentic.
    pub fn renewed(&self, generation: u64, keys: &Keys) -> Option<Vec<Value>> {
        Some(match self.authenticate(generation, keys)? {
            Authentic::Path(path) => path.row(generation, keys),
            Authentic::Lost(lost) => self.clone().into_lost(lost, generation, keys),
        })
    }

    /// The row of a lost path. What is left of its condition and share stays, for the auditor and
    /// for a later mending.
    pub fn into_lost(self, lost: Lost, generation: u64, keys: &Keys) -> Vec<Value> {
        let state = format!("{LOST}{}", json::line(&lost));
        Self { state, ..self }.into_row(generation, keys, values!["lost", 0, 0, 0, 0])
    }

    /// The row as it is, and so no more authentic than it was. A restore rebuilds its state.
    pub fn into_damaged(self) -> Vec<Value> {
        let Self { id, slot, condition, sealed, state, mac } = self;
        values![id.0, slot, condition, sealed, state, mac, "live", 0, 0, 0, 0]
    }

    fn into_row(mut self, generation: u64, keys: &Keys, copies: Vec<Value>) -> Vec<Value> {
        self.mac = self.with_parts(generation, |parts| tag::new(keys, "path", parts));
        let Self { id, slot, condition, sealed, state, mac } = self;
        let mut row = values![id.0, slot, condition, sealed, state, mac];
        row.extend(copies);
        row
    }

    /// What the tag covers. The generation is part of it, so no row from before a restore passes after it.
    fn with_parts<T>(&self, generation: u64, work: impl FnOnce(&[&[u8]]) -> T) -> T {
        let numbers = [generation.to_be_bytes(), self.slot.to_be_bytes()];
        work(&[
            numbers.as_flattened(),
            &self.id.0,
            self.condition.as_bytes(),
            &self.sealed,
            self.state.as_bytes(),
        ])
    }

    /// A column of the wrong type fails this row's MAC, and not the batch that read it.
    pub fn read(mut row: Row) -> Result<Self> {
        Ok(Self {
            id: PathId(row.array()?),
            slot: row.number().unwrap_or_default(),
            condition: row.text().unwrap_or_default(),
            sealed: row.bytes().unwrap_or_default(),
            state: row.text().unwrap_or_default(),
            mac: row.bytes().unwrap_or_default(),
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
    db.fetch(&format!("{SELECT} WHERE length(id) = 32 AND {filter}"), arguments)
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

pub async fn delete(db: &mut Db, id: PathId) -> Result<()> {
    db.execute("DELETE FROM paths WHERE id = ?", values![id.0]).await.map(drop)
}

/// The paths that the keyring has a note of in a slot below `end`, and the ledger no row, each with
/// its slot.
pub async fn missing(
    db: &mut Db,
    slots: &SlotFiles,
    end: u64,
    keys: Option<&Keys>,
) -> Result<Vec<(u64, Guard)>> {
    let mut missing = Vec::new();
    for page in slots.guards(end, keys)? {
        let page = page?;
        let ids = page.iter().map(|(_, guard)| guard.path_id.0.into()).collect();
        let rows = db.fetch_in("SELECT id FROM paths WHERE id IN", ids).await?;
        let found: HashSet<_> = rows.into_iter().filter_map(|mut row| row.array().ok()).collect();
        missing.extend(page.into_iter().filter(|(_, guard)| !found.contains(&guard.path_id.0)));
    }
    Ok(missing)
}

/// Gives every authentic row of the first release its checksum, a page to a transaction.
pub async fn add_checksums(db: &mut Db, generation: u64, keys: &Keys) -> Result<()> {
    let mut after = None;
    loop {
        db.begin().await?;
        let rows = page(db, after, 2048).await?;
        let lacking = rows.iter().filter(|row| row.checksum_holds(generation).is_none());
        write(db, lacking.filter_map(|row| row.renewed(generation, keys)).collect()).await?;
        db.commit().await?;
        db.unlock().await?;
        let Some(last) = rows.last() else { return Ok(()) };
        after = Some(last.id);
    }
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
