//! Paths, tokens, notices and the log as operators see them, in pages. The API and the console
//! share them.

pub mod notices;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use self::notices::NoticePage;
use super::response::unavailable;
use crate::custodian::daemon::Daemon;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::paths::{self, AuthenticRow, LostPath, StoredPath};
use crate::custodian::ledger::search::{
    self, LogSearch, Page, PathSearch, StoredEntry, TokenSearch,
};
use crate::custodian::ledger::statistics::{self, DailyCount};
use crate::custodian::ledger::{Db, outbox};
use crate::custodian::policy::token::Token;
use crate::custodian::policy::{Customer, OUTSIDER, Position, WindingDown, forecast};
use crate::protocol::condition::DAY;
use crate::protocol::entry::Entry;
use crate::protocol::message::State;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Condition, Hex, PathId, PublicKey};

/// Shown as the state of a path of which a restore found no share that opens.
const LOST: &str = "lost";
/// Shown as the state of a path, or the event of an entry, whose row cannot be read.
const DAMAGED: &str = "damaged";

/// A path as operators see it. It shows neither the share nor the owner's address.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Path")]
pub struct PathView {
    /// Which path it is.
    pub path_id: PathId,
    /// Where it stands. A path that is `lost` or `damaged` has no field after `was_revoked`.
    #[schemars(extend("enum" = state_names()))]
    pub state: &'static str,
    /// Whose it is. A path from before ledger schema 3 has no customer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub customer: Option<Customer>,
    /// Set if it is `lost` and was revoked too, so that nobody misses its share.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub was_revoked: bool,
    /// `None` if it is lost or damaged.
    #[serde(flatten)]
    pub details: Option<PathDetails>,
}

/// What an authentic row says of its path.
#[derive(Serialize, JsonSchema)]
pub struct PathDetails {
    /// How often the share has left.
    pub releases: u64,
    /// A restore may have missed a release, so `releases` is a lower bound.
    pub uncertain: bool,
    /// Whether the owner has set an address for notices.
    pub has_contact: bool,
    /// The supervisors whose suspensions stand.
    pub suspended_by: Vec<PublicKey>,
    /// Whether the operators' suspension stands.
    pub suspended_by_operator: bool,
    /// Served seconds until the claim is granted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready_in: Option<u64>,
    /// Served seconds until the open claim lapses, rounded up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lapses_in: Option<u64>,
    /// Served seconds until the share is erased, after an operator's revocation or an expiry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub erased_in: Option<u64>,
    /// Whether an e-mail to the owner's present address was given up on.
    pub mail_undeliverable: bool,
    /// Whether e-mail reaches the owner, as far as is known: this daemon sends it, there is an
    /// address, and none to that address was given up on.
    pub can_be_mailed: bool,
    /// Whether a note that leads to a newer kit was stored.
    pub has_note: bool,
    /// Whether an operator has deleted the statement, so that `condition` has a stand-in.
    pub statement_deleted: bool,
    /// What the path was enrolled under.
    pub condition: Condition,
}

/// A page of paths.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Paths")]
pub struct PathPage {
    /// In the order of their ids. Those in the state `live` are in the order of their customers.
    pub paths: Vec<PathView>,
    /// The `cursor` of the next page, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
    /// Set while the card tells owners to move their paths.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub winding_down: Option<WindingDownView>,
}

/// What the card tells owners, and how many have yet to act on it.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "WindingDown")]
pub struct WindingDownView {
    /// When the firm means to stop.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closes: Option<u64>,
    /// Whether the identity is disowned.
    pub disowned: bool,
    /// How many paths are neither revoked nor lost, and so have not moved.
    pub live_paths: u64,
    /// Whether this daemon sends e-mail.
    pub sends_email: bool,
    /// Whether an e-mail has been written to every address. One that is not sent yet is a notice.
    pub all_written: bool,
}

/// A page of the log.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Log")]
pub struct LogPage {
    /// Newest first.
    pub entries: Vec<LogRow>,
    /// The `cursor` of the next page, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// An entry of the log. One that cannot be read has the event `damaged`.
#[derive(Serialize, JsonSchema)]
pub struct LogRow {
    /// The generation of the log that it is in.
    pub generation: u64,
    /// What it says.
    #[serde(flatten)]
    pub entry: Entry,
}

/// A page of tokens' records.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Tokens")]
pub struct TokenPage {
    /// In the order of their ids.
    pub tokens: Vec<Token>,
    /// The `cursor` of the next page, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// Reads the ledger for one request, beside the writer. It goes by the clock of the last commit.
pub struct Viewer {
    db: Db,
    head: Head,
    keys: Arc<Keys>,
    card: WindingDown,
    sends_email: bool,
}

impl Viewer {
    /// Connects to the ledger. The daemon must be unsealed, since rows are authenticated.
    pub async fn new(daemon: &Daemon) -> Result<Self, Refusal> {
        let keys = daemon.unsealed()?.keys.clone();
        let mut db = daemon.ledger.db().await.map_err(unavailable)?;
        let head = Head::read(&mut db, &keys).await.map_err(unavailable)?;
        let card = daemon.card().map(|card| WindingDown::of(&card)).unwrap_or_default();
        let sends_email = daemon.folder.settings.smtp.is_some();
        Ok(Self { db, head, keys, card, sends_email })
    }

    /// One path, which must be enrolled here.
    pub async fn path(&mut self, id: PathId) -> Result<PathView, Refusal> {
        match self.row(id).await? {
            Some(row) => Ok(self.view(&row)),
            None => Err(Code::UnknownPath.because("no path with this id is enrolled here")),
        }
    }

    /// The paths that match `search`.
    pub async fn paths(&mut self, search: &PathSearch<'_>) -> Result<PathPage, Refusal> {
        let served_ms = self.head.clock.served_ms;
        let page =
            search::find_paths(&mut self.db, search, served_ms).await.map_err(unavailable)?;
        Ok(PathPage {
            paths: page.rows.iter().map(|row| self.view(row)).collect(),
            next: page.next.map(|row| row.id.to_string()),
            winding_down: self.winding_down().await?,
        })
    }

    /// The entries that match `search`.
    pub async fn log(&mut self, search: &LogSearch<'_>) -> Result<LogPage, Refusal> {
        let last_of_path = match search.path_id {
            Some(id) => self.last_entry_of(id).await?,
            None => None,
        };
        let page = search::find_entries(&mut self.db, search, last_of_path).await;
        let page = page.map_err(unavailable)?;
        Ok(LogPage {
            entries: page.rows.iter().map(log_row).collect(),
            next: page.next.map(|entry| Hex(entry.position.0.to_be_bytes()).to_string()),
        })
    }

    /// How many other tokens have the name of `token`, and are neither revoked nor expired.
    pub async fn live_namesakes(&mut self, token: &Token) -> Result<u64, Refusal> {
        let named = search::tokens_named(&mut self.db, &token.name, &self.keys).await;
        let is_live_other = |other: &Token| other.id != token.id && other.is_good(token.created);
        Ok(named.map_err(unavailable)?.into_iter().filter(is_live_other).count() as u64)
    }

    /// The tokens that match `search`.
    pub async fn tokens(&mut self, search: &TokenSearch<'_>) -> Result<TokenPage, Refusal> {
        let page = search::find_tokens(&mut self.db, search, &self.keys).await;
        let page = page.map_err(unavailable)?;
        Ok(TokenPage { tokens: page.rows, next: page.next.map(|token| token.id.to_string()) })
    }

    /// Up to `limit` notices that are not delivered, from the one whose id is `from`.
    pub async fn notices(
        &mut self,
        from: Option<Hex<16>>,
        limit: u64,
    ) -> Result<NoticePage, Refusal> {
        let rows = outbox::page(&mut self.db, from, limit + 1).await.map_err(unavailable)?;
        let mut page = NoticePage::new(Page::of(rows, limit), &self.keys);
        let ids: Vec<_> = page.notices.iter().filter_map(|notice| notice.path_id).collect();
        for row in paths::read(&mut self.db, &ids).await.map_err(unavailable)? {
            let customer = self.view(&row).customer;
            for notice in page.notices.iter_mut().filter(|it| it.path_id == Some(row.id)) {
                notice.customer.clone_from(&customer);
            }
        }
        Ok(page)
    }

    /// How many entries each event has had on each of the last `days` days, today included.
    pub async fn activity(&mut self, days: u64) -> Result<Vec<DailyCount>, Refusal> {
        let first_day = (self.head.clock.wall / DAY + 1).saturating_sub(days);
        statistics::daily_counts(&mut self.db, first_day * DAY).await.map_err(unavailable)
    }

    async fn winding_down(&mut self) -> Result<Option<WindingDownView>, Refusal> {
        if self.card == WindingDown::default() {
            return Ok(None);
        }
        let circular = self.head.circular;
        Ok(Some(WindingDownView {
            closes: self.card.closes,
            disowned: self.card.disowned,
            live_paths: statistics::live_paths(&mut self.db).await.map_err(unavailable)?,
            sends_email: self.sends_email,
            all_written: circular.news == self.card && circular.round.is_none(),
        }))
    }

    async fn row(&mut self, id: PathId) -> Result<Option<StoredPath>, Refusal> {
        Ok(paths::read(&mut self.db, &[id]).await.map_err(unavailable)?.pop())
    }

    /// `None` unless the path has an authentic row that says.
    async fn last_entry_of(&mut self, id: PathId) -> Result<Option<Position>, Refusal> {
        let Some(row) = self.row(id).await? else { return Ok(None) };
        match row.authenticate(self.head.generation, &self.keys) {
            Some(AuthenticRow::Path(path)) => Ok(Some(path.state.logged)),
            _ => Ok(None),
        }
    }

    fn view(&self, row: &StoredPath) -> PathView {
        let path_id = row.id;
        let path = match row.authenticate(self.head.generation, &self.keys) {
            Some(AuthenticRow::Path(path)) => path,
            Some(AuthenticRow::Lost(LostPath { customer, revoked, .. })) => {
                return PathView {
                    path_id,
                    state: LOST,
                    customer,
                    was_revoked: revoked.is_some(),
                    details: None,
                };
            }
            None => {
                return PathView {
                    path_id,
                    state: DAMAGED,
                    customer: None,
                    was_revoked: false,
                    details: None,
                };
            }
        };
        let state = &path.state;
        let at = self.head.moment();
        let seconds_until = |end_ms: u64| end_ms.saturating_sub(at.served_ms).div_ceil(1000);
        let details = PathDetails {
            releases: state.releases,
            uncertain: state.uncertain,
            has_contact: state.contact.is_some(),
            suspended_by: state.suspended_by(&path.condition),
            suspended_by_operator: state.suspensions & OUTSIDER != 0,
            ready_in: state.ready_in(at.served_ms),
            lapses_in: state.open_claim(at.served_ms).map(|claim| seconds_until(claim.lapses_ms)),
            erased_in: forecast::erased_in(&path.condition, state, &at),
            mail_undeliverable: state.contact.is_some() && state.address_mail.is_undeliverable,
            can_be_mailed: self.sends_email && state.has_working_address(),
            has_note: state.forwarded.is_some(),
            statement_deleted: state.statement_deleted.is_some(),
            condition: path.condition.clone(),
        };
        let customer = state.customer.clone();
        let state = state.state(&path.condition, &at).name();
        PathView { path_id, state, customer, was_revoked: false, details: Some(details) }
    }
}

/// An entry that cannot be read is shown as damaged, so that it does not hide the rest of its page.
fn log_row(stored: &StoredEntry) -> LogRow {
    let entry = Entry::parse(&stored.text).unwrap_or_else(|_| Entry {
        index: stored.position.index(),
        event: DAMAGED.into(),
        served_ms: Some(0),
        ..Entry::default()
    });
    LogRow { generation: stored.position.generation(), entry }
}

fn state_names() -> Vec<&'static str> {
    State::ALL.iter().map(|state| state.name()).chain([LOST, DAMAGED]).collect()
}
