//! A custodian's settings: from flags, then `CTDAP_*` variables, then the TOML file.

use std::net::SocketAddr;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use serde::Deserialize;
use zeroize::Zeroizing;

use super::closing_date::ClosingDate;
use super::credential::{CredentialInput, ShareFiles};
use super::logs::{LogFormat, Logs};
use super::variables;
use crate::cli::output::Output;
use crate::cli::usage;
use crate::custodian::folder::Folder;
use crate::custodian::settings::{
    Acme, AddressRange, CertificateFiles, Limits, NetworkSettings, PeerUrl, Settings, Smtp,
    SmtpLogin, Webhook,
};
use crate::protocol::card::check_url;
use crate::protocol::message::check_email;
use crate::system::human::{LongDuration, Seconds};
use crate::system::{files, text};

/// Defines each setting once: as a flag with its variable, and as a key of the file. Each group
/// becomes a struct of flags, for the commands that have a use for it.
macro_rules! settings {
    ($($group:ident { $($(#[$about:meta])* $name:ident: $type:ty,)+ })+) => {
        $(
            #[derive(Args, Default)]
            pub struct $group {
                $(
                    $(#[$about])*
                    #[arg(long, env = variables::for_setting(stringify!($name)))]
                    $name: Option<$type>,
                )+
            }

            impl $group {
                fn or_from(self, file: &mut SettingsFile) -> Self {
                    Self { $($name: self.$name.or(file.$name.take()),)+ }
                }
            }
        )+

        #[derive(Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        struct SettingsFile {
            #[serde(default)]
            keyring: Vec<PathBuf>,
            $($($name: Option<$type>,)+)+
        }
    };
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
        /// A listener in plain HTTP, with only /healthz and /readyz [default: none]
        #[arg(value_name = "ADDR")]
        health_listen: SocketAddr,
        /// A load balancer that sends the PROXY protocol; give it once for each address or range
        #[arg(value_name = "CIDR", value_delimiter = ',')]
        proxy_from: Vec<AddressRange>,
        /// The firm's own certificate chain, which is watched for renewals [default: DIR/tls]
        #[arg(value_name = "FILE")]
        tls_cert_file: PathBuf,
        /// Its private key
        #[arg(value_name = "FILE")]
        tls_key_file: PathBuf,
        /// Order certificates from this ACME authority, and so agree to its terms [default: none]
        #[arg(value_name = "URL")]
        acme_directory: String,
        /// Where that authority can write to the firm
        #[arg(value_name = "ADDRESS")]
        acme_email: String,
        /// The authorities to trust for its URL, in place of the system's
        #[arg(value_name = "FILE")]
        acme_ca_file: PathBuf,
        /// The card of a firm to watch, or a folder of such cards; give it once for each, up to 64
        #[arg(value_name = "CARD", value_delimiter = ',')]
        peer: Vec<PathBuf>,
        /// Where to reach the peer with this name or identity, in place of the URL on its card
        #[arg(value_name = "NAME=URL", value_delimiter = ',')]
        peer_url: Vec<PeerUrl>,
        /// Say on the card that the firm stops on this date, and take no new paths. It stays until
        /// another date or "never" is given
        #[arg(value_name = "DATE")]
        closes: ClosingDate,
        /// Say on the card that others may have the identity key. This cannot be taken back
        #[arg(value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
        disowned: bool,
        /// How logs are written [default: text]
        log_format: LogFormat,
        /// Which logs are written, such as "info" or "ctdap=debug" [default: info]
        #[arg(value_name = "FILTER")]
        log_level: String,
        /// Served time between an operator's revocation and the erasure [default: 7d]
        #[arg(value_name = "DURATION")]
        revocation_delay: LongDuration,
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
        /// The most connections to the SMTP server at once. Microsoft 365 allows 3 for all of a
        /// firm's daemons together [default: 3]
        #[arg(value_name = "N")]
        smtp_connections: usize,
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

// Whether TLS begins after a plain greeting, or with the first byte.
#[derive(Clone, Copy, PartialEq, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
enum SmtpTls {
    Starttls,
    Implicit,
}

// The flags of every command that works on a custodian's folder.
#[derive(Args)]
pub struct FolderFlags {
    #[command(flatten)]
    storage: Storage,
    /// A mirror of the keyring; give it once for each [default: those used last, or DIR/keyring]
    #[arg(long, env = "CTDAP_KEYRING", value_name = "DIR", value_delimiter = ',')]
    keyring: Vec<PathBuf>,
    /// A settings file [default: DIR/custodian.toml, if it is there]
    #[arg(long, env = "CTDAP_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

/// What the flags, the variables and the file say together.
pub struct Configuration {
    /// What the library takes.
    pub settings: Settings,
    /// What only `serve` takes.
    pub network: NetworkSettings,
    /// The file with the passphrase or the HSM's PIN, if one is named.
    pub passphrase_file: Option<PathBuf>,
    /// What `serve` writes to standard error.
    pub logs: Logs,
}

impl FolderFlags {
    /// Opens the folder, for a command that needs no credential.
    pub fn open(self) -> Result<Folder> {
        Folder::open(self.configuration()?.settings)
    }

    /// Opens the folder, and says where its credential can be had.
    pub fn open_with_credential(self, shares: ShareFiles) -> Result<(Folder, CredentialInput)> {
        let Configuration { settings, passphrase_file, .. } = self.configuration()?;
        let input = CredentialInput::new(&settings, passphrase_file, shares);
        Ok((Folder::open(settings)?, input))
    }

    /// The configuration of a command that has no flags for naming or serving.
    pub fn configuration(self) -> Result<Configuration> {
        self.resolve(Naming::default(), Serving::default())
    }

    /// Fills what the flags and variables leave open from the file, and then from the defaults.
    pub fn resolve(self, naming: Naming, serving: Serving) -> Result<Configuration> {
        let mut file = self.read_file()?;
        let storage = self.storage.or_from(&mut file);
        let naming = naming.or_from(&mut file);
        let serving = serving.or_from(&mut file);
        let revocation_delay = serving.revocation_delay.as_ref().map(|delay| {
            delay.seconds("revocation_delay", |warning| Output::new(false).warn(warning))
        });
        let settings = Settings {
            data: storage.data.ok_or_else(|| usage("name the custodian's folder with --data"))?,
            name: naming.name,
            url: naming.url,
            closes: serving.closes.map(|date| date.0),
            disowned: serving.disowned.unwrap_or(false),
            peers: serving.peer.clone().unwrap_or_default(),
            listen: serving.listen.unwrap_or(Settings::DEFAULT_LISTEN),
            admin_listen: serving.admin_listen.unwrap_or(Settings::DEFAULT_ADMIN_LISTEN),
            database: storage.database.filter(|url| !url.is_empty()).map(Zeroizing::new),
            database_password_file: storage.database_password_file,
            keyrings: if self.keyring.is_empty() { file.keyring } else { self.keyring },
            pkcs11_module: storage.pkcs11_module,
            revocation_delay: revocation_delay.unwrap_or(Settings::DEFAULT_REVOCATION_DELAY),
            require_reachable: serving.require_reachable.unwrap_or(false),
            limits: serving.limits()?,
            smtp: serving.smtp()?,
            webhook: serving.webhook()?,
        };
        let network = serving.network()?;
        let log_format = serving.log_format.unwrap_or(LogFormat::Text);
        let logs = Logs::new(log_format, serving.log_level.unwrap_or("info".into()))?;
        Ok(Configuration { settings, network, passphrase_file: storage.passphrase_file, logs })
    }

    /// The format of the logs, if one is named. It is read by itself, so that an error in any other
    /// setting can be reported in that format.
    pub fn log_format(&self, serving: &Serving) -> Option<LogFormat> {
        #[derive(Deserialize)]
        struct OnlyLogFormat {
            log_format: Option<LogFormat>,
        }
        serving.log_format.or_else(|| {
            let file: OnlyLogFormat = files::read_with(&self.file()?, text::toml).ok()?;
            file.log_format
        })
    }

    fn read_file(&self) -> Result<SettingsFile> {
        match self.file() {
            Some(path) => SettingsFile::read(&path),
            None => Ok(SettingsFile::default()),
        }
    }

    /// The settings file that is named, or else the one in the folder, if it is there.
    fn file(&self) -> Option<PathBuf> {
        let in_folder = self.storage.data.as_ref().map(|data| data.join("custodian.toml"));
        self.config.clone().or(in_folder.filter(|file| file.exists()))
    }
}

impl SettingsFile {
    /// Reads the file. The names of other files in it are taken as relative to its own folder.
    fn read(path: &Path) -> Result<Self> {
        let mut file: Self = files::read_with(path, text::toml)?;
        let names = [
            &mut file.data,
            &mut file.database_password_file,
            &mut file.passphrase_file,
            &mut file.pkcs11_module,
            &mut file.tls_cert_file,
            &mut file.tls_key_file,
            &mut file.acme_ca_file,
            &mut file.smtp_password_file,
            &mut file.smtp_ca_file,
            &mut file.webhook_secret_file,
            &mut file.webhook_ca_file,
        ];
        let lists = file.keyring.iter_mut().chain(file.peer.iter_mut().flatten());
        for name in names.into_iter().flatten().chain(lists) {
            *name = files::parent(path).join(&name);
        }
        Ok(file)
    }
}

impl Serving {
    fn network(&self) -> Result<NetworkSettings> {
        ensure!(
            self.tls_cert_file.is_some() == self.tls_key_file.is_some(),
            "tls_cert_file and tls_key_file go together"
        );
        let both = self.tls_cert_file.clone().zip(self.tls_key_file.clone());
        Ok(NetworkSettings {
            health_listen: self.health_listen,
            proxy_from: self.proxy_from.clone().unwrap_or_default(),
            certificate_files: both.map(|(certificate, key)| CertificateFiles { certificate, key }),
            acme: self.acme()?,
            peer_urls: self.peer_url.clone().unwrap_or_default(),
        })
    }

    fn acme(&self) -> Result<Option<Acme>> {
        let Some(directory) = self.acme_directory.clone() else {
            ensure!(
                self.acme_email.is_none() && self.acme_ca_file.is_none(),
                "acme_directory: is missing, and other ACME settings are given"
            );
            return Ok(None);
        };
        check_url(&directory).context("acme_directory")?;
        if let Some(address) = &self.acme_email {
            check_email(address).context("acme_email")?;
        }
        Ok(Some(Acme {
            directory,
            email: self.acme_email.clone(),
            ca_file: self.acme_ca_file.clone(),
        }))
    }

    fn limits(&self) -> Result<Limits> {
        let mut limits = Limits::default();
        if let Some(refusals) = self.refusals_per_minute {
            limits.refusals_per_minute = refusals.get();
        }
        if let Some(connections) = self.max_connections {
            limits.connections = connections.get();
        }
        if let Some(kib) = self.log_budget_kib {
            limits.set_log_budget_kib(kib)?;
        }
        if let Some(Seconds(timeout)) = self.client_timeout {
            limits.set_client_timeout_secs(timeout);
        }
        Ok(limits)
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
        let connections = self.smtp_connections.unwrap_or(Smtp::DEFAULT_CONNECTIONS);
        ensure!(
            (1..=Smtp::MAX_CONNECTIONS).contains(&connections),
            "smtp_connections: must be 1 to {}",
            Smtp::MAX_CONNECTIONS
        );
        let login = self.smtp_user.clone().zip(self.smtp_password_file.clone());
        Ok(Some(Smtp {
            host,
            port: self.smtp_port,
            implicit_tls: self.smtp_tls == Some(SmtpTls::Implicit),
            from: self.smtp_from.clone().context("smtp_from: is missing")?,
            login: login.map(|(user, password_file)| SmtpLogin { user, password_file }),
            ca_file: self.smtp_ca_file.clone(),
            connections,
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
