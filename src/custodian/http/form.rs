//! The strict reader of query strings and of the console's forms.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;

use crate::protocol::refusal::{Code, Refusal};

/// The fields of a query or a form. An empty one counts as absent.
pub struct Form(HashMap<String, String>);

impl Form {
    /// Reads URL-encoded fields, and refuses one that is repeated or holds a control character.
    pub fn parse(bytes: &[u8]) -> Result<Self, Refusal> {
        let mut fields = HashMap::new();
        for (name, value) in url::form_urlencoded::parse(bytes).into_owned() {
            if value.chars().any(char::is_control) || fields.insert(name, value).is_some() {
                let problem = "a parameter is repeated, or holds a control character";
                return Err(Code::Malformed.because(problem));
            }
        }
        Ok(Self(fields))
    }

    /// Whether a field was sent with no value.
    pub fn has_empty_field(&self) -> bool {
        self.0.values().any(String::is_empty)
    }

    /// The value of the field `name`, which is empty if there is no such field.
    pub fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// Parses the field `name`, if it is there.
    pub fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Refusal> {
        let malformed = |error| Code::Malformed.because(format!("{name}: {error}"));
        match self.text(name) {
            "" => Ok(None),
            text => text.parse().map(Some).map_err(malformed),
        }
    }

    /// Parses the field `name`, which must be there.
    pub fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Refusal> {
        self.optional(name)?.ok_or_else(|| Code::Malformed.because(format!("{name}: is missing")))
    }
}
