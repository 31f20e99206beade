//! Where the daemon that started last gets its certificates. Only `serve` has those settings, so it
//! leaves this note for `ctdap rotate tls` and `ctdap doctor`.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::custodian::folder::Folder;
use crate::custodian::settings::NetworkSettings;
use crate::protocol::json::{self, Fields};
use crate::system::files::{self, Access};
use crate::system::volume;

const FILE: &str = "tls/source.json";
const FORMAT: &str = "ctdap-certificate-source-v1";

/// Who replaces the folder's certificate.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    /// Nobody but the operator. There is no note then.
    Folder,
    /// The daemon, from the firm's own files.
    Files,
    /// The daemon, from an authority.
    Acme,
}

impl Source {
    /// The one that the settings name.
    pub fn of(network: &NetworkSettings) -> Self {
        match network {
            NetworkSettings { certificate_files: Some(_), .. } => Self::Files,
            NetworkSettings { acme: Some(_), .. } => Self::Acme,
            _ => Self::Folder,
        }
    }

    /// The one that the folder has a note of.
    pub fn read(folder: &Folder) -> Result<Self> {
        let path = folder.path(FILE);
        volume::refresh(files::parent(&path));
        if !path.exists() {
            return Ok(Self::Folder);
        }
        let read = || {
            let mut fields = files::read_json::<Fields>(&path)?;
            fields.format(FORMAT)?;
            anyhow::Ok(serde_json::from_value(fields.required("source")?)?)
        };
        read().with_context(|| format!("cannot read {FILE}, which a daemon writes as it starts"))
    }

    /// Leaves the note. It writes nothing if nothing changed, so a daemon can start on a full disk.
    pub fn record(self, folder: &Folder) -> Result<()> {
        let path = folder.path(FILE);
        if Self::read(folder).is_ok_and(|noted| noted == self) {
            return Ok(());
        }
        if self == Self::Folder {
            return Ok(files::remove(&path)?);
        }
        let note = json!({"format": FORMAT, "source": self});
        Ok(files::replace(&path, json::pretty(&note), Access::Public)?)
    }
}
