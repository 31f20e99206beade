//! Installed outside the checkout, used as a library, and started as systemd would.

use std::process::Stdio;

use crate::support::{Ran, Running, World, eventually, source};

/// Debug builds that share the checkout's built dependencies, which keeps this to minutes.
#[test]
fn installed_from_the_packaged_crate_and_from_git_it_serves_and_the_demo_runs() {
    let world = World::in_real_time();
    let script = format!(
        r#"export CARGO_TARGET_DIR={target}/install CARGO_BUILD_BUILD_DIR={target}/..
        cargo package -q --manifest-path {manifest} --allow-dirty --no-verify --locked
        tar -xzf "$CARGO_TARGET_DIR/package/ctdap-{version}.crate"
        cargo install -q --debug --locked --config {config} --path ctdap-{version} --root from-crate
        git init -q repository
        (cd {checkout} && git ls-files -z --cached --others --exclude-standard |
            tar --null -T - -c) | tar -x -C repository
        git -C repository add -A
        git -C repository -c user.name=test -c user.email=test@example.org commit -q -m test
        cargo install -q --debug --locked --config {config} \
            --git "file://$PWD/repository" ctdap --root from-git
        rm -rf repository ctdap-{version}"#,
        target = env!("CARGO_TARGET_TMPDIR"),
        config = source(".cargo/config.toml"),
        manifest = source("Cargo.toml"),
        checkout = source(""),
        version = env!("CARGO_PKG_VERSION"),
    );
    world.shell(&script).ok();
    for root in ["from-crate", "from-git"] {
        Ran::of(world.program(world.path(&format!("{root}/bin/ctdap"))).arg("demo"))
            .ok()
            .says("serve --data a --init")
            .says("The log is sound");
    }
}

#[test]
fn the_example_runs_with_none_of_the_daemons_or_the_command_lines_dependencies() {
    let world = World::in_real_time();
    let cargo = format!(
        "--config {} --manifest-path {} --locked --no-default-features --features wallet",
        source(".cargo/config.toml"),
        source("Cargo.toml")
    );
    let tree = world.shell(&format!("cargo tree {cargo} --edges normal --prefix none")).ok().out;
    assert!(
        tree.contains("\nreqwest ")
            && ["axum", "sqlx", "clap", "lettre"]
                .iter()
                .all(|name| !tree.contains(&format!("\n{name} ")))
    );
    let daemon_only = world
        .shell(&format!(
            "cargo tree {} --edges normal --prefix none",
            cargo.replace("wallet", "custodian")
        ))
        .ok()
        .out;
    assert!(
        ["bip32", "k256", "ml-dsa", "argon2-rust"]
            .iter()
            .all(|name| !daemon_only.contains(&format!("\n{name} ")))
    );

    let custodian = world.custodian("a");
    world
        .shell(&format!("cargo run -q {cargo} --example wallet -- a/card.json a.token"))
        .ok()
        .says("the signature is good")
        .says("revoked");
    assert_eq!(custodian.entries("event=released").len(), 1);
}

/// systemd 247 gives a credential's place only as a variable. `%d` came with 251.
#[test]
fn the_systemd_units_command_serves_with_only_what_systemd_247_gives_it() {
    let world = World::new();
    let unit = world.read(&source("config/ctdap.service")).replace("\\\n", "");
    let settings: Vec<_> = unit.lines().filter(|line| !line.starts_with('#')).collect();
    assert!(settings.iter().all(|line| !line.contains("%d")), "{unit}");
    let setting = |name| settings.iter().find_map(|line| line.strip_prefix(name)).unwrap();
    let (credential, _) = setting("LoadCredential=").split_once(':').unwrap();
    world.write(&format!("credentials/{credential}"), "a long passphrase");
    world.run(&format!("init --data data --passphrase-file credentials/{credential}")).ok();
    world.write("custodian.toml", "listen = '127.0.0.1:0'\nadmin_listen = '127.0.0.1:0'");

    let line = setting("ExecStart=/usr/local/bin/ctdap")
        .replace("${CREDENTIALS_DIRECTORY}", "credentials")
        .replace("/var/lib/ctdap", "data")
        .replace("/etc/ctdap/", "");
    let mut command = world.command(&line);
    let _daemon = Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    eventually("it is unsealed", || world.run("health --data data").code == Some(0));
}
