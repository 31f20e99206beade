//! The paper's security games.

use ctdap::protocol::argon::Costs;
use ctdap::protocol::artifact::{Artifact, Binding, Holds, Password};
use ctdap::protocol::derive::{Context, derive};
use ctdap::protocol::secret::{Credential, Factor, Passphrase, Root};
use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, Hex};
use serde_json::json;

use crate::support::{Dice, Family, World, key};

#[test]
fn no_proper_subset_of_the_credential_and_the_factors_opens_an_artifact() {
    let rng = &mut Dice::new(1).0;
    let binding = Binding {
        holds: Holds::Key,
        context: Context::new("raw", "", 0).unwrap(),
        costs: Costs::new(64, 1, 1).unwrap(),
    };
    let credential = Credential::random(rng);
    let passphrase = Passphrase::new("p");
    let factors = [(); 3].map(|()| Factor::random(rng));
    let artifact = Artifact::create(
        &[5; 32],
        &Password::new(&credential, &passphrase, &factors),
        &[1; 16],
        &binding,
    )
    .unwrap();
    for (known, guess_missing) in (0..32).flat_map(|known| [(known, false), (known, true)]) {
        let has = |part: usize| known >> part & 1 == 1;
        let credential = if has(3) { credential.clone() } else { Credential::random(rng) };
        let passphrase = if has(4) { passphrase.clone() } else { Passphrase::default() };
        let factors: Vec<_> = (0..3)
            .filter_map(|n| {
                if has(n) {
                    Some(factors[n].clone())
                } else {
                    guess_missing.then(|| Factor::random(rng))
                }
            })
            .collect();
        let opened =
            artifact.open(&Password::new(&credential, &passphrase, &factors), &binding).unwrap();
        assert_eq!(opened.is_some(), known == 31, "with the parts {known:05b}");
    }
    let password = Password::new(&credential, &passphrase, &factors);
    assert!(
        artifact
            .open(&password, &Binding { holds: Holds::Root, ..binding.clone() })
            .unwrap()
            .is_none()
    );
    assert!(
        artifact
            .open(&password, &Binding { context: Context::new("raw", "", 1).unwrap(), ..binding })
            .unwrap()
            .is_none()
    );
}

#[test]
fn a_recipient_of_one_key_never_has_the_root() {
    let family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let secret = family.activate("heir", "--reveal").field("key");

    let own = ctdap::wallet::Kit::read(&family.path("wallet/kit.json")).unwrap();
    let password = Password::new(
        &Credential::from_words(&family.read("owner.words")).unwrap(),
        &Passphrase::default(),
        &[],
    );
    let root =
        Root::from_slice(&own.artifact.open(&password, &own.binding).unwrap().unwrap()).unwrap();
    // The artifact has room for 32 bytes, and those are the derived key.
    assert_eq!(family.json("wallet/paths/heir/kit.json")["artifact"].as_array().unwrap().len(), 2);
    assert_eq!(
        secret,
        hex::encode(derive(&root, &Context::new("ed25519", "heir", 0).unwrap()).expose())
    );
    assert_ne!(secret, hex::encode(root.expose()));

    family.activate("heir", "--domain sibling").fails("not the root");
    family.edit("wallet/paths/heir/kit.json", |kit| kit["holds"] = json!("root"));
    family.activate("heir", "--domain sibling").fails("does not open");
}

#[test]
fn a_forged_or_misdirected_transcript_releases_nothing() {
    let world = World::new();
    let custodian = world.custodian("a");
    let elsewhere = key("another custodian").public();
    let path = custodian.enrolled(|_| ());
    let other = custodian.enrolled(|_| ());
    let attest = |change: &dyn Fn(&mut Draft)| {
        let mut draft = path.draft(Action::Release);
        change(&mut draft);
        draft.sign(&key("verifier 0"))
    };
    let mut forged = path.sign(Action::Release, "stranger");
    forged.signer = key("verifier 0").public();
    let mut redated = path.attest(0);
    redated.body.timestamp += 1;
    let cases = [
        (path.sign(Action::Veto, "verifier 0"), "wrong-action"),
        (other.attest(0), "wrong-path"),
        (attest(&|draft| draft.condition_hash.0[0] ^= 1), "wrong-condition"),
        (attest(&|draft| draft.custodian = Some(elsewhere)), "wrong-custodian"),
        (path.sign(Action::Release, "owner"), "not-permitted"),
        (path.sign(Action::Release, "recipient"), "not-permitted"),
        (forged, "bad-signature"),
        (redated, "bad-signature"),
        (attest(&|draft| draft.timestamp = 1), "stale"),
    ];
    for (attestation, code) in cases {
        path.claim(&custodian, std::slice::from_ref(&attestation)).refused(403, code);
        path.claim(&custodian, &[path.attest(1), attestation]).refused(403, code);
    }

    let good = path.attest(0);
    let claim = path.claim_draft(&custodian);
    let mut rerouted = claim.clone().sign(&key("recipient"));
    rerouted.body.attachment = Some(Hex([9; 32]));
    let claims = [
        (claim.clone().sign(&key("verifier 0")), "not-permitted"),
        (claim.clone().to(elsewhere).sign(&key("recipient")), "wrong-custodian"),
        (other.claim_draft(&custodian).sign(&key("recipient")), "wrong-path"),
        (rerouted, "bad-signature"),
    ];
    for (claim, code) in claims {
        path.release(&custodian, &json!({"claim": claim, "attestations": [good]}))
            .refused(403, code);
    }
    assert_eq!(path.status(&custodian).in_state("dormant").body["releases"], 0);
    // None of those refusals spent anything.
    path.release(
        &custodian,
        &json!({"claim": claim.sign(&key("recipient")), "attestations": [good]}),
    )
    .is(200);
}

#[test]
fn a_replayed_transcript_releases_nothing_even_after_a_restart() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.collect = 10);
    let attestation = path.attest(0);
    let body = path.claim_body(&custodian, std::slice::from_ref(&attestation));
    path.release(&custodian, &body).is(200);
    custodian.kill();
    custodian.start();
    path.release(&custodian, &json!({"claim": body["claim"], "attestations": []}))
        .refused(409, "replayed");

    world.advance(10);
    let mut shouted = path.claim_body(&custodian, std::slice::from_ref(&attestation));
    shouted["attestations"][0]["nonce"] = json!(attestation.body.nonce.to_string().to_uppercase());
    path.release(&custodian, &shouted).refused(409, "replayed");
    let resigned = Draft { timestamp: world.now(), ..attestation.body.clone() };
    path.claim(&custodian, &[resigned.clone().sign(&key("verifier 0"))]).refused(409, "replayed");
    // A nonce is spent for its own signer only.
    path.claim(&custodian, &[resigned.sign(&key("verifier 1"))]).is(200);
}

#[test]
fn revoking_one_path_leaves_the_others_working() {
    let family = Family::new(1);
    let first = family.add("first", "", &[(1, "a")]);
    let second = family.add("second", "", &[(1, "a")]);
    assert_ne!(first, second);
    family.owner("revoke", "first").ok().says("The path is revoked");
    family.activate("first", "").fails("(revoked)");
    assert_eq!(family.activate("second", "").field("public_key"), second);
}

#[test]
fn of_many_requests_racing_with_one_attestation_exactly_one_wins() {
    let custodian = World::new().custodian("a");
    for _ in 0..5 {
        let path = custodian.enrolled(|_| ());
        let attestation = [path.attest(0)];
        let bodies = [(); 32].map(|()| path.claim_body(&custodian, &attestation));
        let start = std::sync::Barrier::new(32);
        let mut codes = std::thread::scope(|scope| {
            let racers = bodies.each_ref().map(|body| {
                scope.spawn(|| (start.wait(), path.release(&custodian, body)).1.code().to_owned())
            });
            racers.map(|racer| racer.join().unwrap())
        });
        codes.sort();
        assert!(codes[0] == "ok" && codes[1..].iter().all(|code| code == "replayed"), "{codes:?}");
        assert_eq!(path.status(&custodian).body["releases"], 1);
    }
    custodian.audit();
}
