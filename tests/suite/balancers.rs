//! The daemon behind a balancer: the PROXY protocol, probes, and requests that are told to wait.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use ctdap::client::tls::{PinVerifier, pinned};
use ctdap::protocol::card::SignedCard;
use ctdap::system::files::read_json;

use crate::supervisors::{exchange, with_health_listener};
use crate::support::{Custodian, World, eventually};

/// Wherever on the loopback interface the test's own connections come from.
const FROM_HERE: &str = "--proxy-from 192.0.2.1 --proxy-from 127.0.0.0/8";

type Connection = rustls::StreamOwned<rustls::ClientConnection, TcpStream>;

fn version_1(client: &str) -> Vec<u8> {
    let (family, server) = if client.contains(':') { (6, "::1") } else { (4, "127.0.0.1") };
    format!("PROXY TCP{family} {client} {server} 50000 443\r\n").into()
}

/// `command` is 0 for `LOCAL` and 1 for `PROXY`. A field of `padding` bytes follows the addresses.
fn version_2(command: u8, client: [u8; 4], padding: u16) -> Vec<u8> {
    let mut header = b"\r\n\r\n\0\r\nQUIT\n".to_vec();
    header.extend([0x20 | command, 0x11]);
    header.extend((12 + 3 + padding).to_be_bytes());
    header.extend(client);
    header.extend([127, 0, 0, 1, 0xc3, 0x50, 1, 0xbb, 4]);
    header.extend(padding.to_be_bytes());
    header.extend(vec![0; padding.into()]);
    header
}

/// Connects to the public listener, and sends the header in pieces of five bytes.
fn connect(custodian: &Custodian, header: &[u8]) -> Connection {
    let mut socket = TcpStream::connect(&custodian.url["https://".len()..]).unwrap();
    socket.set_nodelay(true).unwrap();
    for piece in header.chunks(5) {
        let _ = socket.write_all(piece);
    }
    let card = read_json::<SignedCard>(&custodian.world.path("a/card.json")).unwrap();
    let tls = Arc::new(pinned(Arc::new(PinVerifier::new(card.pins.clone()))));
    let tls = rustls::ClientConnection::new(tls, "localhost".try_into().unwrap()).unwrap();
    rustls::StreamOwned::new(tls, socket)
}

/// The status of a request that keeps its connection, or `None` if that is closed.
fn ask(connection: &mut Connection, route: &str) -> Option<u16> {
    write!(connection, "HEAD {route} HTTP/1.1\r\nhost: x\r\n\r\n").ok()?;
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        connection.read_exact(&mut byte).ok()?;
        head.extend(byte);
    }
    String::from_utf8(head).unwrap().split(' ').nth(1)?.parse().ok()
}

fn card_status(custodian: &Custodian, header: &[u8]) -> Option<u16> {
    ask(&mut connect(custodian, header), "/v1/card")
}

#[test]
fn the_rate_limit_counts_the_client_that_a_balancer_names() {
    let flags = format!("{FROM_HERE} --refusals-per-minute 1");
    let custodian = World::new().custodian_with("a", &flags);
    for client in ["203.0.113.7", "2001:db8:0:1::1"] {
        assert_eq!(ask(&mut connect(&custodian, &version_1(client)), "/nothing"), Some(404));
    }
    for (header, status) in [
        (version_1("203.0.113.7"), 429),
        (version_1("::ffff:203.0.113.7"), 429),
        (version_2(1, [203, 0, 113, 7], 2000), 429),
        (version_1("2001:db8:0:1::2"), 429),
        (version_1("2001:db8:0:2::1"), 200),
        (version_1("203.0.113.8"), 200),
        (version_2(1, [203, 0, 113, 8], 0), 200),
        // The balancer speaks for itself, whatever addresses follow.
        (version_2(0, [203, 0, 113, 7], 0), 200),
        (b"PROXY UNKNOWN 203.0.113.7 127.0.0.1 50000 443\r\n".into(), 200),
    ] {
        assert_eq!(card_status(&custodian, &header), Some(status), "{}", header.escape_ascii());
    }
    assert!(custodian.log().contains("peer=203.0.113.7"), "{}", custodian.log());
}

#[test]
fn the_client_with_the_most_connections_loses_one_and_not_its_neighbour() {
    let flags = format!("{FROM_HERE} --max-connections 4 --client-timeout 1h");
    let custodian = World::new().custodian_with("a", &flags);
    let open = |client| {
        let mut connection = connect(&custodian, &version_1(client));
        assert_eq!(ask(&mut connection, "/healthz"), Some(200));
        connection
    };
    let mut quietest = open("203.0.113.1");
    let mut flood: Vec<_> = (0..10).map(|_| open("203.0.113.2")).collect();
    assert_eq!(ask(&mut quietest, "/healthz"), Some(200));
    assert_eq!(ask(&mut flood[0], "/healthz"), None);
}

#[test]
fn a_header_from_anyone_else_is_never_believed() {
    for flags in ["", "--proxy-from 192.0.2.0/24,::1"] {
        let (custodian, health) = with_health_listener(&World::new(), flags);
        let probe = [&version_1("192.0.2.1")[..], b"GET /readyz HTTP/1.0\r\n\r\n"].concat();
        assert!(!exchange(&health, &probe).contains("200 OK"));
        assert_eq!(card_status(&custodian, &version_1("192.0.2.1")), None);
        assert_eq!(card_status(&custodian, &version_2(1, [192, 0, 2, 1], 0)), None);
        assert_eq!(card_status(&custodian, b""), Some(200));
        assert_eq!(custodian.log().matches("is not in proxy_from").count(), 1);
    }
}

#[test]
fn a_balancer_must_send_one_good_header_in_time() {
    let flags = format!("{FROM_HERE} --client-timeout 3s");
    let (custodian, health) = with_health_listener(&World::new(), &flags);
    assert_eq!(card_status(&custodian, b""), None);
    eventually("it says why", || custodian.log().contains("sent no PROXY header"));
    for header in [
        b"PROXY TCP4 203.0.113.256 127.0.0.1 50000 443\r\n".into(),
        b"PROXY TCP4 ::1 ::1 50000 443\r\n".into(),
        format!("PROXY UNKNOWN {}", "x".repeat(200)).into(),
        version_2(7, [203, 0, 113, 7], 0),
        version_2(1, [203, 0, 113, 7], 5000),
        [version_1("203.0.113.7"), version_1("203.0.113.8")].concat(),
    ] {
        assert_eq!(card_status(&custodian, &header), None, "{}", header.escape_ascii());
    }
    assert_eq!(exchange(&custodian.url["https://".len()..], b"PROXY TCP4 203."), "");

    // Probes come with a header and without, and the operators' commands with none.
    for header in [version_1("203.0.113.7"), version_2(0, [0; 4], 0), Vec::new()] {
        let request = [&header[..], b"GET /readyz HTTP/1.0\r\n\r\n"].concat();
        assert!(exchange(&health, &request).contains("200 OK"));
    }
    custodian.run("health").ok();
    custodian.run("admin seal").ok();
    custodian.run("health").fails("sealed");
}

#[test]
fn balancers_are_named_by_a_variable_or_the_file_and_a_doubtful_range_is_refused() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    custodian.variables = vec![("CTDAP_PROXY_FROM".into(), "::1, 127.0.0.0/8".into())];
    custodian.restart();
    assert_eq!(card_status(&custodian, &version_1("203.0.113.7")), Some(200));
    custodian.variables.clear();
    world.write("a/custodian.toml", "proxy_from = [\"0.0.0.0/0\"]");
    custodian.restart();
    assert_eq!(card_status(&custodian, &version_1("203.0.113.7")), Some(200));
    assert!(custodian.log().contains("proxy_from lists every address"));
    custodian.stop();

    for (range, advice) in [
        ("10.1.2.3/8", "write 10.1.2.3 for the one address, or 10.0.0.0/8 for the whole range"),
        ("10.0.0.0/33", "must be an IP address"),
        ("balancer.example.org", "must be an IP address"),
    ] {
        world.write("a/custodian.toml", format!("proxy_from = [\"{range}\"]"));
        custodian.refuses_to_start(advice);
    }
}
