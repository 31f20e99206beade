//! The known answers for notes, lists of peers, and the notices on a card.

use ctdap::protocol::card::SignedCard;
use ctdap::protocol::json::Json;
use ctdap::protocol::kit::Kit;
use ctdap::protocol::message::ForwardRequest;
use ctdap::protocol::note::{Forwarding, Note};
use ctdap::protocol::peers::{Peer, PeerList};
use ctdap::protocol::secret::Credential;
use serde_json::{Value, json};

use super::{bytes, check_each, read, text};

fn old_kit() -> Kit {
    Kit::from_json(read("forwarding")["kit"].clone()).unwrap()
}

#[test]
fn notes_are_followed_and_ignored_as_published() {
    let credential = Credential::new(&bytes(&read("forwarding")["credential"]));
    check_each(&read("forwarding")["notes"], "expect", |case| {
        let Ok(note) = text(&case["note"]).parse::<Note>() else { return json!("ignore") };
        json!(match note.open(&old_kit().path_id(), &credential) {
            Ok(Some(Forwarding { made, kit })) => {
                assert_eq!(json!(made), case["made"]);
                assert_eq!(kit, Kit::from_json(case["kit"].clone()).unwrap());
                "follow"
            }
            Ok(None) => "ignore",
            Err(_) => "warn",
        })
    });
}

#[test]
fn a_forward_is_signed_as_published() {
    let case = &read("forwarding")["forward"];
    let body = json!({"transcript": case["transcript"], "note": case["note"]});
    let ForwardRequest { transcript, note } = ForwardRequest::from_json(body).unwrap();
    assert_eq!(transcript.body.attachment, Some(note.hash()));
    assert_eq!(transcript.signer, old_kit().path().unwrap().recipient());
    assert_eq!(hex::encode(transcript.body.signed_bytes()), case["signed"]);
}

#[test]
fn the_notices_on_a_card_are_read_as_published() {
    check_each(&read("forwarding")["cards"], "expect", |case| {
        let Ok(card) = SignedCard::from_bytes(text(&case["text"]).as_bytes()) else {
            return Value::Null;
        };
        json!({"features": card.features, "closes": card.closes, "disowned": card.disowned})
    });
}

#[test]
fn lists_of_peers_are_read_as_published() {
    let describe = |peer: &Peer| {
        json!({
            "identity": peer.card.identity,
            "url": peer.card.url,
            "issued": peer.card.issued,
            "checkpoint": peer.verified_checkpoint(),
        })
    };
    check_each(&read("forwarding")["peers"], "expect", |case| {
        let list = PeerList::read(text(&case["text"]).as_bytes(), |_| true);
        json!(list.map(|list| list.peers.iter().map(describe).collect::<Vec<_>>()))
    });
}
