//! `ctdap path`.

use std::cell::Cell;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::json;

use super::check;
use super::credential::{self, Fresh};
use super::options::Reach;
use super::owner_wallet::Owner;
use crate::cli::output::{Output, table};
use crate::cli::{Exit, Outcome, ask};
use crate::system::files;
use crate::wallet::{
    Added, Credential, Kit, Outlook, PathInfo, Plan, Recipient, Replacing, Wallet, WalletFolder,
};

/// Add, list, check and replace a wallet's paths
#[derive(Subcommand)]
#[command(after_help = example!("ctdap path add plan.toml --wallet wallet", "ctdap path check --wallet wallet"))]
pub enum Command {
    /// Seal a key as a plan describes, enrol its shares, and write the recipient's kit
    #[command(after_help = example!("ctdap path add inheritance.toml --wallet wallet"))]
    Add(Making),
    /// Give the path of the plan's name a new credential, custodians or condition. Run it again to
    /// finish
    #[command(after_help = example!("ctdap path replace inheritance.toml --wallet wallet"))]
    Replace {
        /// Allow the plan to name another key than the old path's, or to hand over more or less
        #[arg(long)]
        new_key: bool,
        /// Finish even if too few of the old custodians confirm the revocation
        #[arg(long)]
        abandon_old: bool,
        #[command(flatten)]
        making: Making,
    },
    /// List the paths, with no network
    #[command(after_help = example!("ctdap path list --wallet wallet"))]
    List {
        /// The wallet folder
        #[arg(long, value_name = "DIR")]
        wallet: PathBuf,
    },
    Check(check::Check),
    Acknowledge(check::Acknowledge),
    Forget(check::Forget),
}

#[derive(Args)]
pub struct Making {
    /// The plan; config/ has examples
    plan: PathBuf,
    #[command(flatten)]
    owner: Owner,
    /// Write the recipient's new credential to this new file [default: show it, and ask it back]
    #[arg(long, value_name = "FILE")]
    credential_out: Option<PathBuf>,
    /// Use the credential that the recipient already has
    #[arg(long, value_name = "FILE", conflicts_with = "credential_out")]
    recipient_credential_file: Option<PathBuf>,
    /// A passphrase that the recipient needs too [default: ask, if the plan says passphrase = true]
    #[arg(long, value_name = "FILE")]
    recipient_passphrase_file: Option<PathBuf>,
    #[command(flatten)]
    reach: Reach,
}

impl Command {
    pub fn run(self, out: &Output) -> Outcome {
        match self {
            Self::Add(making) => {
                let (plan, wallet) = making.prepare(out, false)?;
                let added = making.enrol(out, &plan, |recipient| {
                    wallet.add_path(&plan, recipient, &making.reach.network(), &mut out.progress())
                })?;
                finish(out, &wallet, &plan, &added.kit, added.public_key, None)
            }
            Self::Replace { new_key, abandon_old, making } => {
                let ((plan, wallet), network, how) = (
                    making.prepare(out, true)?,
                    making.reach.network(),
                    Replacing { new_key, abandon_old },
                );
                let mut public_key = None;
                if wallet.folder().is_being_replaced(plan.name()) {
                    making.check_credential(out, &wallet.replacement(&plan)?)?;
                    out.note(
                        "Finishing the replacement that was begun before, with the plan and the \
                         credential of that run.",
                    );
                } else {
                    public_key = making
                        .enrol(out, &plan, |recipient| {
                            wallet.begin_replacing(
                                &plan,
                                recipient,
                                how,
                                &network,
                                &mut out.progress(),
                            )
                        })?
                        .public_key;
                }
                let (kit, old) =
                    wallet.take_over(plan.name(), how, &network, &mut out.progress())?;
                finish(out, &wallet, &plan, &kit, public_key, Some(Replaced(old)))
            }
            Self::List { wallet } => list(out, &WalletFolder::open(&wallet)?),
            Self::Check(command) => command.run(out),
            Self::Acknowledge(command) => command.run(out),
            Self::Forget(command) => command.run(out),
        }
    }
}

impl Making {
    /// Everything that can be refused before the owner is asked for their words.
    fn prepare(&self, out: &Output, replacing: bool) -> Result<(Plan, Wallet)> {
        let (plan, folder) = (Plan::read(&self.plan)?, WalletFolder::open(&self.owner.wallet)?);
        let (name, exists) =
            (plan.name(), folder.path_folder(plan.name()).join("kit.json").exists());
        ensure!(
            replacing || !exists,
            "this wallet already has a path named {name:?}; choose another name, or use `ctdap \
             path replace`"
        );
        if replacing {
            folder.require_kit(name)?;
        }
        if self.recipient_credential_file.is_none() && !folder.is_being_replaced(name) {
            Fresh::check(self.credential_out.as_deref())?;
        }
        plan.warnings().iter().for_each(|warning| out.warn(warning));
        Ok((plan, self.owner.open(out)?))
    }

    /// The old path is not given up for one whose credential may have been thrown away.
    fn check_credential(&self, out: &Output, replacement: &Kit) -> Result<()> {
        let file = self.recipient_credential_file.as_ref().or(self.credential_out.as_ref());
        if file.is_none() {
            ask::need_terminal("--recipient-credential-file")?;
            out.note("Type the recipient's words that the earlier run showed.");
        }
        credential::read(out, file.map(PathBuf::as_path), replacement).map(drop).context(
            "a replacement is already enrolled, and finishing it takes the recipient's credential \
             from that run. If that is lost, revoke the path.json in the path's `next` folder, \
             delete the folder and start again",
        )
    }

    fn enrol(
        &self,
        out: &Output,
        plan: &Plan,
        make: impl FnOnce(Recipient<'_>) -> crate::Result<Added>,
    ) -> Result<Added> {
        let passphrase = || {
            credential::new_passphrase(
                out,
                self.recipient_passphrase_file.as_deref(),
                plan.wants_passphrase(),
                "--recipient-passphrase-file",
            )
        };
        if let Some(file) = &self.recipient_credential_file {
            return Ok(make(Recipient {
                passphrase: passphrase()?,
                ..files::read_with(file, Credential::from_words)?.into()
            })?);
        }
        let (fresh, stored) =
            (Fresh::new(out, self.credential_out.as_deref(), "the recipient's")?, Cell::new(false));
        let on_enrolled = Box::new(|| fresh.store().inspect(|()| stored.set(true)));
        let made = make(Recipient {
            credential: fresh.credential.clone(),
            passphrase: passphrase()?,
            on_enrolled,
        });
        if made.is_err() && stored.get() {
            out.note(
                "The recipient's credential was written before this failed. If no kit.json was, \
                 delete it.",
            );
        }
        Ok(made?)
    }
}

/// What became of the path that was replaced, if it had custodians and this run revoked it.
struct Replaced(Option<Outlook>);

/// How many e-mail links it takes to close a claim. No custodian can tell the owner that.
fn links(path: &PathInfo) -> String {
    let Some((needed, split)) = path.links_needed() else {
        return "It has no wait, so a claim leaves no time for a veto, by e-mail link or \
            otherwise."
            .into();
    };
    let names: Vec<_> = split.holders.iter().map(|holder| holder.name.as_str()).collect();
    let links = match names[..] {
        [name] => format!("1 link, that of the custodian {name}"),
        _ => {
            let links =
                if needed == 1 { "the link of 1".into() } else { format!("the links of {needed}") };
            format!("{links} of these {} custodians: {}", names.len(), names.join(", "))
        }
    };
    format!(
        "Closing a false claim by e-mail takes {links}. A link comes only from a custodian that \
         has your address and sends e-mail. `ctdap veto --wallet` needs no link."
    )
}

fn finish(
    out: &Output,
    wallet: &Wallet,
    plan: &Plan,
    kit: &Kit,
    public_key: Option<String>,
    replaced: Option<Replaced>,
) -> Outcome {
    let folder = wallet.folder().path_folder(plan.name());
    let old = replaced.as_ref().and_then(|Replaced(old)| old.as_ref());
    let mut lines = Vec::new();
    lines.extend(old.map(|outlook| format!("The old path: {outlook}")));
    if old.is_some_and(|old| !old.is_over()) {
        lines.push(
            "Not every old custodian has confirmed the revocation; `ctdap path check` keeps watch."
                .into(),
        );
    }
    lines.push(if replaced.is_some() { "Replaced the path." } else { "Added the path." }.into());
    lines.extend(
        kit.path().into_iter().flat_map(|path| path.rules()).map(|rule| format!("  {rule}")),
    );
    lines.push(format!("It holds:   {}", kit.contents()));
    lines.push(format!("Path:       {}", kit.id()));
    lines.extend(public_key.as_ref().map(|key| format!("Public key: {key}")));
    lines.extend(kit.path().map(|path| format!("Recipient:  {}", path.recipient())));
    lines.push(format!(
        "Give the recipient kit.json and sheet.html from {}, and the credential by another way.",
        folder.display()
    ));
    lines.extend(
        kit.path().map(|_| "Give path.json to any verifiers, guardians and supervisors.".into()),
    );
    lines.extend(kit.path().map(links));
    let mut value = json!({
        "name": plan.name(),
        "path_id": kit.id(),
        "public_key": public_key,
        "folder": folder,
        "links_needed": kit.path().and_then(PathInfo::links_needed).map(|(needed, _)| needed),
    });
    if let Some(outlook) = old {
        value["outlook"] = json!(outlook);
    }
    out.result(&value, lines.join("\n")).map(|()| Exit::Done)
}

fn list(out: &Output, wallet: &WalletFolder) -> Outcome {
    let (mut rows, mut paths) = (Vec::new(), Vec::new());
    for name in wallet.path_names()? {
        match wallet.path_kit(&name) {
            Ok(kit) => {
                let splits = kit
                    .path()
                    .into_iter()
                    .flat_map(|path| &path.factors)
                    .map(|split| format!("{} of {}", split.threshold, split.holders.len()));
                let custodians = Some(splits.collect::<Vec<_>>().join(" and "))
                    .filter(|text| !text.is_empty())
                    .unwrap_or("none".into());
                let (context, statement) =
                    (kit.context(), kit.path().map_or("", |path| path.statement()));
                let key =
                    format!("{} {} {}", context.algorithm(), context.domain(), context.index());
                rows.push([
                    name.clone(),
                    kit.holds().to_string(),
                    key,
                    custodians.clone(),
                    statement.chars().take(60).collect(),
                ]);
                let condition = kit.path().map(|path| &path.condition);
                paths.push(json!({"name": name, "path_id": kit.id(), "holds": kit.holds(), "context": context, "custodians": custodians, "condition": condition}));
            }
            Err(error) => {
                rows.push([name.clone(), "?".into(), "?".into(), "?".into(), error.to_string()]);
                paths.push(json!({"name": name, "error": error.to_string()}));
            }
        }
    }
    out.result(
        &json!({"paths": paths}),
        table(["NAME", "HOLDS", "CONTEXT", "CUSTODIANS", "STATEMENT"], rows),
    )
    .map(|()| Exit::Done)
}
