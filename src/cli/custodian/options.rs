//! A custodian's settings: from flags, then `CTDAP_*` variables, then the TOML file.

use std::net::SocketAddr;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use serde::Deserialize;
use tracing_subscriber::EnvFilter;
use zeroize::Zeroizing;

use crate::cli::usage;
use crate::custodian::LARGEST_ENTRY;
use crate::custodian::folder::Folder;
use crate::custodian::settings::{Limits, Settings, Smtp, Webhook};
use crate::protocol::condition::DAY;
use crate::system::human::Seconds;
use crate::system::{files, text};

/// Defines each setting once, as a flag with its variable and as a key of the file.
macro_rules! settings {
    ($($group:ident { $($(#[$about:meta])* $name:ident: $type:ty,)+ })+) => {
        $(
            #[derive(Args, Default)]
            pub struct $group {
                $($(#[$about])* #[arg(long, env = variable(stringify!($name)))] pub $name: Option<$type>,)+
            }

            impl $group {
                fn or_from(self, file: &mut File) -> Self {
                    Self { $($name: self.$name.or(file.$name.take()),)+ }
                }
            }
        )+

        #[derive(Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            #[serde(default)]
            keyring: Vec<PathBuf>,
            $($($name: Option<$type>,)+)+
        }
    };
}

fn variable(name: &str) -> &'static str {
    format!("CTDAP_{}", name.to_uppercase()).leak()
}

settings! {
    Storage {
        /// The custodian's folder
        #[arg(value_name = "DIR")]
        data: PathBuf,
        /// postgres://… or sqlite:FILE [default: DIR/ledger.db]
        #[arg(value_name = "URL", hide_env_values = true)]
        database: String,
        /// The database's password, which is safer here than in the URL
        #[arg(value_name = "FILE")]
        database_password_file: PathBuf,
        /// The custodian's passphrase, or the HSM's PIN [default: ask]
        #[arg(value_name = "FILE")]
        passphrase_file: PathBuf,
        /// The PKCS#11 library of the HSM
        #[arg(value_name = "FILE")]
        pkcs11_module: PathBuf,
    }
    Naming {
        /// The name on the card, which owners and heirs see
        name: String,
        /// The public URL on the card [default: the address listened on]
        url: String,
    }
    Serving {
        /// The public listener [default: 127.0.0.1:8443]
        #[arg(value_name = "ADDR")]
        listen: SocketAddr,
        /// The admin listener [default: 127.0.0.1:8444]
        #[arg(value_name = "ADDR")]
        admin_listen: SocketAddr,
        /// How logs are written [default: text]
        log_format: LogFormat,
        /// Which logs are written, such as "info" or "ctdap=debug" [default: info]
        #[arg(value_name = "FILTER")]
        log_level: String,
        /// Served time between an operator's revocation and the erasure [default: 7d]
        #[arg(value_name = "DURATION")]
        revocation_delay: Seconds,
        /// Count served time only while the daemon reaches its own public URL
        #[arg(value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
        require_reachable: bool,
        /// Refusals to one address before it is rate-limited [default: 1000]
        #[arg(value_name = "N")]
        refusals_per_minute: NonZero<u32>,
        /// KiB of log that one key may write about one path in a day, at least 64 [default: 4096]
        #[arg(value_name = "N")]
        log_budget_kib: u32,
        /// Connections on each listener [default: 512]
        #[arg(value_name = "N")]
        max_connections: NonZero<usize>,
        /// For a handshake, a request's head, its body, and an idle connection [default: 10s]
        #[arg(value_name = "DURATION")]
        client_timeout: Seconds,
        /// The SMTP server for notices to owners
        #[arg(value_name = "HOST")]
        smtp_host: String,
        /// Its port [default: 587, or 465 with implicit TLS]
        #[arg(value_name = "PORT")]
        smtp_port: u16,
        /// How its TLS begins [default: starttls]
        smtp_tls: SmtpTls,
        /// The notices' sender
        #[arg(value_name = "ADDRESS")]
        smtp_from: String,
        /// The SMTP login
        #[arg(value_name = "NAME")]
        smtp_user: String,
        /// Its password
        #[arg(value_name = "FILE")]
        smtp_password_file: PathBuf,
        /// The authority to trust for SMTP, in place of the system's
        #[arg(value_name = "FILE")]
        smtp_ca_file: PathBuf,
        /// Where the firm's webhooks go
        #[arg(value_name = "URL", hide_env_values = true)]
        webhook_url: String,
        /// The whsec_ secret that signs them
        #[arg(value_name = "FILE")]
        webhook_secret_file: PathBuf,
        /// The authorities to trust for webhooks, in place of the system's
        #[arg(value_name = "FILE")]
        webhook_ca_file: PathBuf,
    }
}

#[derive(Clone, Copy, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum SmtpTls {
    Starttls,
    Implicit,
}

/// The flags of every command that works on a custodian's folder.
#[derive(Args)]
pub struct Site {
    #[command(flatten)]
    pub storage: Storage,
    /// A mirror of the keyring; give it once for each [default: those used last, or DIR/keyring]
    #[arg(long, env = "CTDAP_KEYRING", value_name = "DIR", value_delimiter = ',')]
    keyring: Vec<PathBuf>,
    /// A settings file [default: DIR/custodian.toml, if it is there]
    #[arg(long, env = "CTDAP_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

pub struct Resolved {
    pub settings: Settings,
    pub passphrase_file: Option<PathBuf>,
    pub log: (LogFormat, String),
}

impl Site {
    pub fn settings(self) -> Result<Resolved> {
        self.resolve(Naming::default(), Serving::default())
    }

    /// The folder, and the passphrase's file if one is named.
    pub fn open(self) -> Result<(Folder, Option<PathBuf>)> {
        let Resolved { settings, passphrase_file, .. } = self.settings()?;
        Ok((Folder::open(settings)?, passphrase_file))
    }

    pub fn resolve(self, naming: Naming, serving: Serving) -> Result<Resolved> {
        let beside = self
            .storage
            .data
            .as_ref()
            .map(|data| data.join("custodian.toml"))
            .filter(|file| file.exists());
        let mut file =
            self.config.or(beside).as_deref().map(File::read).transpose()?.unwrap_or_default();
        let (storage, naming, serving) = (
            self.storage.or_from(&mut file),
            naming.or_from(&mut file),
            serving.or_from(&mut file),
        );
        let settings = Settings {
            data: storage.data.ok_or_else(|| usage("name the custodian's folder with --data"))?,
            name: naming.name,
            url: naming.url,
            listen: serving.listen.unwrap_or(([127, 0, 0, 1], 8443).into()),
            admin_listen: serving.admin_listen.unwrap_or(([127, 0, 0, 1], 8444).into()),
            database: storage.database.filter(|url| !url.is_empty()).map(Zeroizing::new),
            database_password_file: storage.database_password_file,
            keyrings: if self.keyring.is_empty() { file.keyring } else { self.keyring },
            pkcs11_module: storage.pkcs11_module,
            revocation_delay: serving.revocation_delay.map_or(7 * DAY, |delay| delay.0),
            require_reachable: serving.require_reachable.unwrap_or(false),
            limits: Limits {
                refusals_per_minute: serving.refusals_per_minute.map_or(1000, NonZero::get),
                log_budget: serving.log_budget()?,
                connections: serving.max_connections.map_or(512, NonZero::get),
                client_timeout: Duration::from_secs(
                    serving.client_timeout.map_or(10, |timeout| timeout.0.clamp(1, DAY)),
                ),
            },
            smtp: serving.smtp()?,
            webhook: serving.webhook()?,
        };
        let level = serving.log_level.unwrap_or("info".into());
        let is_level = |directive: &str| {
            directive
                .rsplit('=')
                .next()
                .is_some_and(|level| level.parse::<tracing::level_filters::LevelFilter>().is_ok())
        };
        ensure!(
            level.split(',').all(is_level) && EnvFilter::try_new(&level).is_ok(),
            "log_level: must be a level, such as info, or a list such as warn,ctdap=debug"
        );
        Ok(Resolved {
            settings,
            passphrase_file: storage.passphrase_file,
            log: (serving.log_format.unwrap_or(LogFormat::Text), level),
        })
    }
}

impl File {
    /// File names in it are relative to it.
    fn read(path: &Path) -> Result<Self> {
        let mut file: Self = files::read_with(path, text::toml)?;
        let Self {
            data,
            database_password_file,
            passphrase_file,
            pkcs11_module,
            smtp_password_file,
            smtp_ca_file,
            webhook_secret_file,
            webhook_ca_file,
            keyring,
            ..
        } = &mut file;
        let named = [
            data,
            database_password_file,
            passphrase_file,
            pkcs11_module,
            smtp_password_file,
            smtp_ca_file,
            webhook_secret_file,
            webhook_ca_file,
        ];
        for name in named.into_iter().flatten().chain(keyring) {
            *name = files::parent(path).join(&name);
        }
        Ok(file)
    }
}

impl Serving {
    /// In bytes.
    fn log_budget(&self) -> Result<u64> {
        let budget = u64::from(self.log_budget_kib.unwrap_or(4096)) * 1024;
        let least = LARGEST_ENTRY / 1024;
        ensure!(budget >= LARGEST_ENTRY, "log_budget_kib: must be at least {least}");
        Ok(budget)
    }

    fn smtp(&self) -> Result<Option<Smtp>> {
        let Some(host) = self.smtp_host.clone() else {
            ensure!(
                self.smtp_from.is_none() && self.smtp_user.is_none() && self.smtp_port.is_none(),
                "smtp_host: is missing, and other SMTP settings are given"
            );
            return Ok(None);
        };
        ensure!(
            self.smtp_user.is_some() == self.smtp_password_file.is_some(),
            "smtp_user and smtp_password_file go together"
        );
        Ok(Some(Smtp {
            host,
            port: self.smtp_port,
            implicit_tls: self.smtp_tls == Some(SmtpTls::Implicit),
            from: self.smtp_from.clone().context("smtp_from: is missing")?,
            login: self.smtp_user.clone().zip(self.smtp_password_file.clone()),
            ca_file: self.smtp_ca_file.clone(),
        }))
    }

    fn webhook(&self) -> Result<Option<Webhook>> {
        ensure!(
            self.webhook_url.is_some() == self.webhook_secret_file.is_some(),
            "webhook_url and webhook_secret_file go together"
        );
        let both = self.webhook_url.clone().zip(self.webhook_secret_file.clone());
        Ok(both.map(|(url, secret_file)| Webhook {
            url,
            secret_file,
            ca_file: self.webhook_ca_file.clone(),
        }))
    }
}

pub fn start_logs(format: LogFormat, level: &str) {
    use std::io::IsTerminal;
    // A library's debug lines could quote what it carries, so no filter turns them on.
    let filter = EnvFilter::new(format!(
        "{level},sqlx=error,hyper=warn,hyper_util=warn,reqwest=warn,rustls=error,rustls_platform_verifier=off,lettre=warn"
    ));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
}

/// The `CTDAP_*` variables that no command reads, each with the nearest that one does.
pub fn misspelt_variables() -> Vec<(String, String)> {
    fn gather(command: &clap::Command, known: &mut Vec<String>) {
        known.extend(
            command.get_arguments().filter_map(|flag| flag.get_env()?.to_str().map(String::from)),
        );
        command.get_subcommands().for_each(|inner| gather(inner, known));
    }
    let mut known = Vec::new();
    gather(&crate::cli::command(), &mut known);
    let set = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    let unknown = set.filter(|name| {
        name.starts_with("CTDAP_") && !name.starts_with("CTDAP_TEST_") && !known.contains(name)
    });
    unknown
        .filter_map(|name| {
            Some((
                known.iter().min_by_key(|known| strsim::osa_distance(known, &name))?.clone(),
                name,
            ))
        })
        .map(|(near, name)| (name, near))
        .collect()
}
