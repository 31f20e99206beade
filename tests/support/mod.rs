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
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::Value;

pub use self::custodian::{Custodian, HttpResponse};
pub use self::database::{Database, postgres};
pub use self::family::Family;
pub use self::load::Load;
pub use self::mail::{Mail, MailServer};
pub use self::path::{Path, key};
pub use self::server::{Request, Server};
pub use self::states::EveryState;

/// In seconds.
pub const DAY: u64 = 86_400;

/// One test's folder and clock, shared by every program that it runs. The names that its methods
/// take are relative to that folder.
#[derive(Clone)]
pub struct World {
    folder: Arc<tempfile::TempDir>,
    /// The wall clock and the monotonic one. `None` for real time.
    clock: Option<Arc<Mutex<(u64, u64)>>>,
    /// Whether its programs seal with a thousandth of Argon2id's memory.
    cheap_argon2: bool,
}

impl World {
    /// A world whose time stands still until the test moves it, and where Argon2id is cheap.
    pub fn new() -> Self {
        Self { cheap_argon2: true, ..Self::with_full_argon2() }
    }

    /// Like [`Self::new`], but each profile costs what it costs a user.
    pub fn with_full_argon2() -> Self {
        let world = Self {
            clock: Some(Arc::new(Mutex::new((ctdap::system::clock::now(), 0)))),
            ..Self::in_real_time()
        };
        world.advance(0);
        world
    }

    /// A world with no mocks, for release builds and for tests that must really wait.
    pub fn in_real_time() -> Self {
        Self { folder: Arc::new(tempfile::tempdir().unwrap()), clock: None, cheap_argon2: false }
    }

    /// The wall clock, in Unix seconds.
    pub fn now(&self) -> u64 {
        self.clock.as_ref().map_or_else(ctdap::system::clock::now, |clock| clock.lock().unwrap().0)
    }

    /// Lets time pass, on the wall clock and the monotonic one alike.
    pub fn advance(&self, seconds: u64) {
        self.set_clock(|(wall, monotonic_ms)| (wall + seconds, monotonic_ms + seconds * 1000));
    }

    /// Moves the wall clock alone, as an operator or a bad time server would.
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

    /// The absolute path of a name in this world.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Whether there is a file or folder of this name.
    pub fn exists(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    /// Writes a file, and makes any folders that it needs.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// A file's contents. It must exist.
    #[track_caller]
    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// A file's text, which must be UTF-8.
    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// A file's contents, which must be one JSON value.
    #[track_caller]
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// Changes a JSON file in place.
    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Value)) {
        let mut document = self.json(name);
        change(&mut document);
        self.write(name, document.to_string());
    }

    /// Flips the lowest bit of one byte in place, so that a daemon with the file open sees it.
    pub fn flip_bit(&self, name: &str, offset: usize) {
        use std::os::unix::fs::FileExt;
        let file = std::fs::File::options().write(true).open(self.path(name)).unwrap();
        file.write_all_at(&[self.bytes(name)[offset] ^ 1], offset as u64).unwrap();
    }

    /// Removes a file or a whole folder, if it is there.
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
        command.envs(self.cheap_argon2.then_some(("CTDAP_TEST_CHEAP_ARGON2", "1")));
        command
    }

    /// `ctdap` with these arguments. They are split at white space, and nothing can be quoted.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(binary());
        command.args(line.split_whitespace());
        command
    }

    /// Runs [`Self::command`] to its end.
    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// Runs a bash script that stops at its first failure, with `ctdap` on its path.
    pub fn shell(&self, script: &str) -> Ran {
        let path =
            format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap());
        Ran::of(self.program("bash").args(["-euo", "pipefail", "-c", script]).env("PATH", path))
    }
}

/// The `ctdap` under test. `CTDAP_TEST_BINARY` may name a release build, for the long runs.
pub fn binary() -> PathBuf {
    std::env::var_os("CTDAP_TEST_BINARY").map_or(env!("CARGO_BIN_EXE_ctdap").into(), PathBuf::from)
}

/// The absolute path of a file in the repository.
pub fn source(name: &str) -> String {
    format!("{}/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// The absolute path of one of the small inputs in `tests/data/cases`.
pub fn case(name: &str) -> String {
    source(&format!("tests/data/cases/{name}"))
}

/// A program that has ended. Its assertions give it back, so that they can be chained.
#[derive(Debug)]
pub struct Ran {
    /// The exit status. `None` if a signal ended it.
    pub code: Option<i32>,
    /// Its standard output.
    pub out: String,
    /// Its standard error.
    pub err: String,
}

impl Ran {
    /// Runs any command to its end.
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        let out = String::from_utf8_lossy(&output.stdout).into_owned();
        let err = String::from_utf8_lossy(&output.stderr).into_owned();
        Self { code: output.status.code(), out, err }
    }

    /// Asserts the exit status, and shows all output if it is another.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}{}", self.out, self.err);
        self
    }

    /// Asserts that it exited with 0.
    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    /// Asserts that these words are in its standard output or its standard error.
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

    /// Asserts that these words are nowhere in its output.
    #[track_caller]
    pub fn never_says(self, words: &str) -> Self {
        let said = format!("{}{}", self.out, self.err);
        assert!(!said.contains(words), "{words:?} is in:\n{said}");
        self
    }

    /// Asserts that it exited with 1, and said these words.
    #[track_caller]
    pub fn fails(self, words: &str) -> Self {
        self.exits(1).says(words)
    }

    /// Its standard output, which must be one JSON value.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.out)
            .unwrap_or_else(|_| panic!("not one JSON value:\n{}{}", self.out, self.err))
    }

    /// Asserts that it succeeded, and gives one string of its `--json` output.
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
    /// Sends the child a signal, without waiting for the effect.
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

/// A free port on 127.0.0.1, for a program that cannot be given port 0. Each is given out once,
/// and is below those that the system hands out, so no other test takes it while it is unused.
pub fn free_port() -> u16 {
    static GIVEN: AtomicU16 = AtomicU16::new(0);
    // Two runs on one machine start far apart, as a rule.
    let first = 10_000 + (std::process::id() % 50) as u16 * 200;
    std::iter::repeat_with(|| first + GIVEN.fetch_add(1, Ordering::Relaxed))
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

/// Numbers that are the same in every run.
pub struct Dice(pub rand_chacha::ChaCha8Rng);

impl Dice {
    /// The same seed gives the same numbers on every machine.
    pub fn new(seed: u64) -> Self {
        Self(rand_core::SeedableRng::seed_from_u64(seed))
    }

    /// A number from 0 to `limit - 1`.
    pub fn below(&mut self, limit: u64) -> u64 {
        rand_core::Rng::next_u64(&mut self.0) % limit
    }

    /// One of the items, of which there must be some.
    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len() as u64) as usize].clone()
    }
}
