//! The jobs in the writer's queue, and the responses that wait for their commit.

use std::sync::Arc;

use anyhow::Result;
use tokio::sync::oneshot;

use super::committed::{Committed, Durable};
use super::reply::PendingReply;
use super::request::{Deletion, LinkView, LinkVisit, Operation, PathRequest, ScrubPage};
use crate::custodian::notify::{Delivery, Email};
use crate::custodian::policy::token::Token;
use crate::protocol::refusal::Refusal;
use crate::protocol::{Hex, PathId};

/// Where a job's result is sent. If it is dropped, the job's sender knows that storage failed.
pub type Responder<T> = oneshot::Sender<Result<Durable<T>, Refusal>>;

/// The jobs of a batch that are not begun.
pub type Jobs = std::vec::IntoIter<Job>;

/// One call of the `Writer` method of the same name, which says what it does.
pub enum Job {
    Instruct { path_id: PathId, request: Box<PathRequest>, responder: Responder<PendingReply> },
    VisitLink { visit: LinkVisit, responder: Responder<LinkView> },
    Operate { operator: String, operation: Operation, responder: Responder<()> },
    RevokeToken { operator: String, id: Hex<8>, responder: Responder<Token> },
    DestroyBackupKey { operator: String, id: String, responder: Responder<u64> },
    DeleteStatement { wanted: Deletion, responder: Responder<()> },
    RecordDelivery { email: Box<Email>, delivery: Delivery, responder: Responder<()> },
    ScrubPage { after: Option<PathId>, responder: Responder<ScrubPage> },
    LatestCommit(Responder<()>),
    Tick(Responder<()>),
    Stop,
}

/// Responses that are decided, and that only a commit can send. Refusals wait too, because one may
/// rest on an earlier job of the same batch.
#[derive(Default)]
pub struct Withheld(Vec<Response>);

type Response = Box<dyn FnOnce(&Arc<Committed>) + Send>;

impl Withheld {
    /// Keeps a job's result until the commit.
    pub fn hold<T: Send + 'static>(&mut self, responder: Responder<T>, result: Result<T, Refusal>) {
        self.0.push(Box::new(move |committed| {
            let durable = result.map(|value| Durable { value, committed: committed.clone() });
            // The client may have hung up, which undoes nothing.
            let _ = responder.send(durable);
        }));
    }

    /// The same for a job that used storage itself. If that failed, its responder is kept all the
    /// same, so that it is dropped with the rest of the batch, once the reason has been noted.
    pub fn hold_or_fail<T: Send + 'static>(
        &mut self,
        responder: Responder<T>,
        attempt: Result<Result<T, Refusal>>,
    ) -> Result<()> {
        match attempt {
            Ok(result) => {
                self.hold(responder, result);
                Ok(())
            }
            Err(error) => {
                self.0.push(Box::new(move |_| drop(responder)));
                Err(error)
            }
        }
    }

    /// Sends every response.
    pub fn send(self, committed: &Arc<Committed>) {
        for response in self.0 {
            response(committed);
        }
    }
}
