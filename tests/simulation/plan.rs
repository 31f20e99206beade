//! The plan that an owner writes for some terms.

use ctdap::protocol::SigningKey;
use ctdap::protocol::primitives::sha256;

use crate::history::{FIRMS, Terms, VERIFIERS};
use crate::world::World;

/// Where every plan has notices go.
pub const FIRST_ADDRESS: &str = "owner@example.org";

/// The key of a role, such as `supervisor` or `verifier 0`.
pub fn key(role: &str) -> SigningKey {
    SigningKey::from_seed(&sha256(&[role.as_bytes()]))
}

/// The same terms among the firms that take new paths.
pub fn without_leaving_firms(world: &World, terms: &Terms) -> Terms {
    let stays = |firm: &usize| !world.firm(*firm).years.is_leaving();
    let mut factors = terms.factors.clone();
    for (threshold, firms) in &mut factors {
        firms.retain(stays);
        *threshold = firms.len().min(*threshold);
    }
    factors.retain(|(_, firms)| !firms.is_empty());
    if factors.is_empty() {
        factors.push((1, (0..FIRMS).filter(stays).collect()));
    }
    Terms { factors, ..terms.clone() }
}

pub fn plan_text(name: &str, terms: &Terms) -> String {
    let mut lines = vec![
        format!("name = \"{name}\""),
        format!("context = {{ algorithm = \"ed25519\", domain = \"{name}\" }}"),
        "statement = \"The owner has died.\"".into(),
        "profile = \"mobile\"".into(),
        format!("email = \"{FIRST_ADDRESS}\""),
        format!("guardians = [\"{}\"]", key("guardian").public()),
        format!("supervisors = [\"{}\"]", key("supervisor").public()),
        format!("wait = \"{}s\"", terms.wait),
        format!("collect = \"{}s\"", terms.collect),
    ];
    if terms.attestations > 0 {
        let keys =
            (0..VERIFIERS).map(|number| key(&format!("verifier {number}")).public().to_string());
        lines.push(format!("verifiers = {:?}", keys.collect::<Vec<_>>()));
        lines.push(format!("threshold = {}", terms.attestations));
    }
    let soonest = terms.starts_in.max(terms.silence).unwrap_or(0) + terms.wait;
    lines.extend(terms.silence.map(|silence| format!("silence = \"{silence}s\"")));
    lines.extend(terms.starts_in.map(|delay| format!("not_before = \"in {delay}s\"")));
    lines.extend(terms.lasts.map(|lasts| format!("expires = \"in {}s\"", soonest + lasts)));
    for (threshold, firms) in &terms.factors {
        let holder = |firm| {
            format!("{{ card = \"firm-{firm}/card.json\", token_file = \"firm-{firm}.token\" }}")
        };
        let holders: Vec<_> = firms.iter().map(holder).collect();
        lines.push(format!(
            "[[factors]]\nthreshold = {threshold}\nholders = [{}]",
            holders.join(", ")
        ));
    }
    lines.join("\n")
}
