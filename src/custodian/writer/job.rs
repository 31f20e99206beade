//! What the writer can be asked, and how one batch of it is worked through.

use std::sync::Arc;

use anyhow::Result;
use tokio::sync::oneshot;

use super::batch::Batch;
use super::found::Found;
use super::{Ask, Committed, Durable, Link, LinkView, Operation, Outcome, ScrubPage};
use crate::custodian::ledger::nonces;
use crate::protocol::refusal::Refusal;
use crate::protocol::transcript::SignatureChecked;
use crate::protocol::{Action, PathId};

pub type Reply<T> = oneshot::Sender<Result<Durable<T>, Refusal>>;

/// An answer that is decided, and that only a commit can send.
pub type Withheld = Box<dyn FnOnce(&Arc<Committed>) + Send>;

/// Those of a batch that are not begun.
pub type Jobs = std::vec::IntoIter<Job>;

pub enum Job {
    Path(PathId, Box<Ask>, Reply<Outcome>),
    Link(Link, Reply<LinkView>),
    /// With the operator's name.
    Operate(String, Operation, Reply<serde_json::Value>),
    /// The paths after this one.
    Scrub(Option<PathId>, Reply<ScrubPage>),
    /// Asks only for the commit, which has the current checkpoint.
    Head(Reply<()>),
    /// Asks for a tick now.
    Tick(Reply<()>),
    Stop,
}

impl Batch<'_> {
    pub async fn work(&mut self, jobs: &mut Jobs, replies: &mut Vec<Withheld>) -> Result<()> {
        self.prefetch(jobs.as_slice()).await?;
        for job in jobs {
            match job {
                Job::Path(id, ask, reply) => withhold(replies, reply, self.instruct(id, *ask)),
                Job::Link(link, reply) => withhold(replies, reply, Ok(self.follow_link(link))),
                Job::Operate(operator, operation, reply) => {
                    withhold(replies, reply, self.operate(&operator, operation).await)
                }
                Job::Scrub(after, reply) => {
                    withhold(replies, reply, self.scrub(after).await.map(Ok))
                }
                Job::Head(reply) | Job::Tick(reply) => withhold(replies, reply, Ok(Ok(()))),
                Job::Stop => Ok(()),
            }?;
        }
        Ok(())
    }

    /// Reads all that the jobs are about with one statement a table.
    async fn prefetch(&mut self, jobs: &[Job]) -> Result<()> {
        let (mut ids, mut transcripts, mut tokens) = (Vec::new(), Vec::new(), Vec::new());
        for job in jobs {
            match job {
                Job::Path(id, ask, _) => {
                    ids.push(*id);
                    transcripts.extend(ask.transcripts().map(SignatureChecked::unverified));
                    tokens.extend(ask.token());
                }
                Job::Link(Link { path_id, .. }, _)
                | Job::Operate(_, Operation::Path { path_id, .. }, _) => ids.push(*path_id),
                _ => {}
            }
        }
        if jobs.iter().any(|job| matches!(job, Job::Path(_, ask, _) if matches!(**ask, Ask::Single { action: Action::Revoke, .. }))) {
            self.load_backups().await?;
        }
        self.load_paths(ids).await?;
        self.load_tokens(tokens).await?;
        // A row that a restore rebuilt has forgotten what it gave the table.
        transcripts.retain(|transcript| match self.paths.get(&transcript.body.path_id) {
            Some(Found::Held(held)) => {
                held.path.state.used.spills_into_table() || held.path.state.uncertain
            }
            other => other.is_some(),
        });
        self.spent =
            nonces::spent(&mut self.db, transcripts.into_iter().map(nonces::id).collect()).await?;
        Ok(())
    }
}

/// Keeps the reply even if storage failed, so that it is dropped with the rest of the batch.
fn withhold<T: Send + 'static>(
    replies: &mut Vec<Withheld>,
    reply: Reply<T>,
    decided: Result<Result<T, Refusal>>,
) -> Result<()> {
    match decided {
        Ok(answer) => {
            replies.push(Box::new(move |committed| {
                drop(
                    reply.send(answer.map(|value| Durable { value, committed: committed.clone() })),
                )
            }));
            Ok(())
        }
        Err(error) => {
            replies.push(Box::new(move |_| drop(reply)));
            Err(error)
        }
    }
}
