//! Naming peers: by flag, variable and file, within the limits.

use serde_json::json;

use super::firms::{StandIn, in_some_round, kept_by};
use crate::support::{Custodian, World, key};

fn names(firm: &Custodian) -> Vec<String> {
    let list = firm.get("/v1/peers").is(200).body;
    let name = |peer: &serde_json::Value| peer["card"]["card"]["name"].as_str().unwrap().into();
    list["peers"].as_array().unwrap().iter().map(name).collect()
}

#[test]
fn each_peer_counts_once_by_its_newest_card_and_a_firm_is_not_its_own() {
    let world = World::new();
    let mut firm = world.custodian("a");
    assert_eq!(firm.get("/v1/peers").is(200).body, json!({"peers": []}));
    let b = StandIn::new(&world, "b");
    StandIn::new(&world, "c");
    let lapsed_and_later = b.signed(|card| {
        card.issued += 1;
        card.valid_until = 1;
    });
    world.write("group/b.json", lapsed_and_later.to_string());
    world.write("group/notes.txt", "no card");
    world.copy("a/card.json", "group/a.json");

    // As in docker-compose.yml, before any card exists.
    std::fs::create_dir(world.path("empty")).unwrap();
    firm.flags = "--peer empty".into();
    firm.restart();
    assert!(names(&firm).is_empty() && firm.log().contains("has no peer's card"));

    firm.flags.clear();
    world.write("a/custodian.toml", "peer = ['../c.card']");
    firm.restart();
    assert_eq!(names(&firm), ["c"]);

    firm.variables = vec![("CTDAP_PEER".into(), "b.card,c.card".into())];
    firm.restart();
    assert_eq!(names(&firm), ["b", "c"]);

    firm.flags = "--peer b.card --peer group --peer b.card".into();
    firm.restart();
    assert_eq!(names(&firm), ["b"]);
    assert_eq!(kept_by(&firm, b.card.identity)["card"], lapsed_and_later);
}

#[test]
fn a_bad_card_a_65th_peer_and_a_newer_format_are_refused_by_name() {
    let world = World::new();
    let b = StandIn::new(&world, "b");
    let mut firm = world.custodian_with("a", "--peer b.card");
    b.until_kept_by(&firm);
    firm.stop();

    let kept = world.files("a/peers").pop().unwrap();
    world.edit(&kept, |record| record["format"] = "ctdap-peer-v2".into());
    firm.refuses_to_start("ctdap-peer-v2");
    world.write(&kept, "damaged");
    firm.start();
    in_some_round(&world, "the file is written anew", || world.read(&kept).contains("checkpoint"));
    firm.stop();

    world.edit("b.card", |signed| signed["card"]["url"] = "https://127.0.0.1:1".into());
    firm.refuses_to_start("b.card");
    firm.flags = "--peer missing.card".into();
    firm.refuses_to_start("missing.card");

    for number in 0..65 {
        let signer = key(&format!("peer {number}"));
        let mut card = b.card.clone();
        card.identity = signer.public();
        world.write(&format!("many/{number}.json"), json!(card.sign(&signer)).to_string());
    }
    firm.flags = "--peer many".into();
    firm.refuses_to_start("at most 64 peers");
    world.remove("many/0.json");
    firm.start();
    assert_eq!(names(&firm).len(), 64);
}

#[test]
fn a_peer_is_reached_where_the_settings_say_if_its_card_does_not_lead_there() {
    let world = World::new();
    let b = StandIn::new(&world, "b");
    let card = b.signed(|card| card.url = "https://127.0.0.1:1".into());
    world.write("b.card", card.to_string());
    b.says("/v1/card", &card);
    let firm = world.custodian_with("a", &format!("--peer b.card --peer-url b={}", b.server.url));
    b.until_kept_by(&firm);
}
