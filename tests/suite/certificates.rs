//! A firm's own certificate and key, and clients that follow a new key.

use crate::support::{Custodian, Ran, Server, World, eventually};

/// `ctdap admin` from another machine, which has only a token and the card in `first-card.json`.
fn remotely(custodian: &Custodian, url: &str, command: &str) -> Ran {
    custodian.world.run(&format!(
        "admin --admin-url {url} --card first-card.json --token-file a/admin.token {command}"
    ))
}

#[test]
fn a_remote_operator_follows_a_new_key_and_gives_no_token_to_the_old_one() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    world.copy("a/card.json", "first-card.json");
    world.copy("a/tls", "stolen");
    for _ in 0..2 {
        let pins = custodian.run("rotate tls --json").ok().json()["pins"].clone();
        eventually("the card is signed", || world.json("a/card.json")["card"]["pins"] == pins);
    }
    // Sealed, since that is when an operator is needed most.
    custodian.credential.clear();
    custodian.restart();
    remotely(&custodian, &custodian.admin_url, "unseal --file a.shares/share-1.txt").ok();
    remotely(&custodian, &custodian.admin_url, "health").ok();

    let old_card = world.read("first-card.json");
    let thief = Server::https_with(&world, "stolen/cert.pem", "stolen/key.pem", move |_| {
        Some((200, old_card.clone()))
    });
    remotely(&custodian, &thief.url, "health").fails("older than one seen before");
    let [request] = &thief.requests()[..] else { panic!("not one request") };
    assert!(request.path == "/v1/card" && !request.headers.contains_key("authorization"));
    let stranger = world.custodian("b");
    remotely(&custodian, &stranger.admin_url, "health").fails("another custodian's");
}
