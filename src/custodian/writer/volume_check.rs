//! The check that daemons on one ledger really share one keyring.
//!
//! A daemon writes to the keyring, and only then says so through the database. Whoever reads that
//! must find the write. So no timing is involved, and a peer that is slow, frozen or dead has only
//! said less. Three things are checked, each by the calls that the real work uses:
//!
//! - in every batch, that each peer's last mark is in every mirror;
//! - when a peer is new, that the file which it has replaced is seen in every mirror;
//! - before this daemon's first batch, that each peer's seat is found locked.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};

use crate::custodian::keyring::Keyring;
use crate::custodian::keyring::seats::{self, SHARED_SEAT};
use crate::custodian::ledger::Db;
use crate::custodian::ledger::peers::{self, Announcement};
use crate::system::volume;

/// Between two looks at a peer whose seat is not locked.
const PAUSE: Duration = Duration::from_millis(200);
/// Together they outlast the 10 seconds after which the database drops a silent daemon.
const MAX_LOOKS: u32 = 75;

/// Other daemons' announcements, by session.
type Peers = BTreeMap<u64, Announcement>;

/// What a writer knows of its peers. On SQLite there are none, and this does nothing.
#[derive(Default)]
pub struct VolumeCheck {
    /// What the batch's session has announced. `None` before its first batch.
    announced: Option<Announcement>,
    /// The count that this daemon wrote as it last arrived, or 0.
    arrival: u64,
    /// For each peer's session, the arrival that was found in every mirror.
    seen_arrivals: BTreeMap<u64, u64>,
    /// It stands until the next unsealing. Were the daemon to go on once its peer had left, it
    /// would serve from a keyring that lacks the peer's erasures.
    refusal: Option<(PathBuf, Fault)>,
}

/// How a mirror's volume has failed the check. Its words name no path, so anyone may be told.
#[derive(Clone, Copy, Debug)]
enum Fault {
    MarkUnseen,
    FileUnseen,
    LockUnseen,
    MountOption { option: &'static str, effect: &'static str },
}

impl VolumeCheck {
    /// Does what [`Db::begin`] does, and fails unless this daemon sees the keyring as others left
    /// it. Nothing may be read from the slot files before this.
    pub async fn begin(&mut self, db: &mut Db, keyring: &mut Keyring) -> Result<()> {
        if !peers::are_possible(db) {
            return db.begin().await;
        }
        self.fail_if_refused()?;
        let mut unlocked_before = Peers::new();
        for look in 0..MAX_LOOKS {
            db.begin().await?;
            let announcements = peers::read(db).await?;
            let others = announcements.others;
            self.announced = announcements.own;
            self.check_marks(keyring, &others)?;
            self.check_arrivals(keyring, &others)?;
            if self.announced.is_some() {
                return Ok(());
            }

            if look == 0 {
                self.check_mount_options(keyring)?;
                // A host that was away long enough to lose its session may have lost its locks.
                keyring.lock_again()?;
            }
            let unlocked = with_unlocked_seats(keyring, others)?;
            if unlocked.is_empty() {
                self.arrive(keyring);
                return Ok(());
            }
            // A daemon that has just died leaves its announcement for a moment, and no lock. One
            // that has written since its seat was found unlocked is alive.
            let has_written = |(session, now): (&u64, &Announcement)| {
                unlocked_before.get(session).is_some_and(|before| before.mark != now.mark)
            };
            if unlocked.iter().any(has_written) {
                return self.refuse(&keyring.mirrors.folders()[0], Fault::LockUnseen);
            }
            unlocked_before = unlocked;
            db.rollback().await?;
            db.unlock().await?;
            tokio::time::sleep(PAUSE).await;
        }
        bail!("another daemon has lost its lock in the keyring, and neither writes nor leaves")
    }

    /// Tells the others of this daemon's last mark. Call it once that is durable in every mirror,
    /// and before the ledger's lock is let go.
    pub async fn announce(&mut self, db: &mut Db, keyring: &Keyring) -> Result<()> {
        let Some(mark) = keyring.last_mark().filter(|_| peers::are_possible(db)) else {
            return Ok(());
        };
        let announcement = Announcement { seat: keyring.seat(), mark, arrival: self.arrival };
        if self.announced.is_none_or(|announced| announced.mark != mark) {
            peers::announce(db, self.announced, announcement).await?;
            self.announced = Some(announcement);
        }
        Ok(())
    }

    fn check_marks(&mut self, keyring: &Keyring, others: &Peers) -> Result<()> {
        let marks: Vec<_> = others.values().map(|peer| (peer.seat, peer.mark)).collect();
        let new = others.iter().filter(|(session, _)| !self.seen_arrivals.contains_key(session));
        let newcomers: Vec<_> = new.map(|(_, peer)| peer.seat).collect();
        match keyring.mirror_that_lacks(&marks, &newcomers) {
            Some(mirror) => self.refuse(mirror, Fault::MarkUnseen),
            None => Ok(()),
        }
    }

    fn check_arrivals(&mut self, keyring: &Keyring, others: &Peers) -> Result<()> {
        for (session, peer) in others {
            if peer.arrival == 0 || self.seen_arrivals.get(session) == Some(&peer.arrival) {
                continue;
            }
            for mirror in keyring.mirrors.folders() {
                if seats::arrivals(mirror, peer.seat).is_some_and(|found| found < peer.arrival) {
                    return self.refuse(mirror, Fault::FileUnseen);
                }
            }
        }
        self.seen_arrivals =
            others.iter().map(|(session, peer)| (*session, peer.arrival)).collect();
        Ok(())
    }

    fn check_mount_options(&mut self, keyring: &Keyring) -> Result<()> {
        for mirror in keyring.mirrors.folders() {
            if let Some((option, effect)) = volume::unsafe_mount_option(mirror) {
                return self.refuse(mirror, Fault::MountOption { option, effect });
            }
        }
        Ok(())
    }

    /// Replaces the file that the others will look for. A daemon must be able to take a veto on a
    /// full disk, so if that fails it announces none.
    fn arrive(&mut self, keyring: &Keyring) {
        let mirrors = keyring.mirrors.folders();
        self.arrival = 0;
        if keyring.seat() != SHARED_SEAT {
            match seats::arrive(mirrors, keyring.seat()) {
                Ok(count) => self.arrival = count,
                Err(error) => tracing::warn!(%error, "other daemons cannot check for stale names"),
            }
        }
        for mirror in mirrors {
            seats::cache_arrivals(mirror);
        }
    }

    fn refuse(&mut self, mirror: &Path, fault: Fault) -> Result<()> {
        self.refusal = Some((mirror.into(), fault));
        self.fail_if_refused()
    }

    fn fail_if_refused(&self) -> Result<()> {
        let Some((mirror, fault)) = &self.refusal else { return Ok(()) };
        Err(anyhow::Error::new(*fault).context(format!("refusing {}", mirror.display())))
    }
}

/// Those of `others` whose seats this daemon could lock, or has locked itself.
fn with_unlocked_seats(keyring: &Keyring, others: Peers) -> Result<Peers> {
    let first_mirror = &keyring.mirrors.folders()[0];
    let mut unlocked = Peers::new();
    for (session, peer) in others {
        if peer.seat >= SHARED_SEAT {
            continue;
        }
        if peer.seat == keyring.seat() || !seats::is_taken(first_mirror, peer.seat)? {
            unlocked.insert(session, peer);
        }
    }
    Ok(unlocked)
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the keyring's volume is not fit to share: ")?;
        match self {
            Self::MarkUnseen => f.write_str(
                "what another daemon has written is not there, so this is a separate copy of the \
                 keyring, or its reads are stale",
            )?,
            Self::FileUnseen => f.write_str(
                "a file that another daemon has replaced is not seen, so this is a separate copy \
                 of the keyring, or its file names are stale",
            )?,
            Self::LockUnseen => f.write_str(
                "another daemon's lock is not seen, so this is a separate copy of the keyring, or \
                 its locks do not reach other hosts",
            )?,
            Self::MountOption { option, effect } => {
                write!(f, "it is mounted with `{option}`, so {effect}")?;
            }
        }
        f.write_str(". Mount one volume on every host as docs/shared-keyring.md says, and restart")
    }
}

impl std::error::Error for Fault {}
