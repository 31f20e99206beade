//! The calls by which the simulator has a daemon with no background tasks deal with its peers.

use ctdap::custodian::folder::Folder;
use ctdap::custodian::http::InProcess;
use ctdap::custodian::keyring::lock::Credential;
use ctdap::custodian::settings::{Limits, Settings};
use serde_json::json;

use super::firms::{StandIn, identity_key, made_up_checkpoint};
use crate::support::{World, eventually};

#[test]
fn a_daemon_in_process_watches_announces_and_is_stopped_only_when_it_is_called() {
    let world = World::in_real_time();
    let peer = StandIn::new(&world, "b");
    let mut firm = world.sqlite_custodian("a");
    firm.stop();
    let settings = Settings {
        data: world.path("a"),
        name: None,
        url: None,
        closes: None,
        disowned: false,
        peers: vec![world.path("b.card")],
        listen: Settings::DEFAULT_LISTEN,
        admin_listen: Settings::DEFAULT_ADMIN_LISTEN,
        database: None,
        database_password_file: None,
        keyrings: Vec::new(),
        pkcs11_module: None,
        revocation_delay: 0,
        require_reachable: false,
        limits: Limits::default(),
        smtp: None,
        webhook: None,
    };
    let share = world.read("a.shares/share-1.txt").trim().parse().unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let start =
        InProcess::start(Folder::open(settings).unwrap(), Credential::Shares(vec![share]), false);
    let mut daemon = runtime.block_on(start).unwrap();
    assert!(peer.server.requests().is_empty());

    // On a stalled machine, any one call can miss its five seconds.
    let kept = format!("a/peers/{}.json", hex::encode(peer.card.identity.as_bytes()));
    eventually("its checkpoint is kept", || {
        daemon.watch_peers(&runtime).unwrap();
        world.exists(&kept) && world.read(&kept).contains("checkpoint")
    });

    let old_card = world.json("a/card.json");
    peer.says(&format!("/v1/peers/{}", hex::encode(firm.identity.as_bytes())), &old_card);
    assert!(!daemon.announce(&runtime).unwrap());
    assert_ne!(world.json("a/card.json"), old_card);

    let later = made_up_checkpoint(&identity_key(&firm), 2, 1);
    peer.says("/v1/peers", json!({"peers": [{"card": old_card, "checkpoint": later}]}));
    eventually("it is stopped", || {
        daemon.ask_peers(&runtime).is_err_and(|error| error.to_string().contains("rolled back"))
    });
    runtime.block_on(daemon.kill());
}
