//! The metrics and the alerts, as promtool judges them.

use ctdap::protocol::Action;
use serde_json::Value;

use crate::support::{DAY, World, source};

#[test]
fn promtool_finds_no_fault_in_the_metrics_or_the_sample_alerts() {
    let world = World::new();
    let custodian = world.custodian("a");
    let paths = [(); 7].map(|()| custodian.enrolled(|condition| condition.wait = DAY));
    paths[0].claim_attested(&custodian).is(202);
    world.advance(DAY);
    paths[1].claim_attested(&custodian).is(202);
    paths[2].operate(&custodian, "suspend").is(200);
    paths[3].send(&custodian, Action::Revoke, "owner").is(200);
    custodian.back_up("monday").ok();

    let metrics = custodian.admin("GET", "/metrics", Value::Null).is(200);
    assert_eq!(metrics.headers["content-type"], "text/plain; version=0.0.4; charset=utf-8");
    world.write("metrics", &metrics.text);
    let checked = world.shell("promtool check metrics < metrics").ok();
    assert_eq!(checked.out + &checked.err, "");
    world.shell(&format!("promtool check rules {}", source("config/alerts.yml"))).ok();

    let version = format!("ctdap_build_info{{version=\"{}\"}} 1", env!("CARGO_PKG_VERSION"));
    assert!(metrics.text.contains(&version), "{}", metrics.text);
    let counts = [
        ("dormant", 3),
        ("pending", 1),
        ("active", 1),
        ("suspended", 1),
        ("revoked", 1),
        ("lost", 0),
    ];
    for (state, count) in counts {
        let series = format!("ctdap_paths{{state=\"{state}\"}} {count}\n");
        assert!(metrics.text.contains(&series), "{series}{}", metrics.text);
    }
}

#[test]
fn a_scraper_that_asks_for_openmetrics_is_given_that() {
    let custodian = World::new().custodian("a");
    let bearer = format!("Bearer {}", custodian.admin_token());
    let accept = "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5";
    let headers = [("authorization", bearer.as_str()), ("accept", accept)];
    let url = format!("{}/metrics", custodian.admin_url);
    let metrics = custodian.request("GET", &url, &headers, String::new()).is(200);
    assert!(metrics.headers["content-type"].to_str().unwrap().starts_with("application/openm"));
    assert!(metrics.text.contains("# TYPE ctdap_mirror_repairs counter\n"), "{}", metrics.text);
    assert!(metrics.text.ends_with("# EOF\n"));
}
