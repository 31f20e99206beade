//! The daemon under systemd, Kubernetes and log shippers.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use ctdap::protocol::Action;
use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Custodian, Running, World, eventually, loopback};

/// A custodian with a health listener, and that listener's address.
pub fn with_health_listener(world: &World, flags: &str) -> (Custodian, String) {
    let flags = format!("--log-format json --health-listen {}:0 {flags}", loopback());
    let custodian = world.custodian_with("a", &flags);
    let lines = json_lines(&custodian.log());
    let url = lines.iter().find_map(|line| line["health"].as_str()).unwrap();
    (custodian, url.strip_prefix("http://").unwrap().into())
}

/// Sends these bytes with no TLS, and gives all that comes back until the daemon hangs up.
pub fn exchange(address: &str, bytes: &[u8]) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    let mut response = Vec::new();
    let _ = stream.write_all(bytes);
    let _ = stream.read_to_end(&mut response);
    String::from_utf8_lossy(&response).into()
}

/// The status of a plain request, such as `GET /healthz`.
fn status(address: &str, request: &str) -> u16 {
    let response = exchange(address, format!("{request} HTTP/1.0\r\n\r\n").as_bytes());
    response.split(' ').nth(1).expect(&response).parse().unwrap()
}

#[track_caller]
fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[test]
fn the_health_listener_has_the_two_probes_and_nothing_else() {
    let (mut custodian, health) = with_health_listener(&World::new(), "--refusals-per-minute 8");
    for route in ["/v1/card", "/metrics", "/admin/v1/health", "/console", "/openapi.yaml", "/"] {
        assert_eq!(status(&health, &format!("GET {route}")), 404, "{route}");
    }
    assert_eq!(status(&health, "POST /healthz"), 405);
    assert_eq!(status(&health, "GET /nothing"), 404);
    assert_eq!(status(&health, "GET /nothing"), 429);
    for probe in ["GET /healthz", "GET /readyz", "HEAD /readyz"] {
        assert_eq!(status(&health, probe), 200, "{probe}");
    }
    custodian.run("admin seal").ok();
    assert_eq!(status(&health, "GET /healthz"), 200);
    assert_eq!(status(&health, "GET /readyz"), 503);

    let mut other = custodian.world.custodian("b");
    other.stop();
    other.flags = format!("--health-listen {health}");
    other.refuses_to_start("see --health-listen");
    custodian.stop();
}

#[test]
fn the_health_listener_has_the_limits_of_the_others() {
    let (_custodian, health) = with_health_listener(&World::new(), "--client-timeout 2s");
    let long = format!("GET /healthz HTTP/1.1\r\nx: {}\r\n\r\n", "x".repeat(40_000));
    let cases = [
        ("", ""),
        ("GET /healthz HTTP/1.1\r\n", ""),
        (&long, ""),
        ("GET /healthz HTTP/1.0\r\ncontent-length: 9\r\n\r\n", "did not arrive in time"),
        ("GET /healthz HTTP/1.0\r\ncontent-length: 99999999\r\n\r\n", "too-large"),
    ];
    std::thread::scope(|scope| {
        for (request, expected) in cases {
            let health = &health;
            scope.spawn(move || {
                let response = exchange(health, request.as_bytes());
                assert!(!response.contains("200 OK") && response.contains(expected), "{response}");
            });
        }
    });
}

#[test]
fn the_variables_that_kubernetes_sets_for_services_are_ignored() {
    let mut custodian = World::new().custodian("a");
    let mut variables = Vec::new();
    for (service, protocol) in
        [("CTDAP", "tcp"), ("CTDAP_SMTP", "tcp"), ("CTDAP_ADMIN", "tcp"), ("CTDAP_SMTPS", "udp")]
    {
        let url = format!("{protocol}://127.0.0.1:25");
        let port = format!("{service}_PORT_25_{}", protocol.to_uppercase());
        variables.extend([
            (format!("{service}_SERVICE_HOST"), "127.0.0.1".into()),
            (format!("{service}_SERVICE_PORT"), "25".into()),
            (format!("{service}_SERVICE_PORT_PLAIN_TEXT"), "25".into()),
            (format!("{service}_PORT"), url.clone()),
            (format!("{port}_PROTO"), protocol.into()),
            (format!("{port}_PORT"), "25".into()),
            (format!("{port}_ADDR"), "127.0.0.1".into()),
            (port, url),
        ]);
    }
    custodian.variables = variables;
    custodian.restart();
    assert!(!custodian.log().contains("no setting"), "{}", custodian.log());
    custodian.run("health").ok();
    custodian.run("admin health").ok();
    custodian.back_up("archive").ok();
    custodian.stop();

    // A port that an operator set is still a setting, and a slip is still caught.
    for (name, value, complaint) in [
        ("CTDAP_SMTP_PORT", "25", "smtp_host: is missing"),
        ("CTDAP_SMTP_PORT", "smtp://25", "--smtp-port"),
        ("CTDAP_SMPT_PORT", "25", "did you mean CTDAP_SMTP_PORT"),
    ] {
        custodian.variables = vec![(name.into(), value.into())];
        custodian.refuses_to_start(complaint);
    }
}

#[test]
fn a_signal_to_reload_does_no_harm_and_each_signal_to_stop_is_a_clean_stop() {
    let mut custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    for (signal, name) in [
        (Signal::HUP, "SIGHUP"),
        (Signal::USR1, "SIGUSR1"),
        (Signal::USR2, "SIGUSR2"),
        (Signal::ALARM, "SIGALRM"),
    ] {
        custodian.process.as_ref().unwrap().signal(signal);
        eventually("it is logged", || custodian.log().contains(name));
        path.send(&custodian, Action::Veto, "owner").is(200);
    }
    for signal in [Signal::INT, Signal::QUIT] {
        let mut process = custodian.process.take().unwrap();
        process.signal(signal);
        assert_eq!(process.0.wait().unwrap().code(), Some(0));
        custodian.start();
    }
}

#[test]
fn with_json_logs_every_line_on_both_streams_is_json() {
    let world = World::new();
    let listen = format!("--listen {0}:0 --admin-listen {0}:0", loopback());
    let file = |name| Stdio::from(std::fs::File::create(world.path(name)).unwrap());
    let mut command = world.command(&format!(
        "serve --init --data a {listen} --log-format json --revocation-delay 6m"
    ));
    let mut daemon = Running(command.stdout(file("out")).stderr(file("err")).spawn().unwrap());
    eventually("it listens", || world.read("out").ends_with('\n'));
    daemon.signal(Signal::TERM);
    assert!(daemon.0.wait().unwrap().success());
    let banner = json_lines(&world.read("out"));
    assert_eq!(banner[0]["pin"], world.json("a/card.json")["card"]["pins"][0]);
    let lines = json_lines(&world.read("err"));
    assert!(lines.iter().all(|line| line["timestamp"].is_string() && line["level"].is_string()));
    let is_warning = |line: &Value| {
        line["level"] == "WARN" && line["message"].as_str().unwrap().contains("revocation_delay")
    };
    assert!(lines.iter().any(is_warning), "{lines:?}");

    world.write("good.toml", "log_format = \"json\"\nlog_level = \"off\"");
    world.write("bad.toml", "log_format = \"json\"\nlisen = 1");
    for (flags, variable, code, cause) in [
        ("--config good.toml", None, 1, "there is no custodian"),
        ("--config bad.toml", None, 1, "unknown field `lisen`"),
        ("--config absent.toml", Some("json"), 1, "absent.toml"),
        ("--listen nowhere", Some("json"), 2, "nowhere"),
        ("--no-such-flag --log-format=json", None, 2, "--no-such-flag"),
    ] {
        let mut command = world.command(&format!("serve --data missing {flags}"));
        command.envs(variable.map(|format| ("CTDAP_LOG_FORMAT", format)));
        let ran = crate::support::Ran::of(&mut command).exits(code);
        let [line] = &json_lines(&(ran.out + &ran.err))[..] else { panic!("not one line") };
        assert_eq!(line["level"], "ERROR");
        assert!(line["message"].as_str().unwrap().contains(cause), "{line}");
    }
}
