//! Reading paths, tokens and the log for operators, in pages. The API and the console share it.

use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value, json};

use super::call::{Call, Form, unavailable};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::paths::{self, Authentic, Stored};
use crate::custodian::ledger::{self, Db, tokens, values};
use crate::custodian::policy::{OUTSIDER, Position};
use crate::protocol::condition::DAY;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Condition, Hex, PathId, PublicKey};

/// The states that paths can be listed by. `open` is `pending` or `active`.
pub const STATES: [&str; 7] =
    ["dormant", "pending", "active", "open", "suspended", "revoked", "lost"];

#[derive(Serialize)]
pub struct PathView {
    pub path_id: PathId,
    /// Also `lost` or `damaged`, which have no other field.
    pub state: &'static str,
    #[serde(flatten)]
    pub details: Option<PathDetails>,
}

#[derive(Serialize)]
pub struct PathDetails {
    pub releases: u64,
    pub uncertain: bool,
    pub has_contact: bool,
    pub suspended_by: Vec<PublicKey>,
    pub suspended_by_operator: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready_in: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lapses_in: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub erased_in: Option<u64>,
    pub condition: Condition,
}

#[derive(Serialize)]
pub struct PathPage {
    pub paths: Vec<PathView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

#[derive(Serialize)]
pub struct LogPage {
    pub entries: Vec<LogRow>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

#[derive(Serialize)]
pub struct LogRow {
    pub generation: u64,
    #[serde(flatten)]
    pub entry: Entry,
}

pub struct Viewer {
    db: Db,
    head: Head,
    keys: Arc<Keys>,
}

impl Viewer {
    pub async fn new(call: &Call) -> Result<Self, Refusal> {
        let keys = call.daemon.unsealed()?.keys.clone();
        let mut db = call.daemon.ledger.db().await.map_err(unavailable)?;
        Ok(Self { head: Head::read(&mut db, &keys).await.map_err(unavailable)?, db, keys })
    }

    pub async fn path(&mut self, id: PathId) -> Result<PathView, Refusal> {
        let stored = paths::read(&mut self.db, &[id]).await.map_err(unavailable)?.pop();
        stored
            .map(|stored| self.view(&stored))
            .ok_or_else(|| Code::UnknownPath.because("no path with this id is enrolled here"))
    }

    pub async fn paths(&mut self, query: &Form) -> Result<PathPage, Refusal> {
        let (limit, served_ms) = (limit(query)?, self.head.clock.served_ms);
        let mut filter = Filter::new(
            "id >= ?",
            values![query.get::<PathId>("cursor")?.map_or([0; 32], |id| id.0)],
        );
        match query.text("state") {
            "" => {}
            "dormant" => filter.and("standing = 'live' AND lapses_ms <= ?", values![served_ms]),
            "open" => filter.and("lapses_ms > 0 AND lapses_ms > ?", values![served_ms]),
            "pending" => filter.and(
                "lapses_ms > 0 AND lapses_ms > ? AND ready_ms > ?",
                values![served_ms, served_ms],
            ),
            "active" => filter.and(
                "lapses_ms > 0 AND lapses_ms > ? AND ready_ms <= ?",
                values![served_ms, served_ms],
            ),
            standing if STATES.contains(&standing) => filter.and("standing = ?", values![standing]),
            _ => {
                return Err(
                    Code::Malformed.because(format!("state: must be one of {}", STATES.join(", ")))
                );
            }
        }
        let wanted = query.text("q").trim();
        let padded = |digit: &str| {
            format!("{wanted}{}", digit.repeat(64usize.saturating_sub(wanted.len())))
                .parse::<PathId>()
        };
        match (padded("0"), padded("f")) {
            _ if wanted.is_empty() => {}
            // A few hex digits are found in nearly every condition's keys.
            (Ok(low), Ok(high)) if (6..64).contains(&wanted.len()) => {
                filter.and("id >= ? AND id <= ?", values![low.0, high.0])
            }
            (Ok(low), Ok(high)) => filter.and(
                &format!("((id >= ? AND id <= ?) OR {})", contains("condition")),
                values![low.0, high.0, pattern(wanted)],
            ),
            _ => filter.and(&contains("condition"), values![pattern(wanted)]),
        }
        let (sql, arguments) = filter.finish("id", limit);
        let mut rows = paths::select(&mut self.db, &sql, arguments).await.map_err(unavailable)?;
        let next = take_next(&mut rows, limit).map(|row| row.id.to_string());
        Ok(PathPage { paths: rows.iter().map(|stored| self.view(stored)).collect(), next })
    }

    pub async fn log(&mut self, query: &Form, path: Option<PathId>) -> Result<LogPage, Refusal> {
        let (limit, cursor) = (
            limit(query)?,
            query.get::<Hex<8>>("cursor")?.map(|cursor| u64::from_be_bytes(cursor.0)),
        );
        let mut filter = Filter::new("pos <= ?", values![cursor.unwrap_or(u64::MAX)]);
        if let Some(event) = query.get::<Event>("event")? {
            filter.and("event = ?", values![event.name()]);
        }
        if !query.text("q").is_empty() {
            filter.and(&contains("entry"), values![pattern(query.text("q"))]);
        }
        if let Some(path) = path.or(query.get("path")?) {
            filter.and("path = ?", values![path.0]);
            // A path's entries are chained, which spares the log an index.
            let stored = paths::read(&mut self.db, &[path]).await.map_err(unavailable)?.pop();
            if let Some(Authentic::Path(path)) =
                stored.and_then(|stored| stored.authenticate(self.head.generation, &self.keys))
            {
                let chain = "pos IN (WITH RECURSIVE chain (at) AS (SELECT CAST(? AS BIGINT) \
                    UNION ALL SELECT prev FROM log JOIN chain ON pos = at WHERE prev < pos) SELECT at FROM chain)";
                filter.and(chain, values![path.state.logged]);
            }
        }
        let (sql, arguments) = filter.finish("pos DESC", limit);
        let read = async {
            let rows = self
                .db
                .fetch(&format!("SELECT pos, entry FROM log WHERE {sql}"), arguments)
                .await?;
            rows.into_iter()
                .map(|mut row| {
                    let position = Position(row.number()?);
                    // One entry that cannot be read must not hide the rest of its page.
                    let index = position.index();
                    let damaged = Entry {
                        index,
                        event: "damaged".into(),
                        served_ms: Some(0),
                        ..Entry::default()
                    };
                    Ok((position, Entry::parse(&row.text()?).unwrap_or(damaged)))
                })
                .collect::<anyhow::Result<Vec<_>>>()
        };
        let mut rows = read.await.map_err(unavailable)?;
        let next = take_next(&mut rows, limit)
            .map(|(position, _)| Hex(position.0.to_be_bytes()).to_string());
        Ok(LogPage {
            entries: rows
                .into_iter()
                .map(|(position, entry)| LogRow { generation: position.generation(), entry })
                .collect(),
            next,
        })
    }

    pub async fn tokens(&mut self, query: &Form) -> Result<Value, Refusal> {
        let (limit, from) =
            (limit(query)?, query.get::<Hex<8>>("cursor")?.map_or([0; 8], |id| id.0));
        let rows =
            tokens::page(&mut self.db, &from, limit + 1, &self.keys).await.map_err(unavailable)?;
        let mut tokens: Vec<_> = rows.into_iter().map(|(_, token)| token).collect();
        let next = take_next(&mut tokens, limit);
        Ok(next.map_or_else(
            || json!({"tokens": tokens}),
            |next| json!({"tokens": tokens, "next": next.id}),
        ))
    }

    /// The day, event and count of the last `days` days, among the last 200,000 entries.
    pub async fn activity(&mut self, days: u64) -> Result<Vec<(u64, String, u64)>, Refusal> {
        let since = (self.head.clock.wall / DAY + 1).saturating_sub(days) * DAY;
        let sql = "SELECT time / 86400, event, count(*) FROM (SELECT time, event FROM log ORDER BY pos DESC LIMIT 200000) AS recent \
            WHERE time >= ? GROUP BY 1, 2";
        let read = async {
            self.db
                .fetch(sql, values![since])
                .await?
                .into_iter()
                .map(|mut row| Ok((row.number()?, row.text()?, row.number()?)))
                .collect::<anyhow::Result<_>>()
        };
        read.await.map_err(unavailable)
    }

    fn view(&self, stored: &Stored) -> PathView {
        let bare = |state| PathView { path_id: stored.id, state, details: None };
        let path = match stored.authenticate(self.head.generation, &self.keys) {
            Some(Authentic::Path(path)) => path,
            Some(Authentic::Lost(_)) => return bare("lost"),
            None => return bare("damaged"),
        };
        let (state, at) = (&path.state, self.head.moment());
        let left = |end_ms: u64| end_ms.saturating_sub(at.served_ms).div_ceil(1000);
        let scheduled = state.erasure.as_ref().map(|erasure| left(erasure.at_ms));
        let has_expired = path.condition.expires.is_some_and(|expires| at.now >= expires);
        let is_doomed = has_expired && state.revoked.is_none() && !at.clock.is_in_doubt();
        let by_expiry = at.clock.probation_left().filter(|_| is_doomed);
        let details = PathDetails {
            releases: state.releases,
            uncertain: state.uncertain,
            has_contact: state.contact.is_some(),
            suspended_by: state.suspended_by(&path.condition),
            suspended_by_operator: state.suspensions & OUTSIDER != 0,
            ready_in: state.ready_in(at.served_ms),
            lapses_in: state.open_claim(at.served_ms).map(|claim| left(claim.lapses_ms)),
            erased_in: scheduled.into_iter().chain(by_expiry).min(),
            condition: path.condition.clone(),
        };
        PathView { details: Some(details), ..bare(state.state(&path.condition, &at).name()) }
    }
}

struct Filter(String, Vec<ledger::Value>);

impl Filter {
    fn new(sql: &str, arguments: Vec<ledger::Value>) -> Self {
        Self(sql.into(), arguments)
    }

    fn and(&mut self, sql: &str, arguments: Vec<ledger::Value>) {
        self.0 = format!("{} AND {sql}", self.0);
        self.1.extend(arguments);
    }

    /// Asks for one row more than the page has, which begins the next.
    fn finish(self, order: &str, limit: u64) -> (String, Vec<ledger::Value>) {
        (format!("{} ORDER BY {order} LIMIT ?", self.0), [self.1, values![limit + 1]].concat())
    }
}

fn take_next<T>(rows: &mut Vec<T>, limit: u64) -> Option<T> {
    (rows.len() as u64 > limit).then(|| rows.pop()).flatten()
}

fn limit(query: &Form) -> Result<u64, Refusal> {
    let limit = query.get("limit")?.unwrap_or(50);
    if (1..=500).contains(&limit) {
        Ok(limit)
    } else {
        Err(Code::Malformed.because("limit: must be 1 to 500"))
    }
}

fn contains(column: &str) -> String {
    format!("lower({column}) LIKE lower(?) ESCAPE '!'")
}

/// A `LIKE` pattern for `text` as it would stand inside a JSON string.
fn pattern(text: &str) -> String {
    let quoted = json!(text).to_string();
    format!(
        "%{}%",
        quoted[1..quoted.len() - 1].replace('!', "!!").replace('%', "!%").replace('_', "!_")
    )
}
