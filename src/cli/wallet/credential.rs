//! Getting a credential from a file or a person, and handing a new one over.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use zeroize::Zeroizing;

use super::private_screen;
use crate::cli::ask;
use crate::cli::output::{self, Output};
use crate::system::files::{self, Access, Staged};
use crate::wallet::{Credential, Kit, Passphrase};

/// The credential of `kit`. On a terminal, a mistake can be corrected.
pub fn read(out: &Output, file: Option<&Path>, kit: &Kit) -> Result<Credential> {
    let checked = |text: &str| {
        Credential::from_words(text)
            .and_then(|credential| kit.recipient_key(&credential).map(|_| credential))
    };
    match file {
        Some(file) => Ok(files::read_with(file, checked)?),
        None => ask_words(
            out,
            "The twelve words (they are not shown as you type)",
            "--credential-file",
            checked,
        ),
    }
}

/// The passphrase of `kit`, from `file` or the terminal. It is empty if neither calls for one.
pub fn read_passphrase(file: Option<&Path>, kit: &Kit) -> Result<Passphrase> {
    if file.is_none() && !kit.needs_passphrase() {
        return Ok(Passphrase::default());
    }
    Ok(Passphrase::new(&ask::secret(
        file,
        "The passphrase that goes with the words",
        "--passphrase-file",
    )?))
}

/// A passphrase for a new kit, from `file` or the terminal.
pub fn new_passphrase(out: &Output, file: Option<&Path>, flag: &str) -> Result<Passphrase> {
    let given =
        Passphrase::new(&ask::new_secret(out, file, "A passphrase to go with the words", flag)?);
    ensure!(!given.trimmed().is_empty(), "the passphrase is empty, or only white space");
    Ok(tidy_passphrase(out, given))
}

/// Makes a passphrase fit to seal with, so that whoever types what they see gets in, and says what
/// it did.
pub fn tidy_passphrase(out: &Output, given: Passphrase) -> Passphrase {
    let trimmed = given.trimmed();
    // An older wallet's may be all white space, and must not become none.
    if trimmed.is_empty() {
        return given;
    }
    if trimmed != given {
        out.note(
            "The white space at the ends of the passphrase was dropped: a space or a blank line \
             there is no part of it.",
        );
    }
    warn_of_traps(out, "the passphrase", &trimmed);
    trimmed
}

/// Names what nobody can see in a passphrase, and everybody must type. `which` names the
/// passphrase.
pub fn warn_of_traps(out: &Output, which: &str, passphrase: &Passphrase) {
    if let Some(warning) = passphrase.traps(which) {
        out.warn(warning);
    }
}

/// A new credential, for the person to write down and type back, or for a file.
pub struct NewCredential<'a> {
    /// Its twelve words.
    pub credential: Credential,
    file: Option<&'a Path>,
}

impl<'a> NewCredential<'a> {
    /// Fails early if there is no way to hand a credential over.
    pub fn check(file: Option<&Path>) -> Result<()> {
        let Some(file) = file else { return ask::need_terminal("--credential-out") };
        files::refuse_existing(file)?;
        Ok(Staged::new(file, Access::Secret).map(drop)?)
    }

    /// Makes a credential, if there is a way to hand it over.
    pub fn new(file: Option<&'a Path>) -> Result<Self> {
        Self::check(file)?;
        Ok(Self { credential: Credential::generate(), file })
    }

    /// Shows the words and has them typed back, unless they are to go in a file. `whose` is "your"
    /// or the like.
    pub fn show(&self, out: &Output, whose: &str) -> Result<()> {
        if self.file.is_some() {
            return Ok(());
        }
        let prompt = "Now type the twelve words from your paper";
        let compare = |text: &str| compare(text, &self.credential);
        loop {
            show(&self.credential, whose)?;
            let Err(error) = ask_words(out, prompt, "--credential-out", compare) else {
                return Ok(());
            };
            out.error(&error);
            // To start again would use up a custodian's token.
            ensure!(
                ask::agrees("Show the words again?")?,
                "those words will open nothing; destroy the paper and start again"
            );
        }
    }

    /// Writes the file, if there is one, and reads it back.
    pub fn store(&self) -> crate::Result<()> {
        let Some(file) = self.file else { return Ok(()) };
        files::create_secret_line(file, &self.credential.words())?;
        crate::error::require!(
            files::read_with(file, Credential::from_words)? == self.credential,
            "{} did not read back",
            file.display()
        );
        Ok(())
    }

    /// Takes back a file that was stored for a kit that was then not made.
    pub fn withdraw(&self) {
        let Some(file) = self.file else { return };
        let stored = files::read_with(file, Credential::from_words);
        if stored.is_ok_and(|stored| stored == self.credential) {
            let _ = files::remove(file);
        }
    }
}

/// Fails, and names the first word that differs, unless `text` is the credential that was shown.
fn compare(text: &str, shown: &Credential) -> crate::Result<()> {
    let typed = Credential::from_words(text)?.words();
    let right = shown.words();
    match typed.split(' ').zip(right.split(' ')).position(|(typed, right)| typed != right) {
        Some(n) => {
            Err(crate::Error::input(format!("word {} is not the one that was shown", n + 1)))
        }
        None => Ok(()),
    }
}

/// Shows the words until the person presses Enter, and leaves them in no scrollback.
fn show(credential: &Credential, whose: &str) -> Result<()> {
    let mut screen = std::io::stderr();
    output::clear_spinner();
    private_screen::open()?;
    write!(
        screen,
        "This is {whose} credential. Write it on paper: it will not be shown again. Do not stop \
         the program before you have typed it back.\n\n"
    )?;
    for (n, word) in (1..).zip(credential.words().split(' ')) {
        writeln!(screen, "  {n:>2}. {word}")?;
    }
    let waited = ask::line("\nPress Enter when it is written down.");
    private_screen::close()?;
    waited.map(drop)
}

/// Reads lines until they have twelve words, or one is empty. If `read` refuses them, it asks
/// again, a few times.
fn ask_words<T>(
    out: &Output,
    prompt: &str,
    flag: &str,
    read: impl Fn(&str) -> crate::Result<T>,
) -> Result<T> {
    let count = |text: &str| {
        text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).count()
    };
    let mut tries = 1..;
    loop {
        let mut text = Zeroizing::new(String::with_capacity(1024));
        while count(&text) < 12 {
            let prompt = if text.is_empty() {
                prompt.into()
            } else {
                format!("{} so far; go on", count(&text))
            };
            match ask::hidden(&prompt, flag)? {
                line if line.trim().is_empty() => break,
                line => text.extend([line.as_str(), "\n"]),
            }
        }
        match read(&text) {
            Err(error) if tries.next() < Some(ask::TRIES) => out.error(&error.into()),
            outcome => return Ok(outcome?),
        }
    }
}
