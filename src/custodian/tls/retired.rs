//! The TLS keys that the firm's own files have replaced. A host whose files lag behind must not
//! bring one back, since it may have been replaced for having been stolen.

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::custodian::folder::Folder;
use crate::protocol::card::Pin;
use crate::protocol::json::{self, Fields};
use crate::system::files::{self, Access};

const FILE: &str = "tls/retired.json";
const FORMAT: &str = "ctdap-retired-keys-v1";
/// The most pins that are remembered. At a new key every week, that is some years' worth.
const MAX_PINS: usize = 200;

/// Fails if the key with this `pin` was replaced. Hold the lock on the TLS files.
pub fn refuse(folder: &Folder, pin: Pin) -> Result<()> {
    ensure!(
        !read(folder)?.contains(&pin.to_string()),
        "the key in tls_key_file was replaced by a newer one, so it is not used again. Give this \
         daemon the newer files; or, to go back on purpose, delete {FILE}"
    );
    Ok(())
}

/// Remembers that the key with this `pin` is replaced. Hold the lock on the TLS files.
pub fn add(folder: &Folder, pin: Pin) -> Result<()> {
    let mut pins = read(folder)?;
    pins.insert(0, pin.to_string());
    pins.truncate(MAX_PINS);
    let note = json!({"format": FORMAT, "pins": pins});
    Ok(files::replace(&folder.path(FILE), json::pretty(&note), Access::Public)?)
}

fn read(folder: &Folder) -> Result<Vec<String>> {
    let path = folder.path(FILE);
    if !path.exists() {
        return Ok(Vec::new());
    }
    let read = || {
        let mut fields = files::read_json::<Fields>(&path)?;
        fields.format(FORMAT)?;
        anyhow::Ok(fields.required("pins")?)
    };
    read().with_context(|| format!("cannot read {FILE}"))
}
