//! An oracle's TOML file. File names in it are relative to it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use toml::{Spanned, Value};

use super::api_key::ApiKey;
use super::predicate::Predicate;
use super::source::{ContractCall, Query, Source};
use crate::client::web;
use crate::error::require;
use crate::protocol::{Hex, SigningKey};
use crate::system::human::Seconds;
use crate::system::{files, text};
use crate::{Error, Result};

const DEFAULT_INTERVAL_SECONDS: u64 = 3600;
const DEFAULT_MAX_AGE_SECONDS: u64 = 3600;
const DEFAULT_TIMEOUT_SECONDS: u64 = 15;
const MAX_TIMEOUT_SECONDS: u64 = 3600;

/// The file as it is written. Its methods check the values and fill in the defaults; those that
/// take the file's `text` use it to say on which line a fault is.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// The `path.json` of the path to attest for.
    pub path: PathBuf,
    key: PathBuf,
    key_passphrase_file: Option<PathBuf>,
    /// Where the attestation goes.
    pub out: PathBuf,
    evidence: Option<PathBuf>,
    quorum: Spanned<usize>,
    interval: Option<Seconds>,
    timeout: Option<Seconds>,
    max_age: Option<Seconds>,
    test: Option<WrittenTest>,
    sources: Vec<Spanned<WrittenSource>>,
}

/// A table of one operator and its operand, such as `{ at_least = 100 }`.
type WrittenTest = Spanned<BTreeMap<String, Value>>;

/// One `[[sources]]` table, which may have the fields of any kind.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenSource {
    name: String,
    kind: String,
    url: String,
    ca_file: Option<PathBuf>,
    api_key: Option<Value>,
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

impl Config {
    /// The sources, ready to be asked. None comes twice.
    pub fn sources(&self, text: &str, folder: &Path) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        for spanned in &self.sources {
            let written = spanned.get_ref();
            let on_its_line = |error| text::on_line(text, spanned.span().start, error);
            let Some(test) = written.test.as_ref().or(self.test.as_ref()) else {
                let problem = "this source has no `test`, and there is none for all";
                return Err(on_its_line(Error::input(problem)));
            };
            let predicate = read_test(test.get_ref())
                .map_err(|error| text::on_line(text, test.span().start, error))?;
            let source = self.source(written, predicate, &sources, folder).map_err(on_its_line)?;
            sources.push(source);
        }
        Ok(sources)
    }

    /// How many sources must agree: at least one, and no more than there are.
    pub fn quorum(&self, text: &str) -> Result<usize> {
        let quorum = *self.quorum.get_ref();
        let count = self.sources.len();
        if !(1..=count).contains(&quorum) {
            let problem = format!("quorum: must be 1 to {count}, the number of sources");
            return Err(text::on_line(text, self.quorum.span().start, Error::input(problem)));
        }
        Ok(quorum)
    }

    /// Reads the verifier's key. An oracle runs unattended, so any passphrase comes from a file.
    pub fn read_key(&self, folder: &Path) -> Result<SigningKey> {
        let passphrase = || match &self.key_passphrase_file {
            Some(file) => files::read_passphrase(&folder.join(file)),
            None => Err(Error::input("has a passphrase; set key_passphrase_file")),
        };
        files::read_with(&folder.join(&self.key), |pem| SigningKey::from_pem(pem, passphrase))
    }

    /// Where the rounds that ended in an attestation are kept.
    pub fn evidence_folder(&self, folder: &Path) -> PathBuf {
        folder.join(self.evidence.as_deref().unwrap_or(Path::new("evidence")))
    }

    /// The pause between rounds, which is at least a second.
    pub fn interval(&self) -> Duration {
        let seconds = self.interval.map_or(DEFAULT_INTERVAL_SECONDS, |interval| interval.0);
        Duration::from_secs(seconds.max(1))
    }

    fn timeout(&self) -> Duration {
        let seconds = self.timeout.map_or(DEFAULT_TIMEOUT_SECONDS, |timeout| timeout.0);
        Duration::from_secs(seconds.clamp(1, MAX_TIMEOUT_SECONDS))
    }

    fn source(
        &self,
        written: &WrittenSource,
        predicate: Predicate,
        earlier: &[Source],
        folder: &Path,
    ) -> Result<Source> {
        let query = written.query()?;
        let is_twin = |other: &Source| {
            other.name == written.name || (other.url == written.url && other.query == query)
        };
        require!(
            !earlier.iter().any(is_twin),
            "this source, or its name, is there twice, and would count twice"
        );
        let ca_file = written.ca_file.as_ref().map(|file| folder.join(file));
        let max_age = written.max_age.or(self.max_age);
        let read_api_key = |api_key| ApiKey::read(api_key, &written.url, folder);
        let api_key = written.api_key.as_ref().map(read_api_key).transpose();
        Ok(Source {
            name: written.name.clone(),
            url: written.url.clone(),
            http: web::client(&written.url, ca_file.as_deref(), self.timeout())?,
            api_key: api_key.map_err(|error| error.within("api_key"))?,
            query,
            predicate,
            max_age_seconds: max_age.map_or(DEFAULT_MAX_AGE_SECONDS, |age| age.0),
        })
    }
}

impl WrittenSource {
    fn query(&self) -> Result<Query> {
        let has_json_field = self.value.is_some() || self.time.is_some() || self.undated;
        let has_call_field = self.to.is_some()
            || self.data.is_some()
            || self.word.is_some()
            || self.signed.is_some()
            || self.decimals.is_some();
        match self.kind.as_str() {
            "json" if !has_call_field && self.chain_id.is_none() => self.json_query(),
            "evm-time" if !has_json_field && !has_call_field => {
                Ok(Query::BlockTime { chain_id: self.required("chain_id", &self.chain_id)? })
            }
            "evm-call" if !has_json_field => self.contract_call().map(Query::Call),
            "json" | "evm-time" | "evm-call" => Err(Error::input(format!(
                "this source has a field that is not for the kind {}",
                self.kind
            ))),
            _ => Err(Error::input("kind: must be json, evm-time or evm-call")),
        }
    }

    fn json_query(&self) -> Result<Query> {
        require!(
            self.time.is_some() != self.undated,
            "time: point to the reading's time, so that a stale one shows; or say undated = true"
        );
        let value = self.required("value", &self.value)?;
        let is_pointer = |text: &String| text.is_empty() || text.starts_with('/');
        require!(
            is_pointer(&value) && self.time.iter().all(is_pointer),
            "value and time are JSON Pointers, such as \"/data/price\""
        );
        Ok(Query::Json { value, time: self.time.clone() })
    }

    fn contract_call(&self) -> Result<ContractCall> {
        let to = self.required("to", &self.to)?;
        let data = self.required("data", &self.data)?;
        require!(
            to.strip_prefix("0x").is_some_and(|digits| digits.parse::<Hex<20>>().is_ok()),
            "to: must be 0x and 40 hex digits"
        );
        require!(
            data.strip_prefix("0x").is_some_and(|digits| hex::decode(digits).is_ok()),
            "data: must be 0x and hex"
        );
        Ok(ContractCall {
            chain_id: self.required("chain_id", &self.chain_id)?,
            to,
            data,
            word: self.word.unwrap_or(0),
            signed: self.signed.unwrap_or(false),
            decimals: self.decimals.unwrap_or(0),
        })
    }

    /// The value of the field `name`, which this kind of source cannot do without.
    fn required<T: Clone>(&self, name: &str, field: &Option<T>) -> Result<T> {
        let missing =
            || Error::input(format!("{name}: a source of the kind {} needs it", self.kind));
        field.clone().ok_or_else(missing)
    }
}

fn read_test(test: &BTreeMap<String, Value>) -> Result<Predicate> {
    let [(operator, operand)] = Vec::from_iter(test)[..] else {
        return Err(Error::input("test: must have one entry, such as { at_least = 100 }"));
    };
    let operand = match operand {
        Value::String(text) => text.clone(),
        Value::Datetime(written) => written.to_string(),
        other => other.to_string(),
    };
    Predicate::new(operator, &operand)
        .map_err(|error| error.within(format!("test: {}", text::printable(operator))))
}
