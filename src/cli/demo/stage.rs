//! A temporary folder, its daemons, and commands that must end as the story says.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rand_core::Rng;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::cli::outcome::Exit;
use crate::cli::output::Output;
use crate::protocol::card::SignedCard;
use crate::system::{files, rng};

const ANY_PORT: &str = "127.0.0.1:0";
const WAIT_LIMIT: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Where a story is played. Dropping it stops the daemons and removes the folder.
pub struct Stage<'a> {
    out: &'a Output,
    /// Declared before the folder, so that they are stopped before it is removed.
    daemons: BTreeMap<String, Daemon>,
    folder: TempDir,
    steps: Vec<Value>,
}

/// A running `ctdap serve`, which is killed when this is dropped.
struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl<'a> Stage<'a> {
    /// An empty stage in a new temporary folder.
    pub fn new(out: &'a Output) -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("ctdap-demo-")
            .tempdir()
            .context("cannot make a temporary folder")?;
        Ok(Self { out, daemons: BTreeMap::new(), folder, steps: Vec::new() })
    }

    /// Shows the narrator's words, as a shell comment.
    pub fn tell(&self, words: &str) {
        self.show(&format!("\n# {}", words.replace('\n', "\n# ")));
    }

    /// Starts a custodian in the folder `name`, and has it issue `name.token`.
    pub fn start_custodian(&mut self, name: &str) -> Result<()> {
        self.serve(name, &format!("--init --name {name} --listen {}", free_address()?))?;
        self.run(&format!("admin token new owner --data {name} --out {name}.token")).map(drop)
    }

    /// Starts a custodian's daemon again at the address that it has, with these `flags`.
    pub fn restart_custodian(&mut self, name: &str, flags: &str) -> Result<()> {
        let url = self.card(name)?.url.clone();
        self.stop_custodian(name);
        self.serve(name, &format!("--listen {} {flags}", url.trim_start_matches("https://")))
    }

    /// Starts it again at another address. Nothing answers at the old one any more.
    pub fn move_custodian(&mut self, name: &str, flags: &str) -> Result<()> {
        // Chosen while the old port is still taken, so that it is another.
        let address = free_address()?;
        self.stop_custodian(name);
        self.serve(name, &format!("--listen {address} --url https://{address} {flags}"))
    }

    /// Ends a custodian's daemon.
    pub fn stop_custodian(&mut self, name: &str) {
        self.daemons.remove(name);
    }

    /// A custodian's card, as its folder has it now.
    pub fn card(&self, name: &str) -> Result<SignedCard> {
        Ok(files::read_json(&self.folder.path().join(name).join("card.json"))?)
    }

    fn serve(&mut self, name: &str, flags: &str) -> Result<()> {
        let line = format!("serve --data {name} {flags} --admin-listen {ANY_PORT}");
        self.show(&format!("$ ctdap {line} &"));
        let log = self.folder.path().join(format!("{name}.log"));
        let mut command = self.command(&line)?;
        command.stdout(Stdio::piped()).stderr(std::fs::File::create(&log)?);
        let mut daemon = Daemon(command.spawn()?);
        // A daemon prints its first line once it is listening.
        let stdout = daemon.0.stdout.take();
        let has_started = stdout.is_some_and(|pipe| BufReader::new(pipe).lines().next().is_some());
        ensure!(has_started, "the daemon did not start: {}", std::fs::read_to_string(log)?);
        self.daemons.insert(name.into(), daemon);
        Ok(())
    }

    /// Reads the condition from a `path.json` in the stage's folder.
    pub fn condition(&self, path_file: &str) -> Result<crate::protocol::Condition> {
        Ok(crate::wallet::PathInfo::read(&self.folder.path().join(path_file))?.condition)
    }

    /// Reads a file in the stage's folder.
    pub fn read(&self, name: &str) -> Result<String> {
        Ok(std::fs::read_to_string(self.folder.path().join(name))?)
    }

    /// Writes a file in the stage's folder.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        Ok(std::fs::write(self.folder.path().join(name), text)?)
    }

    /// Shows and runs a command that must succeed, and gives its standard output.
    pub fn run(&mut self, line: &str) -> Result<String> {
        self.expect(Exit::Done, line)
    }

    /// Shows and runs a command that must end with `exit`, and gives its standard output. If the
    /// line ends in `> FILE`, that output is saved there and not shown.
    pub fn expect(&mut self, exit: Exit, line: &str) -> Result<String> {
        self.show(&format!("$ ctdap {line}"));
        let (arguments, file) = match line.split_once(" > ") {
            Some((arguments, file)) => (arguments, Some(file)),
            None => (line, None),
        };
        let ran = self.command(arguments)?.output()?;
        let result = String::from_utf8_lossy(&ran.stdout).into_owned();
        let notes = String::from_utf8_lossy(&ran.stderr);
        let is_progress = |line: &str| line.ends_with("...");
        self.show_indented(notes.lines().filter(|line| !is_progress(line)));
        if file.is_none() {
            self.show_indented(result.lines());
        }
        ensure!(
            ran.status.code() == Some(exit as i32),
            "that should have exited with {}, and ended with {}",
            exit as i32,
            ran.status
        );
        if let Some(file) = file {
            self.write(file, &result)?;
        }
        self.steps.push(json!({"command": line, "exit": exit as i32}));
        Ok(result)
    }

    /// Repeats a command unseen until its output has `wanted` this many times.
    pub fn wait_for(&self, wanted: &str, times: usize, line: &str) -> Result<()> {
        let began = Instant::now();
        loop {
            let ran = self.command(line)?.output()?;
            if String::from_utf8_lossy(&ran.stdout).matches(wanted).count() >= times {
                return Ok(());
            }
            ensure!(began.elapsed() < WAIT_LIMIT, "`ctdap {line}` never said {wanted:?}");
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    /// Clears the stage, and gives each command that was shown with its exit status.
    pub fn finish(self) -> Vec<Value> {
        self.steps
    }

    /// This program, with none of the user's own settings or state.
    fn command(&self, line: &str) -> Result<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("CTDAP_") {
                command.env_remove(name);
            }
        }
        command
            .args(line.split(' '))
            .current_dir(self.folder.path())
            .env("CTDAP_STATE_DIR", "state")
            .stdin(Stdio::null());
        Ok(command)
    }

    fn show_indented<'t>(&self, lines: impl Iterator<Item = &'t str>) {
        for line in lines.filter(|line| !line.is_empty()) {
            self.show(&format!("    {line}"));
        }
    }

    /// With `--json` the story goes to standard error, which leaves the output to the one result.
    fn show(&self, line: &str) {
        if self.out.json { self.out.note(line) } else { drop(self.out.result(&(), line)) }
    }
}

/// A free port on loopback, from below those that the system hands out. So it is still free when
/// its daemon is started again.
fn free_address() -> Result<SocketAddr> {
    let ports = std::iter::repeat_with(|| 20_000 + (rng().next_u32() % 10_000) as u16);
    let mut listeners =
        ports.take(100).flat_map(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)));
    Ok(listeners.next().context("no port on loopback is free")?.local_addr()?)
}
