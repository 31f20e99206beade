//! How a command ends, and the exit status that tells a script so.

use std::fmt;

/// What a command returns. An error has not been shown yet; an [`Exit`] has nothing more to say.
pub type Outcome = anyhow::Result<Exit>;

/// The exit status of a command that has printed all that it has to say.
#[derive(Clone, Copy, PartialEq)]
pub enum Exit {
    /// It did what was asked.
    Done = 0,
    /// It failed, was refused, or found a fault.
    Failed = 1,
    /// Nothing is wrong, and the same command may succeed later: a claim is waiting, say.
    NotYet = 3,
}

impl Exit {
    /// `Done` or `Failed`, for a command that prints its findings either way.
    pub fn done_if(succeeded: bool) -> Self {
        if succeeded { Self::Done } else { Self::Failed }
    }
}

/// An error for a command that was not given what it needs. It exits as clap's own errors do.
pub fn usage(message: impl Into<String>) -> anyhow::Error {
    UsageError(message.into()).into()
}

/// The exit status of a command that ended with this error.
pub fn status_of(error: &anyhow::Error) -> u8 {
    if error.is::<UsageError>() { WRONG_USAGE } else { Exit::Failed as u8 }
}

const WRONG_USAGE: u8 = 2;

#[derive(Debug)]
struct UsageError(String);

impl fmt::Display for UsageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for UsageError {}
