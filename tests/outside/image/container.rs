//! Running the binary as the image would, through `scripts/in-image`.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{Custodian, Database, Ran, Running, World, binary, source};

/// What `docker run` or a pod would be given. Every container of a world has the same root.
#[derive(Clone)]
pub struct Container {
    /// The world that its volumes are in.
    pub world: World,
    /// Each as `FOLDER:PATH` or `FOLDER:PATH:ro`. One must be for `/data`.
    pub volumes: Vec<String>,
    /// Those that it has besides the image's.
    pub variables: Vec<(String, String)>,
}

impl Container {
    /// The image's entry point, with these arguments.
    pub fn command(&self, arguments: &[impl AsRef<str>]) -> Command {
        let mut command = self.world.program(source("scripts/in-image"));
        command.env("IMAGE_BINARY", binary());
        for volume in &self.volumes {
            command.args(["--volume", volume]);
        }
        for (name, value) in &self.variables {
            command.args(["--env", &format!("{name}={value}")]);
        }
        command.arg("image").args(arguments.iter().map(AsRef::as_ref));
        command
    }

    /// Runs a command to its end. Its arguments are split at white space.
    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(&line.split_whitespace().collect::<Vec<_>>()))
    }

    /// Starts the daemon with these arguments, and waits until it listens.
    pub fn serve(&self, arguments: &[impl AsRef<str>]) -> Custodian {
        let folder = self.volumes.iter().find_map(|volume| volume.strip_suffix(":/data")).unwrap();
        let log_name = format!("{folder}.log");
        let log =
            std::fs::File::options().create(true).append(true).open(self.world.path(&log_name));
        let mut command = self.command(arguments);
        command.arg("--json").stdout(Stdio::piped()).stderr(log.unwrap());
        let mut process = Running(command.spawn().unwrap());
        let Some(Ok(line)) = BufReader::new(process.0.stdout.take().unwrap()).lines().next() else {
            panic!("it did not start:\n{}", self.world.read(&log_name));
        };
        let said: Value = serde_json::from_str(&line).unwrap();
        let ledger = Database::Sqlite(format!("{folder}/ledger.db"));
        let mut custodian = self.world.adopt(folder, ledger, "");
        custodian.url = said["local_url"].as_str().unwrap().into();
        custodian.admin_url = said["admin_url"].as_str().unwrap().into();
        custodian.process = Some(process);
        custodian
    }
}
