//! The loop that serves one lane of the outbox: lease notices, try them, and record how it went.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use rand_core::Rng;

use super::email::Mailer;
use super::failure::{Failure, MAX_PAUSE_SECS};
use super::topic::{Delivery, Email};
use super::webhook::{self, Poster};
use crate::custodian::folder::Folder;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::outbox::{self, Lane, LeasedNotice, Turns};
use crate::custodian::ledger::{Db, Ledger};
use crate::protocol::Hex;
use crate::protocol::condition::DAY;
use crate::protocol::refusal::Refusal;
use crate::system::{clock, rng};

/// The longest that a lane goes without looking in the outbox.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// Seconds from the writing of a notice that was given up on until it is forgotten. The tries take
/// up to half of that.
const KEPT_UNDELIVERED: u64 = 60 * DAY;
/// Seconds until an e-mail is tried again whose failure the writer could not record.
const PAUSE_FOR_WRITER: u64 = 60;

/// The lanes of the outbox that hold e-mail.
pub const EMAIL_LANES: [Lane; 5] =
    [Lane::ClaimEmail, Lane::FollowUpEmail, Lane::Email, Lane::RestoreEmail, Lane::CircularEmail];

/// Has the writer record how an e-mail ended.
pub type Report =
    Arc<dyn Fn(Email, Delivery) -> BoxFuture<'static, Result<(), Refusal>> + Send + Sync>;

/// A way of delivering notices. A notice leaves the outbox only after it is delivered, so a crash
/// may repeat one, but loses none.
pub enum Sender {
    /// To owners.
    Email(Box<Mailer>),
    /// To the firm.
    Webhook(Poster),
}

/// A finished try at one notice.
struct Attempt {
    id: Hex<16>,
    outcome: Outcome,
}

enum Outcome {
    /// It was delivered, or is not ours to send.
    Done,
    /// `next_try` is in Unix seconds. It is `None` if the notice is given up on.
    Failed { problem: String, next_try: Option<u64> },
}

impl Sender {
    /// Those that the settings of `folder` ask for. None connects to anything yet.
    pub fn all_of(folder: &Folder) -> Result<Vec<Self>> {
        let mut senders = Vec::new();
        if let Some(smtp) = &folder.settings.smtp {
            let mailer = Mailer::new(smtp, &folder.profile.name, &folder.url())?;
            senders.push(Self::Email(Box::new(mailer)));
        }
        if let Some(webhook) = &folder.settings.webhook {
            senders.push(Self::Webhook(Poster::new(webhook)?));
        }
        Ok(senders)
    }

    /// The lanes that this kind of sender serves.
    pub fn lanes(&self) -> &'static [Lane] {
        match self {
            Self::Email(_) => &EMAIL_LANES,
            Self::Webhook(_) => &[Lane::ClaimWebhook, Lane::Webhook],
        }
    }

    /// Sends again to a receiver that had asked to be left alone.
    pub fn resume(&self) {
        if let Self::Webhook(poster) = self {
            poster.end_rest();
        }
    }

    /// Serves one lane, until it is dropped.
    pub async fn run(self: Arc<Self>, lane: Lane, ledger: Ledger, keys: Arc<Keys>, report: Report) {
        let mut sending = FuturesUnordered::new();
        let mut turns = Turns::new(lane);
        // The clock may have been set back while no daemon ran.
        let mut last_look = u64::MAX;
        loop {
            let room = self.max_in_flight(lane).saturating_sub(sending.len());
            let lease = async {
                let mut db = ledger.db().await?;
                let now = clock::now();
                if now != last_look {
                    // Even if this clock is right, another daemon's may have been ahead.
                    let longest = if now < last_look { 0 } else { MAX_PAUSE_SECS };
                    outbox::hasten(&mut db, lane, now, longest).await?;
                }
                if now / 60 != last_look / 60 {
                    // It can wait for the next minute, and a claim's notice cannot.
                    let _ = forget_old_undelivered(&mut db, lane, &keys).await;
                }
                last_look = now;
                turns.lease(&mut db, now, room).await
            };
            // If the ledger fails, the writer says so.
            for notice in lease.await.unwrap_or_default() {
                sending.push(self.attempt(lane, notice, &keys, &report));
            }

            let is_idle = sending.is_empty();
            let mut finished = Vec::new();
            let gather = async {
                while let Some(attempt) = sending.next().await {
                    turns.finish(attempt.id);
                    finished.push(attempt);
                }
                // With nothing to send, wait out the interval. After sending, look again at once.
                if is_idle {
                    std::future::pending::<()>().await;
                }
            };
            let _ = tokio::time::timeout(POLL_INTERVAL, gather).await;
            if let Err(error) = record(&ledger, &finished).await {
                tracing::warn!(%error, "cannot update the outbox; a notice may be sent twice");
            }
        }
    }

    fn max_in_flight(&self, lane: Lane) -> usize {
        match self {
            Self::Email(mailer) => mailer.max_in_flight(lane),
            Self::Webhook(poster) if poster.is_resting() => 0,
            Self::Webhook(_) => webhook::MAX_IN_FLIGHT,
        }
    }

    /// Tries one notice, and decides whether it is to be tried again.
    async fn attempt(
        &self,
        lane: Lane,
        notice: LeasedNotice,
        keys: &Keys,
        report: &Report,
    ) -> Attempt {
        let LeasedNotice { id, sealed, attempts, has_failed } = notice;
        let channel = lane.name();
        let Some(payload) = keys.reveal(channel, &sealed) else {
            tracing::error!(%id, channel, "dropping a notice that is not authentic");
            return Attempt { id, outcome: Outcome::Done };
        };
        let Err(failure) = self.send(lane, id, &payload).await else {
            if has_failed && let Ok(email) = serde_json::from_slice(&payload) {
                // If this fails, the owner is warned of an address that works, which does no harm.
                let _ = report(email, Delivery::Taken).await;
            }
            return Attempt { id, outcome: Outcome::Done };
        };

        let mut pause = failure.pause(attempts, rng().next_u64());
        // First, so that no e-mail is given up on while the owner is still told that it arrives.
        if pause.is_none()
            && let Ok(email) = serde_json::from_slice(&payload)
            && report(email, Delivery::GivenUp).await.is_err()
        {
            pause = Some(PAUSE_FOR_WRITER);
        }
        let error = &failure.problem;
        match pause {
            Some(_) => tracing::warn!(
                %id, channel, attempts, ?error,
                "cannot send a notice; it will be tried again"
            ),
            None => tracing::warn!(%id, channel, attempts, ?error, "giving up on a notice"),
        }
        let next_try = pause.map(|pause| clock::now() + pause);
        Attempt { id, outcome: Outcome::Failed { problem: failure.problem, next_try } }
    }

    async fn send(&self, lane: Lane, id: Hex<16>, payload: &[u8]) -> Result<(), Failure> {
        match self {
            Self::Email(mailer) => {
                let unreadable = |_| Failure::passing("the notice is in a form that is not known");
                mailer.send(lane, id, &serde_json::from_slice(payload).map_err(unreadable)?).await
            }
            Self::Webhook(poster) => poster.send(id, payload).await,
        }
    }
}

/// Drops the notices that were given up on long ago. It goes by the ledger's settled time, since
/// our own clock may have jumped ahead.
async fn forget_old_undelivered(db: &mut Db, lane: Lane, keys: &Keys) -> Result<()> {
    let settled = Head::read(db, keys).await?.clock.settled_now();
    outbox::drop_given_up(db, lane, settled.saturating_sub(KEPT_UNDELIVERED)).await
}

/// Takes out of the outbox the notices that are done with, and puts off the rest.
async fn record(ledger: &Ledger, finished: &[Attempt]) -> Result<()> {
    if finished.is_empty() {
        return Ok(());
    }
    let mut db = ledger.db().await?;
    let done = finished.iter().filter(|attempt| matches!(attempt.outcome, Outcome::Done));
    let done: Vec<_> = done.map(|attempt| attempt.id).collect();
    outbox::remove(&mut db, &done).await?;
    for attempt in finished {
        if let Outcome::Failed { problem, next_try } = &attempt.outcome {
            outbox::postpone(&mut db, attempt.id, *next_try, problem).await?;
        }
    }
    Ok(())
}
