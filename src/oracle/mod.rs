//! A verifier that runs by itself: it attests only what a quorum of its sources agrees on.

mod config;
mod number;
mod source;

use std::path::PathBuf;

use serde::Serialize;

pub use self::config::Oracle;
pub use self::number::Number;
use crate::Result;
use crate::error::require;
use crate::protocol::primitives::sha256;
use crate::protocol::transcript::SKEW;
use crate::protocol::{Action, Hex, PathId, Transcript, json};
use crate::system::files::{self, Access};
use crate::system::{clock, human};

/// One round of asking. When it ends in an attestation, its JSON is the evidence.
#[derive(Serialize)]
pub struct Round {
    format: &'static str,
    path_id: PathId,
    time: u64,
    pub quorum: usize,
    pub agreed: usize,
    pub readings: Vec<Reading>,
}

#[derive(Serialize)]
pub struct Reading {
    pub source: String,
    /// Not the whole URL, which may hold an API key.
    host: String,
    pub test: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dated: Option<u64>,
    pub holds: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

impl Oracle {
    /// Asks every source at once.
    pub fn ask(&self) -> Round {
        let readings: Vec<_> = std::thread::scope(|scope| {
            let asking: Vec<_> =
                self.sources.iter().map(|source| scope.spawn(|| reading(source))).collect();
            asking
                .into_iter()
                .map(|thread| thread.join().expect("reading does not panic"))
                .collect()
        });
        let agreed = readings.iter().filter(|reading| reading.holds).count();
        Round {
            format: "ctdap-readings-v1",
            path_id: self.path.path_id,
            time: clock::now(),
            quorum: self.quorum,
            agreed,
            readings,
        }
    }

    /// Writes the evidence and the attestation if the round reached the quorum, and gives the
    /// evidence's file. Otherwise it removes any attestation that it left before.
    pub fn conclude(&self, round: &Round) -> Result<Option<PathBuf>> {
        let is_ours = |old: Transcript| {
            (old.action(), old.body.path_id, old.signer)
                == (Action::Release, self.path.path_id, self.key.public())
        };
        require!(
            !self.out.exists() || Transcript::read(&self.out).is_ok_and(is_ours),
            "{} is not an attestation of this oracle's, and is never overwritten",
            self.out.display()
        );
        if round.agreed < self.quorum {
            return files::remove(&self.out).map(|()| None);
        }
        let evidence = json::pretty(round);
        let hash = sha256(&[evidence.as_bytes()]);
        let file = self.evidence.join(format!("{}.json", Hex(hash)));
        files::create_folder(&self.evidence)?;
        files::replace(&file, evidence, Access::Public)?;
        files::replace(
            &self.out,
            self.path.sign(Action::Release, &self.key, Some(hash))?.to_json(),
            Access::Public,
        )?;
        Ok(Some(file))
    }
}

fn reading(source: &source::Source) -> Reading {
    let (read, now) = (source.read(), clock::now());
    let dated = read.as_ref().ok().and_then(|(_, dated)| *dated);
    let verdict = match (&read, dated) {
        (Err(problem), _) => Err(problem.clone()),
        (_, Some(dated)) if dated > now + SKEW => Err("its reading is dated in the future".into()),
        (_, Some(dated)) if dated + source.max_age < now => {
            Err(format!("its reading is stale: {} old", human::duration(now - dated)))
        }
        (Ok((value, _)), _) => source.test.holds(value),
    };
    Reading {
        source: source.name.clone(),
        host: source.host(),
        test: source.test.to_string(),
        value: read.ok().map(|(value, _)| value),
        dated,
        holds: verdict == Ok(true),
        problem: verdict.err(),
    }
}
