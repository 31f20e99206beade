//! A request as a handler gets it, and the ways of reading its parts.

use std::str::FromStr;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::RawPathParams;
use axum::http::request::Parts;

use super::form::Form;
use super::response::unavailable;
use crate::custodian::daemon::Daemon;
use crate::custodian::folder::ADMIN_TOKEN;
use crate::custodian::ledger::tokens;
use crate::custodian::policy::access::Operator;
use crate::protocol::json::Json;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hash, PathId};
use crate::system::{clock, files};

/// The most bytes of a request's line and headers.
pub const MAX_HEAD: usize = 16 * 1024;

/// A request that has arrived whole, and has passed the limits and its route's check of the token.
pub struct Request {
    /// The daemon that it came to.
    pub daemon: Arc<Daemon>,
    /// Its method, address and headers.
    pub head: Parts,
    /// Wiped when dropped, since it may hold a share or a passphrase.
    pub body: Bytes,
    /// The operator's name, on a route that demands a token or a session. Otherwise it is empty.
    pub operator: String,
    /// The parts of its address that stand for the route's `{placeholders}`.
    pub url_parameters: Option<RawPathParams>,
    /// Whether its route is for browsers.
    pub is_for_page: bool,
}

impl Request {
    /// Reads the body strictly.
    pub fn json<T: Json>(&self) -> Result<T, Refusal> {
        Ok(T::from_bytes(&self.body)?)
    }

    /// The path that the address names.
    pub fn path_id(&self) -> Result<PathId, Refusal> {
        self.url_parameter("path_id")
    }

    /// Parses the part of the address that stands for `{name}` in the route.
    pub fn url_parameter<T: FromStr<Err = crate::Error>>(&self, name: &str) -> Result<T, Refusal> {
        let mut parameters = self.url_parameters.iter().flatten();
        let text = parameters.find(|(key, _)| *key == name).map_or("", |(_, text)| text);
        Ok(T::from_str(text).map_err(|error| error.within(name))?)
    }

    /// The fields after the `?` of the address.
    pub fn query(&self) -> Result<Form, Refusal> {
        let query = Form::parse(self.head.uri.query().unwrap_or_default().as_bytes())?;
        // A page's form sends its empty fields. From a script, one is a variable that was not set.
        if !self.is_for_page && query.has_empty_field() {
            return Err(Code::Malformed.because("a parameter is empty; leave it out"));
        }
        Ok(query)
    }

    /// The first header called `name`, if it is plain ASCII.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    /// The hash of the bearer token. Whether that token is good is not checked here.
    pub fn token_hash(&self) -> Result<Hash, Refusal> {
        match self.header("authorization").and_then(|value| value.split_once(' ')) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
                Ok(tokens::hash(token.trim()))
            }
            _ => Err(Code::BadToken.because("send a token, as `Authorization: Bearer TOKEN`")),
        }
    }

    /// The operator whose token has this hash. A sealed daemon knows only the admin token, since
    /// it cannot authenticate the ledger's rows.
    pub async fn identify(&self, token_hash: Hash) -> Result<Operator, Refusal> {
        // Read each time, so that replacing the file revokes the old token.
        let is_admin = files::read_token(&self.daemon.folder.path(ADMIN_TOKEN))
            .is_ok_and(|admin_token| tokens::hash(&admin_token) == token_hash);
        if is_admin {
            return Ok(Operator::admin());
        }
        let keys = self.daemon.unsealed()?.keys.clone();
        let mut db = self.daemon.ledger.db().await.map_err(unavailable)?;
        let mut rows = tokens::read(&mut db, &[token_hash], &keys).await.map_err(unavailable)?;
        Operator::admit(rows.pop().map(|(_, token)| token), clock::now())
    }
}
