//! What a web page needs of a custodian: CORS, and a way to tell a refused certificate from a dead
//! host.

use std::io::{Read, Write};
use std::net::TcpStream;

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::supervisors::{exchange, with_health_listener};
use crate::support::{Custodian, HttpResponse, World};

const TLS_ONLY: &str = "HEAD /tls-only HTTP/1.1\r\nhost: x\r\norigin: null\r\n\r\n";

/// What a browser sends from a file before a request with a token and a body of JSON.
fn preflight(custodian: &Custodian, url: &str, method: &str) -> HttpResponse {
    let headers = [
        ("origin", "null"),
        ("access-control-request-method", method),
        ("access-control-request-headers", "authorization,content-type"),
    ];
    custodian.request("OPTIONS", url, &headers, String::new())
}

#[track_caller]
fn assert_any_page_reads(response: HttpResponse) {
    assert_eq!(response.headers["access-control-allow-origin"], "*");
    assert_eq!(response.headers["access-control-expose-headers"], "Retry-After");
    assert!(!response.headers.contains_key("access-control-allow-credentials"));
}

#[track_caller]
fn assert_no_page_reads(response: HttpResponse) {
    assert_ne!(response.status, 0, "{}", response.text);
    let is_cors = |name: &str| name.starts_with("access-control-");
    assert!(!response.headers.keys().any(|name| is_cors(name.as_str())), "{response:?}");
}

fn address(url: &str) -> &str {
    url.strip_prefix("https://").unwrap()
}

#[test]
fn every_public_route_of_the_api_answers_a_preflight_with_its_own_method() {
    let custodian = World::new().custodian("a");
    let api: Value = yaml_serde::from_str(&custodian.get("/openapi.yaml").text).unwrap();
    let mut checked = 0;
    for (route, operations) in api["paths"].as_object().unwrap() {
        let operations = operations.as_object().unwrap().iter();
        for (method, _) in operations.filter(|(_, operation)| operation["tags"][0] == "public") {
            let method = method.to_uppercase();
            let url = custodian.url.clone() + &route.replace("{path_id}", &"0".repeat(64));
            let response = preflight(&custodian, &url, &method).is(204);
            let headers = &response.headers;
            assert_eq!(headers["access-control-allow-methods"], method, "{route}");
            assert_eq!(headers["access-control-allow-headers"], "Content-Type, Authorization");
            assert_eq!(headers["access-control-max-age"], "7200");
            assert!(!headers.contains_key("access-control-allow-private-network"));
            assert_any_page_reads(response);
            assert_any_page_reads(custodian.request(&method, &url, &[], String::new()));
            checked += 1;
        }
    }
    assert!(checked >= 15, "only {checked} routes were found");

    let asking = [("access-control-request-private-network", "true")];
    let url = format!("{}/v1/card", custodian.url);
    let response = custodian.request("OPTIONS", &url, &asking, String::new()).is(204);
    assert_eq!(response.headers["access-control-allow-private-network"], "true");
}

#[test]
fn a_page_can_read_every_refusal() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    let later_route = path.route("of-a-later-release");
    assert_any_page_reads(
        preflight(&custodian, &format!("{}{later_route}", custodian.url), "POST").is(204),
    );
    for refusal in [
        custodian.post(&path.route("veto"), &json!({})).is(400),
        custodian.put(&path.route(""), "wrong", &path.enrolment(&custodian)).is(401),
        path.send(&custodian, Action::Veto, "stranger").is(403),
        custodian.post(&later_route, &json!({})).is(404),
        custodian.get(&path.route("veto")).is(405),
        custodian.post(&path.route("veto"), &json!("x".repeat(70_000))).is(413),
    ] {
        assert_any_page_reads(refusal);
    }
}

#[test]
fn a_preflight_is_no_refusal_and_passes_the_rate_limit_and_a_seal() {
    let custodian = World::new().custodian_with("a", "--refusals-per-minute 1");
    let path = custodian.enrolled(|_| ());
    let veto = format!("{}{}", custodian.url, path.route("veto"));
    preflight(&custodian, &veto, "POST").is(204);
    preflight(&custodian, &format!("{}/nothing", custodian.url), "POST").is(204);
    custodian.get("/v1/card").is(200);

    custodian.get("/nothing").is(404);
    assert_any_page_reads(custodian.get("/v1/card").is(429));
    assert_any_page_reads(preflight(&custodian, &veto, "POST").is(204));
    assert_any_page_reads(path.send(&custodian, Action::Veto, "owner").is(200));

    custodian.run("admin seal").ok();
    assert_any_page_reads(preflight(&custodian, &veto, "POST").is(204));
    assert_any_page_reads(path.send(&custodian, Action::Veto, "owner").is(503));
}

#[test]
fn no_other_page_can_read_the_veto_link_the_admin_listener_or_the_health_listener() {
    let (custodian, health) = with_health_listener(&World::new(), "");
    let path = custodian.enrolled(|_| ());
    let link = format!("/veto/{}/{}", path.id, "0".repeat(32));
    let public = [&link, "/veto/cut-short", "/style.css"];
    let admin = ["/admin/v1/health", "/console", "/metrics", "/v1/card", "/readyz", "/nothing"];
    let public = public.map(|route| format!("{}{route}", custodian.url));
    let admin = admin.map(|route| format!("{}{route}", custodian.admin_url));
    for url in public.iter().chain(&admin) {
        for method in ["GET", "POST", "PUT"] {
            let origin = [("origin", "https://example.org")];
            assert_no_page_reads(custodian.request(method, url, &origin, String::new()));
        }
        let response = preflight(&custodian, url, "POST");
        assert!(matches!(response.status, 404 | 405), "{url}: {response:?}");
        assert_no_page_reads(response);
    }
    assert_no_page_reads(custodian.admin("GET", "health", Value::Null).is(200));
    for request in ["GET /readyz", "OPTIONS /readyz", "HEAD /tls-only"] {
        let response = exchange(&health, format!("{request} HTTP/1.0\r\n\r\n").as_bytes());
        assert!(response.starts_with("HTTP/"), "{response}");
        assert!(!response.to_lowercase().contains("access-control-"), "{response}");
    }
}

#[test]
fn the_public_listener_says_without_tls_that_it_is_up_even_while_sealed() {
    let custodian = World::new().custodian("a");
    let response = exchange(address(&custodian.url), TLS_ONLY.as_bytes());
    assert!(response.starts_with("HTTP/1.1 426 Upgrade Required\r\n"), "{response}");
    assert!(response.contains("\r\nAccess-Control-Allow-Origin: *\r\n"));
    assert!(response.contains("\r\nCache-Control: no-store\r\n"));
    assert!(response.ends_with("\r\nContent-Length: 0\r\n\r\n"));

    custodian.run("admin seal").ok();
    let mut stream = TcpStream::connect(address(&custodian.url)).unwrap();
    stream.set_nodelay(true).unwrap();
    for byte in TLS_ONLY.bytes() {
        stream.write_all(&[byte]).unwrap();
    }
    let mut in_pieces = String::new();
    stream.read_to_string(&mut in_pieces).unwrap();
    assert_eq!(in_pieces, response);
}

#[test]
fn no_other_request_is_answered_without_tls() {
    let custodian = World::new().custodian_with("a", "--client-timeout 3s");
    let public = address(&custodian.url);
    // The admin listener hands every connection to TLS, which refuses this one with an alert.
    let alert = exchange(address(&custodian.admin_url), TLS_ONLY.as_bytes());
    assert!(alert.starts_with('\x15'), "{alert:?}");
    for request in ["GET /tls-only", "HEAD /v1/card", "HEAD /tls-only/", "HEAD /tls-only?a"] {
        let head = format!("{request} HTTP/1.1\r\n\r\n");
        assert_eq!(exchange(public, head.as_bytes()), alert, "{request}");
    }
    let too_long = format!("HEAD /tls-only HTTP/1.1\r\nx: {}\r\n\r\n", "x".repeat(16 * 1024));
    assert_eq!(exchange(public, too_long.as_bytes()), "");
    assert_eq!(exchange(public, b"HEAD /tls-only HTTP/1.1\r\nhost: x\r\n"), "");
}

#[test]
fn behind_a_balancer_the_request_without_tls_follows_the_proxy_header() {
    let mut custodian = World::new().custodian("a");
    custodian.flags = "--proxy-from 127.0.0.0/8".into();
    custodian.restart();
    let public = address(&custodian.url);
    let proxied = format!("PROXY TCP4 203.0.113.7 127.0.0.1 50000 443\r\n{TLS_ONLY}");
    assert!(exchange(public, proxied.as_bytes()).starts_with("HTTP/1.1 426 "));
    assert_eq!(exchange(public, TLS_ONLY.as_bytes()), "");
}
