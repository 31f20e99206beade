//! `ctdap health`.

use anyhow::Context;
use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::admin::local_link;
use super::options::Site;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};

/// Exit 0 if this machine's daemon could record a veto now. For a container's health check
#[derive(Args)]
#[command(after_help = example!("ctdap health --data ./data"))]
pub struct Health {
    /// Ask only whether it is up, sealed or not
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    site: Site,
}

impl Health {
    pub fn run(self, out: &Output) -> Outcome {
        let (link, url) = local_link(&self.site.open()?.0, |listeners| listeners.public)?;
        let route = if self.live { "healthz" } else { "readyz" };
        link.send(Method::GET, &format!("{url}/{route}"), None, "")
            .map_err(crate::Error::from)
            .context(url)?;
        out.result(&json!({"status": "ok"}), "ok").map(|()| Exit::Done)
    }
}
