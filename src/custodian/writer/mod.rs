//! The writer: the one thread of a daemon that changes anything.
//!
//! It takes whatever jobs are waiting, decides them in order in one transaction, makes that
//! durable, and only then responds to them all. Such a batch has three parts, and each has a type
//! that holds only what that part may touch:
//!
//! 1. **Read.** `read::Loaded` has what the jobs are about. It reads the ledger, and never writes.
//! 2. **Decide.** `decide` asks `policy` about each job, and a `PathEditor` puts the outcome in
//!    `changes::Changes`. That is all in memory: none of them is given a database.
//! 3. **Write.** `transaction::Transaction` writes the ledger and the keyring. It alone makes the
//!    `Committed` that every response waits for.
//!
//! `work` takes a batch of jobs through the three, and is the place to start reading.

mod allocator;
mod batch;
mod changes;
mod circular;
mod committed;
mod decide;
mod deletion;
mod editor;
mod gather;
mod handle;
mod job;
mod lookup;
mod manual;
mod notices;
mod read;
mod reply;
mod request;
mod resources;
mod rollback;
mod runner;
mod share;
mod store;
mod thread;
mod tick;
mod transaction;
mod volume_check;
mod work;

pub use self::batch::Batch;
pub use self::editor::PathEditor;
pub use self::handle::Writer;
pub use self::lookup::{EnrolledPath, PathLookup};
pub use self::manual::ManualWriter;
pub use self::request::{Deletion, Enrolment, LinkView, LinkVisit, Operation, PathRequest};
pub use self::resources::Duties;
pub use self::rollback::{Rollback, check_peer_marks};
pub use self::share::Envelope;
pub use self::store::Store;
