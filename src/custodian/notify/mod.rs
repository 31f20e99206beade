//! Sends what is in the outbox. Each lane has its own task, so a hung receiver delays nothing
//! but the notices to that receiver, and no backlog of other notices delays a claim's.

mod email;
pub mod payload;
mod topic;
mod webhook;
mod wording;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

pub use self::email::Mailer;
pub use self::topic::{Email, RestoreNews, Topic, link_tag};
use self::webhook::DEADLINE;
pub use self::webhook::Poster;
pub use self::wording::VETO_EVERYWHERE;
use super::keyring::keys::Keys;
use super::ledger::Ledger;
use super::ledger::outbox::{self, Lane, LeasedNotice, Turns};
use crate::protocol::Hex;
use crate::system::clock;

/// How many notices one lane has on their way at once.
const MAX_IN_FLIGHT: usize = 16;
/// The longest that a lane goes without looking in the outbox.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The pause between two tries at a notice doubles, up to this.
const MAX_PAUSE_SECS: u64 = 3600;
/// About thirty days of tries.
const MAX_ATTEMPTS: u64 = 730;

/// The lanes of the outbox that hold e-mail.
pub const EMAIL_LANES: [Lane; 4] =
    [Lane::ClaimEmail, Lane::FollowUpEmail, Lane::Email, Lane::RestoreEmail];

/// A way of delivering notices. A notice leaves the outbox only after it is delivered or given up
/// on, so a crash may repeat one, but loses none.
pub enum Sender {
    /// To owners.
    Email(Box<Mailer>),
    /// To the firm.
    Webhook(Poster),
}

impl Sender {
    /// The lanes that this kind of sender serves.
    pub fn lanes(&self) -> &'static [Lane] {
        match self {
            Self::Email(_) => &EMAIL_LANES,
            Self::Webhook(_) => &[Lane::ClaimWebhook, Lane::Webhook],
        }
    }

    /// Serves one lane, until it is dropped.
    pub async fn run(self: Arc<Self>, lane: Lane, ledger: Ledger, keys: Arc<Keys>) {
        let mut sending = FuturesUnordered::new();
        let mut turns = Turns::new(lane);
        // The clock may have been set back while no daemon ran.
        let mut last_look = u64::MAX;
        loop {
            let room = MAX_IN_FLIGHT - sending.len();
            let lease = async {
                let mut db = ledger.db().await?;
                let now = clock::now();
                if now != last_look {
                    // Even if this clock is right, another daemon's may have been ahead.
                    let longest = if now < last_look { 0 } else { MAX_PAUSE_SECS };
                    outbox::hasten(&mut db, lane, now, longest).await?;
                }
                last_look = now;
                turns.lease(&mut db, now, room).await
            };
            // If the ledger fails, the writer says so.
            let leased = lease.await.unwrap_or_default();
            sending.extend(leased.into_iter().map(|notice| self.attempt(lane, notice, &keys)));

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

    /// Tries one notice, and decides whether it is to be tried again.
    async fn attempt(&self, lane: Lane, notice: LeasedNotice, keys: &Keys) -> Attempt {
        let LeasedNotice { id, sealed, attempts } = notice;
        let channel = lane.name();
        let Some(payload) = keys.reveal(channel, &sealed) else {
            tracing::error!(%id, channel, "dropping a notice that is not authentic");
            return Attempt { id, next_try: None };
        };
        let Err(error) = self.send(id, &payload).await else {
            return Attempt { id, next_try: None };
        };
        let error = error.to_string();
        if attempts >= MAX_ATTEMPTS {
            tracing::error!(%id, channel, attempts, ?error, "giving up on a notice");
            return Attempt { id, next_try: None };
        }
        tracing::warn!(
            %id, channel, attempts, ?error,
            "cannot send a notice; it will be tried again"
        );
        let pause_secs = (1 << attempts.min(12)).min(MAX_PAUSE_SECS);
        Attempt { id, next_try: Some(clock::now() + pause_secs) }
    }

    async fn send(&self, id: Hex<16>, payload: &[u8]) -> Result<()> {
        let send = async {
            match self {
                Self::Email(mailer) => mailer.send(id, &serde_json::from_slice(payload)?).await,
                Self::Webhook(poster) => poster.send(id, payload).await,
            }
        };
        tokio::time::timeout(DEADLINE, send).await.context("the receiver does not answer")?
    }
}

/// A finished try at one notice.
struct Attempt {
    id: Hex<16>,
    /// In Unix seconds. `None` if the notice was delivered, or is given up on.
    next_try: Option<u64>,
}

/// Takes out of the outbox the notices that are done with, and puts off the rest.
async fn record(ledger: &Ledger, finished: &[Attempt]) -> Result<()> {
    if finished.is_empty() {
        return Ok(());
    }
    let mut db = ledger.db().await?;
    let done = finished.iter().filter(|attempt| attempt.next_try.is_none());
    let done: Vec<_> = done.map(|attempt| attempt.id).collect();
    outbox::remove(&mut db, &done).await?;
    for attempt in finished {
        if let Some(until) = attempt.next_try {
            outbox::postpone(&mut db, attempt.id, until).await?;
        }
    }
    Ok(())
}
