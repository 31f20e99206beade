//! Running the first release's own binary, which `scripts/build-first-release` makes.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{Custodian, Database, Ran, Running, World, source};

/// A custodian that the first release has made, and serves with these flags.
pub fn custodian(world: &World, database: Database, flags: &str) -> Custodian {
    let url = database.url().map_or(String::new(), |url| format!("--database {url}"));
    let init = format!("init --data a --name a {url} --shares 1 --threshold 1 --shares-out shares");
    Ran::of(&mut as_first_release(&world.command(&init), world)).ok();
    let mut custodian = world.adopt("a", database, "--share-file shares/share-1.txt");
    custodian.flags = flags.into();
    start(&mut custodian);
    custodian.issue_token();
    custodian
}

/// Starts the first release's daemon, which logs to the same file as today's.
pub fn start(custodian: &mut Custodian) {
    let world = custodian.world.clone();
    let public = &custodian.url["https://".len()..];
    let admin = &custodian.admin_url["https://".len()..];
    let serve = custodian.command(&format!(
        "serve --json --listen {public} --admin-listen {admin} {} {}",
        custodian.credential, custodian.flags
    ));
    let log = std::fs::File::options().create(true).append(true).open(world.path("a.log")).unwrap();
    let spawned = as_first_release(&serve, &world).stdout(Stdio::piped()).stderr(log).spawn();
    let mut process = Running(spawned.unwrap());

    let mut line = String::new();
    BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut line).unwrap();
    let said: Value = serde_json::from_str(&line)
        .unwrap_or_else(|_| panic!("the first release did not start:\n{}", custodian.log()));
    custodian.url = said["local_url"].as_str().unwrap().into();
    custodian.admin_url = said["admin_url"].as_str().unwrap().into();
    custodian.process = Some(process);
    custodian.follow_card();
}

/// Runs one of the first release's commands on the custodian's folder and database.
pub fn run(custodian: &Custodian, line: &str) -> Ran {
    Ran::of(&mut as_first_release(&custodian.command(line), &custodian.world))
}

/// Runs one of the first release's commands that need no custodian's folder, such as a wallet's.
pub fn run_in(world: &World, line: &str) -> Ran {
    Ran::of(&mut as_first_release(&world.command(line), world))
}

/// The same arguments and variables as `command` has, for the first release.
fn as_first_release(command: &Command, world: &World) -> Command {
    let binary = source("target/first-release/ctdap");
    assert!(std::path::Path::new(&binary).exists(), "run scripts/build-first-release first");
    let variables = command.get_envs().filter_map(|(name, value)| Some((name, value?)));
    let mut old = world.program(binary);
    old.args(command.get_args()).envs(variables);
    old
}
