//! The few ways in which the protocol calls its hash, its KDF and its cipher.

use aes_gcm_siv::aead::{Aead, KeyInit, Payload};
use aes_gcm_siv::{Aes256GcmSiv, Nonce};
use hkdf::Hkdf;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

/// `TAG(name)`: keeps one kind of signed or hashed thing from passing as another.
pub fn tag(name: &str) -> Vec<u8> {
    [b"CT-DAP-v1\0", name.as_bytes(), b"\0"].concat()
}

/// SHA-256 of the parts, joined.
pub fn sha256(parts: &[&[u8]]) -> [u8; 32] {
    parts.iter().fold(Sha256::new(), |hash, part| hash.chain_update(part)).finalize().into()
}

/// HKDF-SHA256 with 32 bytes of output.
pub fn hkdf(salt: &[u8], ikm: &[u8], info: &[u8]) -> Zeroizing<[u8; 32]> {
    let mut output = Zeroizing::new([0; 32]);
    Hkdf::<Sha256>::new(Some(salt), ikm)
        .expand(info, output.as_mut())
        .expect("32 bytes is within HKDF's limit");
    output
}

/// AES-256-GCM-SIV.
pub struct Cipher(Aes256GcmSiv);

impl Cipher {
    /// Expands the key once, for any number of messages. The expanded key is wiped on drop.
    pub fn new(key: &[u8; 32]) -> Self {
        Self(Aes256GcmSiv::new(key.into()))
    }

    /// Encrypts `plaintext`, and appends a 16-byte tag that covers `aad` too.
    pub fn seal(&self, nonce: [u8; 12], plaintext: &[u8], aad: &[u8]) -> Vec<u8> {
        let payload = Payload { msg: plaintext, aad };
        self.0.encrypt(&Nonce::from(nonce), payload).expect("far below 64 GiB")
    }

    /// The plaintext, or `None` if the key, the nonce, `aad` or any sealed byte differs.
    pub fn open(&self, nonce: [u8; 12], sealed: &[u8], aad: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let payload = Payload { msg: sealed, aad };
        self.0.decrypt(&Nonce::from(nonce), payload).ok().map(Zeroizing::new)
    }
}
