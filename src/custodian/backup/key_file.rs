//! A backup's key file: one line of JSON, which opens the keyring inside one archive.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::Result;
use zeroize::Zeroizing;

use crate::protocol::json::{Fields, Json};
use crate::protocol::primitives::Cipher;
use crate::protocol::secret::{self, SealingKey};
use crate::protocol::{Hash, Hex};
use crate::system::files;

const FORMAT: &str = "ctdap-backup-key-v1";

/// What a key file holds.
pub struct BackupKey {
    /// The id of the backup that it is for.
    pub id: Hex<8>,
    /// The archive's digest. Whoever alters the archive can mend the copy in it, but not this one.
    pub digest: Hash,
    /// Opens the files in the archive.
    pub cipher: Cipher,
}

impl BackupKey {
    /// Reads a key file, and names the file in any error.
    pub fn read(path: &Path) -> Result<Self> {
        Ok(files::read_with(path, |text| {
            let mut fields = Fields::from_bytes(text.as_bytes())?;
            fields.format(FORMAT)?;
            let key = secret::from_hex(&Zeroizing::new(fields.required::<String>("key")?))?;
            Ok(Self {
                id: fields.required("id")?,
                digest: fields.required("archive")?,
                cipher: Cipher::new(&key),
            })
        })?)
    }
}

/// Writes a key file. It goes straight to `file`, so that no buffer is left holding the key.
pub(super) fn write(mut file: &File, id: Hex<8>, digest: Hash, key: &SealingKey) -> Result<()> {
    let key = Zeroizing::new(hex::encode(key.expose()));
    let key = key.as_str();
    writeln!(
        file,
        r#"{{"format": "{FORMAT}", "id": "{id}", "archive": "{digest}", "key": "{key}"}}"#
    )?;
    Ok(())
}
