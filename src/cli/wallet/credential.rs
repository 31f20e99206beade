//! Getting a credential from a file or a person, and handing a new one over.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use zeroize::Zeroizing;

use super::private_screen;
use crate::cli::ask;
use crate::cli::output::Output;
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

/// A passphrase for a new kit, if there is a file or it is `wanted`.
pub fn new_passphrase(
    out: &Output,
    file: Option<&Path>,
    wanted: bool,
    flag: &str,
) -> Result<Passphrase> {
    if file.is_none() && !wanted {
        return Ok(Passphrase::default());
    }
    let passphrase =
        Passphrase::new(&ask::new_secret(out, file, "A passphrase to go with the words", flag)?);
    ensure!(!passphrase.is_empty(), "the passphrase is empty");
    Ok(passphrase)
}

/// A new credential that the person has written down and typed back, or that has a file waiting.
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

    /// Makes a credential. With no `file`, it shows the words and has them typed back. `whose` is
    /// "your" or the like.
    pub fn new(out: &Output, file: Option<&'a Path>, whose: &str) -> Result<Self> {
        Self::check(file)?;
        let credential = Credential::generate();
        if file.is_none() {
            show(&credential, whose)?;
            let prompt = "Now type the twelve words from your paper";
            let typed =
                ask_words(out, prompt, "--credential-out", |text| compare(text, &credential));
            if let Err(error) = typed {
                bail!(
                    "{error:#}. Nothing was made with those words; destroy the paper and start \
                     again"
                );
            }
        }
        Ok(Self { credential, file })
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
    private_screen::open()?;
    write!(
        screen,
        "This is {whose} credential. Write it on paper: it is shown once, and stored nowhere.\n\n"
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
