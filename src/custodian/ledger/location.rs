//! Where a ledger is: a SQLite file, or a PostgreSQL database.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::postgres_url::PostgresUrl;
use crate::system::files;

/// All that is needed to connect to a ledger. It is displayed as "the ledger …", for messages.
#[derive(Clone)]
pub enum Location {
    /// A file on this machine, which one daemon serves.
    Sqlite(PathBuf),
    /// A database that several daemons may share.
    Postgres(Box<PostgresUrl>),
}

impl Location {
    /// Reads the `database` setting. A password in `password_file` overrides one in the URL.
    pub fn parse(url: &str, password_file: Option<&Path>) -> Result<Self> {
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                let password = password_file.map(files::read_passphrase).transpose()?;
                let password = password.as_ref().map(|password| password.as_str());
                let url = PostgresUrl::parse(url, password).context("database")?;
                Ok(Self::Postgres(Box::new(url)))
            }
            Some(("sqlite", path)) => {
                Ok(Self::Sqlite(path.strip_prefix("//").unwrap_or(path).into()))
            }
            _ => bail!("database: must begin with postgres:// or sqlite:"),
        }
    }

    /// What tells it from other ledgers, with no password. A file in the folder `data` goes by its
    /// name in there, so that the folder can be moved.
    pub fn place(&self, data: &Path) -> String {
        match self {
            Self::Sqlite(file) => {
                let absolute = |path: &Path| std::path::absolute(path).unwrap_or(path.into());
                let file = absolute(file);
                file.strip_prefix(absolute(data)).unwrap_or(&file).display().to_string()
            }
            Self::Postgres(url) => url.place(),
        }
    }

    /// The kind of database, as `custodian.json` records it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Sqlite(_) => "sqlite",
            Self::Postgres(_) => "postgres",
        }
    }
}

/// Never shows the URL, which may hold a password.
impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "the ledger {}", path.display()),
            Self::Postgres(_) => f.write_str("the ledger in PostgreSQL"),
        }
    }
}
