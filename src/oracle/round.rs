//! One round of an oracle: what each source said, and how many of them agree that the test holds.

use serde::Serialize;

use super::source::{Observation, Source};
use crate::protocol::PathId;
use crate::protocol::transcript::SKEW;
use crate::system::{clock, human};

const FORMAT: &str = "ctdap-readings-v1";

/// One round of asking. When it ends in an attestation, its JSON is the evidence.
#[derive(Serialize)]
pub struct Round {
    format: &'static str,
    path_id: PathId,
    time: u64,
    /// How many sources must say that the test holds.
    pub quorum: usize,
    /// How many did.
    pub agreed: usize,
    /// One for each source, in the order of the oracle's file.
    pub readings: Vec<Reading>,
}

/// What one source said in a round, and whether that counts.
#[derive(Serialize)]
pub struct Reading {
    /// The source's name.
    pub source: String,
    /// Not the whole URL, which may hold an API key.
    host: String,
    /// The test in words, such as `at least 100`.
    pub test: String,
    /// What the source gave, if it could be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dated: Option<u64>,
    /// Whether the value is fresh and passes the test. Only then does it count for the quorum.
    pub holds: bool,
    /// Why the source says neither yes nor no: it was down, say, or its value was stale.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

impl Round {
    /// Asks every source at once, so that a slow one delays no other.
    pub(super) fn ask(sources: &[Source], quorum: usize, path_id: PathId) -> Self {
        let readings: Vec<_> = std::thread::scope(|scope| {
            let threads: Vec<_> =
                sources.iter().map(|source| scope.spawn(|| Reading::take(source))).collect();
            let finished = threads.into_iter().map(|thread| thread.join());
            finished.map(|reading| reading.expect("reading does not panic")).collect()
        });
        let agreed = readings.iter().filter(|reading| reading.holds).count();
        Self { format: FORMAT, path_id, time: clock::now(), quorum, agreed, readings }
    }
}

impl Reading {
    fn take(source: &Source) -> Self {
        let observed = source.read();
        let verdict = match &observed {
            Ok(observation) => judge(source, observation, clock::now()),
            Err(problem) => Err(problem.clone()),
        };
        let observation = observed.ok();
        Self {
            source: source.name.clone(),
            host: source.host(),
            test: source.predicate.to_string(),
            dated: observation.as_ref().and_then(|observation| observation.dated),
            value: observation.map(|observation| observation.value),
            holds: verdict == Ok(true),
            problem: verdict.err(),
        }
    }
}

/// Whether the value passes the source's test, or why it does not count.
fn judge(source: &Source, observation: &Observation, now: u64) -> Result<bool, String> {
    match observation.dated {
        Some(dated) if dated > now + SKEW => Err("its reading is dated in the future".into()),
        Some(dated) if dated + source.max_age_seconds < now => {
            Err(format!("its reading is stale: {} old", human::duration(now - dated)))
        }
        _ => source.predicate.holds(&observation.value),
    }
}
