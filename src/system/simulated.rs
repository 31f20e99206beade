//! Where the simulator stands in for the clock, randomness and the network, on its own thread.
//!
//! Only code in the same process can install it. In a release build, [`current`] is always `None`.

use std::cell::RefCell;
use std::rc::Rc;

use super::reading::Reading;
use crate::protocol::card::Pin;

/// All that a simulated machine gets from outside, but for its files.
pub trait Surroundings {
    /// The clock of whichever machine is acting.
    fn clock(&self) -> Reading;

    /// Stands in for the operating system's randomness.
    fn fill(&self, bytes: &mut [u8]);

    /// The key that the server at `url` shows in its handshake. `None` if it cannot be reached.
    fn connect(&self, url: &str) -> Option<Pin>;

    /// The status and body of the response. `None` if the response is lost.
    fn exchange(&self, request: Request) -> Option<(u16, Vec<u8>)>;
}

/// An HTTP request, with no connection beneath it.
#[derive(Clone, Debug)]
pub struct Request {
    /// Such as `POST`.
    pub method: String,
    /// The whole URL, with its route and query.
    pub url: String,
    /// The bearer token.
    pub token: Option<String>,
    /// JSON, or empty.
    pub body: String,
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<dyn Surroundings>>> = const { RefCell::new(None) };
}

/// Puts this thread in `surroundings`, or with `None` back in the real world.
pub fn install(surroundings: Option<Rc<dyn Surroundings>>) {
    CURRENT.set(surroundings);
}

/// The surroundings that this thread is in, unless they are the real ones.
pub fn current() -> Option<Rc<dyn Surroundings>> {
    if cfg!(debug_assertions) { CURRENT.with_borrow(Clone::clone) } else { None }
}

/// Whether this thread is simulated. Work that would go to other threads must then stay on it.
pub fn is_active() -> bool {
    current().is_some()
}
