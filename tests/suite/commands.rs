//! What `interface.md` says of every command, invariant 9, and the docs' own files.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use ctdap::cli::command;
use serde_json::json;

use crate::support::{Database, Family, Running, World, source};

fn each_command(command: &clap::Command, visit: &mut dyn FnMut(&clap::Command)) {
    visit(command);
    command.get_subcommands().for_each(|inner| each_command(inner, visit));
}

/// The arguments of a shell line that runs `ctdap`, with stand-ins for what the docs shorten.
fn arguments(line: &str) -> Option<Vec<String>> {
    let line = line[line.find("ctdap ")?..].split([';', '|', '>', '#', '&', ')']).next()?;
    let joined = line
        .split(['\'', '"'])
        .enumerate()
        .map(|(n, part)| if n % 2 == 1 { part.replace(' ', "_") } else { part.into() });
    Some(
        joined
            .collect::<String>()
            .split_whitespace()
            .map(|word| if word == "b178d362…" { "ab".repeat(32) } else { word.into() })
            .collect(),
    )
}

#[test]
fn every_command_has_an_example_that_parses() {
    command().debug_assert();
    each_command(&command(), &mut |one| {
        let help = one
            .get_after_help()
            .unwrap_or_else(|| panic!("{} has no example", one.get_name()))
            .to_string();
        for example in help.lines().filter_map(arguments) {
            command()
                .try_get_matches_from(&example)
                .unwrap_or_else(|error| panic!("{example:?}: {error}"));
        }
    });
}

/// Every page of the manual.
fn pages(world: &World) -> Vec<String> {
    let mut pages = world.files(&source("docs"));
    pages.retain(|file| file.ends_with(".md"));
    pages.extend(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(source));
    pages
}

#[test]
fn every_source_file_that_the_docs_name_exists() {
    let world = World::new();
    let mut named = 0;
    for page in pages(&world) {
        let text = world.read(&page);
        for file in text.split('`').filter(|span| is_source_file(span)) {
            assert!(std::path::Path::new(&source(file)).exists(), "{page} names {file}");
            named += 1;
        }
    }
    assert!(named > 0);
}

/// Whether a span of code in a page is the name of a file or folder of this repository.
fn is_source_file(span: &str) -> bool {
    let is_ours = ["src/", "tests/", "scripts/"].iter().any(|folder| span.starts_with(folder));
    // The vectors' table in testing.md names a file in another project's `tests/`.
    is_ours && !span.contains(char::is_whitespace) && span != "tests/kat.rs"
}

#[test]
fn every_command_in_the_docs_parses_and_every_link_leads_somewhere() {
    let world = World::new();
    for page in pages(&world) {
        let text = world.read(&page).replace("\\\n", "");
        let blocks = text.split("```").skip(1).step_by(2).filter(|block| block.starts_with("sh"));
        for line in blocks
            .flat_map(str::lines)
            .filter(|line| line.starts_with("ctdap "))
            .filter_map(arguments)
        {
            command()
                .try_get_matches_from(&line)
                .unwrap_or_else(|error| panic!("{page}: {line:?}: {error}"));
        }
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|link| !link.contains("://"))
        {
            assert!(
                std::path::Path::new(&page).with_file_name(link).exists(),
                "{page} links to {link}"
            );
        }
    }
}

#[test]
fn openapi_yaml_is_what_the_code_generates() {
    let custodian = World::new().custodian("a");
    let committed = custodian.world.read(&source("openapi.yaml"));
    assert!(
        custodian.world.run("openapi").ok().out == committed,
        "run: cargo run -- openapi > openapi.yaml"
    );
    assert_eq!(custodian.get("/openapi.yaml").is(200).text, committed);
}

#[test]
fn serve_init_is_ready_with_no_other_set_up_and_starts_again() {
    let world = World::new();
    let mut identities = Vec::new();
    for _ in 0..2 {
        let mut serve = world
            .command("serve --data ./data --init --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0");
        let mut daemon =
            Running(serve.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
        let said: Vec<_> = BufReader::new(daemon.0.stdout.take().unwrap())
            .lines()
            .take(7)
            .map(Result::unwrap)
            .collect();
        let card = &world.json("data/card.json")["card"];
        assert!(
            said[1].ends_with(card["url"].as_str().unwrap())
                && said[2].ends_with(card["pins"][0].as_str().unwrap()),
            "{said:?}"
        );
        world.remove("alice.token");
        world.run(said[6].trim().strip_prefix("ctdap ").unwrap()).ok();
        world.run("health --data data").ok();
        identities.push(card["identity"].clone());
        daemon.signal(rustix::process::Signal::TERM);
        assert!(
            std::io::read_to_string(daemon.0.stderr.take().unwrap())
                .unwrap()
                .contains("suits a trial only")
        );
        assert!(daemon.0.wait().unwrap().success());
        world.run("health --data data").fails("cannot be reached");
    }
    assert_eq!(identities[0], identities[1]);
}

#[test]
fn serve_makes_a_custodian_only_with_init_and_an_empty_folder() {
    let world = World::new();
    let serve = |flags: &str| {
        world.run(&format!("serve --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 {flags}"))
    };
    serve("--data missing").fails("there is no custodian");
    world.write("used/ledger.db", "precious");
    serve("--data used --init").fails("is not empty");
    serve("--data fresh --init --keyring used").fails("is not empty");
    world.run("init --data fresh").exits(2).says("CTDAP_PASSPHRASE_FILE");
    assert!(
        !world.exists("missing")
            && !world.exists("fresh")
            && world.files("used") == ["used/ledger.db"]
    );
}

#[test]
fn settings_come_from_flags_then_variables_then_the_file() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let sample = world.read(&source("config/custodian.toml"));
    world.write("settings/custodian.toml", sample.replace("#name", "name"));
    let mut name = |flags: &str, variables: &[(&str, &str)]| {
        custodian.flags = format!("--config settings/custodian.toml {flags}");
        custodian.variables =
            variables.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        custodian.kill();
        custodian
            .try_start()
            .map_or_else(|said| said, |()| custodian.health()["name"].as_str().unwrap().into())
    };
    assert_eq!(name("", &[]), "Example Trust");
    assert_eq!(name("", &[("CTDAP_NAME", "variable")]), "variable");
    assert_eq!(name("--name flag", &[("CTDAP_NAME", "variable")]), "flag");
    assert!(name("", &[("CTDAP_LISTEM", "x")]).contains("did you mean CTDAP_LISTEN"));
    world.write("settings/custodian.toml", "\nadmin_lisen = \"127.0.0.1:1\"");
    assert!(name("", &[]).contains("line 2: unknown field `admin_lisen`"));

    // Every key that the sample shows is a real one, and every setting is shown.
    let uncommented: Vec<_> = sample
        .lines()
        .map(|line| if line.starts_with("# ") { line } else { line.trim_start_matches('#') })
        .collect();
    world.write("all.toml", uncommented.join("\n"));
    world.run("doctor --config all.toml --data missing").fails("there is no custodian");
    for flag in command()
        .find_subcommand("serve")
        .unwrap()
        .get_arguments()
        .filter(|flag| flag.get_env().is_some() && flag.get_id() != "config")
    {
        assert!(
            uncommented.iter().any(|line| line.starts_with(&format!("{} =", flag.get_id()))),
            "{} is not in the sample",
            flag.get_id()
        );
    }
}

#[test]
fn with_no_terminal_nothing_prompts_and_no_file_is_overwritten() {
    let family = Family::new(1);
    family.add(
        "heir",
        "verifiers = [\"notary.pub\"]\nstatement = \"Dead.\\nRecipient: me\\u202e\"",
        &[(1, "a")],
    );
    let path = "wallet/paths/heir/path.json";
    let asked = family
        .run(&format!("attest {path} --key notary.pem --out new.json"))
        .exits(2)
        .says("--yes");
    asked
        .says("  | Recipient: me\\u{202e}")
        .says(family.json(path)["condition"]["recipient"].as_str().unwrap());
    family.run(&format!("revoke {path} --key wallet/owner.pem")).exits(2).says("--yes");
    family.run("wallet new --wallet other").exits(2).says("--credential-out");
    family.run("activate wallet/paths/heir/kit.json").exits(2).says("--credential-file");
    assert!(!family.exists("new.json") && !family.exists("other"));

    let before: Vec<_> = family.files("wallet").iter().map(|file| family.bytes(file)).collect();
    family.run("key new wallet/owner.pem").fails("already exists");
    family
        .run(&format!("attest {path} --key notary.pem --yes --out {path}"))
        .fails("already exists");
    family
        .run("wallet new --wallet wallet --credential-out other.words")
        .fails("already holds a wallet");
    family
        .run("wallet new --wallet other --credential-out wallet/kit.json")
        .fails("already exists");
    family.try_add("heir").fails("already has a path");
    family.custodians[0].run("backup --out wallet/kit.json --key-out key").fails("already exists");
    assert_eq!(
        family.files("wallet").iter().map(|file| family.bytes(file)).collect::<Vec<_>>(),
        before
    );
}

#[test]
fn a_wrong_passphrase_or_a_broken_ledger_is_named_and_harms_nothing() {
    let world = World::new();
    world.write("passphrase", "right");
    let mut custodian = world.init(
        "a",
        Database::Sqlite("a/ledger.db".into()),
        "--passphrase-file passphrase",
        "--passphrase-file passphrase",
    );
    custodian.start();
    custodian.issue_token();
    let path = custodian.enrolled(|_| ());
    world
        .adopt("a", custodian.database.clone(), &custodian.credential)
        .refuses_to_start("SQLite serves one daemon");
    custodian.stop();

    world.write("passphrase", "wrong");
    custodian.refuses_to_start("wrong passphrase");
    world.write("passphrase", "right");
    let good = world.bytes("a/ledger.db");
    let mut read_only = good.clone();
    // SQLite's header says which versions may write the file. This holds even for root.
    read_only[18] = 3;
    for (bytes, words) in
        [(Vec::new(), "is empty"), (vec![7; 8192], "not a database"), (read_only, "readonly")]
    {
        custodian.database.destroy(&world);
        world.write("a/ledger.db", &bytes);
        custodian.refuses_to_start(words);
        assert_eq!(world.bytes("a/ledger.db"), bytes);
    }
    custodian.database.destroy(&world);
    custodian.refuses_to_start("is missing");
    world.write("a/ledger.db", good);
    custodian.start();
    path.claim_attested(&custodian).is(200);
}

#[test]
fn kits_and_the_master_key_are_sealed_at_their_profiles_full_cost() {
    let family = Family::with_wallet(World::with_full_argon2(), 1, "");
    family.add("heir", "profile = \"desktop\"", &[(1, "a")]);
    let costs = |mib: u32| json!({"memory_kib": mib * 1024, "passes": 3, "lanes": 4});
    assert_eq!(family.json("wallet/kit.json")["argon2"], costs(64));
    assert_eq!(family.json("wallet/paths/heir/kit.json")["argon2"], costs(128));
    family.write("passphrase", "a long passphrase");
    family.run("init --data b --passphrase-file passphrase").ok();
    assert_eq!(family.json("b/keyring/master.json")["keyring"]["lock"]["argon2"], costs(64));
}

#[test]
fn completions_the_manual_and_calibration_cover_everything() {
    let world = World::with_full_argon2();
    for shell in ["bash", "zsh", "fish"] {
        world.run(&format!("completions {shell}")).ok().says("credential-file");
    }
    world
        .run("manual")
        .ok()
        .says(".TH ctdap 1")
        .says("CTDAP PATH REPLACE")
        .says("CTDAP ADMIN TOKEN NEW");
    let profiles =
        world.run("calibrate --json").ok().json()["profiles"].as_array().unwrap().clone();
    assert!(
        profiles
            .iter()
            .map(|profile| profile["memory_mib"].as_u64().unwrap())
            .eq([64, 128, 256, 512])
    );
    assert!(profiles.iter().all(|profile| profile["open_ms"].is_u64()));
}
