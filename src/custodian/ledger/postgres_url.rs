//! Reading a PostgreSQL URL and the `PG*` variables, so that each option is honoured or refused.
//!
//! No error shows a value, since a slip in a URL can put part of a password anywhere in it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tracing::subscriber::NoSubscriber;
use url::Url;

use super::libpq::{self, ConnectionOption};
use super::tuning::STATEMENT_CACHE_SIZE;
use crate::system::text;

const MAX_URL_BYTES: usize = 8192;
const DEFAULT_CONNECT_SECONDS: u64 = 10;
const SEVERAL_HOSTS: &str =
    "ctdap cannot honour several hosts or ports; give one name that always leads to the primary";
const ESCAPE_ADVICE: &str = "in a password, write @ / ? # and & as %40 %2F %3F %23 and %26, or use \
    --database-password-file";

/// How to reach a PostgreSQL database.
#[derive(Clone)]
pub struct PostgresUrl {
    /// They may hold a password.
    pub(super) options: PgConnectOptions,
    /// The longest wait for a connection.
    pub(super) connect_timeout: Duration,
}

/// The options that were given, by libpq's names for them.
struct Given(BTreeMap<&'static str, GivenValue>);

struct GivenValue {
    /// For errors: the option's name, or the variable's.
    source: String,
    text: String,
}

impl PostgresUrl {
    /// The role, the server and the database, with the options by which a schema may be chosen.
    pub(super) fn place(&self) -> String {
        let options = &self.options;
        let role = options.get_username();
        let socket = options.get_socket().map(|folder| folder.display().to_string());
        let host = socket.unwrap_or(options.get_host().into());
        let database = options.get_database().unwrap_or(role);
        let place = format!("postgres://{role}@{host}:{}/{database}", options.get_port());
        match options.get_options() {
            Some(settings) => format!("{place}?options={settings}"),
            None => place,
        }
    }

    /// Reads `text`, and the variables for whatever that leaves out. `password` overrides both.
    pub(super) fn parse(text: &str, password: Option<&str>) -> Result<Self> {
        let url = parse_url(text)?;
        let mut given = Given::in_url(&url)?;
        given.add_variables()?;
        given.check_address()?;
        given.check_files()?;

        // sqlx would log the options that it does not know, and any bad line of a password file.
        let parsed = tracing::subscriber::with_default(NoSubscriber::default(), || {
            PgConnectOptions::from_url(&url)
        });
        let cache_size = given.number("statement-cache-capacity", 0..=10_000)?;
        let mut options = parsed
            .map_err(|_| anyhow!("is not a valid PostgreSQL URL"))?
            .ssl_mode(given.ssl_mode()?)
            .statement_cache_capacity(cache_size.map_or(STATEMENT_CACHE_SIZE, |size| size as usize))
            // The ledger has no floating-point numbers, and PgBouncer refuses the setting.
            .extra_float_digits(None)
            .disable_statement_logging();
        if given.text("sslrootcert") == Some("system") {
            options = options.ssl_root_cert_from_pem(Vec::new());
        }
        if let Some(name) =
            given.text("application_name").or(given.text("fallback_application_name"))
        {
            options = options.application_name(name);
        }
        if let Some(password) = password {
            options = options.password(password);
        }
        let seconds = given.number("connect_timeout", 1..=600)?.unwrap_or(DEFAULT_CONNECT_SECONDS);
        Ok(Self { options, connect_timeout: Duration::from_secs(seconds) })
    }
}

/// Parses a URL, and refuses one of which some part would be dropped or misread.
fn parse_url(text: &str) -> Result<Url> {
    ensure!(text.len() <= MAX_URL_BYTES, "is over {MAX_URL_BYTES} bytes");
    let (_, after_scheme) = text.split_once("://").context("must begin with postgres://")?;
    let authority = after_scheme.split(['/', '?']).next().unwrap_or_default();
    let before_options = after_scheme.split('?').next().unwrap_or_default();
    ensure!(!text.contains('#'), "has a #, after which all would be ignored; {ESCAPE_ADVICE}");
    ensure!(
        !before_options[authority.len()..].contains('@'),
        "has an @ after a /; {ESCAPE_ADVICE}"
    );
    let hosts = authority.rsplit('@').next().unwrap_or_default();
    ensure!(!hosts.contains(','), SEVERAL_HOSTS);
    Url::parse(text)
        .map_err(|error| anyhow!("is not a valid PostgreSQL URL ({error}); {ESCAPE_ADVICE}"))
}

impl Given {
    /// Of an option that is given twice, the last counts, as it does for libpq.
    fn in_url(url: &Url) -> Result<Self> {
        let mut given = Self(BTreeMap::new());
        if let Some(host) = url.host_str().filter(|host| !host.is_empty()) {
            given.insert("host", "the host".into(), host.into());
        }
        if let Some(port) = url.port() {
            given.insert("port", "the port".into(), port.to_string());
        }
        for (number, (name, value)) in (1..).zip(url.query_pairs()) {
            let Some(option) = ConnectionOption::named(&name) else {
                bail!(unknown_option(url, number, &name))
            };
            let source = format!("the option {}", option.name);
            option.check(&source, &value)?;
            given.insert(option.name, source, value.into());
        }
        Ok(given)
    }

    /// Adds what the variables say of the options that the URL leaves out.
    fn add_variables(&mut self) -> Result<()> {
        for option in libpq::OPTIONS {
            let Some(variable) = option.variable else { continue };
            let value = std::env::var_os(variable).unwrap_or_default();
            if value.is_empty() || self.0.contains_key(option.name) {
                continue;
            }
            let source = format!("the variable {variable}");
            let value = value.into_string().map_err(|_| anyhow!("{source} is not UTF-8"))?;
            option.check(&source, &value)?;
            self.insert(option.name, source, value);
        }
        Ok(())
    }

    /// sqlx would take a list of hosts for one name, and pass over a variable that it cannot read.
    fn check_address(&self) -> Result<()> {
        for name in ["host", "hostaddr", "port"] {
            ensure!(!self.text(name).is_some_and(|text| text.contains(',')), SEVERAL_HOSTS);
        }
        if let Some(GivenValue { source, text }) = self.0.get("hostaddr") {
            ensure!(text.parse::<IpAddr>().is_ok(), "{source} must be an IP address");
        }
        self.number("port", 1..=u16::MAX.into()).map(drop)
    }

    /// sqlx would call a missing file a failure to reach the server.
    fn check_files(&self) -> Result<()> {
        if self.text("sslmode").is_some_and(|mode| mode.eq_ignore_ascii_case("disable")) {
            return Ok(());
        }
        for name in ["sslrootcert", "sslcert", "sslkey"] {
            let Some(GivenValue { source, text }) = self.0.get(name) else { continue };
            // sqlx takes the PEM itself from a variable.
            let is_inline = text.trim_start().starts_with("-----BEGIN");
            let is_system = name == "sslrootcert" && text == "system";
            if !is_inline && !is_system {
                std::fs::File::open(text)
                    .with_context(|| format!("cannot read the file that {source} names"))?;
            }
        }
        Ok(())
    }

    /// The mode in which sqlx is to connect, so that a check which was asked for is really made.
    fn ssl_mode(&self) -> Result<PgSslMode> {
        let authority = self.text("sslrootcert");
        let default = if authority == Some("system") { "verify-full" } else { "prefer" };
        Ok(match self.text("sslmode").unwrap_or(default).parse()? {
            PgSslMode::Disable => PgSslMode::Disable,
            // sqlx trusts the public authorities beside the one that is named. Unless it checked
            // the name too, a certificate for anybody's website would pass.
            PgSslMode::VerifyCa | PgSslMode::VerifyFull => PgSslMode::VerifyFull,
            // libpq verifies here, and sqlx would not.
            PgSslMode::Require if authority.is_some() => PgSslMode::VerifyFull,
            PgSslMode::Require => PgSslMode::Require,
            PgSslMode::Allow | PgSslMode::Prefer if authority.is_some() => {
                bail!("sslrootcert would verify nothing in this sslmode; add sslmode=verify-full")
            }
            // With `allow`, sqlx would not use TLS even where the server demands it.
            PgSslMode::Allow | PgSslMode::Prefer => PgSslMode::Prefer,
        })
    }

    fn insert(&mut self, name: &'static str, source: String, text: String) {
        self.0.insert(name, GivenValue { source, text });
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.text.as_str())
    }

    fn number(&self, name: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let Some(GivenValue { source, text }) = self.0.get(name) else { return Ok(None) };
        match text.parse() {
            Ok(number) if range.contains(&number) => Ok(Some(number)),
            _ => bail!("{source} must be a number from {} to {}", range.start(), range.end()),
        }
    }
}

/// The error for the `number`th option of `url`. Its `name` is shown only where it cannot be the
/// tail of a password with a `?` or an `&` in it.
fn unknown_option(url: &Url, number: u32, name: &str) -> String {
    let query = url.query().unwrap_or_default().to_ascii_lowercase();
    let may_be_secret = query.contains('@') || query.contains("pass") || query.contains("secret");
    let unknown = if may_be_secret {
        format!("its option number {number} is unknown")
    } else {
        format!("the option `{}` is unknown", text::printable(name))
    };
    match ConnectionOption::resembling(name) {
        Some(meant) => format!("{unknown}; did you mean {}?", meant.name),
        None if may_be_secret => format!("{unknown}; {ESCAPE_ADVICE}"),
        None => unknown,
    }
}
