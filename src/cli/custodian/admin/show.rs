//! The admin API's answers in words.

use serde_json::Value;

use crate::cli::output::table;
use crate::system::human;
use crate::system::text::printable;

pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        other => other.to_string(),
    }
}

/// One line for each field, and for each field of those.
pub fn fields(answer: &Value) -> String {
    let line = |(name, value): (&String, &Value)| match value {
        Value::Object(_) => format!("{name}:\n  {}", fields(value).replace('\n', "\n  ")),
        _ => format!("{name}: {}", text(value)),
    };
    answer.as_object().into_iter().flatten().map(line).collect::<Vec<_>>().join("\n")
}

pub fn tokens(answer: &Value) -> String {
    page(answer, "tokens", ["ID", "ROLE", "USED", "QUOTA", "ENDS", "NAME"], |token| {
        let ends =
            if token["revoked"] == true { "revoked".into() } else { instant(&token["expires"]) };
        [
            text(&token["id"]),
            text(&token["role"]),
            text(&token["used"]),
            text(&token["quota"]),
            ends,
            text(&token["name"]),
        ]
    })
}

pub fn paths(answer: &Value) -> String {
    page(answer, "paths", ["PATH", "STATE", "RELEASES", "TIME LEFT"], |path| {
        [text(&path["path_id"]), text(&path["state"]), text(&path["releases"]), time_left(path)]
    })
}

pub fn standing(path: &Value) -> String {
    format!("The path is {}. {}", text(&path["state"]), time_left(path)).trim_end().into()
}

pub fn log(answer: &Value) -> String {
    page(answer, "entries", ["ENTRY", "TIME", "EVENT", "PATH", "OPERATOR", "DETAILS"], |entry| {
        let details = ["code", "cause", "via", "subject", "reason"]
            .map(|name| text(&entry[name]))
            .into_iter()
            .filter(|detail| !detail.is_empty());
        let (place, path) = (
            format!("{}/{}", entry["generation"], entry["index"]),
            format!("{:.12}", text(&entry["path_id"])),
        );
        [
            place,
            instant(&entry["time"]),
            text(&entry["event"]),
            path,
            text(&entry["operator"]),
            details.collect::<Vec<_>>().join(", "),
        ]
    })
}

pub fn backups(answer: &Value) -> String {
    page(answer, "backups", ["ID", "MADE", "KEY", "CHECK"], |backup| {
        let made =
            if backup["made"] == 0 { "before a restore".into() } else { instant(&backup["made"]) };
        [
            text(&backup["id"]),
            made,
            if backup["key_destroyed"] == true { "destroyed" } else { "may exist" }.into(),
            if backup["sound"] == true { "passed" } else { "not known to have passed" }.into(),
        ]
    })
}

pub fn seal(status: &Value) -> String {
    match (status["sealed"] == true, status["method"] == "shares") {
        (false, _) => "The custodian is unsealed.".into(),
        (true, false) => "The custodian is sealed.".into(),
        (true, true) => format!(
            "The custodian is sealed, with {} of {} shares entered.",
            status["progress"], status["threshold"]
        ),
    }
}

fn page<const N: usize>(
    answer: &Value,
    list: &str,
    heading: [&str; N],
    row: impl Fn(&Value) -> [String; N],
) -> String {
    let more =
        answer["next"].as_str().map_or(String::new(), |next| format!("\nMore: --cursor {next}"));
    table(heading, answer[list].as_array().into_iter().flatten().map(row)) + &more
}

fn time_left(path: &Value) -> String {
    let named = [("erased_in", "Erased"), ("ready_in", "Granted"), ("lapses_in", "Lapses")];
    named
        .into_iter()
        .find_map(|(name, verb)| {
            Some(format!("{verb} in {}.", human::time_left(path[name].as_u64()?)))
        })
        .unwrap_or_default()
}

fn instant(value: &Value) -> String {
    value.as_u64().map(human::instant).unwrap_or_default()
}
