//! `ctdap health`.

use std::time::Duration;

use anyhow::Context;
use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::local_link::LocalLink;
use super::options::FolderFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::folder::{Listeners, local_url};

const TIMEOUT: Duration = Duration::from_secs(5);

/// Exit 0 if this machine's daemon could record a veto now. For a container's health check
#[derive(Args)]
#[command(after_help = example!("ctdap health --data ./data"))]
pub struct Health {
    /// Ask only whether it is up, sealed or not
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    folder_flags: FolderFlags,
}

impl Health {
    /// Asks the daemon's public listener, as a load balancer would. Where that may demand a PROXY
    /// header, it asks the admin listener.
    pub fn run(self, out: &Output) -> Outcome {
        let data = self.folder_flags.open()?.settings.data;
        let listeners = Listeners::require(&data)?;
        let address = if listeners.is_behind_balancer { listeners.admin } else { listeners.public };
        let url = local_url(address);
        let route = if self.live { "/healthz" } else { "/readyz" };
        let answer = LocalLink::new(&data, &url, TIMEOUT).send(&Method::GET, route, None, "")?;
        answer.map_err(crate::Error::from).context(url)?;
        out.result(&json!({"status": "ok"}), "ok").map(|()| Exit::Done)
    }
}
