//! Our code against published vectors. They are others' work, so they are read from the folder that
//! `CTDAP_TEST_VECTORS` names. `docs/testing.md` says where each file comes from.
//!
//! Only this module may need them, because `.ci/run` leaves it out by name where they are missing.

use base64::prelude::{BASE64_STANDARD, Engine};
use ctdap::protocol::merkle::{self, Frontier};
use ctdap::protocol::primitives::{Cipher, hkdf};
use ctdap::protocol::transport::ReplyKey;
use ctdap::protocol::{Hex, PublicKey, beacon, checkpoint, words};
use ctdap::wallet::{Chain, Context, ControlKey, Holds, Passphrase, Place, Secret, hd};
use serde_json::{Value, json};

use crate::support::{Family, Server, World};

/// The text of one file of vectors.
fn text(name: &str) -> String {
    let folder = std::env::var("CTDAP_TEST_VECTORS")
        .expect("CTDAP_TEST_VECTORS names the folder of published vectors; see docs/testing.md");
    std::fs::read_to_string(format!("{folder}/{name}"))
        .unwrap_or_else(|error| panic!("cannot read {folder}/{name}: {error}"))
}

fn vectors(name: &str) -> Value {
    serde_json::from_str(&text(&format!("{name}.json"))).unwrap()
}

/// The cases of a list. It must have some, or a test would pass without checking anything.
fn each(list: &Value) -> Vec<Value> {
    let items = list.as_array().unwrap().clone();
    assert!(!items.is_empty());
    items
}

fn string(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(string(value)).unwrap()
}

fn wallet(mnemonic: &Value, passphrase: &str) -> ControlKey {
    Secret::import(string(mnemonic), Passphrase::new(passphrase)).unwrap().key().unwrap()
}

#[test]
fn hkdf_gcm_siv_and_argon2id_match_their_rfcs() {
    for case in each(&vectors("rfc5869-hkdf-sha256")) {
        assert_eq!(
            hkdf(&bytes(&case["salt"]), &bytes(&case["ikm"]), &bytes(&case["info"]))[..],
            bytes(&case["okm"])[..32]
        );
    }
    for case in each(&vectors("rfc8452-aes256gcmsiv")) {
        let cipher = Cipher::new(&bytes(&case["key"]).try_into().unwrap());
        let nonce = bytes(&case["nonce"]).try_into().unwrap();
        let [plain, sealed, aad] =
            ["plaintext", "ciphertext", "aad"].map(|field| bytes(&case[field]));
        assert_eq!(cipher.seal(nonce, &plain, &aad), sealed);
        assert_eq!(*cipher.open(nonce, &sealed, &aad).unwrap(), plain);
    }
    // The RFC's one case has a secret and associated data, which the protocol never uses, so it
    // goes to the two crates directly.
    let case = vectors("rfc9106-argon2id");
    let [password, salt, secret, data, tag] =
        ["password", "salt", "secret", "associated_data", "tag"].map(|field| bytes(&case[field]));
    let mut reference = [0; 32];
    let mut fast = [0; 32];
    let params = argon2::ParamsBuilder::new()
        .m_cost(32)
        .t_cost(3)
        .p_cost(4)
        .data(argon2::AssociatedData::new(&data).unwrap())
        .build()
        .unwrap();
    let hasher = argon2::Argon2::new_with_secret(
        &secret,
        argon2::Algorithm::Argon2id,
        argon2::Version::V0x13,
        params,
    );
    hasher.unwrap().hash_password_into(&password, &salt, &mut reference).unwrap();
    let params = argon2_rust::Params::builder()
        .memory(argon2_rust::params::Memory::kib(32))
        .passes(3)
        .lanes(4)
        .build()
        .unwrap();
    let hasher = argon2_rust::Argon2::new(
        argon2_rust::Algorithm::Argon2id,
        argon2_rust::Version::V0x13,
        params,
    );
    hasher.hash_into_with_ad(&password, &salt, &secret, &data, &mut fast).unwrap();
    assert_eq!([&reference[..], &fast], [&tag[..]; 2]);
}

/// The RFC has no case for AES-256-GCM with this KEM. `ctdap-v1.json` has.
#[test]
fn hpke_matches_its_rfc() {
    use hpke::{Deserializable, kdf::HkdfSha256, kem::X25519HkdfSha256};
    fn open<A: hpke::aead::Aead>(case: &Value) -> Vec<u8> {
        let key = Deserializable::from_bytes(&bytes(&case["skRm"])).unwrap();
        let enc = Deserializable::from_bytes(&bytes(&case["enc"])).unwrap();
        let info = bytes(&case["info"]);
        let first = &case["encryptions"][0];
        hpke::single_shot_open::<A, HkdfSha256, X25519HkdfSha256>(
            &hpke::OpModeR::Base,
            &key,
            &enc,
            &info,
            &bytes(&first["ct"]),
            &bytes(&first["aad"]),
        )
        .unwrap()
    }
    for case in each(&vectors("rfc9180-base-x25519")) {
        let opened = if case["aead_id"] == 1 {
            open::<hpke::aead::AesGcm128>(&case)
        } else {
            open::<hpke::aead::ChaCha20Poly1305>(&case)
        };
        assert_eq!(opened, bytes(&case["encryptions"][0]["pt"]));
        let reply_key = ReplyKey::new(&bytes(&case["skRm"]).try_into().unwrap());
        assert_eq!(json!(reply_key.public()), case["pkRm"]);
    }
}

#[test]
fn merkle_trees_and_proofs_match_the_published_cases() {
    let published = vectors("rfc6962-tree");
    let mut tree = Frontier::default();
    for (n, root) in each(&published["roots_hex_by_size"]).iter().enumerate() {
        assert_eq!(json!(tree.root()), *root);
        tree.push(merkle::leaf_hash(
            &published["leaves_hex"].get(n).map(bytes).unwrap_or_default(),
        ));
    }
    let hash = |value: &Value| {
        Some(Hex::<32>(BASE64_STANDARD.decode(value.as_str()?).ok()?.try_into().ok()?))
    };
    let proof = |case: &Value| {
        case["proof"].as_array().into_iter().flatten().map(hash).collect::<Option<Vec<_>>>()
    };
    for case in each(&vectors("rfc6962-inclusion")) {
        let verify = || {
            let root = merkle::root_from_inclusion(
                hash(&case["leafHash"])?,
                case["leafIdx"].as_u64()?,
                case["treeSize"].as_u64()?,
                &proof(&case)?,
            )?;
            Some(root == hash(&case["root"])?)
        };
        assert_eq!(verify() == Some(true), case["wantErr"] == false, "{case}");
    }
    // One valid case has a root of 12 bytes, which our types cannot hold.
    for case in each(&vectors("rfc6962-consistency")).iter().filter(|case| {
        !string(&case["file"]).ends_with("sizes-are-equal-one-and-proof-is-empty.json")
    }) {
        let verify = || {
            Some(merkle::is_consistent(
                (case["size1"].as_u64()?, hash(&case["root1"])?),
                (case["size2"].as_u64()?, hash(&case["root2"])?),
                &proof(case)?,
            ))
        };
        assert_eq!(verify() == Some(true), case["wantErr"] == false, "{case}");
    }
}

#[test]
fn the_published_signed_note_verifies() {
    let case = vectors("c2sp-signed-note");
    let [name, _, key] = string(&case["vkey"]).splitn(3, '+').collect::<Vec<_>>()[..] else {
        panic!("not a verifier key")
    };
    let key = PublicKey::from_array(BASE64_STANDARD.decode(key).unwrap()[1..].try_into().unwrap())
        .unwrap();
    assert_eq!(
        checkpoint::verify_note(string(&case["note"]), name, &key),
        Some("This is an example message.\n")
    );
    assert_eq!(
        checkpoint::verify_note(&string(&case["note"]).replace("This", "That"), name, &key),
        None
    );
}

#[test]
fn mnemonics_give_their_published_seeds_in_all_ten_languages() {
    assert!(
        text("bip39-wordlist-english.txt")
            .lines()
            .eq(bip39::Language::English.word_list().iter().copied())
    );
    let trezor = vectors("bip39-trezor");
    // Russian and Turkish are that project's own lists, and not BIP-39's.
    let languages: Vec<_> = trezor
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| !["russian", "turkish"].contains(&name.as_str()))
        .collect();
    assert_eq!(languages.len(), 10);
    for case in languages.into_iter().flat_map(|(_, cases)| each(cases)) {
        assert_eq!(*wallet(&case[1], "TREZOR").expose(), bytes(&case[2]), "{case}");
    }
    for case in each(&trezor["english"]) {
        assert_eq!(*words::english(&bytes(&case[0])), case[1]);
    }
    for case in each(&vectors("bip39-japanese")) {
        assert_eq!(
            *wallet(&case["mnemonic"], string(&case["passphrase"])).expose(),
            bytes(&case["seed"])
        );
    }
}

#[test]
fn hierarchical_keys_match_bip_32_and_slip_10() {
    let node = |algorithm, seed: &Value, path: &Value| {
        let (curve, path) =
            hd::account_of(&Context::new(algorithm, string(path), 0).unwrap()).unwrap();
        hd::Node::master(curve, &bytes(seed)).unwrap().at(curve, &path).unwrap()
    };
    for case in each(&vectors("bip32")["valid"]) {
        for chain in each(&case["chains"]) {
            assert_eq!(
                *node("bip32", &case["seed"], &chain["path"])
                    .xprv()
                    .unwrap()
                    .to_string(bip32::Prefix::XPRV),
                chain["xprv"]
            );
        }
    }
    for case in each(&vectors("slip10"))
        .iter()
        .filter(|case| case["curve"] == "ed25519" || case["curve"] == "secp256k1")
    {
        for chain in each(&case["chains"]) {
            let derived = node(
                if case["curve"] == "ed25519" { "slip10-ed25519" } else { "bip32" },
                &case["seed"],
                &chain["path"],
            );
            assert_eq!(
                *derived.to_bytes(),
                [bytes(&chain["chain_code"]), bytes(&chain["private"])].concat()
            );
        }
    }
}

#[test]
fn bitcoin_addresses_match_bip_84_and_bip_86() {
    for (name, chain) in [("bip84", Chain::Bitcoin), ("bip86", Chain::BitcoinTaproot)] {
        let published = vectors(name);
        let world = World::new();
        for index in 0..2 {
            let mut place = Place::from(chain);
            place.index = index;
            assert_eq!(
                wallet(&published["mnemonic"], "").address(place).unwrap(),
                published["derivations"][index as usize + 1]["address"]
            );
        }
        world.write("mnemonic", string(&published["mnemonic"]));
        let family = Family::with_wallet(world, 0, "--import mnemonic");
        let address = family
            .run(&format!(
                "address wallet/kit.json --credential-file owner.words --chain {chain} --json"
            ))
            .field("address");
        assert_eq!(address, published["derivations"][1]["address"]);
    }
}

#[test]
fn ml_dsa_keys_match_nists() {
    for case in each(&vectors("mldsa-keygen-subset")) {
        let algorithm = string(&case["parameterSet"]).to_lowercase();
        let context = Context::new(&algorithm, "", 0).unwrap();
        let secret = Secret::from_bytes(Holds::Key, &context, &bytes(&case["seed"])).unwrap();
        let key = secret.key().unwrap();
        assert_eq!(
            key.public_key().unwrap(),
            format!("{algorithm}:{}", string(&case["pk"]).to_lowercase())
        );
    }
}

#[test]
fn a_path_opens_only_with_the_real_beacon_of_its_round() {
    let published = vectors("drand-quicknet");
    assert_eq!(published["info"]["hash"], beacon::CHAIN_HASH);
    for real in each(&published["beacons"]) {
        let round = real["round"].as_u64().unwrap();
        let signature = string(&real["signature"]).parse().unwrap();
        assert!(beacon::verifies(round, &signature) && !beacon::verifies(round + 1, &signature));
        assert_eq!(
            (json!(beacon::time_of(round)), beacon::round_at(beacon::time_of(round))),
            (real["unix_time"].clone(), round)
        );
    }

    let family = Family::new(1);
    let right = published["beacons"][1].clone();
    let wrong = published["beacons"][2].clone();
    let raw = family.custodians[0].enrolled(|condition| condition.beacon_round = Some(1000));
    for (beacon, code) in [
        (wrong["signature"].clone(), "too-early"),
        (json!(Hex([0; 48])), "too-early"),
        (right["signature"].clone(), "ok"),
    ] {
        let mut body = raw.claim_body(&family.custodians[0], &[raw.attest(0)]);
        body["beacon"] = beacon;
        assert_eq!(raw.release(&family.custodians[0], &body).code(), code);
    }

    let key = family.add("timed", "beacon_round = 1000\ncollect = \"1s\"", &[(1, "a")]);
    family.activate("timed", "").fails("round 1000");
    family
        .activate("timed", &format!("--beacon {}", string(&wrong["signature"])))
        .fails("not drand quicknet's signature");
    assert_eq!(
        family
            .activate("timed", &format!("--beacon {}", string(&right["signature"])))
            .field("public_key"),
        key
    );
    family.advance(1);
    let relay = Server::https(&family, move |request| {
        let is_honest = request.path == format!("/{}/public/1000", beacon::CHAIN_HASH);
        let served = if is_honest { &right } else { &wrong };
        Some((200, served.to_string()))
    });
    family
        .activate("timed", &format!("--relay {}/liar --relay-ca-file ca.pem", relay.url))
        .fails("the relay's answer is wrong");
    family.activate("timed", &format!("--relay {} --relay-ca-file ca.pem", relay.url)).ok();
    family
        .activate("timed", &format!("--relay {}/liar --relay-ca-file ca.pem", relay.url))
        .ok()
        .says("a claim that is open needs no beacon");
    family.custodians[0].audit();
}
