//! The reply to a request about a path. The writer decides what it says, and any thread does the
//! costly rest once the batch is committed.

use super::committed::Durable;
use super::share::{Envelope, SealedShare};
use crate::custodian::policy::{Case, Forwarded, Grant, Position};
use crate::protocol::message::{Reply, State, possession_bytes};
use crate::protocol::receipt::Receipt;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hash, Nonce, PathId};

/// A [`Reply`] but for its receipt, and for what needs the share. The fields that it has in common
/// with one mean the same.
pub struct PendingReply {
    /// The entry that the receipt is to be for.
    pub position: Position,
    /// Whether the request enrolled a path that had no share here.
    pub created: bool,
    /// In a status: the path's forwarding note, which the route is to read and add.
    pub forwarded: Option<Forwarded>,
    /// Where the path stands after the request.
    pub(super) state: State,
    /// Seconds until the owner has been silent for long enough.
    pub(super) silent_in: Option<u64>,
    /// Whether the owner will be sent e-mail about a claim.
    pub(super) notices: Option<bool>,
    /// For the owner: the hash of the address that such e-mail goes to.
    pub(super) address_hash: Option<Hash>,
    /// The share that is to leave, with the grant that allows it.
    pub(super) release: Option<(SealedShare, Grant)>,
    /// The share whose possession is to be proved, with the nonce of the `status` that asks.
    pub(super) challenge: Option<(SealedShare, Nonce)>,
    path_id: PathId,
    releases: u64,
    uncertain: bool,
    undeliverable: bool,
    ready_in: Option<u64>,
    lapses_in: Option<u64>,
    erased_in: Option<u64>,
    time: u64,
}

impl PendingReply {
    /// What every reply says of the path in `case`, with the receipt of the entry at `position`.
    pub(super) fn new(case: &Case<'_>, position: Position) -> Self {
        let served_ms = case.at.served_ms;
        let state = case.state.state(case.condition, &case.at);
        Self {
            position,
            created: false,
            forwarded: None,
            state,
            silent_in: None,
            notices: None,
            address_hash: None,
            release: None,
            challenge: None,
            path_id: case.path_id,
            releases: case.state.releases,
            uncertain: case.state.uncertain,
            undeliverable: case.state.address_mail.is_undeliverable,
            ready_in: case.state.ready_in(served_ms).filter(|_| state == State::Pending),
            lapses_in: case.state.lapses_in(served_ms),
            erased_in: case.state.erased_in(served_ms),
            time: case.at.now,
        }
    }
}

impl Durable<PendingReply> {
    /// Finishes the reply: encrypts a share that was granted, or proves possession of one.
    /// `envelope` is a key agreement that was done in the meantime.
    pub fn into_reply(
        self,
        receipt: Receipt,
        envelope: Option<Envelope>,
    ) -> Result<Reply, Refusal> {
        let Self { value: pending, committed } = self;

        let mut share = None;
        if let Some((sealed, grant)) = pending.release {
            let Some(logged) = committed.confirm(grant) else {
                return Err(Code::Unavailable.because("the release was not logged; try again"));
            };
            share = Some(sealed.release(logged, envelope)?);
        }
        let mut possession = None;
        if let Some((sealed, nonce)) = pending.challenge {
            let message =
                possession_bytes(&pending.path_id, &nonce, pending.releases, pending.state);
            possession = Some(sealed.prove_possession(&message)?);
        }
        Ok(Reply {
            note: None,
            state: pending.state,
            releases: pending.releases,
            receipt,
            ready_in: pending.ready_in,
            uncertain: pending.uncertain,
            share,
            possession,
            silent_in: pending.silent_in,
            notices: pending.notices,
            undeliverable: pending.undeliverable && pending.notices.is_some(),
            address_hash: pending.address_hash,
            lapses_in: pending.lapses_in,
            erased_in: pending.erased_in,
            time: Some(pending.time),
        })
    }
}
