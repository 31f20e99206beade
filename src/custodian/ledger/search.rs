//! Searching paths, tokens and the log for operators, a page at a time.
//!
//! The filters use columns that are not authenticated. They only choose which rows are shown.

use anyhow::Result;

use super::db::Db;
use super::path_row::StoredPath;
use super::value::{Value, values};
use super::{paths, tokens};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::custodian::policy::token::Token;
use crate::protocol::bytes::named_enum;
use crate::protocol::entry::Event;
use crate::protocol::{Hex, PathId, json};

/// The hex digits of a whole PathID.
const ID_DIGITS: usize = 64;
/// So many hex digits are taken for the start of a PathID, and not looked for in conditions.
const SHORTEST_ID_PREFIX: usize = 6;

named_enum!(
    /// The states that paths can be listed by.
    StateFilter {
        /// The path is neither revoked nor lost. These are listed by customer.
        Live = "live",
        /// No claim is open, and the path is neither suspended nor revoked.
        Dormant = "dormant",
        /// A claim waits.
        Pending = "pending",
        /// A claim can be collected.
        Active = "active",
        /// A claim waits or can be collected.
        Open = "open",
        /// A supervisor or an operator has suspended the path.
        Suspended = "suspended",
        /// The share is erased.
        Revoked = "revoked",
        /// A restore found the path in the keyring, with no share that opens.
        Lost = "lost",
    }
);

/// Which paths to list: in the order of their ids, or for [`StateFilter::Live`] by customer.
pub struct PathSearch<'a> {
    /// The most paths on the page.
    pub limit: u64,
    /// Where the page begins: the `next` of the page before.
    pub from: Option<PathId>,
    /// Only paths in this state.
    pub state: Option<StateFilter>,
    /// The start of a PathID, or text in the condition or in the customer's name or token id. If it
    /// is blank, every path matches.
    pub text: &'a str,
}

/// Which tokens to list, in the order of their ids.
pub struct TokenSearch<'a> {
    /// The most tokens on the page.
    pub limit: u64,
    /// Where the page begins: the `next` of the page before.
    pub from: Option<Hex<8>>,
    /// Text in the token's id, name or role. If it is blank, every token matches.
    pub text: &'a str,
}

/// Which entries to list, newest first.
pub struct LogSearch<'a> {
    /// The most entries on the page.
    pub limit: u64,
    /// Where the page begins: the `next` of the page before.
    pub from: Option<Position>,
    /// Only entries of this event.
    pub event: Option<Event>,
    /// Text in the entry. If it is empty, every entry matches.
    pub text: &'a str,
    /// Only entries about this path.
    pub path_id: Option<PathId>,
}

/// Some rows of a longer list.
pub struct Page<T> {
    /// As many as were asked for, or all that are left.
    pub rows: Vec<T>,
    /// The row that begins the next page, if there is one.
    pub next: Option<T>,
}

impl<T> Page<T> {
    /// Makes a page of `limit` rows from the result of asking for one more than that.
    pub fn of(mut rows: Vec<T>, limit: u64) -> Self {
        let next = if rows.len() as u64 > limit { rows.pop() } else { None };
        Self { rows, next }
    }
}

/// An entry as it is stored, not checked against the log's tree.
pub struct StoredEntry {
    /// Its generation and index.
    pub position: Position,
    /// Its JSON, unless the row is damaged.
    pub text: String,
}

/// A page of the paths that match, with their claims as they stand at `served_ms`.
pub async fn find_paths(
    db: &mut Db,
    search: &PathSearch<'_>,
    served_ms: u64,
) -> Result<Page<StoredPath>> {
    let is_by_customer = search.state == Some(StateFilter::Live);
    let mut filter = match search.from {
        Some(from) if is_by_customer => {
            let sql = "(customer, id) >= ((SELECT customer FROM paths WHERE id = ?), ?)";
            Filter::new(sql, values![from, from])
        }
        from => Filter::new("id >= ?", values![from]),
    };
    if let Some(state) = search.state {
        filter_by_state(&mut filter, state, served_ms);
    }
    filter_by_text(&mut filter, search.text.trim());
    // With a limit, neither database holds more than a page while it sorts.
    let filter = filter.paged(if is_by_customer { "customer, id" } else { "id" }, search.limit);
    let rows = paths::select(db, &filter.sql, filter.arguments).await?;
    Ok(Page::of(rows, search.limit))
}

/// A page of the authentic tokens that match.
pub async fn find_tokens(
    db: &mut Db,
    search: &TokenSearch<'_>,
    keys: &Keys,
) -> Result<Page<Token>> {
    // A token's id is the start of its hash.
    let mut filter = Filter::new("hash >= ?", values![search.from.map_or([0; 8], |id| id.0)]);
    // The id, the name and the role come first. A number must not be found in the dates after them.
    let pattern = like_pattern(search.text.trim()) + r#""created":%"#;
    filter.and(&contains("record"), values![pattern]);
    let filter = filter.paged("hash", search.limit);
    let rows = tokens::select(db, &filter.sql, filter.arguments, keys).await?;
    Ok(Page::of(rows.into_iter().map(|(_, token)| token).collect(), search.limit))
}

/// The authentic tokens that are called `name`, with its ASCII letters in either case.
pub async fn tokens_named(db: &mut Db, name: &str, keys: &Keys) -> Result<Vec<Token>> {
    let quoted_name = json::line(&name);
    let pattern = plain_pattern(&format!(r#""name":{quoted_name}"#));
    let rows = tokens::select(db, &contains("record"), values![pattern], keys).await?;
    Ok(rows.into_iter().map(|(_, token)| token).collect())
}

/// A page of the entries that match.
///
/// The log has no index by path, but each of a path's entries names the one before. Given
/// `last_of_path`, the search follows that chain, and need not read the whole log.
pub async fn find_entries(
    db: &mut Db,
    search: &LogSearch<'_>,
    last_of_path: Option<Position>,
) -> Result<Page<StoredEntry>> {
    let from = search.from.map_or(u64::MAX, |position| position.0);
    let mut filter = Filter::new("pos <= ?", values![from]);
    if let Some(event) = search.event {
        filter.and("event = ?", values![event.name()]);
    }
    if !search.text.is_empty() {
        filter.and(&contains("entry"), values![like_pattern(search.text)]);
    }
    if let Some(path_id) = search.path_id {
        filter.and("path = ?", values![path_id.0]);
    }
    if let Some(last) = last_of_path {
        let chain = "pos IN (WITH RECURSIVE chain (at) AS (SELECT CAST(? AS BIGINT) \
            UNION ALL SELECT prev FROM log JOIN chain ON pos = at WHERE prev < pos) \
            SELECT at FROM chain)";
        filter.and(chain, values![last]);
    }
    let filter = filter.paged("pos DESC", search.limit);
    let sql = format!("SELECT pos, entry FROM log WHERE {}", filter.sql);
    let mut entries = Vec::new();
    for mut row in db.fetch(&sql, filter.arguments).await? {
        entries.push(StoredEntry { position: Position(row.number()?), text: row.text()? });
    }
    Ok(Page::of(entries, search.limit))
}

fn filter_by_state(filter: &mut Filter, state: StateFilter, served_ms: u64) {
    // The first test lets the database use its index, which has only the paths with a claim.
    const OPEN: &str = "lapses_ms > 0 AND lapses_ms > ?";
    match state {
        StateFilter::Live => filter.and("standing IN ('live', 'suspended')", values![]),
        StateFilter::Dormant => {
            filter.and("standing = 'live' AND lapses_ms <= ?", values![served_ms]);
        }
        StateFilter::Open => filter.and(OPEN, values![served_ms]),
        StateFilter::Pending => {
            filter.and(OPEN, values![served_ms]);
            filter.and("ready_ms > ?", values![served_ms]);
        }
        StateFilter::Active => {
            filter.and(OPEN, values![served_ms]);
            filter.and("ready_ms <= ?", values![served_ms]);
        }
        StateFilter::Suspended | StateFilter::Revoked | StateFilter::Lost => {
            filter.and("standing = ?", values![state.name()]);
        }
    }
}

fn filter_by_text(filter: &mut Filter, text: &str) {
    if text.is_empty() {
        return;
    }
    let padded_id = |digit: &str| {
        let padding = digit.repeat(ID_DIGITS.saturating_sub(text.len()));
        format!("{text}{padding}").parse::<PathId>()
    };
    // That column is in lower case already, since SQLite's own `lower` knows only ASCII.
    let customer = plain_pattern(&text.to_lowercase());
    let mut places = Filter::new("customer LIKE ? ESCAPE '!'", values![customer]);
    let mut is_id_prefix = false;
    if let Ok(first) = padded_id("0")
        && let Ok(last) = padded_id("f")
    {
        places.or("(id >= ? AND id <= ?)", values![first.0, last.0]);
        is_id_prefix = (SHORTEST_ID_PREFIX..ID_DIGITS).contains(&text.len());
    }
    // A few hex digits are found in nearly every condition's keys.
    if !is_id_prefix {
        places.or(&contains("condition"), values![like_pattern(text)]);
    }
    filter.and(&format!("({})", places.sql), places.arguments);
}

/// What follows `WHERE`, with a value for each `?`.
struct Filter {
    sql: String,
    arguments: Vec<Value>,
}

impl Filter {
    fn new(sql: &str, arguments: Vec<Value>) -> Self {
        Self { sql: sql.into(), arguments }
    }

    fn and(&mut self, sql: &str, arguments: Vec<Value>) {
        self.sql.extend([" AND ", sql]);
        self.arguments.extend(arguments);
    }

    fn or(&mut self, sql: &str, arguments: Vec<Value>) {
        self.sql.extend([" OR ", sql]);
        self.arguments.extend(arguments);
    }

    /// Asks for one row more than the page has, which begins the next.
    fn paged(mut self, order: &str, limit: u64) -> Self {
        self.sql.extend([" ORDER BY ", order, " LIMIT ?"]);
        self.arguments.extend(values![limit + 1]);
        self
    }
}

/// The test that `column` matches a [`like_pattern`], in either case.
fn contains(column: &str) -> String {
    format!("lower({column}) LIKE lower(?) ESCAPE '!'")
}

/// A `LIKE` pattern for `text` as it would stand inside a JSON string.
fn like_pattern(text: &str) -> String {
    let quoted = json::line(&text);
    plain_pattern(&quoted[1..quoted.len() - 1])
}

/// A `LIKE` pattern for `text` as it is, anywhere in a column.
fn plain_pattern(text: &str) -> String {
    let escaped = text.replace('!', "!!").replace('%', "!%").replace('_', "!_");
    format!("%{escaped}%")
}
