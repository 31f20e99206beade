//! Reaching a daemon by the pins in its own folder.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use reqwest::Method;

use crate::client::{Failure, PinnedLink};
use crate::custodian::card::local_pins;

/// A daemon looks for a new key every second. This leaves room for a busy host.
const LONGEST_LAG: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(200);

/// The way to a daemon whose folder is at hand.
pub struct LocalLink {
    data: PathBuf,
    url: String,
    timeout: Duration,
}

impl LocalLink {
    /// For the listener at `url`, of a daemon that serves from the folder `data`.
    pub fn new(data: &Path, url: &str, timeout: Duration) -> Self {
        Self { data: data.into(), url: url.into(), timeout }
    }

    /// Sends a request, and gives the body of a success or why there was none. The outer error is
    /// that of a folder which cannot be read.
    ///
    /// Just after a rotation the daemon still shows the old key. That key may be the stolen one, so
    /// this does not trust it, but waits for the daemon to catch up. Nothing is sent meanwhile.
    pub fn send(
        &self,
        method: &Method,
        route: &str,
        token: Option<&str>,
        body: &str,
    ) -> Result<Result<Vec<u8>, Failure>> {
        let began = Instant::now();
        let url = format!("{}{route}", self.url);
        loop {
            let link = PinnedLink::new(&self.url, local_pins(&self.data)?, self.timeout);
            let link = link.map_err(crate::Error::from)?;
            let sent = link.send(method.clone(), &url, token, body);
            let met_other_key = sent.is_err() && link.take_rejected_pin().is_some();
            if !met_other_key || began.elapsed() >= LONGEST_LAG {
                return Ok(sent);
            }
            std::thread::sleep(PAUSE);
        }
    }
}
