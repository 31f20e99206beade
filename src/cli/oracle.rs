//! `ctdap oracle`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output::{Output, table};
use super::{Exit, Outcome};
use crate::oracle;

/// Ask several data sources, and attest if a quorum agrees that the test holds. Exits 3 if not
#[derive(Args)]
#[command(after_help = example!("ctdap oracle oracle.toml", "ctdap oracle oracle.toml --watch"))]
pub struct Oracle {
    /// The oracle's TOML file
    config: PathBuf,
    /// Run as a service: ask again every `interval`, and keep a fresh attestation while the test holds
    #[arg(long)]
    watch: bool,
}

impl Oracle {
    pub fn run(self, out: &Output) -> Outcome {
        let oracle = oracle::Oracle::read(&self.config)?;
        loop {
            match once(&oracle, out) {
                outcome if !self.watch => return outcome,
                Err(error) => out.error(&error),
                Ok(_) => {}
            }
            std::thread::sleep(oracle.interval);
        }
    }
}

fn once(oracle: &oracle::Oracle, out: &Output) -> Outcome {
    let round = oracle.ask();
    let evidence = oracle.conclude(&round)?;
    let rows = round.readings.iter().map(|reading| {
        let verdict = reading
            .problem
            .as_ref()
            .map_or(if reading.holds { "yes" } else { "no" }.into(), |problem| {
                format!("not counted: {problem}")
            });
        [
            reading.source.clone(),
            reading.value.clone().unwrap_or_default(),
            reading.test.clone(),
            verdict,
        ]
    });
    let ending = match &evidence {
        Some(evidence) => format!(
            "Attested in {}, on the evidence in {}.",
            oracle.out.display(),
            evidence.display()
        ),
        None => "Nothing is attested.".into(),
    };
    let words = format!(
        "{}\n{} say yes, and the quorum is {}. {ending}",
        table(["SOURCE", "VALUE", "TEST", "HOLDS"], rows),
        round.agreed,
        round.quorum
    );
    out.result(
        &json!({"attested": evidence.is_some(), "evidence": evidence, "round": round}),
        words,
    )?;
    Ok(if evidence.is_some() { Exit::Done } else { Exit::NotYet })
}
