//! A small JSON file of which each mirror has a copy, and which most keyrings never have.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::{checksummed, master};
use crate::protocol::json;
use crate::system::files::{self, Access};
use crate::system::{text, volume};

/// The name and format of one such file.
pub(super) struct SmallFile {
    /// Its name in a mirror's folder.
    pub name: &'static str,
    /// The one format that this version reads and writes.
    pub format: &'static str,
}

impl SmallFile {
    /// The body of each sound copy, in the order of `mirrors`. A newer format is refused by name.
    pub fn read(&self, mirrors: &[PathBuf]) -> Result<Vec<Value>> {
        let mut bodies = Vec::new();
        for mirror in mirrors {
            let path = mirror.join(self.name);
            let bytes = self.bytes_in(mirror)?.unwrap_or_default();
            let Some((format, body)) = checksummed::parse(&bytes, "body") else { continue };
            ensure!(
                format == self.format,
                "{} has the format {}, which this version does not know; use a newer ctdap",
                path.display(),
                text::printable(&format)
            );
            bodies.push(body);
        }
        Ok(bodies)
    }

    /// Gives each mirror this `body`, unless it has that. It tries them all, even if one fails.
    pub fn write(&self, mirrors: &[PathBuf], body: &Value) -> Result<()> {
        let checksum = checksummed::checksum(self.format, body);
        let text =
            json::pretty(&json!({"format": self.format, "body": body, "checksum": checksum}));
        let mut outcome = Ok(());
        // A folder that is yet to become a mirror, or whose disk is not mounted, must stay empty.
        for mirror in mirrors.iter().filter(|mirror| mirror.join(master::FILE).exists()) {
            if self.bytes_in(mirror).ok().flatten().is_none_or(|old| old != text.as_bytes()) {
                outcome =
                    outcome.and(files::replace(&mirror.join(self.name), &text, Access::Secret));
            }
        }
        Ok(outcome?)
    }

    /// Gives a folder that is becoming a mirror the first sound copy in `mirrors`, if there is one.
    pub fn copy_to(&self, newcomer: &Path, mirrors: &[PathBuf]) -> Result<()> {
        for mirror in mirrors {
            let bytes = self.bytes_in(mirror)?.unwrap_or_default();
            if checksummed::parse(&bytes, "body").is_some() {
                return Ok(files::replace(&newcomer.join(self.name), bytes, Access::Secret)?);
            }
        }
        Ok(())
    }

    /// Removes each mirror's copy, if it has one.
    pub fn remove(&self, mirrors: &[PathBuf]) -> Result<()> {
        let mut copies = mirrors.iter().map(|mirror| mirror.join(self.name));
        Ok(copies.try_for_each(|copy| files::remove(&copy))?)
    }

    fn bytes_in(&self, mirror: &Path) -> Result<Option<Vec<u8>>> {
        volume::refresh_only(mirror);
        let path = mirror.join(self.name);
        match files::again_if_replaced(|| fs::read(&path)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some).with_context(|| format!("cannot read {}", path.display())),
        }
    }
}
