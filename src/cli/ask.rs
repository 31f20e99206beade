//! Asking the person at the terminal. With no terminal, each of these says which flag to use.

use std::io::{IsTerminal, Write, stderr, stdin};
use std::path::Path;

use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use super::output::Output;
use super::usage;
use crate::system::files;

pub const TRIES: usize = 3;

pub fn has_terminal() -> bool {
    stdin().is_terminal() && stderr().is_terminal()
}

pub fn need_terminal(flag: &str) -> Result<()> {
    if has_terminal() {
        Ok(())
    } else {
        Err(usage(format!("there is no terminal to ask on, so use {flag}")))
    }
}

/// A line that is not shown as it is typed.
pub fn hidden(prompt: &str, flag: &str) -> Result<Zeroizing<String>> {
    need_terminal(flag)?;
    rpassword::prompt_password(format!("{prompt}: "))
        .map(Zeroizing::new)
        .context("cannot read from the terminal")
}

/// A passphrase from its file, or else from the terminal.
pub fn secret(file: Option<&Path>, prompt: &str, flag: &str) -> Result<Zeroizing<String>> {
    file.map_or_else(|| hidden(prompt, flag), |file| Ok(files::read_passphrase(file)?))
}

/// The same for a new one, which is typed twice. It may be empty.
pub fn new_secret(
    out: &Output,
    file: Option<&Path>,
    prompt: &str,
    flag: &str,
) -> Result<Zeroizing<String>> {
    for _ in 0..TRIES {
        let first = secret(file, prompt, flag)?;
        if file.is_some() || first.is_empty() || first == hidden("The same again", flag)? {
            return Ok(first);
        }
        out.note("Those two differ.");
    }
    bail!("the passphrase was not typed the same twice")
}

pub fn line(prompt: &str) -> Result<String> {
    write!(stderr(), "{prompt} ")?;
    let mut answer = String::new();
    stdin().read_line(&mut answer)?;
    Ok(answer.trim().to_lowercase())
}

/// Asks a question whose answer is no, unless it is yes.
pub fn agrees(question: &str) -> Result<bool> {
    Ok(["y", "yes"].contains(&line(&format!("{question} [y/N]"))?.as_str()))
}

pub fn confirm(question: &str, yes: bool) -> Result<()> {
    if !yes {
        need_terminal("--yes")?;
        if !agrees(question)? {
            bail!("nothing was signed");
        }
    }
    Ok(())
}
