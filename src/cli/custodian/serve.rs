//! `ctdap serve`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::Args;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use super::credential::{CredentialInput, PASSPHRASE_FLAG, ShareFiles};
use super::logs::LogFormat;
use super::options::{Configuration, FolderFlags, Naming, Serving};
use super::variables;
use crate::cli::output::{self, Output};
use crate::cli::{Exit, Outcome, ask};
use crate::client::web;
use crate::custodian::daemon::Daemon;
use crate::custodian::folder::{ADMIN_TOKEN, Folder, TRIAL_PASSPHRASE, local_url};
use crate::custodian::http::{self, Sockets, signals};
use crate::custodian::keyring::lock::{Credential, Lock, NewLock};
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::settings::{AddressRange, NetworkSettings, Settings};
use crate::custodian::setup;
use crate::custodian::tls::Pair;
use crate::protocol::secret::Passphrase;
use crate::system::human;

const REHEARSAL: &str = "this folder is a rehearsal: whatever the settings say, it listens only on \
    loopback, signs no card, sends no notice, and has no peers";

/// Run the custodian, until SIGTERM or Ctrl-C
#[derive(Args)]
#[command(after_help = example!(
    "ctdap serve --data ./data --init",
    "ctdap serve --data ./data --peer second-trust.json --peer third-trust.json",
    "CTDAP_PASSPHRASE_FILE=/run/secrets/passphrase ctdap serve --config custodian.toml"
))]
pub struct Serve {
    /// Make a new custodian first, if the folder is empty
    #[arg(long)]
    init: bool,
    /// Start sealed, and wait for `ctdap admin unseal`
    #[arg(long, conflicts_with = "init")]
    sealed: bool,
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    shares: ShareFiles,
    #[command(flatten)]
    naming: Naming,
    #[command(flatten)]
    serving: Serving,
}

impl Serve {
    /// Serves until it is told to stop. `program` says which variables are settings.
    pub async fn run(self, out: &Output, program: fn() -> clap::Command) -> Outcome {
        signals::survive_the_harmless()?;
        if self.folder_flags.log_format(&self.serving) == Some(LogFormat::Json) {
            output::write_only_json_lines();
        }
        let Configuration { mut settings, mut network, passphrase_file, logs } =
            self.folder_flags.resolve(self.naming, self.serving)?;
        logs.start();
        variables::check(&program())?;
        allow_most_open_files();
        if let Some(rehearsal) = Folder::open(settings.clone()).ok().filter(Folder::is_rehearsal) {
            tracing::warn!("{REHEARSAL}");
            settings = rehearsal.settings;
            network = network.for_rehearsal();
        }
        check_network(&settings, &network)?;

        let is_new = self.init && !Folder::exists(&settings.data);
        if !is_new {
            // Said before the ports are tried, because a second daemon would fail on both counts.
            let location = Folder::open(settings.clone())?.location()?;
            drop(Folder::lock_ledger(&location)?);
        }
        let sockets = Sockets::bind(&settings, &network).await?;
        settings.listen = sockets.addresses.public;
        let (folder, credential) = if is_new {
            let (folder, credential) = create(out, settings, passphrase_file.as_deref()).await?;
            (folder, Some(credential))
        } else {
            let input = CredentialInput::new(&settings, passphrase_file, self.shares);
            let folder = Folder::open(settings)?;
            let credential = match folder.mirrors(Sharing::Shared)?.master.lock {
                _ if self.sealed => None,
                // Operators can each enter their share later, through `ctdap admin unseal`.
                lock @ Lock::Shares { .. } => input.get_if_at_hand(&lock)?,
                lock => Some(input.get(&lock)?),
            };
            (folder, credential)
        };
        warn_of_trial(&folder);
        let admin_url = local_url(sockets.addresses.admin);
        let health_url = sockets.health_url();
        let ready = |daemon: &Daemon| announce(out, daemon, &admin_url, health_url.as_deref());
        http::serve(folder, network, sockets, credential, ready).await?;
        Ok(Exit::Done)
    }
}

/// Finds mistakes in these settings before a custodian is made, or a credential is asked for.
fn check_network(settings: &Settings, network: &NetworkSettings) -> Result<()> {
    if network.proxy_from.iter().any(AddressRange::is_everyone) {
        tracing::warn!(
            "proxy_from lists every address, so whoever reaches the public listener can pass for \
             any client"
        );
    }
    if let Some(files) = &network.certificate_files {
        ensure!(network.acme.is_none(), "give acme_directory or tls_cert_file, and not both");
        Pair::read(&files.certificate, &files.key).context("tls_cert_file and tls_key_file")?;
    }
    if let Some(acme) = &network.acme {
        let remembered = Folder::open(settings.clone()).ok().and_then(|folder| folder.profile.url);
        ensure!(
            settings.url.is_some() || remembered.is_some(),
            "acme_directory: a certificate is ordered for the host of `url`, so set that too"
        );
        web::authorities(&acme.directory, acme.ca_file.as_deref()).context("acme_ca_file")?;
    }
    Ok(())
}

/// Each connection takes a file descriptor, and the usual soft limit is only 1,024.
fn allow_most_open_files() {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

/// Makes a custodian with the passphrase that is given, or for a trial if none is.
async fn create(
    out: &Output,
    settings: Settings,
    passphrase_file: Option<&Path>,
) -> Result<(Folder, Credential)> {
    setup::check_vacant(&settings)?;
    if passphrase_file.is_none() && !ask::has_terminal() {
        return setup::create_trial(settings).await;
    }
    let prompt = "A passphrase for the new custodian (Enter for a trial with a random one)";
    let passphrase = ask::new_secret(out, passphrase_file, prompt, PASSPHRASE_FLAG)?;
    if passphrase_file.is_none() && passphrase.is_empty() {
        return setup::create_trial(settings).await;
    }
    let lock = NewLock::passphrase(Passphrase::new(&passphrase))?;
    let folder = setup::create(settings, &lock, || Ok(())).await?;
    Ok((folder, lock.credential().clone()))
}

fn warn_of_trial(folder: &Folder) {
    let file = folder.path(TRIAL_PASSPHRASE);
    if file.exists() {
        tracing::warn!(
            file = %file.display(),
            "the passphrase lies beside what it protects, which suits a trial only; `ctdap rotate \
             master-key` ends that"
        );
    }
}

/// Says where the daemon listens, and what to do next.
fn announce(out: &Output, daemon: &Daemon, admin: &str, health: Option<&str>) {
    let folder = &daemon.folder;
    let url = folder.url();
    let pin = daemon.tls().pins[0];
    let identity = folder.profile.identity;
    let sealed = daemon.unsealed().is_err();
    tracing::info!(url, admin, health, %pin, sealed, "listening");
    let winding_down = daemon.winding_down().unwrap_or_default();
    if let Some(closes) = winding_down.closes {
        tracing::warn!(
            "this custodian is closing on {}, and takes no new paths; `--closes never` withdraws \
             that",
            human::instant(closes)
        );
    }
    if winding_down.disowned {
        tracing::warn!("this custodian has disowned its identity for good, and takes no new paths");
    }

    let data = folder.settings.data.display();
    let state = if sealed { "is up, and sealed" } else { "is ready" };
    let next = if sealed {
        format!("Next, unseal it:\n  ctdap admin unseal --data {data}")
    } else if folder.is_rehearsal() {
        format!("It is a rehearsal, at {}.", local_url(folder.settings.listen))
    } else if winding_down.closes.is_some() || winding_down.disowned {
        "It serves the paths that it has, and its card tells their owners to replace them.".into()
    } else {
        format!(
            "Next, give an owner {data}/card.json and an enrolment token:\n  \
             ctdap admin token new alice --data {data} --out alice.token"
        )
    };
    let words = format!(
        "The custodian {state}.\n  \
         URL       {url}\n  \
         Pin       {pin}\n  \
         Identity  {identity}\n  \
         Console   {admin}/console (sign in with {})\n\
         {next}",
        folder.path(ADMIN_TOKEN).display()
    );
    let mut value = json!({
        "url": url,
        "local_url": local_url(folder.settings.listen),
        "admin_url": admin,
        "pin": pin,
        "identity": identity,
        "sealed": sealed,
    });
    if let Some(health) = health {
        value["health_url"] = health.into();
    }
    if let Some(closes) = winding_down.closes {
        value["closes"] = closes.into();
    }
    if folder.is_rehearsal() {
        value["rehearsal"] = true.into();
    }
    if winding_down.disowned {
        value["disowned"] = true.into();
    }
    let _ = out.result(&value, words);
}
