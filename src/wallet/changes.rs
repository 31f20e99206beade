//! What differs between the kit that a recipient has and the newer one that it leads to.

use std::collections::BTreeSet;

use serde::Serialize;

use super::progress::Progress;
use super::rules;
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::{Condition, PublicKey};
use crate::system::{human, text};

/// A newer kit, which the holders of an earlier one have led to.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Followed {
    /// The newer kit. Verifiers attest this one, and it opens with the same twelve words.
    #[serde(rename = "path_id", serialize_with = "as_id")]
    pub kit: Kit,
    /// Whether its context or `holds` differs, so that it may have other addresses than the old.
    pub is_other_key: bool,
    /// Each thing that differs, as a sentence for the recipient that is safe to print.
    pub changes: Vec<String>,
}

impl Followed {
    /// Compares the recipient's own kit with the `new` one.
    pub(super) fn between(old: &Kit, new: Kit) -> Self {
        let is_other_key = old.context() != new.context() || old.holds() != new.holds();
        let mut changes = Vec::new();
        if is_other_key {
            changes.push(format!(
                "What it holds has changed, so the addresses on the old sheet may not be its own. \
                 It was {}, and is now {}.",
                old.contents(),
                new.contents()
            ));
        }
        match (old.needs_passphrase(), new.needs_passphrase()) {
            (false, true) => changes.push("It now needs a passphrase beside the words.".into()),
            (true, false) => changes.push("It no longer needs a passphrase.".into()),
            (true, true) => changes.push(
                "The owner gave it its passphrase anew, so that may not be the old one.".into(),
            ),
            (false, false) => {}
        }
        if let Some((old, new)) = old.path().zip(new.path()) {
            changes.extend(of_terms(old, new));
            changes.extend(of_custodians(old, new));
        }
        let changes = changes.iter().map(|change| text::printable(change)).collect();
        Self { kit: new, is_other_key, changes }
    }

    /// That there is a newer kit, and what has changed.
    pub(crate) fn words(&self) -> String {
        let made = self.kit.path().and_then(|path| path.names().made);
        let when = made.map(|made| format!(" on {}", human::date(made))).unwrap_or_default();
        let mut lines = vec![format!(
            "The owner replaced your kit{when}, and its custodians have handed over the newer one. \
             The same twelve words open it."
        )];
        if self.changes.is_empty() {
            lines.push("Its key, its terms and its custodians are as before.".into());
        }
        lines.extend(self.changes.iter().map(|change| format!("  {change}")));
        lines.join("\n")
    }

    /// Tells the caller of a long operation.
    pub(super) fn announce(&self, progress: &mut dyn FnMut(Progress)) {
        progress(Progress::Notice(self.words()));
        // A caller that shows only warnings must not miss this one.
        if self.is_other_key {
            let warning = format!("the newer kit holds another key: {}", self.kit.contents());
            progress(Progress::Warning(warning));
        }
    }
}

fn as_id<S: serde::Serializer>(kit: &Kit, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&kit.id())
}

fn of_terms(old: &PathInfo, new: &PathInfo) -> Vec<String> {
    let mut changes = Vec::new();
    if old.statement_text() != new.statement_text() {
        let statement = rules::on_one_line(new.statement_text());
        changes.push(format!("The statement is now: \"{statement}\""));
    }
    changes.extend(of_verifiers(old, new));
    // Without names, since a sheet's typed lines have none.
    let nameless = |condition: &Condition| rules::of(condition, &Default::default());
    let old_rules = nameless(&old.condition);
    let new_rules = nameless(&new.condition);
    let first = usize::from(new.condition.threshold > 0);
    let has_other_rules = old_rules[usize::from(old.condition.threshold > 0)..]
        != new_rules[first..]
        || !are_same(&old.condition.guardians, &new.condition.guardians)
        || !are_same(&old.condition.supervisors, &new.condition.supervisors);
    let has_other_age = first > 0 && old.condition.max_age != new.condition.max_age;
    if has_other_rules || has_other_age {
        let rules = &new.rules()[if has_other_age { 0 } else { first }..];
        changes.push(format!("The rules are now: {}", rules.join(" ")));
    }
    changes
}

/// Who must attest now, if that is someone else, or someone who is reached in another way.
fn of_verifiers(old: &PathInfo, new: &PathInfo) -> Option<String> {
    let is_same = are_same(&old.condition.verifiers, &new.condition.verifiers)
        && old.condition.threshold == new.condition.threshold;
    if new.condition.threshold == 0 {
        return (!is_same).then(|| "No verifier, such as a notary, has to attest any more.".into());
    }
    let people = verifiers_of(new);
    if is_same {
        let has_news = !old.is_abridged() && people != verifiers_of(old);
        return has_news.then(|| format!("To reach a verifier now: {}.", people.join("; ")));
    }
    let who = match people.len() {
        1 => "The verifier, such as a notary, is now".into(),
        all => format!("It now takes {} of these {all} verifiers:", new.condition.threshold),
    };
    Some(format!("{who} {}.", people.join("; ")))
}

/// Each verifier's name and contact, or else their key.
fn verifiers_of(path: &PathInfo) -> Vec<String> {
    let names = path.names();
    let describe = |key: &PublicKey| {
        let person = names.person(key);
        let name = person.and_then(|person| person.name.clone());
        let mut words = name.unwrap_or_else(|| format!("whoever has the key {key}"));
        if let Some(contact) = person.and_then(|person| person.contact.as_deref()) {
            words += &format!(" ({contact})");
        }
        rules::on_one_line(&words)
    };
    path.condition.verifiers.iter().map(describe).collect()
}

fn of_custodians(old: &PathInfo, new: &PathInfo) -> Option<String> {
    let layout = |path: &PathInfo| -> Vec<(usize, BTreeSet<PublicKey>)> {
        let factors = path.factors.iter();
        factors
            .map(|it| (it.threshold, it.holders.iter().map(|it| it.identity).collect()))
            .collect()
    };
    if layout(old) == layout(new) {
        return None;
    }
    let factors = new.factors.iter().map(|split| {
        let names: Vec<_> = split.holders.iter().map(|holder| holder.name.as_str()).collect();
        match split.threshold {
            needed if needed == names.len() => human::list(&names),
            needed => format!("any {needed} of {}", human::list(&names)),
        }
    });
    Some(format!("The custodians are now {}.", factors.collect::<Vec<_>>().join("; and also ")))
}

fn are_same(old: &[PublicKey], new: &[PublicKey]) -> bool {
    BTreeSet::from_iter(old) == BTreeSet::from_iter(new)
}
