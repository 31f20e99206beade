//! The session on the README's first screen, played against real custodians.

use crate::support::{DAY, Family, World, source};

/// 2027-03-01 09:00:00 UTC. The story begins at a fixed time, because the README shows a date.
const BEGINNING: i64 = 1_803_891_600;

#[test]
fn the_readme_shows_what_the_program_prints() {
    let [false_claim, veto, collection] = shown_commands();
    let family = inheritance();

    family.attest("daughter", "notary", "false.json");
    false_claim.play(&family, 3);
    family.advance(3 * DAY);
    veto.play(&family, 0);

    family.advance(700 * DAY);
    family.attest("daughter", "notary", "true.json");
    family.activate("daughter", "--attestation true.json").exits(3);
    family.advance(30 * DAY);
    collection.play(&family, 0);
}

#[test]
fn only_an_ellipsis_excuses_a_difference_from_the_readme() {
    assert!(is_abridgement("a\nb", "a b\n"));
    assert!(is_abridgement("… b … d …", "a b c d e"));
    assert!(!is_abridgement("b …", "a b c"));
    assert!(!is_abridgement("… b", "a b c"));
    assert!(!is_abridgement("… c … b …", "a b c d"));
}

/// One command of the README's session.
#[derive(Debug)]
struct ShownCommand {
    line: String,
    output: String,
}

impl ShownCommand {
    /// Runs the line as it is written, and holds its result against the README's.
    #[track_caller]
    fn play(&self, world: &World, exit_status: i32) {
        let printed = world.shell(&self.line).exits(exit_status).out;
        assert!(
            is_abridgement(&self.output, &printed),
            "the README shows:\n{}\nbut `{}` prints:\n{printed}",
            self.output,
            self.line
        );
    }
}

/// The commands of the README's `console` block, which must have `N` of them.
fn shown_commands<const N: usize>() -> [ShownCommand; N] {
    let readme = std::fs::read_to_string(source("README.md")).unwrap();
    let (_, from_block) = readme.split_once("```console").unwrap();
    let (block, _) = from_block.split_once("```").unwrap();
    let commands = block.split("\n$ ").skip(1).map(|shown| {
        let (line, output) = shown.split_once('\n').unwrap();
        ShownCommand { line: line.into(), output: output.into() }
    });
    commands.collect::<Vec<_>>().try_into().unwrap()
}

/// The path of `config/inheritance.toml`, with its files under the names that the README uses.
fn inheritance() -> Family {
    let world = World::with_full_argon2();
    world.jump(BEGINNING - world.now() as i64);
    let family = Family::with_wallet(world, 3, "");
    family.signer("friend");
    family.copy(&source("config/inheritance.toml"), "daughter.toml");
    family.try_add("daughter").ok();
    family.copy("wallet/paths/daughter/kit.json", "kit.json");
    family.copy("wallet/paths/daughter/path.json", "path.json");
    family.copy("wallet/owner.pem", "owner.pem");
    family.copy("daughter.words", "words.txt");
    family
}

/// Whether `shown` is `printed`, but for where lines break and for what each `…` stands for.
fn is_abridgement(shown: &str, printed: &str) -> bool {
    let on_one_line = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let shown = on_one_line(shown);
    let printed = on_one_line(printed);
    let pieces: Vec<_> = shown.split('…').collect();
    let [first, middle @ .., last] = &pieces[..] else { return shown == printed };
    let Some(mut rest) = printed.strip_prefix(first) else { return false };
    for piece in middle {
        let Some((_, after)) = rest.split_once(piece) else { return false };
        rest = after;
    }
    rest.ends_with(last)
}
