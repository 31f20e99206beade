//! Reading one source: a JSON value over HTTPS, or an EVM chain's finalized state over JSON-RPC.

use std::cmp::Ordering;
use std::fmt;

use reqwest::blocking::{Client, RequestBuilder};
use serde_json::{Value, json};

use super::Number;
use crate::client::web;
use crate::protocol::json;
use crate::system::human;

/// Room for a block with its transactions' hashes.
const LARGEST_REPLY: u64 = 1 << 20;

pub struct Source {
    pub name: String,
    pub url: String,
    pub http: Client,
    pub query: Query,
    pub test: Test,
    pub max_age: u64,
}

#[derive(Clone, PartialEq)]
pub enum Query {
    /// JSON Pointers to the value, and to the time at which it was true.
    Json {
        value: String,
        time: Option<String>,
    },
    BlockTime {
        chain_id: u64,
    },
    Call {
        chain_id: u64,
        to: String,
        data: String,
        word: usize,
        signed: bool,
        decimals: u8,
    },
}

impl Source {
    pub fn host(&self) -> String {
        url::Url::parse(&self.url)
            .ok()
            .and_then(|url| url.host_str().map(str::to_owned))
            .unwrap_or_default()
    }

    /// The value, and when it was true.
    pub fn read(&self) -> Result<(String, Option<u64>), String> {
        match &self.query {
            Query::Json { value, time } => {
                let reply = fetch(self.http.get(&self.url).header("accept", "application/json"))?;
                let at = |pointer: &str| {
                    reply
                        .pointer(pointer)
                        .ok_or_else(|| format!("its reply has nothing at {pointer}"))
                };
                let text = match at(value)? {
                    Value::String(text) if text.len() <= 200 => text.clone(),
                    other @ (Value::Number(_) | Value::Bool(_)) => other.to_string(),
                    _ => {
                        return Err(format!(
                            "what it has at {value} is not a number, a short string, true or false"
                        ));
                    }
                };
                let dated = |pointer| {
                    instant(at(pointer)?)
                        .ok_or_else(|| format!("what it has at {pointer} is not a time"))
                };
                Ok((text, time.as_deref().map(dated).transpose()?))
            }
            Query::BlockTime { chain_id } => {
                self.finalized(*chain_id).map(|(_, time)| (time.to_string(), Some(time)))
            }
            Query::Call { chain_id, to, data, word, signed, decimals } => {
                let (block, time) = self.finalized(*chain_id)?;
                let result = self
                    .call("eth_call", json!([{"to": to, "data": data}, format!("{block:#x}")]))?;
                let bytes = result
                    .as_str()
                    .and_then(|text| hex::decode(text.strip_prefix("0x")?).ok())
                    .unwrap_or_default();
                let word = bytes
                    .as_chunks()
                    .0
                    .get(*word)
                    .ok_or_else(|| format!("the call's result has no word {word}"))?;
                Ok((Number::text_of_word(*word, *signed, *decimals), Some(time)))
            }
        }
    }

    /// The number and time of the last block that cannot be undone.
    fn finalized(&self, chain_id: u64) -> Result<(u64, u64), String> {
        let quantity = |value: &Value| {
            u64::from_str_radix(value.as_str()?.strip_prefix("0x")?, 16)
                .ok()
                .filter(|n| *n < json::NUMBER_LIMIT)
        };
        if quantity(&self.call("eth_chainId", json!([]))?) != Some(chain_id) {
            return Err(format!("it is not on chain {chain_id}"));
        }
        let block = self.call("eth_getBlockByNumber", json!(["finalized", false]))?;
        quantity(&block["number"])
            .zip(quantity(&block["timestamp"]))
            .ok_or_else(|| "it has no finalized block".into())
    }

    fn call(&self, method: &str, params: Value) -> Result<Value, String> {
        let request =
            json::line(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}));
        let reply = fetch(
            self.http.post(&self.url).header("content-type", "application/json").body(request),
        )?;
        let succeeded = reply["id"] == 1 && reply["error"].is_null();
        reply
            .get("result")
            .filter(|_| succeeded)
            .cloned()
            .ok_or_else(|| format!("it answered {method} with an error"))
    }
}

fn fetch(request: RequestBuilder) -> Result<Value, String> {
    match web::fetch(request, LARGEST_REPLY).map_err(|failure| format!("it {failure}"))? {
        (200, body) => json::parse(&body).map_err(|_| "its reply is not valid JSON".into()),
        (status, _) => Err(format!("it answered with HTTP status {status}")),
    }
}

/// Unix seconds or milliseconds, or RFC 3339.
fn instant(value: &Value) -> Option<u64> {
    let number = value
        .as_f64()
        .or_else(|| value.as_str()?.parse().ok())
        .filter(|number| (0.0..1e15).contains(number));
    match number {
        Some(number) => Some(if number >= 1e11 { number / 1000.0 } else { number } as u64),
        None => value.as_str()?.parse::<jiff::Timestamp>().ok()?.as_second().try_into().ok(),
    }
}

#[derive(Clone)]
pub enum Test {
    Equals(String),
    /// The word for it, the orderings that pass, and the limit as written and as read.
    Compare(&'static str, &'static [Ordering], String, Number),
}

impl Test {
    /// Reads `at_least 100`, `equals deceased` or `after 2027-03-01` from its two parts.
    pub fn new(operator: &str, operand: &str) -> crate::Result<Self> {
        use Ordering::*;
        let (word, passing): (_, &[_]) = match operator {
            "equals" => return Ok(Self::Equals(operand.into())),
            "after" => return Self::new("at_least", &human::parse_instant(operand)?.to_string()),
            "at_least" => ("at least", &[Equal, Greater]),
            "at_most" => ("at most", &[Equal, Less]),
            "above" => ("above", &[Greater]),
            "below" => ("below", &[Less]),
            _ => {
                return Err(crate::Error::input(
                    "must be one of equals, at_least, at_most, above, below and after",
                ));
            }
        };
        let limit = Number::parse(operand)
            .ok_or_else(|| crate::Error::input("must be a plain number, such as 1200.5"))?;
        Ok(Self::Compare(word, passing, operand.into(), limit))
    }

    pub fn holds(&self, value: &str) -> Result<bool, String> {
        match self {
            Self::Equals(wanted) => Ok(wanted == value
                || Number::parse(wanted)
                    .is_some_and(|wanted| Some(wanted) == Number::parse(value))),
            Self::Compare(_, passing, _, limit) => Ok(passing
                .contains(&Number::parse(value).ok_or("its value is not a number")?.cmp(limit))),
        }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Equals(wanted) => write!(f, "equals {wanted}"),
            Self::Compare(word, _, limit, _) => write!(f, "{word} {limit}"),
        }
    }
}
