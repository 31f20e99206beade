//! A holder whose every answer is written down beforehand, for the real client to talk to.

use std::cell::RefCell;
use std::rc::Rc;

use ctdap::client::{Failure, Network};
use ctdap::protocol::card::Pin;
use ctdap::protocol::json::Json;
use ctdap::protocol::kit::Holder;
use ctdap::system::clock::Reading;
use ctdap::system::simulated::{self, Request, Surroundings};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::read;

/// The status and body for a request. With none, the response is lost.
type Answers = Box<dyn Fn(&Request) -> Option<(u16, String)>>;

/// Stands in for this thread's clock and network until it is dropped.
pub struct ScriptedHolder {
    /// How a kit names it.
    pub holder: Holder,
    /// Has a folder of its own for the client's memory.
    pub network: Network,
    script: Rc<Script>,
    memory: TempDir,
}

struct Script {
    now: u64,
    pin: Pin,
    answers: Answers,
    requested_urls: RefCell<Vec<String>>,
}

impl ScriptedHolder {
    /// The holder of the known answers. The client remembers the `card` or the `checkpoint` that
    /// `remembered` has.
    pub fn new(
        mut remembered: Value,
        answers: impl Fn(&Request) -> Option<(u16, String)> + 'static,
    ) -> Self {
        let vectors = read("replies");
        let holder = Holder::from_json(vectors["holder"].clone()).unwrap();
        let script = Rc::new(Script {
            now: read("cards")["now"].as_u64().unwrap(),
            pin: holder.pins[0],
            answers: Box::new(answers),
            requested_urls: RefCell::default(),
        });
        simulated::install(Some(script.clone()));
        let memory = TempDir::new().unwrap();
        let mut network = Network::default();
        network.memory = Some(memory.path().into());
        let scripted = Self { holder, network, script, memory };
        remembered["format"] = json!("ctdap-seen-v1");
        std::fs::write(scripted.memory_file(), remembered.to_string()).unwrap();
        scripted
    }

    /// The checkpoint that the client remembers by now.
    pub fn remembered_checkpoint(&self) -> Value {
        let text = std::fs::read_to_string(self.memory_file()).unwrap();
        serde_json::from_str::<Value>(&text).unwrap()["checkpoint"].take()
    }

    /// Whether the client has sent a request whose URL has this `ending`.
    pub fn was_asked(&self, ending: &str) -> bool {
        self.script.requested_urls.borrow().iter().any(|url| url.ends_with(ending))
    }

    fn memory_file(&self) -> std::path::PathBuf {
        self.memory.path().join(format!("{}.json", hex::encode(self.holder.identity.as_bytes())))
    }
}

impl Drop for ScriptedHolder {
    fn drop(&mut self) {
        simulated::install(None);
    }
}

impl Surroundings for Script {
    fn clock(&self) -> Reading {
        Reading { wall: self.now, monotonic_ms: 0 }
    }

    fn fill(&self, bytes: &mut [u8]) {
        bytes.fill(7);
    }

    fn connect(&self, _: &str) -> Option<Pin> {
        Some(self.pin)
    }

    fn exchange(&self, request: Request) -> Option<(u16, Vec<u8>)> {
        self.requested_urls.borrow_mut().push(request.url.clone());
        (self.answers)(&request).map(|(status, body)| (status, body.into_bytes()))
    }
}

/// The name that the known answers have for a failure's class.
pub fn class_of(failure: &Failure) -> &'static str {
    match failure {
        Failure::Refused { .. } => "refused",
        Failure::NotConnected(_) | Failure::Unable(_) => "not-connected",
        Failure::NoAnswer(_) | Failure::Disowned => "no-answer",
        Failure::Untrusted(_) => "untrusted",
    }
}

/// A written-down response: its `status` and its `body`.
pub fn response(written: &Value) -> Option<(u16, String)> {
    Some((written["status"].as_u64()? as u16, written["body"].as_str()?.into()))
}
