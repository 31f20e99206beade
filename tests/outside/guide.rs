//! The operations guide from top to bottom, as a new firm follows it in the image's file system.

use ctdap::protocol::Action;

use crate::image::container::Container;
use crate::image::new_container;
use crate::support::{Custodian, Path, Ran, source};

/// What the guide has in place of a path's id, a token's and a backup's.
const PATH_ID: &str = "b178d362…";
const TOKEN_ID: &str = "3f9a1c0e7b2d4a68";
const BACKUP_ID: &str = "7c41d09be5a2f386";

/// A firm that has come some way through the guide.
struct Firm {
    container: Container,
    daemon: Option<Custodian>,
    /// Its one customer's.
    path: Option<Path>,
}

#[test]
fn every_command_of_the_operations_guide_works_in_its_order() {
    let mut container = new_container();
    container.volumes.push("backup-keys:/backup-keys".into());
    let mut firm = Firm { container, daemon: None, path: None };

    let guide = std::fs::read_to_string(source("docs/operations.md")).unwrap();
    for from_block in guide.split("```sh\n").skip(1) {
        from_block.lines().take_while(|line| *line != "```").for_each(|line| firm.follow(line));
    }

    // After its restore, the firm has moved, named a closing date, and disowned its identity.
    let card = &firm.daemon.as_ref().unwrap().get("/v1/card").is(200).body["card"];
    assert_eq!(card["url"], "https://keys.example.org");
    assert!(card["closes"].is_u64() && card["disowned"] == true, "{card}");
    firm.container.run("admin paths --state revoked").ok().says("account 1042");
}

impl Firm {
    /// Runs one line, and plays the customer's part around it.
    fn follow(&mut self, line: &str) {
        let line = self.with_real_ids(line.strip_prefix("ctdap ").unwrap());
        match line.split(' ').take(2).collect::<Vec<_>>()[..] {
            ["serve", ..] => {
                if let Some(mut running) = self.daemon.take() {
                    running.stop();
                }
                self.daemon = Some(self.container.serve(&words(&line)));
                return;
            }
            ["restore", _] => self.daemon.take().unwrap().stop(),
            ["admin", "delete-statement"] => {
                let daemon = self.daemon.as_ref().unwrap();
                self.path.as_ref().unwrap().send(daemon, Action::Revoke, "owner").is(200);
            }
            _ => {}
        }
        let ran = Ran::of(&mut self.container.command(&words(&line)));
        println!("$ ctdap {line}\n{}{}", ran.err, ran.out);
        let ran = ran.ok();
        if line.starts_with("admin token new 'account 1042'") {
            let daemon = self.daemon.as_mut().unwrap();
            daemon.token = ran.out.trim().into();
            self.path = Some(daemon.enrolled(|_| ()));
        }
    }

    fn with_real_ids(&self, line: &str) -> String {
        let listed = |command: &str, list: &str| {
            let response = self.container.run(&format!("admin {command} --json")).json();
            response[list][0]["id"].as_str().unwrap().to_owned()
        };
        if line.contains(PATH_ID) {
            line.replace(PATH_ID, &self.path.as_ref().unwrap().id.to_string())
        } else if line.contains(TOKEN_ID) {
            line.replace(TOKEN_ID, &listed("token list --search account", "tokens"))
        } else if line.contains(BACKUP_ID) {
            line.replace(BACKUP_ID, &listed("backups", "backups"))
        } else {
            line.into()
        }
    }
}

/// A line's words. What stands in single quotes is one.
fn words(line: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for (n, part) in line.split('\'').enumerate() {
        match n % 2 {
            0 => words.extend(part.split_whitespace()),
            _ => words.push(part),
        }
    }
    words
}
