//! The stories. Their plans are those in `config/`, with seconds in place of weeks.

use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::stage::Stage;
use crate::cli::Exit::{Failed, NotYet};
use crate::system::clock;

const OWNER: &str = "--key wallet/owner.pem";

pub fn basics(stage: &mut Stage<'_>) -> Result<()> {
    cast(stage, &["a"], &["notary"])?;
    stage.tell("The owner seals a key for a recipient. Opening it takes the recipient's twelve words,\nand a share that the custodian releases only on the notary's word.");
    let key = add(stage, "first", include_str!("../../../config/first-path.toml"), &[])?;
    stage.tell("The recipient has the kit and the words, and that is not enough.");
    stage.expect(Failed, &activate("first", ""))?;
    stage.tell("The notary attests, with no network.");
    attest(stage, "first", "notary", "attestation.json")?;
    stage.tell("Now the custodian releases its share, and the recipient gets the key that the owner sealed.");
    opens(stage, &activate("first", " --attestation attestation.json"), &key)?;
    stage.tell("The owner revokes the path. The custodian erases the share, and its receipt says\nthat it had left once: a revocation cannot call that back.");
    stage.run(&format!("revoke {} {OWNER} --yes", path("first")))?;
    stage.tell("From now on nobody gets the share, whatever the notary signs.");
    attest(stage, "first", "notary", "second.json")?;
    stage.expect(Failed, &activate("first", " --attestation second.json")).map(drop)
}

pub fn inheritance(stage: &mut Stage<'_>) -> Result<()> {
    cast(stage, &["a", "b", "c"], &["notary", "friend"])?;
    stage.tell(
        "Two paths lead to the daughter's key. One takes a notary and a wait, here of 4 seconds.",
    );
    let key = add(
        stage,
        "daughter",
        include_str!("../../../config/inheritance.toml"),
        &[("wait", "4s")],
    )?;
    stage.tell("The other opens on the owner's silence alone, in case the notary is gone.");
    add(
        stage,
        "daughter-fallback",
        include_str!("../../../config/inheritance-fallback.toml"),
        &[("silence", "8s"), ("wait", "1s")],
    )?;
    stage.tell("Someone deceives the notary, and a claim opens while the owner is alive.");
    attest(stage, "daughter", "notary", "false.json")?;
    stage.expect(NotYet, &activate("daughter", " --attestation false.json"))?;
    stage.tell(
        "The owner hears of it, and checks in. That closes the claim, and voids the attestation.",
    );
    stage.run("check-in --wallet wallet")?;
    stage.expect(Failed, &activate("daughter-fallback", ""))?;
    stage.expect(Failed, &activate("daughter", " --attestation false.json"))?;
    stage.tell("Years later the statement is true. Nobody vetoes, and the wait runs out.");
    sleep(Duration::from_secs(1));
    attest(stage, "daughter", "notary", "true.json")?;
    stage.expect(NotYet, &activate("daughter", " --attestation true.json"))?;
    stage.wait_for(": active", 3, &status("daughter"))?;
    opens(stage, &activate("daughter", " --attestation true.json"), &key)?;
    stage.tell("Had the notary been gone, the slower path would have given the same key.");
    stage.wait_for("counts as silent", 3, &status("daughter-fallback"))?;
    stage.expect(NotYet, &activate("daughter-fallback", ""))?;
    stage.wait_for(": active", 3, &status("daughter-fallback"))?;
    opens(stage, &activate("daughter-fallback", ""), &key)
}

pub fn supervised(stage: &mut Stage<'_>) -> Result<()> {
    cast(stage, &["a"], &["regulator"])?;
    stage.tell("A firm's desk may use a key at any time, under a regulator's supervision.");
    let key = add(stage, "desk", include_str!("../../../config/supervised.toml"), &[])?;
    stage.write("order.txt", "Pay invoice 1042")?;
    let (sign, regulator) = (
        format!("sign {} --message order.txt > order.sig", kit("desk")),
        format!("{} --key regulator.pem", path("desk")),
    );
    stage.tell("Each use asks the custodian, signs, and wipes the key.");
    stage.run(&sign)?;
    stage.run(&format!("verify --public-key {key} --message order.txt --signature order.sig"))?;
    stage.tell("The regulator suspends it, and later lifts the suspension.");
    stage.run(&format!("suspend {regulator}"))?;
    stage.expect(Failed, &sign)?;
    stage.run(&format!("resume {regulator}"))?;
    stage.run(&sign)?;
    stage.tell("In the end the regulator revokes it.");
    stage.run(&format!("revoke {regulator} --yes"))?;
    stage.expect(Failed, &sign).map(drop)
}

pub fn delegation(stage: &mut Stage<'_>) -> Result<()> {
    cast(stage, &["a"], &[])?;
    stage.tell("An agent gets a key for a window of time, here of 5 seconds.");
    let key = add(
        stage,
        "agent",
        include_str!("../../../config/delegation.toml"),
        &[("not_before", "in 6s"), ("expires", "in 11s")],
    )?;
    stage.tell("Before the window, the custodian refuses.");
    stage.expect(Failed, &activate("agent", ""))?;
    let opens_at = stage.condition(&path("agent"))?.not_before.unwrap_or(0);
    sleep(Duration::from_secs(opens_at.saturating_sub(clock::now())));
    stage.tell("In it, the key opens.");
    opens(stage, &activate("agent", ""), &key)?;
    stage.tell("At its end the custodian erases the share, with no request from anyone.");
    stage.wait_for("expiry", 1, "admin log --data a --event revoked")?;
    stage.run("admin log --data a --event revoked")?;
    stage.expect(Failed, &activate("agent", "")).map(drop)
}

pub fn governance(stage: &mut Stage<'_>) -> Result<()> {
    cast(stage, &["a", "b", "c"], &["member-1", "member-2", "member-3"])?;
    stage.tell(
        "A treasurer gets the key only when 2 of 3 members approve, and then for a short window.",
    );
    let key = add(
        stage,
        "treasury",
        include_str!("../../../config/governance.toml"),
        &[("collect", "3s")],
    )?;
    stage.tell("One approval is not enough.");
    attest(stage, "treasury", "member-1", "first.json")?;
    stage.expect(Failed, &activate("treasury", " --attestation first.json"))?;
    stage.tell("Two are.");
    attest(stage, "treasury", "member-3", "second.json")?;
    let with_both = activate("treasury", " --attestation first.json --attestation second.json");
    opens(stage, &with_both, &key)?;
    stage.tell("Once the window has closed, the same approvals are spent.");
    stage.wait_for(": dormant", 3, &status("treasury"))?;
    stage.expect(Failed, &with_both).map(drop)
}

pub fn audit(stage: &mut Stage<'_>) -> Result<()> {
    stage
        .tell("An auditor needs only a custodian's log and its identity to check all that it did.");
    stage.run("audit export --data a --out log.jsonl")?;
    stage.run("audit verify log.jsonl --identity a/card.json").map(drop)
}

fn cast(stage: &mut Stage<'_>, custodians: &[&str], signers: &[&str]) -> Result<()> {
    stage.tell("Each custodian starts, and gives the owner its card and a token.");
    custodians.iter().try_for_each(|name| stage.custodian(name))?;
    stage.tell("The owner makes a wallet. Everyone else who will sign makes a key.");
    stage.run("wallet new --wallet wallet --credential-out owner.words --profile mobile")?;
    signers
        .iter()
        .try_for_each(|name| stage.run(&format!("key new {name}.pem > {name}.pub")).map(drop))
}

/// Adds the path of `plan`, with other values for some fields, and gives its public key.
fn add(stage: &mut Stage<'_>, name: &str, plan: &str, changes: &[(&str, &str)]) -> Result<String> {
    let changed = |line: &str| {
        let change = changes
            .iter()
            .chain(&[("profile", "mobile")])
            .find(|(field, _)| line.starts_with(&format!("{field} =")));
        change.map_or(format!("{line}\n"), |(field, value)| format!("{field} = \"{value}\"\n"))
    };
    stage.write(&format!("{name}.toml"), &plan.lines().map(changed).collect::<String>())?;
    Ok(public_key(&stage.run(&format!("path add {name}.toml --wallet wallet --credential-file owner.words --credential-out {name}.words"))?))
}

fn attest(stage: &mut Stage<'_>, name: &str, signer: &str, file: &str) -> Result<()> {
    stage.run(&format!("attest {} --key {signer}.pem --yes --out {file}", path(name))).map(drop)
}

fn opens(stage: &mut Stage<'_>, command: &str, key: &str) -> Result<()> {
    ensure!(
        public_key(&stage.run(command)?) == key && !key.is_empty(),
        "that is not the key that the owner sealed"
    );
    Ok(())
}

fn public_key(output: &str) -> String {
    output.lines().find_map(|line| line.strip_prefix("Public key: ")).unwrap_or_default().into()
}

fn path(name: &str) -> String {
    format!("wallet/paths/{name}/path.json")
}

fn kit(name: &str) -> String {
    format!("wallet/paths/{name}/kit.json --credential-file {name}.words")
}

fn activate(name: &str, rest: &str) -> String {
    format!("activate {}{rest}", kit(name))
}

fn status(name: &str) -> String {
    format!("status {} {OWNER}", path(name))
}
