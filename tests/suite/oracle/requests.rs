//! What an oracle sends to its sources, and what it shows of their answers.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::{Value, json};

use super::{configure, json_source};
use crate::support::{Family, Ran, Server, source};

const KEY: &str = "k3y-Zq81mW0xT5vB7nL2";
const FROM_FILE: &str = r#"api_key = { header = "X-Api-Key", file = "source.key" }"#;
const ANY_WILL_DO: &str = "quorum = 1\ntest = { at_least = 100 }";

fn family() -> Family {
    let family = Family::new(1);
    family.add("deal", "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    family.write("source.key", format!("{KEY}\r\n"));
    family.certify();
    family
}

fn price(now: u64) -> String {
    json!({"data": {"price": 100}, "at": now}).to_string()
}

fn node_source(url: &str) -> String {
    format!("kind = \"evm-time\"\nurl = \"{url}\"\nchain_id = 1")
}

fn problems(ran: Ran) -> Vec<String> {
    let readings = ran.json()["round"]["readings"].take();
    let problem = |reading: &Value| reading["problem"].as_str().unwrap_or_default().to_owned();
    readings.as_array().unwrap().iter().map(problem).collect()
}

#[test]
fn each_source_gets_a_user_agent_and_its_own_key_and_no_other() {
    let family = family();
    let now = family.now();
    let server = Server::https(&family, move |_| Some((200, price(now))));
    let bearer = r#"api_key = { header = "authorization", scheme = "Bearer", variable = "NODE" }"#;
    let sources = [
        format!("{}\n{FROM_FILE}", json_source(&server, "file")),
        format!("{}\n{bearer}", node_source(&format!("{}/variable", server.url))),
        json_source(&server, "open"),
    ];
    configure(&family, "notary", ANY_WILL_DO, &sources);
    Ran::of(family.command("oracle notary.toml").env("NODE", "the-other-key")).ok();

    let requests = server.requests();
    assert_eq!(requests.len(), 3);
    for request in requests {
        let header = |name| request.headers.get(name).map(String::as_str);
        assert_eq!(header("user-agent"), Some(concat!("ctdap/", env!("CARGO_PKG_VERSION"))));
        assert_eq!(header("x-api-key"), (request.path == "/file").then_some(KEY));
        let bearer = (request.path == "/variable").then_some("Bearer the-other-key");
        assert_eq!(header("authorization"), bearer);
    }
}

#[test]
fn a_key_that_a_source_quotes_is_in_neither_the_output_nor_the_evidence() {
    let family = family();
    let now = family.now();
    let server = Server::https(&family, move |request| {
        let key = request.headers.get("x-api-key").unwrap_or(&request.path);
        let refusal = |message: String| json!({"error": {"message": message}}).to_string();
        Some(match request.path.as_str() {
            "/yes" => (200, price(now)),
            "/value" => (200, json!({"data": {"price": key}, "at": now}).to_string()),
            "/part" => (200, refusal(format!("no key begins {}", key[..12].to_uppercase()))),
            _ => (401, refusal(format!("{key} has expired"))),
        })
    });
    let with_key = |source: String| format!("{source}\n{FROM_FILE}");
    let sources = [
        with_key(json_source(&server, "yes")),
        with_key(json_source(&server, "value")),
        with_key(node_source(&format!("{}/part", server.url))),
        with_key(node_source(&format!("{}/whole", server.url))),
        node_source(&format!("{}/v3/{KEY}", server.url)),
    ];
    configure(&family, "notary", ANY_WILL_DO, &sources);
    let ran = family.run("oracle notary.toml --json").ok();
    let table = family.run("oracle notary.toml").ok();
    let mut written = [&ran.out, &ran.err, &table.out, &table.err].map(String::clone).concat();
    written += &family.read("notary.json");
    written.extend(family.files("evidence").iter().map(|file| family.read(file)));
    assert!(!written.to_lowercase().contains(&KEY[..8].to_lowercase()), "{written}");

    let expired = "it answered with HTTP status 401, and said: [hidden] has expired";
    let expected = [
        "",
        "what it has at /data/price holds the API key",
        "it answered eth_chainId with an error, and said: no key begins [hidden]",
        expired,
        expired,
    ];
    assert_eq!(problems(ran), expected);
}

#[test]
fn a_redirect_takes_the_key_nowhere() {
    let family = family();
    let now = family.now();
    let elsewhere = Server::https(&family, move |_| Some((200, price(now))));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    let tls = rustls::ServerConnection::new(family.server_tls("server.pem", "server.key")).unwrap();
    let redirect =
        format!("HTTP/1.1 307 X\r\nlocation: {}\r\ncontent-length: 0\r\n\r\n", elsewhere.url);
    let redirecting = std::thread::spawn(move || {
        let mut stream = rustls::StreamOwned::new(tls, listener.accept().unwrap().0);
        let lines = BufReader::new(&mut stream).lines().map(Result::unwrap);
        let head: String = lines.take_while(|line| !line.is_empty()).collect();
        stream.write_all(redirect.as_bytes()).unwrap();
        stream.flush().unwrap();
        head
    });
    let source = json_source(&elsewhere, "").replace(&elsewhere.url, &url);
    configure(&family, "notary", ANY_WILL_DO, &[format!("{source}\n{FROM_FILE}")]);

    family.run("oracle notary.toml").exits(3).says("HTTP status 307");
    assert!(redirecting.join().unwrap().contains(KEY));
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_key_that_is_set_up_wrongly_is_refused_unsent_and_unquoted() {
    let family = family();
    family.write("short.key", "demo");
    family.write("two.key", format!("{KEY}\n{KEY}"));
    let server = Server::https(&family, |_| Some((500, String::new())));
    let plain = Server::http(|_| Some((500, String::new())));
    let refuses = |url: &str, api_key: &str, words: &str| {
        let source = format!("{}\napi_key = {}", node_source(url), api_key.replace("KEY", KEY));
        configure(&family, "notary", ANY_WILL_DO, &[source]);
        family.run("oracle notary.toml").fails("api_key: ").says(words).never_says(KEY);
    };
    for (api_key, words) in [
        ("'KEY'", "never goes in this file"),
        ("{ header = 'key', value = 'KEY' }", "never goes in this file"),
        ("{ header = 'key', file = 'source.key', variable = 'PATH' }", "must be like"),
        ("{ header = 'key', variable = 'KEY' }", "the environment has none"),
        ("{ header = 'key: KEY', file = 'source.key' }", "name alone"),
        ("{ header = 'Host', file = 'source.key' }", "cannot carry a key"),
        ("{ header = 'key', scheme = 'Bearer KEY', file = 'source.key' }", "one word"),
        ("{ header = 'key', file = 'short.key' }", "8 to 4096"),
        ("{ header = 'key', file = 'two.key' }", "nothing else"),
        ("{ header = 'key', file = 'missing.key' }", "cannot read"),
    ] {
        refuses(&server.url, api_key, words);
    }
    let good = "{ header = 'authorization', file = 'source.key' }";
    refuses(&plain.url, good, "https://");
    refuses(&server.url.replace("//", "//me:word@"), good, "has a login");
    assert!(server.requests().is_empty() && plain.requests().is_empty());
}

#[test]
fn a_nodes_error_is_shown_as_one_short_line_of_text() {
    let family = family();
    let server = Server::https(&family, |request| {
        let error = |id: Value, error: Value| json!({"id": id, "error": error}).to_string();
        Some(match request.path.as_str() {
            "/0" => (200, error(json!(1), json!({"code": 3, "message": "execution reverted"}))),
            "/1" => (429, error(Value::Null, json!("over capacity"))),
            "/2" => (401, "invalid project id\n".into()),
            "/3" => (200, error(json!(1), json!({"message": "\u{1b}[2Jyes\nAttested"}))),
            "/4" => (200, error(json!(1), json!({"message": "é".repeat(100_000)}))),
            _ => (502, String::new()),
        })
    });
    let sources: Vec<_> = (0..6).map(|n| node_source(&format!("{}/{n}", server.url))).collect();
    configure(&family, "notary", ANY_WILL_DO, &sources);

    let in_error = "it answered eth_chainId with an error, and said:";
    let expected = [
        format!("{in_error} execution reverted (code 3)"),
        "it answered with HTTP status 429, and said: over capacity".into(),
        "it answered with HTTP status 401, and said: invalid project id".into(),
        format!(r"{in_error} \u{{1b}}[2Jyes\nAttested"),
        format!("{in_error} {}…", "é".repeat(200)),
        "it answered with HTTP status 502".into(),
    ];
    assert_eq!(problems(family.run("oracle notary.toml --json").exits(3)), expected);
    family.run("oracle notary.toml").exits(3).says("execution reverted").never_says("\u{1b}");
}

#[test]
fn the_keys_in_the_guide_and_the_sample_file_work_as_written() {
    let family = family();
    family.copy("source.key", "exchange.key");
    family.copy("source.key", "second-exchange.key");
    let now = family.now();
    let server = Server::https(&family, move |request| {
        let has_key = request.headers.values().any(|value| value.ends_with(KEY));
        Some((if has_key { 200 } else { 401 }, price(now)))
    });
    let pages = ["docs/verifier.md", "config/oracle.toml"].map(|page| family.read(&source(page)));
    let lines = pages.iter().flat_map(|page| page.lines()).map(|line| line.trim_matches('#'));
    let sources: Vec<_> = lines
        .filter(|line| line.starts_with("api_key = "))
        .enumerate()
        .map(|(n, line)| format!("{}\n{line}", json_source(&server, &n.to_string())))
        .collect();
    configure(&family, "notary", "quorum = 3\ntest = { at_least = 100 }", &sources);
    Ran::of(family.command("oracle notary.toml").env("NODE_KEY", KEY)).ok();
}
