//! `--closes` and `--disowned` on the card, and how long each lasts.

use serde_json::{Value, json};

use crate::support::{Custodian, World, eventually};

const END_OF_2040: u64 = 2_240_524_800;

fn card(custodian: &Custodian) -> Value {
    custodian.get("/v1/card").is(200).body["card"].clone()
}

#[track_caller]
fn assert_closing_and_disowned(card: &Value) {
    assert_eq!((&card["closes"], &card["disowned"]), (&json!(END_OF_2040), &json!(true)));
}

#[test]
fn a_closing_date_stays_until_it_is_changed_or_withdrawn() {
    let world = World::new();
    let mut firm = world.custodian("a");
    let open = card(&firm);
    assert_eq!(open["features"], json!(["forwarding"]));
    assert!(open["closes"].is_null() && open["disowned"].is_null());

    world.write("a/custodian.toml", "closes = 2040-12-31");
    firm.restart();
    let closing = card(&firm);
    assert_eq!(closing["closes"], END_OF_2040);
    assert!(closing["issued"].as_u64() > open["issued"].as_u64());

    world.remove("a/custodian.toml");
    firm.restart();
    assert_eq!(card(&firm), closing);
    assert_eq!(firm.log().matches("is closing on 2040-12-31").count(), 2);

    firm.variables = vec![("CTDAP_CLOSES".into(), "2041-01-01".into())];
    firm.restart();
    assert_eq!(card(&firm)["closes"], END_OF_2040 + 86_400);

    firm.flags = "--closes never".into();
    firm.restart();
    assert!(card(&firm)["closes"].is_null());
    firm.run("serve --closes 01/02/2040").exits(2).says("ambiguous");
}

#[test]
fn no_restart_rotation_or_restore_drops_what_a_card_has_said() {
    let world = World::new();
    let mut firm = world.custodian_with("a", "--keyring mirror --keyring a/keyring");
    firm.back_up("before").ok();
    firm.flags = "--closes 2040-12-31 --disowned".into();
    firm.restart();
    assert_closing_and_disowned(&card(&firm));

    firm.stop();
    world.remove("a/card.json");
    firm.unlock("rotate tls").ok();
    assert_closing_and_disowned(&world.json("a/card.json")["card"]);
    firm.flags = "--disowned=false".into();
    firm.start();
    assert_closing_and_disowned(&card(&firm));
    assert_eq!(firm.log().matches("has disowned its identity").count(), 2);
    firm.back_up("after").ok();
    firm.stop();

    // Only a mirror knows.
    firm.lose_everything();
    firm.unlock("restore before --keyring mirror --forget-missing").ok();
    assert_closing_and_disowned(&world.json("a/card.json")["card"]);

    // Only the archive knows.
    firm.lose_everything();
    world.remove("mirror");
    firm.unlock("restore after --key-file after.key").ok();
    assert_closing_and_disowned(&world.json("a/card.json")["card"]);
}

#[test]
fn daemons_with_different_flags_agree_on_one_card() {
    let world = World::new();
    let mut first = world.custodian_with("a", "--closes 2039-01-01");
    if first.database.url().is_none() {
        // Only PostgreSQL takes two daemons.
        return;
    }
    first.flags = "--closes 2040-12-31 --disowned".into();
    let second = first.twin();
    let agreed = card(&second);
    assert_closing_and_disowned(&agreed);

    // The first daemon signs the next card, since it alone is left to.
    drop(second);
    world.remove("a/card.json");
    eventually("a card is signed", || world.exists("a/card.json"));
    assert_closing_and_disowned(&world.json("a/card.json")["card"]);
}
