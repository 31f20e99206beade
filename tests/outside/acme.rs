//! Certificates from pebble, the test authority of Let's Encrypt.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Stdio;

use ctdap::protocol::Action;
use rustix::process::Signal;
use serde_json::json;

use crate::haproxy::{self, free_address};
use crate::postgres::cluster::Cluster;
use crate::support::{
    Custodian, DAY, Database, Family, Running, Server, World, eventually, free_port, loopback,
};

const NAME: &str = "custodian.test";
const LIFETIME: u64 = 45 * DAY;

/// Pebble, with a name server of its own by which every name leads to one address.
struct Authority {
    world: World,
    port: u16,
    management_port: u16,
    name_server: String,
    /// Where it looks for the custodian.
    target: SocketAddr,
    pebble: Option<Running>,
    _name_server: Running,
}

impl Authority {
    /// One that is not started yet.
    fn new(world: &World, target: &str) -> Self {
        let target: SocketAddr = target.trim_start_matches("https://").parse().unwrap();
        world.certify();
        let name_server = free_address();
        let mut command = world.program("pebble-challtestsrv");
        command.args(["-dns01", &name_server, "-management", &free_address()]);
        command.args(["-defaultIPv4", &target.ip().to_string(), "-defaultIPv6", ""]);
        command.args(["-http01", "", "-https01", "", "-tlsalpn01", ""]);
        let running = Running(command.stdout(Stdio::null()).spawn().unwrap());
        eventually("the name server listens", || TcpStream::connect(&name_server).is_ok());
        Self {
            world: world.clone(),
            port: free_port(),
            management_port: free_port(),
            name_server,
            target,
            pebble: None,
            _name_server: running,
        }
    }

    /// Starts pebble, which then has a new root and knows no account. It reuses this percentage of
    /// the proofs that an account has given.
    fn start(&mut self, reused_percent: u8) {
        let settings = json!({"pebble": {
            "listenAddress": format!("127.0.0.1:{}", self.port),
            "managementListenAddress": format!("127.0.0.1:{}", self.management_port),
            "certificate": "server.pem",
            "privateKey": "server.key",
            "httpPort": self.target.port(),
            "tlsPort": self.target.port(),
            "certificateValidityPeriod": LIFETIME,
        }});
        self.world.write("pebble.json", settings.to_string());
        let log = std::fs::File::create(self.world.path("pebble.log")).unwrap();
        let mut command = self.world.program("pebble");
        command.args(["-config", "pebble.json", "-dnsserver", &self.name_server]);
        command.envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "0")]);
        command.env("PEBBLE_AUTHZREUSE", reused_percent.to_string());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        self.pebble = Some(Running(command.spawn().unwrap()));
        for port in [self.port, self.management_port] {
            eventually("pebble listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        }
        let url = format!("https://127.0.0.1:{}/roots/0", self.management_port);
        let root = self.browser("ca.pem").get(url).send().unwrap().text().unwrap();
        self.world.write("root.pem", root);
    }

    /// The flags for `serve` that order a certificate for `host` here.
    fn flags(&self, host: &str) -> String {
        format!(
            "--url https://{host}:{} --acme-directory https://127.0.0.1:{}/dir \
             --acme-ca-file ca.pem --acme-email operations@example.org",
            self.target.port(),
            self.port
        )
    }

    fn browser(&self, authority: &str) -> reqwest::blocking::Client {
        let authority = reqwest::Certificate::from_pem(&self.world.bytes(authority)).unwrap();
        let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([authority]);
        client.resolve(NAME, self.target).tls_info(true).build().unwrap()
    }

    /// The certificate at `host`, if a browser that trusts pebble's present root would accept it.
    fn accepted_at(&self, host: &str) -> Option<Vec<u8>> {
        let url = format!("https://{host}:{}/healthz", self.target.port());
        let response = self.browser("root.pem").get(url).send().ok()?;
        let info = response.extensions().get::<reqwest::tls::TlsInfo>()?;
        info.peer_certificate().map(Vec::from)
    }

    /// Waits until a browser accepts a certificate at [`NAME`] that is not `old`.
    #[track_caller]
    fn await_certificate(&self, old: &[u8]) -> Vec<u8> {
        eventually("a new certificate is served", || {
            self.accepted_at(NAME).is_some_and(|certificate| certificate != old)
        });
        self.accepted_at(NAME).unwrap()
    }
}

fn orders(custodian: &Custodian) -> usize {
    custodian.log().matches("ordering a certificate").count()
}

/// Waits until the folder has the record of an order that failed for this reason.
#[track_caller]
fn await_problem(custodian: &Custodian, words: &str) {
    eventually(&format!("it logs {words:?}"), || custodian.log().contains(words));
    custodian.unlock("doctor").says(words);
    eventually("monitoring is told", || {
        let metrics = custodian.admin("GET", "/metrics", serde_json::Value::Null).text;
        metrics.contains("ctdap_certificate_failing 1\n")
    });
}

#[test]
fn pins_survive_the_first_certificate_and_its_renewal_and_a_new_key_gets_its_own() {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let world = family.world.clone();
    let pins = || world.json("a/card.json")["card"]["pins"].clone();
    let first_pins = pins();
    let mut authority = Authority::new(&world, &family.custodians[0].url);
    authority.start(100);
    family.custodians[0].flags = authority.flags(NAME);
    family.custodians[0].restart();
    let first = authority.await_certificate(b"");
    family.owner("veto", "heir").ok();

    world.advance(LIFETIME / 2 - DAY);
    family.custodians[0].restart();
    let custodian = &family.custodians[0];
    custodian.unlock("doctor").ok().never_says("acme");
    assert_eq!(orders(custodian), 1);
    // Renewal needs none of the keys that sealing takes away.
    custodian.run("admin seal").ok();
    world.advance(2 * DAY);
    let second = authority.await_certificate(&first);
    assert_eq!(pins(), first_pins);
    custodian.run("admin unseal --file a.shares/share-1.txt").ok();

    custodian.run("rotate tls --cert server.pem").fails("leave out --cert");
    custodian.run("rotate tls").ok();
    let third = authority.await_certificate(&second);
    let pin = ctdap::client::tls::pin_of(&third.into()).unwrap();
    assert_eq!(pin.to_string(), first_pins[1]);
    family.owner("veto", "heir").ok();
    assert_eq!(orders(custodian), 3);
    assert_eq!(world.read("pebble.log").matches("accounts in memory").count(), 1);
    assert!(!world.exists("a/tls/acme-challenge.json"));
}

#[test]
fn an_authority_that_is_down_is_reported_and_tried_again_and_stops_nothing() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let mut authority = Authority::new(&world, &custodian.url);
    // At first the authority takes the connection and says nothing.
    let placeholder = TcpListener::bind(("127.0.0.1", authority.port)).unwrap();
    custodian.flags = authority.flags(NAME);
    custodian.restart();
    let unanswered = placeholder.accept().unwrap();
    path.send(&custodian, Action::Veto, "owner").is(200);
    custodian.unlock("doctor").ok().says("no certificate has been issued yet");
    drop((unanswered, placeholder));
    await_problem(&custodian, "it cannot be reached");
    custodian.get("/readyz").is(200);

    // A restart brings no order of its own, and still knows of the problem.
    custodian.restart();
    eventually("it says so again", || custodian.log().matches("cannot be reached").count() == 2);
    assert_eq!(orders(&custodian), 1);
    authority.start(0);
    world.advance(120);
    let first = authority.await_certificate(b"");

    // A renewal fails, and the old certificate stays. Then pebble is back, without our account.
    authority.pebble = None;
    world.advance(LIFETIME / 2);
    eventually("it fails", || custodian.log().matches("cannot be reached").count() == 3);
    assert_eq!(authority.accepted_at(NAME).as_ref(), Some(&first));
    authority.start(0);
    world.advance(120);
    authority.await_certificate(&first);
    custodian.unlock("doctor").ok().never_says("acme");
}

#[test]
fn a_name_that_leads_elsewhere_is_reported_and_an_address_can_stand_for_a_name() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let elsewhere = Server::https(&world, |_| Some((404, String::new())));
    let mut misled = Authority::new(&world, &elsewhere.url);
    misled.start(0);
    custodian.flags = misled.flags(NAME);
    custodian.restart();
    await_problem(&custodian, "urn:ietf:params:acme:error:unauthorized");

    // Another authority is asked at once.
    let mut authority = Authority::new(&world, &custodian.url);
    authority.start(0);
    let address = authority.target.ip().to_string();
    custodian.flags = authority.flags(&address);
    custodian.restart();
    eventually("it is served", || authority.accepted_at(&address).is_some());
}

#[test]
fn of_several_daemons_one_orders_and_any_answers_through_a_balancer() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let mut hidden = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    let mut reachable = hidden.twin();
    let front = free_address();
    let balancer = loopback();
    let mut authority = Authority::new(&world, &front);
    authority.start(0);
    let settings = format!(
        "listen ctdap\n  mode tcp\n  bind {front}\n  timeout connect 5s\n  timeout client 60s\n  \
         timeout server 60s\n  server one {} source {balancer} send-proxy-v2",
        &reachable.url["https://".len()..]
    );
    let _haproxy = haproxy::start(&world, &settings, &front);

    // Pebble is held, so that the order is that of the daemon which the balancer does not know.
    let pebble = authority.pebble.as_ref().unwrap();
    pebble.signal(Signal::STOP);
    hidden.flags = format!("{} --proxy-from {balancer}", authority.flags(NAME));
    hidden.restart();
    eventually("it orders", || orders(&hidden) == 1);
    reachable.flags = hidden.flags.clone();
    reachable.restart();
    pebble.signal(Signal::CONT);

    authority.await_certificate(b"");
    assert_eq!(orders(&hidden), 1);
}
