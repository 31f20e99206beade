//! Files survive what mail programs, chats, editors and scanners do, and only if they verify.

use base64::prelude::{BASE64_STANDARD, Engine};
use ctdap::wallet::{Kit, PathInfo, Transcript};
use serde_json::Value;
use unicode_normalization::UnicodeNormalization;

use crate::support::{Dice, Family, source};

const KIT: &str = "wallet/paths/heir/kit.json";
/// It has straight marks and curled ones of its own, so no rule can tell which are damage.
const FIELDS: &str = "statement = \"Zoë's father, the \\\"owner\\\", has died - and the notary’s \
    office has seen the “grant of probate”, “sealed”... That is all that is needed.\"\n\
    verifiers = [{ key = \"notary.pub\", name = \"The notary's office\", contact = \"555\" }]\n\
    details = { owner = \"O'Owner\", recipient = \"Zoë\" }";

/// Curls each quote as a word processor does, by what stands before it.
fn curl(text: &str, [open, close]: [&str; 2]) -> String {
    let mut before = ' ';
    let curled = text.chars().map(|c| {
        let is_opening = before.is_whitespace() || "{[".contains(before);
        before = c;
        match c {
            '"' => if is_opening { open } else { close }.into(),
            '\'' => "’".into(),
            c => c.to_string(),
        }
    });
    curled.collect()
}

/// Breaks lines at a space where there is one, which is lost, and otherwise within a word.
fn wrap_words(text: &str, width: usize) -> String {
    let mut wrapped = String::new();
    for line in text.lines() {
        let mut rest: Vec<char> = line.chars().collect();
        while rest.len() > width {
            let space = rest[..width].iter().rposition(|c| *c == ' ').filter(|at| *at > 12);
            wrapped.extend(rest.drain(..space.unwrap_or(width)));
            wrapped.push('\n');
            rest.drain(..usize::from(space.is_some()));
        }
        wrapped.extend(rest);
        wrapped.push('\n');
    }
    wrapped
}

fn wrap_anywhere(text: &str, width: usize, ending: &str) -> String {
    let line = |line: &str| {
        let chars: Vec<char> = line.chars().collect();
        chars.chunks(width).map(String::from_iter).collect::<Vec<_>>().join(ending)
    };
    text.lines().map(line).collect::<Vec<_>>().join("\n")
}

fn rich_text(text: &str, line_end: &str, wide: fn(u32) -> String) -> String {
    let body = text.chars().map(|c| match c {
        '{' | '}' | '\\' => format!("\\{c}"),
        '\n' => line_end.into(),
        '“' => "\\'93".into(),
        '”' => "\\rdblquote ".into(),
        c if c.is_ascii() => c.to_string(),
        c => wide(c.into()),
    });
    format!(
        "{{\\rtf1\\ansi\\ansicpg1252{{\\fonttbl\\f0\\fswiss Helvetica;}}{{\\*\\generator x;}}\n\
         \\pard\\f0\\fs24 {}}}",
        body.collect::<String>()
    )
}

fn in_mail(text: &str) -> String {
    format!("Dear Zoë,\n\nhere it is {{as promised}}:\n\n{text}\n\n-- \nSent from my \"phone\"\n")
}

fn quoted_printable(text: &str) -> String {
    let line = |line: &str| {
        let encode = |byte: u8| match byte {
            b'=' | 128.. => format!("={byte:02X}"),
            _ => char::from(byte).to_string(),
        };
        let encoded: Vec<_> = line.bytes().map(encode).collect();
        encoded.chunks(25).map(<[String]>::concat).collect::<Vec<_>>().join("=\r\n")
    };
    text.lines().map(line).collect::<Vec<_>>().join("\r\n")
}

/// Each thing that happens to a text on its way, by name.
fn journeys(text: &str) -> Vec<(&'static str, String)> {
    let curled = curl(text, ["“", "”"]);
    let quote = |text: &str| text.lines().map(|line| format!("> > {line}\n")).collect::<String>();
    let html = text.replace('"', "&quot;").replace("  ", "&nbsp; ").replace('ë', "&euml;");
    let attached = wrap_anywhere(&BASE64_STANDARD.encode(text), 76, "\r\n");
    let halves = text.split_at(text.find("path_id").unwrap() + 30);
    vec![
        ("curled", curled.clone()),
        ("curled in German", curl(text, ["„", "“"])),
        (
            "curled in French",
            curl(text, ["«\u{a0}", "\u{a0}»"])
                .replace("\\\u{a0}»", "\\»")
                .replace("\\«\u{a0}", "\\«"),
        ),
        ("only apostrophes curled", text.replace('\'', "’")),
        ("straightened", text.replace(['“', '”'], "\"").replace('’', "'")),
        ("dashes and dots", text.replace(" - ", " – ").replace("...", "…")),
        ("no-break spaces", text.replace(' ', "\u{a0}")),
        ("invisible", text.replace("ed25519:", "ed25519:\u{200b}").replace("fa", "f\u{ad}a")),
        ("decomposed", text.nfd().collect()),
        ("misread", text.bytes().map(char::from).collect()),
        ("wrapped at words", wrap_words(text, 72)),
        ("wrapped narrowly", wrap_words(text, 50)),
        ("wrapped anywhere", wrap_anywhere(text, 37, "\r\n")),
        ("wrapped and indented", wrap_words(text, 72).replace('\n', "\n    ")),
        ("on one line", text.replace('\n', " ")),
        ("in a mail", in_mail(text)),
        ("in a reply", in_mail(&quote(&wrap_words(&curled, 70)))),
        ("twice in a thread", in_mail(text) + &quote(text)),
        ("in a chat", format!("[09:14] Notary: ```json\n{}```", text.replace('_', "\\_"))),
        ("with links", text.replace("\"https://", "\"<https://")),
        ("with safe links", text.replace("\"https://", "\"https://links.example/?url=https%3A//")),
        ("with a number linked", text.replace("\"555\"", "\"555<tel:555>\"")),
        ("with capitals", text.replace("\"format", "\"Format").replace("ed25519:", "Ed25519:")),
        ("from a PDF", text.replace("fi", "ﬁ").replace("ff", "ﬀ")),
        ("in two messages", format!("[09:14] N: {}\n[09:15] N: {}", halves.0, halves.1)),
        ("TextEdit", rich_text(&curled, "\\\n", |c| format!("\\uc0\\u{c} "))),
        ("WordPad", rich_text(text, "\\par\r\n", |c| format!("\\u{c}?"))),
        ("a web page", format!("<html><div>{}</div></html>", html.replace('\n', "<br>"))),
        ("a raw mail", format!("Subject: kit\r\n\r\n{}", quoted_printable(&in_mail(&curled)))),
        ("an attachment", format!("--part\r\nName: x\r\n\r\n{attached}\r\n--part--\r\n")),
        ("a spreadsheet's cell", format!("\"{}\"", text.replace('"', "\"\""))),
        ("a scanner's history", serde_json::json!([{"text": text}]).to_string()),
    ]
}

fn family() -> Family {
    let family = Family::new(3);
    family.add("heir", FIELDS, &[(2, "abc")]);
    family.attest("heir", "notary", "death.json");
    family
}

#[test]
fn a_kit_a_path_file_and_an_attestation_come_back_exactly_from_each_journey() {
    let family = family();
    fn check<T: PartialEq>(text: &str, parse: fn(&str) -> ctdap::Result<T>) {
        let sent = parse(text).unwrap();
        for (journey, arrived) in journeys(text) {
            let read = parse(&arrived).unwrap_or_else(|error| panic!("{journey}: {error}"));
            assert!(read == sent, "{journey} changed it:\n{arrived}");
        }
    }
    check(&family.read(KIT), Kit::parse);
    check(&family.read("wallet/kit.json"), Kit::parse);
    check(&family.read("wallet/paths/heir/path.json"), PathInfo::parse);
    check(&family.read("death.json"), Transcript::parse);
}

#[test]
fn random_damage_on_top_of_a_journey_never_gives_another_path() {
    let text = family().read("wallet/paths/heir/path.json");
    let sent = PathInfo::parse(&text).unwrap();
    let mut dice = Dice::new(14);
    for (journey, arrived) in journeys(&text) {
        for _ in 0..4 {
            let mut chars: Vec<char> = arrived.chars().collect();
            let at = dice.below(chars.len() as u64) as usize;
            match dice.below(3) {
                0 => chars.truncate(at),
                1 => drop(chars.remove(at)),
                _ => chars.insert(at, dice.pick(&['"', '\\', '{', '}', ',', '\n', '7', '&', 'é'])),
            }
            let damaged = String::from_iter(chars);
            // JSON is read as it stands, and its reader is told of a bad signature.
            let is_json = serde_json::from_str::<Value>(&damaged.replace(['\r', '\n'], "")).is_ok();
            if let Ok(read) = PathInfo::parse(&damaged) {
                let is_signed = read.check_signature().is_ok();
                assert!(is_signed || is_json, "{journey}:\n{damaged}");
                assert!(
                    !is_signed || read.condition == sent.condition && read.factors == sent.factors
                );
            }
        }
    }
}

#[test]
fn the_commands_take_files_that_came_by_mail() {
    let family = family();
    let mailed = |file: &str| in_mail(&wrap_words(&curl(&family.read(file), ["“", "”"]), 72));
    family.write("path.txt", mailed("wallet/paths/heir/path.json"));
    family.run("attest path.txt --key notary.pem --yes --out new.json").ok().says("O'Owner");

    // As an older Notepad saves it.
    let in_code_page = |c: char| match c {
        '’' => 0x92,
        '“' => 0x93,
        '”' => 0x94,
        c => u8::try_from(c).unwrap(),
    };
    family.write("kit.txt", mailed(KIT).chars().map(in_code_page).collect::<Vec<u8>>());
    family.write("new.json", mailed("new.json"));
    let activate = "activate kit.txt --credential-file heir.words --attestation new.json";
    family.run(activate).ok().never_says("warning");

    family.write("a/mailed.json", mailed("a/card.json"));
    family.plan("second", "", &[(1, "a")]);
    family.write("second.toml", family.read("second.toml").replace("card.json", "mailed.json"));
    family.try_add("second").ok();
}

#[test]
fn qr_codes_are_read_in_any_order() {
    let kit = Kit::read(&family().path(KIT)).unwrap();
    let text = serde_json::from_str::<Value>(&kit.to_json()).unwrap().to_string();
    let text = text.replace(|c: char| !c.is_ascii(), "\u{0}");
    let ascii = kit
        .to_json()
        .chars()
        .filter(|c| !c.is_ascii())
        .fold(text, |text, c| text.replacen('\u{0}', &format!("\\u{:04x}", u32::from(c)), 1));
    // With the comma, since the kit's random phrases can have the word too. A cut there would
    // leave a first part that is shorter than any sheet's.
    let after_a_space = ascii.find("father,").unwrap();
    let within_an_escape = ascii.find("\\u").unwrap() + 3;
    for cut in [ascii.len() / 2, after_a_space, within_an_escape] {
        let (first, second) = ascii.split_at(cut);
        for scanned in [
            format!("{second}\n{}\n", first.trim()),
            format!("{second}{first}"),
            format!("QR-Code:{second}\nQR-Code:{first}\nQR-Code:{second}\n"),
            format!("Part 2\n{second}\n\nPart 1\n{first}\n"),
        ] {
            assert_eq!(Kit::parse(&scanned).unwrap(), kit, "{scanned}");
        }
        for half in [first, second] {
            assert!(Kit::parse(half).unwrap_err().to_string().contains("every one of its QR"));
        }
    }
    let (first, rest) = ascii.split_at(900);
    let (second, third) = rest.split_at(900);
    assert_eq!(Kit::parse(&[third, first, second].join("\n")).unwrap(), kit);
    assert_eq!(Kit::parse(&[first, third, second].join("\n")).unwrap(), kit);
}

#[test]
fn numbered_lines_of_either_form_survive_the_post() {
    let old = std::fs::read_to_string(source("tests/fixtures/v1/wallet/paths/live/sheet.html"));
    let old = old.unwrap().split(['<', '>']).find(|part| part.contains("01/")).unwrap().to_owned();
    for lines in [old, family().typed_lines("heir")] {
        let id = Kit::parse(&lines).unwrap().id();
        let curled = curl(&lines, ["“", "”"]).replace(' ', "\u{a0}");
        let quoted = format!("> {}", lines.replace('\n', "\n> "));
        let rich = rich_text(&curled, "\\\n", |c| format!("\\u{c}?"));
        for arrived in [in_mail(&curled), quoted, rich] {
            assert_eq!(Kit::parse(&arrived).unwrap().id(), id);
        }
    }
}

#[test]
fn what_does_not_verify_is_refused_and_its_damage_is_named() {
    let family = family();
    let kit = family.read(KIT);
    let changed = curl(&kit.replace("has died", "has lied"), ["“", "”"]);
    let thread = format!("{}\n\nYou wrote:\n{kit}", &family.read("wallet/kit.json")[..300]);
    let cases: [(&[u8], &str); 8] = [
        (thread.as_bytes(), "parts of another"),
        (changed.as_bytes(), "its signature no longer fits. It has curled quotes"),
        (&kit.as_bytes()[..900], "is cut off"),
        (&kit.replacen("\"holders\":", "\"holders\"", 1).into_bytes(), "near line"),
        (&(kit.clone() + &family.read("wallet/kit.json")).into_bytes(), "more than one kit"),
        (b"PK\x03\x04", "a word processor's document"),
        (b"%PDF-1.7", "is a PDF"),
        (b"", "is empty"),
    ];
    for (bytes, words) in cases {
        family.write("arrived", bytes);
        family.run("activate arrived --credential-file heir.words").fails(words);
    }
    family.run("activate death.json --credential-file heir.words").fails("it is the attestation");
    family.activate("heir", &format!("--attestation {KIT}")).fails("it is the kit");
    family.edit("death.json", |attestation| attestation["timestamp"] = 1.into());
    family.write("death.json", in_mail(&family.read("death.json")));
    family.activate("heir", "--attestation death.json").fails("a mail's signature");
    assert!(family.custodians[0].entries("event=refused").is_empty());
}

#[test]
fn a_missing_file_points_to_the_name_that_an_editor_gave_it() {
    let family = Family::new(0);
    family.copy("wallet/kit.json", "kit.json.txt");
    family.run("activate kit.json --credential-file owner.words").fails("There is kit.json.txt");
}

#[test]
fn the_daemon_mends_nothing() {
    let family = Family::new(1);
    let custodian = &family.custodians[0];
    let path = custodian.enrolled(|_| ());
    let body = path.claim_body(custodian, &[path.attest(0)]).to_string();
    for damaged in [curl(&body, ["“", "”"]), in_mail(&body), wrap_anywhere(&body, 72, "\n")] {
        let url = format!("{}{}", custodian.url, path.route("release"));
        custodian.request("POST", &url, &[], damaged).is(400);
    }
}
