//! A firm's own certificate and key, and clients that follow a new key.

use std::os::unix::fs::{PermissionsExt, symlink};

use ctdap::custodian::tls::pin_in;

use crate::support::{Custodian, Family, Ran, Server, World, eventually};

const OWN_FILES: &str = "--tls-cert-file secret/tls.crt --tls-key-file secret/tls.key";

/// Makes the folder `version`, with a key and a certificate for it from an authority of its own.
/// The key is that of the folder `same_key_as`, or else a new one.
fn issue(world: &World, version: &str, same_key_as: Option<&str>) {
    let key = match same_key_as {
        Some(earlier) => world.read(&format!("{earlier}/tls.key")),
        None => rcgen::KeyPair::generate().unwrap().serialize_pem(),
    };
    world.write(&format!("{version}/tls.key"), key);
    world.certify_key(&format!("{version}/tls.key"), &format!("{version}/tls.crt"));
    world.copy("ca.pem", &format!("{version}/ca.crt"));
}

/// Puts a version in `secret/` as Kubernetes does: the names are links through `..data`, and that
/// link is swapped in one step.
fn mount(world: &World, version: &str) {
    if !world.exists("secret") {
        std::fs::create_dir(world.path("secret")).unwrap();
        for name in ["tls.crt", "tls.key"] {
            symlink(format!("..data/{name}"), world.path(&format!("secret/{name}"))).unwrap();
        }
    }
    symlink(world.path(version), world.path("secret/..next")).unwrap();
    std::fs::rename(world.path("secret/..next"), world.path("secret/..data")).unwrap();
}

/// Whether a browser that trusts only the authority of `version` would meet no warning.
fn shows(custodian: &Custodian, version: &str) -> bool {
    let authority = custodian.world.bytes(&format!("{version}/ca.crt"));
    let address = custodian.url["https://".len()..].parse::<std::net::SocketAddr>().unwrap();
    let client = reqwest::blocking::Client::builder()
        .no_proxy()
        .tls_certs_only([reqwest::Certificate::from_pem(&authority).unwrap()])
        .resolve("localhost", address);
    let url = format!("https://localhost:{}/healthz", address.port());
    client.build().unwrap().get(url).send().is_ok()
}

fn card_pins(world: &World) -> Vec<String> {
    serde_json::from_value(world.json("a/card.json")["card"]["pins"].clone()).unwrap()
}

/// `ctdap admin` from another machine, which has only a token and the card in `their-card.json`.
fn remotely(custodian: &Custodian, url: &str, command: &str) -> Ran {
    custodian.world.run(&format!(
        "admin --admin-url {url} --card their-card.json --token-file a/admin.token {command}"
    ))
}

#[test]
fn a_remote_operator_follows_a_new_key_and_gives_no_token_to_the_old_one() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    world.copy("a/card.json", "their-card.json");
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

    let old_card = world.read("their-card.json");
    let thief = Server::https_with(&world, "stolen/cert.pem", "stolen/key.pem", move |_| {
        Some((200, old_card.clone()))
    });
    remotely(&custodian, &thief.url, "health").fails("older than one seen before");
    let [request] = &thief.requests()[..] else { panic!("not one request") };
    assert!(request.path == "/v1/card" && !request.headers.contains_key("authorization"));
    let stranger = world.custodian("b");
    remotely(&custodian, &stranger.admin_url, "health").fails("another custodian's");
}

#[test]
fn a_mounted_secret_is_followed_through_renewals_with_and_without_a_new_key() {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let world = family.world.clone();
    issue(&world, "first", None);
    issue(&world, "same-key", Some("first"));
    issue(&world, "new-key", None);
    mount(&world, "first");
    family.custodians[0].flags = OWN_FILES.into();
    family.custodians[0].restart();
    let custodian = &family.custodians[0];
    assert!(shows(custodian, "first"));
    let pins = card_pins(&world);
    assert_eq!(pins[0], pin_in(&world.path("first/tls.crt")).unwrap().to_string());

    mount(&world, "same-key");
    eventually("it is served", || shows(custodian, "same-key"));
    assert_eq!(card_pins(&world), pins);
    mount(&world, "new-key");
    eventually("it is served", || shows(custodian, "new-key"));
    assert!(card_pins(&world).iter().all(|pin| !pins.contains(pin)));

    // None of these is told where the firm's files are.
    family.owner("veto", "heir").ok();
    custodian.run("health").ok();
    custodian.run("admin health").ok();
    custodian.run("rotate tls").fails("takes its key from tls_key_file");
    assert_eq!(world.files("first").len() + world.files("new-key").len(), 6);
}

#[test]
fn a_renewal_that_is_half_done_or_broken_leaves_the_old_pair_in_use() {
    let world = World::new();
    issue(&world, "first", None);
    issue(&world, "second", None);
    world.copy("first", "secret");
    let custodian = world.custodian_with("a", OWN_FILES);
    let certificate = world.read("second/tls.crt");
    for (content, complaint) in [
        (Some(&certificate[..]), "secret/tls.key is not the key of secret/tls.crt"),
        (Some(&certificate[..200]), "holds no PEM certificate"),
        (None, "cannot read secret/tls.crt"),
    ] {
        match content {
            Some(content) => world.write("secret/tls.crt", content),
            None => world.remove("secret/tls.crt"),
        }
        eventually("it says so", || custodian.log().contains(complaint));
        assert!(shows(&custodian, "first"));
        custodian.run("health").ok();
    }
    world.copy("second", "secret");
    eventually("it is served", || shows(&custodian, "second"));
}

#[test]
fn a_sealed_daemon_keeps_to_a_key_that_its_card_lists() {
    let world = World::new();
    issue(&world, "first", None);
    issue(&world, "same-key", Some("first"));
    issue(&world, "new-key", None);
    mount(&world, "first");
    let mut custodian = world.custodian_with("a", OWN_FILES);
    world.copy("a/card.json", "their-card.json");
    custodian.run("admin seal").ok();
    mount(&world, "same-key");
    eventually("it is served", || shows(&custodian, "same-key"));

    mount(&world, "new-key");
    custodian.credential.clear();
    custodian.restart();
    eventually("it says so", || custodian.log().contains("waits until the custodian is unsealed"));
    assert!(shows(&custodian, "same-key"));
    remotely(&custodian, &custodian.admin_url, "unseal --file a.shares/share-1.txt").ok();
    eventually("it is served", || shows(&custodian, "new-key"));
    remotely(&custodian, &custodian.admin_url, "health").ok();
}

#[test]
fn after_a_restore_the_firms_files_are_in_use_again_and_one_file_may_hold_both() {
    let world = World::new();
    issue(&world, "first", None);
    world.write("both.pem", world.read("first/tls.key") + &world.read("first/tls.crt"));
    let mut custodian =
        world.custodian_with("a", "--tls-cert-file both.pem --tls-key-file both.pem");
    let path = custodian.enrolled(|_| ());
    assert!(!world.read("a/tls/cert.pem").contains("PRIVATE KEY"));
    assert_eq!(world.path("a/tls/key.pem").metadata().unwrap().permissions().mode() & 0o077, 0);
    let pin = card_pins(&world)[0].clone();
    custodian.back_up("archive").ok();
    custodian.stop();
    custodian.lose_everything();
    custodian.unlock("restore archive --key-file archive.key").ok();
    custodian.start();
    assert!(shows(&custodian, "first"));
    assert_eq!(card_pins(&world)[0], pin);
    path.status(&custodian).is(200);
}

#[test]
fn a_mistake_in_these_settings_is_named_before_a_custodian_is_made() {
    let world = World::new();
    issue(&world, "secret", None);
    issue(&world, "other", None);
    // The folder is never made, so nothing is ever sent to this address.
    let acme = "--acme-directory https://127.0.0.1:1/directory";
    for (flags, complaint) in [
        ("--tls-cert-file secret/tls.crt".into(), "go together"),
        (OWN_FILES.replace("secret/tls.key", "other/tls.key"), "is not the key of"),
        (OWN_FILES.replace("tls.key", "tls.crt"), "holds no unencrypted private key"),
        (format!("{OWN_FILES} {acme}"), "not both"),
        (acme.into(), "the host of `url`"),
        (acme.replace("https", "http"), "acme_directory: must be a URL"),
        (format!("{acme} --acme-email nobody"), "acme_email"),
        (format!("{acme} --url https://localhost --acme-ca-file absent"), "acme_ca_file"),
        ("--acme-email someone@example.org".into(), "acme_directory: is missing"),
    ] {
        world.run(&format!("serve --init --data a {flags}")).fails(complaint);
        assert!(!world.exists("a"));
    }
}

#[test]
fn a_newer_card_that_an_operator_is_handed_outranks_the_remembered_one_at_once() {
    let world = World::new();
    let custodian = world.custodian("a");
    world.copy("a/card.json", "their-card.json");
    world.copy("a/tls", "stolen");
    remotely(&custodian, &custodian.admin_url, "health").ok();
    custodian.unlock("rotate tls").ok();
    let old_pin = pin_in(&world.path("stolen/cert.pem")).unwrap().to_string();
    eventually("the card drops the key", || {
        world.copy("a/card.json", "their-card.json");
        !world.read("their-card.json").contains(&old_pin)
    });
    let thief = Server::https_with(&world, "stolen/cert.pem", "stolen/key.pem", |_| {
        Some((200, "{}".into()))
    });
    remotely(&custodian, &thief.url, "health").fails("unknown TLS pin");
    assert!(thief.requests().iter().all(|request| request.path == "/v1/card"));
}

#[test]
fn local_commands_work_in_the_moment_before_the_daemon_takes_up_a_new_key() {
    let custodian = World::new().custodian("a");
    // With the credential, the rotation replaces the card too, so the folder lacks the old pin.
    for command in ["health", "admin health", "health", "admin health"] {
        custodian.unlock("rotate tls").ok();
        custodian.run(command).ok();
    }
}

#[test]
fn a_daemon_that_starts_with_older_files_does_not_bring_back_a_replaced_key() {
    let world = World::new();
    issue(&world, "old", None);
    issue(&world, "new", None);
    mount(&world, "old");
    let mut custodian = world.custodian_with("a", OWN_FILES);
    mount(&world, "new");
    eventually("it is served", || shows(&custodian, "new"));
    let pins = card_pins(&world);

    mount(&world, "old");
    custodian.restart();
    assert!(shows(&custodian, "new"));
    assert_eq!(card_pins(&world), pins);
    custodian.run("admin health").says("was replaced by a newer one");
    world.remove("a/tls/retired.json");
    eventually("it goes back on purpose", || shows(&custodian, "old"));
}

#[test]
fn a_renewal_that_has_expired_or_is_for_another_host_leaves_the_old_one_in_use() {
    let world = World::new();
    issue(&world, "good", None);
    mount(&world, "good");
    let mut custodian = world.custodian("a");
    let port = custodian.url.rsplit(':').next().unwrap();
    custodian.flags = format!("{OWN_FILES} --url https://localhost:{port}");
    custodian.restart();
    let served = world.read("a/tls/cert.pem");
    let key = rcgen::KeyPair::from_pem(&world.read("good/tls.key")).unwrap();
    let renewals =
        [("localhost", 2001, "has expired"), ("www.example.org", 4000, "not for the host")];
    for (host, last_year, problem) in renewals {
        let mut parameters = rcgen::CertificateParams::new([host.to_owned()]).unwrap();
        parameters.not_after = rcgen::date_time_ymd(last_year, 1, 1);
        world.write("good/tls.crt", parameters.self_signed(&key).unwrap().pem());
        eventually("it is refused", || custodian.run("admin health").out.contains(problem));
        assert_eq!(world.read("a/tls/cert.pem"), served);
    }
}
