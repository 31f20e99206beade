//! A temporary folder with a mock clock, in which tests run the real binary.
#![allow(dead_code, unused_imports, reason = "each suite uses its own part")]

mod custodian;
mod database;
mod family;
mod load;
mod mail;
mod path;
mod server;
mod states;

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::Value;

pub use self::custodian::{Answer, Custodian};
pub use self::database::{Database, postgres};
pub use self::family::Family;
pub use self::load::Load;
pub use self::mail::{Mail, MailServer};
pub use self::path::{Path, key};
pub use self::server::{Request, Server};
pub use self::states::EveryState;

pub const DAY: u64 = 86_400;

#[derive(Clone)]
pub struct World {
    folder: Arc<tempfile::TempDir>,
    /// The wall clock and the monotonic one. `None` for real time.
    clock: Option<Arc<Mutex<(u64, u64)>>>,
}

impl World {
    /// Time stands still until the test moves it.
    pub fn new() -> Self {
        let world = Self {
            clock: Some(Arc::new(Mutex::new((ctdap::system::clock::now(), 0)))),
            ..Self::in_real_time()
        };
        world.advance(0);
        world
    }

    pub fn in_real_time() -> Self {
        Self { folder: Arc::new(tempfile::tempdir().unwrap()), clock: None }
    }

    pub fn now(&self) -> u64 {
        self.clock.as_ref().map_or_else(ctdap::system::clock::now, |clock| clock.lock().unwrap().0)
    }

    pub fn advance(&self, seconds: u64) {
        self.set_clock(|(wall, monotonic_ms)| (wall + seconds, monotonic_ms + seconds * 1000));
    }

    /// Sets the wall clock, as an operator or a bad time server would.
    pub fn jump(&self, seconds: i64) {
        self.set_clock(|(wall, monotonic_ms)| {
            (wall.checked_add_signed(seconds).unwrap(), monotonic_ms)
        });
    }

    fn set_clock(&self, change: impl FnOnce((u64, u64)) -> (u64, u64)) {
        let mut clock = self.clock.as_ref().expect("a mock clock").lock().unwrap();
        *clock = change(*clock);
        self.write("clock.next", serde_json::to_string(&*clock).unwrap());
        std::fs::rename(self.path("clock.next"), self.path("clock")).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn exists(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    #[track_caller]
    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Value)) {
        let mut document = self.json(name);
        change(&mut document);
        self.write(name, document.to_string());
    }

    pub fn flip_bit(&self, name: &str, offset: usize) {
        use std::os::unix::fs::FileExt;
        let file = std::fs::File::options().write(true).open(self.path(name)).unwrap();
        file.write_all_at(&[self.bytes(name)[offset] ^ 1], offset as u64).unwrap();
    }

    pub fn remove(&self, name: &str) {
        let _ = std::fs::remove_dir_all(self.path(name))
            .or_else(|_| std::fs::remove_file(self.path(name)));
    }

    /// Copies a file or a folder over whatever is at `to`. `from` may be absolute.
    pub fn copy(&self, from: &str, to: &str) {
        self.remove(to);
        for file in self.files(from) {
            let rest = file.strip_prefix(from).unwrap();
            self.write(&format!("{to}{rest}"), self.bytes(&file));
        }
    }

    /// Every file at or under `name`.
    pub fn files(&self, name: &str) -> Vec<String> {
        let Ok(entries) = std::fs::read_dir(self.path(name)) else { return vec![name.into()] };
        let mut files: Vec<_> = entries
            .flat_map(|entry| {
                self.files(&format!("{name}/{}", entry.unwrap().file_name().display()))
            })
            .collect();
        files.sort();
        files
    }

    /// Any program, in this folder and with none of the developer's settings.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("CTDAP_")) {
            command.env_remove(name);
        }
        command
            .current_dir(self.folder.path())
            .env("CTDAP_STATE_DIR", self.path("state"))
            .stdin(Stdio::null());
        command.envs(self.clock.as_ref().map(|_| ("CTDAP_TEST_CLOCK", self.path("clock"))));
        command
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(binary());
        command.args(line.split_whitespace());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// A bash script, with `ctdap` on its path.
    pub fn shell(&self, script: &str) -> Ran {
        let path =
            format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap());
        Ran::of(self.program("bash").args(["-euo", "pipefail", "-c", script]).env("PATH", path))
    }
}

/// `CTDAP_TEST_BINARY` may name a release build, for the long runs of tests in real time.
pub fn binary() -> PathBuf {
    std::env::var_os("CTDAP_TEST_BINARY").map_or(env!("CARGO_BIN_EXE_ctdap").into(), PathBuf::from)
}

/// A file of the project.
pub fn source(name: &str) -> String {
    format!("{}/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        let [out, err] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { code: output.status.code(), out, err }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.out.contains(words) || self.err.contains(words),
            "no {words:?} in:\n{}{}",
            self.out,
            self.err
        );
        self
    }

    #[track_caller]
    pub fn never_says(self, words: &str) -> Self {
        let said = format!("{}{}", self.out, self.err);
        assert!(!said.contains(words), "{words:?} is in:\n{said}");
        self
    }

    #[track_caller]
    pub fn fails(self, words: &str) -> Self {
        self.exits(1).says(words)
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.out)
            .unwrap_or_else(|_| panic!("not one JSON value:\n{}{}", self.out, self.err))
    }

    #[track_caller]
    pub fn field(self, name: &str) -> String {
        self.ok().json()[name].as_str().unwrap().into()
    }
}

/// Waits for something that happens in the background. The limit only ends a test that has failed.
#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let began = Instant::now();
    while !happened() {
        assert!(began.elapsed() < Duration::from_secs(60), "it never came to pass that {what}");
        std::thread::sleep(Duration::from_millis(30));
    }
}

/// A child that is killed when the test ends.
pub struct Running(pub std::process::Child);

impl Running {
    pub fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A loopback address of this test's own where the system has many, so that a daemon that is
/// started again finds its port free.
pub fn loopback() -> String {
    let [a, b, c] = ctdap::protocol::Hex::random(&mut ctdap::system::rng()).0;
    if cfg!(target_os = "linux") {
        format!("127.{}.{b}.{}", 1 + a % 250, 1 + c % 250)
    } else {
        "127.0.0.1".into()
    }
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Numbers that are the same in every run.
pub struct Dice(pub rand_chacha::ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(rand_core::SeedableRng::seed_from_u64(seed))
    }

    pub fn below(&mut self, limit: u64) -> u64 {
        rand_core::Rng::next_u64(&mut self.0) % limit
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len() as u64) as usize].clone()
    }
}
