//! The keys of an unsealed custodian, kept out of swap.

use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::protocol::primitives::{Cipher, hkdf};
use crate::protocol::secret::{Share, secret};
use crate::protocol::transport::EnrolmentKey;
use crate::protocol::{ConditionHash, Hash, Hex, PathId, SigningKey};
use crate::system::rng;

/// A fixed nonce is safe here: a key seals one share, and the cipher is AES-GCM-SIV.
const SHARE_NONCE: [u8; 12] = [0; 12];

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

/// A [`ShareKey`] encrypted under the master key, with its authentication tag.
pub type WrappedKey = [u8; 48];
/// A MAC: the first half of an HMAC-SHA-256.
pub type Tag = [u8; 16];

/// All that the credential unlocks. A sealed daemon has none of it.
pub struct Keys {
    /// Signs cards and checkpoints. Its public half is the custodian's identity.
    pub identity: SigningKey,
    /// Kept so that it can be wrapped under another credential.
    pub(super) master: MasterKey,
    /// Kept so that it can be wrapped under another master key.
    pub(super) row: RowKey,
    /// For the keys in slots.
    wrapping: Cipher,
    /// For the enrolment keys.
    enrolment: Cipher,
    /// For [`Self::hide`].
    private: Cipher,
    mac: Hmac<Sha256>,
}

impl Keys {
    /// Derives the working keys from the three stored ones, and locks them all in memory.
    pub fn new(master: MasterKey, identity: SigningKey, row: RowKey) -> Arc<Self> {
        let keys = Arc::new(Self {
            wrapping: Cipher::new(&hkdf(b"", master.expose(), b"slots")),
            enrolment: Cipher::new(&hkdf(b"", master.expose(), b"enrolment keys")),
            private: Cipher::new(&hkdf(b"", row.expose(), b"private")),
            mac: Hmac::new_from_slice(&hkdf(b"", row.expose(), b"mac")[..])
                .expect("HMAC takes any length"),
            identity,
            master,
            row,
        });
        let locked = [
            lock_in_memory(&*keys),
            lock_in_memory(keys.master.expose()),
            lock_in_memory(keys.row.expose()),
            lock_in_memory(keys.identity.expose_seed()),
        ];
        if let Some(error) = locked.into_iter().find_map(Result::err) {
            tracing::warn!(
                %error,
                "cannot lock the keys in memory; raise RLIMIT_MEMLOCK, or turn swap off"
            );
        }
        keys
    }

    /// The keys of a new custodian.
    pub fn random() -> Arc<Self> {
        Self::new(
            MasterKey::random(&mut rng()),
            SigningKey::random(&mut rng()),
            RowKey::random(&mut rng()),
        )
    }

    /// The same custodian's keys, with a fresh master key. Its MACs stay valid.
    pub fn with_new_master(&self) -> Arc<Self> {
        Self::new(MasterKey::random(&mut rng()), self.identity.clone(), self.row.clone())
    }

    /// Authenticates `parts`. The purpose and each part's length are covered, so a tag made for one
    /// thing fits no other.
    pub fn mac(&self, purpose: &str, parts: &[&[u8]]) -> Tag {
        let mut mac = self.mac.clone();
        for part in [purpose.as_bytes()].iter().chain(parts) {
            mac.update(&(part.len() as u64).to_be_bytes());
            mac.update(part);
        }
        *mac.finalize().into_bytes().first_chunk().expect("32 bytes")
    }

    /// Whether `tag` is what [`Self::mac`] gives, compared in constant time.
    #[must_use]
    pub fn verify(&self, purpose: &str, parts: &[&[u8]], tag: &[u8]) -> bool {
        self.mac(purpose, parts).ct_eq(tag).into()
    }

    /// Encrypts a share's key for slot number `slot`. It opens in no other slot.
    pub fn wrap(&self, slot: u64, key: &ShareKey) -> WrappedKey {
        self.wrapping.seal(slot_nonce(slot), key.expose(), b"").try_into().expect("a key and a tag")
    }

    /// Undoes [`Self::wrap`]. `None` for damage, another slot or another master key.
    pub fn unwrap(&self, slot: u64, wrapped: &WrappedKey) -> Option<ShareKey> {
        ShareKey::from_slice(&self.wrapping.open(slot_nonce(slot), wrapped, b"")?)
    }

    /// Encrypts the private half of an enrolment key. It opens under no other `public` half.
    pub fn wrap_enrolment_key(&self, public: &Hash, private: &EnrolmentKey) -> Hex<60> {
        let wrapped = seal_randomly(&self.enrolment, private.expose(), &public.to_string());
        Hex(wrapped.try_into().expect("nonce, key and tag"))
    }

    /// Undoes [`Self::wrap_enrolment_key`]. `None` for damage or another master key.
    pub fn unwrap_enrolment_key(&self, public: &Hash, wrapped: &Hex<60>) -> Option<EnrolmentKey> {
        EnrolmentKey::from_slice(&open_randomly(&self.enrolment, &wrapped.0, &public.to_string())?)
    }

    /// Seals what is private but no share: a notice in the outbox, a console cookie.
    pub fn hide(&self, purpose: &str, plain: &[u8]) -> Vec<u8> {
        seal_randomly(&self.private, plain, purpose)
    }

    /// Undoes [`Self::hide`]. `None` unless these keys sealed it, for the same purpose.
    pub fn reveal(&self, purpose: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        open_randomly(&self.private, sealed, purpose)
    }
}

impl ShareKey {
    /// Seals the share for the ledger. The path and its condition are bound in, so that nobody can
    /// put the share behind an easier condition.
    pub fn seal(&self, share: &Share, path_id: &PathId, condition: &ConditionHash) -> Vec<u8> {
        self.cipher().seal(SHARE_NONCE, share.expose(), &[path_id.0, condition.0].concat())
    }

    /// Undoes [`Self::seal`]. `None` for damage, or for another path or condition.
    pub fn unseal(
        &self,
        sealed: &[u8],
        path_id: &PathId,
        condition: &ConditionHash,
    ) -> Option<Share> {
        let share = self.cipher().open(SHARE_NONCE, sealed, &[path_id.0, condition.0].concat())?;
        Share::from_slice(&share)
    }

    /// Seals the owner's address, in hex. Erasing the share's key erases the address too.
    pub fn seal_contact(&self, address: &str) -> String {
        hex::encode(seal_randomly(&self.cipher(), address.as_bytes(), "contact"))
    }

    /// Undoes [`Self::seal_contact`]. `None` for damage or another key.
    pub fn unseal_contact(&self, sealed: &str) -> Option<String> {
        let address = open_randomly(&self.cipher(), &hex::decode(sealed).ok()?, "contact")?;
        String::from_utf8(address.to_vec()).ok()
    }

    fn cipher(&self) -> Cipher {
        Cipher::new(self.expose())
    }
}

/// Encrypts under a random nonce. Gives the nonce, then the ciphertext.
pub(super) fn seal_randomly(cipher: &Cipher, plain: &[u8], purpose: &str) -> Vec<u8> {
    let Hex(nonce) = Hex::random(&mut rng());
    [&nonce[..], &cipher.seal(nonce, plain, purpose.as_bytes())].concat()
}

/// Undoes [`seal_randomly`]. `None` unless the key and the purpose are the same.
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
fn lock_in_memory<T>(value: &T) -> region::Result<()> {
    region::lock(std::ptr::from_ref(value), size_of::<T>()).map(std::mem::forget)
}
