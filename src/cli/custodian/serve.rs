//! `ctdap serve`.

use anyhow::{Result, bail};
use clap::Args;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use super::credential::{PASSPHRASE_FLAG, Shares, Source};
use super::options::{Naming, Resolved, Serving, Site, misspelt_variables, start_logs};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::custodian::daemon::{self, Daemon, Sockets};
use crate::custodian::folder::{ADMIN_TOKEN, Folder, TRIAL_PASSPHRASE, local_url};
use crate::custodian::keyring::lock::{Credential, Lock, NewLock};
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::settings::Settings;
use crate::protocol::secret::{Passphrase, random_hex};
use crate::system::{files, rng};

/// Run the custodian, until SIGTERM or Ctrl-C
#[derive(Args)]
#[command(after_help = example!("ctdap serve --data ./data --init", "CTDAP_PASSPHRASE_FILE=/run/secrets/passphrase ctdap serve --config custodian.toml"))]
pub struct Serve {
    /// Make a new custodian first, if the folder is empty
    #[arg(long)]
    init: bool,
    /// Start sealed, and wait for `ctdap admin unseal`
    #[arg(long, conflicts_with = "init")]
    sealed: bool,
    #[command(flatten)]
    site: Site,
    #[command(flatten)]
    shares: Shares,
    #[command(flatten)]
    naming: Naming,
    #[command(flatten)]
    serving: Serving,
}

impl Serve {
    pub async fn run(self, out: &Output) -> Outcome {
        let Resolved { mut settings, passphrase_file, log } =
            self.site.resolve(self.naming, self.serving)?;
        start_logs(log.0, &log.1);
        check_variables()?;
        let open_files = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: open_files.maximum, ..open_files });

        let is_new = self.init && !Folder::exists(&settings.data);
        if !is_new {
            // Said before the ports are tried, because a second daemon would fail on both counts.
            drop(Folder::lock_ledger(&Folder::open(settings.clone())?.location()?)?);
        }
        let sockets = Sockets::bind(&settings).await?;
        settings.listen = sockets.addresses.public;
        let (folder, credential) = if is_new {
            create(out, settings, passphrase_file.as_deref()).await?
        } else {
            let folder = Folder::open(settings)?;
            let source = Source {
                settings: &folder.settings,
                passphrase_file: passphrase_file.as_deref(),
                shares: &self.shares,
            };
            let credential = match folder.mirrors(Sharing::Shared)?.master.lock {
                _ if self.sealed => None,
                lock @ Lock::Shares { .. } => source.get_if_at_hand(&lock)?,
                lock => Some(source.get(&lock)?),
            };
            (folder, credential)
        };
        if folder.path(TRIAL_PASSPHRASE).exists() {
            let file = folder.path(TRIAL_PASSPHRASE);
            tracing::warn!(file = %file.display(), "the passphrase lies beside what it protects, which suits a trial only; `ctdap rotate master-key` ends that");
        }
        let admin = local_url(sockets.addresses.admin);
        daemon::serve(folder, sockets, credential, |daemon| announce(out, daemon, &admin))
            .await
            .map(|()| Exit::Done)
    }
}

/// One that is a slip away from a real name is refused. Others are only named, because an
/// orchestrator may set its own, such as `CTDAP_SERVICE_HOST`.
fn check_variables() -> Result<()> {
    for (name, nearest) in misspelt_variables() {
        if strsim::osa_distance(&name, &nearest) <= 2 {
            bail!("the variable {name} is no setting; did you mean {nearest}?");
        }
        tracing::warn!(name, nearest, "this variable is no setting, and is ignored");
    }
    Ok(())
}

async fn create(
    out: &Output,
    settings: Settings,
    passphrase_file: Option<&std::path::Path>,
) -> Result<(Folder, Option<Credential>)> {
    Folder::check_vacant(&settings)?;
    let prompt = "A passphrase for the new custodian (Enter for a trial with a random one)";
    let given = (passphrase_file.is_some() || ask::has_terminal())
        .then(|| ask::new_secret(out, passphrase_file, prompt, PASSPHRASE_FLAG));
    let given = given.transpose()?.filter(|given| passphrase_file.is_some() || !given.is_empty());
    let (is_trial, passphrase) =
        (given.is_none(), given.unwrap_or_else(|| random_hex(32, &mut rng())));
    let (lock, trial_file) =
        (NewLock::passphrase(Passphrase::new(&passphrase))?, settings.data.join(TRIAL_PASSPHRASE));
    let keep =
        || if is_trial { Ok(files::create_secret_line(&trial_file, &passphrase)?) } else { Ok(()) };
    Ok((Folder::create(settings, &lock, keep).await?, Some(lock.credential().clone())))
}

fn announce(out: &Output, daemon: &Daemon, admin: &str) {
    let folder = &daemon.folder;
    let (url, pin, identity, sealed) =
        (folder.url(), daemon.tls().pins[0], folder.profile.identity, daemon.unsealed().is_err());
    tracing::info!(url, admin, %pin, sealed, "listening");
    let (data, token) = (folder.settings.data.display(), folder.path(ADMIN_TOKEN));
    let (state, next) = match sealed {
        true => {
            ("is up, and sealed", format!("Next, unseal it:\n  ctdap admin unseal --data {data}"))
        }
        false => (
            "is ready",
            format!(
                "Next, give an owner {data}/card.json and an enrolment token:\n  ctdap admin token new alice --data {data} --out alice.token"
            ),
        ),
    };
    let words = format!(
        "The custodian {state}.\n  URL       {url}\n  Pin       {pin}\n  Identity  {identity}\n  Console   {admin}/console (sign in with {})\n{next}",
        token.display()
    );
    let value = json!({"url": url, "local_url": local_url(folder.settings.listen), "admin_url": admin, "pin": pin, "identity": identity, "sealed": sealed});
    let _ = out.result(&value, words);
}
