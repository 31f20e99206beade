//! Ordering a certificate when one is due, by one daemon at a time.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::order::order;
use super::record::Record;
use crate::custodian::folder::Folder;
use crate::custodian::keyring::mirrors::{Sharing, try_lock};
use crate::custodian::settings::Acme;
use crate::custodian::tls::{self, Tls};
use crate::system::{clock, text};

/// Whoever has this file locked may order. It is not the lock on the TLS files, which every daemon
/// takes each second.
const ORDER_LOCK: &str = "tls/acme.lock";
const ORDER_TIMEOUT: Duration = Duration::from_secs(300);
/// The authority chooses most of a problem's words, so they are cut off after this many characters.
const MAX_PROBLEM_CHARS: usize = 600;

/// How long a daemon waits after failed orders.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// Only as long as after the first. For a daemon that has just started, since its operator may
    /// have mended the cause.
    Eager,
    /// Longer after each.
    Steady,
}

/// Orders a certificate and puts it in the folder, if one is due and no other daemon is at it.
/// Gives the reason why the last order failed, whichever daemon made it.
pub async fn renew_if_due(folder: &Folder, acme: &Acme, pace: &mut Pace) -> Result<Option<String>> {
    let standing = block_in_place(|| Standing::read(folder, acme, *pace))?;
    if !standing.is_due {
        return Ok(standing.record.problem());
    }
    let lock = block_in_place(|| try_lock(&folder.path(ORDER_LOCK), Sharing::Exclusive))?;
    // Another daemon may have finished an order before we had the lock.
    let Standing { mut record, tls, name, is_due } =
        block_in_place(|| Standing::read(folder, acme, *pace))?;
    if lock.is_none() || !is_due {
        return Ok(record.problem());
    }
    *pace = Pace::Steady;
    record.note_attempt(tls.pins[0], &name, clock::now());
    block_in_place(|| record.save(folder))?;

    tracing::info!(name, "ordering a certificate");
    let ordered = timeout(ORDER_TIMEOUT, order(folder, acme, &mut record.account, &name)).await;
    let chain = ordered.context("it took over five minutes").and_then(|ordered| ordered);
    match chain.and_then(|chain| block_in_place(|| Tls::renew(folder, &chain))) {
        Ok(tls) => record.note_success(&tls, &name, clock::now()),
        Err(error) => {
            let why: String = format!("{error:#}").chars().take(MAX_PROBLEM_CHARS).collect();
            let problem = format!("no certificate for {name} from {}: {why}", acme.directory);
            record.note_failure(text::printable(&problem));
        }
    }
    block_in_place(|| record.save(folder))?;
    Ok(record.problem())
}

/// The folder's certificate and record, as they are now.
struct Standing {
    record: Record,
    tls: Tls,
    /// What the certificate must be for.
    name: String,
    is_due: bool,
}

impl Standing {
    fn read(folder: &Folder, acme: &Acme, pace: Pace) -> Result<Self> {
        let record = Record::of_authority(folder, &acme.directory)?;
        let tls = Tls::load(folder)?;
        let name = tls::host_name(folder)?;
        let now = clock::now();
        let is_due = !record.is_current(&tls, &name, now)
            && !record.must_wait(tls.pins[0], &name, now, pace == Pace::Eager);
        Ok(Self { record, tls, name, is_due })
    }
}
