//! Noticing `CTDAP_*` variables that no command reads, so that a misspelt setting is not lost.

use anyhow::{Result, bail};
use strsim::osa_distance;

/// A name that is within so many edits of a setting's is taken for a slip.
const MAX_SLIP_EDITS: usize = 2;

/// Refuses a variable that is a slip away from one that `program` reads. Others get a warning only,
/// because an orchestrator may set its own, such as `CTDAP_SERVICE_HOST`.
pub fn check(program: &clap::Command) -> Result<()> {
    let known = variables_of(program);
    for (name, _) in std::env::vars_os() {
        let Ok(name) = name.into_string() else { continue };
        let is_ours = name.starts_with("CTDAP_") && !name.starts_with("CTDAP_TEST_");
        if !is_ours || known.contains(&name) {
            continue;
        }
        let nearest = known.iter().min_by_key(|known| osa_distance(known, &name));
        let Some(nearest) = nearest else { continue };
        if osa_distance(&name, nearest) <= MAX_SLIP_EDITS {
            bail!("the variable {name} is no setting; did you mean {nearest}?");
        }
        tracing::warn!(name, nearest, "this variable is no setting, and is ignored");
    }
    Ok(())
}

/// The variables that a command or any of its subcommands reads.
fn variables_of(command: &clap::Command) -> Vec<String> {
    let own = command.get_arguments().filter_map(|flag| flag.get_env()?.to_str());
    own.map(String::from).chain(command.get_subcommands().flat_map(variables_of)).collect()
}
