//! The custodian's listeners. Handlers parse, call and respond; the rules are in `policy`.
//!
//! A request passes through these files in turn: `listener` accepts its connection, `entrance`
//! learns its client and begins TLS, `router` finds its route, `dispatch` applies the limits and
//! checks the token, and a handler in `public`, `peers`, `admin`, `link` or `console` responds.
//! `openapi` describes the API from the same routes. `cors` and `tls_only` are for web pages that
//! call it.

mod admin;
mod bodies;
mod console;
mod cors;
mod dispatch;
mod entrance;
mod examples;
mod form;
mod html;
mod in_process;
mod link;
mod listener;
pub mod openapi;
mod parameters;
mod peers;
mod proxy_protocol;
mod public;
mod rate_limit;
mod request;
mod response;
mod route;
mod router;
mod schema;
mod serve;
pub mod signals;
mod tls_only;
mod views;

pub use self::in_process::InProcess;
pub use self::serve::{Sockets, serve};
