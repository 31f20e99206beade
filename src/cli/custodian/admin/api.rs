//! Calling a running daemon's admin routes, which take and give JSON.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use reqwest::Method;
use serde_json::Value;
use zeroize::Zeroizing;

use crate::cli::usage;
use crate::client::PinnedLink;
use crate::protocol::card::Pin;
use crate::protocol::json;
use crate::system::files;

const TIMEOUT: Duration = Duration::from_secs(45);

/// One daemon's admin listener. A route is named by what follows `/admin/v1/`.
pub struct AdminApi {
    link: PinnedLink,
    url: String,
    token_file: Option<PathBuf>,
}

impl AdminApi {
    /// The token's file is read only when a route needs it, since entering a share needs none.
    pub fn new(url: String, pins: Vec<Pin>, token_file: Option<PathBuf>) -> Result<Self> {
        let link = PinnedLink::new(&url, pins, TIMEOUT).map_err(crate::Error::from)?;
        Ok(Self { link, url, token_file })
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
        let url = format!("{}/admin/v1/{route}", self.url);
        let body = Zeroizing::new(body.map_or(String::new(), |body| json::line(&body)));
        let response = self.link.send(method, &url, token, &body);
        let response = response.map_err(|failure| anyhow!("{} {failure}", self.url))?;
        Ok(json::parse(&response)?)
    }
}
