//! A path's row, and the steps between its stored and its usable form.
//!
//! A row is read as a [`StoredPath`], which nobody may believe. Its MAC turns it into a [`Path`] or
//! a [`LostPath`]. What is to be written becomes a [`PathRow`].

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::head::Head;
use super::tag;
use super::value::{Row, Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::{self, Customer, PathState};
use crate::protocol::entry::Cause;
use crate::protocol::json::{self, Json};
use crate::protocol::primitives::sha256;
use crate::protocol::{Condition, ConditionHash, PathId};

/// A state is padded to about its length with a claim, so that SQLite need not split a page when
/// one opens.
const PADDED_STATE_BYTES: usize = 500;
/// How the `state` of a lost path begins. Under schema 1 it was left empty.
const LOST_PREFIX: &str = "lost ";
const MAC_PURPOSE: &str = "path";

/// An enrolled path, with its sealed share and its state.
#[derive(Clone)]
pub struct Path {
    /// The PathID, which its owner's wallet made.
    pub id: PathId,
    /// The keyring's slot that has the key to `sealed`.
    pub slot: u64,
    /// When its share may be released. It never changes while there is a share.
    pub condition: Condition,
    /// The hash of the condition's text, to which the share's seal and each transcript are bound.
    pub condition_hash: ConditionHash,
    /// The condition in canonical JSON, as it is stored and hashed.
    condition_text: String,
    /// The share, encrypted under its slot's key. Empty once the path is revoked.
    pub sealed: Vec<u8>,
    /// All that has happened to it and bears on later decisions.
    pub state: PathState,
}

/// What is known of a path that a restore found, with no share that opens.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct LostPath {
    /// The hash of the condition that it was enrolled under, if a log had that.
    pub condition_hash: Option<ConditionHash>,
    /// Why it was revoked, if it was. The slot says this too, but an older keyring may take that
    /// slot's place.
    pub revoked: Option<Cause>,
    /// Whose it was, if the keyring or an earlier row said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub customer: Option<Customer>,
}

/// A row as a ledger or an archive has it, not yet authenticated. Any field may be damaged.
#[derive(Clone, PartialEq)]
pub struct StoredPath {
    /// The path that it claims to be.
    pub id: PathId,
    /// The keyring's slot that it claims.
    pub slot: u64,
    /// The condition's text.
    pub condition: String,
    /// The encrypted share, or nothing for a revoked path.
    pub sealed: Vec<u8>,
    state: String,
    /// The `mac` column: a MAC and a checksum of the fields above.
    tag: Vec<u8>,
}

/// What a row holds whose MAC is good.
pub enum AuthenticRow {
    /// A path with its whole state, revoked or not.
    Path(Box<Path>),
    /// A path whose share a restore could not bring back.
    Lost(LostPath),
}

/// A whole row that is ready for [`paths::write`](super::paths::write).
pub struct PathRow {
    stored: StoredPath,
    lookup: LookupColumns,
}

/// Copies from a path's state, by which queries find rows. No MAC covers them, so nothing is
/// decided from them. In the numbers, 0 means never.
#[derive(Default)]
struct LookupColumns {
    standing: &'static str,
    ready_ms: u64,
    lapses_ms: u64,
    due_ms: u64,
    expires: u64,
    customer: String,
}

impl Path {
    /// A path with no slot, share or history yet.
    pub fn new(id: PathId, condition: Condition) -> Self {
        Self::from_text(id, json::canonical(&condition), condition)
    }

    /// Takes the statement out of the condition. `condition_hash` stays what transcripts name.
    pub fn blank_statement(&mut self) {
        self.condition.statement = policy::deletion::DELETED_STATEMENT.into();
        self.condition_text = json::canonical(&self.condition);
    }

    /// Its row, which will be authentic in `generation` and in no other.
    pub fn row(&self, generation: u64, keys: &Keys) -> PathRow {
        let mut state = json::line_of_about(PADDED_STATE_BYTES, &self.state);
        if self.state.claim.is_none() && self.state.revoked.is_none() {
            state += &" ".repeat(PADDED_STATE_BYTES.saturating_sub(state.len()));
        }
        let stored = StoredPath {
            id: self.id,
            slot: self.slot,
            condition: self.condition_text.clone(),
            sealed: self.sealed.clone(),
            state,
            tag: Vec::new(),
        };
        PathRow { stored: stored.tagged(generation, keys), lookup: self.lookup_columns() }
    }

    fn lookup_columns(&self) -> LookupColumns {
        let Self { condition, state, .. } = self;
        LookupColumns {
            standing: match state.revoked {
                Some(_) => "revoked",
                None if state.suspensions != 0 => "suspended",
                None => "live",
            },
            ready_ms: state.claim.map_or(0, |claim| claim.ready_ms),
            lapses_ms: state.claim.map_or(0, |claim| claim.lapses_ms),
            due_ms: policy::next_due_ms(condition, state).unwrap_or(0),
            expires: condition.expires.filter(|_| state.revoked.is_none()).unwrap_or(0),
            customer: searchable(state.customer.as_ref()),
        }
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
}

impl StoredPath {
    /// A row with nothing but the columns that never change. It is not authentic.
    pub fn bare(id: PathId, slot: u64, condition: String, sealed: Vec<u8>) -> Self {
        Self { id, slot, condition, sealed, state: String::new(), tag: Vec::new() }
    }

    /// This row's state and MAC, with `bare`'s values in the columns that never change.
    pub fn with_columns_of(&self, bare: Self) -> Self {
        Self { state: self.state.clone(), tag: self.tag.clone(), ..bare }
    }

    /// What it holds, or `None` unless this custodian wrote it so in `generation`.
    pub fn authenticate(&self, generation: u64, keys: &Keys) -> Option<AuthenticRow> {
        if !self.is_authentic(generation, keys) {
            return None;
        }
        if self.is_lost() {
            let lost = match self.state.strip_prefix(LOST_PREFIX) {
                Some(record) => serde_json::from_str(record).ok()?,
                None => LostPath::default(),
            };
            return Some(AuthenticRow::Lost(lost));
        }
        let mut path = self.with_condition(Condition::checked_before(&self.condition)?);
        path.state = serde_json::from_str(&self.state).ok()?;
        path.condition_hash = path.state.statement_deleted.unwrap_or(path.condition_hash);
        Some(AuthenticRow::Path(Box::new(path)))
    }

    /// Whether its MAC is good in `generation`. Nothing is parsed.
    pub fn is_authentic(&self, generation: u64, keys: &Keys) -> bool {
        self.with_tagged_parts(generation, |parts| {
            tag::is_authentic(keys, MAC_PURPOSE, parts, &self.tag)
        })
    }

    /// Whether it is undamaged, for a reader with no key. `None` if it has no checksum.
    pub fn checksum_holds(&self, generation: u64) -> Option<bool> {
        self.with_tagged_parts(generation, |parts| tag::checksum_holds(parts, &self.tag))
    }

    /// Whether it is undamaged, as far as a reader with no key can tell. `None` for a row of
    /// schema 1 that has no checksum yet, and looks whole.
    pub fn looks_sound(&self, head: &Head) -> Option<bool> {
        if let Some(holds) = self.checksum_holds(head.generation) {
            return Some(holds);
        }
        let is_readable = self.is_lost() || self.without_state().is_some();
        // The upgrade leaves a row without a checksum only if it is damaged.
        if head.has_checksums || !is_readable { Some(false) } else { None }
    }

    /// Whether it claims to be a lost path's.
    pub fn is_lost(&self) -> bool {
        self.state.is_empty() || self.state.starts_with(LOST_PREFIX)
    }

    /// The path with a blank state, if its condition parses. No MAC is checked: it is the share's
    /// own seal that vouches for these columns, and only if the caller finds that it opens.
    pub fn without_state(&self) -> Option<Path> {
        let condition = Condition::from_bytes(self.condition.as_bytes()).ok()?;
        Some(self.with_condition(condition))
    }

    /// The owner's sealed address, from a state that may be damaged elsewhere. Its own seal
    /// vouches for it.
    pub fn sealed_contact(&self) -> Option<String> {
        let (_, rest) = self.state.split_once(r#""contact":""#)?;
        rest.split_once('"').map(|(sealed, _)| sealed.into())
    }

    /// The state that it claims, for checks that decide nothing. A lost path has none.
    pub fn unauthenticated_state(&self) -> Option<PathState> {
        serde_json::from_str(&self.state).ok()
    }

    /// The same row with a new checksum and new lookup columns. `None` unless it is authentic.
    pub fn renewed(&self, generation: u64, keys: &Keys) -> Option<PathRow> {
        Some(match self.authenticate(generation, keys)? {
            AuthenticRow::Path(path) => path.row(generation, keys),
            AuthenticRow::Lost(lost) => self.clone().into_lost(lost, generation, keys),
        })
    }

    /// The authentic row of a lost path. What is left of its condition and share stays, for the
    /// auditor and for a later mending.
    pub fn into_lost(mut self, lost: LostPath, generation: u64, keys: &Keys) -> PathRow {
        self.state = format!("{LOST_PREFIX}{}", json::line(&lost));
        let customer = searchable(lost.customer.as_ref());
        let lookup = LookupColumns { standing: "lost", customer, ..LookupColumns::default() };
        PathRow { stored: self.tagged(generation, keys), lookup }
    }

    /// The row as it is, and so no more authentic than it was. A restore rebuilds its state.
    pub fn into_damaged(self) -> PathRow {
        let lookup = LookupColumns { standing: "live", ..LookupColumns::default() };
        PathRow { stored: self, lookup }
    }

    /// Reads the table's first six columns. But for the id, a column of the wrong type fails this
    /// row's MAC, and not the batch that read it.
    pub(super) fn read(mut row: Row) -> Result<Self> {
        Ok(Self {
            id: PathId(row.array()?),
            slot: row.number().unwrap_or_default(),
            condition: row.text().unwrap_or_default(),
            sealed: row.bytes().unwrap_or_default(),
            state: row.text().unwrap_or_default(),
            tag: row.bytes().unwrap_or_default(),
        })
    }

    fn with_condition(&self, condition: Condition) -> Path {
        Path {
            slot: self.slot,
            sealed: self.sealed.clone(),
            ..Path::from_text(self.id, self.condition.clone(), condition)
        }
    }

    fn tagged(mut self, generation: u64, keys: &Keys) -> Self {
        self.tag = self.with_tagged_parts(generation, |parts| tag::new(keys, MAC_PURPOSE, parts));
        self
    }

    /// Calls `work` with what the tag covers. The generation is part of it, so no row from before a
    /// restore passes after it.
    fn with_tagged_parts<T>(&self, generation: u64, work: impl FnOnce(&[&[u8]]) -> T) -> T {
        let numbers = [generation.to_be_bytes(), self.slot.to_be_bytes()];
        work(&[
            numbers.as_flattened(),
            &self.id.0,
            self.condition.as_bytes(),
            &self.sealed,
            self.state.as_bytes(),
        ])
    }
}

impl PathRow {
    /// Its columns, in the table's order.
    pub(super) fn into_values(self) -> Vec<Value> {
        let StoredPath { id, slot, condition, sealed, state, tag } = self.stored;
        let LookupColumns { standing, ready_ms, lapses_ms, due_ms, expires, customer } =
            self.lookup;
        values![
            id, slot, condition, sealed, state, tag, standing, ready_ms, lapses_ms, due_ms,
            expires, customer
        ]
    }
}

/// A customer's name and token id, as a search finds them. A search holds no line feed, so none
/// can match across the two.
fn searchable(customer: Option<&Customer>) -> String {
    let Some(Customer { name, token_id }) = customer else { return String::new() };
    format!("{}\n{token_id}", name.to_lowercase())
}
