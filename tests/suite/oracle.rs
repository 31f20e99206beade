//! `ctdap oracle`, against servers of our own.

mod requests;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ctdap::protocol::primitives::sha256;
use serde_json::{Value, json};

use crate::support::{Family, Running, Server, eventually, source};

fn configure(family: &Family, name: &str, settings: &str, sources: &[String]) {
    let sources: String = sources
        .iter()
        .enumerate()
        .map(|(n, source)| {
            format!("[[sources]]\nname = \"s{n}\"\nca_file = \"ca.pem\"\n{source}\n")
        })
        .collect();
    family.write(
        &format!("{name}.toml"),
        format!(
            "path = \"wallet/paths/deal/path.json\"\nkey = \"{name}.pem\"\nout = \
             \"{name}.json\"\n{settings}\n{sources}"
        ),
    );
}

fn json_source(server: &Server, path: &str) -> String {
    format!(
        "kind = \"json\"\nurl = \"{}/{path}\"\nvalue = \"/data/price\"\ntime = \"/at\"",
        server.url
    )
}

fn prices(family: &Family) -> Server {
    let now = family.now();
    Server::https(family, move |request| {
        let price = |price: Value, at: u64| {
            Some((200, json!({"data": {"price": price}, "at": at}).to_string()))
        };
        match &request.path[1..] {
            "yes" => price(json!(100), now),
            "also" => price(json!("100.5"), (now - 3600) * 1000),
            "dissent" => price(json!("99.9999999999999999999"), now),
            "stale" => price(json!(200), now - 3601),
            "future" => price(json!(200), now + 301),
            "words" => price(json!("plenty"), now),
            "oversized" => {
                price(json!(200), now).map(|(status, body)| (status, body + &" ".repeat(1 << 20)))
            }
            "error" => price(json!(200), now).map(|(_, body)| (500, body)),
            "undated" => Some((200, r#"{"data": {"price": 200}}"#.into())),
            "broken" => Some((200, "<html>".into())),
            _ => None,
        }
    })
}

#[test]
fn a_source_that_is_stale_oversized_broken_or_in_dissent_never_counts_as_yes() {
    let family = Family::new(1);
    family.add("deal", "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    let server = prices(&family);
    let bad =
        ["dissent", "stale", "future", "words", "oversized", "error", "undated", "broken", "hung"];
    let sources: Vec<_> =
        ["yes"].iter().chain(&bad).map(|path| json_source(&server, path)).collect();
    configure(
        &family,
        "notary",
        "quorum = 2\ntimeout = \"5s\"\ntest = { at_least = 100 }",
        &sources,
    );
    let round = family.run("oracle notary.toml --json").exits(3).json()["round"].clone();
    assert_eq!(round["agreed"], 1, "{round}");
    assert!(!family.exists("notary.json"));

    family.write(
        "notary.toml",
        family
            .read("notary.toml")
            .replace("ca_file = \"ca.pem\"", "ca_file = \"a/tls/cert.pem\"")
            .replace("quorum = 2", "quorum = 1"),
    );
    assert_eq!(family.run("oracle notary.toml --json").exits(3).json()["round"]["agreed"], 0);
    configure(
        &family,
        "notary",
        "quorum = 2\ntest = { at_least = 100 }",
        &[json_source(&server, "yes"), json_source(&server, "yes")],
    );
    family.run("oracle notary.toml").fails("would count twice");
}

#[test]
fn several_oracles_make_a_quorum_and_their_evidence_is_their_readings() {
    let family = Family::new(1);
    ["prices", "chain", "third"].iter().for_each(|name| family.signer(name));
    let key = family.add(
        "deal",
        "verifiers = [\"prices.pub\", \"chain.pub\", \"third.pub\"]\nthreshold = 2",
        &[(1, "a")],
    );
    let prices = prices(&family);
    let finalized = family.now() - 900;
    let node = Server::https(&family, move |request| {
        let call: Value = serde_json::from_str(&request.body).unwrap();
        let result = match (call["method"].as_str().unwrap(), &call["params"]) {
            ("eth_chainId", _) => json!("0x1"),
            ("eth_getBlockByNumber", params) if params[0] == "finalized" => {
                json!({"number": "0x10", "timestamp": format!("{finalized:#x}")})
            }
            ("eth_call", params) if params[1] == "0x10" && params[0]["data"] == "0x01" => {
                json!(format!("0x{:064x}{:064x}", 7, 12_345))
            }
            _ => {
                return Some((200, json!({"id": 1, "error": {"message": "reverted"}}).to_string()));
            }
        };
        Some((200, json!({"jsonrpc": "2.0", "id": call["id"], "result": result}).to_string()))
    });
    let call = |data| {
        format!(
            "kind = \"evm-call\"\nurl = \"{}\"\nchain_id = 1\nto = \"0x{}\"\ndata = \
             \"{data}\"\nword = 1\ndecimals = 2\ntest = {{ equals = 123.45 }}",
            node.url,
            "11".repeat(20)
        )
    };
    let time = |chain| {
        format!(
            "kind = \"evm-time\"\nurl = \"{}\"\nchain_id = {chain}\ntest = {{ after = \
             2026-01-01 }}",
            node.url
        )
    };
    configure(
        &family,
        "prices",
        "quorum = 2\ntest = { at_least = 100 }",
        &["yes", "also", "dissent"].map(|path| json_source(&prices, path)),
    );
    configure(&family, "chain", "quorum = 2", &[call("0x01"), time(1), call("0x02"), time(5)]);

    let evidence = family.run("oracle prices.toml --json").field("evidence");
    assert_eq!(
        family.json("prices.json")["attachment"],
        hex::encode(sha256(&[&family.bytes(&evidence)]))
    );
    assert_eq!(family.json(&evidence)["readings"][1]["value"], "100.5");
    family.activate("deal", "--attestation prices.json").fails("below-threshold");
    family
        .run("oracle chain.toml")
        .ok()
        .says("2 say yes")
        .says("with an error")
        .says("not on chain 5");
    assert_eq!(
        family
            .activate("deal", "--attestation prices.json --attestation chain.json")
            .field("public_key"),
        key
    );
    family.advance(3600);
    family.run("oracle chain.toml").exits(3).says("stale");
}

#[test]
fn as_a_service_it_keeps_an_attestation_only_while_the_test_holds() {
    let family = Family::new(1);
    family.add("deal", "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    let price = Arc::new(AtomicU64::new(1));
    let now = family.now();
    let shared = price.clone();
    let server = Server::https(&family, move |_| {
        Some((
            200,
            json!({"data": {"price": shared.load(Ordering::SeqCst)}, "at": now}).to_string(),
        ))
    });
    configure(
        &family,
        "notary",
        "quorum = 1\ninterval = \"1s\"\ntest = { above = 1 }",
        &[json_source(&server, "")],
    );
    let _service = Running(
        family
            .command("oracle notary.toml --watch")
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("it asks twice", || server.requests().len() >= 2);
    assert!(!family.exists("notary.json"));
    for (value, attested) in [(2, true), (0, false)] {
        price.store(value, Ordering::SeqCst);
        eventually("it follows the price", || family.exists("notary.json") == attested);
    }
}

#[test]
fn the_sample_file_works_once_it_names_real_sources() {
    let family = Family::new(1);
    family.signer("oracle");
    family.add("deal", "verifiers = [\"oracle.pub\"]", &[(1, "a")]);
    family.copy("wallet/paths/deal/path.json", "path.json");
    let reply = json!({
        "data": {"price": 101, "updated": family.now()},
        "last": "100",
        "timestamp": family.now(),
    })
    .to_string();
    let server = Server::http(move |_| Some((200, reply.clone())));
    let sample = std::fs::read_to_string(source("config/oracle.toml")).unwrap();
    family.write("oracle.toml", sample.replace("https://", &format!("{}/", server.url)));
    family.run("oracle oracle.toml").ok();
    family.activate("deal", "--attestation attestation.json").ok();
}
