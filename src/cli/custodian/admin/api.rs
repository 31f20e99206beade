//! Calling a running daemon's admin routes, which take and give JSON.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use reqwest::Method;
use serde_json::Value;
use zeroize::Zeroizing;

use crate::cli::custodian::local_link::LocalLink;
use crate::cli::usage;
use crate::client::{Connection, Network};
use crate::protocol::card::SignedCard;
use crate::protocol::json;
use crate::system::files;

const TIMEOUT: Duration = Duration::from_secs(45);

/// One daemon's admin listener. A route is named by what follows `/admin/v1/`.
pub struct AdminApi {
    trust: Trust,
    url: String,
    token_file: Option<PathBuf>,
}

/// How the daemon's TLS key is known.
enum Trust {
    /// From the custodian's own folder, which is always current.
    Folder(LocalLink),
    /// From a card, and after a change of key from the newer card that the daemon shows.
    Card(Box<RefCell<Connection>>),
}

impl AdminApi {
    /// For a daemon that serves from the folder `data`. The token's file is read only when a route
    /// needs it, since entering a share needs none.
    pub fn with_folder(url: String, data: &Path, token_file: Option<PathBuf>) -> Self {
        Self { trust: Trust::Folder(LocalLink::new(data, &url, TIMEOUT)), url, token_file }
    }

    /// For a daemon of the custodian that signed `card`. Newer cards are remembered in `state_dir`,
    /// so that a key which one of them has dropped is not trusted again.
    pub fn with_card(
        url: String,
        card: &SignedCard,
        state_dir: Option<PathBuf>,
        token_file: Option<PathBuf>,
    ) -> Self {
        let network = Network { memory: state_dir, timeout: TIMEOUT, ..Network::default() };
        let connection = Connection::of_card(card, &url, &network);
        Self { trust: Trust::Card(Box::new(RefCell::new(connection))), url, token_file }
    }

    /// Reads a route, as the operator whose token is given.
    pub fn get(&self, route: &str) -> Result<Value> {
        self.call(Method::GET, route, None)
    }

    /// Posts to a route, as the operator whose token is given.
    pub fn post(&self, route: &str, body: Option<Value>) -> Result<Value> {
        self.call(Method::POST, route, body)
    }

    /// Calls a route by any method, as the operator whose token is given.
    pub fn call(&self, method: Method, route: &str, body: Option<Value>) -> Result<Value> {
        let Some(file) = &self.token_file else {
            return Err(usage("give --data, or --token-file"));
        };
        self.send(method, route, Some(&files::read_token(file)?), body)
    }

    /// Calls one of the routes that unsealing by shares takes.
    pub fn call_without_token(
        &self,
        method: Method,
        route: &str,
        body: Option<Value>,
    ) -> Result<Value> {
        self.send(method, route, None, body)
    }

    fn send(
        &self,
        method: Method,
        route: &str,
        token: Option<&str>,
        body: Option<Value>,
    ) -> Result<Value> {
        let route = format!("/admin/v1/{route}");
        let body = Zeroizing::new(body.map_or(String::new(), |body| json::line(&body)));
        let response = match &self.trust {
            Trust::Folder(link) => link.send(&method, &route, token, &body)?,
            Trust::Card(connection) => {
                connection.borrow_mut().request(method, &route, token, &body)
            }
        };
        let response = response.map_err(|failure| anyhow!("{} {failure}", self.url))?;
        Ok(json::parse(&response)?)
    }
}
