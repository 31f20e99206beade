//! Sends what is in the outbox. Each lane has its own task, so a hung receiver delays nothing
//! but the notices to that receiver, and no backlog of other notices delays a claim's.

mod email;
mod webhook;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

pub use self::email::{Email, Mailer, RestoreNews, Topic, VETO_EVERYWHERE, link_tag};
pub use self::webhook::Poster;
use super::keyring::keys::Keys;
use super::ledger::Ledger;
use super::ledger::outbox::{self, Lane, Leased, Turns};
use crate::protocol::Hex;
use crate::system::clock;

/// Notices on their way in one lane.
const AT_ONCE: usize = 16;
const DEADLINE: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(250);
/// The longest pause between two tries, in seconds.
const LONGEST_PAUSE: u64 = 3600;
/// About thirty days of tries.
const MOST_ATTEMPTS: u64 = 730;

/// The lanes of the outbox that hold e-mail.
pub const EMAIL_LANES: [Lane; 4] =
    [Lane::ClaimEmail, Lane::FollowUpEmail, Lane::Email, Lane::RestoreEmail];

pub enum Sender {
    Email(Box<Mailer>),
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
            let room = AT_ONCE - sending.len();
            let lease = async {
                let mut db = ledger.db().await?;
                let now = clock::now();
                if now != last_look {
                    // Even if this clock is right, another daemon's may have been ahead.
                    let longest = if now < last_look { 0 } else { LONGEST_PAUSE };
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
                while let Some((id, next_try)) = sending.next().await {
                    turns.finish(id);
                    finished.push((id, next_try));
                }
                if is_idle {
                    std::future::pending::<()>().await;
                }
            };
            let _ = tokio::time::timeout(POLL, gather).await;
            if let Err(error) = record(&ledger, &finished).await {
                tracing::warn!(%error, "cannot update the outbox; a notice may be sent twice");
            }
        }
    }

    /// Gives the time of the next try, if there is to be one.
    async fn attempt(&self, lane: Lane, notice: Leased, keys: &Keys) -> (Hex<16>, Option<u64>) {
        let Leased { id, sealed, attempts } = notice;
        let channel = lane.name();
        let Some(payload) = keys.reveal(channel, &sealed) else {
            tracing::error!(%id, channel, "dropping a notice that is not authentic");
            return (id, None);
        };
        let send = async {
            match self {
                Self::Email(mailer) => mailer.send(id, &serde_json::from_slice(&payload)?).await,
                Self::Webhook(poster) => poster.send(id, &payload).await,
            }
        };
        match tokio::time::timeout(DEADLINE, send)
            .await
            .context("the receiver does not answer")
            .and_then(|sent| sent)
        {
            Ok(()) => (id, None),
            Err(error) if attempts >= MOST_ATTEMPTS => {
                tracing::error!(%id, channel, attempts, error = ?error.to_string(), "giving up on a notice");
                (id, None)
            }
            Err(error) => {
                tracing::warn!(%id, channel, attempts, error = ?error.to_string(), "cannot send a notice; it will be tried again");
                (id, Some(clock::now() + (1 << attempts.min(12)).min(LONGEST_PAUSE)))
            }
        }
    }
}

async fn record(ledger: &Ledger, finished: &[(Hex<16>, Option<u64>)]) -> Result<()> {
    if finished.is_empty() {
        return Ok(());
    }
    let mut db = ledger.db().await?;
    let done: Vec<_> =
        finished.iter().filter(|(_, again)| again.is_none()).map(|(id, _)| *id).collect();
    outbox::remove(&mut db, &done).await?;
    for (id, again) in finished {
        if let Some(until) = again {
            outbox::postpone(&mut db, *id, *until).await?;
        }
    }
    Ok(())
}
