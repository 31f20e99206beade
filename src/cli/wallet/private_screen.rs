//! A blank screen on which to show a secret, so that the terminal keeps no copy of it.

use std::io::{self, Write, stderr};
use std::process::Command;

/// Switches to the terminal's second screen, which has no scrollback, and clears it.
const ENTER_SECOND_SCREEN: &str = "\x1b[?1049h\x1b[H\x1b[2J";
/// Clears the second screen, and switches back to the first.
const LEAVE_SECOND_SCREEN: &str = "\x1b[2J\x1b[?1049l";

/// Blanks the screen. If this fails, the secret should not be shown.
pub fn open() -> io::Result<()> {
    if cfg!(windows) { clear_console() } else { write!(stderr(), "{ENTER_SECOND_SCREEN}") }
}

/// Takes away all that was shown since [`open`].
pub fn close() -> io::Result<()> {
    if cfg!(windows) { clear_console() } else { write!(stderr(), "{LEAVE_SECOND_SCREEN}") }
}

/// A Windows console may print escape sequences and not obey them, so there `cls` empties its whole
/// buffer.
fn clear_console() -> io::Result<()> {
    let shell = std::env::var_os("ComSpec").unwrap_or_else(|| "cmd.exe".into());
    let status = Command::new(shell).args(["/d", "/c", "cls"]).stdout(stderr()).status()?;
    if status.success() { Ok(()) } else { Err(io::Error::other("cannot clear the screen")) }
}
