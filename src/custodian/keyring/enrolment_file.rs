//! `enrolment-….key`: one enrolment key in one mirror, named after its public half.
//!
//! The file has a fixed length and is only ever written in place. Replacing it would leave the old
//! one's blocks on the disk, where no erasure reaches them.

use std::fs;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::OFlags;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::checksummed;
use crate::custodian::policy::KeyLife;
use crate::protocol::{Hash, Hex, json};
use crate::system::files;
use crate::system::volume::SharedFile;

const FORMAT: &str = "ctdap-enrolment-key-v1";
/// The field of the file's JSON that holds the [`StoredKey`].
const BODY: &str = "key";
const NAME_PREFIX: &str = "enrolment-";
const NAME_SUFFIX: &str = ".key";
/// One sector. The JSON is padded with spaces.
const LENGTH: usize = 512;

/// What the file holds. It can be read, and so erased on time, without the credential.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredKey {
    /// The private half, sealed under the master key and bound to the public half.
    pub wrapped: Hex<60>,
    /// When it goes.
    pub life: KeyLife,
}

/// Where the key with this `public` half is kept in `mirror`.
pub fn path(mirror: &Path, public: &Hash) -> PathBuf {
    mirror.join(format!("{NAME_PREFIX}{public}{NAME_SUFFIX}"))
}

/// The public half of each key that has a file in `mirror`, sound or not.
pub fn list(mirror: &Path) -> Result<Vec<Hash>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(mirror).map_err(files::failed("read", mirror))? {
        let name = entry.map_err(files::failed("read", mirror))?.file_name();
        found.extend(name.to_str().and_then(public_half_in));
    }
    Ok(found)
}

/// `Ok(None)` if the file is missing, damaged or unreadable. An error is a format that this program
/// does not know.
pub fn read(path: &Path) -> Result<Option<StoredKey>> {
    let mut bytes = [b' '; LENGTH];
    let read = SharedFile::open(path, OFlags::RDONLY).and_then(|file| file.read_at(&mut bytes, 0));
    let Some((format, body)) = read.ok().and_then(|()| checksummed::parse(&bytes, BODY)) else {
        return Ok(None);
    };
    json::check_format(&format, FORMAT).with_context(|| path.display().to_string())?;
    Ok(serde_json::from_value(body).ok())
}

/// Writes the file, and makes it if need be. It is durable on return. A crash in here damages this
/// one copy at worst.
pub fn write(path: &Path, key: &StoredKey) -> Result<()> {
    let checksum = checksummed::checksum(FORMAT, key);
    let line = json::line(&json!({"format": FORMAT, BODY: key, "checksum": checksum}));
    let text = format!("{line:<width$}\n", width = LENGTH - 1);

    let is_new = create_if_missing(path).map_err(files::failed("write", path))?;
    let written = SharedFile::open(path, OFlags::RDWR).and_then(|file| {
        file.write_at(text.as_bytes(), 0)?;
        file.file().sync_data()
    });
    written.map_err(files::failed("write", path))?;
    if is_new {
        files::sync_parent(path)?;
    }
    Ok(())
}

fn public_half_in(file_name: &str) -> Option<Hash> {
    file_name.strip_prefix(NAME_PREFIX)?.strip_suffix(NAME_SUFFIX)?.parse().ok()
}

/// Says whether it made the file.
fn create_if_missing(path: &Path) -> io::Result<bool> {
    match fs::File::options().write(true).create_new(true).mode(0o600).open(path) {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        Err(error) => Err(error),
    }
}
