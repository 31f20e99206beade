//! `master.json`: the wrapped master key, what it protects, and the list of mirrors.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::json;
use zeroize::Zeroizing;

use super::keys::{Keys, MasterKey, RowKey, open_randomly, seal_randomly};
use super::lock::{Credential, Lock, NewLock};
use crate::protocol::json::{self, Fields, Json};
use crate::protocol::primitives::{Cipher, hkdf, sha256};
use crate::protocol::{Hash, Hex, PublicKey, SigningKey};

/// Also the version of the slot file's layout.
const FORMAT: &str = "ctdap-keyring-v1";
pub const FILE: &str = "master.json";

pub type MirrorId = Hex<8>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Master {
    pub identity: PublicKey,
    /// Goes up with every change. Of the mirrors' copies, the highest is the truth.
    pub serial: u64,
    /// Goes up with every new master key, and names the slot file.
    pub epoch: u64,
    pub lock: Lock,
    master_key: Hex<60>,
    /// The identity key and the row key.
    secrets: Hex<92>,
    /// Every mirror, with where it last was. An erasure that missed one would be no erasure.
    pub mirrors: Vec<(MirrorId, PathBuf)>,
}

impl Master {
    pub fn new(keys: &Keys, lock: &NewLock) -> Self {
        let secrets =
            Zeroizing::new([&keys.identity.expose_seed()[..], keys.row.expose()].concat());
        let master_key =
            seal_randomly(&Cipher::new(lock.key.expose()), keys.master.expose(), "master key");
        Self {
            identity: keys.identity.public(),
            serial: 1,
            epoch: 1,
            lock: lock.lock.clone(),
            master_key: Hex(master_key.try_into().expect("nonce, key and tag")),
            secrets: Hex(seal_randomly(&secrets_cipher(&keys.master), &secrets, "secrets")
                .try_into()
                .expect("nonce, keys and tag")),
            mirrors: Vec::new(),
        }
    }

    /// The same keyring's next `master.json`, with other keys or another lock.
    pub fn relocked(&self, keys: &Keys, lock: &NewLock, epoch: u64) -> Self {
        Self {
            serial: self.serial + 1,
            epoch,
            mirrors: self.mirrors.clone(),
            ..Self::new(keys, lock)
        }
    }

    pub fn unlock(&self, credential: &Credential) -> Result<Arc<Keys>> {
        let master = open_randomly(
            &Cipher::new(self.lock.open(credential)?.expose()),
            &self.master_key.0,
            "master key",
        );
        let master = master.and_then(|master| MasterKey::from_slice(&master)).context(
            "wrong passphrase for this custodian (after an interrupted rotation, try the other one)",
        )?;
        let secrets = open_randomly(&secrets_cipher(&master), &self.secrets.0, "secrets")
            .context("the keyring's master.json was altered")?;
        let [identity, row] = secrets.as_chunks().0 else {
            unreachable!("92 sealed bytes hold two keys")
        };
        let keys = Keys::new(master, SigningKey::from_seed(identity), RowKey::new(row));
        ensure!(keys.identity.public() == self.identity, "the keyring's master.json was altered");
        Ok(keys)
    }

    pub fn slot_file(&self, folder: &Path) -> PathBuf {
        folder.join(format!("slots.{}", self.epoch))
    }

    /// Whether `folder` holds some copy of this custodian's keyring.
    pub fn is_mirrored_in(&self, folder: &Path) -> bool {
        let copy =
            std::fs::read(folder.join(FILE)).ok().and_then(|bytes| Self::parse(&bytes).ok()?);
        copy.is_some_and(|copy| copy.identity == self.identity)
    }

    pub fn to_text(&self) -> String {
        json::pretty(&json!({"format": FORMAT, "keyring": self, "checksum": checksum(self)}))
    }

    /// `Ok(None)` for damage, which another mirror can mend; an error for a newer format.
    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let read = || {
            let mut fields = Fields::from_bytes(bytes).ok()?;
            let body: serde_json::Value = fields.required("keyring").ok()?;
            let format: String = fields.required("format").ok()?;
            let sum = Hex(sha256(&[format.as_bytes(), json::canonical(&body).as_bytes()]));
            (fields.required::<Hash>("checksum").ok()? == sum).then_some((format, body))
        };
        let Some((format, body)) = read() else { return Ok(None) };
        json::check_format(&format, FORMAT).context("the keyring")?;
        Ok(serde_json::from_value(body).ok())
    }
}

fn checksum(master: &Master) -> Hash {
    Hex(sha256(&[FORMAT.as_bytes(), json::canonical(master).as_bytes()]))
}

fn secrets_cipher(master: &MasterKey) -> Cipher {
    Cipher::new(&hkdf(b"", master.expose(), b"secrets"))
}
