//! `master.json`: the wrapped master key, what it protects, and the list of mirrors.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::json;
use zeroize::Zeroizing;

use super::checksummed;
use super::hsm::Iv;
use super::keys::{Keys, MasterKey, RowKey, open_randomly, seal_randomly};
use super::lock::{Credential, Lock, NewLock};
use crate::protocol::json;
use crate::protocol::primitives::{Cipher, hkdf};
use crate::protocol::{Hex, PublicKey, SigningKey};
use crate::system::volume;

/// Also the version of the slot file's layout.
const FORMAT: &str = "ctdap-keyring-v1";
/// The same, with an HSM's IV of 16 bytes, which the first release would take for damage. It is
/// written only where it is needed, so that an upgrade alone never changes the format.
const LONG_IV_FORMAT: &str = "ctdap-keyring-v2";
/// The file's name, in each mirror and in an archive.
pub const FILE: &str = "master.json";
/// A slot file's name is this, and then its epoch.
const SLOT_FILE_PREFIX: &str = "slots.";

/// A mirror's random name, which stays with its folder wherever that is mounted.
pub type MirrorId = Hex<8>;

/// The content of `master.json`. Every mirror has a copy, and no key in it is in the clear.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Master {
    /// Whose keyring this is. It can be read without the credential.
    pub identity: PublicKey,
    /// Goes up with every change. Of the mirrors' copies, the highest is the truth.
    pub serial: u64,
    /// Goes up with every new master key, and names the slot file.
    pub epoch: u64,
    /// How the credential yields the key that wraps the master key.
    pub lock: Lock,
    /// Sealed under the lock's key.
    master_key: Hex<60>,
    /// The identity key and the row key, sealed under the master key.
    secrets: Hex<92>,
    /// Every mirror, with where it last was. An erasure that missed one would be no erasure.
    pub mirrors: Vec<(MirrorId, PathBuf)>,
}

impl Master {
    /// The first `master.json` of a keyring, with `keys` behind `lock`. It lists no mirror yet.
    pub fn new(keys: &Keys, lock: &NewLock) -> Self {
        let secrets =
            Zeroizing::new([&keys.identity.expose_seed()[..], keys.row.expose()].concat());
        let lock_cipher = Cipher::new(lock.key.expose());
        let sealed_master = seal_randomly(&lock_cipher, keys.master.expose(), "master key");
        let sealed_secrets = seal_randomly(&secrets_cipher(&keys.master), &secrets, "secrets");
        Self {
            identity: keys.identity.public(),
            serial: 1,
            epoch: 1,
            lock: lock.lock.clone(),
            master_key: Hex(sealed_master.try_into().expect("nonce, key and tag")),
            secrets: Hex(sealed_secrets.try_into().expect("nonce, keys and tag")),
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

    /// Opens the keys. This is where a wrong passphrase shows.
    pub fn unlock(&self, credential: &Credential) -> Result<Arc<Keys>> {
        let lock_cipher = Cipher::new(self.lock.open(credential)?.expose());
        let master = open_randomly(&lock_cipher, &self.master_key.0, "master key");
        let master = master.and_then(|master| MasterKey::from_slice(&master)).context(
            "wrong passphrase for this custodian (after an interrupted rotation, try the other \
             one)",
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

    /// The path of the slot file that goes with this master key, in the mirror `folder`.
    pub fn slot_file(&self, folder: &Path) -> PathBuf {
        folder.join(format!("{SLOT_FILE_PREFIX}{}", self.epoch))
    }

    /// Whether `folder` holds some copy of this custodian's keyring.
    pub fn is_mirrored_in(&self, folder: &Path) -> bool {
        volume::refresh(folder);
        let Ok(bytes) = std::fs::read(folder.join(FILE)) else { return false };
        matches!(Self::parse(&bytes), Ok(Some(copy)) if copy.identity == self.identity)
    }

    /// The file's text, with its format and a checksum.
    pub fn to_text(&self) -> String {
        let has_long_iv = matches!(self.lock, Lock::Pkcs11 { iv: Iv::Long(_), .. });
        let format = if has_long_iv { LONG_IV_FORMAT } else { FORMAT };
        let checksum = checksummed::checksum(format, self);
        json::pretty(&json!({"format": format, "keyring": self, "checksum": checksum}))
    }

    /// Reads the file. `Ok(None)` is damage, which another mirror can mend. An error is a format
    /// that this program does not know.
    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let Some((format, body)) = checksummed::parse(bytes, "keyring") else { return Ok(None) };
        if format != FORMAT {
            json::check_format(&format, LONG_IV_FORMAT).context("the keyring")?;
        }
        Ok(serde_json::from_value(body).ok())
    }
}

/// The epoch that a file's name gives, if it is a slot file's.
pub(super) fn epoch_of(file_name: &str) -> Option<u64> {
    file_name.strip_prefix(SLOT_FILE_PREFIX)?.parse().ok()
}

fn secrets_cipher(master: &MasterKey) -> Cipher {
    Cipher::new(&hkdf(b"", master.expose(), b"secrets"))
}
