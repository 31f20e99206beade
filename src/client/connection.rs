//! Reaching one custodian: by pin, and through its signed card when the pin has changed.

use std::time::Duration;

use reqwest::Method;

use super::failure::{Failure, ensure};
use super::link::PinnedLink;
use super::memory::Memory;
use super::network::Network;
use super::retry::Patience;
use crate::protocol::PublicKey;
use crate::protocol::card::{Pin, SignedCard};
use crate::protocol::json::Json;
use crate::system::{clock, human};

/// The way to one custodian. It sends nothing of the caller's to a server whose TLS key that
/// custodian has not vouched for.
pub struct Connection {
    /// Where the custodian is, with no final slash.
    pub url: String,
    /// The key that signs its cards and checkpoints.
    pub identity: PublicKey,
    /// The newest of each that this machine has seen.
    pub(super) memory: Memory,
    timeout: Duration,
    pins: Vec<Pin>,
    /// Made for the first request.
    link: Option<PinnedLink>,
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
        Self::with_memory(network.url_of(name, identity, url), identity, pins, memory, network)
    }

    /// The way to the custodian that signed `card`, at `url`. The card is remembered, unless a
    /// newer one is known.
    pub fn of_card(card: &SignedCard, url: &str, network: &Network) -> Self {
        let mut memory = Memory::load(network.memory.as_deref(), card.identity);
        // Before the pins are chosen, since this card may drop a key that the remembered one lists.
        memory.keep_card(card);
        let url = network.url_of(&card.name, card.identity, url);
        Self::with_memory(url, card.identity, &card.pins, memory, network)
    }

    fn with_memory(
        url: &str,
        identity: PublicKey,
        pins: &[Pin],
        memory: Memory,
        network: &Network,
    ) -> Self {
        let url = url.trim_end_matches('/').into();
        let pins = match memory.card() {
            None => pins.to_vec(),
            Some(card) if card.valid_until >= clock::now() => card.pins.clone(),
            // A lapsed card adds no pin. But one that it dropped may be that of a stolen key.
            Some(card) => pins.iter().filter(|pin| card.pins.contains(pin)).copied().collect(),
        };
        Self { url, identity, memory, timeout: network.timeout, pins, link: None }
    }

    /// Fetches the custodian's current card, checks it, and remembers it.
    pub fn card(&mut self) -> Result<SignedCard, Failure> {
        let body = self.get("/v1/card")?;
        self.accept_card(&body)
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

    fn send(
        &mut self,
        method: Method,
        route: &str,
        token: Option<&str>,
        body: &str,
        mut patience: Patience,
    ) -> Result<Vec<u8>, Failure> {
        let url = format!("{}{route}", self.url);
        let link = match &self.link {
            Some(link) => link,
            None => self.renew_link()?,
        };
        let sent = link.send_patiently(method.clone(), &url, token, body, &mut patience);
        match (&sent, link.take_rejected_pin()) {
            (Err(Failure::NotConnected(_) | Failure::NoAnswer(_)), Some(unknown)) => {
                self.pins = self.pins_vouching_for(unknown)?;
                self.renew_link()?.send_patiently(method, &url, token, body, &mut patience)
            }
            _ => sent,
        }
    }

    fn renew_link(&mut self) -> Result<&PinnedLink, Failure> {
        let link = PinnedLink::new(&self.url, self.pins.clone(), self.timeout)?;
        Ok(self.link.insert(link))
    }

    /// The pins on the card that the server with the `unknown` pin shows, if that is among them.
    /// The handshake with it was broken off, so it has seen nothing, and it is asked nothing else.
    fn pins_vouching_for(&mut self, unknown: Pin) -> Result<Vec<Pin>, Failure> {
        let stranger = PinnedLink::new(&self.url, vec![unknown], self.timeout)?;
        let body = stranger.send(Method::GET, &format!("{}/v1/card", self.url), None, "");
        let why = match body.and_then(|body| self.accept_card(&body)) {
            Ok(card) if card.pins.contains(&unknown) => return Ok(card.pins.clone()),
            Ok(_) => "its card does not list that pin".into(),
            Err(Failure::Untrusted(why)) => why,
            Err(_) => "it showed no card".into(),
        };
        Err(Failure::NotConnected(format!(
            "the server has an unknown TLS pin ({unknown}), and {why}; nothing was sent"
        )))
    }

    fn accept_card(&mut self, body: &[u8]) -> Result<SignedCard, Failure> {
        let card = SignedCard::from_bytes(body)?;
        ensure(card.identity == self.identity, "its card is another custodian's")?;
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
