//! Where tests make storage fail. In a release build, [`point`] is just the call that it wraps.
//!
//! `CTDAP_TEST_FAULT` names a file. Once that exists, it holds `N WHEN HOW`: the `N`th write or
//! sync from then on fails `before` or `after` it lands, `once`, `lasting`ly or by a `kill`.
//! The name of each point that is made to fail is written to the same path plus `.hit`.

use std::sync::atomic::{AtomicU64, Ordering};
use std::{fs, io, process};

/// Runs one write or sync. `name` tells a test which kind it has hit.
pub fn point<T>(name: &str, operation: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let armed = enter(name)?;
    let done = operation()?;
    armed.leave()?;
    Ok(done)
}

/// Whether a test has named a fault. While one has, the writer does not tick, so that each write
/// has the same number in every run.
pub fn is_planned() -> bool {
    control_file().is_some_and(|file| fs::exists(file).unwrap_or(false))
}

/// The first half of [`point`], for a write that is awaited. Call [`Armed::leave`] after the write.
pub fn enter(name: &str) -> io::Result<Armed> {
    static POINTS_PASSED: AtomicU64 = AtomicU64::new(0);

    let Some(file) = control_file() else { return Ok(Armed(None)) };
    let order = fs::read_to_string(&file).unwrap_or_default();
    let [target, when, how] = order.split_whitespace().collect::<Vec<_>>()[..] else {
        POINTS_PASSED.store(0, Ordering::SeqCst);
        return Ok(Armed(None));
    };
    let target: u64 = target.parse().expect("a fault's first word is a number");
    let count = POINTS_PASSED.fetch_add(1, Ordering::SeqCst);
    if count < target || (count > target && how != "lasting") {
        return Ok(Armed(None));
    }
    fs::write(format!("{file}.hit"), name)?;
    let fault = if how == "kill" { Fault::Kill } else { Fault::Error };
    if when == "after" && count == target { Ok(Armed(Some(fault))) } else { Err(fault.strike()) }
}

/// A write that is under way, with the fault, if any, that is due once it has landed.
pub struct Armed(Option<Fault>);

impl Armed {
    /// The second half of [`point`]: says that the write has landed.
    pub fn leave(self) -> io::Result<()> {
        self.0.map_or(Ok(()), |fault| Err(fault.strike()))
    }
}

enum Fault {
    Error,
    Kill,
}

impl Fault {
    fn strike(self) -> io::Error {
        match self {
            Self::Error => io::Error::other("injected fault"),
            Self::Kill => process::abort(),
        }
    }
}

#[cfg(debug_assertions)]
fn control_file() -> Option<String> {
    std::env::var("CTDAP_TEST_FAULT").ok()
}

/// A release build never reads the variable, so the compiler drops all that depends on it.
#[cfg(not(debug_assertions))]
fn control_file() -> Option<String> {
    None
}
