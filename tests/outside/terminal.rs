//! What happens only on a terminal, typed through tmux.

use crate::support::{DAY, Family, World, binary, case, eventually};

/// The first Bitcoin address of the case `mnemonic.txt`.
const COINS: &str = "bc1qmacdcaw8gqs5udysz59kxr8dq35sspne50xvwm";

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

    /// Reads a new credential off the screen.
    fn note_words(&self) -> Vec<String> {
        let screen = self.answer("Press Enter", "");
        let numbered = screen.lines().filter_map(|line| line.trim().split_once(". "));
        numbered.filter(|(n, _)| n.parse::<u8>().is_ok()).map(|(_, word)| word.into()).collect()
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
    let words = terminal.note_words();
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

#[test]
fn plain_questions_make_a_path_and_nothing_is_enrolled_before_the_owner_agrees() {
    let family = Family::importing(3);
    // Nobody can have agreed beforehand to a plan that does not exist yet.
    for (agrees, flag) in [(false, "--yes"), (true, "")] {
        family.remove("zoë-heir.toml");
        let terminal = Terminal::run(&family, &format!("path add --wallet wallet {flag}"));
        let answers = [
            ("your full name", "Owner \"O\""),
            ("Who is it for", "Zoë Heir"),
            ("Type 1 or 2", "1"),
            ("Enter for nobody", "notary.pub"),
            ("Their name", "Notary N"),
            ("be reached", "555 0100"),
            ("custodian 1", "a/card.json"),
            ("token from a", "'a.token'"),
            ("custodian 2", "a/card.json"),
            ("custodian 2", "b/card.json"),
            ("token from b", "b.token"),
            ("custodian 3", "c/card.json"),
            ("token from c", "c.token"),
            ("custodian 4", ""),
            ("must take part? [2]", ""),
            ("for a veto? [30 days]", "2m"),
            ("for a veto? [30 days]", "2 minutes"),
            ("Keep it?", ""),
            ("for a veto? [30 days]", "2 months"),
            ("e-mail address", "owner@example.org"),
            ("whom to call", ""),
        ];
        for (question, answer) in answers {
            terminal.answer(question, answer);
        }
        terminal.answer("The twelve words", family.read("owner.words").trim());
        let screen = terminal.answer("Is that what you want?", if agrees { "y" } else { "" });
        for words in ["Zoë Heir can open", "waits 60 days", "If the verifier is gone", COINS] {
            assert!(screen.contains(words), "no {words:?} in:\n{screen}");
        }
        if !agrees {
            terminal.asks("exit 1");
            assert!(family.custodians[0].entries("event=enrolled").is_empty());
            continue;
        }
        let words = terminal.note_words().join(" ");
        terminal.answer("from your paper", &words);
        terminal.asks("exit 0");
        family.write("zoë-heir.words", words);
    }
    family.open("rehearse", "zoë-heir", "").ok();
    assert_eq!(family.json("wallet/paths/zoë-heir/path.json")["details"]["owner"], "Owner \"O\"");
}

#[test]
fn no_words_are_shown_for_a_replacement_that_is_refused_and_no_spinner_hides_a_prompt() {
    let family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let replace = "path replace heir.toml --wallet wallet --credential-file owner.words";
    family.plan("heir", "context = { algorithm = \"ed25519\", domain = \"other\" }", &[(1, "a")]);
    let with_new_words = || {
        let terminal = Terminal::run(&family, replace);
        terminal.answer("Keep them? [y/n]", "n");
        terminal
    };
    assert!(with_new_words().asks("exit 1").contains("--new-key"));
    family.plan("heir", "passphrase = true\nsilence = \"6m\"", &[(1, "a")]);
    let token = family.read("a.token");
    for (token, is_good) in [("wrong", false), (&token, true)] {
        family.write("a.token", token);
        let terminal = with_new_words();
        terminal.answer("Did you mean minutes?", "y");
        for prompt in ["A passphrase to go with the words", "The same again"] {
            let screen = terminal.answer(prompt, "sesame");
            assert!(screen.trim_end().ends_with(&format!("{prompt}:")), "{screen}");
        }
        if is_good {
            terminal.answer("from your paper", &terminal.note_words().join(" "));
        }
        terminal.asks(if is_good { "exit 0" } else { "exit 1" });
    }
}

#[test]
fn a_mnemonic_is_typed_unseen_and_each_doubt_about_one_is_put_to_the_owner() {
    let world = World::new();
    let new = |name: &str, file: &str| {
        let flags = format!("--wallet {name} --credential-out {name}.words --import {file}");
        Terminal::run(&world, &format!("wallet new {flags}"))
    };
    let finish = |terminal: Terminal| {
        terminal.answer("BIP-39 passphrase", "");
        terminal.answer("A passphrase for owner.pem", "");
        let screen = terminal.asks("exit 0");
        assert!(screen.contains(COINS) && !screen.contains("unhappy"), "{screen}");
    };
    let words = world.read(&case("mnemonic.txt"));
    let (first_half, second_half) = words.trim().split_at(words.find("van").unwrap());
    let terminal = new("typed", "");
    terminal.answer("All of the wallet's words", first_half);
    terminal.answer("Go on", second_half);
    terminal.answer("Go on", "");
    finish(terminal);

    let terminal = new("dated", &case("mnemonic-with-digits-passphrase.txt"));
    terminal.answer("1 or 2?", "2");
    finish(terminal);

    let terminal = new("electrum", &case("electrum-seed-also-bip39.txt"));
    terminal.answer("other than Electrum", "");
    terminal.asks("exit 1");
    assert!(!world.exists("electrum"));
}

#[test]
fn the_questions_offer_to_change_a_recipients_path_and_to_keep_their_sheet_good() {
    let family = Family::new(2);
    let context = "context = { algorithm = \"bip39\", domain = \"estate\", index = 3 }";
    let guardian = "guardians = [\"notary.pub\"]";
    let fields = format!("{context}\n{guardian}\ndetails = {{ recipient = \"Zoë Heir\" }}");
    let key = family.add("heir", &fields, &[(1, "a")]);
    family.hand_over("heir", "first.json");

    let terminal = Terminal::run(&family, "path add --wallet wallet --credential-file owner.words");
    let answers = [
        ("your full name", "Owner"),
        ("Who is it for", "zoë heir"),
        ("Change it? [y/n]", "y"),
        ("Enter for nobody", "notary.pub"),
        ("Their name", "Notary N"),
        ("be reached", ""),
        ("custodian 1", "b/card.json"),
        ("token from b", "b.token"),
        ("custodian 2", ""),
        ("for a veto? [30 days]", ""),
        ("e-mail address", ""),
        ("whom to call", ""),
        ("Keep them? [y/n]", "y"),
    ];
    for (question, answer) in answers {
        terminal.answer(question, answer);
    }
    assert!(terminal.answer("Is that what you want?", "y").contains("the old path has guardians"));
    terminal.asks("exit 0");
    drop(terminal);
    family.attest("heir", "notary", "attestation.json");
    let flags = "--attestation attestation.json --json";
    family.as_stranger("activate", "first.json", flags).exits(3).says("is now Notary N");
    family.advance(30 * DAY);
    assert_eq!(family.as_stranger("activate", "first.json", flags).field("public_key"), key);

    // Words that may be in other hands are not kept.
    let replace = "path replace heir.toml --wallet wallet --credential-file owner.words";
    let terminal = Terminal::run(&family, replace);
    terminal.answer("Keep them? [y/n]", "n");
    let words = terminal.note_words().join(" ");
    terminal.answer("from your paper", &words);
    terminal.asks("exit 0");
    family.as_stranger("activate", "first.json", "").fails("was revoked");
}
