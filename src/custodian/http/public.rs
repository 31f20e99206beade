//! The routes of the protocol's section 5.

use axum::http::{Method, StatusCode, header};
use axum::response::IntoResponse;
use serde_json::json;

use super::call::{Answer, Call, ok, reply, unavailable};
use super::openapi;
use super::routes::{Access, Route};
use crate::custodian::daemon::Unsealed;
use crate::custodian::ledger::log;
use crate::custodian::ledger::paths::Path;
use crate::custodian::writer::{Ask, Enrolment, Envelope, Job};
use crate::protocol::message::{
    ConsistencyProof, ContactRequest, EnrolRequest, ReleaseRequest, TranscriptRequest,
    contact_attachment,
};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Action, Hex, PathId, SigningKey, Transcript};

pub fn routes() -> Vec<Route> {
    use Code::*;
    let signed = |route: Route| {
        route.refuses(&[
            Malformed,
            WrongAction,
            WrongPath,
            WrongCondition,
            WrongCustodian,
            NotPermitted,
            BadSignature,
            Revoked,
        ])
    };
    let single = |action: Action, path, body, answer, summary| {
        let route =
            signed(Route::new(action.name(), Method::POST, path, move |call| single(call, action)));
        let route = route.summary(summary).takes(body).gives(200, answer).refuses(&[UnknownPath]);
        match action {
            Action::Status => route.refuses(&[Stale]),
            Action::CheckIn | Action::Resume => route.refuses(&[Stale, Replayed, Voided]),
            _ => route.access(Access::Protective).refuses(&[Replayed]),
        }
    };
    vec![
        Route::new("card", Method::GET, "/v1/card", card).summary("The custodian's signed card").gives(200, "SignedCard"),
        signed(Route::new("enrol", Method::PUT, "/v1/paths/{path_id}", enrol))
            .summary("Store a share under a condition. The same again answers 200 with the first receipt")
            .access(Access::Enrolment)
            .takes("EnrolRequest")
            .gives(201, "Reply.enrolled")
            .gives(200, "Reply.enrolled")
            .refuses(&[WrongAttachment, Stale, Conflict, Replayed, Voided]),
        signed(Route::new("release", Method::POST, "/v1/paths/{path_id}/release", release))
            .summary("Open a claim, or collect it. 202 while it waits")
            .takes("ReleaseRequest")
            .gives(200, "Reply.released")
            .gives(202, "Reply.claimed")
            .refuses(&[UnknownPath, Stale, Replayed, Voided, Suspended, TooEarly, OwnerActive, BelowThreshold]),
        single(Action::Veto, "/v1/paths/{path_id}/veto", "TranscriptRequest.veto", "Reply.vetoed", "Close any claim, and void the attestations so far")
            .refuses(&[VetoUsed]),
        single(Action::CheckIn, "/v1/paths/{path_id}/check-in", "TranscriptRequest.check-in", "Reply.checked-in", "Give a sign of life, which is a veto too"),
        single(Action::Suspend, "/v1/paths/{path_id}/suspend", "TranscriptRequest.suspend", "Reply.suspended", "Close any claim, and refuse new ones"),
        single(Action::Resume, "/v1/paths/{path_id}/resume", "TranscriptRequest.resume", "Reply.resumed", "Lift the signer's own suspension"),
        single(Action::Revoke, "/v1/paths/{path_id}/revoke", "TranscriptRequest.revoke", "Reply.revoked", "Erase the share, for good"),
        single(Action::Status, "/v1/paths/{path_id}/status", "TranscriptRequest.status", "Reply.status", "The state, with proof that the share is still held"),
        signed(Route::new("contact", Method::POST, "/v1/paths/{path_id}/contact", contact))
            .summary("Set the owner's address for notices. An empty one removes it")
            .takes("ContactRequest")
            .gives(200, "Reply.contact-set")
            .refuses(&[UnknownPath, WrongAttachment, Stale, Replayed, Voided]),
        Route::new("checkpoint", Method::GET, "/v1/log/checkpoint", checkpoint).summary("The log's signed checkpoint").gives(200, "Checkpoint"),
        Route::new("consistency", Method::GET, "/v1/log/consistency", consistency)
            .summary("Proof that the log of `to` entries extends that of `from`, in the current generation")
            .query(&["from", "to"])
            .gives(200, "ConsistencyProof")
            .refuses(&[Malformed]),
        Route::new("healthz", Method::GET, "/healthz", async |_| ok(&json!({"status": "ok"})))
            .summary("Whether the daemon is up, sealed or not")
            .access(Access::Unlimited)
            .gives(200, "Status"),
        Route::new("readyz", Method::GET, "/readyz", ready).summary("Whether a veto could be recorded now").access(Access::Unlimited).gives(200, "Status"),
        Route::new("openapi", Method::GET, "/openapi.yaml", async |_| Ok(([(header::CONTENT_TYPE, "application/yaml")], openapi::yaml()).into_response()))
            .summary("This document")
            .gives(200, "OpenApi"),
    ]
}

async fn card(call: Call) -> Answer {
    ok(&call.daemon.card().ok_or_else(|| {
        Code::Unavailable.because("the card is signed when the custodian is unsealed")
    })?)
}

async fn ready(call: Call) -> Answer {
    call.daemon
        .not_ready()
        .map_or_else(|| ok(&json!({"status": "ok"})), |why| Err(Code::Unavailable.because(why)))
}

async fn enrol(call: Call) -> Answer {
    let (unsealed, token) = (call.daemon.unsealed()?, call.bearer()?);
    let request = call.param("path_id").and_then(|path_id| {
        let EnrolRequest { condition, share, transcript } = call.json()?;
        let commitment = Hex(*SigningKey::possession(&path_id, &share).public().as_bytes());
        Ok(Box::new(Enrolment {
            path: Path::new(path_id, condition),
            share,
            commitment,
            transcript: transcript.check_signature(),
        }))
    });
    let path_id = request.as_ref().map_or(PathId([0; 32]), |enrolment| enrolment.path.id);
    submit(&call, &unsealed, path_id, Ask::Enrol { token, request }).await
}

async fn release(call: Call) -> Answer {
    let (unsealed, path_id) = (call.daemon.unsealed()?, call.param("path_id")?);
    let ReleaseRequest { claim, attestations, beacon } = call.json()?;
    let attestations = attestations.into_iter().map(Transcript::check_signature).collect();
    submit(
        &call,
        &unsealed,
        path_id,
        Ask::Release { claim: claim.check_signature(), attestations, beacon },
    )
    .await
}

async fn single(call: Call, action: Action) -> Answer {
    let (unsealed, path_id) = (call.daemon.unsealed()?, call.param("path_id")?);
    let TranscriptRequest { transcript } = call.json()?;
    submit(
        &call,
        &unsealed,
        path_id,
        Ask::Single { action, transcript: transcript.check_signature() },
    )
    .await
}

async fn contact(call: Call) -> Answer {
    let (unsealed, path_id) = (call.daemon.unsealed()?, call.param("path_id")?);
    let ContactRequest { transcript, email, salt } = call.json()?;
    let attachment = contact_attachment(&salt, &email);
    submit(
        &call,
        &unsealed,
        path_id,
        Ask::Contact { transcript: transcript.check_signature(), address: email, attachment },
    )
    .await
}

async fn submit(call: &Call, unsealed: &Unsealed, path_id: PathId, ask: Ask) -> Answer {
    let is_release = matches!(ask, Ask::Release { .. });
    let reply_key = ask.reply_key();
    let meanwhile = async {
        let to = reply_key?;
        // Requests that have yet to reach the writer go first.
        tokio::task::yield_now().await;
        Envelope::new(path_id, to)
    };
    let committing = unsealed.writer.ask(|reply| Job::Path(path_id, Box::new(ask), reply));
    let (durable, envelope) = futures_util::future::join(committing, meanwhile).await;
    let durable = durable?;
    let (position, created) = (durable.value.position, durable.value.created);
    let receipt = match durable.committed.receipt(position) {
        Some(fresh) => fresh,
        // Boxed, or every request would carry, copy and wipe the room that this rare step needs.
        None => Box::pin(async {
            log::receipt(&mut call.daemon.ledger.db().await?, position, &unsealed.keys).await
        })
        .await
        .map_err(unavailable)?,
    };
    if is_release {
        // It may have waited on slow storage while an operator sealed.
        call.daemon.unsealed()?;
    }
    let answer = durable.into_reply(receipt, envelope)?;
    let status = match &answer.share {
        None if is_release => StatusCode::ACCEPTED,
        _ if created => StatusCode::CREATED,
        _ => StatusCode::OK,
    };
    reply(status, &answer)
}

async fn checkpoint(call: Call) -> Answer {
    Ok(call.daemon.unsealed()?.writer.ask(Job::Head).await?.committed.note.clone().into_response())
}

async fn consistency(call: Call) -> Answer {
    let (unsealed, query) = (call.daemon.unsealed()?, call.query()?);
    let number = |name| {
        query
            .get::<u64>(name)?
            .ok_or_else(|| Refusal::new(Code::Malformed, format!("{name}: is missing")))
    };
    let (from, to) = (number("from")?, number("to")?);
    let current = unsealed.writer.ask(Job::Head).await?.committed.checkpoint;
    if from > to || to > current.size {
        return Err(Code::Malformed.because(format!(
            "`from` may not exceed `to`, nor `to` the log's size, which is {}",
            current.size
        )));
    }
    let proof = async {
        log::consistency(&mut call.daemon.ledger.db().await?, current.generation, from, to).await
    };
    ok(&ConsistencyProof { proof: proof.await.map_err(unavailable)? })
}
