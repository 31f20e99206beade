//! The daemon behind haproxy.

use std::net::{IpAddr, TcpListener, TcpStream};
use std::sync::Arc;

use ctdap::client::tls::{PinVerifier, pinned};
use ctdap::protocol::card::SignedCard;
use ctdap::system::files::read_json;

use crate::support::{Family, Running, World, eventually, loopback, source};

/// An address on the loopback interface that nothing listens on yet.
pub fn free_address() -> String {
    TcpListener::bind((loopback(), 0)).unwrap().local_addr().unwrap().to_string()
}

/// Starts haproxy with these settings, and waits until it listens on `front`. It logs to
/// `haproxy.log`.
pub fn start(world: &World, settings: &str, front: &str) -> Running {
    world.write("haproxy.cfg", format!("global\n  maxconn 100\n{settings}\n"));
    let log = std::fs::File::create(world.path("haproxy.log")).unwrap();
    let mut command = world.program("/usr/sbin/haproxy");
    command.args(["-db", "-f", "haproxy.cfg"]).stdout(log.try_clone().unwrap()).stderr(log);
    let mut haproxy = Running(command.spawn().unwrap());
    eventually("haproxy listens", || {
        assert!(haproxy.0.try_wait().unwrap().is_none(), "{}", world.read("haproxy.log"));
        TcpStream::connect(front).is_ok()
    });
    haproxy
}

/// The settings that `docs/network.md` shows, less their two `server` lines.
fn documented_settings(world: &World, front: &str) -> String {
    let page = world.read(&source("docs/network.md"));
    let (_, rest) = page.split_once("```haproxy\n").unwrap();
    let (sample, _) = rest.split_once("```").unwrap();
    let kept: Vec<_> = sample.lines().filter(|line| !line.trim().starts_with("server")).collect();
    kept.join("\n").replace("bind :443", &format!("bind {front}"))
}

/// Runs a custodian behind haproxy, whose `server` line ends in `options`. `HEALTH` in them stands
/// for the health listener's port.
fn clients_are_told_apart_and_probes_pass(options: &str) {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let world = family.world.clone();
    let front = free_address();
    let balancer = loopback();
    let custodian = &mut family.custodians[0];
    let back = custodian.url["https://".len()..].to_owned();
    let (host, _) = back.split_once(':').unwrap();
    let health = TcpListener::bind((host, 0)).unwrap().local_addr().unwrap();
    custodian.flags =
        format!("--proxy-from {balancer} --refusals-per-minute 5 --health-listen {health}");
    custodian.restart();
    // A probe that is slow on a busy machine must not take the daemon out.
    let settings = format!(
        "{}\n  option log-health-checks\n  default-server inter 500ms rise 1 fall 1000\n  \
         server one {back} source {balancer} {}",
        documented_settings(&world, &front),
        options.replace("HEALTH", &health.port().to_string())
    );
    let _haproxy = start(&world, &settings, &front);
    let haproxy_says = |words| world.read("haproxy.log").contains(words);
    eventually("its probe passes", || haproxy_says("Layer7 check passed"));

    let card = read_json::<SignedCard>(&world.path("a/card.json")).unwrap();
    let get = |client: &str, route: &str| {
        let http = reqwest::blocking::Client::builder()
            .tls_backend_preconfigured(pinned(Arc::new(PinVerifier::new(card.pins.clone()))))
            .local_address(client.parse::<IpAddr>().unwrap())
            .no_proxy();
        http.build().unwrap().get(format!("https://{front}{route}")).send().unwrap().status()
    };
    let flooder = loopback();
    for _ in 0..5 {
        assert_eq!(get(&flooder, "/nothing"), 404);
    }
    assert_eq!(get(&flooder, "/v1/card"), 429);
    assert_eq!(get(&loopback(), "/v1/card"), 200);
    family.owner(&format!("status --moved a=https://{front}"), "heir").ok();

    let custodian = &family.custodians[0];
    assert!(custodian.log().contains(&format!("peer={flooder}")), "{}", custodian.log());
    assert!(!custodian.log().contains("closed a connection"), "{}", custodian.log());
    custodian.run("admin seal").ok();
    eventually("its probe fails", || haproxy_says("Layer7 wrong status, code: 503"));
}

#[test]
fn version_2_with_probes_on_the_health_listener() {
    clients_are_told_apart_and_probes_pass("send-proxy-v2 check port HEALTH");
}

#[test]
fn version_2_with_more_fields_and_probes_that_say_local() {
    clients_are_told_apart_and_probes_pass(
        "send-proxy-v2 proxy-v2-options crc32c,authority check check-send-proxy check-ssl \
         verify none",
    );
}

#[test]
fn version_1_with_probes_that_send_a_header_to_the_health_listener() {
    clients_are_told_apart_and_probes_pass("send-proxy check port HEALTH check-send-proxy");
}
