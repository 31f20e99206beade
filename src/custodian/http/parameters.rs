//! The values in a request's address: how `openapi.yaml` describes each, and how searches are read.

use schemars::{SchemaGenerator, json_schema};
use serde_json::json;

use super::examples;
use super::form::Form;
use super::schema::Parameter;
use crate::custodian::ledger::search::{LogSearch, PathSearch, StateFilter, TokenSearch};
use crate::custodian::policy::Position;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hex, PathId};

const DEFAULT_PAGE_SIZE: u64 = 50;
const MAX_PAGE_SIZE: u64 = 500;

/// Every `{placeholder}` that a route of the API may have.
pub const PLACEHOLDERS: &[Parameter] = &[PATH_ID, ID, IDENTITY];
/// The query of a request for a consistency proof.
pub const LOG_SIZES: &[Parameter] = &[FROM, TO];
/// The query of a list that cannot be searched.
pub const PAGING: &[Parameter] = &[CURSOR, LIMIT];
/// The query that [`token_search`] reads.
pub const TOKEN_SEARCH: &[Parameter] = &[NAME, CURSOR, LIMIT];
/// The query that [`path_search`] reads.
pub const PATH_SEARCH: &[Parameter] = &[STATE, TEXT, CURSOR, LIMIT];
/// The query that [`log_search`] reads.
pub const LOG_SEARCH: &[Parameter] = &[PATH, EVENT, TEXT, CURSOR, LIMIT];

/// Which paths `query` asks for.
pub fn path_search(query: &Form) -> Result<PathSearch<'_>, Refusal> {
    Ok(PathSearch {
        limit: page_size(query)?,
        from: query.optional(CURSOR.name)?,
        state: query.optional(STATE.name)?,
        text: query.text(TEXT.name),
    })
}

/// Which tokens `query` asks for.
pub fn token_search(query: &Form) -> Result<TokenSearch<'_>, Refusal> {
    Ok(TokenSearch {
        limit: page_size(query)?,
        from: query.optional(CURSOR.name)?,
        text: query.text(NAME.name),
    })
}

/// Which entries `query` asks for.
pub fn log_search(query: &Form) -> Result<LogSearch<'_>, Refusal> {
    let position = |cursor: Hex<8>| Position(u64::from_be_bytes(cursor.0));
    Ok(LogSearch {
        limit: page_size(query)?,
        from: query.optional(CURSOR.name)?.map(position),
        event: query.optional(EVENT.name)?,
        text: query.text(TEXT.name),
        path_id: query.optional(PATH.name)?,
    })
}

/// How many rows `query` asks for.
pub fn page_size(query: &Form) -> Result<u64, Refusal> {
    match query.optional(LIMIT.name)?.unwrap_or(DEFAULT_PAGE_SIZE) {
        size @ 1..=MAX_PAGE_SIZE => Ok(size),
        _ => Err(Code::Malformed.because(format!("limit: must be 1 to {MAX_PAGE_SIZE}"))),
    }
}

const PATH_ID: Parameter = Parameter {
    name: "path_id",
    description: "A PathID",
    is_required: true,
    schema: SchemaGenerator::subschema_for::<PathId>,
    example: Some(|| json!(examples::path_id())),
};

const PATH: Parameter = Parameter { name: "path", is_required: false, ..PATH_ID };

const ID: Parameter = Parameter {
    name: "id",
    description: "As listed",
    is_required: true,
    schema: SchemaGenerator::subschema_for::<Hex<8>>,
    example: Some(|| json!(examples::token().id)),
};

const IDENTITY: Parameter = Parameter {
    name: "identity",
    description: "A custodian's long-lived key, in hex",
    is_required: true,
    schema: SchemaGenerator::subschema_for::<Hex<32>>,
    example: Some(|| json!(Hex(*examples::card().identity.as_bytes()))),
};

const FROM: Parameter = Parameter {
    name: "from",
    description: "The older size",
    is_required: true,
    schema: SchemaGenerator::subschema_for::<u64>,
    example: Some(|| json!(0)),
};

const TO: Parameter =
    Parameter { name: "to", description: "The newer size", example: Some(|| json!(1)), ..FROM };

const STATE: Parameter = Parameter {
    name: "state",
    description: "`open` is `pending` or `active`. \
        `live` is neither `revoked` nor `lost`, and lists by customer",
    is_required: false,
    schema: SchemaGenerator::subschema_for::<StateFilter>,
    example: Some(|| json!(StateFilter::Pending)),
};

const EVENT: Parameter = Parameter {
    name: "event",
    description: "Only entries of this event",
    is_required: false,
    schema: SchemaGenerator::subschema_for::<Event>,
    example: Some(|| json!(Event::Released)),
};

const TEXT: Parameter = Parameter {
    name: "q",
    description: "Text to look for, or the start of a PathID. \
        A path is also found by its customer's name or token id",
    is_required: false,
    schema: SchemaGenerator::subschema_for::<String>,
    example: Some(|| json!("probate")),
};

const NAME: Parameter = Parameter {
    description: "Part of a token's name, its id or its role",
    example: Some(|| json!(examples::token().name)),
    ..TEXT
};

const LIMIT: Parameter = Parameter {
    name: "limit",
    description: "The size of a page",
    is_required: false,
    schema: |_| json_schema!({"type": "integer", "minimum": 1, "maximum": MAX_PAGE_SIZE}),
    example: Some(|| json!(DEFAULT_PAGE_SIZE)),
};

const CURSOR: Parameter = Parameter {
    name: "cursor",
    description: "`next` from the page before",
    is_required: false,
    schema: SchemaGenerator::subschema_for::<String>,
    example: None,
};
