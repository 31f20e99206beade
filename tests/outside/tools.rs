//! Other implementations, on what we write and read.

use ctdap::wallet::{Chain, Kit};
use serde_json::json;

use crate::support::{Database, Family, Ran, Server, World, eventually, source};

/// The fenced blocks of a page that are in `language`.
fn blocks<C: FromIterator<String>>(page: &str, language: &str) -> C {
    let text = std::fs::read_to_string(source(page)).unwrap();
    text.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix(&format!("{language}\n")).map(String::from))
        .collect()
}

#[test]
fn the_whole_cycle_works_in_curl_and_openssl_as_documented() {
    let world = World::in_real_time();
    let custodian = world.custodian_with("data", "");
    let [public, admin] =
        [&custodian.url, &custodian.admin_url].map(|url| &url["https://".len()..]);
    // The certificate names 127.0.0.1, and this test has a loopback address of its own.
    world.write(
        ".curlrc",
        format!(
            "connect-to = 127.0.0.1:8443:{public}\nconnect-to = 127.0.0.1:8444:{admin}\n\
             noproxy = *\n"
        ),
    );
    let ran = world
        .shell(&format!("export CURL_HOME=$PWD\n{}", blocks::<String>("docs/curl.md", "bash")))
        .ok();
    ran.says("the share came back")
        .says("Signature Verified Successfully")
        .says("\"revoked\"")
        .says("The receipt is good");
    assert_eq!(custodian.entries("event=released").len(), 1);
}

#[test]
fn the_readmes_first_path_and_the_operators_commands_work_as_documented() {
    let world = World::in_real_time();
    let _custodian = world.custodian_on("a", Database::Sqlite("a/ledger.db".into()), "");
    world.remove("a.token");
    world.copy(&source("config"), "config");
    world
        .shell(
            &blocks::<String>("docs/first-path.md", "sh")
                .lines()
                .filter(|line| !line.contains("ctdap serve"))
                .collect::<Vec<_>>()
                .join("\n"),
        )
        .ok()
        .says("The kit is open")
        .says("The log is sound");
}

#[test]
fn a_mnemonic_is_recovered_from_paper_without_this_program_as_documented() {
    let world = World::in_real_time();
    let spanish = bip39::Mnemonic::from_entropy_in(bip39::Language::Spanish, &[7; 20]).unwrap();
    world.write("mnemonic", spanish.to_string());
    world.write("extra", "ann’s heron ");
    let family = Family::with_wallet(world, 3, "--import mnemonic --import-passphrase-file extra");
    let scripts: Vec<_> = blocks("docs/recovery.md", "python");
    family.write("recover.py", &scripts[0]);
    family.write("from_lines.py", &scripts[1]);
    family.write("follow.py", &scripts[2]);
    family.shell("ruff check -q *.py; mypy --strict --no-error-summary *.py").ok();
    family.write("passphrase.txt", "ﬁancé \n\n");

    let terms = "verifiers = [\"notary.pub\"]\nstatement = \"Zoë\"\nsilence = \"0s\"\n\
                 details = { owner = \"O\" }";
    let cases = [
        ("bip39", "bip39", "wallet", "mnemonic"),
        ("key", "bip39", "estate", "mnemonic"),
        ("root", "bip39", "wallet", "mnemonic"),
        ("key", "ed25519", "estate", "hex"),
        ("xprv", "bip32", "m/84'/0'/0'", "hex"),
    ];
    for (holds, algorithm, domain, form) in cases {
        let name = format!("{holds}-{algorithm}");
        let context = format!("context = {{ algorithm = \"{algorithm}\", domain = \"{domain}\" }}");
        family.plan(&name, &format!("holds = \"{holds}\"\n{context}\n{terms}"), &[(2, "abc")]);
        let add = format!(
            "path add {name}.toml --wallet wallet --credential-file owner.words \
             --credential-out {name}.words --recipient-passphrase-file passphrase.txt"
        );
        family.run(&add).ok();
        family.attest(&name, "notary", &format!("{name}.json"));
        family.copy(&format!("{name}.words"), "words.txt");
        family.write("lines.txt", family.typed_lines(&name));
        let from_paper = format!("python3 from_lines.py; python3 recover.py {name}.json");
        let recovered = family.shell(&from_paper).ok().out;

        let flags = format!("--passphrase-file passphrase.txt --format {form} --out {name}.key");
        family.open("export", &name, &flags).ok();
        assert_eq!(recovered, family.read(&format!("{name}.key")), "{name}");
        family.copy(&format!("wallet/paths/{name}/kit.json"), "kit.json");
        assert_eq!(family.shell("python3 recover.py").ok().out, recovered);
    }

    family.shell("python3 follow.py").fails("no newer kit");
    family.replace("xprv-bip32", "--keep-credential").ok();
    family.shell("python3 follow.py").ok();
    assert_eq!(family.json("kit.json"), family.json("wallet/paths/xprv-bip32/kit.json"));
}

#[test]
fn other_wallets_agree_with_every_address_export_and_signature() {
    let world = World::new();
    world.write(
        "mnemonic",
        "tiny color run silver accuse avocado pet marriage joke track glance army",
    );
    world.write("extra", "café");
    let family = Family::with_wallet(world, 0, "--import mnemonic --import-passphrase-file extra");
    family.write("message", "log in, 5f2c\n");
    let run = |command: &str| {
        family
            .run(&format!("{command} wallet/kit.json --credential-file owner.words --json"))
            .ok()
            .json()
    };
    let signature = run("sign --message message --chain ethereum --account 1 --index 2");
    let mut ours = json!({"ethereum signature": signature});
    run("export --out mnemonic.txt");
    for (chain, index) in
        Chain::ALL.iter().map(|chain| (chain, if *chain == Chain::Solana { 0 } else { 2 }))
    {
        ours[chain.name()] =
            run(&format!("address --chain {chain} --account 1 --index {index}"))["address"].take();
        run(&format!(
            "export --chain {chain} --account 1 --index {} --out {chain}.txt",
            if *chain == Chain::Ethereum { 2 } else { 0 }
        ));
    }
    for algorithm in ["ed25519", "secp256k1", "ml-dsa-44", "ml-dsa-65", "ml-dsa-87"] {
        ours[algorithm] = run(&format!("sign --message message --algorithm {algorithm}"));
        run(&format!("export --algorithm {algorithm} --out {algorithm}.pem"));
    }
    ours["single"] = run("address --algorithm secp256k1 --chain bitcoin")["address"].take();
    run("export --algorithm secp256k1 --chain bitcoin --out single.txt");
    family.write("ours.json", ours.to_string());
    family
        .shell(&format!(
            "python3 {}; openssl pkey -check -noout -in ed25519.pem; openssl pkey \
             -check -noout -in secp256k1.pem",
            source("tests/outside/other_wallets.py")
        ))
        .ok()
        .says("all agree");
}

#[test]
fn an_old_cipher_is_named_and_the_command_in_the_error_converts_it() {
    let world = World::new();
    let public = world.run("key new plain.pem").ok().out;
    world.write("pass", "sesame\n");
    let ciphers = [
        "-v1 PBE-SHA1-3DES",
        "-v2 des3",
        "-v2 aes-256-cbc -v2prf hmacWithSHA1",
        "-v2 camellia-256-cbc",
    ];
    for cipher in ciphers {
        let encrypt = "openssl pkcs8 -topk8 -in plain.pem -out FILE -passout pass:sesame";
        world.shell(&format!("{encrypt} {cipher}")).ok();
        let refused = world.run("key show FILE --key-passphrase-file pass");
        let error = refused.fails("old or unusual cipher").never_says("passphrase").err;
        let convert = error.split('`').nth(1).unwrap();
        world.shell(&format!("{convert} -passin pass:sesame -passout pass:sesame")).ok();
        assert_eq!(world.run("key show NEW-FILE --key-passphrase-file pass").ok().out, public);
    }
    world.shell("ssh-keygen -q -t ed25519 -N sesame -Z 3des-cbc -f ssh.key").ok();
    world.run("key show ssh.key --key-passphrase-file pass").fails("old or unusual cipher");
}

#[test]
fn keys_from_openssl_and_openssh_sign_with_or_without_a_passphrase() {
    let family = Family::new(1);
    family.write("pass", "sésame\n");
    let make = "ssh-keygen -q -t ed25519 -N '' -f k0.pem
        ssh-keygen -q -t ed25519 -N sésame -f k1.pem
        ssh-keygen -q -t ecdsa -N '' -f other.pem
        openssl genpkey -algorithm ed25519 -out k2.pem
        openssl pkey -in k2.pem -pubout -out k2.pem.pub
        openssl genpkey -algorithm ed25519 -aes256 -pass pass:sésame -out k3.pem
        openssl pkey -in k3.pem -passin pass:sésame -pubout -out k3.pem.pub";
    family.shell(make).ok();
    family.add(
        "heir",
        "verifiers = [\"k0.pem.pub\", \"k1.pem.pub\", \"k2.pem.pub\", \
         \"k3.pem.pub\"]\nthreshold = 4",
        &[(1, "a")],
    );
    for n in 0..4 {
        family
            .run(&format!(
                "attest wallet/paths/heir/path.json --key k{n}.pem \
                 --key-passphrase-file pass --yes --out {n}.json"
            ))
            .ok();
    }
    family
        .activate(
            "heir",
            "--attestation 0.json --attestation 1.json --attestation 2.json --attestation 3.json",
        )
        .ok();
    family.run("key show other.pem").fails("not an Ed25519 key");
    assert!(
        Kit::read(&family.path("wallet/paths/heir/kit.json")).unwrap().path().unwrap().rules()[0]
            .starts_with("4 of the 4")
    );
}

#[test]
fn the_standard_webhooks_library_accepts_ours() {
    let world = World::in_real_time();
    let receiver = Server::http(|_| Some((200, String::new())));
    world.shell("echo \"whsec_$(openssl rand -base64 32)\" > secret").ok();
    let _custodian = world.custodian_with(
        "a",
        &format!("--webhook-url {} --webhook-secret-file secret", receiver.url),
    );
    eventually("one comes", || !receiver.requests().is_empty());
    let request = &receiver.requests()[0];
    let script = "import json, sys, standardwebhooks as s; \
                  print(s.Webhook(open('secret').read().strip()).verify(sys.argv[1], \
                  json.loads(sys.argv[2]))['type'])";
    Ran::of(world.program("python3").args([
        "-c",
        script,
        &request.body,
        &json!(request.headers).to_string(),
    ]))
    .ok()
    .says("ctdap.token-issued");
}

#[test]
fn a_key_in_an_hsm_unseals_and_rotates() {
    let world = World::new();
    world.write(
        "softhsm.conf",
        format!("directories.tokendir = {}\n", world.path("tokens").display()),
    );
    world
        .shell(
            "mkdir tokens; echo 4321 > pin; echo 0000 > wrong; \
             SOFTHSM2_CONF=softhsm.conf softhsm2-util --init-token --free --label firm \
             --pin 4321 --so-pin 8765",
        )
        .ok();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.stop();
    let hsm = [
        ("SOFTHSM2_CONF", "softhsm.conf"),
        ("CTDAP_PKCS11_MODULE", "/usr/lib/softhsm/libsofthsm2.so"),
    ];
    custodian.variables = hsm.map(|(name, value)| (name.into(), value.into())).into();
    Ran::of(
        world
            .command("init --data b --pkcs11-token firm --pkcs11-key other --passphrase-file pin")
            .envs(hsm),
    )
    .ok();
    custodian
        .unlock(
            "rotate passphrase --pkcs11-token nobody --pkcs11-key first --new-passphrase-file pin",
        )
        .fails("no token labelled");
    custodian
        .unlock(
            "rotate passphrase --pkcs11-token firm --pkcs11-key first --new-passphrase-file pin",
        )
        .ok();

    custodian.credential = "--passphrase-file wrong".into();
    custodian.refuses_to_start("refused the PIN");
    custodian.credential = "--passphrase-file pin".into();
    custodian
        .unlock("rotate master-key --pkcs11-token firm --pkcs11-key first")
        .fails("takes a new credential");
    custodian.unlock("rotate master-key --pkcs11-token firm --pkcs11-key second").ok();
    custodian.start();
    custodian.run("admin seal").ok();
    custodian.run("admin unseal --file pin").ok();
    path.claim_attested(&custodian).is(200);
    custodian.stop();
    world.shell("SOFTHSM2_CONF=softhsm.conf softhsm2-util --delete-token --token firm").ok();
    custodian.refuses_to_start("no token labelled");
}

#[test]
fn schemathesis_finds_no_server_error_and_no_mismatch() {
    let custodian = World::in_real_time().custodian_with("a", "--refusals-per-minute 1000000");
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.claim_attested(&custodian).is(202);
    custodian.run("backup --out archive --key-out key").ok();
    // The document's own servers are taken out, so that every request goes to this test's daemon.
    let mut api: serde_json::Value =
        yaml_serde::from_str(&custodian.world.read(&source("openapi.yaml"))).unwrap();
    api.as_object_mut().unwrap().remove("servers");
    api["paths"]
        .as_object_mut()
        .unwrap()
        .values_mut()
        .for_each(|item| drop(item.as_object_mut().unwrap().remove("servers")));
    let example = api["paths"]["/v1/paths/{path_id}"]["put"]["parameters"][0]["example"]
        .as_str()
        .unwrap()
        .to_owned();
    custodian.world.write("api.json", api.to_string().replace(&example, &path.id.to_string()));
    let checks = "not_a_server_error,status_code_conformance,content_type_conformance,\
                  response_schema_conformance,response_headers_conformance,\
                  negative_data_rejection,ignored_auth";
    // Sealing makes every later answer a 503, so it comes last and alone.
    let runs = [
        ("--include-tag public", &custodian.url, custodian.token.clone()),
        (
            "--include-tag admin --exclude-operation-id seal",
            &custodian.admin_url,
            custodian.admin_token(),
        ),
        (
            "--include-operation-id seal --exclude-checks ignored_auth",
            &custodian.admin_url,
            custodian.admin_token(),
        ),
    ];
    for (which, url, token) in runs {
        let options = format!(
            "--url {url} --tls-verify false -H 'Authorization: Bearer {token}' \
             --checks {checks} --phases examples,coverage,fuzzing --max-examples 20 \
             --seed 1"
        );
        let said = custodian
            .world
            .shell(&format!(
                "NO_PROXY='*' no_proxy='*' schemathesis run api.json {which} {options} \
                 --suppress-health-check all"
            ))
            .ok()
            .out;
        println!("{}", said.lines().filter(|line| line.contains("generated")).collect::<String>());
    }
}

#[test]
fn the_manual_page_and_the_systemd_unit_pass_their_own_tools() {
    let world = World::new();
    assert_eq!(
        world
            .shell("ctdap manual | MANWIDTH=100 man --warnings -l -")
            .ok()
            .says("--credential-out")
            .err,
        ""
    );
    world.shell("source <(ctdap completions bash); complete -p ctdap").ok();
    let unit = world.read(&source("config/ctdap.service"));
    world.write(
        "ctdap.service",
        unit.replace(
            "ExecStart=/usr/local/bin/ctdap",
            &format!("ExecStart={}", crate::support::binary().display()),
        ),
    );
    assert_eq!(
        world
            .shell("systemd-analyze verify ./ctdap.service 2>&1 | { grep ctdap || true; }")
            .ok()
            .out,
        ""
    );
    world.shell("systemd-analyze security --offline=true --threshold=20 ./ctdap.service").ok();
}
