//! The program's own log lines, on standard error. They are not the custodian's signed log.

use std::io::{IsTerminal, stderr};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use serde::Deserialize;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

/// A library's debug lines could quote what it carries, so no filter turns them on.
const LIBRARY_LEVELS: &str = "sqlx=error,hyper=warn,hyper_util=warn,reqwest=warn,rustls=error,\
    rustls_platform_verifier=off,lettre=warn";

// Whether a line is for a person or for a collector.
#[derive(Clone, Copy, PartialEq, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// Which lines are written, and how.
pub struct Logs {
    format: LogFormat,
    filter: String,
}

impl Logs {
    /// Fails unless each part of `filter` ends in a level. Otherwise a misspelt level would pass
    /// for a module's name, and turn all lines off.
    pub fn new(format: LogFormat, filter: String) -> Result<Self> {
        let ends_in_level = |directive: &str| {
            let level = directive.rsplit_once('=').map_or(directive, |(_, level)| level);
            level.parse::<LevelFilter>().is_ok()
        };
        ensure!(
            filter.split(',').all(ends_in_level) && EnvFilter::try_new(&filter).is_ok(),
            "log_level: must be a level, such as info, or a list such as warn,ctdap=debug"
        );
        Ok(Self { format, filter })
    }

    /// For every command but `serve`.
    pub fn warnings_only() -> Self {
        Self { format: LogFormat::Text, filter: "warn".into() }
    }

    /// Begins to write lines. A process can do this only once.
    pub fn start(&self) {
        let logs = tracing_subscriber::fmt()
            .with_env_filter(EnvFilter::new(format!("{},{LIBRARY_LEVELS}", self.filter)))
            .with_writer(stderr)
            .with_target(false)
            .log_internal_errors(false);
        match self.format {
            LogFormat::Text => logs.with_ansi(stderr().is_terminal()).init(),
            LogFormat::Json => logs.json().flatten_event(true).init(),
        }
    }
}

/// Whether the process was started as `serve`, with JSON logs by its flag or its variable. This is
/// for a command line that clap has refused, and so tells nothing of.
pub fn is_serve_with_json_logs() -> bool {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let words = arguments.iter().filter_map(|argument| argument.to_str());
    let words: Vec<_> = words.flat_map(|word| word.splitn(2, '=')).collect();
    let command = words.iter().find(|word| !word.starts_with('-'));
    let flag = words.windows(2).find(|pair| pair[0] == "--log-format");
    let format = flag.map(|pair| pair[1].into()).or_else(|| std::env::var("CTDAP_LOG_FORMAT").ok());
    command == Some(&"serve") && format.as_deref() == Some("json")
}
