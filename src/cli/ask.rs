//! Asking the person at the terminal. With no terminal, each of these says which flag to use.

use std::io::{IsTerminal, Write, stderr, stdin};
use std::path::Path;

use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use super::outcome::usage;
use super::output::{Output, clear_spinner, printable_lines};
use crate::system::files;

/// How often a person may type a secret before the command gives up.
pub const TRIES: usize = 3;

/// Whether a person is there, both to see a prompt and to type.
pub fn has_terminal() -> bool {
    stdin().is_terminal() && stderr().is_terminal()
}

/// Fails as wrong usage if nobody can be asked, and names the `flag` that does without asking.
pub fn need_terminal(flag: &str) -> Result<()> {
    if has_terminal() {
        Ok(())
    } else {
        Err(usage(format!("there is no terminal to ask on, so use {flag}")))
    }
}

/// Reads a line that is not shown as it is typed. `flag` is the way to give it with no terminal.
pub fn hidden(prompt: &str, flag: &str) -> Result<Zeroizing<String>> {
    need_terminal(flag)?;
    clear_spinner();
    rpassword::prompt_password(format!("{prompt}: "))
        .map(Zeroizing::new)
        .context("cannot read from the terminal")
}

/// Reads a passphrase or PIN from `file`, or from the terminal if no file is given.
pub fn secret(file: Option<&Path>, prompt: &str, flag: &str) -> Result<Zeroizing<String>> {
    match file {
        Some(file) => Ok(files::read_passphrase(file)?),
        None => hidden(prompt, flag),
    }
}

/// Reads a newly chosen passphrase from `file`, or has it typed twice. It may be empty.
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

/// Reads a line that is no secret, and gives it trimmed. `None` if the input has ended.
pub fn line(prompt: &str) -> Result<Option<String>> {
    clear_spinner();
    write!(stderr(), "{} ", printable_lines(prompt))?;
    let mut typed = String::new();
    let length = stdin().read_line(&mut typed)?;
    Ok((length > 0).then(|| typed.trim().into()))
}

/// Asks a question. Anything but "y" or "yes" counts as no.
pub fn agrees(question: &str) -> Result<bool> {
    let typed = line(&format!("{question} [y/N]"))?.unwrap_or_default();
    Ok(matches!(typed.to_lowercase().as_str(), "y" | "yes"))
}

/// Asks a question to which neither answer is safe to assume, until it is answered.
#[cfg(feature = "wallet")]
pub fn yes_or_no(question: &str) -> Result<bool> {
    loop {
        let typed = line(&format!("{question} [y/n]"))?.context("the question was broken off")?;
        match typed.to_lowercase().as_str() {
            "y" | "yes" => return Ok(true),
            "n" | "no" => return Ok(false),
            _ => {}
        }
    }
}

/// Fails unless the person agrees to sign, at the terminal or beforehand with `--yes`.
#[cfg(feature = "wallet")]
pub fn confirm(question: &str, already_agreed: bool) -> Result<()> {
    if !already_agreed {
        need_terminal("--yes")?;
        if !agrees(question)? {
            bail!("nothing was signed");
        }
    }
    Ok(())
}
