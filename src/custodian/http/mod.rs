//! The two listeners. Handlers parse, call and answer; the rules are elsewhere.

mod admin;
mod call;
mod console;
mod examples;
mod link;
mod listener;
pub mod openapi;
mod public;
mod refusals;
mod routes;
mod schemas;
mod views;

pub use self::listener::listen;
pub use self::refusals::{Peer, RefusalCounter};
pub use self::routes::router;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Public,
    Admin,
}
