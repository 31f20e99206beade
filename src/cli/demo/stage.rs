//! A temporary folder, its daemons, and commands that must end as the story says.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::cli::Exit;
use crate::cli::output::Output;

pub struct Stage<'a> {
    out: &'a Output,
    daemons: Vec<Daemon>,
    folder: TempDir,
    steps: Vec<Value>,
}

struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl<'a> Stage<'a> {
    pub fn new(out: &'a Output) -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("ctdap-demo-")
            .tempdir()
            .context("cannot make a temporary folder")?;
        Ok(Self { out, daemons: Vec::new(), folder, steps: Vec::new() })
    }

    pub fn tell(&self, words: &str) {
        self.show(&format!("\n# {}", words.replace('\n', "\n# ")));
    }

    /// Starts a custodian in the folder `name`, and has it issue `name.token`.
    pub fn custodian(&mut self, name: &str) -> Result<()> {
        let line = format!(
            "serve --data {name} --init --name {name} --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0"
        );
        self.show(&format!("$ ctdap {line} &"));
        let log = self.folder.path().join(format!("{name}.log"));
        let mut daemon = Daemon(
            self.command(&line)?
                .stdout(Stdio::piped())
                .stderr(std::fs::File::create(&log)?)
                .spawn()?,
        );
        let first = daemon.0.stdout.take().and_then(|said| BufReader::new(said).lines().next());
        ensure!(first.is_some(), "the daemon did not start: {}", std::fs::read_to_string(log)?);
        self.daemons.push(daemon);
        self.run(&format!("admin token new owner --data {name} --out {name}.token")).map(drop)
    }

    pub fn condition(&self, path_file: &str) -> Result<crate::protocol::Condition> {
        Ok(crate::wallet::PathInfo::read(&self.folder.path().join(path_file))?.condition)
    }

    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        Ok(std::fs::write(self.folder.path().join(name), text)?)
    }

    /// Runs a command that must succeed, and gives its result. `> FILE` at the end saves that.
    pub fn run(&mut self, line: &str) -> Result<String> {
        self.expect(Exit::Done, line)
    }

    pub fn expect(&mut self, exit: Exit, line: &str) -> Result<String> {
        self.show(&format!("$ ctdap {line}"));
        let (arguments, file) = line
            .split_once(" > ")
            .map_or((line, None), |(arguments, file)| (arguments, Some(file)));
        let ran = self.command(arguments)?.output()?;
        let [result, notes] =
            [ran.stdout, ran.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        let said = notes
            .lines()
            .filter(|line| !line.ends_with("..."))
            .chain(result.lines().filter(|_| file.is_none()));
        said.filter(|line| !line.is_empty()).for_each(|line| self.show(&format!("    {line}")));
        ensure!(
            ran.status.code() == Some(exit as i32),
            "that should have exited with {}, and ended with {}",
            exit as i32,
            ran.status
        );
        file.map(|file| self.write(file, &result)).transpose()?;
        self.steps.push(json!({"command": line, "exit": exit as i32}));
        Ok(result)
    }

    /// Repeats a command unseen until its output has `wanted` this many times.
    pub fn wait_for(&self, wanted: &str, times: usize, line: &str) -> Result<()> {
        let began = Instant::now();
        while String::from_utf8_lossy(&self.command(line)?.output()?.stdout).matches(wanted).count()
            < times
        {
            ensure!(
                began.elapsed() < Duration::from_secs(120),
                "`ctdap {line}` never said {wanted:?}"
            );
            std::thread::sleep(Duration::from_millis(250));
        }
        Ok(())
    }

    pub fn finish(self) -> Vec<Value> {
        self.steps
    }

    /// This program, with none of the user's own settings or state.
    fn command(&self, line: &str) -> Result<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("CTDAP_"))
        {
            command.env_remove(name);
        }
        command
            .args(line.split(' '))
            .current_dir(self.folder.path())
            .env("CTDAP_STATE_DIR", "state")
            .stdin(Stdio::null());
        Ok(command)
    }

    fn show(&self, line: &str) {
        if self.out.json { self.out.note(line) } else { drop(self.out.result(&(), line)) }
    }
}
