//! The subcommands of `ctdap admin`, and their flags. A `///` comment here is `--help` text.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use crate::custodian::Role;
use crate::protocol::entry::Event;
use crate::protocol::{Hex, PathId};
use crate::system::human::LongDuration;

const STATES: [&str; 8] =
    ["live", "dormant", "pending", "active", "open", "suspended", "revoked", "lost"];

// What an operator can ask of a running daemon.
#[derive(Subcommand)]
pub enum Command {
    /// Show the daemon's health
    #[command(after_help = example!("ctdap admin health --data ./data"))]
    Health,
    /// Issue, list and revoke tokens
    #[command(subcommand)]
    #[command(after_help = example!("ctdap admin token new alice --data ./data --out alice.token"))]
    Token(Token),
    /// List and search paths
    #[command(after_help = example!(
        "ctdap admin paths --data ./data --state pending",
        "ctdap admin paths --data ./data --search 'account 1042'"
    ))]
    Paths {
        /// Only paths in this state; open is pending or active. live is neither revoked nor lost,
        /// and lists by customer
        #[arg(long, value_parser = STATES)]
        state: Option<String>,
        /// A customer's token name or token id, the start of a path's id, a key, or words of a
        /// statement
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Show one path
    #[command(after_help = example!("ctdap admin path b178d362… --data ./data"))]
    Path { path_id: PathId },
    /// List and search the log, newest first
    #[command(after_help = example!("ctdap admin log --data ./data --event released"))]
    Log {
        /// Only this path's entries
        #[arg(long, value_name = "PATH_ID")]
        path: Option<PathId>,
        /// Only entries of this event
        #[arg(long, value_parser = choices!(Event))]
        event: Option<Event>,
        /// Text in the entry, such as an operator's name
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Suspend a path
    #[command(after_help = example!(
        "ctdap admin suspend b178d362… --data ./data --reason 'Court order 2027/114'"
    ))]
    Suspend(PathOperation),
    /// Lift the operators' suspension, and take back a scheduled erasure
    #[command(after_help = example!(
        "ctdap admin resume b178d362… --data ./data --reason 'The order was lifted'"
    ))]
    Resume(PathOperation),
    /// Suspend a path now, and erase its share after the configured delay
    #[command(after_help = example!(
        "ctdap admin revoke b178d362… --data ./data --reason 'The contract has ended'"
    ))]
    Revoke(PathOperation),
    /// Delete a revoked path's statement and address, for good. The auditor can then no longer
    /// check that path in full
    #[command(after_help = example!(
        "ctdap admin delete-statement b178d362… --data ./data --reason 'Request 2027/31'"
    ))]
    DeleteStatement(PathOperation),
    /// List the e-mail and webhooks that are not delivered
    #[command(after_help = example!(
        "ctdap admin notices --data ./data",
        "ctdap admin notices --data ./data --retry"
    ))]
    Notices {
        /// Try again now all that have failed, even those that were given up on
        #[arg(long, conflicts_with_all = ["limit", "cursor"])]
        retry: bool,
        #[command(flatten)]
        page: Page,
    },
    /// End the doubt about the custodian's clock. Check the date that it shows against another
    /// clock
    #[command(after_help = example!("ctdap admin confirm-clock --data ./data"))]
    ConfirmClock {
        /// Do not ask on a terminal
        #[arg(long)]
        yes: bool,
    },
    /// List the backups, and whether their keys are destroyed
    #[command(after_help = example!("ctdap admin backups --data ./data"))]
    Backups,
    /// Record that a backup's key has been destroyed
    #[command(after_help = example!("ctdap admin key-destroyed 3f9a1c0e7b2d4a68 --data ./data"))]
    KeyDestroyed { backup_id: Hex<8> },
    /// Unseal every share, read the whole log, and mend the mirrors. Exits 1 if anything is damaged
    #[command(after_help = example!("ctdap admin scrub --data ./data"))]
    Scrub,
    /// Make the daemon forget its keys
    #[command(after_help = example!("ctdap admin seal --data ./data"))]
    Seal,
    /// Sign a new card, and hand it to every peer, as after a move. Exits 1 unless each keeps it
    #[command(after_help = example!("ctdap admin announce --data ./data"))]
    Announce,
    /// Enter one operator's share, the passphrase or the HSM's PIN. Exits 3 while more shares are
    /// needed
    #[command(after_help = example!("ctdap admin unseal --data ./data"))]
    Unseal {
        /// The share, passphrase or PIN [default: ask]
        #[arg(long, value_name = "FILE", visible_aliases = ["share-file", "passphrase-file"])]
        file: Option<PathBuf>,
    },
}

// What an operator can do with tokens.
#[derive(Subcommand)]
pub enum Token {
    /// Issue a token. It is shown this once
    #[command(after_help = example!(
        "ctdap admin token new 'account 1042' --data ./data --quota 3 --expires-in 7d \
         --out client.token",
        "ctdap admin token new monitoring --role metrics --data ./data --out monitoring.token"
    ))]
    New {
        /// Who it is for. A customer's paths are listed, and an operator's acts logged, under this
        /// name
        name: String,
        /// What it may do. An issuer only issues enrolment tokens, and metrics only reads /metrics
        #[arg(long, value_parser = choices!(Role), default_value = "enrolment")]
        role: Role,
        /// How long it lasts [default: until it is revoked]
        #[arg(long, value_name = "DURATION")]
        expires_in: Option<LongDuration>,
        /// How many paths it may enrol [default: any number]
        #[arg(long, value_name = "N")]
        quota: Option<u64>,
        /// Write it to this new file [default: print it]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// List and search the tokens
    #[command(after_help = example!("ctdap admin token list --data ./data"))]
    List {
        /// Part of a name, an id or a role
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Revoke a token
    #[command(after_help = example!("ctdap admin token revoke 3f9a1c0e7b2d4a68 --data ./data"))]
    Revoke { id: Hex<8> },
}

// Which part of a long list to show.
#[derive(Args)]
pub struct Page {
    /// The size of a page, up to 500 [default: 50]
    #[arg(long, value_name = "N")]
    pub limit: Option<u64>,
    /// Where the page before said to go on
    #[arg(long)]
    pub cursor: Option<String>,
}

// The path that an operator acts on, and why.
#[derive(Args)]
pub struct PathOperation {
    pub path_id: PathId,
    /// It stays in the log for good, so name no person
    #[arg(long)]
    pub reason: String,
}
