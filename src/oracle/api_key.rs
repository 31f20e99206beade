//! A source's API key, which goes in a header and nowhere else.

use std::path::Path;

use reqwest::header::{AUTHORIZATION, HeaderName, HeaderValue};
use toml::{Table, Value};
use url::Url;
use zeroize::Zeroizing;

use super::secrets::SHORTEST_SECRET_BYTES;
use crate::error::require;
use crate::system::files;
use crate::{Error, Result};

const MAX_KEY_BYTES: usize = 4096;
const FIELDS: [&str; 4] = ["header", "scheme", "file", "variable"];
const SHAPE: &str = "must be like { header = \"x-api-key\", file = \"key.txt\" }, or have \
    `variable` for `file`, and may have a `scheme`. The key itself never goes in this file";
/// Headers that mean something else to HTTP, or that a proxy would take for its own.
const RESERVED_HEADERS: [&str; 8] = [
    "accept",
    "connection",
    "content-length",
    "content-type",
    "host",
    "proxy-authorization",
    "transfer-encoding",
    "user-agent",
];

/// A key, and the header that carries it.
pub struct ApiKey {
    /// The header's name.
    pub header: HeaderName,
    /// The header's value: the key, after its scheme if it has one.
    pub value: HeaderValue,
    /// The key alone.
    pub key: Zeroizing<String>,
}

impl ApiKey {
    /// Reads the `api_key` of the source at `url`, and the key that it names.
    ///
    /// It takes plain TOML, because serde's errors would quote a key that was written there.
    pub fn read(written: &Value, url: &str, folder: &Path) -> Result<Self> {
        let table = written.as_table().ok_or_else(|| Error::input(SHAPE))?;
        let is_known =
            |(name, value): (&String, &Value)| FIELDS.contains(&name.as_str()) && value.is_str();
        require!(table.iter().all(is_known), "{SHAPE}");
        let header = read_header(table)?;
        check_url(url, &header)?;
        let key = read_key(table, folder)?;
        let value = header_value(field(table, "scheme"), &key)?;
        Ok(Self { header, value, key })
    }
}

fn field<'a>(table: &'a Table, name: &str) -> Option<&'a str> {
    table.get(name)?.as_str()
}

fn read_header(table: &Table) -> Result<HeaderName> {
    let name = field(table, "header").ok_or_else(|| Error::input(SHAPE))?;
    let header = HeaderName::try_from(name)
        .map_err(|_| Error::input("header: must be a header's name alone, such as x-api-key"))?;
    require!(!RESERVED_HEADERS.contains(&header.as_str()), "header: {header} cannot carry a key");
    Ok(header)
}

fn check_url(url: &str, header: &HeaderName) -> Result<()> {
    let Some(url) = Url::parse(url).ok().filter(|url| url.scheme() == "https") else {
        return Err(Error::input("is sent only to a URL that begins with https://"));
    };
    let has_login = !url.username().is_empty() || url.password().is_some();
    require!(
        !has_login || header != AUTHORIZATION,
        "the URL has a login, which takes the header authorization too; keep one of them"
    );
    Ok(())
}

fn read_key(table: &Table, folder: &Path) -> Result<Zeroizing<String>> {
    let text = match (field(table, "file"), field(table, "variable")) {
        (Some(file), None) => files::read_token(&folder.join(file))?,
        // The error leaves the name out, in case the key was written in its place.
        (None, Some(name)) => std::env::var(name)
            .map(Zeroizing::new)
            .map_err(|_| Error::input("variable: the environment has none of that name"))?,
        _ => return Err(Error::input(SHAPE)),
    };
    let key = text.trim();
    require!(
        (SHORTEST_SECRET_BYTES..=MAX_KEY_BYTES).contains(&key.len())
            && key.bytes().all(|byte| byte.is_ascii_graphic()),
        "the key must be {SHORTEST_SECRET_BYTES} to {MAX_KEY_BYTES} ASCII characters, with no space"
    );
    Ok(Zeroizing::new(key.into()))
}

fn header_value(scheme: Option<&str>, key: &str) -> Result<HeaderValue> {
    let text = Zeroizing::new(match scheme.map(str::trim) {
        Some(scheme) => {
            let is_word = scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
            require!(is_word && !scheme.is_empty(), "scheme: must be one word, such as Bearer");
            [scheme, " ", key].concat()
        }
        None => key.into(),
    });
    let mut value = HeaderValue::from_str(&text).expect("it is printable ASCII");
    value.set_sensitive(true);
    Ok(value)
}
