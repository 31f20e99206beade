//! The files of a seat, by which a daemon shows the others that it is there: a lock in the first
//! mirror, and in every mirror a count of the daemons that have arrived at the seat.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::cell::SEATS;
use super::mirror_folder::{Sharing, try_lock};
use crate::system::files::{self, Access};
use crate::system::volume;

/// Where daemons sit when all seats are taken. Its files say nothing about any one of them.
pub const SHARED_SEAT: u64 = SEATS - 1;

/// Begins a file of arrivals. The count follows.
const ARRIVALS_FORMAT: &str = "ctdap-arrivals-v1 ";

/// Locks the first free seat in the mirror `folder`. If all are taken it gives the last with no
/// lock, which is safe between daemons on one ledger.
pub(super) fn take(folder: &Path) -> Result<(u64, Option<File>)> {
    for seat in 0..SEATS {
        if let Some(lock) = try_lock(&lock_file(folder, seat), Sharing::Exclusive)? {
            return Ok((seat, Some(lock)));
        }
    }
    Ok((SHARED_SEAT, None))
}

/// Whether this host finds `seat` locked in the mirror `folder`.
pub fn is_taken(folder: &Path, seat: u64) -> Result<bool> {
    Ok(try_lock(&lock_file(folder, seat), Sharing::Shared)?.is_none())
}

/// How many arrivals at `seat` this host finds in the mirror `folder`. `None` if the file is
/// damaged or cannot be read. It is looked up as `master.json` is, to test that lookup.
pub fn arrivals(folder: &Path, seat: u64) -> Option<u64> {
    volume::refresh(folder);
    match files::again_if_replaced(|| fs::read_to_string(arrivals_file(folder, seat))) {
        Ok(text) => {
            text.strip_prefix(ARRIVALS_FORMAT)?.trim_end().parse::<u32>().ok().map(u64::from)
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Some(0),
        Err(_) => None,
    }
}

/// Counts one more arrival at `seat` in all `folders`, and gives the new count.
pub fn arrive(folders: &[PathBuf], seat: u64) -> Result<u64> {
    let before = folders.iter().filter_map(|folder| arrivals(folder, seat)).max();
    let count = before.unwrap_or(0) + 1;
    let text = format!("{ARRIVALS_FORMAT}{count}\n");
    for folder in folders {
        files::replace(&arrivals_file(folder, seat), &text, Access::Secret)?;
    }
    Ok(count)
}

/// Looks up every seat's arrivals, so that a host which never forgets a name has them cached, and
/// is found out when the next daemon arrives.
pub fn cache_arrivals(folder: &Path) {
    for seat in 0..SHARED_SEAT {
        let _ = fs::read(arrivals_file(folder, seat));
    }
}

fn lock_file(folder: &Path, seat: u64) -> PathBuf {
    folder.join(format!("seat-{seat}.lock"))
}

fn arrivals_file(folder: &Path, seat: u64) -> PathBuf {
    folder.join(format!("seat-{seat}.arrivals"))
}
