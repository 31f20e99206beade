//! A firm can tell whose each path is, and gives its services no more than they need.

use serde_json::{Value, json};

use crate::support::{Custodian, Path, Server, World, eventually};

/// Issues an enrolment token, enrols one path with it, and gives the path and the token's id.
pub fn customer(custodian: &mut Custodian, name: &str) -> (Path, String) {
    let issued = custodian.admin("POST", "/admin/v1/tokens", json!({"name": name})).is(201).body;
    custodian.token = issued["token"].as_str().unwrap().into();
    (custodian.enrolled(|_| ()), issued["id"].as_str().unwrap().into())
}

/// The ids of the paths that `ctdap admin paths --search` finds.
fn found(custodian: &Custodian, text: &str) -> Vec<String> {
    let mut command = custodian.command("admin paths --json");
    let page = crate::support::Ran::of(command.args(["--search", text])).json();
    let paths = page["paths"].as_array().unwrap();
    paths.iter().map(|path| path["path_id"].as_str().unwrap().into()).collect()
}

fn token_of_role(custodian: &Custodian, role: &str) -> String {
    custodian.run(&format!("admin token new service --role {role} --json")).field("token")
}

#[test]
fn a_path_is_found_by_its_tokens_name_or_id() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    // One name is hex digits, as the start of a path's id is, and one has SQL's wildcards.
    let names = ["Ölmühle GmbH", "104233", "50% \"off\" _now_"];
    let customers = names.map(|name| customer(&mut custodian, name));
    for (name, (path, token_id)) in names.iter().zip(&customers) {
        for text in [name.to_string(), name.to_uppercase(), token_id.clone()] {
            assert_eq!(found(&custodian, &text), [path.id.to_string()], "{text}");
        }
        let shown = custodian.run(&format!("admin path {} --json", path.id)).json();
        assert_eq!(shown["customer"], json!({"name": name, "token_id": token_id}));
    }
    assert_eq!(found(&custodian, "%").len(), 1);
    custodian.run("admin paths").says("CUSTOMER").says("Ölmühle GmbH");
    custodian.run("admin token list --search 104233").says("104233").never_says("GmbH");
}

#[test]
fn a_repeated_enrolment_with_another_token_does_not_change_whose_path_it_is() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let (path, _) = customer(&mut custodian, "first");
    customer(&mut custodian, "second");
    path.enrol(&custodian).is(200);
    assert_eq!(found(&custodian, "first"), [path.id.to_string()]);
}

#[test]
fn webhooks_name_the_customer_and_receipts_and_exports_do_not() {
    let world = World::new();
    let receiver = Server::https(&world, |_| Some((204, String::new())));
    let mut custodian = crate::webhooks::custodian(&world, &receiver);
    let (path, token_id) = customer(&mut custodian, "account 1042");
    let released = path.claim_attested(&custodian).is(200);
    eventually("the webhooks are sent", || custodian.health()["ledger"]["outbox"] == 0);

    let expected = json!({"name": "account 1042", "token_id": token_id});
    for kind in ["token-issued", "enrolled", "released"] {
        let bodies = crate::webhooks::bodies(&receiver, kind);
        assert!(bodies.iter().any(|body| body["customer"] == expected), "{kind}: {bodies:?}");
    }
    for reply in [released.text, path.status(&custodian).text] {
        assert!(!reply.contains("account 1042") && !reply.contains(&token_id), "{reply}");
    }
    for line in custodian.audit() {
        let links_path_and_token = line.contains(&token_id) && line.contains(&path.id.to_string());
        assert!(!line.contains("account 1042") && !links_path_and_token, "{line}");
    }
}

#[test]
fn a_restore_names_the_customer_of_each_lost_path_even_if_it_lost_the_token_too() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let long_name = "The Harbour Street Housing Association";
    let (kept, _) = customer(&mut custodian, long_name);
    custodian.back_up("monday").ok();
    let of_known_token = custodian.enrolled(|_| ());
    let (of_lost_token, lost_token) = customer(&mut custodian, "account 1042");
    let (of_cut_name, _) = customer(&mut custodian, "The Quarry Lane Allotment Society");
    custodian.stop();
    custodian.database.destroy(&world);

    custodian
        .unlock("restore monday")
        .ok()
        .says(&format!("{}  {long_name} (token", of_known_token.id))
        .says(&format!("{}  account 1042 (token {lost_token})", of_lost_token.id))
        .says(&format!("{}  The Quarry Lane All… (token", of_cut_name.id))
        .says(&format!("check their paths.\n  {long_name} (token"));
    custodian.start();
    assert_eq!(found(&custodian, "account 1042"), [of_lost_token.id.to_string()]);
    assert!(found(&custodian, long_name).contains(&kept.id.to_string()));
}

#[test]
fn a_row_that_is_rebuilt_keeps_its_customer() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let (path, _) = customer(&mut custodian, "account 1042");
    custodian.stop();
    custodian.damage(&path, "state = '{'");
    let report = custodian.unlock("restore --json").json();
    assert_eq!(report["rebuilt"], json!([path.id]));
    assert_eq!(report["customers"][path.id.to_string()]["name"], "account 1042");
    custodian.start();
    assert_eq!(found(&custodian, "account 1042"), [path.id.to_string()]);
}

#[test]
fn two_live_tokens_with_one_name_earn_a_warning() {
    let world = World::new();
    let custodian = world.custodian("a");
    let warning = "this name is also on 1 other token";
    custodian.run("admin token new lee --expires-in 1h").ok().never_says("also on");
    custodian.run("admin token new leeds").ok().never_says("also on");
    let second = custodian.run("admin token new Lee --json").says(warning).field("id");

    custodian.run(&format!("admin token revoke {second}")).ok();
    world.advance(3600);
    custodian.run("admin token new lee").ok().never_says("also on");
}

#[test]
fn an_issuer_and_a_scraper_can_each_call_one_route_and_no_other() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let document: Value = yaml_serde::from_str(&custodian.get("/openapi.yaml").text).unwrap();
    let roles = [("issuer", "POST /admin/v1/tokens"), ("metrics", "GET /metrics")];
    for (role, allowed) in roles {
        let token = token_of_role(&custodian, role);
        let mut passed = Vec::new();
        for (route, methods) in document["paths"].as_object().unwrap() {
            for (method, operation) in methods.as_object().unwrap() {
                if operation.get("security") != Some(&json!([{"operatorToken": []}])) {
                    continue;
                }
                let method = method.to_uppercase();
                let url = route.replace("{path_id}", &path.id.to_string());
                let url = url.replace("{id}", "0123456789abcdef");
                let response = custodian.admin_as(&token, &method, &url, json!({"name": "x"}));
                match response.status {
                    200 | 201 => passed.push(format!("{method} {route}")),
                    _ => drop(response.refused(403, "forbidden")),
                }
            }
        }
        assert_eq!(passed, [allowed]);
        custodian.put(&path.route(""), &token, &path.enrolment(&custodian)).is(401);
    }
}

#[test]
fn an_issuer_issues_enrolment_tokens_and_no_other() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let issuer = token_of_role(&custodian, "issuer");
    let issue = |body| custodian.admin_as(&issuer, "POST", "/admin/v1/tokens", body);
    for role in ["operator", "read-only", "issuer", "metrics"] {
        issue(json!({"name": "x", "role": role})).refused(403, "forbidden");
    }
    let issued = issue(json!({"name": "account 1042"})).is(201).body;
    custodian.token = issued["token"].as_str().unwrap().into();
    custodian.enrolled(|_| ());
    assert_eq!(custodian.entries("event=token-issued")[0]["operator"], "service");
}

#[test]
fn a_restore_names_the_customer_whose_revocation_it_could_only_keep_as_a_suspension() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let (path, _) = customer(&mut custodian, "account 1042");
    custodian.back_up("monday").ok();
    path.operate(&custodian, "revoke").is(200);
    let gone = custodian.enrolled(|_| ());
    gone.send(&custodian, ctdap::protocol::Action::Revoke, "owner").is(200);
    custodian.stop();
    let advice = format!("revoke it again:\n  {}  account 1042", path.id);
    custodian.unlock("restore monday").ok().says(&advice);
    custodian.start();
    assert_eq!(
        custodian.run(&format!("admin path {} --json", gone.id)).json()["was_revoked"],
        true
    );
}
