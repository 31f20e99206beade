//! A firm at a new address: `ctdap admin announce`, and its self-signed certificate.

use ctdap::protocol::card::Card;
use serde_json::json;

use super::firms::{
    announce_until, card_of, identity_key, in_some_round, kept_by, pair, put_card, until_metric,
    until_seen,
};
use crate::support::{DAY, World, loopback};

const DISPUTES: &str = "ctdap_peers_disputing_card";

#[test]
fn an_announcement_leads_peers_to_a_new_address_and_outdates_any_card_that_they_keep() {
    let world = World::new();
    let (mut a, mut b) = pair(&world);
    let old = card_of(&a);
    let dated_ahead = Card { issued: old.issued + 400 * DAY, ..(*old).clone() };
    a.stop();
    put_card(&b, a.identity, &json!(dated_ahead.clone().sign(&identity_key(&a)))).is(200);
    a.url = format!("https://{}:0", loopback());
    a.start();
    until_metric(&a, DISPUTES, 1);
    in_some_round(&world, "the remedy is logged", || a.log().contains("ctdap admin announce"));

    announce_until(&a, "b keeps it").ok();
    let announced = card_of(&a);
    assert!(announced.issued > dated_ahead.issued && announced.url == a.url);
    assert_eq!(kept_by(&b, a.identity)["card"], json!(announced));
    a.enrolled(|_| {});
    until_seen(&a, &b);
    until_metric(&a, DISPUTES, 0);

    b.stop();
    announce_until(&a, "b does not keep it: it cannot be reached").exits(1);
    b.flags.clear();
    b.start();
    announce_until(&a, "not-found").exits(1);
    b.run("admin announce").fails("has no peers");
}

#[test]
fn only_a_disowned_card_can_be_announced_over_one_that_is() {
    let world = World::new();
    let (mut a, b) = pair(&world);
    let disowned = Card { disowned: true, ..(*card_of(&a)).clone() };
    put_card(&b, a.identity, &json!(disowned.sign(&identity_key(&a)))).is(200);
    until_metric(&a, DISPUTES, 1);
    announce_until(&a, "--disowned").exits(1);

    a.flags += " --disowned";
    a.restart();
    announce_until(&a, "b keeps it").ok();
    assert_eq!(kept_by(&b, a.identity)["card"], json!(card_of(&a)));
}

#[test]
fn our_own_certificate_follows_a_new_host_with_the_same_key_and_no_other_does() {
    let world = World::new();
    let mut firm = world.custodian_with("a", "--url https://old.example");
    let names_host = |host: &str| {
        let der = pem::parse(world.read("a/tls/cert.pem")).unwrap().into_contents();
        der.windows(host.len()).any(|bytes| bytes == host.as_bytes())
    };
    let pins = card_of(&firm).pins.clone();
    assert!(names_host("old.example"));

    firm.flags = "--url https://new.example:8443".into();
    firm.restart();
    assert!(names_host("new.example") && !names_host("old.example"));
    assert_eq!(card_of(&firm).pins, pins);
    let certificate = world.read("a/tls/cert.pem");
    firm.restart();
    assert_eq!(world.read("a/tls/cert.pem"), certificate);

    let key = rcgen::KeyPair::from_pem(&world.read("a/tls/key.pem")).unwrap();
    let params = rcgen::CertificateParams::new(["own.example".to_owned()]).unwrap();
    world.write("self-signed.pem", params.self_signed(&key).unwrap().pem());
    world.certify_key("a/tls/key.pem", "issued.pem");
    for firms_own in ["self-signed.pem", "issued.pem"] {
        firm.stop();
        world.copy(firms_own, "a/tls/cert.pem");
        firm.start();
        assert_eq!(world.read("a/tls/cert.pem"), world.read(firms_own));
    }
}
