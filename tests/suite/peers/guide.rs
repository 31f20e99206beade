//! The commands of `docs/peers.md`, in their order.

use super::firms::{refuses_once_put_back, take_snapshot, until_seen};
use crate::support::{Custodian, Database, World, eventually, source};

#[test]
fn every_command_of_the_page_on_peers_works_in_its_order() {
    let world = World::new();
    let mut firm = world.custodian("a");
    let peers = ["second-trust", "third-trust"].map(|name| {
        let peer = world.custodian_with(name, "--peer a/card.json");
        world.copy(&format!("{name}/card.json"), &format!("{name}.json"));
        peer
    });
    firm.run("backup --out monday.ctdap --key-out monday.key").ok();
    firm.stop();

    let page = world.read(&source("docs/peers.md"));
    let blocks = page.split("```sh\n").skip(1);
    let lines = blocks.flat_map(|block| block.lines().take_while(|line| *line != "```"));
    let mut rehearsal = None;
    for line in lines.map(|line| line.strip_prefix("ctdap ").unwrap()) {
        match line.split_once(' ').unwrap() {
            // The page's ports may be taken, so the test's own stand in for them.
            ("serve", flags) if flags.contains("practice") => {
                let database = Database::Sqlite("practice/ledger.db".into());
                rehearsal.insert(world.adopt("practice", database, &firm.credential)).start();
            }
            _ if line.contains("practice") => {
                world.run(&format!("{line} {}", firm.credential)).ok();
            }
            ("serve", flags) => {
                firm.flags = flags.into();
                firm.start();
            }
            ("restore", _) => {
                roll_back(&mut firm, &peers[0]);
                firm.unlock(line).ok().says("a peer saw");
            }
            // The page says to run it again if a peer was too slow.
            ("admin", "announce") => eventually(line, || firm.run(line).code == Some(0)),
            _ => drop(firm.run(line).ok()),
        }
    }
    firm.get("/readyz").is(200);
    assert_eq!(rehearsal.unwrap().health()["rehearsal"], true);
}

fn roll_back(firm: &mut Custodian, peer: &Custodian) {
    take_snapshot(firm);
    firm.enrolled(|_| {});
    firm.unlock("audit export --out newest.jsonl").ok();
    until_seen(firm, peer);
    refuses_once_put_back(firm, "the ledger and the keyring were rolled back");
}
