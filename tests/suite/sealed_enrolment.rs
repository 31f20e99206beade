//! Enrolments whose share is sealed to the card's key: on the wire, and from our wallet.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use ctdap::custodian::keyring::lock::Credential;
use ctdap::custodian::keyring::mirrors::Mirrors;
use ctdap::protocol::card::{Card, SignedCard};
use ctdap::protocol::json::Json;
use ctdap::protocol::secret::Share;
use ctdap::protocol::transport::{self, EncryptedShare, EnrolmentKey};
use ctdap::protocol::{Condition, Hash, Hex, PathId};
use ctdap::system::rng;
use rand_core::{TryCryptoRng, TryRng};
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, Family, HttpResponse, Path, Ran, Server, World, eventually};

/// The key on the card that the daemon hands out.
pub fn offered_key(custodian: &Custodian) -> Hash {
    let card = SignedCard::from_json(custodian.get("/v1/card").is(200).body).unwrap();
    assert_eq!(card.identity, custodian.identity);
    card.enrolment_key.unwrap()
}

/// The body of a good enrolment whose share is sealed to `key`.
pub fn sealed_body(path: &Path, at: &Custodian, key: &Hash) -> Value {
    let condition = path.condition.hash();
    let sealed = transport::seal_for_enrolment(&path.share, &path.id, &condition, key, &mut rng());
    let mut body = path.enrolment(at);
    body.as_object_mut().unwrap().remove("share");
    body["sealed_share"] = json!(sealed.unwrap());
    body
}

/// Enrols a new path, with its share sealed to `key`.
pub fn enrol_sealed_to(at: &Custodian, key: &Hash) -> HttpResponse {
    let path = at.world.new_path(|_| ());
    at.put(&path.route(""), &at.token, &sealed_body(&path, at, key))
}

/// Gives these bytes whenever it is asked for some.
struct Fixed([u8; 32]);

impl TryRng for Fixed {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        unreachable!("HPKE asks for bytes")
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        unreachable!("HPKE asks for bytes")
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.copy_from_slice(&self.0);
        Ok(())
    }
}

impl TryCryptoRng for Fixed {}

#[test]
fn a_share_is_sealed_and_opened_as_published() {
    let known: Value =
        serde_json::from_str(include_str!("../data/ctdap-v1-enrolment.json")).unwrap();
    let bytes = |name: &str| Hex::<32>::from_json(known[name].clone()).unwrap().0;
    let sealed = |case: &Value| EncryptedShare::from_json(case["sealed_share"].clone()).unwrap();
    let public = SignedCard::from_json(known["card"].clone()).unwrap().enrolment_key.unwrap();
    let private = EnrolmentKey::new(&bytes("enrolment_private_key"));
    let path_id = PathId(bytes("path_id"));
    let condition = Condition::from_json(known["condition"].clone()).unwrap().hash();
    let share = Share::new(&bytes("share"));
    assert_eq!(private.public(), public);
    assert_eq!(condition.0, bytes("condition_hash"));
    assert_eq!(hex::encode(transport::enrolment_info(&path_id, &condition)), known["info"]);

    let mut ephemeral = Fixed(bytes("ephemeral_ikm"));
    let ours = transport::seal_for_enrolment(&share, &path_id, &condition, &public, &mut ephemeral);
    assert_eq!(ours, Some(sealed(&known)));
    assert_eq!(private.open(&path_id, &condition, &sealed(&known)), Some(share));
    for case in known["does_not_open"].as_array().unwrap() {
        assert_eq!(private.open(&path_id, &condition, &sealed(case)), None, "{}", case["why"]);
    }
}

#[test]
fn a_sealed_share_is_kept_and_released_and_may_be_sent_again_in_either_form() {
    let custodian = World::new().custodian("a");
    let path = custodian.world.new_path(|_| ());
    let key = offered_key(&custodian);
    let put = |body: &Value| custodian.put(&path.route(""), &custodian.token, body);
    let body = sealed_body(&path, &custodian, &key);
    let first = put(&body).is(201).entry(&custodian);
    for again in [body, sealed_body(&path, &custodian, &key), path.enrolment(&custodian)] {
        assert_eq!(put(&again).is(200).entry(&custodian).index, first.index);
    }
    let other = Path { share: Share::random(&mut rng()), ..path.clone() };
    put(&sealed_body(&other, &custodian, &key)).refused(409, "conflict");
    path.claim_attested(&custodian).is(200);
}

#[test]
fn both_shares_neither_or_one_that_does_not_open_is_malformed_after_the_token() {
    let custodian = World::new().custodian("a");
    let path = custodian.world.new_path(|_| ());
    let key = offered_key(&custodian);
    let good = sealed_body(&path, &custodian, &key);
    let with = |field: &str, value: Value| {
        let mut body = good.clone();
        body[field] = value;
        body
    };
    let sealed_as = |other: &Path, key: &Hash| {
        with("sealed_share", sealed_body(other, &custodian, key)["sealed_share"].take())
    };
    let mut lax = path.clone();
    lax.condition.collect += 1;
    let enc = &good["sealed_share"]["enc"];
    let ciphertext = &good["sealed_share"]["ciphertext"];
    let bad = [
        with("share", path.enrolment(&custodian)["share"].take()),
        json!({"condition": good["condition"], "transcript": good["transcript"]}),
        with("sealed_share", Value::Null),
        with("sealed_share", json!({"enc": enc})),
        with("sealed_share", json!({"enc": enc, "ciphertext": "00"})),
        with("sealed_share", json!({"enc": enc, "ciphertext": ciphertext, "more": 1})),
        with("sealed_share", json!({"enc": enc, "ciphertext": "00".repeat(48)})),
        with("sealed_share", json!({"enc": "00".repeat(32), "ciphertext": ciphertext})),
        sealed_as(&path, &EnrolmentKey::random(&mut rng()).public()),
        sealed_as(&Path { id: PathId([7; 32]), ..path.clone() }, &key),
        sealed_as(&lax, &key),
    ];
    for body in &bad {
        let refusal = custodian.put(&path.route(""), &custodian.token, body);
        assert!(refusal.refused(400, "malformed").text.contains("sealed_share"), "{body}");
        custodian.put(&path.route(""), "wrong", body).refused(401, "bad-token");
    }
    let swapped = sealed_as(&Path { share: Share::random(&mut rng()), ..path.clone() }, &key);
    custodian.put(&path.route(""), &custodian.token, &swapped).refused(403, "wrong-attachment");
    assert!(custodian.entries("event=enrolled").is_empty());

    custodian.run("admin seal").ok();
    for body in [&good, &bad[0], &bad[8]] {
        custodian.put(&path.route(""), "wrong", body).refused(503, "unavailable");
    }
}

/// A server, and the daemon behind it. The server's thread never ends, so it must not own that.
struct Relay {
    server: Server,
    _custodian: Arc<Mutex<Custodian>>,
}

/// Stands before the daemon of `a` with its TLS key, as a recorder would, and passes everything on.
/// The first request for a card gets `first_card` instead, if there is one.
fn relay(family: &mut Family, first_card: Option<String>) -> Relay {
    let owned = Arc::new(Mutex::new(family.custodians.remove(0)));
    let custodian = Arc::downgrade(&owned);
    let first_card = Mutex::new(first_card);
    let server = Server::https_with(family, "a/tls/cert.pem", "a/tls/key.pem", move |request| {
        if request.path == "/v1/card"
            && let Some(card) = first_card.lock().unwrap().take()
        {
            return Some((200, card));
        }
        let custodian = custodian.upgrade()?;
        let custodian = custodian.lock().unwrap();
        let token = request.headers.get("authorization").map(|it| ("authorization", it.as_str()));
        let url = format!("{}{}", custodian.url, request.path);
        let response =
            custodian.request(&request.method, &url, token.as_slice(), request.body.clone());
        Some((response.status, response.text))
    });
    Relay { server, _custodian: owned }
}

/// The card of `a`, signed again by its identity with another key or with none.
fn card_offering(family: &Family, enrolment_key: Option<Hash>) -> String {
    let share = family.read("a.shares/share-1.txt").parse().unwrap();
    let master = Mirrors::newest_master(&[family.path("a/keyring")]).unwrap().unwrap();
    let keys = master.unlock(&Credential::Shares(vec![share])).unwrap();
    let card = SignedCard::from_json(family.json("a/card.json")).unwrap();
    json!(Card { enrolment_key, ..Card::clone(&card) }.sign(&keys.identity)).to_string()
}

fn try_add_through(family: &Family, relay: &Relay) -> Ran {
    family.run(&format!(
        "path add heir.toml --wallet wallet --credential-file owner.words \
         --credential-out heir.words --moved a={}",
        relay.server.url
    ))
}

/// Adds the path `heir` through `relay`, and gives the bodies of its enrolments.
fn add_through(family: &Family, relay: &Relay) -> Vec<Value> {
    try_add_through(family, relay).ok();
    family.activate("heir", &format!("--moved a={}", relay.server.url)).ok();
    let enrolments = relay.server.requests().into_iter().filter(|request| request.method == "PUT");
    enrolments.map(|request| serde_json::from_str(&request.body).unwrap()).collect()
}

#[test]
fn the_wallet_seals_to_the_current_card_and_not_to_the_plans() {
    let mut family = Family::new(1);
    family.plan("heir", "", &[(1, "a")]);
    family.copy("a/card.json", "old.json");
    family.write("heir.toml", family.read("heir.toml").replace("a/card.json", "old.json"));
    let old_key = offered_key(&family.custodians[0]);
    family.advance(46 * DAY);
    eventually("the card is renewed", || offered_key(&family.custodians[0]) != old_key);
    family.advance(DAY);

    let relay = relay(&mut family, None);
    let [sent] = &add_through(&family, &relay)[..] else { panic!("it took several tries") };
    assert!(sent["sealed_share"].is_object() && sent.get("share").is_none(), "{sent}");
}

#[test]
fn a_key_that_is_gone_between_reading_and_enrolling_does_not_fail_the_path() {
    let mut family = Family::new(1);
    family.plan("heir", "", &[(1, "a")]);
    let card = family.read("a/card.json");
    let key = offered_key(&family.custodians[0]);
    family.write("old.json", &card);
    family.write("heir.toml", family.read("heir.toml").replace("a/card.json", "old.json"));
    family.remove(&format!("a/keyring/enrolment-{key}.key"));
    eventually("a new card is signed", || offered_key(&family.custodians[0]) != key);

    let relay = relay(&mut family, Some(card));
    let sent = add_through(&family, &relay);
    assert_eq!(sent.len(), 2);
    assert!(sent.iter().all(|body| body["sealed_share"].is_object()));
}

#[test]
fn the_wallet_sends_the_plain_share_to_a_custodian_whose_card_has_no_key() {
    let mut family = Family::new(1);
    family.plan("heir", "", &[(1, "a")]);
    let card = card_offering(&family, None);
    let relay = relay(&mut family, Some(card));
    let [sent] = &add_through(&family, &relay)[..] else { panic!("it took several tries") };
    assert!(sent["share"].is_string() && sent.get("sealed_share").is_none());
}

#[test]
fn the_wallet_sends_no_share_to_a_custodian_whose_key_has_small_order() {
    let mut family = Family::new(1);
    family.plan("heir", "", &[(1, "a")]);
    let card = card_offering(&family, Some(Hex([0; 32])));
    let relay = relay(&mut family, Some(card));
    try_add_through(&family, &relay).fails("enrolment_key would hide nothing");
    assert!(relay.server.requests().iter().all(|request| request.method != "PUT"));
}
