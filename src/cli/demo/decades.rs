//! The story of a sheet that outlives its notary, the owner's key, every TLS key, a URL, and all of
//! its custodians but one.

use anyhow::{Context, Result, ensure};

use super::stage::Stage;
use super::stories::{peer_flags, set_up_parties};
use crate::cli::outcome::Exit::{Failed, NotYet};
use crate::protocol::condition::DAY;
use crate::system::{clock, human};

const FIRST_FIRMS: [&str; 3] = ["a", "b", "c"];
/// The firm that stays, and the two that take the others' places.
const LATER_FIRMS: [&str; 3] = ["a", "d", "e"];
const OWNER: &str = "--wallet wallet --credential-file owner.words";
const CHECK: &str = "path check --wallet wallet";
/// All that the heir has: typed lines, words, and a computer that has never met a custodian.
const HEIR: &str = "first-sheet.txt --credential-file daughter.words --state-dir heirs-computer";

/// Plays it. It fails unless the heir ends up with the address that the first sheet promised.
pub fn play(stage: &mut Stage<'_>) -> Result<()> {
    set_up_parties(stage, &FIRST_FIRMS, &["first-notary", "second-notary"])?;
    stage.tell("The owner leaves a wallet to their daughter, who puts the sheet in a drawer.");
    write_plan(stage, "first-notary", FIRST_FIRMS)?;
    stage.run(&format!("path add daughter.toml {OWNER} --credential-out daughter.words"))?;
    let sheet = stage.read("wallet/paths/daughter/sheet.html")?;
    let lines = sheet.split_once("<pre>").and_then(|(_, rest)| rest.split_once("</pre>"));
    stage.write("first-sheet.txt", lines.context("the sheet has no numbered lines")?.0)?;

    change_notary_and_owner_key(stage)?;
    change_firms(stage)?;
    move_and_change_tls_keys(stage)?;

    stage.tell(
        "The owner dies. The daughter types the lines of her first sheet, whose notary has \
         retired\nand two of whose three custodians are gone.",
    );
    stage.expect(Failed, &format!("activate {HEIR}"))?;
    stage.tell("She takes the newer kit to the notary that it names.");
    stage.run(&format!("path follow {HEIR} --out newest-kit.json"))?;
    stage.run("attest newest-kit.json --key second-notary.pem --yes --out attestation.json")?;
    stage.expect(NotYet, &format!("activate {HEIR} --attestation attestation.json"))?;
    let status = "status newest-kit.json --key wallet/owner.pem";
    stage.wait_for(": active", LATER_FIRMS.len(), status)?;
    stage.tell("After the wait, the first sheet gives the coins at the address that it shows.");
    let address = stage.run(&format!("address {HEIR} --chain bitcoin"))?;
    ensure!(sheet.contains(address.trim()), "that is not the address on the first sheet");
    stage.run(&format!("export {HEIR} --out her-wallet.txt")).map(drop)
}

fn change_notary_and_owner_key(stage: &mut Stage<'_>) -> Result<()> {
    stage.tell(
        "The notary retires, and the owner loses a laptop with their key. They replace the path,\n\
         and its custodians keep a note that only the daughter's words can read.",
    );
    stage.run(&format!("wallet owner-key --replace {OWNER}"))?;
    write_plan(stage, "second-notary", FIRST_FIRMS)?;
    stage.run(&format!("path replace daughter.toml {OWNER} --keep-credential")).map(drop)
}

fn change_firms(stage: &mut Stage<'_>) -> Result<()> {
    stage.tell("Two of the firms give notice, and the owner's check raises the alarm.");
    let day = human::date(clock::now() + 365 * DAY);
    for name in ["b", "c"] {
        stage.restart_custodian(
            name,
            &format!("{} --closes {day}", peer_flags(&FIRST_FIRMS, name)),
        )?;
    }
    stage.expect(Failed, CHECK)?;
    stage.tell("Two others take their places, and then the two close.");
    for name in ["d", "e"] {
        stage.start_custodian(name)?;
    }
    for name in LATER_FIRMS {
        stage.restart_custodian(name, &peer_flags(&LATER_FIRMS, name))?;
    }
    write_plan(stage, "second-notary", LATER_FIRMS)?;
    stage.run(&format!("path replace daughter.toml {OWNER} --keep-credential"))?;
    stage.stop_custodian("b");
    stage.stop_custodian("c");
    Ok(())
}

fn move_and_change_tls_keys(stage: &mut Stage<'_>) -> Result<()> {
    stage.tell("Every firm replaces its TLS key twice, so that no pin in any kit is left.");
    for name in LATER_FIRMS {
        let old_pins = stage.card(name)?.pins.clone();
        for _ in &old_pins {
            stage.run(&format!("rotate tls --data {name}"))?;
        }
        stage.restart_custodian(name, &peer_flags(&LATER_FIRMS, name))?;
        let has_old_pin = stage.card(name)?.pins.iter().any(|pin| old_pins.contains(pin));
        ensure!(!has_old_pin, "an old TLS key is still on the card");
    }
    stage.tell("One moves. Its old address is gone, so it tells its peers, who tell the way.");
    stage.move_custodian("d", &peer_flags(&LATER_FIRMS, "d"))?;
    stage.run("admin announce --data d")?;
    stage.tell("The check asks what someone with only the first sheet would find, and is content.");
    stage.run(CHECK).map(drop)
}

fn write_plan(stage: &Stage<'_>, notary: &str, firms: [&str; 3]) -> Result<()> {
    let holder = |name| format!("{{ card = \"{name}/card.json\", token_file = \"{name}.token\" }}");
    let lines = [
        "name = \"daughter\"".into(),
        "statement = \"The owner has died.\"".into(),
        "context = { algorithm = \"bip39\", domain = \"estate\", index = 0 }".into(),
        "profile = \"mobile\"".into(),
        format!("verifiers = [{{ key = \"{notary}.pub\", name = \"{notary}\" }}]"),
        "wait = \"2s\"".into(),
        "[[factors]]\nthreshold = 2".into(),
        format!("holders = [{}]", firms.map(holder).join(", ")),
    ];
    stage.write("daughter.toml", &lines.join("\n"))
}
