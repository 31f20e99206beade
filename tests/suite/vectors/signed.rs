//! The known answers for what a custodian signs: cards, checkpoints and receipts.

use ctdap::client::Custodian;
use ctdap::protocol::card::SignedCard;
use ctdap::protocol::checkpoint::Checkpoint;
use ctdap::protocol::json::Json;
use ctdap::protocol::merkle::is_consistent;
use ctdap::protocol::receipt::Receipt;
use ctdap::protocol::{Hex, PublicKey};
use serde_json::{Value, json};

use super::holder::ScriptedHolder;
use super::{bytes, check_each, list, read, text};

fn identity() -> PublicKey {
    text(&read("log")["identity"]).parse().unwrap()
}

#[test]
fn signatures_are_verified_as_strictly_as_published() {
    check_each(&read("cards")["signatures"], "valid", |case| {
        let message = hex::decode(text(&case["message"])).unwrap();
        let key = text(&case["key"]).parse::<PublicKey>();
        json!(key.is_ok_and(|key| key.verifies(&message, &Hex(bytes(&case["signature"])))))
    });
}

#[test]
fn cards_are_accepted_and_refused_as_published() {
    check_each(&read("cards")["cards"], "expect", |case| {
        let body = text(&case["text"]).to_owned();
        let is_well_signed = SignedCard::from_bytes(body.as_bytes()).is_ok();
        let remembered = json!({"card": case["remembered"]});
        let scripted = ScriptedHolder::new(remembered, move |_| Some((200, body.clone())));
        json!(match Custodian::of_holder(&scripted.holder, &scripted.network).card() {
            Ok(_) => "accepted",
            Err(_) if is_well_signed => "well-signed",
            Err(_) => "bad",
        })
    });
}

#[test]
fn checkpoints_verify_as_published() {
    check_each(&read("log")["checkpoints"], "expect", |case| {
        json!(Checkpoint::verify(text(&case["note"]), &identity()).ok())
    });
}

#[test]
fn one_tree_extends_another_as_published() {
    let tree = |tree: &Value| (tree["size"].as_u64().unwrap(), Hex(bytes(&tree["root"])));
    check_each(&read("log")["consistency"], "extends", |case| {
        let proof: Vec<_> = list(&case["proof"]).iter().map(|hash| Hex(bytes(hash))).collect();
        json!(is_consistent(tree(&case["old"]), tree(&case["new"]), &proof))
    });
}

#[test]
fn receipts_verify_as_published() {
    check_each(&read("log")["receipts"], "expect", |case| {
        let receipt: Receipt = serde_json::from_value(case["receipt"].clone()).unwrap();
        let Ok(proven) = receipt.verify(&identity()) else { return Value::Null };
        let entry = proven.entry;
        json!({"index": entry.index, "event": entry.event, "checkpoint": proven.checkpoint})
    });
}
