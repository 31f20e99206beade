//! Imported wallets, and using a key of each algorithm. The second suite has the published vectors.

use ctdap::wallet::{Chain, Passphrase, Secret};
use serde_json::json;

use crate::support::{Family, World};

const WORDS: &str = "tiny color run silver accuse avocado pet marriage joke track glance army";

fn imported() -> Family {
    let world = World::new();
    world.write("mnemonic", WORDS);
    world.write("extra", "café \r\n");
    Family::with_wallet(world, 1, "--import mnemonic --import-passphrase-file extra")
}

fn address(chain: Chain, account: u32) -> String {
    let mut place = ctdap::wallet::Place::from(chain);
    place.account = Some(account);
    Secret::import(WORDS, Passphrase::new("cafe\u{301} "))
        .unwrap()
        .key()
        .unwrap()
        .address(place)
        .unwrap()
}

#[test]
fn an_imported_wallet_is_handed_over_whole_with_its_addresses() {
    let family = imported();
    family
        .run(
            "wallet new --wallet again --import mnemonic --credential-out again.words \
             --profile mobile",
        )
        .ok()
        .says("the old mnemonic still opens everything");
    family.add("heir", "holds = \"bip39\"", &[(1, "a")]);
    for chain in Chain::ALL {
        assert_eq!(
            family
                .open("address", "heir", &format!("--chain {chain} --account 2"))
                .field("address"),
            address(*chain, 2)
        );
    }
    family.open("export", "heir", "--out heir.txt").ok();
    assert_eq!(family.read("heir.txt"), format!("{WORDS}\ncafe\u{301} \n"));
    family.open("export", "heir", "--out heir.txt").fails("never overwritten");
}

#[test]
fn a_path_can_hand_over_one_account_and_no_other() {
    let family = imported();
    for (name, algorithm, path, chain) in [
        ("coins", "bip32", "m/84'/0'/1'", Chain::Bitcoin),
        ("sol", "slip10-ed25519", "m/44'/501'/1'", Chain::Solana),
    ] {
        family.add(
            name,
            &format!(
                "holds = \"xprv\"\ncontext = {{ algorithm = \"{algorithm}\", domain = \"{path}\" }}"
            ),
            &[(1, "a")],
        );
        assert_eq!(
            family.open("address", name, &format!("--chain {chain}")).field("address"),
            address(chain, 1)
        );
        family.open("address", name, &format!("--chain {chain} --account 0")).fails("is not in it");
        family.open("address", name, "--chain ethereum").fails("is not in it");
        family.open("export", name, "--format mnemonic --out words").fails("no mnemonic");
        family.open("export", name, &format!("--out {name}.txt")).ok();
    }
    assert!(family.read("coins.txt").starts_with("wpkh(xprv"));
}

#[test]
fn each_algorithm_signs_without_showing_the_key_and_verifies() {
    let family = Family::new(0);
    family.write("challenge", "log in, 5f2c");
    family.write("other", "log in, 5f2d");
    let cases = [
        ("ed25519", ""),
        ("secp256k1", ""),
        ("secp256k1", "--chain ethereum"),
        ("ml-dsa-44", ""),
        ("ml-dsa-65", ""),
        ("ml-dsa-87", ""),
        ("bip39", "--chain solana"),
    ];
    for (n, (algorithm, flags)) in cases.into_iter().enumerate() {
        let name = format!("key{n}");
        let enrolled = family.add(
            &name,
            &format!("context = {{ algorithm = \"{algorithm}\", domain = \"login\" }}"),
            &[],
        );
        let signed =
            family.open("sign", &name, &format!("--message challenge {flags}")).ok().json();
        let public_key = signed["public_key"].as_str().unwrap();
        assert_eq!(
            (signed.as_object().unwrap().len(), public_key == enrolled),
            (2, flags.is_empty())
        );
        family.write("signature", signed.to_string());
        family
            .run(&format!(
                "verify --public-key {public_key} --message challenge --signature signature"
            ))
            .ok();
        family
            .run(&format!("verify --public-key {public_key} --message other --signature signature"))
            .fails("not this key's");
    }
    family.add("plain", "context = { algorithm = \"raw\", domain = \"disk\" }", &[]);
    assert_eq!(family.activate("plain", "--reveal").field("key").len(), 64);
    family.open("sign", "plain", "--message challenge").fails("plain bytes");
}

#[test]
fn a_path_that_holds_the_root_derives_a_post_quantum_key_unchanged() {
    let family = Family::new(1);
    family.add("vault", "holds = \"root\"", &[(1, "a")]);
    let expected =
        family.add("later", "context = { algorithm = \"ml-dsa-65\", domain = \"vault\" }", &[]);
    assert_eq!(
        family.activate("vault", "--algorithm ml-dsa-65").ok().json()["public_key"],
        json!(expected)
    );
}
