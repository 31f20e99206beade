//! What happens only on a terminal, typed through tmux.

use crate::support::{Family, World, binary, eventually};

struct Terminal(World);

impl Terminal {
    fn run(world: &World, line: &str) -> Self {
        let terminal = Self(world.clone());
        terminal.tmux(&[
            "new-session",
            "-d",
            "-x",
            "200",
            "-y",
            "60",
            &format!("{} {line}; echo \"exit $?\"; sleep 300", binary().display()),
        ]);
        terminal
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        String::from_utf8(
            self.0
                .program("tmux")
                .args(["-u", "-S", "tmux.socket"])
                .args(arguments)
                .output()
                .expect("tmux")
                .stdout,
        )
        .unwrap()
    }

    /// Waits until the last line on the screen has `words`, and gives the screen.
    #[track_caller]
    fn asks(&self, words: &str) -> String {
        eventually(&format!("it asked {words:?}"), || {
            self.tmux(&["capture-pane", "-p"])
                .trim_end()
                .lines()
                .last()
                .is_some_and(|line| line.contains(words))
        });
        std::thread::sleep(std::time::Duration::from_millis(200));
        self.tmux(&["capture-pane", "-p"])
    }

    #[track_caller]
    fn answer(&self, words: &str, line: &str) -> String {
        let screen = self.asks(words);
        self.tmux(&["send-keys", "-l", &format!("{line}\n")]);
        screen
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
        self.0.remove("tmux.socket");
    }
}

#[test]
fn a_new_credential_is_shown_once_and_asked_back() {
    let world = World::new();
    let terminal = Terminal::run(&world, "wallet new --wallet wallet --profile mobile");
    let screen = terminal.answer("Press Enter", "");
    let words: Vec<_> = screen
        .lines()
        .filter_map(|line| line.trim().split_once(". ").filter(|(n, _)| n.parse::<u8>().is_ok()))
        .map(|(_, word)| word)
        .collect();
    assert_eq!(words.len(), 12);
    terminal.answer(
        "from your paper",
        "tiny color run silver accuse avocado pet marriage joke track glance army",
    );
    eventually("it objects", || {
        terminal.asks("from your paper").contains("is not the one that was shown")
    });
    assert!(!world.exists("wallet"));
    terminal.answer("from your paper", &words[..6].join(" "));
    terminal.answer("6 so far", &words[6..].join(" "));
    terminal.answer("A passphrase for owner.pem", "sesame");
    terminal.answer("The same again", "sesame");
    assert!(!terminal.asks("exit 0").contains(&words[..2].join(" ")));
    world.write("words", words.join(" "));
    world.run("activate wallet/kit.json --credential-file words").ok();
    world.shell("openssl pkey -in wallet/owner.pem -passin pass:sesame -noout").ok();
}

#[test]
fn a_verifier_is_asked_before_signing_and_an_heir_is_offered_the_nearest_words() {
    let family = Family::new(1);
    family.write(
        "heir.words",
        "tiny color run silver accuse avocado pet marriage joke track glance army",
    );
    family.plan("heir", "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    family
        .run(
            "path add heir.toml --wallet wallet --credential-file owner.words \
             --recipient-credential-file heir.words",
        )
        .ok();
    for (reply, ending) in [("", "exit 1"), ("y", "exit 0")] {
        let terminal = Terminal::run(
            &family,
            "attest wallet/paths/heir/path.json --key notary.pem --out attestation.json",
        );
        assert!(terminal.answer("Sign? [y/N]", reply).contains("| The owner has died."));
        terminal.asks(ending);
        assert_eq!(family.exists("attestation.json"), reply == "y");
    }
    let terminal = Terminal::run(
        &family,
        "activate wallet/paths/heir/kit.json --attestation attestation.json",
    );
    terminal.answer("The twelve words", &family.read("heir.words").replace("marriage", "mariage"));
    eventually("it helps", || {
        terminal
            .asks("The twelve words")
            .contains("word 8 is not in the list; did you mean \"marriage\"?")
    });
    terminal.answer("The twelve words", &family.read("heir.words"));
    assert!(terminal.asks("exit 0").contains("The kit is open."));
}

#[test]
fn an_operator_is_shown_the_date_and_asked_before_the_clock_is_confirmed() {
    let world = World::new();
    let custodian = world.custodian("a");
    world.jump(3650 * 86_400);
    for (reply, ending) in [("", "exit 1"), ("y", "exit 0")] {
        let terminal = Terminal::run(&world, "admin confirm-clock --data a");
        let screen = terminal.answer("[y/N]", reply);
        assert!(screen.contains(&ctdap::system::human::instant(world.now())), "{screen}");
        terminal.asks(ending);
        assert_eq!(custodian.health()["ledger"]["clock_in_doubt"], reply != "y");
    }
}
