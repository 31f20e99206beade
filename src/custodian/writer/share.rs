//! The one way in which a share leaves the custodian.

use rustls::crypto::aws_lc_rs::hpke::DH_KEM_X25519_HKDF_SHA256_AES_256;
use rustls::crypto::hpke::{Hpke, HpkePublicKey, HpkeSealer};

use super::committed::LoggedGrant;
use super::lookup::EnrolledPath;
use crate::custodian::keyring::keys::ShareKey;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::secret::Share;
use crate::protocol::transport::{self, EncryptedShare};
use crate::protocol::{ConditionHash, Hash, Hex, PathId, Signature, SigningKey};

/// A sealed share with its key, as they were read under the writer's lock. No method gives out the
/// share in the clear.
pub struct SealedShare {
    key: ShareKey,
    sealed: Vec<u8>,
    path_id: PathId,
    condition_hash: ConditionHash,
}

/// HPKE's key agreement for one share. It is nearly all of the cost of encrypting, and needs no
/// secret of ours, so it can be done while the release is being committed.
pub struct Envelope {
    path_id: PathId,
    reply_key: Hash,
    enc: Hex<32>,
    sealer: Box<dyn HpkeSealer>,
}

impl SealedShare {
    /// The share of `enrolled`, unless its key is damaged.
    pub fn of(enrolled: &EnrolledPath) -> Result<Self, Refusal> {
        let path = &enrolled.path;
        Ok(Self {
            key: enrolled.share_key()?.clone(),
            sealed: path.sealed.clone(),
            path_id: path.id,
            condition_hash: path.condition_hash,
        })
    }

    /// Encrypts the share to the key in the recipient's claim. `prepared` saves time if it was made
    /// for that key and this path, and is otherwise not used.
    pub fn release(
        self,
        logged: LoggedGrant,
        prepared: Option<Envelope>,
    ) -> Result<EncryptedShare, Refusal> {
        let failed = || Code::Unavailable.because("the share could not be encrypted; try again");
        let grant = logged.grant();
        if grant.path_id() != self.path_id {
            return Err(failed());
        }
        let share = self.unseal()?;
        let envelope = match prepared {
            Some(it) if it.path_id == self.path_id && it.reply_key == grant.reply_key() => it,
            _ => Envelope::new(self.path_id, grant.reply_key()).ok_or_else(failed)?,
        };
        envelope.close(&share).ok_or_else(failed)
    }

    /// Signs `message` with the key that is derived from the share, to show that it is still held.
    pub fn prove_possession(&self, message: &[u8]) -> Result<Signature, Refusal> {
        let share = self.unseal()?;
        Ok(SigningKey::possession(&self.path_id, &share).sign(message))
    }

    /// Whether `offered` is this share. The comparison takes constant time.
    pub fn equals(&self, offered: &Share) -> Result<bool, Refusal> {
        Ok(self.unseal()? == *offered)
    }

    fn unseal(&self) -> Result<Share, Refusal> {
        let share = self.key.unseal(&self.sealed, &self.path_id, &self.condition_hash);
        share.ok_or_else(EnrolledPath::refusal_of_damaged_key)
    }
}

impl Envelope {
    /// Agrees on a key with the X25519 key `reply_key`, for the share of `path_id`.
    pub fn new(path_id: PathId, reply_key: Hash) -> Option<Self> {
        let info = transport::info(&path_id);
        let recipient = HpkePublicKey(reply_key.0.into());
        let (enc, sealer) =
            DH_KEM_X25519_HKDF_SHA256_AES_256.setup_sealer(&info, &recipient).ok()?;
        let enc = Hex(enc.0.try_into().ok()?);
        Some(Self { path_id, reply_key, enc, sealer })
    }

    fn close(mut self, share: &Share) -> Option<EncryptedShare> {
        let ciphertext = self.sealer.seal(b"", share.expose()).ok()?;
        Some(EncryptedShare { enc: self.enc, ciphertext: Hex(ciphertext.try_into().ok()?) })
    }
}
