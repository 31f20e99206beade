//! JSON Schemas for `openapi.yaml`, derived from the types that the routes read and write.
//!
//! Doc comments become descriptions. Two rules of the protocol hold for every type, and so are
//! applied here: a number is below 2^53, and a field that is absent is left out, never `null`.

use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::protocol::json::NUMBER_LIMIT;

const COMPONENTS: &str = "/components/schemas";

/// Gives a type's schema, or a reference to it if the type has a name in the document.
pub type SchemaOf = fn(&mut SchemaGenerator) -> Schema;

/// The body of a request or a response, as the API's document describes it.
pub struct Content {
    /// Its `Content-Type`, without parameters.
    pub media_type: &'static str,
    /// What form it has.
    pub schema: SchemaOf,
    /// Examples are signed, so they are made only if the document is asked for.
    pub example: Box<dyn Fn() -> Value + Send + Sync>,
}

impl Content {
    /// A `T` in JSON.
    pub fn json<T: JsonSchema + Serialize>(
        example: impl Fn() -> T + Send + Sync + 'static,
    ) -> Self {
        Self::described_by::<T>("application/json", move || json!(example()))
    }

    /// A `T` in JSON, where `T` holds a secret and so is not `Serialize`.
    pub fn secret_json<T: JsonSchema>(example: fn() -> Value) -> Self {
        Self::described_by::<T>("application/json", example)
    }

    /// Text of `media_type`.
    pub fn text(media_type: &'static str, example: fn() -> String) -> Self {
        Self::described_by::<String>(media_type, move || example().into())
    }

    fn described_by<T: JsonSchema>(
        media_type: &'static str,
        example: impl Fn() -> Value + Send + Sync + 'static,
    ) -> Self {
        Self { media_type, schema: SchemaGenerator::subschema_for::<T>, example: Box::new(example) }
    }
}

/// A value in a request's address, as the API's document describes it.
pub struct Parameter {
    /// Its name in the query, or that of its `{placeholder}`.
    pub name: &'static str,
    /// What it means.
    pub description: &'static str,
    /// Whether the request is refused without it.
    pub is_required: bool,
    /// What form it has.
    pub schema: SchemaOf,
    /// `None` if no value makes sense without an earlier response.
    pub example: Option<fn() -> Value>,
}

/// Makes schemas, and collects the named ones that they refer to.
pub struct Schemas(SchemaGenerator);

impl Schemas {
    /// An empty collection.
    pub fn new() -> Self {
        // As for serialising: a field is required unless serde may skip it.
        let mut settings = SchemaSettings::draft2020_12().for_serialize();
        settings.definitions_path = COMPONENTS.into();
        settings.transforms.push(Box::new(RecursiveTransform(adapt)));
        Self(settings.into_generator())
    }

    /// The schema that `schema_of` gives, as it stands in the document.
    pub fn get(&mut self, schema_of: SchemaOf) -> Value {
        let mut schema = schema_of(&mut self.0);
        RecursiveTransform(adapt).transform(&mut schema);
        schema.into()
    }

    /// Every schema that was referred to, in the order of their names.
    pub fn into_components(mut self) -> Map<String, Value> {
        let mut components = self.0.take_definitions(true);
        let number = json!({
            "description": "Instants are Unix seconds, and durations seconds.",
            "type": "integer",
            "minimum": 0,
            "maximum": NUMBER_LIMIT - 1,
        });
        components.insert("Number".into(), number);
        components.sort_keys();
        components
    }
}

/// Makes one derived schema say what the protocol does.
fn adapt(schema: &mut Schema) {
    let Some(schema) = schema.as_object_mut() else { return };
    // A default says how leniently our own client reads, which is no promise of the API.
    schema.shift_remove("default");
    if let Some(Value::String(comment)) = schema.shift_remove("description") {
        schema.shift_insert(0, "description".into(), comment.replace('\n', " ").into());
    }
    if schema.get("type").is_some_and(|kind| kind == "integer") {
        limit_number(schema);
    }
    let required = schema.get("required").and_then(Value::as_array).cloned().unwrap_or_default();
    if let Some(Value::Object(properties)) = schema.get_mut("properties") {
        for (name, property) in properties {
            if !required.iter().any(|required| required == name)
                && let Value::Object(property) = property
            {
                forbid_null(property);
            }
        }
    }
}

/// Puts the protocol's limit in place of the width of Rust's type.
fn limit_number(schema: &mut Map<String, Value>) {
    schema.shift_remove("format");
    if schema.contains_key("maximum") {
        return;
    }
    if schema.get("minimum").is_some_and(|minimum| minimum == 0) {
        schema.shift_remove("type");
        schema.shift_remove("minimum");
        schema.insert("$ref".into(), format!("#{COMPONENTS}/Number").into());
    } else {
        schema.insert("maximum".into(), (NUMBER_LIMIT - 1).into());
    }
}

/// Turns the schema of an `Option<T>` into that of `T`.
fn forbid_null(schema: &mut Map<String, Value>) {
    if let Some(Value::Array(choices)) = schema.get("anyOf")
        && let [Value::Object(some), none] = &choices[..]
        && none["type"] == "null"
    {
        let some = some.clone();
        schema.shift_remove("anyOf");
        schema.extend(some);
    }
    if let Some(Value::Array(kinds)) = schema.get("type")
        && let [some, none] = &kinds[..]
        && none == "null"
    {
        schema.insert("type".into(), some.clone());
    }
    if let Some(Value::Array(values)) = schema.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
}
