//! Real firms that watch each other, and a stand-in for a peer that says whatever a test wants.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use ctdap::custodian::keyring::lock::Credential;
use ctdap::custodian::keyring::mirrors::Mirrors;
use ctdap::custodian::tls::pin_in;
use ctdap::protocol::card::{Card, SignedCard};
use ctdap::protocol::checkpoint::Checkpoint;
use ctdap::protocol::json::Json;
use ctdap::protocol::{Hex, PublicKey, SigningKey};
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, HttpResponse, Ran, Server, World, eventually, key};

/// What a daemon logs if it unseals although no peer has shown it a checkpoint.
pub const UNWITNESSED: &str = "a rollback would go unseen";

/// The firms `a` and `b`, each the other's peer, once `b` has kept a checkpoint of `a`.
pub fn pair(world: &World) -> (Custodian, Custodian) {
    let mut a = world.custodian("a");
    world.copy("a/card.json", "a.card");
    let b = world.custodian_with("b", "--peer a.card");
    world.copy("b/card.json", "b.card");
    a.flags = "--peer b.card".into();
    a.restart();
    until_seen(&a, &b);
    (a, b)
}

/// Lets ten seconds pass on the mock clock, again and again, until something has `happened`.
#[track_caller]
pub fn in_some_round(world: &World, what: &str, mut happened: impl FnMut() -> bool) {
    eventually(what, || {
        let has_happened = happened();
        if !has_happened {
            world.advance(10);
        }
        has_happened
    });
}

/// Waits until `watcher` has kept the current checkpoint and card of `firm`.
#[track_caller]
pub fn until_seen(firm: &Custodian, watcher: &Custodian) {
    in_some_round(&firm.world, "the peer has caught up", || {
        let kept = kept_by(watcher, firm.identity);
        kept["checkpoint"] == firm.get("/v1/log/checkpoint").is(200).text
            && kept["card"] == firm.get("/v1/card").body
    });
}

/// Waits until a series of the metrics of `firm` has this `value`. One round may not be enough,
/// since on a stalled machine any call to a peer can miss its five seconds.
#[track_caller]
pub fn until_metric(firm: &Custodian, series: &str, value: u64) {
    in_some_round(&firm.world, &format!("{series} is {value}"), || metric(firm, series) == value);
}

/// Runs `ctdap admin announce` until it says these `words`, as an operator does if a peer is slow.
#[track_caller]
pub fn announce_until(firm: &Custodian, words: &str) -> Ran {
    let mut last = None;
    eventually(&format!("an announcement says {words:?}"), || {
        last.insert(firm.run("admin announce")).out.contains(words)
    });
    last.unwrap()
}

/// Waits until the one firm that watches `peer` has been through a whole round with it.
#[track_caller]
pub fn until_asked_twice(peer: &Custodian) {
    let asked = || metric(peer, "ctdap_requests_total{route=\"peers\",code=\"ok\"}");
    let before = asked();
    in_some_round(&peer.world, "the peer is asked twice", || asked() >= before + 2);
}

/// The item of `GET /v1/peers` about `identity`, or null.
pub fn kept_by(watcher: &Custodian, identity: PublicKey) -> Value {
    let list = watcher.get("/v1/peers").is(200).body;
    let is_it = |item: &&Value| item["card"]["card"]["identity"] == json!(identity);
    list["peers"].as_array().unwrap().iter().find(is_it).cloned().unwrap_or_default()
}

/// Sends `body` as the new card of the peer with this `identity`.
pub fn put_card(watcher: &Custodian, identity: PublicKey, body: &Value) -> HttpResponse {
    let url = format!("{}/v1/peers/{}", watcher.url, Hex(*identity.as_bytes()));
    watcher.request("PUT", &url, &[], body.to_string())
}

/// The value of one series, or 0 if it is missing.
pub fn metric(firm: &Custodian, series: &str) -> u64 {
    let metrics = firm.admin("GET", "/metrics", Value::Null).is(200).text;
    let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.map_or(0, |value| value.parse().unwrap())
}

/// What a firm's health says of the peer with this `identity`.
pub fn health_of(watcher: &Custodian, identity: PublicKey) -> Value {
    watcher.health()["peers"][identity.to_string()].clone()
}

/// The card that `firm` hands out.
pub fn card_of(firm: &Custodian) -> SignedCard {
    SignedCard::from_json(firm.get("/v1/card").is(200).body).unwrap()
}

/// The identity key of `firm`, as a thief of its keyring and credential has it.
pub fn identity_key(firm: &Custodian) -> SigningKey {
    let world = &firm.world;
    let share = world.read(&format!("{}.shares/share-1.txt", firm.name));
    let credential = Credential::Shares(vec![share.trim().parse().unwrap()]);
    let mirror = world.path(&format!("{}/keyring", firm.name));
    let master = Mirrors::newest_master(&[mirror]).unwrap().unwrap();
    master.unlock(&credential).unwrap().identity.clone()
}

/// A checkpoint with a root that no log has, signed by `signer`.
pub fn made_up_checkpoint(signer: &SigningKey, generation: u64, size: u64) -> String {
    Checkpoint { generation, size, root: Hex([7; 32]) }.sign(signer)
}

/// Stops `firm`, copies all that its machine has, and starts it again.
pub fn take_snapshot(firm: &mut Custodian) {
    firm.stop();
    firm.world.copy(&firm.name, "snapshot");
    firm.database.save(&firm.world, "snapshot");
    firm.start();
}

/// Stops `firm`, and puts back its ledger, keyring and folder.
pub fn put_back_snapshot(firm: &mut Custodian) {
    firm.stop();
    firm.world.copy("snapshot", &firm.name);
    firm.database.put_back(&firm.world, "snapshot");
}

/// Puts back the snapshot of `firm`, and asserts that it refuses to start with these `words`. It
/// may start if its peers were too slow and it says so, and is then put back once more.
#[track_caller]
pub fn refuses_once_put_back(firm: &mut Custodian, words: &str) {
    eventually("a peer answers in time", || {
        put_back_snapshot(firm);
        let logged_before = firm.log().len();
        let has_refused = firm.try_start().is_err();
        let said = &firm.log()[logged_before..];
        assert!(said.contains(if has_refused { words } else { UNWITNESSED }), "{said}");
        has_refused
    });
}

/// A peer whose card is in `NAME.card`. It leaves a request for a route unanswered until it is told
/// what to say.
pub struct StandIn {
    /// Its identity key.
    pub key: SigningKey,
    /// Its first card.
    pub card: Card,
    /// What takes its requests.
    pub server: Server,
    replies: Arc<Mutex<Replies>>,
}

/// For each route, the statuses and bodies to give in turn. The last is given again and again.
type Replies = HashMap<String, Vec<(u16, String)>>;

impl StandIn {
    /// One that accepts connections, and says nothing.
    pub fn silent(world: &World, name: &str) -> Self {
        let replies = Arc::<Mutex<Replies>>::default();
        let script = replies.clone();
        let server = Server::https(world, move |request| {
            let mut script = script.lock().unwrap();
            let replies = script.get_mut(request.path.split('?').next().unwrap())?;
            Some(if replies.len() > 1 { replies.remove(0) } else { replies[0].clone() })
        });
        let key = key(name);
        let card = Card {
            name: name.into(),
            url: server.url.clone(),
            identity: key.public(),
            pins: vec![pin_in(&world.path("server.pem")).unwrap()],
            issued: world.now(),
            valid_until: world.now() + 90 * DAY,
            enrolment_key: None,
            features: Vec::new(),
            closes: None,
            disowned: false,
        };
        world.write(&format!("{name}.card"), json!(card.clone().sign(&key)).to_string());
        Self { key, card, server, replies }
    }

    /// One that shows its card, a log of five entries, and no peers.
    pub fn new(world: &World, name: &str) -> Self {
        let peer = Self::silent(world, name);
        peer.says("/v1/card", peer.signed(|_| {}));
        peer.says("/v1/log/checkpoint", made_up_checkpoint(&peer.key, 2, 5));
        peer.says("/v1/peers", json!({"peers": []}));
        peer
    }

    /// Its card with a `change`, signed.
    pub fn signed(&self, change: impl FnOnce(&mut Card)) -> Value {
        let mut card = self.card.clone();
        change(&mut card);
        json!(card.sign(&self.key))
    }

    /// Has it answer `route` with 200 and this body.
    pub fn says(&self, route: &str, body: impl ToString) {
        self.replies_in_turn(route, vec![(200, body.to_string())]);
    }

    /// Has it answer `route` with each of `replies`, and then always with the last.
    pub fn replies_in_turn(&self, route: &str, replies: Vec<(u16, String)>) {
        self.replies.lock().unwrap().insert(route.into(), replies);
    }

    /// Waits until `watcher` has kept a checkpoint of its.
    #[track_caller]
    pub fn until_kept_by(&self, watcher: &Custodian) {
        let is_kept = || kept_by(watcher, self.card.identity)["checkpoint"].is_string();
        in_some_round(&watcher.world, "its checkpoint is kept", is_kept);
    }

    /// Waits until its watcher has begun and ended a round with it, which may have failed.
    #[track_caller]
    pub fn until_watched(&self, world: &World) {
        let rounds = || self.server.requests().iter().filter(|it| it.path == "/v1/card").count();
        let before = rounds();
        in_some_round(world, "the peer is watched twice", || rounds() >= before + 2);
    }
}
