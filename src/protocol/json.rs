//! The strict JSON reader. Its errors name the field and never echo a value, which may be secret.

use std::fmt;

use serde::Serialize;
use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::error::require;
use crate::{Error, Result};

/// Every number in the protocol is below this, so that any JSON reader keeps it exact.
pub const NUMBER_LIMIT: u64 = 1 << 53;

/// A type with one strict reading from JSON.
pub trait Json: Sized {
    /// Reads a parsed value. An error names the field at fault, and never its value.
    fn from_json(value: Value) -> Result<Self>;

    /// Parses `bytes` with [`parse`], and reads the result.
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_json(parse(bytes)?)
    }
}

/// Parses JSON, refusing an object that has a field twice.
pub fn parse(bytes: &[u8]) -> Result<Value> {
    serde_json::from_slice::<Unrepeated>(bytes)
        .map(|parsed| parsed.0)
        .map_err(|error| Error::input(format!("not valid JSON: {error}")))
}

/// The canonical form of RFC 8785, which is what gets hashed and signed.
pub fn canonical(value: &impl Serialize) -> String {
    serde_json_canonicalizer::to_string(value).expect("the protocol's types have string keys")
}

/// One line of JSON.
pub fn line(value: &impl Serialize) -> String {
    line_of_about(128, value)
}

/// One line of JSON, for a caller that knows roughly its `length` in bytes. Growing a buffer would
/// copy and wipe it.
pub fn line_of_about(length: usize, value: &impl Serialize) -> String {
    let mut text = Vec::with_capacity(length);
    serde_json::to_writer(&mut text, value).expect("the protocol's types have string keys");
    String::from_utf8(text).expect("JSON is UTF-8")
}

/// Indented JSON with a final line feed, for files that people open.
pub fn pretty(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).expect("the protocol's types have string keys") + "\n"
}

/// Checks a file's `format`, and tells a newer version of it from another kind of file.
pub fn check_format(found: &str, known: &str) -> Result<()> {
    let family = known.trim_end_matches(|c: char| c.is_ascii_digit());
    let version = found.strip_prefix(family).and_then(|digits| digits.parse::<u32>().ok());
    match version {
        _ if found == known => Ok(()),
        Some(version) => Err(Error::input(format!(
            "its format is {family}{version}, and this program knows {known}; use a newer ctdap"
        ))),
        None => Err(Error::input(format!("its format is not {known}"))),
    }
}

/// The fields of an object that are still to be read.
pub struct Fields(Map<String, Value>);

impl Fields {
    /// Takes out and reads a field that must be there.
    pub fn required<T: Json>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::input(format!("{name}: is missing")))
    }

    /// Takes out and reads a field that may be left out. It may not be `null`.
    pub fn optional<T: Json>(&mut self, name: &str) -> Result<Option<T>> {
        let value = self.0.swap_remove(name);
        value.map(T::from_json).transpose().map_err(|error| error.within(name))
    }

    /// Takes out the field `format`, and checks it with [`check_format`].
    pub fn format(&mut self, known: &str) -> Result<()> {
        check_format(&self.required::<String>("format")?, known)
    }

    /// Refuses any field that was not read, as a request must, and otherwise gives `read` back.
    pub fn finish<T>(self, read: T) -> Result<T> {
        refuse_unknown(&self.0).map(|()| read)
    }

    /// The fields that were not read, for a document that may gain fields.
    pub fn rest(self) -> Map<String, Value> {
        self.0
    }
}

/// Fails if there is any field. It names the field only if that looks like a name, since a secret
/// may have been pasted in its place.
pub fn refuse_unknown(fields: &Map<String, Value>) -> Result<()> {
    let looks_like_a_name = |name: &str| {
        name.len() <= 24 && name.bytes().all(|c| c.is_ascii_alphabetic() || b"_-".contains(&c))
    };
    match fields.keys().next() {
        None => Ok(()),
        Some(name) if looks_like_a_name(name) => {
            Err(Error::input(format!("{name}: unknown field")))
        }
        Some(_) => Err(Error::input("has an unknown field")),
    }
}

/// The type of a struct's field, which says whether an object must have that field.
pub(super) trait Field: Sized {
    /// Takes out and reads the field `name`.
    fn take(fields: &mut Fields, name: &str) -> Result<Self>;
}

impl<T: Json> Field for T {
    fn take(fields: &mut Fields, name: &str) -> Result<Self> {
        fields.required(name)
    }
}

impl<T: Json> Field for Option<T> {
    fn take(fields: &mut Fields, name: &str) -> Result<Self> {
        fields.optional(name)
    }
}

impl Json for Fields {
    fn from_json(value: Value) -> Result<Self> {
        match value {
            Value::Object(fields) => Ok(Self(fields)),
            _ => Err(Error::input("must be a JSON object")),
        }
    }
}

impl Json for Value {
    fn from_json(value: Value) -> Result<Self> {
        Ok(value)
    }
}

impl Json for String {
    fn from_json(value: Value) -> Result<Self> {
        match value {
            Value::String(text) => Ok(text),
            _ => Err(Error::input("must be a string")),
        }
    }
}

impl Json for bool {
    fn from_json(value: Value) -> Result<Self> {
        value.as_bool().ok_or_else(|| Error::input("must be true or false"))
    }
}

impl Json for u64 {
    fn from_json(value: Value) -> Result<Self> {
        let number = value.as_u64().filter(|number| *number < NUMBER_LIMIT);
        number.ok_or_else(|| Error::input("must be a whole number from 0 to 2^53 - 1"))
    }
}

impl Json for u32 {
    fn from_json(value: Value) -> Result<Self> {
        let number = value.as_u64().and_then(|number| number.try_into().ok());
        number.ok_or_else(|| Error::input("must be a whole number from 0 to 2^32 - 1"))
    }
}

impl<T: Json> Json for Vec<T> {
    fn from_json(value: Value) -> Result<Self> {
        let Value::Array(items) = value else { return Err(Error::input("must be a list")) };
        require!(items.len() <= 256, "has too many items");
        (1..)
            .zip(items)
            .map(|(n, item)| T::from_json(item).map_err(|error| error.within(format!("item {n}"))))
            .collect()
    }
}

/// Lets serde read a [`Json`] type inside a lenient document, such as a log entry.
macro_rules! deserialize_strictly {
    ($type:ty) => {
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let value = serde_json::Value::deserialize(from)?;
                $crate::protocol::json::Json::from_json(value).map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use deserialize_strictly;

/// A value in which no object has a field twice. `Value` alone would keep the last silently.
struct Unrepeated(Value);

impl<'de> Deserialize<'de> for Unrepeated {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(UnrepeatedVisitor).map(Self)
    }
}

struct UnrepeatedVisitor;

macro_rules! visit_scalars {
    ($($method:ident: $type:ty),+) => {$(
        fn $method<E>(self, value: $type) -> Result<Value, E> {
            Ok(value.into())
        }
    )+};
}

impl<'de> Visitor<'de> for UnrepeatedVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    visit_scalars!(visit_bool: bool, visit_str: &str);
    visit_scalars!(visit_u64: u64, visit_i64: i64, visit_f64: f64);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Unrepeated(item)) = access.next_element()? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some((name, Unrepeated(value))) = access.next_entry()? {
            if fields.insert(name, value).is_some() {
                return Err(de::Error::custom("a field is repeated"));
            }
        }
        Ok(Value::Object(fields))
    }
}
