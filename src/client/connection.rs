//! Reaching one custodian: by pin, and through its signed card when the pin has changed.

use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};

use super::memory::Memory;
use super::tls::{self, PinVerifier};
use super::{Failure, Network, ensure, web};
use crate::protocol::PublicKey;
use crate::protocol::card::{Card, Pin, SignedCard};
use crate::protocol::json::Json;
use crate::protocol::kit::Holder;
use crate::protocol::message::Problem;
use crate::system::{clock, simulated};

pub struct Custodian {
    url: String,
    pub(super) identity: PublicKey,
    pub(super) memory: Memory,
    timeout: Duration,
    pins: Vec<Pin>,
    link: Option<PinnedLink>,
}

impl Custodian {
    pub fn of_holder(holder: &Holder, network: &Network) -> Self {
        Self::new(&holder.name, &holder.url, holder.identity, &holder.pins, network)
    }

    pub fn of_card(card: &SignedCard, network: &Network) -> Self {
        let Card { name, url, identity, pins, .. } = &**card;
        let mut custodian = Self::new(name, url, *identity, pins, network);
        custodian.memory.keep_card(card);
        custodian
    }

    fn new(name: &str, url: &str, identity: PublicKey, pins: &[Pin], network: &Network) -> Self {
        let moved =
            network.moved.iter().find(|(who, _)| *who == name || *who == identity.to_string());
        let url = moved.map_or(url, |(_, url)| url).trim_end_matches('/').into();
        let memory = Memory::load(network.memory.as_deref(), identity);
        // A pin that a card has since dropped may have been dropped because its key was stolen.
        let current = |pin: &&Pin| memory.card().is_none_or(|card| card.pins.contains(pin));
        let mut pins: Vec<_> = pins.iter().filter(current).copied().collect();
        if let Some(card) = memory.card().filter(|card| card.valid_until >= clock::now()) {
            pins.clone_from(&card.pins);
        }
        Self { url, identity, memory, timeout: network.timeout, pins, link: None }
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// The custodian's current card.
    pub fn card(&mut self) -> Result<SignedCard, Failure> {
        let body = self.get("/v1/card")?;
        self.accept_card(&body)
    }

    pub(super) fn get(&mut self, route: &str) -> Result<Vec<u8>, Failure> {
        self.request(Method::GET, route, None, "")
    }

    pub(super) fn request(
        &mut self,
        method: Method,
        route: &str,
        token: Option<&str>,
        body: &str,
    ) -> Result<Vec<u8>, Failure> {
        let url = format!("{}{route}", self.url);
        if self.link.is_none() {
            self.link = Some(PinnedLink::new(&self.url, self.pins.clone(), self.timeout)?);
        }
        let link = self.link.as_ref().expect("just made");
        let sent = link.send(method.clone(), &url, token, body);
        let (Err(Failure::NotConnected(_)), Some(unknown)) = (&sent, link.verifier.rejected())
        else {
            return sent;
        };

        // The handshake was broken off, so the stranger has seen nothing. It gets one question.
        let stranger = PinnedLink::new(&self.url, vec![unknown], self.timeout)?;
        let card = stranger.send(Method::GET, &format!("{}/v1/card", self.url), None, "");
        let card = card.and_then(|card| self.accept_card(&card)).and_then(|card| {
            ensure(card.pins.contains(&unknown), "its card does not list that pin").map(|()| card)
        });
        let card = card.map_err(|failure| {
            let why = if let Failure::Untrusted(why) = failure {
                why
            } else {
                "it showed no card".into()
            };
            Failure::NotConnected(format!(
                "the server has an unknown TLS pin ({unknown}), and {why}; nothing was sent"
            ))
        })?;
        self.pins.clone_from(&card.pins);
        self.link
            .insert(PinnedLink::new(&self.url, self.pins.clone(), self.timeout)?)
            .send(method, &url, token, body)
    }

    fn accept_card(&mut self, body: &[u8]) -> Result<SignedCard, Failure> {
        let card = SignedCard::from_bytes(body)?;
        ensure(card.identity == self.identity, "its card is another custodian's")?;
        ensure(card.valid_until >= clock::now(), "its card has lapsed")?;
        ensure(
            self.memory.card().is_none_or(|seen| card.issued >= seen.issued),
            "its card is older than one seen before (if it was restored, tell its operator that)",
        )?;
        self.memory.keep_card(&card);
        Ok(card)
    }
}

/// An HTTPS client that talks only to a server with one of the given pins.
pub struct PinnedLink {
    /// `None` in the simulator.
    http: Option<Client>,
    verifier: Arc<PinVerifier>,
}

impl PinnedLink {
    pub fn new(url: &str, pins: Vec<Pin>, timeout: Duration) -> Result<Self, Failure> {
        let verifier = Arc::new(PinVerifier::new(pins));
        if simulated::is_active() {
            return Ok(Self { http: None, verifier });
        }
        let http = web::builder(url, timeout)
            .tls_backend_preconfigured(tls::pinned(verifier.clone()))
            .build();
        Ok(Self { http: Some(http.map_err(|error| web::failure(&error))?), verifier })
    }

    /// The body of a success.
    pub fn send(
        &self,
        method: Method,
        url: &str,
        token: Option<&str>,
        body: &str,
    ) -> Result<Vec<u8>, Failure> {
        let reply = match &self.http {
            Some(http) => fetch(http.request(method, url), token, body),
            None => self.simulate(method, url, token, body),
        };
        match reply? {
            (200..300, body) => Ok(body),
            (status, body) => Err(match serde_json::from_slice::<Problem>(&body) {
                Ok(Problem { code, detail, .. }) => Failure::Refused { code, detail },
                Err(_) => Failure::NoAnswer(format!("HTTP status {status}")),
            }),
        }
    }

    fn simulate(
        &self,
        method: Method,
        url: &str,
        token: Option<&str>,
        body: &str,
    ) -> Result<(u16, Vec<u8>), Failure> {
        let network = simulated::current().expect("a simulated link stays on its thread");
        if !network.connect(url).is_some_and(|pin| self.verifier.accepts(pin)) {
            return Err(Failure::NotConnected("the handshake failed".into()));
        }
        let request = simulated::Request {
            method: method.to_string(),
            url: url.into(),
            token: token.map(String::from),
            body: body.into(),
        };
        network.exchange(request).ok_or_else(|| Failure::NoAnswer("timed out".into()))
    }
}

fn fetch(
    mut request: RequestBuilder,
    token: Option<&str>,
    body: &str,
) -> Result<(u16, Vec<u8>), Failure> {
    if let Some(token) = token {
        request = request.bearer_auth(token);
    }
    if !body.is_empty() {
        request = request.header("content-type", "application/json").body(body.to_owned());
    }
    web::fetch(request, 4 << 20)
}
