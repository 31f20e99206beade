//! Reading one source: a JSON value over HTTPS, or an EVM chain's finalized state over JSON-RPC.

use reqwest::blocking::{Client, RequestBuilder};
use serde_json::{Value, json};

use super::api_key::ApiKey;
use super::node_error;
use super::number::Number;
use super::predicate::Predicate;
use super::secrets::Secrets;
use crate::client::web::{self, Response};
use crate::protocol::json;

/// Room for a block with its transactions' hashes.
const MAX_RESPONSE_BYTES: u64 = 1 << 20;
const MAX_STRING_BYTES: usize = 200;

/// One place that the oracle asks, and what it must say to count towards the quorum.
pub struct Source {
    /// What the evidence and the output call it.
    pub name: String,
    /// It may hold an API key, so only its host is ever shown.
    pub url: String,
    /// A client with the time limit, and the certificates that are trusted for this source.
    pub http: Client,
    /// Sent with every request. The client follows no redirect, so no other host gets it.
    pub api_key: Option<ApiKey>,
    /// What to ask it.
    pub query: Query,
    /// What must be true of its value.
    pub predicate: Predicate,
    /// A value that is dated longer ago than this does not count.
    pub max_age_seconds: u64,
}

/// What a source is asked for.
#[derive(Clone, PartialEq)]
pub enum Query {
    /// A value in a JSON document.
    Json {
        /// A JSON Pointer to the value.
        value: String,
        /// A JSON Pointer to the time at which it was true. `None` for an undated source.
        time: Option<String>,
    },
    /// The time of an EVM chain's last finalized block.
    BlockTime {
        /// The chain that the node must be on.
        chain_id: u64,
    },
    /// A number that a contract returns, as of the last finalized block.
    Call(ContractCall),
}

/// An `eth_call`, and how to read a number from its result.
#[derive(Clone, PartialEq)]
pub struct ContractCall {
    /// The chain that the node must be on.
    pub chain_id: u64,
    /// The contract's address, as `0x` and hex.
    pub to: String,
    /// The function's selector and arguments, as `0x` and hex.
    pub data: String,
    /// Which 32-byte word of the result is the number, from 0.
    pub word: usize,
    /// Whether that word is in two's complement.
    pub signed: bool,
    /// How many of the number's digits stand after the decimal point.
    pub decimals: u8,
}

/// What a source gave.
pub struct Observation {
    /// The value as text, so that a number keeps every digit.
    pub value: String,
    /// When the source says that it was true, in Unix seconds.
    pub dated: Option<u64>,
}

struct Block {
    number: u64,
    time: u64,
}

impl Source {
    /// The part of the URL that is safe to show.
    pub fn host(&self) -> String {
        let Ok(url) = url::Url::parse(&self.url) else { return String::new() };
        url.host_str().unwrap_or_default().to_owned()
    }

    /// Asks the source. An error is the reason why it is not counted, worded for the evidence.
    pub fn read(&self) -> Result<Observation, String> {
        match &self.query {
            Query::Json { value, time } => self.read_json(value, time.as_deref()),
            Query::BlockTime { chain_id } => {
                let block = self.finalized_block(*chain_id)?;
                Ok(Observation { value: block.time.to_string(), dated: Some(block.time) })
            }
            Query::Call(call) => self.read_contract(call),
        }
    }

    fn read_json(
        &self,
        value_pointer: &str,
        time_pointer: Option<&str>,
    ) -> Result<Observation, String> {
        let response = self.send(self.http.get(&self.url))?;
        let document = document_in(&response)?;
        let value = value_at(&document, value_pointer)?;
        // A value is shown and kept whole. It may well repeat the URL, as a ticker or a date does.
        if self.api_key.as_ref().is_some_and(|api_key| value.contains(api_key.key.as_str())) {
            return Err(format!("what it has at {value_pointer} holds the API key"));
        }
        let dated = time_pointer.map(|pointer| time_at(&document, pointer)).transpose()?;
        Ok(Observation { value, dated })
    }

    fn read_contract(&self, call: &ContractCall) -> Result<Observation, String> {
        let block = self.finalized_block(call.chain_id)?;
        let params = json!([{"to": call.to, "data": call.data}, format!("{:#x}", block.number)]);
        let result = self.call("eth_call", params)?;
        let digits = result.as_str().and_then(|text| text.strip_prefix("0x"));
        let bytes = digits.and_then(|digits| hex::decode(digits).ok()).unwrap_or_default();
        let (words, _) = bytes.as_chunks();
        let Some(word) = words.get(call.word) else {
            return Err(format!("the call's result has no word {}", call.word));
        };
        let value = Number::text_of_word(*word, call.signed, call.decimals);
        Ok(Observation { value, dated: Some(block.time) })
    }

    /// The last block that cannot be undone.
    fn finalized_block(&self, chain_id: u64) -> Result<Block, String> {
        if quantity(&self.call("eth_chainId", json!([]))?) != Some(chain_id) {
            return Err(format!("it is not on chain {chain_id}"));
        }
        let block = self.call("eth_getBlockByNumber", json!(["finalized", false]))?;
        match (quantity(&block["number"]), quantity(&block["timestamp"])) {
            (Some(number), Some(time)) => Ok(Block { number, time }),
            _ => Err("it has no finalized block".into()),
        }
    }

    /// Makes one JSON-RPC call, and gives its result.
    fn call(&self, method: &str, params: Value) -> Result<Value, String> {
        let body = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let request = self.http.post(&self.url).header("content-type", "application/json");
        let response = self.send(request.body(json::line(&body)))?;
        let problem = match document_in(&response) {
            Ok(reply) => match reply.get("result") {
                Some(result) if reply["id"] == 1 && reply["error"].is_null() => {
                    return Ok(result.clone());
                }
                _ => format!("it answered {method} with an error"),
            },
            Err(problem) => problem,
        };
        let key = self.api_key.as_ref().map(|api_key| api_key.key.as_str());
        match node_error::words(&response.body, &Secrets::new(&self.url, key)) {
            Some(words) => Err(format!("{problem}, and said: {words}")),
            None => Err(problem),
        }
    }

    fn send(&self, request: RequestBuilder) -> Result<Response, String> {
        let mut request = request.header("accept", "application/json");
        if let Some(api_key) = &self.api_key {
            request = request.header(&api_key.header, &api_key.value);
        }
        web::send(request, MAX_RESPONSE_BYTES).map_err(|failure| format!("it {failure}"))
    }
}

fn document_in(response: &Response) -> Result<Value, String> {
    if response.status != 200 {
        return Err(format!("it answered with HTTP status {}", response.status));
    }
    json::parse(&response.body).map_err(|_| "its reply is not valid JSON".into())
}

/// Reads a whole number as Ethereum's JSON-RPC writes it: `0x` and hex.
fn quantity(value: &Value) -> Option<u64> {
    let digits = value.as_str()?.strip_prefix("0x")?;
    u64::from_str_radix(digits, 16).ok().filter(|number| *number < json::NUMBER_LIMIT)
}

fn field_at<'a>(document: &'a Value, pointer: &str) -> Result<&'a Value, String> {
    document.pointer(pointer).ok_or_else(|| format!("its reply has nothing at {pointer}"))
}

fn value_at(document: &Value, pointer: &str) -> Result<String, String> {
    match field_at(document, pointer)? {
        Value::String(text) if text.len() <= MAX_STRING_BYTES => Ok(text.clone()),
        other @ (Value::Number(_) | Value::Bool(_)) => Ok(other.to_string()),
        _ => {
            Err(format!("what it has at {pointer} is not a number, a short string, true or false"))
        }
    }
}

fn time_at(document: &Value, pointer: &str) -> Result<u64, String> {
    let field = field_at(document, pointer)?;
    unix_seconds(field).ok_or_else(|| format!("what it has at {pointer} is not a time"))
}

/// Reads a time that is given in Unix seconds, in Unix milliseconds, or as RFC 3339.
fn unix_seconds(value: &Value) -> Option<u64> {
    let number = value.as_f64().or_else(|| value.as_str()?.parse().ok());
    match number.filter(|number| (0.0..1e15).contains(number)) {
        // As seconds, this would be after the year 5000.
        Some(milliseconds) if milliseconds >= 1e11 => Some((milliseconds / 1000.0) as u64),
        Some(seconds) => Some(seconds as u64),
        None => value.as_str()?.parse::<jiff::Timestamp>().ok()?.as_second().try_into().ok(),
    }
}
