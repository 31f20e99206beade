//! What a custodian's daemons remember of their authority, and when the next order is due.
//!
//! It is one file in the shared folder. So neither more daemons nor a loop of restarts lead to more
//! orders, of which authorities allow only a few.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::custodian::folder::Folder;
use crate::custodian::tls::Tls;
use crate::protocol::card::Pin;
use crate::protocol::json::{self, check_format};
use crate::protocol::primitives::sha256;
use crate::protocol::{Hash, Hex};
use crate::system::files::{self, Access};
use crate::system::volume;

const FILE: &str = "tls/acme.json";
const FORMAT: &str = "ctdap-acme-v1";

/// The wait after one failed order. It doubles with each, which makes five in the first hour.
const FIRST_WAIT_SECS: u64 = 120;
const LONGEST_WAIT_SECS: u64 = 4 * 3600;

/// The account at one authority, and how the last orders went.
#[derive(Serialize, Deserialize)]
pub struct Record {
    format: String,
    /// The authority's URL.
    directory: String,
    /// The account with its private key, as the ACME library writes it.
    pub(super) account: Option<Value>,
    issued: Option<Issued>,
    /// `None` once an order has succeeded.
    attempts: Option<Attempts>,
}

/// The last certificate that the authority gave.
#[derive(Serialize, Deserialize)]
struct Issued {
    /// By our own clock.
    time: u64,
    name: String,
    fingerprint: Hash,
}

/// The orders since then, for one name and key.
#[derive(Serialize, Deserialize)]
struct Attempts {
    name: String,
    pin: Pin,
    count: u32,
    /// When the last one began.
    time: u64,
    /// Why the last one that ended has failed.
    problem: Option<String>,
}

impl Record {
    /// The folder's record, if it has one.
    pub fn read(folder: &Folder) -> Result<Option<Self>> {
        let path = folder.path(FILE);
        volume::refresh(files::parent(&path));
        if !path.exists() {
            return Ok(None);
        }
        let damaged = || format!("{} is damaged; delete it to begin again", path.display());
        let text = files::read_text(&path)?;
        let value = json::parse(text.as_bytes()).ok().with_context(damaged)?;
        check_format(value["format"].as_str().with_context(damaged)?, FORMAT).context(FILE)?;
        serde_json::from_value(value).ok().with_context(damaged).map(Some)
    }

    /// The folder's record if it is of this authority, and else an empty one. So a move from a
    /// staging authority to the real one brings a new certificate.
    pub(super) fn of_authority(folder: &Folder, directory: &str) -> Result<Self> {
        let known = Self::read(folder)?.filter(|record| record.directory == directory);
        Ok(known.unwrap_or_else(|| Self::new(directory)))
    }

    /// Why the last order failed, if it did.
    pub fn problem(&self) -> Option<String> {
        self.attempts.as_ref()?.problem.clone()
    }

    /// Whether the certificate in use is the authority's for `name`, and is not half used up.
    ///
    /// Its age is counted from the order, and not from its own dates. Otherwise a clock that is
    /// ahead would find every new certificate due. After a failure only a success will do, so that
    /// the problem is not reported for ever.
    pub(super) fn is_current(&self, tls: &Tls, name: &str, now: u64) -> bool {
        self.issued.as_ref().is_some_and(|issued| {
            issued.name == name
                && issued.fingerprint == fingerprint(tls)
                && self.attempts.is_none()
                && now.abs_diff(issued.time) < (tls.lifetime_secs / 2).max(FIRST_WAIT_SECS)
        })
    }

    /// Whether the last attempt for this name and key is too recent for another. With
    /// `shortest_wait`, it does not matter how many have failed.
    pub(super) fn must_wait(&self, pin: Pin, name: &str, now: u64, shortest_wait: bool) -> bool {
        self.attempts_for(pin, name).is_some_and(|attempts| {
            let doublings = if shortest_wait { 0 } else { attempts.count.saturating_sub(1) };
            let wait = (FIRST_WAIT_SECS << doublings.min(16)).min(LONGEST_WAIT_SECS);
            now.abs_diff(attempts.time) < wait
        })
    }

    /// Counts an order that is about to begin, so that it counts even if the daemon is killed.
    pub(super) fn note_attempt(&mut self, pin: Pin, name: &str, now: u64) {
        let earlier = self.attempts_for(pin, name).map_or(0, |attempts| attempts.count);
        self.attempts = Some(Attempts {
            name: name.into(),
            pin,
            count: earlier.saturating_add(1),
            time: now,
            problem: self.problem(),
        });
    }

    /// Says why the order that was begun last has failed.
    pub(super) fn note_failure(&mut self, problem: String) {
        if let Some(attempts) = &mut self.attempts {
            attempts.problem = Some(problem);
        }
    }

    /// Says that the certificate in `tls` is the authority's.
    pub(super) fn note_success(&mut self, tls: &Tls, name: &str, now: u64) {
        self.issued = Some(Issued { time: now, name: name.into(), fingerprint: fingerprint(tls) });
        self.attempts = None;
    }

    /// Writes it for all daemons. The caller holds the lock on orders.
    pub(super) fn save(&self, folder: &Folder) -> Result<()> {
        Ok(files::replace(&folder.path(FILE), json::pretty(self), Access::Secret)?)
    }

    fn new(directory: &str) -> Self {
        Self {
            format: FORMAT.into(),
            directory: directory.into(),
            account: None,
            issued: None,
            attempts: None,
        }
    }

    fn attempts_for(&self, pin: Pin, name: &str) -> Option<&Attempts> {
        self.attempts.as_ref().filter(|attempts| attempts.pin == pin && attempts.name == name)
    }
}

fn fingerprint(tls: &Tls) -> Hash {
    Hex(sha256(&[&tls.certified.cert[0]]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_failure_doubles_the_wait_but_not_for_a_new_key_or_after_a_restart() {
        let pin = Pin::of(b"a key");
        let mut record = Record::new("");
        let mut now = 1_000_000;
        for minutes in [2, 4, 8, 16, 32, 64, 128, 240, 240] {
            record.note_attempt(pin, "name", now);
            assert!(record.must_wait(pin, "name", now + minutes * 60 - 1, false));
            assert!(!record.must_wait(pin, "name", now + minutes * 60, false));
            assert!(!record.must_wait(pin, "name", now + 120, true));
            assert!(!record.must_wait(Pin::of(b"the next key"), "name", now, false));
            now += minutes * 60;
        }
        // A clock that was far ahead at the last attempt does not put the next one off.
        assert!(!record.must_wait(pin, "name", 0, false));
    }
}
