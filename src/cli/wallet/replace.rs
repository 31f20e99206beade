//! `ctdap path replace`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::add::PlanFlags;
use super::credential;
use super::made_path::{self, Change};
use crate::cli::output::Output;
use crate::cli::{Outcome, ask};
use crate::wallet::{Credential, Kit, Plan, Replacing, Wallet, WalletFolder};

const OFFER: &str = "The recipient can keep their twelve words, and their printed sheet will then \
    lead to the new kit by itself.\nSay no if the words are lost, or may be in other hands. \
    Keep them?";
const OLD_SHEET_WILL_END: &str = "the printed sheet and the kit.json that the recipient has now \
    will stop working. You will have to give them new ones";
const COULD_KEEP: &str = "these are the words of the old kit, so with --keep-credential its sheet \
    would lead to the new one";
const KEEP_BOTH: &str = "The replacement is enrolled, and has not taken over. Keep the recipient's \
    words from this run, and the old ones too, until the same command has finished it.";
const NOT_FINISHED: &str = "The replacement is enrolled, and is not finished. Run the same command \
    again.";
const WORDS_FLAG: &str = "--recipient-credential-file";

/// Replaces the path of the plan's name, or finishes a replacement that an earlier run began.
/// `is_new` says that the owner has not seen the plan yet.
pub fn run(
    out: &Output,
    flags: &PlanFlags,
    file: &Path,
    mut how: Replacing,
    is_new: bool,
) -> Outcome {
    let plan = Plan::read(file)?;
    let name = plan.name();
    let folder = WalletFolder::open(&flags.owner.wallet)?;
    folder.require_kit(name)?;
    let is_begun = folder.is_being_replaced(name);
    if !is_begun && !how.keep_credential {
        how.keep_credential = offer_to_keep(flags, &folder.path_kit(name)?, &plan)?;
    }
    if !is_begun && !how.keep_credential {
        flags.check_handover()?;
    }
    let wallet = flags.open_wallet(out, &plan)?;
    let network = flags.network.network();

    let mut public_key = None;
    let words = if is_begun {
        how.keep_credential |= folder.is_to_be_forwarded(name);
        let words = words_of_begun(out, flags, &wallet, &plan, how)?;
        out.note(
            "Finishing the replacement that was begun before, with the plan and the credential of \
             that run.",
        );
        Some(words)
    } else {
        let words = words_to_go_on_with(out, flags, &wallet, &plan, how)?;
        flags.explain(out, &wallet, &plan, is_new)?;
        let added = flags.enrol(out, &plan, words.clone(), |recipient| {
            wallet.begin_replacing(&plan, recipient, how, &network, &mut out.progress())
        })?;
        public_key = added.public_key;
        words
    };
    let taken_over = wallet.take_over(name, words.as_ref(), how, &network, &mut out.progress());
    let advice = if how.keep_credential { NOT_FINISHED } else { KEEP_BOTH };
    let takeover = taken_over.inspect_err(|_| out.note(advice))?;
    made_path::show(out, &wallet, &plan, &takeover.kit, public_key, Change::Replaced(&takeover))
}

/// Asks whether the recipient is to keep their words, unless a flag has settled which they get.
fn offer_to_keep(flags: &PlanFlags, old: &Kit, plan: &Plan) -> Result<bool> {
    let is_settled = flags.credential_out.is_some() || flags.recipient_credential_file.is_some();
    let is_possible = old.path().is_some() && plan.has_custodians();
    if is_settled || !is_possible || !flags.can_ask() {
        return Ok(false);
    }
    ask::yes_or_no(OFFER)
}

/// The words of a new replacement, or `None` if the recipient is to get new ones.
fn words_to_go_on_with(
    out: &Output,
    flags: &PlanFlags,
    wallet: &Wallet,
    plan: &Plan,
    how: Replacing,
) -> Result<Option<Credential>> {
    let old = wallet.check_replacing(plan, how)?;
    if let Some(losses) = plan.losses(&old) {
        out.warn(losses);
    }
    let given = flags.given_words()?;
    if how.keep_credential {
        let known = given.map_or_else(|| wallet.kept_credential(plan.name()), |it| Ok(Some(it)))?;
        return known.map_or_else(|| ask_for_words(out, &old), Ok).map(Some);
    }
    if old.path().is_some() {
        out.warn(OLD_SHEET_WILL_END);
        if given.as_ref().is_some_and(|words| old.recipient_key(words).is_ok()) {
            out.warn(COULD_KEEP);
        }
    }
    Ok(given)
}

/// The words of a replacement that an earlier run enrolled. The old path must not be given up for
/// one whose words were thrown away.
fn words_of_begun(
    out: &Output,
    flags: &PlanFlags,
    wallet: &Wallet,
    plan: &Plan,
    how: Replacing,
) -> Result<Credential> {
    let replacement = wallet.replacement(plan)?;
    let file = flags.recipient_credential_file.as_ref().or(flags.credential_out.as_ref());
    if how.keep_credential && file.is_none() {
        let kept = wallet.kept_credential(plan.name())?;
        let kept =
            kept.map_or_else(|| wallet.kept_for(plan.name(), &replacement), |it| Ok(Some(it)))?;
        return kept.map_or_else(|| ask_for_words(out, &replacement), Ok);
    }
    if file.is_none() {
        ask::need_terminal(WORDS_FLAG)?;
        out.note("Type the recipient's words that the earlier run showed.");
    }
    credential::read(out, file.map(PathBuf::as_path), &replacement).context(
        "a replacement is already enrolled, and finishing it takes the recipient's credential from \
         that run. If that is lost, revoke the path.json in the path's `next` folder, delete the \
         folder and start again",
    )
}

fn ask_for_words(out: &Output, kit: &Kit) -> Result<Credential> {
    out.note(
        "This takes the recipient's twelve words. The wallet keeps only words that it has made \
         itself, and an earlier release kept none.",
    );
    ask::need_terminal(WORDS_FLAG)?;
    credential::read(out, None, kit)
}
