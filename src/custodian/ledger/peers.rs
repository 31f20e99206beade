//! What the daemons on one PostgreSQL database tell each other of their writes to the keyring.
//!
//! Each statement is the key of an advisory lock, which its daemon's session holds and all others
//! can list. So it ends with that session, and no backup, replica or dead daemon leaves one behind.

use std::collections::BTreeMap;

use anyhow::Result;

use super::db::Db;
use super::value::values;

// A key is a byte that says which statement it is, a byte for the seat, and then the count.
// Another meaning needs another first byte, because releases run side by side.
const MARK: u64 = b'M' as u64;
const ARRIVAL: u64 = b'A' as u64;
const KIND_SHIFT: u32 = 56;
const SEAT_SHIFT: u32 = 48;
const COUNT_MASK: u64 = (1 << SEAT_SHIFT) - 1;

/// The statements of this session, and of each that holds the lock of this ledger's daemons.
/// `pg_locks` is costly to read, so it is read once.
const LIST: &str = "SELECT pid::int8, (pid = pg_backend_pid())::int::int8, \
        (classid::int8 << 32) | objid::int8 \
    FROM (SELECT pid, classid, objid, objsubid, \
            bool_or(objsubid = 2 AND classid = 1668572261 AND objid = 'head'::regclass::oid) \
            OVER (PARTITION BY pid) AS is_daemon \
        FROM pg_locks WHERE locktype = 'advisory' AND granted \
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())) AS locks \
    WHERE objsubid = 1 AND (is_daemon OR pid = pg_backend_pid())";
const MAKE: &str = "SELECT pg_try_advisory_lock_shared(?)::int::int8";
const REPLACE: &str = "SELECT pg_advisory_unlock_shared(?)::int::int8 \
    + pg_try_advisory_lock_shared(?)::int::int8";

/// What one daemon has made durable in every mirror of the keyring.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Announcement {
    /// The seat that it has locked.
    pub seat: u64,
    /// The sequence number of its last mark.
    pub mark: u64,
    /// The count that it wrote to its seat's file of arrivals, or 0 if it could write none.
    pub arrival: u64,
}

/// Every announcement that stands.
#[derive(Default)]
pub struct Announcements {
    /// That of the session which asked.
    pub own: Option<Announcement>,
    /// Those of other daemons, each under a number that names its session.
    pub others: BTreeMap<u64, Announcement>,
}

/// Whether several daemons can serve from this database. Nothing else here works unless they can.
pub fn are_possible(db: &Db) -> bool {
    db.is_postgres()
}

/// Lists the announcements. They change only under the ledger's lock, or as a session ends.
pub async fn read(db: &mut Db) -> Result<Announcements> {
    let mut announcements = Announcements::default();
    let mut arrivals = BTreeMap::new();
    let mut marks = Vec::new();
    for mut row in db.fetch(LIST, values![]).await? {
        let session = row.number()?;
        let is_own = row.number()? == 1;
        let Ok(key) = row.number() else { continue };
        match key >> KIND_SHIFT {
            MARK => marks.push((session, is_own, key)),
            ARRIVAL => drop(arrivals.insert(session, key & COUNT_MASK)),
            _ => {}
        }
    }
    for (session, is_own, key) in marks {
        let announcement = Announcement {
            seat: (key >> SEAT_SHIFT) & 0xff,
            mark: key & COUNT_MASK,
            arrival: arrivals.get(&session).copied().unwrap_or(0),
        };
        if is_own {
            announcements.own = Some(announcement);
        } else {
            announcements.others.insert(session, announcement);
        }
    }
    Ok(announcements)
}

/// Makes this session's announcement, in place of the `old` one. Only the mark may have changed.
pub async fn announce(db: &mut Db, old: Option<Announcement>, new: Announcement) -> Result<()> {
    let mark_key = |announced: Announcement| key(MARK, announced.seat, announced.mark);
    if let Some(old) = old {
        db.number(REPLACE, values![mark_key(old), mark_key(new)]).await?;
    } else {
        db.number(MAKE, values![key(ARRIVAL, new.seat, new.arrival)]).await?;
        db.number(MAKE, values![mark_key(new)]).await?;
    }
    Ok(())
}

fn key(kind: u64, seat: u64, count: u64) -> u64 {
    (kind << KIND_SHIFT) | (seat << SEAT_SHIFT) | (count & COUNT_MASK)
}
