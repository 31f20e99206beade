//! Reaching one custodian: by pin, and through its signed card when its pin or URL has changed.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;

use super::addresses::{Addresses, Directions};
use super::failure::{Failure, ensure};
use super::link::PinnedLink;
use super::memory::Memory;
use super::network::Network;
use super::retry::Patience;
use super::tls::PinVerifier;
use crate::protocol::PublicKey;
use crate::protocol::card::{Pin, SignedCard};
use crate::protocol::json::Json;
use crate::protocol::peers::PeerList;
use crate::system::{clock, human};

/// The way to one custodian. It sends nothing of the caller's to a server whose TLS key that
/// custodian has not vouched for, unless the custodian has disowned the key that vouches.
pub struct Connection {
    /// Where the custodian was found, or else is looked for first. It has no final slash.
    pub url: String,
    /// The key that signs its cards and checkpoints.
    pub identity: PublicKey,
    /// What this machine has seen of it.
    pub(super) memory: Memory,
    /// Where `memory` is kept, and that of other custodians.
    memory_folder: Option<PathBuf>,
    timeout: Duration,
    addresses: Addresses,
    /// Set once a connection has been made to `url`. No other URL is then fallen back on.
    is_found: bool,
    /// Whether the caller knows that the identity is disowned.
    is_said_to_be_disowned: bool,
    purpose: Purpose,
    /// The pins that the caller knew.
    printed_pins: Vec<Pin>,
    /// The card that the custodian has shown on this connection, once it is accepted.
    shown_card: Option<SignedCard>,
    /// Made for the first request.
    link: Option<PinnedLink>,
}

/// What is sent over a connection, which decides how it treats a disowned identity.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    /// What does no harm in a thief's hands. It goes to a server with any key.
    Public,
    /// A share, a token or an address. It is not sent at all.
    Confidential,
    /// What goes to a URL that an operator has set, such as their admin listener. It stays pinned.
    Fixed,
}

/// What a connection has learnt about a custodian itself, beside any reply.
#[derive(Clone, Debug)]
pub struct Sighting {
    /// Where it was found, or else was looked for first.
    pub url: String,
    /// Its newest card, if any was ever seen.
    pub card: Option<SignedCard>,
    /// Whether it has shown that card just now.
    pub is_card_current: bool,
    /// Whether any card was ever seen by which it disowns its identity.
    pub is_disowned: bool,
}

impl Sighting {
    /// When the firm means to stop.
    pub fn closes(&self) -> Option<u64> {
        self.card.as_ref()?.closes
    }

    /// Whether the card that it has just shown says that it keeps no notes.
    pub fn lacks_forwarding(&self) -> bool {
        self.is_card_current && self.card.as_ref().is_some_and(|card| !card.can_forward())
    }
}

impl Connection {
    /// Starts from what a kit or a card says of the custodian. A new URL in `network`, and a card
    /// in memory, override that.
    pub fn new(
        name: &str,
        url: &str,
        identity: PublicKey,
        pins: &[Pin],
        network: &Network,
    ) -> Self {
        let memory = Memory::load(network.memory.as_deref(), identity);
        let addresses = Addresses::new(url, network.moved_to(name, identity));
        Self::with_memory(addresses, identity, pins, memory, network)
    }

    /// The way to the custodian that signed `card`. The card is remembered, unless a newer one is
    /// known. A `url` other than the card's is then the only one that is tried.
    pub fn of_card(card: &SignedCard, url: &str, network: &Network) -> Self {
        let mut memory = Memory::load(network.memory.as_deref(), card.identity);
        // Before the pins are chosen, since this card may drop a key that the remembered one lists.
        memory.keep_card(card);
        let addresses = Addresses::new(url, network.moved_to(&card.name, card.identity));
        let public = Self::with_memory(addresses, card.identity, &card.pins, memory, network);
        if url == card.url {
            return public;
        }
        let url = url.trim_end_matches('/').into();
        Self { url, is_found: true, purpose: Purpose::Fixed, ..public }
    }

    fn with_memory(
        mut addresses: Addresses,
        identity: PublicKey,
        pins: &[Pin],
        memory: Memory,
        network: &Network,
    ) -> Self {
        Self {
            url: addresses.next_known(&memory).expect("there is always the caller's URL"),
            identity,
            memory,
            memory_folder: network.memory.clone(),
            timeout: network.timeout,
            addresses,
            is_found: false,
            is_said_to_be_disowned: network.disowned.contains(&identity),
            purpose: Purpose::Public,
            printed_pins: pins.into(),
            shown_card: None,
            link: None,
        }
    }

    /// Says whom to ask the way, if the custodian is at no URL that is known.
    pub(super) fn ask_the_way_of(&mut self, directions: Arc<dyn Directions>) {
        self.addresses.directions = Some(directions);
    }

    /// What is known so far of the custodian itself.
    pub fn sighting(&self) -> Sighting {
        Sighting {
            url: self.url.clone(),
            card: self.shown_card.as_ref().or(self.memory.card()).cloned(),
            is_card_current: self.shown_card.is_some(),
            is_disowned: self.is_disowned(),
        }
    }

    /// Whether the custodian has ever been seen to disown its identity.
    pub fn is_disowned(&self) -> bool {
        self.is_said_to_be_disowned || self.memory.disowning().is_some()
    }

    /// Keeps all later requests from a custodian that has disowned its identity, or is then found
    /// to have.
    pub(super) fn make_confidential(&mut self) {
        self.purpose = Purpose::Confidential;
    }

    /// Whether the user has just said where the custodian is.
    pub(super) fn is_said_to_have_moved(&self) -> bool {
        self.addresses.is_given()
    }

    /// Turns to a known URL that has not been tried. False if there is none.
    pub(super) fn turn_to_next_url(&mut self) -> bool {
        self.addresses.next_known(&self.memory).map(|url| self.turn_to(url)).is_some()
    }

    /// Fetches the custodian's current card, checks it, and remembers it.
    pub fn card(&mut self) -> Result<SignedCard, Failure> {
        let body = self.get("/v1/card")?;
        let card = self.accept_card(&body)?;
        self.believe(&card);
        Ok(card)
    }

    /// Fetches what the custodian has kept of those of its peers that are among `wanted`. A card
    /// there that disowns an identity is remembered of that identity.
    pub(super) fn peers(&mut self, wanted: &[PublicKey]) -> Result<PeerList, Failure> {
        let body = self.get("/v1/peers")?;
        let list = PeerList::read(&body, |identity| wanted.contains(identity));
        let list = list.ok_or_else(|| Failure::Untrusted("its peers are malformed".into()))?;
        for card in list.peers.iter().map(|peer| &peer.card).filter(|card| card.disowned) {
            Memory::load(self.memory_folder.as_deref(), card.identity).keep_if_disowning(card);
        }
        Ok(list)
    }

    /// The body of a public route.
    pub fn get(&mut self, route: &str) -> Result<Vec<u8>, Failure> {
        self.request(Method::GET, route, None, "")
    }

    /// Sends a request, and gives the body of a success. If the server shows an unknown key, the
    /// request goes only after a current card of the custodian's has listed that key.
    pub fn request(
        &mut self,
        method: Method,
        route: &str,
        token: Option<&str>,
        body: &str,
    ) -> Result<Vec<u8>, Failure> {
        self.send(method, route, token, body, Patience::none())
    }

    /// Posts a request that protects a path. While the custodian puts it off with 429 or 503, it is
    /// sent again, for no longer than the timeout. Its nonce keeps it from counting twice.
    pub(super) fn insist(&mut self, route: &str, body: &str) -> Result<Vec<u8>, Failure> {
        self.send(Method::POST, route, None, body, Patience::up_to(self.timeout))
    }

    /// Sends to one URL after another, for as long as no connection is made and so nothing is sent.
    fn send(
        &mut self,
        method: Method,
        route: &str,
        token: Option<&str>,
        body: &str,
        mut patience: Patience,
    ) -> Result<Vec<u8>, Failure> {
        let is_missed = |sent: &Result<_, _>| matches!(sent, Err(Failure::NotConnected(_)));
        let first_url = self.url.clone();
        let first = self.send_here(method.clone(), route, token, body, &mut patience);
        if self.is_found || !is_missed(&first) {
            self.is_found = true;
            return first;
        }
        while let Some(url) = self.next_url() {
            self.turn_to(url);
            let sent = self.send_here(method.clone(), route, token, body, &mut patience);
            if !is_missed(&sent) {
                self.is_found = true;
                return sent;
            }
        }
        self.turn_to(first_url);
        first
    }

    fn next_url(&mut self) -> Option<String> {
        let known = self.addresses.next_known(&self.memory);
        known.or_else(|| self.addresses.next_from_others(self.identity, &mut self.memory))
    }

    fn turn_to(&mut self, url: String) {
        self.url = url;
        self.link = None;
    }

    fn send_here(
        &mut self,
        method: Method,
        route: &str,
        token: Option<&str>,
        body: &str,
        patience: &mut Patience,
    ) -> Result<Vec<u8>, Failure> {
        self.check_may_send()?;
        let url = format!("{}{route}", self.url);
        let link = match &self.link {
            Some(link) => link,
            None => self.renew_link()?,
        };
        let sent = link.send_patiently(method.clone(), &url, token, body, patience);
        match (&sent, link.take_rejected_pin()) {
            (Err(Failure::NotConnected(_) | Failure::NoAnswer(_)), Some(unknown)) => {
                self.check_card_lists(unknown)?;
                self.check_may_send()?;
                self.renew_link()?.send_patiently(method, &url, token, body, patience)
            }
            _ => sent,
        }
    }

    fn check_may_send(&self) -> Result<(), Failure> {
        let is_barred = self.purpose == Purpose::Confidential && self.is_disowned();
        if is_barred { Err(Failure::Disowned) } else { Ok(()) }
    }

    fn takes_any_key(&self) -> bool {
        self.purpose != Purpose::Fixed && self.is_disowned()
    }

    fn renew_link(&mut self) -> Result<&PinnedLink, Failure> {
        let verifier = match self.takes_any_key() {
            true => PinVerifier::any_key(),
            false => PinVerifier::new(self.pins()),
        };
        let link = PinnedLink::with_verifier(&self.url, verifier, self.timeout)?;
        Ok(self.link.insert(link))
    }

    /// The TLS keys that the custodian has vouched for, and not dropped since.
    fn pins(&self) -> Vec<Pin> {
        let printed = self.printed_pins.iter().copied();
        match (&self.shown_card, self.memory.card()) {
            (Some(card), _) => card.pins.clone(),
            (None, None) => printed.collect(),
            (None, Some(card)) if card.valid_until >= clock::now() => card.pins.clone(),
            // A lapsed card adds no pin. But one that it dropped may be that of a stolen key.
            (None, Some(card)) => printed.filter(|pin| card.pins.contains(pin)).collect(),
        }
    }

    /// Fails unless the server with the `unknown` pin shows a card that lists it, or that disowns
    /// the identity. The handshake with it was broken off, so it has seen nothing, and it is asked
    /// nothing else.
    fn check_card_lists(&mut self, unknown: Pin) -> Result<(), Failure> {
        let stranger = PinnedLink::new(&self.url, vec![unknown], self.timeout)?;
        let body = stranger.send(Method::GET, &format!("{}/v1/card", self.url), None, "");
        let why = match body.and_then(|body| self.accept_card(&body)) {
            Ok(card) if card.pins.contains(&unknown) => {
                self.believe(&card);
                return Ok(());
            }
            _ if self.takes_any_key() => return Ok(()),
            Ok(_) => "its card does not list that pin".into(),
            Err(Failure::Untrusted(why)) => why,
            Err(_) => "it showed no card".into(),
        };
        Err(Failure::NotConnected(format!(
            "the server has an unknown TLS pin ({unknown}), and {why}; nothing was sent"
        )))
    }

    /// Takes an accepted card for the current one, since a server that it vouches for has shown it.
    fn believe(&mut self, card: &SignedCard) {
        self.shown_card = Some(card.clone());
        if self.addresses.is_given_as(&self.url) {
            self.memory.keep_move(&self.url, card);
        }
    }

    fn accept_card(&mut self, body: &[u8]) -> Result<SignedCard, Failure> {
        let card = SignedCard::from_bytes(body)?;
        ensure(card.identity == self.identity, "its card is another custodian's")?;
        self.memory.keep_if_disowning(&card);
        if card.valid_until < clock::now() {
            return Err(Failure::Untrusted(format!(
                "its card has lapsed by this computer's clock, which says {}; the card was good \
                 until {}. If that clock is wrong, set it and try again",
                human::instant(clock::now()),
                human::instant(card.valid_until)
            )));
        }
        ensure(
            self.memory.card().is_none_or(|seen| card.issued >= seen.issued),
            "its card is older than one seen before (if it was restored, tell its operator that)",
        )?;
        self.memory.keep_card(&card);
        Ok(card)
    }
}
