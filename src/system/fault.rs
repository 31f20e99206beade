//! Where tests make storage fail. In a release build, [`point`] is just the call that it wraps.
//!
//! `CTDAP_TEST_FAULT` names a file. Once that exists, it holds `N WHEN HOW`: the `N`th write or
//! sync from then on fails `before` or `after` it lands, `once`, `lasting`ly or by a `kill`.
//! The name of each point that is made to fail is written to the same path plus `.hit`.

use std::io;

/// Runs one write or sync.
pub fn point<T>(name: &str, operation: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let armed = enter(name)?;
    let done = operation()?;
    armed.leave().map(|()| done)
}

#[cfg(not(debug_assertions))]
pub use disabled::*;
#[cfg(debug_assertions)]
pub use enabled::*;

#[cfg(not(debug_assertions))]
mod disabled {
    pub struct Armed;

    pub fn is_planned() -> bool {
        false
    }

    pub fn enter(_: &str) -> std::io::Result<Armed> {
        Ok(Armed)
    }

    impl Armed {
        pub fn leave(self) -> std::io::Result<()> {
            Ok(())
        }
    }
}

#[cfg(debug_assertions)]
mod enabled {
    use std::sync::atomic::{AtomicU64, Ordering};
    use std::{env, fs, io, process};

    static PASSED: AtomicU64 = AtomicU64::new(0);

    /// A failure that is due once the operation has landed: whether it is a kill.
    pub struct Armed(Option<bool>);

    /// While it is, the writer does not tick, so that each write has the same number in every run.
    pub fn is_planned() -> bool {
        env::var("CTDAP_TEST_FAULT").is_ok_and(|file| fs::exists(file).unwrap_or(false))
    }

    pub fn enter(name: &str) -> io::Result<Armed> {
        let Ok(file) = env::var("CTDAP_TEST_FAULT") else { return Ok(Armed(None)) };
        let plan = fs::read_to_string(&file).unwrap_or_default();
        let [target, when, how] = plan.split_whitespace().collect::<Vec<_>>()[..] else {
            PASSED.store(0, Ordering::SeqCst);
            return Ok(Armed(None));
        };
        let target: u64 = target.parse().expect("a fault's first word is a number");
        let count = PASSED.fetch_add(1, Ordering::SeqCst);
        if count < target || (count > target && how != "lasting") {
            return Ok(Armed(None));
        }
        fs::write(format!("{file}.hit"), name)?;
        let armed = Armed(Some(how == "kill"));
        if when == "after" && count == target {
            Ok(armed)
        } else {
            armed.leave().map(|()| Armed(None))
        }
    }

    impl Armed {
        pub fn leave(self) -> io::Result<()> {
            match self.0 {
                None => Ok(()),
                Some(true) => process::abort(),
                Some(false) => Err(io::Error::other("injected fault")),
            }
        }
    }
}
