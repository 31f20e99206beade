//! The admin API's responses in words. They are read as loose JSON, since the daemon may be
//! older or newer than this program.

use serde_json::Value;

use crate::cli::output::table;
use crate::system::human;
use crate::system::text::printable;

/// One value, safe to print. A string loses its quotes, and null is empty.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        other => other.to_string(),
    }
}

/// Any object: one line for each field, with the fields of inner objects indented.
pub fn fields(response: &Value) -> String {
    let line = |(name, value): (&String, &Value)| match value {
        Value::Object(_) => format!("{name}:\n  {}", fields(value).replace('\n', "\n  ")),
        _ => format!("{name}: {}", text(value)),
    };
    response.as_object().into_iter().flatten().map(line).collect::<Vec<_>>().join("\n")
}

/// A page of tokens, as a table.
pub fn tokens(response: &Value) -> String {
    page(response, "tokens", ["ID", "ROLE", "USED", "QUOTA", "ENDS", "NAME"], |token| {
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

/// A page of paths, as a table. If the firm is winding down, that comes first.
pub fn paths(response: &Value) -> String {
    let heading = ["PATH", "STATE", "RELEASES", "TIME LEFT", "E-MAIL", "CUSTOMER"];
    let table = page(response, "paths", heading, |path| {
        let is_mailed = path["can_be_mailed"].as_bool().filter(|_| path["state"] != "revoked");
        [
            text(&path["path_id"]),
            text(&path["state"]),
            text(&path["releases"]),
            time_left(path),
            is_mailed.map_or("", |is_mailed| if is_mailed { "yes" } else { "no" }).into(),
            text(&path["customer"]["name"]),
        ]
    });
    response.get("winding_down").map(winding_down).unwrap_or_default() + &table
}

/// One path's state, and what is next due on it.
pub fn state(path: &Value) -> String {
    format!("The path is {}. {}", text(&path["state"]), time_left(path)).trim_end().into()
}

/// A page of the log, as a table.
pub fn log(response: &Value) -> String {
    const DETAILS: [&str; 5] = ["code", "cause", "via", "subject", "reason"];
    page(response, "entries", ["ENTRY", "TIME", "EVENT", "PATH", "OPERATOR", "DETAILS"], |entry| {
        let mut details = Vec::from(DETAILS.map(|name| text(&entry[name])));
        details.retain(|detail| !detail.is_empty());
        [
            format!("{}/{}", entry["generation"], entry["index"]),
            instant(&entry["time"]),
            text(&entry["event"]),
            format!("{:.12}", text(&entry["path_id"])),
            text(&entry["operator"]),
            details.join(", "),
        ]
    })
}

/// A page of the notices that are not delivered, as a table.
pub fn notices(response: &Value) -> String {
    let heading = ["WRITTEN", "BY", "ABOUT", "PATH", "CUSTOMER", "NEXT TRY", "PROBLEM"];
    page(response, "notices", heading, |notice| {
        let next_try = match (notice["given_up"] == true, notice["next_try"].is_null()) {
            (true, _) => "given up".into(),
            (false, true) => "due".into(),
            (false, false) => instant(&notice["next_try"]),
        };
        [
            instant(&notice["created"]),
            text(&notice["channel"]),
            text(&notice["about"]),
            format!("{:.12}", text(&notice["path_id"])),
            text(&notice["customer"]["name"]),
            next_try,
            text(&notice["problem"]),
        ]
    })
}

/// How many notices are tried again.
pub fn retried(response: &Value) -> String {
    let notices = human::count(response["retried"].as_u64().unwrap_or(0), "notice");
    format!("Trying {notices} again. `ctdap admin notices` shows what is still not delivered.")
}

/// The backups, as a table.
pub fn backups(response: &Value) -> String {
    page(response, "backups", ["ID", "MADE", "KEY", "CHECK"], |backup| {
        let made =
            if backup["made"] == 0 { "before a restore".into() } else { instant(&backup["made"]) };
        let key = if backup["key_destroyed"] == true { "destroyed" } else { "may exist" };
        let check = if backup["sound"] == true { "passed" } else { "not known to have passed" };
        [text(&backup["id"]), made, key.into(), check.into()]
    })
}

/// Whether the daemon is sealed, and how far unsealing by shares has come.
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

/// The array `list` of a response as a table, and then how to get the next page.
fn page<const N: usize>(
    response: &Value,
    list: &str,
    heading: [&str; N],
    row: impl Fn(&Value) -> [String; N],
) -> String {
    let more =
        response["next"].as_str().map_or(String::new(), |next| format!("\nMore: --cursor {next}"));
    table(heading, response[list].as_array().into_iter().flatten().map(row)) + &more
}

/// What the card tells owners, and how far they have been told. It ends with an empty line.
fn winding_down(notice: &Value) -> String {
    let mut lines = Vec::new();
    if notice["disowned"] == true {
        lines.push("This custodian has disowned its identity key.".into());
    }
    if let Some(closes) = notice["closes"].as_u64() {
        lines.push(format!("This custodian closes on {}.", human::date(closes)));
    }
    let paths = human::count(notice["live_paths"].as_u64().unwrap_or(0), "path");
    lines.push(format!("Not moved yet: {paths}, which `--state live` lists by customer."));
    let mail = match (notice["all_written"] == true, notice["sends_email"] == true) {
        (true, _) => "Each owner with an address was written to. Tell the others yourself.",
        (false, true) => "Each owner with an address is being written to.",
        (false, false) => "This daemon sends no e-mail, so tell every owner yourself.",
    };
    format!("{}\n{mail}\n\n", lines.join("\n"))
}

/// The most pressing of a path's timers, in a sentence. Empty if none runs.
fn time_left(path: &Value) -> String {
    let timers = [("erased_in", "Erased"), ("ready_in", "Granted"), ("lapses_in", "Lapses")];
    for (field, verb) in timers {
        if let Some(seconds) = path[field].as_u64() {
            return format!("{verb} in {}.", human::time_left(seconds));
        }
    }
    String::new()
}

fn instant(value: &Value) -> String {
    value.as_u64().map(human::instant).unwrap_or_default()
}
