//! Seeded property tests of the protocol.

use ct_merkle::mem_backed_tree::MemoryBackedTree;
use ctdap::protocol::json::Json;
use ctdap::protocol::merkle::{self, Frontier, Node, Span};
use ctdap::protocol::secret::{Credential, Factor, Passphrase, Share};
use ctdap::protocol::transport::{self, has_small_order};
use ctdap::protocol::{Action, Hex, PathId, SigningKey, Transcript, shamir};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{Dice, World};

fn seeded_config() -> ProptestConfig {
    ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// A threshold, and the holders of a factor in some order.
fn threshold_and_order() -> impl Strategy<Value = (usize, Vec<usize>)> {
    (1..=16usize).prop_flat_map(|n| (1..=n, Just(Vec::from_iter(0..n)).prop_shuffle()))
}

fn concatenated(hashes: &[Hex<32>]) -> Vec<u8> {
    hashes.iter().flat_map(|hash| hash.0).collect()
}

proptest! {
    #![proptest_config(seeded_config())]

    #[test]
    fn any_threshold_of_shares_gives_the_factor_and_fewer_do_not(
        seed: u64,
        (threshold, order) in threshold_and_order(),
    ) {
        let rng = &mut Dice::new(seed).0;
        let factor = Factor::random(rng);
        let shares = shamir::split(&factor, threshold, order.len(), rng).unwrap();
        let points: Vec<_> = order.iter().map(|n| (*n as u8 + 1, shares[*n].clone())).collect();
        prop_assert_eq!(&shamir::combine(&points[..threshold]).unwrap(), &factor);
        prop_assert!(shamir::combine(&points[..threshold - 1]).ok() != Some(factor));
    }

    #[test]
    fn the_tree_and_its_proofs_agree_with_another_implementation(size in 1..200u64, pick: u64) {
        let mut ours = Frontier::default();
        let mut theirs = MemoryBackedTree::<sha2::Sha256, Vec<u8>>::new();
        let mut stored = Vec::new();
        let index = pick % size;
        let mut older = (0, Hex([0; 32]));
        for n in 0..size {
            stored.push(ours.push(merkle::leaf_hash(&n.to_be_bytes())));
            theirs.push(n.to_be_bytes().into());
            older = if n == index { (ours.size(), ours.root()) } else { older };
        }
        let node = |Node { last, level }| Some(stored[last as usize][level as usize]);
        let hashes = |spans: Vec<Span>| -> Vec<_> {
            spans.iter().map(|span| span.hash(node).unwrap()).collect()
        };
        let inclusion = hashes(merkle::inclusion_spans(index, size));
        let consistency = hashes(merkle::consistency_spans(older.0, size));
        let their_inclusion = theirs.prove_inclusion(index as usize);
        let their_consistency = theirs.prove_consistency((size - older.0) as usize);
        prop_assert_eq!(ours.root().0.to_vec(), theirs.root().as_bytes().to_vec());
        prop_assert_eq!(concatenated(&inclusion), their_inclusion.as_bytes().to_vec());
        prop_assert_eq!(concatenated(&consistency), their_consistency.as_bytes().to_vec());

        let leaf = stored[index as usize][0];
        let proven_root = merkle::root_from_inclusion(leaf, index, size, &inclusion);
        prop_assert_eq!(proven_root, Some(ours.root()));
        let newer = (size, ours.root());
        prop_assert!(merkle::is_consistent(older, newer, &consistency));
        prop_assert!(!merkle::is_consistent((older.0, Hex([1; 32])), newer, &consistency));
    }

    #[test]
    fn no_change_to_a_transcript_keeps_its_signature(at: prop::sample::Index, digit in "[0-9a-f]") {
        let path = World::in_real_time().new_path(|_| ());
        let draft = path.draft(Action::Release).to(path.condition.owner);
        let original = draft.attaching(Some(Hex([9; 32]))).sign(&SigningKey::from_seed(&[1; 32]));
        let mut text = serde_json::to_string(&original).unwrap();
        let at = at.index(text.len());
        text.replace_range(at..=at, &digit);
        if let Ok(changed) = Transcript::from_bytes(text.as_bytes()) {
            prop_assert_eq!(changed == original, changed.check_signature().is_good());
        }
    }

    #[test]
    fn a_credential_is_read_back_from_its_first_four_letters(
        bytes: [u8; 16],
        separator in "[ ,;\t\r\n\u{a0}]{1,3}",
    ) {
        let credential = Credential::new(&bytes);
        let shortened = |word: &str| format!("{:.4}", word.to_uppercase());
        let typed: Vec<_> = credential.words().split(' ').map(shortened).collect();
        prop_assert_eq!(Credential::from_words(&typed.join(&separator)).unwrap(), credential);
    }
}

/// A scheme that never picks a zero coefficient lets one holder rule out a value of each byte.
#[test]
fn one_share_rules_out_no_value_of_the_factor() {
    let factor = Factor::new(&[0; 32]);
    let rng = &mut Dice::new(1).0;
    let equal: usize = (0..800)
        .map(|_| {
            shamir::split(&factor, 2, 2, rng).unwrap()[0]
                .expose()
                .iter()
                .filter(|byte| **byte == 0)
                .count()
        })
        .sum();
    assert!((60..=140).contains(&equal), "{equal} of 25,600 bytes, where 100 are expected");
}

#[test]
fn the_keys_called_small_are_those_that_hpke_refuses() {
    let near = |low, middle, high| std::array::from_fn(|n| [low, middle, high][n.div_ceil(30)]);
    let torsion = curve25519_dalek::constants::EIGHT_TORSION.map(|point| point.to_montgomery().0);
    let keys = torsion
        .into_iter()
        .chain((0..4).map(|low| near(low, 0, 0)))
        .chain((0xe9..=0xf0).map(|low| near(low, 0xff, 0x7f)));
    for mut key in keys {
        for _ in 0..2 {
            let sealed = transport::encrypt(
                &Share::new(&[1; 32]),
                &PathId([0; 32]),
                &Hex(key),
                &mut Dice::new(0).0,
            );
            assert_eq!(has_small_order(&key), sealed.is_none(), "{}", Hex(key));
            key[31] ^= 0x80;
        }
    }
}

#[test]
fn secrets_are_redacted_in_debug() {
    let shown = format!(
        "{:?}",
        (
            Share::new(&[0xab; 32]),
            Credential::new(&[0xab; 16]),
            Passphrase::new("abab"),
            SigningKey::from_seed(&[0xab; 32])
        )
    );
    assert!(!shown.contains("abab") && !shown.contains("171, 171"), "{shown}");
}

#[test]
fn a_signature_passes_exactly_when_it_passes_strict_verification() {
    use curve25519_dalek::constants::{ED25519_BASEPOINT_POINT as BASE, EIGHT_TORSION};
    use curve25519_dalek::{EdwardsPoint, Scalar};
    use sha2::{Digest, Sha512};

    // Keys and commitments with each torsion component, and commitments that are nothing else.
    let secret = Scalar::from(7_u8);
    let mut passed = 0;
    let mut only_lax = 0;
    let twisted = |scalar: Scalar| EIGHT_TORSION.map(|torsion| (scalar, BASE * scalar + torsion));
    let bytes = |point: EdwardsPoint| point.compress().0;
    for (_, key) in twisted(secret) {
        let theirs = ed25519_dalek::VerifyingKey::from_bytes(&bytes(key)).unwrap();
        let ours = ctdap::protocol::PublicKey::from_array(bytes(key)).unwrap();
        for (nonce, commitment) in [twisted(Scalar::ZERO), twisted(Scalar::from(11_u8))].concat() {
            for message in [[0], [1], [2], [3]] {
                let hash = Sha512::digest([&bytes(commitment)[..], &bytes(key), &message].concat());
                let s = nonce + Scalar::from_bytes_mod_order_wide(&hash.into()) * secret;
                let signature: [u8; 64] =
                    [bytes(commitment), s.to_bytes()].concat().try_into().unwrap();
                let strict = theirs.verify_strict(&message, &signature.into()).is_ok();
                assert_eq!(ours.verifies(&message, &Hex(signature)), strict);
                passed += u32::from(strict);
                only_lax += u32::from(
                    !strict
                        && ed25519_dalek::Verifier::verify(&theirs, &message, &signature.into())
                            .is_ok(),
                );

                // The same with S + L, by way of L - 1 and a carry.
                let mut unreduced = signature;
                let mut carry = 1;
                for (byte, more) in unreduced[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
                    carry += u16::from(*byte) + u16::from(more);
                    *byte = carry as u8;
                    carry >>= 8;
                }
                assert!(!ours.verifies(&message, &Hex(unreduced)));
            }
        }
    }
    assert!(passed > 0 && only_lax > 0);
}

#[test]
fn a_transcript_with_any_encoding_of_a_key_of_small_order_is_malformed() {
    let transcript = serde_json::json!(crate::support::World::new().new_path(|_| ()).attest(0));
    let unreduced = [0xed, 0xee]
        .map(|low| std::array::from_fn(|n| [low, 0xff, 0x7f][usize::from(n > 0) + n / 31]));
    let points = curve25519_dalek::constants::EIGHT_TORSION.map(|point| point.compress().0);
    for mut key in points.into_iter().chain(unreduced) {
        for field in ["signer", "custodian", "signer", "custodian"] {
            key[31] ^= if field == "signer" { 0x80 } else { 0 };
            let mut changed = transcript.clone();
            changed[field] = format!("ed25519:{}", Hex(key)).into();
            let error = ctdap::protocol::Transcript::parse(&changed.to_string()).unwrap_err();
            assert!(error.to_string().contains("small order"), "{changed}: {error}");
        }
    }
}
