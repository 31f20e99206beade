//! The keys of an unsealed custodian, kept out of swap.

use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::protocol::primitives::{Cipher, hkdf};
use crate::protocol::secret::{Share, secret};
use crate::protocol::{ConditionHash, Hex, PathId, SigningKey};
use crate::system::rng;

secret!(
    /// Wraps every other key. Rotating it makes worthless whatever a disk kept of erased slots.
    MasterKey, 32
);
secret!(
    /// Authenticates rows and cells. It never changes.
    RowKey, 32
);
secret!(
    /// Seals one share. Overwriting it is the erasure.
    ShareKey, 32
);

pub type WrappedKey = [u8; 48];
pub type Tag = [u8; 16];

pub struct Keys {
    pub identity: SigningKey,
    pub(super) master: MasterKey,
    pub(super) row: RowKey,
    wrapping: Cipher,
    private: Cipher,
    mac: Hmac<Sha256>,
}

impl Keys {
    pub fn new(master: MasterKey, identity: SigningKey, row: RowKey) -> Arc<Self> {
        let keys = Arc::new(Self {
            wrapping: Cipher::new(&hkdf(b"", master.expose(), b"slots")),
            private: Cipher::new(&hkdf(b"", row.expose(), b"private")),
            mac: Hmac::new_from_slice(&hkdf(b"", row.expose(), b"mac")[..])
                .expect("HMAC takes any length"),
            identity,
            master,
            row,
        });
        let locked = [
            pin(&*keys),
            pin(keys.master.expose()),
            pin(keys.row.expose()),
            pin(keys.identity.expose_seed()),
        ];
        if let Some(error) = locked.into_iter().find_map(Result::err) {
            tracing::warn!(%error, "cannot lock the keys in memory; raise RLIMIT_MEMLOCK, or turn swap off");
        }
        keys
    }

    pub fn random() -> Arc<Self> {
        Self::new(
            MasterKey::random(&mut rng()),
            SigningKey::random(&mut rng()),
            RowKey::random(&mut rng()),
        )
    }

    pub fn with_new_master(&self) -> Arc<Self> {
        Self::new(MasterKey::random(&mut rng()), self.identity.clone(), self.row.clone())
    }

    pub fn mac(&self, purpose: &str, parts: &[&[u8]]) -> Tag {
        let mut mac = self.mac.clone();
        for part in [purpose.as_bytes()].iter().chain(parts) {
            mac.update(&(part.len() as u64).to_be_bytes());
            mac.update(part);
        }
        *mac.finalize().into_bytes().first_chunk().expect("32 bytes")
    }

    #[must_use]
    pub fn verify(&self, purpose: &str, parts: &[&[u8]], tag: &[u8]) -> bool {
        self.mac(purpose, parts).ct_eq(tag).into()
    }

    pub fn wrap(&self, slot: u64, key: &ShareKey) -> WrappedKey {
        self.wrapping.seal(slot_nonce(slot), key.expose(), b"").try_into().expect("a key and a tag")
    }

    pub fn unwrap(&self, slot: u64, wrapped: &WrappedKey) -> Option<ShareKey> {
        ShareKey::from_slice(&self.wrapping.open(slot_nonce(slot), wrapped, b"")?)
    }

    /// Seals what is private but no share: a notice in the outbox, a console cookie.
    pub fn hide(&self, purpose: &str, plain: &[u8]) -> Vec<u8> {
        seal_randomly(&self.private, plain, purpose)
    }

    pub fn reveal(&self, purpose: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        open_randomly(&self.private, sealed, purpose)
    }
}

impl ShareKey {
    /// The condition is bound in, so that nobody can put the share behind an easier one.
    pub fn seal(&self, share: &Share, path_id: &PathId, condition: &ConditionHash) -> Vec<u8> {
        Cipher::new(self.expose()).seal([0; 12], share.expose(), &[path_id.0, condition.0].concat())
    }

    pub fn unseal(
        &self,
        sealed: &[u8],
        path_id: &PathId,
        condition: &ConditionHash,
    ) -> Option<Share> {
        Share::from_slice(&Cipher::new(self.expose()).open(
            [0; 12],
            sealed,
            &[path_id.0, condition.0].concat(),
        )?)
    }

    pub fn seal_contact(&self, address: &str) -> String {
        hex::encode(seal_randomly(&Cipher::new(self.expose()), address.as_bytes(), "contact"))
    }

    pub fn unseal_contact(&self, sealed: &str) -> Option<String> {
        let address =
            open_randomly(&Cipher::new(self.expose()), &hex::decode(sealed).ok()?, "contact")?;
        String::from_utf8(address.to_vec()).ok()
    }
}

/// A random nonce, then the ciphertext.
pub(super) fn seal_randomly(cipher: &Cipher, plain: &[u8], purpose: &str) -> Vec<u8> {
    let Hex(nonce) = Hex::random(&mut rng());
    [&nonce[..], &cipher.seal(nonce, plain, purpose.as_bytes())].concat()
}

pub(super) fn open_randomly(
    cipher: &Cipher,
    sealed: &[u8],
    purpose: &str,
) -> Option<Zeroizing<Vec<u8>>> {
    let (nonce, ciphertext) = sealed.split_first_chunk()?;
    cipher.open(*nonce, ciphertext, purpose.as_bytes())
}

fn slot_nonce(slot: u64) -> [u8; 12] {
    *u128::from(slot).to_be_bytes().last_chunk().expect("16 bytes")
}

/// Locks a value's pages, for good: unlocking them could expose a neighbour.
fn pin<T>(value: &T) -> region::Result<()> {
    region::lock(std::ptr::from_ref(value), size_of::<T>()).map(std::mem::forget)
}
