//! Which `CTDAP_*` variables are settings. A misspelt one must not be lost, and one that Kubernetes
//! made for a service must not be taken for a setting.

use anyhow::{Result, bail};
use strsim::osa_distance;

/// A name that is within so many edits of a setting's is taken for a slip.
const MAX_SLIP_EDITS: usize = 2;

/// What a Kubernetes service can speak, as its variables' names have it.
const SERVICE_PROTOCOLS: [&str; 3] = ["TCP", "UDP", "SCTP"];

/// The variable of a setting, or `None` if Kubernetes has taken that name for a service. Clap wants
/// a name that lives as long as the program.
pub fn for_setting(setting: &str) -> Option<&'static str> {
    let name = format!("CTDAP_{}", setting.to_uppercase());
    if describes_a_service(&name) { None } else { Some(name.leak()) }
}

/// Refuses a variable that is a slip away from one that `program` reads. Others get a warning only,
/// because a script may have set them for itself.
pub fn check(program: &clap::Command) -> Result<()> {
    let known = variables_of(program);
    for (name, _) in std::env::vars_os() {
        let Ok(name) = name.into_string() else { continue };
        let is_ours = name.starts_with("CTDAP_") && !name.starts_with("CTDAP_TEST_");
        if !is_ours || known.contains(&name) || describes_a_service(&name) {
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

/// Whether this is one of the variables that Kubernetes sets in each pod for each service. For a
/// service `ctdap-smtp` they are `CTDAP_SMTP_SERVICE_HOST`, `CTDAP_SMTP_SERVICE_PORT` with or
/// without a port's name, `CTDAP_SMTP_PORT_25_TCP` with or without an ending, and
/// `CTDAP_SMTP_PORT`. That last is a setting too, so it is told by its value, `tcp://…`.
fn describes_a_service(name: &str) -> bool {
    let words: Vec<_> = name.split('_').collect();
    match words[..] {
        [.., "SERVICE", "HOST"] => true,
        _ if words.windows(2).any(|pair| pair == ["SERVICE", "PORT"]) => true,
        [.., "PORT", port, protocol] | [.., "PORT", port, protocol, "PROTO" | "PORT" | "ADDR"]
            if port.parse::<u16>().is_ok() =>
        {
            SERVICE_PROTOCOLS.contains(&protocol)
        }
        [.., "PORT"] => std::env::var(name).is_ok_and(|value| is_service_url(&value)),
        _ => false,
    }
}

fn is_service_url(value: &str) -> bool {
    let scheme = value.split_once("://").map(|(scheme, _)| scheme.to_uppercase());
    scheme.is_some_and(|scheme| SERVICE_PROTOCOLS.contains(&scheme.as_str()))
}

/// The variables that a command or any of its subcommands reads.
fn variables_of(command: &clap::Command) -> Vec<String> {
    let own = command.get_arguments().filter_map(|flag| flag.get_env()?.to_str());
    own.map(String::from).chain(command.get_subcommands().flat_map(variables_of)).collect()
}
