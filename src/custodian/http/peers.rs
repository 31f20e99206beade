//! The routes about peers: the list, a peer's new card, and an operator's announcement of ours.
//!
//! The two public ones need no key, so a sealed daemon serves them too. Neither calls a peer.

use std::time::Duration;

use axum::http::{Method, StatusCode};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::examples;
use super::request::Request;
use super::response::{HandlerResult, ok, unavailable};
use super::route::{Access, Route};
use crate::ErrorKind;
use crate::custodian::daemon::announce::{self, Announced, Announcement};
use crate::custodian::ledger::Location;
use crate::custodian::peers::{MAX_CARD_BYTES, fit_to_keep};
use crate::custodian::policy::access::Right;
use crate::protocol::Hex;
use crate::protocol::card::SignedCard;
use crate::protocol::json::Json;
use crate::protocol::peers::{Peer, PeerList};
use crate::protocol::refusal::{Code, Refusal};

/// If the folder is slower than this, the list in memory is handed out.
const READ_TIMEOUT: Duration = Duration::from_secs(1);

/// The public routes, in the order of `openapi.yaml`.
pub fn routes() -> Vec<Route> {
    let list_example = || PeerList {
        peers: vec![Peer { card: examples::card(), checkpoint: Some(examples::checkpoint()) }],
    };
    vec![
        Route::new("peers", Method::GET, "/v1/peers", list)
            .summary("The card and the checkpoint that this custodian has kept of each peer")
            // A peer that was rolled back must learn so, whatever else its address has sent.
            .access(Access::Protective)
            .gives::<PeerList>(StatusCode::OK, list_example),
        Route::new("peer-card", Method::PUT, "/v1/peers/{identity}", take_card)
            .summary("Hand over a peer's newer card. The reply is the card that is now kept")
            .takes::<SignedCard>(examples::card)
            .gives::<SignedCard>(StatusCode::OK, examples::card)
            .refuses(&[Code::Malformed, Code::BadSignature]),
    ]
}

/// The admin listener's route for `ctdap admin announce`.
pub fn announce_route() -> Route {
    let example = || {
        let card = examples::card();
        let name = "Another Trust".into();
        let peer = Announced { name, identity: card.identity, kept: true, problem: None };
        Announcement { card, peers: vec![peer] }
    };
    Route::new("announce", Method::POST, "/admin/v1/announce", announce)
        .summary("Sign a new card, and send it to each peer. See `kept` for who has taken it")
        .access(Access::Admin(Right::Act))
        .gives::<Announcement>(StatusCode::OK, example)
        .refuses(&[Code::Conflict])
}

async fn list(request: Request) -> HandlerResult {
    let daemon = &request.daemon;
    // Where several daemons can serve, another may have kept something newer.
    if matches!(daemon.ledger.location, Location::Postgres(_)) && !daemon.peers.is_empty() {
        let refresh = async {
            let turn = daemon.peer_reads.clone().lock_owned().await;
            let peers = daemon.peers.clone();
            let read_in_turn = move || {
                let _turn = turn;
                // A file that cannot be read is reported by its peer's watcher.
                peers.iter().for_each(|peer| drop(peer.refresh()));
            };
            spawn_blocking(read_in_turn).await
        };
        let _ = timeout(READ_TIMEOUT, refresh).await;
    }
    ok(&PeerList { peers: daemon.peers.iter().map(|peer| peer.listed()).collect() })
}

async fn take_card(request: Request) -> HandlerResult {
    let daemon = &request.daemon;
    let named = request.url_parameter::<Hex<32>>("identity").ok();
    let peer = daemon.peers.iter().find(|peer| named == Some(Hex(*peer.identity().as_bytes())));
    let peer = peer.ok_or_else(|| Code::NotFound.because("that identity is no peer of ours"))?;
    let card = read_card(&request.body)?;
    if card.identity != peer.identity() {
        return Err(Code::BadSignature.because("the card is signed by another identity"));
    }
    // Requests take turns, so that no number of them can use up the threads that may block.
    let turn = daemon.peer_writes.clone().lock_owned().await;
    let peer = peer.clone();
    let keep_in_turn = move || {
        let _turn = turn;
        peer.offer_card(card)
    };
    let kept = spawn_blocking(keep_in_turn).await.map_err(anyhow::Error::from).flatten();
    ok(&kept.map_err(|error| {
        tracing::error!(error = ?format!("{error:#}"), "cannot keep a peer's card");
        Code::Unavailable.because("the card cannot be stored; try again later")
    })?)
}

fn read_card(body: &[u8]) -> Result<SignedCard, Refusal> {
    let card = SignedCard::from_bytes(body).map_err(|error| match error.kind() {
        ErrorKind::Untrusted => Code::BadSignature.because("the card's signature does not verify"),
        _ => error.into(),
    })?;
    let too_large = || Code::TooLarge.because(format!("a card may have {MAX_CARD_BYTES} bytes"));
    fit_to_keep(&card).ok_or_else(too_large)
}

async fn announce(request: Request) -> HandlerResult {
    tracing::info!(operator = request.operator, "announcing a new card to the peers");
    let daemon = request.daemon.clone();
    // Its own task, so that a client that hangs up does not leave it half done.
    let task = tokio::spawn(async move { announce::announce(&daemon).await });
    ok(&task.await.map_err(|error| unavailable(error.into()))??)
}
