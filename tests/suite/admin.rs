//! The admin API and `ctdap admin`, with invariant 7.

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, World, eventually, source};

fn issue(custodian: &Custodian, request: Value) -> (String, String) {
    let issued = custodian.admin("POST", "tokens", request).is(201).body;
    (issued["token"].as_str().unwrap().into(), issued["id"].as_str().unwrap().into())
}

#[test]
fn an_enrolment_token_has_an_expiry_and_a_quota_and_can_be_revoked() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    custodian.token =
        issue(&custodian, json!({"name": "limited", "quota": 1, "expires_in": 100})).0;
    let path = custodian.enrolled(|_| ());
    world.new_path(|_| ()).enrol(&custodian).refused(401, "bad-token");
    for (seconds, code) in [(99, "ok"), (1, "bad-token"), (1, "bad-token")] {
        world.advance(seconds);
        assert_eq!(path.enrol(&custodian).code(), code);
    }
    let id = custodian.run("admin token new other --out other.token --json").field("id");
    custodian.token = world.read("other.token").trim().into();
    custodian.enrolled(|_| ());
    custodian.run(&format!("admin token revoke {id}")).ok();
    world.new_path(|_| ()).enrol(&custodian).refused(401, "bad-token");
    custodian.run("admin token list").ok().says("revoked").says("limited");
}

#[test]
fn operators_have_names_and_roles_and_every_act_is_logged() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    let (full, full_id) = issue(&custodian, json!({"name": "night shift", "role": "operator"}));
    let (reader, _) = issue(&custodian, json!({"name": "audit", "role": "read-only"}));
    let suspend = format!("paths/{}/suspend", path.id);
    let reason = json!({"reason": "order 114"});
    custodian.admin_as(&custodian.token, "GET", "paths", Value::Null).refused(401, "bad-token");
    custodian.admin_as("", "GET", "/metrics", Value::Null).refused(401, "bad-token");
    custodian.admin_as(&reader, "GET", "/metrics", Value::Null).is(200);
    for route in [suspend.as_str(), "seal", "tokens", "scrub", "clock/confirm"] {
        custodian.admin_as(&reader, "POST", route, reason.clone()).refused(403, "forbidden");
    }
    custodian
        .admin_as(&full, "POST", "tokens", json!({"name": "more", "role": "operator"}))
        .refused(403, "forbidden");
    custodian
        .admin("POST", "tokens", json!({"name": "local", "role": "operator"}))
        .refused(400, "malformed");
    custodian
        .admin_as(&full, "POST", &suspend, json!({"reason": "two\nlines"}))
        .refused(400, "malformed");
    custodian.admin_as(&full, "POST", &suspend, reason).is(200).in_state("suspended");
    let entry = &custodian.entries("q=night%20shift")[0];
    assert_eq!(
        (&entry["event"], &entry["operator"], &entry["reason"]),
        (&json!("suspended"), &json!("night shift"), &json!("order 114"))
    );

    custodian.admin("DELETE", &format!("tokens/{full_id}"), Value::Null).is(200);
    custodian.admin_as(&full, "GET", "paths", Value::Null).refused(401, "bad-token");
    let old = custodian.admin_token();
    custodian.world.write("a/admin.token", "a-new-admin-token");
    custodian.admin_as(&old, "GET", "paths", Value::Null).refused(401, "bad-token");
}

#[test]
fn an_operators_revocation_suspends_at_once_and_erases_after_seven_served_days() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let spared = custodian.enrolled(|_| ());
    custodian
        .admin("POST", &format!("paths/{}/revoke", path.id), json!({"reason": "now", "delay": 0}))
        .refused(400, "malformed");
    custodian
        .run(&format!("admin revoke {} --reason ended", path.id))
        .ok()
        .says("Erased in 7 days");
    spared.operate(&custodian, "revoke").is(200);
    path.claim_attested(&custodian).refused(423, "suspended");
    path.send(&custodian, Action::Resume, "supervisor 0").in_state("suspended");

    custodian.stop();
    world.advance(6 * DAY);
    custodian.start();
    world.advance(7 * DAY - 1);
    path.status(&custodian).in_state("suspended");
    spared.operate(&custodian, "resume").is(200).in_state("dormant");
    world.advance(1);
    eventually("it is erased", || custodian.entries("event=revoked").len() == 1);
    let entry = path.status(&custodian).in_state("revoked").entry(&custodian);
    assert_eq!(
        json!([entry.cause, entry.operator, entry.reason]),
        json!(["operator", "admin", "ended"])
    );
    path.operate(&custodian, "resume").refused(410, "revoked");
    spared.claim_attested(&custodian).is(200);
    custodian.audit();
}

#[test]
fn no_admin_route_gives_out_a_share_or_hastens_a_claim() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = DAY);
    path.claim_attested(&custodian).is(202);
    let api: Value = yaml_serde::from_str(&custodian.world.read(&source("openapi.yaml"))).unwrap();
    let mut tried = 0;
    for (route, methods) in
        api["paths"].as_object().unwrap().iter().filter(|(route, _)| !route.ends_with("/seal"))
    {
        for (method, operation) in
            methods.as_object().unwrap().iter().filter(|(method, _)| *method != "servers")
        {
            let route = route.replace("{path_id}", &path.id.to_string());
            let body = &operation["requestBody"]["content"]["application/json"]["example"];
            let answer = custodian.admin(&method.to_uppercase(), &route, body.clone());
            assert!(
                !answer.text.contains(&hex::encode(path.share.expose()))
                    && answer.body["share"].is_null(),
                "{route}"
            );
            tried += u32::from(answer.status < 300);
        }
    }
    let status = path.status(&custodian).body;
    assert!(tried >= 12 && status["releases"] == 0 && status["state"] != "active");
}

#[test]
fn paths_and_the_log_are_searched_in_pages() {
    let custodian = World::new().custodian("a");
    let paths: Vec<_> = (0..7)
        .map(|n| {
            custodian.enrolled(|condition| {
                (condition.statement, condition.wait) =
                    (format!("Case {n}: 100% \"sure\"'; --"), 10)
            })
        })
        .collect();
    paths[3].claim_attested(&custodian).is(202);
    paths[4].send(&custodian, Action::Revoke, "owner").is(200);
    let all = |list: &str, query: &str| {
        let mut found = Vec::new();
        let mut cursor = Some(String::new());
        while let Some(from) = cursor {
            let page = custodian
                .admin(
                    "GET",
                    format!("{list}?limit=2&{query}&cursor={from}").trim_end_matches("&cursor="),
                    Value::Null,
                )
                .is(200)
                .body;
            found.extend(
                page[if list == "log" { "entries" } else { list }]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|item| item["path_id"].as_str().unwrap_or_default().to_owned()),
            );
            cursor = page["next"].as_str().map(String::from);
        }
        found
    };
    let id = |n: usize| paths[n].id.to_string();
    assert_eq!(
        (all("paths", "").len(), all("paths", "state=dormant").len(), all("log", "").len()),
        (7, 5, 10)
    );
    assert_eq!(
        [
            all("paths", "state=pending"),
            all("paths", "state=revoked"),
            all("paths", "q=case+5"),
            all("paths", &format!("q={:.9}", id(6)))
        ],
        [3, 4, 5, 6].map(|n| vec![id(n)])
    );
    assert_eq!(
        (all("paths", "q=100%25+%22sure%22%27%3B").len(), all("paths", "q=c_se").len()),
        (7, 0)
    );
    assert_eq!(
        (all("log", &format!("path={}", id(3))), all("log", "event=revoked")),
        (vec![id(3); 2], vec![id(4)])
    );
    custodian.admin("GET", "paths?state=happy", Value::Null).refused(400, "malformed");
    custodian.admin("GET", "log?path=", Value::Null).refused(400, "malformed");
    custodian.run("admin paths --state pending").ok().says("Granted in 10 seconds");
    custodian.run("admin log --limit 1").ok().says("--cursor");
}

#[test]
fn the_metrics_have_every_series_that_the_sample_alerts_use() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 10);
    path.claim(&custodian, &[]).is(403);
    path.claim_attested(&custodian).is(202);
    custodian.run("backup --out archive --key-out key").ok();
    let metrics = custodian.admin("GET", "/metrics", Value::Null).is(200).text;
    let alerts = custodian.world.read(&source("config/alerts.yml"));
    let used = alerts
        .split(|c: char| !c.is_ascii_alphabetic() && c != '_')
        .filter(|word| word.starts_with("ctdap_"));
    for series in used.chain([
        "ctdap_requests_total{route=\"release\",code=\"below-threshold\"} 1",
        "ctdap_open_claims 1",
        "ctdap_batch_size_count",
    ]) {
        assert!(metrics.lines().any(|line| line.starts_with(series)), "no {series} in:\n{metrics}");
    }
    let echoed = custodian.request(
        "GET",
        &format!("{}/nothing", custodian.url),
        &[("x-request-id", "trace-77")],
        String::new(),
    );
    assert!(echoed.headers["x-request-id"] == "trace-77" && custodian.log().contains("trace-77"));
}

#[test]
fn the_console_refuses_a_forged_form() {
    let custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    let page = |method, route: &str, headers: &[(&str, &str)], body: &str| {
        custodian.request(
            method,
            &format!("{}/console{route}", custodian.admin_url),
            headers,
            body.into(),
        )
    };
    let sign_in = |token: &str| {
        page("POST", "/sign-in", &[], &format!("token={token}")).is(303).headers["set-cookie"]
            .to_str()
            .unwrap()
            .to_owned()
    };
    page("GET", "/log", &[], "").is(303);
    page("POST", "/sign-in", &[], &format!("token={}", custodian.token)).is(401);
    let (reader, reader_id) = issue(&custodian, json!({"name": "audit", "role": "read-only"}));
    let route = format!("/paths/{}", path.id);
    let cookies = [sign_in(&custodian.admin_token()), sign_in(&reader)];
    let [own, others] = cookies.each_ref().map(|cookie| {
        let shown = page("GET", &route, &[("cookie", cookie)], "").is(200);
        assert!(
            shown.headers["content-security-policy"]
                .to_str()
                .unwrap()
                .starts_with("default-src 'none'")
                && cookie.contains("HttpOnly; SameSite=Strict")
        );
        format!(
            "action=suspend&reason=x&csrf={}",
            &shown.text.split_once("name=\"csrf\" value=\"").unwrap().1[..32]
        )
    });
    page("POST", &route, &[("cookie", &cookies[0])], "action=suspend&reason=x").is(403);
    page("POST", &route, &[("cookie", &cookies[0])], &others).is(403);
    page("POST", &route, &[("cookie", &cookies[0]), ("origin", "https://example.org")], &own)
        .is(403);
    page("POST", &route, &[("cookie", &cookies[1])], &others).is(403);
    path.status(&custodian).in_state("dormant");
    page("POST", &route, &[("cookie", &cookies[0])], &own).is(303);
    path.status(&custodian).in_state("suspended");

    custodian.admin("DELETE", &format!("tokens/{reader_id}"), Value::Null).is(200);
    page("GET", "", &[("cookie", &cookies[1])], "").is(303);
    custodian.world.advance(3600);
    page("GET", "", &[("cookie", &cookies[0])], "").is(303);
}
