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
    fn from_json(value: Value) -> Result<Self>;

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

/// RFC 8785.
pub fn canonical(value: &impl Serialize) -> String {
    serde_json_canonicalizer::to_string(value).expect("the protocol's types have string keys")
}

/// One line of JSON.
pub fn line(value: &impl Serialize) -> String {
    line_of_about(128, value)
}

/// The same, for a caller that knows how long it will be: growing a buffer copies and wipes it.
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
    pub fn required<T: Json>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::input(format!("{name}: is missing")))
    }

    pub fn optional<T: Json>(&mut self, name: &str) -> Result<Option<T>> {
        self.0.swap_remove(name).map(T::from_json).transpose().map_err(|error| error.within(name))
    }

    pub fn format(&mut self, known: &str) -> Result<()> {
        check_format(&self.required::<String>("format")?, known)
    }

    /// Refuses whatever was not read, as a request must.
    pub fn finish<T>(self, read: T) -> Result<T> {
        refuse_unknown(&self.0).map(|()| read)
    }

    pub fn rest(self) -> Map<String, Value> {
        self.0
    }
}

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

    visit_scalars!(visit_bool: bool, visit_u64: u64, visit_i64: i64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Unrepeated(item)) = source.next_element()? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some((name, Unrepeated(value))) = source.next_entry()? {
            if fields.insert(name, value).is_some() {
                return Err(de::Error::custom("a field is repeated"));
            }
        }
        Ok(Value::Object(fields))
    }
}
