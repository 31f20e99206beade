//! Every value in `ctdap-v1.json`. The modules run the known answers for clients beside it.

mod forwarding;
mod holder;
mod replies;
mod signed;

use std::collections::HashMap;
use std::sync::LazyLock;

use ctdap::protocol::artifact::{Artifact, Binding, Holds, Password};
use ctdap::protocol::derive::{Context, derive};
use ctdap::protocol::json::{self, Json};
use ctdap::protocol::kit::{Kit, PathInfo};
use ctdap::protocol::secret::{Credential, Factor, Passphrase, Root, Share};
use ctdap::protocol::transport::ReplyKey;
use ctdap::protocol::{Hex, SigningKey, Transcript, argon, shamir};
use serde_json::{Value, json};

fn vectors() -> Value {
    serde_json::from_str(include_str!("../data/ctdap-v1.json")).unwrap()
}

fn bytes<const N: usize>(value: &Value) -> [u8; N] {
    value.as_str().unwrap().parse::<Hex<N>>().unwrap().0
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// The known answers in `ctdap-v1-NAME.json`.
fn read(name: &str) -> &'static Value {
    static FILES: LazyLock<HashMap<&str, Value>> = LazyLock::new(|| {
        let parse = |name| {
            let file = format!("{}/tests/data/ctdap-v1-{name}.json", env!("CARGO_MANIFEST_DIR"));
            (name, serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap())
        };
        ["cards", "forwarding", "log", "refusals", "replies"].map(parse).into()
    });
    &FILES[name]
}

/// Fails, naming each one, if there are cases whose `field` is not what `answer` makes of them.
fn check_each(cases: &'static Value, field: &str, answer: impl Fn(&'static Value) -> Value) {
    assert!(!list(cases).is_empty());
    let mut wrong = Vec::new();
    for case in list(cases) {
        let given = answer(case);
        if given != case[field] {
            wrong.push(format!("{}: {given}, and not {}", case["name"], case[field]));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn keys_are_derived_as_published() {
    let vectors = vectors();
    let root = Root::new(&bytes(&vectors["root"]));
    assert_eq!(json!(SigningKey::owner(&root, 0).public()), vectors["owner_key"]);
    for case in list(&vectors["derive"]) {
        let context = Context::from_json(case["context"].clone()).unwrap();
        assert_eq!(hex::encode(context.encode()), case["encoded"]);
        assert_eq!(hex::encode(derive(&root, &context).expose()), case["key"]);
    }
    assert_eq!(
        Context::new("raw", "tre\u{301}sor", 0).unwrap(),
        Context::new("raw", "trésor", 0).unwrap()
    );
}

#[test]
fn the_path_is_sealed_and_opened_as_published() {
    let vectors = vectors();
    let root = Root::new(&bytes(&vectors["root"]));
    let path = &vectors["path"];
    let kit = Kit::from_json(path["kit"].clone()).unwrap();
    let credential = Credential::new(&bytes(&path["credential"]));
    assert_eq!(*credential.words(), path["credential_words"]);
    let factors: Vec<_> =
        list(&path["factors"]).iter().map(|factor| Factor::new(&bytes(factor))).collect();
    let password = Password::new(
        &credential,
        &Passphrase::new(path["passphrase"].as_str().unwrap()),
        &factors,
    );
    let salt = kit.artifact.salt();
    let binding = &kit.binding;

    assert_eq!(
        hex::encode(argon::reference(password.expose(), salt, binding.costs).unwrap().expose()),
        path["sealing_key"]
    );
    assert_eq!(
        hex::encode(argon::fast(password.expose(), salt, binding.costs).unwrap().expose()),
        path["sealing_key"]
    );
    let artifact =
        Artifact::create(derive(&root, &binding.context).expose(), &password, salt, binding)
            .unwrap();
    assert_eq!(hex::encode(artifact.as_bytes()), path["artifact"]);
    assert_eq!(
        hex::encode(artifact.open(&password, binding).unwrap().unwrap()),
        path["control_key"]
    );

    let read = kit.path.clone().unwrap();
    assert_eq!(json::canonical(&read.condition), path["condition_jcs"]);
    assert_eq!(json!(read.condition.hash()), path["condition_hash"]);
    assert_eq!(read.condition.recipient, SigningKey::recipient(salt, &credential).public());
    let signed = PathInfo::new(
        artifact.path_id(&binding.context),
        read.condition,
        read.factors,
        &SigningKey::owner(&root, 0),
    );
    assert_eq!(Kit { artifact, path: Some(signed), ..kit.clone() }.document(), path["kit"]);

    let bare = &vectors["root_with_no_factors_or_passphrase"];
    let binding = Binding { holds: Holds::Root, ..binding.clone() };
    let artifact = Artifact::create(
        root.expose(),
        &Password::new(&credential, &Passphrase::default(), &[]),
        salt,
        &binding,
    )
    .unwrap();
    assert_eq!(hex::encode(artifact.as_bytes()), bare["artifact"]);
    assert_eq!(json!(artifact.path_id(&binding.context)), bare["path_id"]);
}

#[test]
fn the_shares_combine_and_match_their_commitments() {
    let path = &vectors()["path"];
    let info = PathInfo::from_json(path["kit"].clone()).unwrap();
    for ((split, shares), factor) in
        info.factors.iter().zip(list(&path["shares"])).zip(list(&path["factors"]))
    {
        let points: Vec<_> =
            (1..).zip(list(shares).iter().map(|share| Share::new(&bytes(share)))).collect();
        for ((_, share), holder) in points.iter().zip(&split.holders) {
            assert_eq!(SigningKey::possession(&info.path_id, share).public(), holder.commitment);
        }
        for first in 0..points.len() {
            let some: Vec<_> =
                points.iter().cycle().skip(first).take(split.threshold).cloned().collect();
            assert_eq!(shamir::combine(&some).unwrap().expose(), &bytes(factor));
        }
    }
}

#[test]
fn transcripts_are_signed_and_the_share_is_decrypted_as_published() {
    let vectors = vectors();
    for case in list(&vectors["transcripts"]) {
        let body = Transcript::from_json(case["transcript"].clone()).unwrap().body;
        assert_eq!(hex::encode(body.signed_bytes()), case["signed_bytes"]);
        let signed = body.sign(&SigningKey::from_seed(&bytes(&case["seed"])));
        assert_eq!(json!(signed), case["transcript"]);
        assert!(signed.check_signature().is_good());
    }
    let released = &vectors["released_share"];
    let claim =
        Transcript::from_json(vectors["transcripts"][2]["transcript"].clone()).unwrap().body;
    let key = ReplyKey::new(&bytes(&released["reply_private_key"]));
    assert_eq!(Some(key.public()), claim.attachment);
    let share =
        key.decrypt(&claim.path_id, &serde_json::from_value(released.clone()).unwrap()).unwrap();
    assert_eq!(hex::encode(share.expose()), released["share"]);
}
