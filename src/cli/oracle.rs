//! `ctdap oracle`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::outcome::{Exit, Outcome};
use super::output::{Output, table};
use crate::oracle::{self, Reading};

/// Ask several data sources, and attest if a quorum agrees that the test holds. Exits 3 if not
#[derive(Args)]
#[command(after_help = example!("ctdap oracle oracle.toml", "ctdap oracle oracle.toml --watch"))]
pub struct Oracle {
    /// The oracle's TOML file
    config: PathBuf,
    /// Run as a service: ask again every `interval`, and keep a fresh attestation while the test
    /// holds
    #[arg(long)]
    watch: bool,
}

impl Oracle {
    /// Runs one round, or with `--watch` goes on for ever, whatever a round ends in.
    pub fn run(self, out: &Output) -> Outcome {
        let oracle = oracle::Oracle::read(&self.config)?;
        loop {
            match run_round(&oracle, out) {
                outcome if !self.watch => return outcome,
                Err(error) => out.error(&error),
                Ok(_) => {}
            }
            std::thread::sleep(oracle.interval);
        }
    }
}

fn run_round(oracle: &oracle::Oracle, out: &Output) -> Outcome {
    let round = oracle.ask();
    let evidence = oracle.conclude(&round)?;
    let readings = table(["SOURCE", "VALUE", "TEST", "HOLDS"], round.readings.iter().map(row));
    let ending = match &evidence {
        Some(evidence) => format!(
            "Attested in {}, on the evidence in {}.",
            oracle.out.display(),
            evidence.display()
        ),
        None => "Nothing is attested.".into(),
    };
    let words = format!(
        "{readings}\n{} say yes, and the quorum is {}. {ending}",
        round.agreed, round.quorum
    );
    let attested = evidence.is_some();
    out.result(&json!({"attested": attested, "evidence": evidence, "round": round}), words)?;
    Ok(if attested { Exit::Done } else { Exit::NotYet })
}

fn row(reading: &Reading) -> [String; 4] {
    let verdict = match &reading.problem {
        Some(problem) => format!("not counted: {problem}"),
        None if reading.holds => "yes".into(),
        None => "no".into(),
    };
    let value = reading.value.clone().unwrap_or_default();
    [reading.source.clone(), value, reading.test.clone(), verdict]
}
