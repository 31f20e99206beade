//! The jobs that no transcript stands behind: operators' acts, the e-mail link, and the scrub.

use anyhow::Result;
use serde_json::{Value, json};

use super::batch::Batch;
use super::found::Found;
use crate::custodian::ledger::head::ScrubResult;
use crate::custodian::ledger::tokens::{self, Token};
use crate::custodian::ledger::{backups, paths};
use crate::custodian::notify::{VETO_EVERYWHERE, link_tag};
use crate::custodian::policy::{self, OUTSIDER, OperatorAct};
use crate::protocol::entry::{Entry, Event};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hash, Hex, PathId};
use crate::system::human::instant;

pub enum Operation {
    Path {
        path_id: PathId,
        act: OperatorAct,
        reason: String,
    },
    IssueToken(Hash, Token),
    RevokeToken(Hex<8>),
    ConfirmClock {
        /// By the operator's own clock.
        time: u64,
        /// Served seconds before the confirmation can erase a share.
        delay: u64,
    },
    DestroyBackupKey(String),
    /// With its summary for the log.
    Scrubbed(ScrubResult, String),
    /// An act that is done elsewhere, and only logged here.
    Record(Event, Option<String>),
}

/// A visit to the link in a claim's e-mail.
pub struct Link {
    pub path_id: PathId,
    pub tag: Hex<16>,
    /// Whether the button was pressed.
    pub veto: bool,
}

pub struct LinkView {
    pub statement: String,
    /// `None` once the claim is granted.
    pub ready_in: Option<u64>,
    pub releases: u64,
    /// Whether a restore has made `releases` a lower bound.
    pub uncertain: bool,
    pub veto_used: bool,
}

pub struct ScrubPage {
    /// `None` at the end.
    pub last: Option<PathId>,
    pub checked: u64,
    pub problems: Vec<(PathId, &'static str)>,
}

impl Batch<'_> {
    pub(super) async fn operate(
        &mut self,
        operator: &str,
        operation: Operation,
    ) -> Result<Result<Value, Refusal>> {
        let (event, subject, answer) = match operation {
            Operation::Path { path_id, act, reason } => {
                return Ok(self.with_path(path_id, |batch, held| {
                    let change = batch
                        .with_case(held, |case| policy::operate(case, act, operator, &reason))?;
                    batch.apply(held, change);
                    Ok(Value::Null)
                }));
            }
            Operation::IssueToken(hash, token) => {
                let logged = (Event::TokenIssued, Some(token.subject()), json!(token));
                self.tokens.insert(hash, token);
                self.writes.tokens.insert(hash);
                logged
            }
            Operation::RevokeToken(id) => {
                let found = tokens::page(&mut self.db, &id.0, 1, &self.store.keys)
                    .await?
                    .pop()
                    .filter(|(_, token)| token.id == id);
                let Some((hash, token)) = found else {
                    return Ok(Err(Code::NotFound.because("no token has this id")));
                };
                let token = self.tokens.entry(hash).or_insert(token);
                token.revoked = true;
                self.head.tokens_revoked += 1;
                self.writes.tokens.insert(hash);
                (Event::TokenRevoked, Some(token.subject()), json!(token))
            }
            Operation::ConfirmClock { time, delay } => {
                let ours = self.head.clock.wall;
                if ours.abs_diff(time) > 60 {
                    return Ok(Err(Code::Conflict.because(format!(
                        "the custodian's clock says {} and yours {}; set the wrong one right first",
                        instant(ours),
                        instant(time)
                    ))));
                }
                // Never below a time that was trusted, so that setting the clock back undoes no veto.
                if let Some(trusted) = self.head.clock.confirm(delay) {
                    let before = self.head.confirmed.map_or(0, |(_, until)| until);
                    self.head.confirmed =
                        Some((self.head.position(), trusted.max(before).max(ours)));
                }
                self.head.pruned_until = self.head.pruned_until.min(ours);
                (Event::ClockConfirmed, None, Value::Null)
            }
            Operation::DestroyBackupKey(id) => {
                if !backups::destroy_key(&mut self.db, &id).await? {
                    return Ok(Err(Code::NotFound.because("no backup has this id")));
                }
                self.load_backups().await?;
                (Event::BackupKeyDestroyed, Some(id), json!({"backup_keys": self.backups.len()}))
            }
            Operation::Scrubbed(result, summary) => {
                self.head.last_scrub = Some(result);
                (Event::Scrubbed, Some(summary), Value::Null)
            }
            Operation::Record(event, subject) => (event, subject, Value::Null),
        };
        self.log(Entry { operator: Some(operator.into()), subject, ..Entry::new(event) });
        Ok(Ok(answer))
    }

    /// A link is good only while the claim that it was sent for is open.
    pub(super) fn follow_link(&mut self, link: Link) -> Result<LinkView, Refusal> {
        let dead = || {
            Code::NotFound.because(format!(
                "this link is not for an open claim, and nothing was recorded just now. A later \
                 claim, or one at another custodian, may be open: `{VETO_EVERYWHERE}` vetoes them all"
            ))
        };
        let visited = self.with_path(link.path_id, |batch, held| {
            let (state, served_ms) = (&held.path.state, batch.head.clock.served_ms);
            let expected = link_tag(
                &batch.store.keys,
                &link.path_id,
                state.open_claim(served_ms).ok_or_else(dead)?.opened,
            );
            if !bool::from(subtle::ConstantTimeEq::ct_eq(&expected.0[..], &link.tag.0)) {
                return Err(dead());
            }
            let view = LinkView {
                statement: held.path.condition.statement.clone(),
                ready_in: state.ready_in(served_ms),
                releases: state.releases,
                uncertain: state.uncertain,
                veto_used: state.vetoes_used & OUTSIDER != 0,
            };
            if link.veto {
                let decided = batch.with_case(held, policy::link_veto).map(Into::into);
                let decided = decided.map_err(|Refusal { code, detail }| {
                    code.because(format!(
                        "the claim is still open: {detail}. Run `{VETO_EVERYWHERE}`"
                    ))
                });
                batch.carry_out(held, decided, None)?;
            }
            Ok(view)
        });
        visited.map_err(|refusal| {
            if matches!(refusal.code, Code::UnknownPath | Code::Revoked) { dead() } else { refusal }
        })
    }

    /// Unseals a page of shares. Reading their slots mends any mirror that has them damaged.
    pub(super) async fn scrub(&mut self, after: Option<PathId>) -> Result<ScrubPage> {
        if after.is_none() {
            let keyring = &mut self.store.keyring;
            keyring.repairs += keyring.mirrors.mend()?;
        }
        let rows = paths::page(&mut self.db, after, 128).await?;
        self.take_in(&rows).await?;
        // A row that is authentic, and that a backup would take for damaged.
        let generation = self.head.generation;
        for row in rows.iter().filter(|row| row.checksum_holds(generation) != Some(true)) {
            if let Some(renewed) = row.renewed(generation, &self.store.keys) {
                self.writes.paths.entry(row.id).or_insert(Some(renewed));
            }
        }
        let problems = rows
            .iter()
            .filter_map(|row| Some((row.id, self.paths.get(&row.id).and_then(Found::problem)?)))
            .collect();
        Ok(ScrubPage { last: rows.last().map(|row| row.id), checked: rows.len() as u64, problems })
    }
}
