//! `path replace --keep-credential`: what it refuses, and which words the wallet keeps.

use ctdap::wallet::{
    Activation, Credential, Network, Passphrase, Plan, Recipient, Replacing, Wallet, WalletFolder,
};

use super::{CHECK, KEEP, with_first_kit};
use crate::support::{Family, World};

/// How many of the wallet's records have sealed words.
fn records_with_words(family: &Family) -> usize {
    let mut records = family.files("wallet/records");
    records.retain(|file| file.ends_with(".record.json"));
    records.iter().filter(|file| family.json(file)["words"].is_string()).count()
}

#[test]
fn the_wallet_keeps_the_words_that_it_made_and_only_sealed() {
    let (family, _) = with_first_kit(1, "", &[(1, "a")]);
    family.replace("heir", KEEP).ok();
    assert_eq!(records_with_words(&family), 1);
    let words = family.read("heir.words");
    let credential = Credential::from_words(&words).unwrap();
    let secrets = [words.trim().into(), hex::encode(credential.expose())];
    for file in family.files("wallet") {
        let text = String::from_utf8_lossy(&family.bytes(&file)).into_owned();
        assert!(secrets.iter().all(|secret| !text.contains(secret)), "{file}");
    }

    // They rest on the root, and so outlive the owner's credential and key.
    let owner = "--wallet wallet --credential-file owner.words";
    family.run(&format!("wallet owner-key --replace {owner}")).ok();
    family.run(&format!("wallet credential {owner} --credential-out next.words")).ok();
    family.copy("next.words", "owner.words");
    family.replace("heir", KEEP).ok();
    family.run(CHECK).ok();
    family.as_stranger("activate", "first.json", "").ok();
}

#[test]
fn words_that_were_given_are_not_kept_and_must_be_the_old_kits() {
    let family = Family::new(1);
    family.write("heir.words", Credential::generate().words().as_str());
    family.plan("heir", "", &[(1, "a")]);
    let given = "--recipient-credential-file heir.words";
    let owner = "--wallet wallet --credential-file owner.words";
    family.run(&format!("path add heir.toml {owner} {given}")).ok();
    family.hand_over("heir", "first.json");

    family.replace("heir", KEEP).exits(2).says("--recipient-credential-file");
    let wrong = format!("{KEEP} --recipient-credential-file owner.words");
    family.replace("heir", &wrong).fails("not those of the kit that is being replaced");
    family.replace("heir", &format!("{KEEP} --credential-out new.words")).exits(2);
    family.plan("heir", "", &[]);
    family.replace("heir", &format!("{KEEP} {given}")).fails("the plan has no custodians");
    assert_eq!(family.custodians[0].entries("event=enrolled").len(), 1);

    family.plan("heir", "", &[(1, "a")]);
    family.replace("heir", &format!("{KEEP} {given}")).ok();
    assert_eq!(records_with_words(&family), 0);
    family.run(CHECK).ok();
    family.as_stranger("activate", "first.json", "").ok();
}

#[test]
fn a_replacement_with_other_words_is_not_forwarded_then_or_later() {
    let (family, _) = with_first_kit(1, "", &[(1, "a")]);
    family.replace("heir", KEEP).ok();
    family.write("other.words", Credential::generate().words().as_str());
    let other = "--recipient-credential-file other.words";
    family.replace("heir", other).ok().says("will stop working");
    assert_eq!(records_with_words(&family), 0);
    family.run(&format!("{CHECK} --credential-file owner.words")).ok().never_says("earlier");
    assert_eq!(family.custodians[0].entries("event=forwarded").len(), 1);

    family.replace("heir", &format!("{KEEP} {other}")).ok();
    assert_eq!(family.custodians[0].entries("event=forwarded").len(), 2);
    family.as_stranger("activate", "first.json", "").fails("was revoked");
}

#[test]
fn the_old_path_is_not_revoked_while_nothing_leads_on_from_it() {
    let (mut family, key) = with_first_kit(2, "", &[(1, "a")]);
    family.plan("heir", "", &[(1, "b")]);
    family.custodians[0].stop();
    family.replace("heir", KEEP).fails("none of the old custodians took the note");
    family.custodians[0].start();
    family.run(CHECK).fails("its replacement did not finish").says(KEEP);

    // The run that finishes it need not say again that the words are kept.
    family.replace("heir", "").ok().says("lead to the new kit");
    let events = family.custodians[0].entries("");
    let place_of =
        |event: &str| events.iter().find(|it| it["event"] == event).unwrap()["index"].as_u64();
    assert!(place_of("forwarded") < place_of("revoked"));
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
}

#[test]
fn older_kits_get_their_notes_only_once_the_new_one_has_taken_over() {
    let (mut family, _) = with_first_kit(3, "", &[(1, "a")]);
    family.plan("heir", "", &[(1, "bc")]);
    family.replace("heir", KEEP).ok();
    family.plan("heir", "", &[(1, "b")]);
    family.custodians[2].stop();
    family.replace("heir", KEEP).fails("too few of the old custodians");
    assert_eq!(family.custodians[0].entries("event=forwarded").len(), 1);
    family.replace("heir", &format!("{KEEP} --abandon-old")).ok();
    assert_eq!(family.custodians[0].entries("event=forwarded").len(), 2);

    // To give up on the holder that is gone does not end the forwarding by the other.
    let alarm = family.run(CHECK).fails("may still open").out;
    family.shell(alarm.split('`').find(|part| part.contains("path forget")).unwrap()).ok();
    let sheets = family.run(CHECK).ok().out.matches("leads to the current kit").count();
    assert_eq!(sheets, 2);
    family.run("veto --wallet wallet").ok();
    family.custodians[2].start();
    family.run(CHECK).ok().says("the revocation was sent anew");
}

#[test]
fn a_wallet_maker_can_forward_and_follow_through_the_library() {
    let family = Family::with_wallet(World::in_real_time(), 1, "");
    family.plan("heir", "", &[(1, "a")]);
    let plan = Plan::read(&family.path("heir.toml")).unwrap();
    let folder = WalletFolder::open(&family.path("wallet")).unwrap();
    let owner = Credential::from_words(&family.read("owner.words")).unwrap();
    let wallet = Wallet::open(folder, owner, Passphrase::default()).unwrap();
    let network = Network::default();
    let first = wallet.add_path(&plan, Recipient::generate(), &network, &mut drop).unwrap().kit;
    let words = wallet.kept_credential("heir").unwrap().unwrap();
    assert!(first.follow(&words, &network, &mut drop).unwrap().is_none());

    let mut how = Replacing::default();
    how.keep_credential = true;
    wallet.begin_replacing(&plan, words.clone().into(), how, &network, &mut drop).unwrap();
    let second = wallet.finish_replacing("heir", how, &network, &mut drop).unwrap();
    assert_eq!(first.follow(&words, &network, &mut drop).unwrap().unwrap().kit, second);
    let attempt = first.attempt(&words.into(), &network, &mut drop).unwrap();
    assert!(matches!(attempt.activation, Activation::Opened(_)));
    assert_eq!(attempt.followed.unwrap().changes, Vec::<String>::new());
}
