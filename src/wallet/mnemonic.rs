//! A BIP-39 wallet, and the bytes in which a kit seals one.

use bip39::Mnemonic;
use zeroize::Zeroizing;

use crate::protocol::secret::Passphrase;
use crate::protocol::words::{self, LANGUAGES};

/// Everything from which a BIP-39 wallet's keys are derived.
#[derive(Clone)]
pub struct MnemonicWallet {
    /// Its words, in their own language, which the seed depends on.
    pub mnemonic: Mnemonic,
    /// The BIP-39 passphrase, which is empty if the wallet has none. At most 255 bytes.
    pub passphrase: Passphrase,
}

impl MnemonicWallet {
    /// The BIP-39 seed, from which the master key of either curve is made.
    pub fn seed(&self) -> Zeroizing<[u8; 64]> {
        Zeroizing::new(self.mnemonic.to_seed_normalized(self.passphrase.expose()))
    }

    /// The bytes that a kit seals: the language's number, the entropy and the passphrase, each of
    /// the last two after its length, and then zeros up to a multiple of 32 bytes.
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let language = LANGUAGES
            .iter()
            .position(|listed| *listed == self.mnemonic.language())
            .expect("all are listed");
        let entropy = words::entropy(&self.mnemonic);
        let passphrase = self.passphrase.expose().as_bytes();
        let padding = vec![0; (3 + entropy.len() + passphrase.len()).wrapping_neg() % 32];
        let header = [language as u8, entropy.len() as u8];
        let parts = [&header[..], &entropy, &[passphrase.len() as u8], passphrase, &padding];
        Zeroizing::new(parts.concat())
    }

    /// Reads what [`Self::encode`] wrote. `None` if the bytes are not of that form.
    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        let language = *LANGUAGES.get(usize::from(*bytes.split_off_first()?))?;
        let entropy = take_counted(&mut bytes)?;
        let passphrase = take_counted(&mut bytes)?;
        if bytes.iter().any(|padding| *padding != 0) {
            return None;
        }
        Some(Self {
            mnemonic: Mnemonic::from_entropy_in(language, entropy).ok()?,
            passphrase: Passphrase::new(str::from_utf8(passphrase).ok()?),
        })
    }
}

/// Takes a length byte, and then that many bytes, from the front of `bytes`.
fn take_counted<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = *bytes.split_off_first()?;
    bytes.split_off(..usize::from(length))
}
