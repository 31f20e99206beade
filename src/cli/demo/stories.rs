//! The stories. Their plans are those in `config/`, with seconds in place of weeks.

use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::stage::Stage;
use crate::cli::outcome::Exit::{Failed, NotYet};
use crate::system::clock;

const FIRST_PATH_PLAN: &str = include_str!("../../../config/first-path.toml");
const INHERITANCE_PLAN: &str = include_str!("../../../config/inheritance.toml");
const INHERITANCE_FALLBACK_PLAN: &str = include_str!("../../../config/inheritance-fallback.toml");
const SUPERVISED_PLAN: &str = include_str!("../../../config/supervised.toml");
const DELEGATION_PLAN: &str = include_str!("../../../config/delegation.toml");
const GOVERNANCE_PLAN: &str = include_str!("../../../config/governance.toml");

/// The flag by which a command signs as the owner.
const OWNER_KEY: &str = "--key wallet/owner.pem";

/// One path through its whole life: sealed, attested, opened and revoked.
pub fn basics(stage: &mut Stage<'_>) -> Result<()> {
    set_up_parties(stage, &["a"], &["notary"])?;
    stage.tell(
        "The owner seals a key for a recipient. Opening it takes the recipient's \
         twelve words,\n\
         and a share that the custodian releases only on the notary's word.",
    );
    let key = add_path(stage, "first", FIRST_PATH_PLAN, &[])?;
    stage.tell("The recipient has the kit and the words, and that is not enough.");
    stage.expect(Failed, &activate_line("first", ""))?;
    stage.tell("The notary attests, with no network.");
    attest(stage, "first", "notary", "attestation.json")?;
    stage.tell(
        "Now the custodian releases its share, and the recipient gets the key that the \
         owner sealed.",
    );
    expect_key(stage, &activate_line("first", " --attestation attestation.json"), &key)?;
    stage.tell(
        "The owner revokes the path. The custodian erases the share, and its receipt says\n\
         that it had left once: a revocation cannot call that back.",
    );
    stage.run(&format!("revoke {} {OWNER_KEY} --yes", path_file("first")))?;
    stage.tell("From now on nobody gets the share, whatever the notary signs.");
    attest(stage, "first", "notary", "second.json")?;
    stage.expect(Failed, &activate_line("first", " --attestation second.json")).map(drop)
}

/// An heir's two paths: a check-in stops a false claim, and later each path gives the same key.
pub fn inheritance(stage: &mut Stage<'_>) -> Result<()> {
    set_up_parties(stage, &["a", "b", "c"], &["notary", "friend"])?;
    stage.tell(
        "Two paths lead to the daughter's key. One takes a notary and a wait, here of 4 seconds.",
    );
    let key = add_path(stage, "daughter", INHERITANCE_PLAN, &[("wait", "4s")])?;
    stage.tell("The other opens on the owner's silence alone, in case the notary is gone.");
    add_path(
        stage,
        "daughter-fallback",
        INHERITANCE_FALLBACK_PLAN,
        &[("silence", "8s"), ("wait", "1s")],
    )?;
    stage.tell("Someone deceives the notary, and a claim opens while the owner is alive.");
    attest(stage, "daughter", "notary", "false.json")?;
    stage.expect(NotYet, &activate_line("daughter", " --attestation false.json"))?;
    stage.tell(
        "The owner hears of it, and checks in. That closes the claim, and voids the attestation.",
    );
    stage.run("check-in --wallet wallet")?;
    stage.expect(Failed, &activate_line("daughter-fallback", ""))?;
    stage.expect(Failed, &activate_line("daughter", " --attestation false.json"))?;
    stage.tell("Years later the statement is true. Nobody vetoes, and the wait runs out.");
    sleep(Duration::from_secs(1));
    attest(stage, "daughter", "notary", "true.json")?;
    stage.expect(NotYet, &activate_line("daughter", " --attestation true.json"))?;
    stage.wait_for(": active", 3, &status_line("daughter"))?;
    expect_key(stage, &activate_line("daughter", " --attestation true.json"), &key)?;
    stage.tell("Had the notary been gone, the slower path would have given the same key.");
    stage.wait_for("counts as silent", 3, &status_line("daughter-fallback"))?;
    stage.expect(NotYet, &activate_line("daughter-fallback", ""))?;
    stage.wait_for(": active", 3, &status_line("daughter-fallback"))?;
    expect_key(stage, &activate_line("daughter-fallback", ""), &key)
}

/// A key in daily use, which a regulator suspends, resumes and at last revokes.
pub fn supervised(stage: &mut Stage<'_>) -> Result<()> {
    set_up_parties(stage, &["a"], &["regulator"])?;
    stage.tell("A firm's desk may use a key at any time, under a regulator's supervision.");
    let key = add_path(stage, "desk", SUPERVISED_PLAN, &[])?;
    stage.write("order.txt", "Pay invoice 1042")?;
    let sign = format!("sign {} --message order.txt > order.sig", kit_arguments("desk"));
    let regulator = format!("{} --key regulator.pem", path_file("desk"));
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

/// A key that opens only between two instants, and is erased at the second.
pub fn delegation(stage: &mut Stage<'_>) -> Result<()> {
    set_up_parties(stage, &["a"], &[])?;
    stage.tell("An agent gets a key for a window of time, here of 5 seconds.");
    let key = add_path(
        stage,
        "agent",
        DELEGATION_PLAN,
        &[("not_before", "in 6s"), ("expires", "in 11s")],
    )?;
    stage.tell("Before the window, the custodian refuses.");
    stage.expect(Failed, &activate_line("agent", ""))?;
    let opens_at = stage.condition(&path_file("agent"))?.not_before.unwrap_or(0);
    sleep(Duration::from_secs(opens_at.saturating_sub(clock::now())));
    stage.tell("In it, the key opens.");
    expect_key(stage, &activate_line("agent", ""), &key)?;
    stage.tell("At its end the custodian erases the share, with no request from anyone.");
    stage.wait_for("expiry", 1, "admin log --data a --event revoked")?;
    stage.run("admin log --data a --event revoked")?;
    stage.expect(Failed, &activate_line("agent", "")).map(drop)
}

/// A key that takes the approval of two members out of three.
pub fn governance(stage: &mut Stage<'_>) -> Result<()> {
    set_up_parties(stage, &["a", "b", "c"], &["member-1", "member-2", "member-3"])?;
    stage.tell(
        "A treasurer gets the key only when 2 of 3 members approve, and then for a short window.",
    );
    let key = add_path(stage, "treasury", GOVERNANCE_PLAN, &[("collect", "3s")])?;
    stage.tell("One approval is not enough.");
    attest(stage, "treasury", "member-1", "first.json")?;
    stage.expect(Failed, &activate_line("treasury", " --attestation first.json"))?;
    stage.tell("Two are.");
    attest(stage, "treasury", "member-3", "second.json")?;
    let with_both =
        activate_line("treasury", " --attestation first.json --attestation second.json");
    expect_key(stage, &with_both, &key)?;
    stage.tell("Once the window has closed, the same approvals are spent.");
    stage.wait_for(": dormant", 3, &status_line("treasury"))?;
    stage.expect(Failed, &with_both).map(drop)
}

/// The end of every story: the first custodian's log is exported and verified.
pub fn audit(stage: &mut Stage<'_>) -> Result<()> {
    stage
        .tell("An auditor needs only a custodian's log and its identity to check all that it did.");
    stage.run("audit export --data a --out log.jsonl")?;
    stage.run("audit verify log.jsonl --identity a/card.json").map(drop)
}

/// Starts the custodians, and makes the owner's wallet and a key for each signer.
pub fn set_up_parties(stage: &mut Stage<'_>, custodians: &[&str], signers: &[&str]) -> Result<()> {
    stage.tell("Each custodian starts, and gives the owner its card and a token.");
    custodians.iter().try_for_each(|name| stage.start_custodian(name))?;
    if custodians.len() > 1 {
        stage.tell("They watch each other, so that a rollback shows, and a move is passed on.");
        for name in custodians {
            stage.restart_custodian(name, &peer_flags(custodians, name))?;
        }
    }
    stage.tell("The owner makes a wallet. Everyone else who will sign makes a key.");
    stage.run("wallet new --wallet wallet --credential-out owner.words --profile mobile")?;
    for name in signers {
        stage.run(&format!("key new {name}.pem > {name}.pub"))?;
    }
    Ok(())
}

/// The flags by which the custodian `name` watches the others among `custodians`.
pub fn peer_flags(custodians: &[&str], name: &str) -> String {
    let others = custodians.iter().filter(|other| **other != name);
    others.map(|other| format!("--peer {other}/card.json")).collect::<Vec<_>>().join(" ")
}

/// Adds the path of `plan`, with other values for some fields, and gives its public key.
fn add_path(
    stage: &mut Stage<'_>,
    name: &str,
    plan: &str,
    changes: &[(&str, &str)],
) -> Result<String> {
    // The cheapest Argon2 profile keeps the story moving.
    let changes = [changes, &[("profile", "mobile")]].concat();
    let mut changed_plan = String::new();
    for line in plan.lines() {
        let change = changes.iter().find(|(field, _)| line.starts_with(&format!("{field} =")));
        changed_plan += &match change {
            Some((field, value)) => format!("{field} = \"{value}\"\n"),
            None => format!("{line}\n"),
        };
    }
    stage.write(&format!("{name}.toml"), &changed_plan)?;
    let output = stage.run(&format!(
        "path add {name}.toml --wallet wallet --credential-file owner.words \
         --credential-out {name}.words"
    ))?;
    Ok(public_key(&output))
}

fn attest(stage: &mut Stage<'_>, name: &str, signer: &str, file: &str) -> Result<()> {
    stage
        .run(&format!("attest {} --key {signer}.pem --yes --out {file}", path_file(name)))
        .map(drop)
}

/// Runs an activation, which must give the public key `key`.
fn expect_key(stage: &mut Stage<'_>, command: &str, key: &str) -> Result<()> {
    let opened = public_key(&stage.run(command)?);
    ensure!(opened == key && !key.is_empty(), "that is not the key that the owner sealed");
    Ok(())
}

fn public_key(output: &str) -> String {
    output.lines().find_map(|line| line.strip_prefix("Public key: ")).unwrap_or_default().into()
}

fn path_file(name: &str) -> String {
    format!("wallet/paths/{name}/path.json")
}

fn kit_arguments(name: &str) -> String {
    format!("wallet/paths/{name}/kit.json --credential-file {name}.words")
}

fn activate_line(name: &str, more_flags: &str) -> String {
    format!("activate {}{more_flags}", kit_arguments(name))
}

fn status_line(name: &str) -> String {
    format!("status {} {OWNER_KEY}", path_file(name))
}
