//! The URLs at which one custodian may be, in the order in which they are tried.

use std::sync::Arc;

use super::memory::Memory;
use crate::protocol::PublicKey;
use crate::protocol::card::SignedCard;

/// Someone who may know where a custodian has gone.
pub trait Directions: Send + Sync {
    /// A card of `identity` that has not lapsed, and was issued after `known`. It waits a while if
    /// one may still come.
    fn newer_card(&self, identity: PublicKey, known: Option<u64>) -> Option<SignedCard>;
}

/// Where one custodian has been looked for, and where it still can be.
pub struct Addresses {
    /// The one that the user has just given. No other is tried then.
    given: Option<String>,
    /// The one in the kit, or on the card that the caller had.
    printed: String,
    tried: Vec<String>,
    /// Who is asked once every known URL has failed.
    pub directions: Option<Arc<dyn Directions>>,
}

impl Addresses {
    /// For a custodian that was at `printed`, and of which the user may have `given` a new URL.
    pub fn new(printed: &str, given: Option<&str>) -> Self {
        let given = given.map(trimmed);
        Self { given, printed: trimmed(printed), tried: Vec::new(), directions: None }
    }

    /// Whether the user has just said where the custodian is.
    pub fn is_given(&self) -> bool {
        self.given.is_some()
    }

    /// Whether `url` is the one that the user has just given.
    pub fn is_given_as(&self, url: &str) -> bool {
        self.given.as_deref() == Some(url)
    }

    /// The next known URL that has not been tried, which then counts as tried.
    pub fn next_known(&mut self, memory: &Memory) -> Option<String> {
        let cards = [memory.card(), memory.disowning()];
        let on_cards = cards.into_iter().flatten().map(|card| card.url.as_str());
        let mut known: Vec<_> = self.given.as_deref().into_iter().collect();
        // A disowned identity vouches for no URL, so no single one can be relied on.
        if !self.is_given() || memory.disowning().is_some() {
            known.extend(memory.moved_to());
            known.extend(on_cards);
            known.push(&self.printed);
        }
        let next = known.into_iter().map(trimmed).find(|url| !self.tried.contains(url))?;
        self.tried.push(next.clone());
        Some(next)
    }

    /// The URL on a newer card that someone else has, which `memory` then keeps.
    pub fn next_from_others(&mut self, identity: PublicKey, memory: &mut Memory) -> Option<String> {
        let directions = self.directions.clone().filter(|_| !self.is_given())?;
        loop {
            let known = memory.card().cloned();
            let card = directions.newer_card(identity, known.as_ref().map(|card| card.issued))?;
            memory.keep_card(&card);
            // Most new cards only renew the last. Where one failed, the next would fail too.
            let url = trimmed(&card.url);
            if !self.tried.contains(&url) {
                self.tried.push(url.clone());
                return Some(url);
            }
        }
    }
}

/// A URL with no final slash, so that a route can be appended.
fn trimmed(url: &str) -> String {
    url.trim_end_matches('/').into()
}
