//! The three things that a daemon does over the network with a peer: watch it, ask what it has
//! kept of us, and hand it a card. They go through the client that wallets use.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use reqwest::Method;

use super::limits::{MAX_CARD_BYTES, MAX_NOTE_BYTES, MAX_REPLY_BYTES, fit_to_keep};
use super::record::{Record, SignedCheckpoint};
use super::watched::WatchedPeer;
use crate::client::{Connection, Failure, Network};
use crate::custodian::policy::peer::{Succession, succession};
use crate::protocol::card::SignedCard;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::json::{self, Json};
use crate::protocol::merkle::is_consistent;
use crate::protocol::message::ConsistencyProof;
use crate::protocol::peers::{Peer, PeerList};
use crate::protocol::{Hex, PublicKey};
use crate::system::simulated;

/// For one request to a peer, from the connection to the reply's last byte.
pub const TIMEOUT: Duration = Duration::from_secs(5);

/// The query with which a peer asks for a checkpoint. A rehearsal refuses it, since a peer that
/// kept a rehearsal's checkpoint would stop the real custodian. Every other daemon ignores it.
pub const FOR_A_PEER: &str = "for=peer";

/// Two checkpoints that one peer has signed, and that cannot both be true.
pub struct Contradiction {
    /// The one that is kept.
    pub kept: String,
    /// The one that it shows now.
    pub shown: String,
}

/// Reads the peer's card and checkpoint, and keeps each if it may. It gives a contradiction only
/// when that begins, and fails if it could not tell.
pub fn watch(peer: &WatchedPeer) -> Result<Option<Contradiction>> {
    peer.refresh()?;
    let (mut connection, body) = call(peer, Method::GET, "/v1/card", "")?;
    // A bad card must not keep the log from being watched.
    let card_kept = keep_card(peer, &body);
    match follow_log(peer, &mut connection)? {
        None => card_kept.map(|()| None),
        contradiction => Ok(contradiction),
    }
}

/// What the peer has kept of the custodian with this `identity`, as far as that custodian has
/// signed it. A list that names it twice gives two.
pub fn ask(peer: &WatchedPeer, identity: PublicKey) -> Result<Vec<Peer>> {
    let (_, body) = call(peer, Method::GET, "/v1/peers", "")?;
    let list = PeerList::read(&body, |listed| *listed == identity);
    let fit = |kept: Peer| {
        let checkpoint = kept.checkpoint.filter(|note| note.len() <= MAX_NOTE_BYTES);
        Some(Peer { card: fit_to_keep(&kept.card)?, checkpoint })
    };
    Ok(list.context("its list of peers is malformed")?.peers.into_iter().filter_map(fit).collect())
}

/// Hands the peer a card of ours, and gives the card that it says it keeps now.
pub fn send_card(peer: &WatchedPeer, card: &SignedCard) -> Result<SignedCard> {
    let route = format!("/v1/peers/{}", Hex(*card.identity.as_bytes()));
    let (_, body) = call(peer, Method::PUT, &route, &json::line(card))?;
    SignedCard::from_bytes(&body).map_err(|_| anyhow!("its reply is no signed card"))
}

/// Does `work` with all `peers` at once, and gives the results in their order. It returns within
/// `limit`, and leaves the slow ones to end by themselves.
pub fn with_each<T: Send + 'static>(
    peers: &[Arc<WatchedPeer>],
    limit: Duration,
    work: impl Fn(&WatchedPeer) -> Result<T> + Clone + Send + 'static,
) -> Vec<Result<T>> {
    if simulated::is_active() {
        return peers.iter().map(|peer| work(peer)).collect();
    }
    let deadline = Instant::now() + limit;
    let start = |peer: &Arc<WatchedPeer>| {
        let (sender, receiver) = mpsc::channel();
        let peer = peer.clone();
        let work = work.clone();
        let run = move || drop(sender.send(work(&peer)));
        std::thread::Builder::new().name("peer".into()).spawn(run).map(|_| receiver)
    };
    let started: Vec<_> = peers.iter().map(start).collect();
    let finish = |receiver: std::io::Result<mpsc::Receiver<Result<T>>>| {
        let time_left = deadline.saturating_duration_since(Instant::now());
        receiver?.recv_timeout(time_left).map_err(|_| anyhow!("it did not answer in time"))?
    };
    started.into_iter().map(finish).collect()
}

/// Sends a first request: to the newest card's URL and, if no connection is made, to that of the
/// card in the settings.
fn call(
    peer: &WatchedPeer,
    method: Method,
    route: &str,
    body: &str,
) -> Result<(Connection, Vec<u8>)> {
    let card = peer.record().card;
    let mut network = Network { timeout: TIMEOUT, ..Network::default() };
    network.moved.extend(peer.fixed_url.clone().map(|url| (card.identity.to_string(), url)));
    let send_to = |url: &str| {
        let mut connection = Connection::of_card(&card, url, &network);
        let reply = connection.request(method.clone(), route, None, body)?;
        Ok((connection, reply))
    };
    let has_other_url = peer.fixed_url.is_none() && peer.named_by.url != card.url;
    let sent = match send_to(&card.url) {
        Err(Failure::NotConnected(_)) if has_other_url => send_to(&peer.named_by.url),
        sent => sent,
    };
    let (connection, reply): (_, Vec<u8>) = sent.map_err(describe)?;
    ensure!(reply.len() <= MAX_REPLY_BYTES, "its reply has over {MAX_REPLY_BYTES} bytes");
    Ok((connection, reply))
}

fn keep_card(peer: &WatchedPeer, body: &[u8]) -> Result<()> {
    let card = SignedCard::from_bytes(body).map_err(|error| describe(error.into()))?;
    ensure!(card.identity == peer.identity(), "its card is another custodian's");
    let card = fit_to_keep(&card);
    let card = card.with_context(|| format!("its card has over {MAX_CARD_BYTES} bytes"))?;
    peer.offer_card(card).map(drop)
}

fn follow_log(peer: &WatchedPeer, connection: &mut Connection) -> Result<Option<Contradiction>> {
    // Read before the current one is fetched, or a log that grew in between would look shorter.
    let kept = peer.record().checkpoint;
    let shown = fetch_checkpoint(peer, connection)?;
    let follows = match &kept {
        Some(kept) => follows(peer, connection, kept.checkpoint, shown.checkpoint)?,
        None => true,
    };
    let mut begun = None;
    peer.update(|record: &mut Record| {
        if record.checkpoint != kept {
            // Another daemon has moved on meanwhile, and the next round starts from there.
            return;
        }
        if follows {
            record.checkpoint = Some(shown);
            record.contradiction = None;
            return;
        }
        if let Some(kept) = kept.filter(|_| record.contradiction.is_none()) {
            begun = Some(Contradiction { kept: kept.note, shown: shown.note.clone() });
        }
        record.contradiction = Some(shown);
    })?;
    Ok(begun)
}

/// Whether `shown` can follow `kept`. It fails if there is no proof either way.
fn follows(
    peer: &WatchedPeer,
    connection: &mut Connection,
    kept: Checkpoint,
    shown: Checkpoint,
) -> Result<bool> {
    match succession(kept, shown) {
        Succession::Same | Succession::Restored => return Ok(true),
        Succession::Contradicts => return Ok(false),
        Succession::Longer if kept.size == 0 => return Ok(true),
        Succession::Longer => {}
    }
    let route = format!("/v1/log/consistency?from={}&to={}", kept.size, shown.size);
    let body = connection.get(&route).map_err(describe)?;
    let proof = serde_json::from_slice::<ConsistencyProof>(&body);
    let proof = proof.map_err(|_| anyhow!("its consistency proof is malformed"))?.proof;
    if is_consistent(kept.tree(), shown.tree(), &proof) {
        return Ok(true);
    }
    // A proof is of whichever generation is current, and a restore may have come in between.
    let afterwards = fetch_checkpoint(peer, connection)?.checkpoint;
    ensure!(afterwards.generation <= shown.generation, "it was restored while it was being read");
    Ok(false)
}

fn fetch_checkpoint(peer: &WatchedPeer, connection: &mut Connection) -> Result<SignedCheckpoint> {
    let body = connection.get(&format!("/v1/log/checkpoint?{FOR_A_PEER}")).map_err(describe)?;
    ensure!(body.len() <= MAX_NOTE_BYTES, "its checkpoint has over {MAX_NOTE_BYTES} bytes");
    let note = String::from_utf8_lossy(&body).into_owned();
    Ok(SignedCheckpoint::verify(note, &peer.identity())?)
}

/// A failure's words are cut short and safe to print, whatever the peer has put in them.
fn describe(failure: Failure) -> anyhow::Error {
    anyhow!("it {failure}")
}
