//! What a command takes from the `database` setting and from the machine, with no server needed.

use std::net::TcpListener;
use std::time::SystemTime;

use crate::support::{Ran, World};

#[test]
fn no_command_of_a_custodian_writes_to_the_systems_temporary_folder_or_the_home_folder() {
    let world = World::new();
    let mut custodian = world.sqlite_custodian("a");
    custodian.stop();

    // SQLite's temporary files leave no trace, and it passes over a folder that it may not write
    // to. On Linux this one looks writable, and takes no file even from root.
    custodian.variables.push(("SQLITE_TMPDIR".into(), "/proc/self/fd".into()));
    // Any other file shows in its folder's date, even once it is removed.
    let elsewhere = world.path("elsewhere");
    std::fs::create_dir(&elsewhere).unwrap();
    std::fs::File::open(&elsewhere).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    for name in ["TMPDIR", "HOME", "XDG_STATE_HOME"] {
        custodian.variables.push((name.into(), elsewhere.display().to_string()));
    }
    let assert_untouched = |step: &str| {
        let modified = elsewhere.metadata().unwrap().modified().unwrap();
        assert_eq!(modified, SystemTime::UNIX_EPOCH, "{step} wrote outside its own folder");
    };

    custodian.start();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..50).for_each(|_| drop(custodian.enrolled(|_| ()))));
        }
    });
    custodian.run("admin paths --search died").ok();
    custodian.back_up("archive").ok();
    custodian.stop();
    assert_untouched("serving");

    for line in [
        "backup --out checked --key-out checked.key",
        "restore archive --key-file archive.key",
        "restore",
        "mend archive",
        "doctor",
        "audit export --out export.jsonl",
        "rotate tls",
    ] {
        custodian.unlock(line).ok();
        assert_untouched(line);
    }
}

/// A port that takes connections and never answers, for URLs that are to go no further.
struct SilentServer {
    world: World,
    listener: TcpListener,
}

impl SilentServer {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { world: World::new(), listener }
    }

    /// Runs `init` on `url`, in which `SERVER` stands for this server's address and port.
    fn init(&self, url: &str, variables: &[(&str, &str)]) -> Ran {
        let url = url.replace("SERVER", &self.listener.local_addr().unwrap().to_string());
        let mut init = self.world.command("init --data a --shares 1 --threshold 1 --shares-out s");
        Ran::of(init.env("CTDAP_DATABASE", url).envs(variables.iter().copied()))
    }

    fn was_reached(&self) -> bool {
        self.listener.accept().is_ok()
    }
}

#[test]
fn a_url_option_that_would_not_be_honoured_is_refused_before_anything_is_sent() {
    let server = SilentServer::new();
    server.world.certify();
    for (options, words) in [
        ("ssl_mode=verify-full", "`ssl_mode` is unknown; did you mean sslmode?"),
        ("SSLMODE=require", "did you mean sslmode?"),
        ("sslmode=disable?sslmode=require", "this value of the option sslmode"),
        ("sslmode=verify_full", "it takes only disable, allow"),
        ("sslmode=", "this value of the option sslmode"),
        ("pgbouncer=true", "`pgbouncer` is unknown"),
        ("%1b[2J=1", "`\\u{1b}[2J` is unknown"),
        ("channel_binding=require", "the option channel_binding"),
        ("gssencmode=require", "the option gssencmode"),
        ("require_auth=scram-sha-256", "cannot honour the option require_auth"),
        ("target_session_attrs=standby", "the option target_session_attrs"),
        ("ssl_min_protocol_version=TLSv1.3", "the option ssl_min_protocol_version"),
        ("sslmode=verify-full&sslcrl=ca.pem", "cannot honour the option sslcrl"),
        ("sslrootcert=ca.pem", "add sslmode=verify-full"),
        ("sslmode=require&sslrootcert=missing.pem", "the file that the option sslrootcert names"),
        ("service=custodian", "put the service's settings in the URL"),
        ("passfile=passwords", "use --database-password-file"),
        ("host=127.0.0.1,127.0.0.1", "several hosts"),
        ("hostaddr=localhost", "must be an IP address"),
        ("connect_timeout=0", "from 1 to 600"),
        ("application_name=a#&sslmode=require", "has a #"),
        (&format!("application_name={}", "a".repeat(8192)), "over 8192 bytes"),
    ] {
        server.init(&format!("postgres://ctdap@SERVER/ctdap?{options}"), &[]).fails(words);
    }
    server.init("postgres://ctdap@SERVER,SERVER/ctdap", &[]).fails("several hosts");
    assert!(!server.was_reached());
    assert!(!server.world.exists("s"), "shares were handed out");
}

#[test]
fn a_variable_that_would_not_be_honoured_is_refused_unless_the_url_overrides_it() {
    let server = SilentServer::new();
    let url = "postgres://ctdap@SERVER/ctdap?connect_timeout=1";
    for variable @ (name, _) in [
        ("PGSSLMODE", "verify_full"),
        ("PGREQUIRESSL", "1"),
        ("PGCHANNELBINDING", "require"),
        ("PGSSLCRL", "revoked.pem"),
        ("PGSERVICE", "custodian"),
        ("PGHOSTADDR", "localhost"),
    ] {
        server.init(url, &[variable]).fails(&format!("the variable {name}"));
    }
    assert!(!server.was_reached());

    let overriding = format!("{url}&channel_binding=prefer");
    server.init(&overriding, &[("PGCHANNELBINDING", "require")]).fails("did not answer in time");
    assert!(server.was_reached());
}

#[test]
fn no_error_shows_a_password_however_it_breaks_the_url() {
    let server = SilentServer::new();
    for url in [
        "postgres://ctdap:hunter2@SERVER/ctdap?ssl_mode=require",
        "postgres://ctdap:hun#hunter2@SERVER/ctdap",
        "postgres://ctdap:hun?hunter2@SERVER/ctdap",
        "postgres://SERVER/hunter2@SERVER/ctdap",
        "postgres://SERVER?hunter2@SERVER/ctdap",
        "postgres://ctdap@SERVER/ctdap?password=hun&hunter2",
        "postgres://ctdap@SERVER/ctdap?pasword=hunter2",
        "postgres://ctdap@SERVER/ctdap?sslpassword=hunter2",
        "postgres://ctdap@SERVER/ctdap?sslmode=require;password=hunter2",
        "postgres://ctdap@SERVER/ctdap?sslmode=require&sslrootcert=ca.pem;password=hunter2",
        "postgres:ctdap:hunter2@SERVER/ctdap",
        "host=127.0.0.1 password=hunter2",
    ] {
        server.init(url, &[]).fails("database: ").never_says("hunter2");
    }
    assert!(!server.was_reached());
}
