//! What `ctdap path add` and `ctdap path replace` tell the owner of the path that they made.

use serde_json::json;

use super::page::{self, Page};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::wallet::{Holding, Kit, PathInfo, Plan, Standing, Takeover, Wallet};

const IMPORT_IS_LEFT_OUT: &str = "The coins of the wallet that you imported are NOT included. To \
    leave those, write holds = \"bip39\" in the plan, and take its `context` out.";
const SHEET_SHOWS_ADDRESSES: &str = "The sheet shows these addresses, so whoever reads it can look \
    up their balance. addresses_on_sheet = false in a plan leaves them off.";
const NEW_SHEET_IS_NEEDED: &str = "The old printed sheet and the old kit.json no longer work. \
    Print the new sheet, hand it over, and destroy the old one. Signers need the new path.json.";
const OLD_SHEET_MAY_WORK: &str = "Do not rely on the old printed sheet or the old kit.json any \
    more. Print the new sheet, hand it over, and destroy every copy of the old.";
const OLD_SHEET_LEADS_ON: &str = "The recipient's old sheet and the same words lead to the new \
    kit, for as long as that sheet finds one of its custodians, which `ctdap path check` tries. \
    The new sheet is still the surer one, so hand it over when you can. Signers need the new \
    path.json: the old one is of no use.";
const OLD_SHEET_LEADS_NOWHERE: &str = "The recipient keeps their words, but the old sheet does NOT \
    lead to the new kit, and must be printed anew. Signers need the new path.json.";
const OLD_SHEET_IS_TO_BE_CHECKED: &str = "The recipient keeps their words. `ctdap path check` says \
    whether their old sheet leads to the new kit. Signers need the new path.json.";

/// What the command did to the wallet.
#[derive(Clone, Copy)]
pub enum Change<'a> {
    /// It made a path under a new name.
    Added,
    /// It has put a new path in an old one's place.
    Replaced(&'a Takeover),
}

/// Shows the path that was made, and what to hand to whom.
pub fn show(
    out: &Output,
    wallet: &Wallet,
    plan: &Plan,
    kit: &Kit,
    public_key: Option<String>,
    change: Change<'_>,
) -> Outcome {
    let folder = wallet.folder().path_folder(plan.name());
    let holdings = wallet.holdings(plan)?;
    let mut lines = headlines(change);
    lines.push(format!("It holds:   {}", kit.contents()));
    lines.push(format!("Path:       {}", kit.id()));
    lines.extend(public_key.as_ref().map(|key| format!("Public key: {key}")));
    lines.extend(kit.path().map(|path| format!("Recipient:  {}", path.recipient())));
    lines.push(addresses(wallet, &holdings));
    // An earlier run may have made the sheet, from a plan that has been edited since.
    let sheet = std::fs::read_to_string(folder.join("sheet.html")).unwrap_or_default();
    let mut firsts = holdings.iter().flat_map(|holding| &holding.addresses);
    if firsts.any(|first| sheet.contains(&first.address)) {
        lines.push(SHEET_SHOWS_ADDRESSES.into());
    }
    let keeps_words = matches!(change, Change::Replaced(takeover) if takeover.keeps_credential);
    lines.push(format!(
        "Give the recipient kit.json and sheet.html from {}{}. Then have them run `ctdap \
         rehearse`.",
        folder.display(),
        if keeps_words { "" } else { ", and the credential by another way" }
    ));
    let page = Page::in_folder(out, &folder);
    match &page {
        Some(page) => lines.push(page.words()),
        None => page::say_how_to_get_it(out),
    }
    if let Some(path) = kit.path() {
        lines.push("Give path.json to any verifiers, guardians and supervisors.".into());
        lines.push(links(path));
    }

    let mut value = json!({
        "name": plan.name(),
        "path_id": kit.id(),
        "public_key": public_key,
        "holdings": holdings,
        "folder": folder,
        "page": page,
        "links_needed": kit.path().and_then(PathInfo::links_needed).map(|links| links.count),
    });
    if let Change::Replaced(takeover) = change {
        if let Some(outlook) = &takeover.old {
            value["outlook"] = json!(outlook);
        }
        if keeps_words {
            value["forwarded"] = json!(takeover.is_forwarded);
        }
    }
    out.result(&value, lines.join("\n")).map(|()| Exit::Done)
}

/// The addresses that a recipient will get, and whether the owner's coins are at them.
pub fn addresses(wallet: &Wallet, holdings: &[Holding]) -> String {
    let mut lines = vec!["The recipient will get these first addresses:".into()];
    lines.extend(holdings.iter().map(Holding::words));
    lines.extend(wallet.leaves_out_import(holdings).then(|| IMPORT_IS_LEFT_OUT.into()));
    lines.join("\n")
}

fn headlines(change: Change<'_>) -> Vec<String> {
    let Change::Replaced(takeover) = change else { return vec!["Added the path.".into()] };
    let old = takeover.old.as_ref();
    let mut lines = Vec::from_iter(old.map(|outlook| format!("The old path: {outlook}")));
    if old.is_some_and(|outlook| !outlook.is_over()) {
        lines.push(
            "Not every old custodian has confirmed the revocation; `ctdap path check` keeps watch."
                .into(),
        );
    }
    lines.push("Replaced the path.".into());
    let has_ended = old.is_some_and(|outlook| outlook.standing == Standing::Ended);
    let of_old_sheet = match takeover.is_forwarded {
        Some(true) => OLD_SHEET_LEADS_ON,
        Some(false) => OLD_SHEET_LEADS_NOWHERE,
        None if takeover.keeps_credential => OLD_SHEET_IS_TO_BE_CHECKED,
        None if has_ended => NEW_SHEET_IS_NEEDED,
        None => OLD_SHEET_MAY_WORK,
    };
    lines.push(of_old_sheet.into());
    lines
}

/// How many e-mail links it takes to close a claim. No custodian can tell the owner that.
fn links(path: &PathInfo) -> String {
    let Some(links) = path.links_needed() else {
        return "It has no wait, so a claim leaves no time for a veto, by e-mail link or \
            otherwise."
            .into();
    };
    let needed = links.count;
    let names: Vec<_> = links.among.iter().map(|holder| holder.name.as_str()).collect();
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
