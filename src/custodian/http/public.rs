//! The routes of the protocol's section 5, and their handlers.
//!
//! A handler parses its request and checks the signatures, which is costly and needs no state. The
//! writer then has `policy` decide, and the handler responds once that decision is durable.

use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;

use super::bodies::ProbeStatus;
use super::request::Request;
use super::response::{self, HandlerResult, ok, unavailable};
use super::route::{Access, Route};
use super::schema::Content;
use super::{examples, parameters};
use crate::custodian::daemon::{Unsealed, latest_card};
use crate::custodian::ledger::paths::Path;
use crate::custodian::ledger::{forwarding_notes, log};
use crate::custodian::peers::calls::FOR_A_PEER;
use crate::custodian::policy::{Forwarded, Position, WindingDown, forwarding};
use crate::custodian::writer::{Enrolment, Envelope, PathRequest};
use crate::protocol::card::SignedCard;
use crate::protocol::entry::Event;
use crate::protocol::message::{
    ConsistencyProof, ContactRequest, EnrolRequest, ForwardRequest, MAX_FORWARD_BODY, OfferedShare,
    ReleaseRequest, Reply, TranscriptRequest, contact_attachment,
};
use crate::protocol::note::Note;
use crate::protocol::receipt::Receipt;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Action, Hex, PathId, SigningKey, Transcript};

/// What any request with a transcript may be refused with.
const TRANSCRIPT_REFUSALS: &[Code] = &[
    Code::Malformed,
    Code::WrongAction,
    Code::WrongPath,
    Code::WrongCondition,
    Code::WrongCustodian,
    Code::NotPermitted,
    Code::BadSignature,
    Code::Revoked,
];

const DOES_NOT_OPEN: &str = "sealed_share: does not open; fetch the card again, and seal the share \
    to its enrolment_key for this path and condition";

/// The public API, in the order of `openapi.yaml`.
pub fn routes() -> Vec<Route> {
    let mut routes = vec![card_route()];
    routes.extend(path_routes());
    routes.extend(log_routes());
    routes.extend(probe_routes());
    routes
}

/// `/v1/card`, by which a client learns of a new TLS key.
pub fn card_route() -> Route {
    Route::new("card", Method::GET, "/v1/card", card)
        .summary("The custodian's signed card")
        .gives::<SignedCard>(StatusCode::OK, examples::card)
}

fn path_routes() -> Vec<Route> {
    use Code::*;
    vec![
        Route::new("enrol", Method::PUT, "/v1/paths/{path_id}", enrol)
            .summary(
                "Store a share under a condition. \
                 The same again answers 200 with the first receipt",
            )
            .access(Access::Enrolment)
            .takes_content(Content::secret_json::<EnrolRequest>(examples::enrol_request))
            .gives::<Reply>(StatusCode::CREATED, examples::enrolled)
            .gives::<Reply>(StatusCode::OK, examples::enrolled)
            .refuses(TRANSCRIPT_REFUSALS)
            .refuses(&[WrongAttachment, Stale, Conflict, Closing, Replayed, Voided]),
        Route::new("release", Method::POST, "/v1/paths/{path_id}/release", release)
            .summary("Open a claim, or collect it. 202 while it waits")
            .takes::<ReleaseRequest>(examples::release_request)
            .gives::<Reply>(StatusCode::OK, examples::released)
            .gives::<Reply>(StatusCode::ACCEPTED, examples::claimed)
            .refuses(TRANSCRIPT_REFUSALS)
            .refuses(&[UnknownPath, Stale, Replayed, Voided])
            .refuses(&[Suspended, TooEarly, OwnerActive, BelowThreshold]),
        transcript_route(Action::Veto, "/v1/paths/{path_id}/veto")
            .summary("Close any claim, and void the attestations so far")
            .gives::<Reply>(StatusCode::OK, || examples::reply(Action::Veto, Event::Vetoed))
            .refuses(&[Replayed, VetoUsed]),
        transcript_route(Action::CheckIn, "/v1/paths/{path_id}/check-in")
            .summary("Give a sign of life, which is a veto too")
            .gives::<Reply>(StatusCode::OK, || examples::reply(Action::CheckIn, Event::CheckedIn))
            .refuses(&[Stale, Replayed, Voided]),
        transcript_route(Action::Suspend, "/v1/paths/{path_id}/suspend")
            .summary("Close any claim, and refuse new ones")
            .gives::<Reply>(StatusCode::OK, || examples::reply(Action::Suspend, Event::Suspended))
            .refuses(&[Replayed]),
        transcript_route(Action::Resume, "/v1/paths/{path_id}/resume")
            .summary("Lift the signer's own suspension")
            .gives::<Reply>(StatusCode::OK, || examples::reply(Action::Resume, Event::Resumed))
            .refuses(&[Stale, Replayed, Voided]),
        transcript_route(Action::Revoke, "/v1/paths/{path_id}/revoke")
            .summary("Erase the share, for good")
            .gives::<Reply>(StatusCode::OK, || examples::reply(Action::Revoke, Event::Revoked))
            .refuses(&[Replayed]),
        transcript_route(Action::Status, "/v1/paths/{path_id}/status")
            .summary("The state, with proof that the share is still held, and any note")
            .gives::<Reply>(StatusCode::OK, examples::status)
            .refuses(&[Stale]),
        Route::new("contact", Method::POST, "/v1/paths/{path_id}/contact", contact)
            .summary("Set the owner's address for notices. An empty one removes it")
            .takes::<ContactRequest>(examples::contact_request)
            .gives::<Reply>(StatusCode::OK, || examples::reply(Action::Contact, Event::ContactSet))
            .refuses(TRANSCRIPT_REFUSALS)
            .refuses(&[UnknownPath, WrongAttachment, Stale, Replayed, Voided]),
        Route::new("forward", Method::POST, "/v1/paths/{path_id}/forward", forward)
            .summary("Store a note that leads to a newer kit, in any state. Up to 256 KiB")
            .takes::<ForwardRequest>(examples::forward_request)
            .max_body(MAX_FORWARD_BODY)
            .gives::<Reply>(StatusCode::OK, || examples::reply(Action::Forward, Event::Forwarded))
            .refuses(TRANSCRIPT_REFUSALS)
            .refuses(&[UnknownPath, WrongAttachment, Stale, Replayed, Voided]),
    ]
}

/// The route of an action whose request is one transcript and nothing else.
fn transcript_route(action: Action, path: &'static str) -> Route {
    let access = if action.only_protects() || action == Action::CheckIn {
        Access::Protective
    } else {
        Access::Anyone
    };
    Route::new(action.name(), Method::POST, path, move |request| instruct(request, action))
        .access(access)
        .takes::<TranscriptRequest>(move || examples::transcript_request(action))
        .refuses(TRANSCRIPT_REFUSALS)
        .refuses(&[Code::UnknownPath])
}

fn log_routes() -> Vec<Route> {
    vec![
        Route::new("checkpoint", Method::GET, "/v1/log/checkpoint", checkpoint)
            .summary("The log's signed checkpoint")
            .gives_content(StatusCode::OK, Content::text("text/plain", examples::checkpoint)),
        Route::new("consistency", Method::GET, "/v1/log/consistency", consistency)
            .summary(
                "Proof that the log of `to` entries extends that of `from`, \
                 in the current generation",
            )
            .query(parameters::LOG_SIZES)
            .gives::<ConsistencyProof>(StatusCode::OK, examples::consistency_proof)
            .refuses(&[Code::Malformed]),
    ]
}

/// `/healthz` and `/readyz`.
pub fn probe_routes() -> Vec<Route> {
    vec![
        Route::new("healthz", Method::GET, "/healthz", async |_| ok(&ProbeStatus::OK))
            .summary("Whether the daemon is up, sealed or not")
            .access(Access::Unlimited)
            .gives::<ProbeStatus>(StatusCode::OK, || ProbeStatus::OK),
        Route::new("readyz", Method::GET, "/readyz", readiness)
            .summary("Whether a veto could be recorded now")
            .access(Access::Unlimited)
            .gives::<ProbeStatus>(StatusCode::OK, || ProbeStatus::OK),
    ]
}

async fn card(request: Request) -> HandlerResult {
    ok(&current_card(&request).await?)
}

async fn current_card(request: &Request) -> Result<SignedCard, Refusal> {
    let card = latest_card::card(&request.daemon).await;
    card.ok_or_else(|| {
        Code::Unavailable.because("the card is signed when the custodian is unsealed")
    })
}

async fn readiness(request: Request) -> HandlerResult {
    match request.daemon.not_ready() {
        None => ok(&ProbeStatus::OK),
        Some(why) => Err(Code::Unavailable.because(why)),
    }
}

async fn enrol(request: Request) -> HandlerResult {
    let unsealed = request.daemon.unsealed()?;
    let token = request.token_hash()?;
    // Even a malformed request goes to the writer, since a bad token must be refused first.
    let enrolment = match read_enrolment(&request, &unsealed).await {
        Err(refusal) if refusal.code == Code::Unavailable => return Err(refusal),
        read => read,
    };
    let path_id = enrolment.as_ref().map_or(PathId([0; 32]), |enrolment| enrolment.path.id);
    submit(&request, &unsealed, path_id, PathRequest::Enrol { token, request: enrolment }).await
}

async fn read_enrolment(request: &Request, unsealed: &Unsealed) -> Result<Box<Enrolment>, Refusal> {
    let path_id = request.path_id()?;
    let EnrolRequest { condition, share, transcript } = request.json()?;
    let path = Path::new(path_id, condition);
    let share = match share {
        OfferedShare::Plain(share) => share,
        OfferedShare::Sealed(sealed) => {
            let daemon = &request.daemon;
            let hash = &path.condition_hash;
            let opened = latest_card::open_share(daemon, unsealed, &path_id, hash, &sealed).await?;
            opened.ok_or_else(|| Code::Malformed.because(DOES_NOT_OPEN))?
        }
    };
    let commitment = Hex(*SigningKey::possession(&path_id, &share).public().as_bytes());
    let transcript = transcript.check_signature();
    let card = current_card(request).await?;
    Ok(Box::new(Enrolment { path, share, commitment, card: WindingDown::of(&card), transcript }))
}

async fn release(request: Request) -> HandlerResult {
    let unsealed = request.daemon.unsealed()?;
    let path_id = request.path_id()?;
    let ReleaseRequest { claim, attestations, beacon } = request.json()?;
    let claim = claim.check_signature();
    let attestations = attestations.into_iter().map(Transcript::check_signature).collect();
    submit(&request, &unsealed, path_id, PathRequest::Release { claim, attestations, beacon }).await
}

/// Handles a veto, a check-in, a suspension, a resumption, a revocation or a status.
async fn instruct(request: Request, action: Action) -> HandlerResult {
    let unsealed = request.daemon.unsealed()?;
    let path_id = request.path_id()?;
    let TranscriptRequest { transcript } = request.json()?;
    let transcript = transcript.check_signature();
    submit(&request, &unsealed, path_id, PathRequest::Single { action, transcript }).await
}

async fn contact(request: Request) -> HandlerResult {
    let unsealed = request.daemon.unsealed()?;
    let path_id = request.path_id()?;
    let ContactRequest { transcript, email, salt } = request.json()?;
    let contact = PathRequest::Contact {
        transcript: transcript.check_signature(),
        attachment: contact_attachment(&salt, &email),
        address: email,
    };
    submit(&request, &unsealed, path_id, contact).await
}

async fn forward(request: Request) -> HandlerResult {
    let unsealed = request.daemon.unsealed()?;
    let path_id = request.path_id()?;
    let ForwardRequest { transcript, note } = request.json()?;
    let transcript = transcript.check_signature();
    let forward = PathRequest::Forward { transcript, attachment: note.hash(), note };
    submit(&request, &unsealed, path_id, forward).await
}

/// Hands a request about a path to the writer, and responds with its reply once that is durable.
async fn submit(
    request: &Request,
    unsealed: &Unsealed,
    path_id: PathId,
    path_request: PathRequest,
) -> HandlerResult {
    let is_release = matches!(path_request, PathRequest::Release { .. });
    let reply_key = path_request.reply_key();
    // HPKE's key agreement needs no share, so it is done while the writer commits.
    let key_agreement = async {
        let reply_key = reply_key?;
        // Requests that have yet to reach the writer go first.
        tokio::task::yield_now().await;
        Envelope::new(path_id, reply_key)
    };
    let commit = unsealed.writer.instruct(path_id, path_request);
    let (durable, envelope) = futures_util::future::join(commit, key_agreement).await;
    let durable = durable?;

    let position = durable.value.position;
    let is_new_path = durable.value.created;
    let receipt = match durable.committed.receipt(position) {
        Some(receipt) => receipt,
        // Boxed, or every request would carry, copy and wipe the room that this rare step needs.
        None => Box::pin(earlier_receipt(request, unsealed, position)).await?,
    };
    if is_release {
        // It may have waited on slow storage while an operator sealed.
        request.daemon.unsealed()?;
    }
    let forwarded = durable.value.forwarded;
    let mut reply = durable.into_reply(receipt, envelope)?;
    if let Some(named) = forwarded {
        reply.note = Box::pin(stored_note(request, unsealed, path_id, named)).await?;
    }
    let status = match &reply.share {
        None if is_release => StatusCode::ACCEPTED,
        _ if is_new_path => StatusCode::CREATED,
        _ => StatusCode::OK,
    };
    response::with_status(status, &reply)
}

/// The receipt of an entry that an earlier batch wrote.
async fn earlier_receipt(
    request: &Request,
    unsealed: &Unsealed,
    position: Position,
) -> Result<Receipt, Refusal> {
    let mut db = request.daemon.ledger.db().await.map_err(unavailable)?;
    log::receipt(&mut db, position, &unsealed.keys).await.map_err(unavailable)
}

/// The note that a path's row names. It is read here, so that the writer never waits for one. If
/// it is damaged, the status goes without it, and the owner's next check stores it again.
async fn stored_note(
    request: &Request,
    unsealed: &Unsealed,
    path_id: PathId,
    named: Forwarded,
) -> Result<Option<Note>, Refusal> {
    let mut db = request.daemon.ledger.db().await.map_err(unavailable)?;
    let stored = match forwarding_notes::read(&mut db, path_id).await {
        Ok(stored) => stored,
        // A ledger that is only out of reach must not pass for one that has no note.
        Err(_) => {
            drop(db);
            let mut db = request.daemon.ledger.db().await.map_err(unavailable)?;
            forwarding_notes::read(&mut db, path_id).await.unwrap_or_default()
        }
    };
    let own = stored.filter(|stored| {
        let authentic = stored.authenticate(&unsealed.keys);
        forwarding::own_note(Some(named), stored.hash(), authentic).is_some()
    });
    if own.is_none() {
        tracing::error!(%path_id, "a forwarding note is missing or damaged; see `ctdap mend`");
    }
    Ok(own.and_then(|stored| stored.into_note()))
}

async fn checkpoint(request: Request) -> HandlerResult {
    // Loopback keeps no peer away where a balancer or a tunnel on this machine leads there.
    if request.daemon.folder.is_rehearsal() && request.head.uri.query() == Some(FOR_A_PEER) {
        return Err(Code::Unavailable.because("this is a rehearsal, which shows no peer its log"));
    }
    let commit = request.daemon.unsealed()?.writer.latest_commit().await?;
    Ok(commit.signed_checkpoint.clone().into_response())
}

async fn consistency(request: Request) -> HandlerResult {
    let unsealed = request.daemon.unsealed()?;
    let query = request.query()?;
    let from: u64 = query.required("from")?;
    let to: u64 = query.required("to")?;
    let current = unsealed.writer.latest_commit().await?.checkpoint;
    if from > to || to > current.size {
        return Err(Code::Malformed.because(format!(
            "`from` may not exceed `to`, nor `to` the log's size, which is {}",
            current.size
        )));
    }
    let mut db = request.daemon.ledger.db().await.map_err(unavailable)?;
    let proof = log::consistency(&mut db, current.generation, from, to).await;
    ok(&ConsistencyProof { proof: proof.map_err(unavailable)? })
}
