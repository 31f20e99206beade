//! Two hosts that mount one volume, as the folders `one` and `two`. The folder `server` has what is
//! really on it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use ctdap::custodian::keyring::cell::{self, Cell, Content};
use rustix::process::Signal;

use crate::support::{Custodian, Database, Path, Running, World, eventually, source};

/// Daemons of one custodian must agree on its URL. Nothing connects to this one.
pub const FLAGS: &str = "--url https://127.0.0.1:1 --refusals-per-minute 1000000";

/// One PostgreSQL server for all of these tests, and its URL. It ends when its input closes, which
/// is when this process does.
static POSTGRES: LazyLock<(Child, String)> = LazyLock::new(|| {
    let mut command = Command::new(source("scripts/with-postgres"));
    command.args(["sh", "-c", "echo $CTDAP_TEST_POSTGRES; cat"]);
    spawn_and_read_line(command.stdin(Stdio::piped()).stderr(Stdio::null()))
});

/// Both mounts, for as long as this lives.
pub struct Hosts {
    /// The world that they are in.
    pub world: World,
    _file_systems: [Running; 2],
}

impl Hosts {
    /// Each host is as stale as the rules allow.
    pub fn within_the_rules() -> Self {
        Self::with_fault("")
    }

    /// Each host also has one of the faults that `caching_host.c` lists.
    pub fn with_fault(fault: &str) -> Self {
        let world = World::new();
        let code = source("tests/outside/volumes/caching_host.c");
        world.shell(&format!("cc -Wall -Wextra -Werror -pthread -o host {code} -lfuse3")).ok();
        world.shell("mkdir -m 700 server one two").ok();
        let mount = |host: &str| {
            let mut command = world.program(world.path("host"));
            let (child, line) = spawn_and_read_line(command.args(["server", host, fault]));
            assert_eq!(line, "mounted");
            Running(child)
        };
        Self { _file_systems: [mount("one"), mount("two")], world }
    }

    /// A custodian with two mirrors, which is serving on the host `one`.
    pub fn first_daemon(&self) -> Custodian {
        first_daemon(&self.world, "--keyring one/keyring --keyring one/second")
    }

    /// Daemons that serve on both hosts.
    pub fn both_daemons(&self) -> [Custodian; 2] {
        let one = self.first_daemon();
        let mut two = peer(&one, "two");
        two.start();
        [one, two]
    }

    /// Whether the first mirror on the server has a key for this path, or else its tombstone.
    pub fn server_has_key(&self, at: &Custodian, path: &Path) -> bool {
        let bytes = self.world.bytes("server/keyring/slots.1");
        is_key(&bytes[key_offset(at, path) as usize..])
    }

    /// Stops a daemon, as when its host is paused. It is not stopped with the TLS files locked,
    /// since a daemon that starts would wait for those.
    pub fn freeze(&self, daemon: &Custodian) {
        let process = daemon.process.as_ref().unwrap();
        let states = format!("cut -d ' ' -f 3 /proc/{}/task/*/stat | sort -u", process.0.id());
        eventually("it is stopped, and holds nobody up", || {
            process.signal(Signal::CONT);
            std::thread::sleep(std::time::Duration::from_millis(20));
            process.signal(Signal::STOP);
            eventually("all threads stop", || self.world.shell(&states).out == "T\n");
            self.world.shell("flock -n server/tls/.lock true").code == Some(0)
        });
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.world.shell("umount -l one two");
    }
}

/// A serving custodian on PostgreSQL in the folder `one`, which `init` makes with these `flags`.
pub fn first_daemon(world: &World, flags: &str) -> Custodian {
    let lock = format!("--shares 1 --threshold 1 --shares-out shares {flags}");
    let database = Database::on_server(&POSTGRES.1);
    let mut one = world.init("one", database, &lock, "--share-file shares/share-1.txt");
    one.flags = FLAGS.into();
    one.start();
    one.issue_token();
    one
}

/// Another daemon of the same custodian, in `folder`. It is not started.
pub fn peer(of: &Custodian, folder: &str) -> Custodian {
    let mut peer = of.world.adopt(folder, of.database.clone(), &of.credential);
    peer.token.clone_from(&of.token);
    peer.flags = FLAGS.into();
    peer
}

/// Ends every daemon's sessions now, as the database does after 10 seconds of silence.
pub fn end_sessions(of: &Custodian) {
    of.sql(
        "SELECT pg_terminate_backend(pid, 60000)::text FROM pg_stat_activity \
         WHERE datname = current_database() AND pid <> pg_backend_pid()",
    );
}

/// Waits until the daemon has been through a whole batch.
pub fn until_it_serves(daemon: &Custodian) {
    eventually("it serves", || daemon.get("/v1/log/checkpoint").status == 200);
}

/// Where a path's key is in a slot file.
pub fn key_offset(at: &Custodian, path: &Path) -> u64 {
    let slot = at.sql(&format!("SELECT slot::text FROM paths WHERE id = {}", at.blob(path.id)));
    cell::key_index(slot[0].parse().unwrap()) * cell::SIZE as u64
}

/// Whether the cell that `bytes` begin with is a key. If not, it must be a tombstone.
pub fn is_key(bytes: &[u8]) -> bool {
    match Cell(*bytes.first_chunk().unwrap()).content() {
        Some(Content::Key(_)) => true,
        Some(Content::Erased(..)) => false,
        other => panic!("neither a key nor a tombstone: {other:?}"),
    }
}

fn spawn_and_read_line(command: &mut Command) -> (Child, String) {
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    (child, line.trim().into())
}
