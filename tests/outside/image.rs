//! The binary in a file system like the image's, and the files that build and start it. No
//! container engine runs here.

pub mod container;

use serde_json::Value;

use self::container::Container;
use crate::support::{Custodian, Path, World, binary, loopback, source};

/// From about 120, SQLite wants temporary files.
const PATHS: usize = 300;

/// One in a new world, with the volumes and the passphrase that a firm would give it.
pub fn new_container() -> Container {
    let world = World::in_real_time();
    world.write("secrets/passphrase", "a long passphrase");
    let volumes =
        ["data:/data", "keyring:/keyring", "archives:/archives", "secrets:/run/secrets:ro"];
    let any_port = format!("{}:0", loopback());
    let variables = vec![
        ("CTDAP_PASSPHRASE_FILE".into(), "/run/secrets/passphrase".into()),
        ("CTDAP_LISTEN".into(), any_port.clone()),
        ("CTDAP_ADMIN_LISTEN".into(), any_port),
    ];
    Container { world, volumes: volumes.map(String::from).into(), variables }
}

fn enrol_many(custodian: &Custodian) -> Vec<Path> {
    const THREADS: usize = 10;
    let enrol = |_| custodian.enrolled(|condition| condition.statement = "Long. ".repeat(150));
    std::thread::scope(|scope| {
        let enrol_some = || (0..PATHS / THREADS).map(enrol).collect::<Vec<_>>();
        let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(enrol_some)).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

fn count(custodian: &Custodian, query: &str, list: &str) -> usize {
    let page = custodian.admin("GET", &format!("{query}&limit=500"), Value::Null).is(200);
    page.body[list].as_array().unwrap().len()
}

#[test]
fn a_custodian_with_hundreds_of_paths_needs_no_writable_folder_but_its_own() {
    let container = new_container();
    let world = &container.world;
    container.run("init --url https://custodian.example.org").ok();
    let mut custodian = container.serve(&["serve"]);
    container.run("health").ok();
    custodian.issue_token();
    let paths = enrol_many(&custodian);
    paths[0].claim_attested(&custodian).is(200);

    assert_eq!(count(&custodian, "paths?q=long", "paths"), PATHS);
    assert_eq!(count(&custodian, "paths?state=dormant", "paths"), PATHS - 1);
    assert_eq!(count(&custodian, "log?event=enrolled&q=e", "entries"), PATHS);
    container.run("admin paths --state active").ok().says(&paths[0].id.to_string()[..8]);
    container.run("admin scrub").ok();
    container.run("backup --out /archives/first --key-out /archives/first.key").ok();
    container.run("audit export --out /archives/log.jsonl").ok();
    container.run("mend /archives/first /archives/log.jsonl").ok();
    custodian.stop();

    container.run("restore").ok();
    world.remove("data");
    world.remove("keyring");
    container
        .run("restore /archives/first --key-file /archives/first.key --replay /archives/log.jsonl")
        .ok();
    container.run("doctor").ok();
    let custodian = container.serve(&["serve"]);
    assert_eq!(count(&custodian, "paths?q=long", "paths"), PATHS);
    paths[PATHS - 1].status(&custodian).is(200);
    container.run("audit export --out /archives/after.jsonl").ok();
    container
        .run(&format!("audit verify /archives/after.jsonl --identity {}", custodian.identity))
        .ok();
}

/// Without this, the test above could pass in a root that is laxer than the image's.
#[test]
fn the_root_is_read_only_and_has_no_tmp_and_the_user_is_not_root() {
    let container = new_container();
    container.run("init").ok();
    container.run("audit export --out /tmp/log").fails("No such file");
    container.run("audit export --out /log").fails("Read-only file system");
    assert_eq!(container.world.shell("stat -c %u:%g data/ledger.db").ok().out, "10001:10001\n");
}

#[test]
fn a_base_image_keeps_its_own_libraries_and_authorities() {
    let world = World::new();
    let assemble = source("deploy/image/assemble");
    world.shell(&format!("{assemble} {} added debian:13", binary().display())).ok();
    assert_eq!(world.files("added"), ["added/usr/local/bin/ctdap"]);
}

#[test]
fn every_daemon_of_every_compose_profile_builds_its_own_image() {
    let world = World::new();
    let compose = format!("docker-compose -f {} --profile '*'", source("docker-compose.yml"));
    let project = world.shell(&format!("{compose} config --format json")).ok().json();
    let mut images = Vec::new();
    for (name, service) in project["services"].as_object().unwrap() {
        if name != "database" {
            assert_eq!(service["build"]["args"]["RUNTIME_IMAGE"], "scratch", "{name}");
            assert!(!images.contains(&&service["image"]), "{name} would race for its tag");
            images.push(&service["image"]);
        }
    }
    assert_eq!(images.len(), 5);
}

#[test]
fn each_of_the_three_composed_custodians_has_a_way_to_the_other_two() {
    let world = World::new();
    let compose = format!("docker-compose -f {} --profile three", source("docker-compose.yml"));
    let project = world.shell(&format!("{compose} config --format json")).ok().json();
    let services = project["services"].as_object().unwrap();
    assert_eq!(services.len(), 3);
    for (name, service) in services {
        let mut expected = Vec::new();
        for (host, other) in services.iter().filter(|(other, _)| *other != name) {
            let name_on_card = other["environment"]["CTDAP_NAME"].as_str().unwrap();
            expected.push(format!("{name_on_card}=https://{host}:{}", other["ports"][0]["target"]));
        }
        let environment = &service["environment"];
        assert_eq!(environment["CTDAP_PEER_URL"], expected.join(","), "{name}");
        let mut volumes = service["volumes"].as_array().unwrap().iter();
        let cards = volumes.find(|volume| volume["target"] == environment["CTDAP_PEER"]).unwrap();
        assert_eq!(cards["source"], source("peers"), "{name}");
    }
}
