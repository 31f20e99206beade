//! The ledger, on SQLite or PostgreSQL: paths, sealed shares, nonces, the log and the outbox.
//!
//! It may be copied and kept for ever: a share in it is worthless without its key in the keyring.
//! It is not trusted, either. Whatever a decision rests on is authenticated.
//!
//! All of the custodian's SQL is in this folder. A caller opens a [`Ledger`], takes a [`Db`]
//! connection from it, and passes that to the functions of the module for a table. Those run
//! inside whatever transaction the caller has begun, unless they say otherwise.

pub mod backups;
pub mod checkpoints;
mod db;
pub mod earlier_root;
pub mod erasures;
pub mod forwarding_notes;
pub mod head;
pub mod inbox;
mod inline;
mod libpq;
mod location;
pub mod log;
pub mod log_check;
mod log_damage;
pub mod log_repair;
mod log_row;
mod log_walk;
mod migrations;
pub mod nonces;
pub mod outbox;
mod path_row;
pub mod paths;
pub mod peers;
mod pool;
mod postgres_checks;
mod postgres_url;
mod schema_version;
pub mod search;
mod server;
pub mod statistics;
pub mod tables;
mod tag;
pub mod tokens;
mod tuning;
mod upgrade;
mod value;

pub use self::db::Db;
pub use self::location::Location;
pub use self::pool::{EmptyLedger, Ledger};
pub use self::schema_version::{NewerSchema, OlderSchemaInUse};
