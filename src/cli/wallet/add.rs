//! `ctdap path add`, and what `ctdap path replace` shares with it: both make a path from a plan.

use std::cell::Cell;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;

use super::credential::{self, NewCredential};
use super::made_path::{self, Change};
use super::options::NetworkFlags;
use super::protection::Owner;
use crate::cli::output::Output;
use crate::cli::{Outcome, ask};
use crate::system::files;
use crate::wallet::{Added, Credential, Origin, Passphrase, Plan, Recipient, Wallet, WalletFolder};

const NOTHING_ENROLLED: &str = "nothing was enrolled. Edit the plan, and give its file to this \
    command";

// The arguments of both commands.
#[derive(Args)]
pub struct PlanFlags {
    #[command(flatten)]
    pub owner: Owner,
    /// Write the recipient's new credential to this new file [default: show it, and ask it back]
    #[arg(long, value_name = "FILE")]
    pub credential_out: Option<PathBuf>,
    /// Use the credential that the recipient already has
    #[arg(long, value_name = "FILE", conflicts_with = "credential_out")]
    pub recipient_credential_file: Option<PathBuf>,
    /// A passphrase that the recipient needs too [default: ask, if the plan says passphrase = true]
    #[arg(long, value_name = "FILE")]
    recipient_passphrase_file: Option<PathBuf>,
    /// Go on with a plan's file without asking, whatever there is to warn of
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    pub network: NetworkFlags,
}

impl PlanFlags {
    /// Makes the path, and tells the owner what to hand to whom. `is_new` says that the owner has
    /// not seen the plan yet.
    pub fn add(&self, out: &Output, file: &Path, is_new: bool) -> Outcome {
        let plan = Plan::read(file)?;
        let folder = WalletFolder::open(&self.owner.wallet)?;
        let name = plan.name();
        ensure!(
            !folder.has_kit(name),
            "this wallet already has a path named {name:?}; choose another name, or use `ctdap \
             path replace`"
        );
        self.check_handover()?;
        let wallet = self.open_wallet(out, &plan)?;
        self.explain(out, &wallet, &plan, is_new)?;
        let added = self.enrol(out, &plan, self.given_words()?, |recipient| {
            wallet.add_path(&plan, recipient, &self.network.network(), &mut out.progress())
        })?;
        made_path::show(out, &wallet, &plan, &added.kit, added.public_key, Change::Added)
    }

    /// Fails early if the recipient is to get new words, and there is no way to hand them over.
    pub fn check_handover(&self) -> Result<()> {
        match self.recipient_credential_file {
            Some(_) => Ok(()),
            None => NewCredential::check(self.credential_out.as_deref()),
        }
    }

    /// The words that the recipient already has, if a file with them is named.
    pub fn given_words(&self) -> Result<Option<Credential>> {
        let file = self.recipient_credential_file.as_deref();
        Ok(file.map(|file| files::read_with(file, Credential::from_words)).transpose()?)
    }

    /// Asks the owner for their words, once all that can be refused or warned of without them has
    /// been.
    pub fn open_wallet(&self, out: &Output, plan: &Plan) -> Result<Wallet> {
        for warning in plan.warnings() {
            out.warn(warning);
        }
        if plan.is_in_doubt() && self.can_ask() {
            ensure!(ask::agrees("Did you mean minutes?")?, "{NOTHING_ENROLLED}");
        }
        self.owner.open(out)
    }

    /// Says what the plan comes to. It asks whether to go on if the plan `is_new` to the owner, or
    /// if their coins may not go with it.
    pub fn explain(&self, out: &Output, wallet: &Wallet, plan: &Plan, is_new: bool) -> Result<()> {
        let holdings = wallet.holdings(plan)?;
        let may_miss_coins = wallet.leaves_out_import(&holdings)
            || holdings.iter().any(|holding| holding.origin == Origin::Rebuilt);
        let asks = is_new || (may_miss_coins && self.can_ask());
        out.note(plan.explanation());
        // Otherwise the result has them, in the same words.
        if asks || out.json {
            out.note(made_path::addresses(wallet, &holdings));
        }
        ensure!(!asks || ask::agrees("\nIs that what you want?")?, "{NOTHING_ENROLLED}");
        Ok(())
    }

    /// Whether there is a person to ask, who has not agreed beforehand.
    pub fn can_ask(&self) -> bool {
        ask::has_terminal() && !self.yes
    }

    /// Has `make` use the recipient's words: those that they have, or else new ones.
    pub fn enrol(
        &self,
        out: &Output,
        plan: &Plan,
        their_words: Option<Credential>,
        make: impl FnOnce(Recipient<'_>) -> crate::Result<Added>,
    ) -> Result<Added> {
        if let Some(credential) = their_words {
            let passphrase = self.recipient_passphrase(out, plan)?;
            return Ok(make(Recipient { passphrase, ..credential.into() })?);
        }
        let new = NewCredential::new(self.credential_out.as_deref())?;
        let is_handed_over = Cell::new(false);
        // The words are shown last, so that nobody writes down words for a path that is refused.
        let hand_over = || {
            let shown = new.show(out, "the recipient's");
            shown.map_err(|error| crate::Error::input(format!("{error:#}")))?;
            new.store().inspect(|()| is_handed_over.set(true))
        };
        let made = make(Recipient {
            credential: new.credential.clone(),
            passphrase: self.recipient_passphrase(out, plan)?,
            on_enrolled: Box::new(hand_over),
            made_here: Some(new.credential.clone()),
        });
        if made.is_err() && is_handed_over.get() {
            out.note(
                "The recipient's credential was written before this failed. If no kit.json was, \
                 destroy it.",
            );
        }
        Ok(made?)
    }

    fn recipient_passphrase(&self, out: &Output, plan: &Plan) -> Result<Passphrase> {
        let file = self.recipient_passphrase_file.as_deref();
        if file.is_none() && !plan.wants_passphrase() {
            return Ok(Passphrase::default());
        }
        credential::new_passphrase(out, file, "--recipient-passphrase-file")
    }
}
