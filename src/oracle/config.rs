//! An oracle's TOML file. File names in it are relative to it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use toml::{Spanned, Value};

use super::source::{Query, Source, Test};
use crate::client::web;
use crate::error::require;
use crate::protocol::kit::PathInfo;
use crate::protocol::{Action, Hex, SigningKey};
use crate::system::human::Seconds;
use crate::system::{files, text};
use crate::{Error, Result};

pub struct Oracle {
    pub(super) path: PathInfo,
    pub(super) key: SigningKey,
    pub(super) quorum: usize,
    pub(super) sources: Vec<Source>,
    pub(super) evidence: PathBuf,
    /// Where the attestation goes.
    pub out: PathBuf,
    /// Between rounds, as a service.
    pub interval: Duration,
}

type WrittenTest = Spanned<BTreeMap<String, Value>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    path: PathBuf,
    key: PathBuf,
    key_passphrase_file: Option<PathBuf>,
    out: PathBuf,
    evidence: Option<PathBuf>,
    quorum: Spanned<usize>,
    interval: Option<Seconds>,
    timeout: Option<Seconds>,
    max_age: Option<Seconds>,
    test: Option<WrittenTest>,
    sources: Vec<Spanned<WrittenSource>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenSource {
    name: String,
    kind: String,
    url: String,
    ca_file: Option<PathBuf>,
    max_age: Option<Seconds>,
    test: Option<WrittenTest>,
    value: Option<String>,
    time: Option<String>,
    #[serde(default)]
    undated: bool,
    chain_id: Option<u64>,
    to: Option<String>,
    data: Option<String>,
    word: Option<usize>,
    signed: Option<bool>,
    decimals: Option<u8>,
}

impl Oracle {
    pub fn read(file: &Path) -> Result<Self> {
        files::read_with(file, |text| Self::parse(text, files::parent(file)))
    }

    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        let written: Written = text::toml(text)?;
        let on_line = |span: std::ops::Range<usize>| {
            move |error: Error| text::on_line(text, span.start, error)
        };
        let timeout =
            Duration::from_secs(written.timeout.map_or(15, |timeout| timeout.0.clamp(1, 3600)));
        let mut sources: Vec<Source> = Vec::new();
        for spanned in &written.sources {
            let source = spanned.get_ref();
            let test = source.test.as_ref().or(written.test.as_ref()).ok_or_else(|| {
                Error::input("this source has no `test`, and there is none for all")
            });
            let test = test.map_err(on_line(spanned.span()))?;
            let test = read_test(test.get_ref()).map_err(on_line(test.span()))?;
            let read = || {
                let query = source.query()?;
                let twin = |other: &Source| {
                    other.name == source.name || (other.url == source.url && other.query == query)
                };
                require!(
                    !sources.iter().any(twin),
                    "this source, or its name, is there twice, and would count twice"
                );
                let http = web::client(
                    &source.url,
                    source.ca_file.as_ref().map(|file| folder.join(file)).as_deref(),
                    timeout,
                )?;
                let max_age = source.max_age.or(written.max_age).map_or(3600, |age| age.0);
                Ok(Source {
                    name: source.name.clone(),
                    url: source.url.clone(),
                    http,
                    query,
                    test,
                    max_age,
                })
            };
            sources.push(read().map_err(on_line(spanned.span()))?);
        }
        let quorum = *written.quorum.get_ref();
        if !(1..=sources.len()).contains(&quorum) {
            return Err(on_line(written.quorum.span())(Error::input(format!(
                "quorum: must be 1 to {}, the number of sources",
                sources.len()
            ))));
        }
        let passphrase = || match &written.key_passphrase_file {
            Some(file) => files::read_passphrase(&folder.join(file)),
            None => Err(Error::input("has a passphrase; set key_passphrase_file")),
        };
        let key = files::read_with(&folder.join(&written.key), |pem| {
            SigningKey::from_pem(pem, passphrase)
        })?;
        let path = PathInfo::read(&folder.join(&written.path))?;
        path.check_signer(Action::Release, &key.public())?;
        let evidence = folder.join(written.evidence.as_deref().unwrap_or(Path::new("evidence")));
        let interval =
            Duration::from_secs(written.interval.map_or(3600, |interval| interval.0.max(1)));
        Ok(Self { path, key, quorum, sources, evidence, out: folder.join(&written.out), interval })
    }
}

impl WrittenSource {
    fn query(&self) -> Result<Query> {
        let needed = |name: &str| {
            Error::input(format!("{name}: a source of the kind {} needs it", self.kind))
        };
        let is_json = self.value.is_some() || self.time.is_some() || self.undated;
        let is_call = self.to.is_some()
            || self.data.is_some()
            || self.word.is_some()
            || self.signed.is_some()
            || self.decimals.is_some();
        match self.kind.as_str() {
            "json" if !is_call && self.chain_id.is_none() => {
                require!(
                    self.time.is_some() != self.undated,
                    "time: point to the reading's time, so that a stale one shows; or say undated = true"
                );
                let value = self.value.clone().ok_or_else(|| needed("value"))?;
                let is_pointer = |text: &String| text.is_empty() || text.starts_with('/');
                require!(
                    is_pointer(&value) && self.time.iter().all(is_pointer),
                    "value and time are JSON Pointers, such as \"/data/price\""
                );
                Ok(Query::Json { value, time: self.time.clone() })
            }
            "evm-time" if !is_json && !is_call => {
                Ok(Query::BlockTime { chain_id: self.chain_id.ok_or_else(|| needed("chain_id"))? })
            }
            "evm-call" if !is_json => {
                let (to, data) = (
                    self.to.clone().ok_or_else(|| needed("to"))?,
                    self.data.clone().ok_or_else(|| needed("data"))?,
                );
                require!(
                    to.strip_prefix("0x").is_some_and(|digits| digits.parse::<Hex<20>>().is_ok()),
                    "to: must be 0x and 40 hex digits"
                );
                require!(
                    data.strip_prefix("0x").is_some_and(|digits| hex::decode(digits).is_ok()),
                    "data: must be 0x and hex"
                );
                let chain_id = self.chain_id.ok_or_else(|| needed("chain_id"))?;
                Ok(Query::Call {
                    chain_id,
                    to,
                    data,
                    word: self.word.unwrap_or(0),
                    signed: self.signed.unwrap_or(false),
                    decimals: self.decimals.unwrap_or(0),
                })
            }
            "json" | "evm-time" | "evm-call" => Err(Error::input(format!(
                "this source has a field that is not for the kind {}",
                self.kind
            ))),
            _ => Err(Error::input("kind: must be json, evm-time or evm-call")),
        }
    }
}

fn read_test(test: &BTreeMap<String, Value>) -> Result<Test> {
    let [(operator, operand)] = Vec::from_iter(test)[..] else {
        return Err(Error::input("test: must have one entry, such as { at_least = 100 }"));
    };
    let operand = match operand {
        Value::String(text) => text.clone(),
        Value::Datetime(written) => written.to_string(),
        other => other.to_string(),
    };
    Test::new(operator, &operand)
        .map_err(|error| error.within(format!("test: {}", text::printable(operator))))
}
