"""Shows each rule of scripts/check-layout firing on a small made-up tree, and keeping quiet where it should."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "check-layout"


def run(files: dict[str, str], *arguments: str) -> subprocess.CompletedProcess[str]:
    """Runs the script on a tree of exactly these files."""
    with tempfile.TemporaryDirectory() as root:
        for name, text in files.items():
            path = Path(root, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        command = [sys.executable, str(SCRIPT), "--root", root, *arguments]
        return subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)


class CheckLayout(unittest.TestCase):
    def expect(self, files: dict[str, str], *problems: str) -> None:
        """The report has one line that begins with each problem, and no other. Each file gets a `//!` as line 1."""
        ran = run({name: f"//! A module.\n{text}\n" for name, text in {"src/lib.rs": "", **files}.items()})
        lines = ran.stdout.splitlines()
        self.assertEqual((ran.returncode, ran.stderr, len(lines)), (1 if problems else 0, "", len(problems)), ran.stdout)
        for line, problem in zip(lines, problems, strict=True):
            self.assertTrue(line.startswith(problem), f"{line!r} does not begin with {problem!r}")

    def test_a_circle_is_found_however_the_import_is_written(self) -> None:
        for text in [
            "use crate::a::A;",
            "use super::a::A as Other;",
            "use crate::{c::C, a::{self, A}};",
            "use crate::a; fn f(_: a::A) {}",
            "use crate::a::*; fn f(_: A) {}",
            "fn f() { crate::a::make::<u8>(); }",
            "fn f() { let _ = B { ..super::a::A::new() }; }",
            "mod inner { use super::super::a::A; }",
            "macro_rules! m { () => { $crate::a::A } }",
        ]:
            with self.subTest(text):
                files = {"src/a.rs": "use crate::b::B; struct A;", "src/b.rs": text, "src/c.rs": ""}
                self.expect(files, "src/a.rs:2: import circle", "src/b.rs:2: import circle")

    def test_a_circle_of_three_is_spelled_out(self) -> None:
        self.expect(
            {"src/a.rs": "use crate::b::B;", "src/b.rs": "use crate::c::C;", "src/c.rs": "use crate::a::A;"},
            "src/a.rs:2: import circle: this file -> b::B -> c::C -> a::A",
            "src/b.rs:2: import circle",
            "src/c.rs:2: import circle",
        )

    def test_a_re_export_leads_to_the_file_that_defines_the_item(self) -> None:
        for re_export, used in [("self::a::A", "A"), ("a::A as Old", "Old"), ("a::*", "A"), ("self::a::a", "a")]:
            with self.subTest(re_export):
                files = {
                    "src/m/mod.rs": f"mod a; mod b; pub use {re_export};",
                    "src/m/a.rs": "use super::b::B; struct A; fn a() {}",
                    "src/m/b.rs": f"use super::{used};",
                }
                self.expect(files, "src/m/a.rs:2: import circle", "src/m/b.rs:2: import circle")

    def test_a_parent_depends_on_a_child_only_if_it_uses_it(self) -> None:
        parent = "mod a; pub use self::a::A; struct Shared;"
        child = {"src/m/a.rs": "use super::Shared;"}
        self.expect({"src/m/mod.rs": parent, **child})
        for use in ["fn f(_: A) {}", "fn f() { a::g() }"]:
            self.expect({"src/m/mod.rs": parent + use, **child}, "src/m/a.rs:2: import circle", "src/m/mod.rs:2: import circle")

    def test_tests_comments_and_strings_make_no_circle(self) -> None:
        for text in [
            "#[cfg(test)]\nmod tests { use crate::a::A; }",
            "// crate::a::A",
            'const S: &str = r#"a " crate::a::A"#;',
            "const S: (char, &str) = ('\"', \"crate::a::A\");",
        ]:
            with self.subTest(text):
                self.expect({"src/a.rs": "use crate::b::B;", "src/b.rs": text})

    def test_sql_and_drivers_stay_in_the_ledger(self) -> None:
        for text, problem in [
            ('const Q: &str = "SELECT id FROM paths";', "SQL"),
            ('const Q: &str = r#"UPDATE paths SET state = 1"#;', "SQL"),
            ("use sqlx::Row;", "sqlx"),
            ("fn f(_: rusqlite::Error) {}", "rusqlite"),
        ]:
            with self.subTest(text):
                files = {"src/custodian/ledger/paths.rs": text, "src/custodian/backup.rs": text, "tests/a.rs": text}
                self.expect(files, f"src/custodian/backup.rs:2: {problem} outside the ledger")

    def test_policy_is_pure(self) -> None:
        for text in [
            "use crate::custodian::ledger::Row;",
            "use super::super::keyring::Slot;",
            "use crate::custodian::writer::Job;",
            "use crate::custodian::http::Call;",
            "use tokio::sync::Mutex;",
            "fn f() { crate::system::clock::now(); }",
            "use std::time::{Duration, Instant};",
            "fn f() { std::fs::read(name); }",
            "use crate::system::rng;",
        ]:
            with self.subTest(text):
                files = {"src/system/mod.rs": "pub use random::rng;", "src/system/random.rs": ""}
                self.expect(
                    {**files, "src/custodian/policy/claim.rs": text},
                    "src/custodian/policy/claim.rs:2: crate::custodian::policy must not import",
                )
        self.expect({"src/custodian/policy/claim.rs": "use crate::system::clock::Reading; use std::time::Duration;"})

    def test_the_custodian_and_the_wallet_do_not_know_each_other(self) -> None:
        self.expect({"src/wallet/a.rs": "use crate::custodian::A;"}, "src/wallet/a.rs:2: crate::wallet must not import")
        self.expect({"src/custodian/a.rs": "use crate::wallet::A;"}, "src/custodian/a.rs:2: crate::custodian must not import")

    def test_every_file_says_what_it_is_for(self) -> None:
        for name in ["src/a.rs", "build.rs", "tests/suite/a.rs", "benches/a.rs", "examples/a.rs", "fuzz/src/bin/a.rs"]:
            ran = run({"src/lib.rs": "//! A crate.\n", name: "// Not a module comment.\n"})
            self.assertEqual(ran.stdout, f"{name}:1: the file does not begin with a //! comment\n")

    def test_an_item_that_others_can_use_has_a_comment(self) -> None:
        for text in [
            "pub struct A;",
            "pub(crate) const A: u8 = 0;",
            "impl B { pub(super) async fn A() {} }",
            "/** Of B. */ struct B; #[derive(Clone)] pub enum A {}",
        ]:
            with self.subTest(text):
                self.expect({"src/a.rs": text}, "src/a.rs:2: `A` has no /// comment")
        self.expect({"src/a.rs": "/// Of B.\nstruct B;\n// Plain.\npub struct A;"}, "src/a.rs:5: `A` has no /// comment")
        self.expect({"src/a.rs": "/// Of A.\n#[derive(Clone)]\n#[serde(\n    untagged\n)]\npub enum A {}\nfn private() {}"})
        self.expect({"src/a.rs": "// Flags, with no help text of their own.\n#[derive(Args)]\npub struct A {}"})

    def test_a_line_has_at_most_100_columns(self) -> None:
        self.expect({"tests/a.rs": "// " + "é" * 97})
        self.expect({"tests/a.rs": "// " + "é" * 98}, "tests/a.rs:2: 101 columns")

    def test_a_let_binds_one_value(self) -> None:
        for text in ["let (a, b) = (x, y);", "let (a, mut b): (u8, _) = (\n    f(1, 2),\n    y,\n);"]:
            self.expect({"tests/a.rs": text}, "tests/a.rs:2: one `let` binds several values")
        for text in ["let (a, b) = f(x, y);", "let (a, b) = (f)(x, y);", "let (Some(a), 1) = (x, y) else { return };"]:
            self.expect({"tests/a.rs": text})

    def test_dead_code_is_excused_one_item_at_a_time(self) -> None:
        for text in [
            "#![allow(dead_code)]",
            '#![cfg_attr(not(feature = "x"), allow(unused_imports, dead_code))]',
            "#[allow(dead_code)]\n#[doc(hidden)]\npub mod a;",
        ]:
            self.expect({"src/lib.rs": text}, "src/lib.rs:2: dead code is allowed")
        self.expect({"src/lib.rs": "#[allow(dead_code)]\nfn f() {}", "tests/support.rs": "#![allow(dead_code)]"})

    def test_paths_choose_what_is_shown_and_a_mistyped_one_is_no_pass(self) -> None:
        files = {"src/good.rs": "//! A module.\n", "src/bad.rs": ""}
        statuses = [run(files, path).returncode for path in ["src/good.rs", "src/bad.rs", "src", "src/god.rs"]]
        self.assertEqual(statuses, [0, 1, 1, 2])
        self.assertEqual(run({}).returncode, 2)


if __name__ == "__main__":
    unittest.main()
