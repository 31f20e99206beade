//! The twelve words that a wallet has made for a recipient, kept so that the owner need not ask
//! for them when the path is replaced.
//!
//! They are sealed under a key from the root. Whoever has that has every key already.

use super::owner::Wallet;
use super::record::SealedWords;
use crate::Result;
use crate::protocol::Hex;
use crate::protocol::kit::Kit;
use crate::protocol::primitives::{Cipher, hkdf, tag};
use crate::protocol::secret::Credential;
use crate::system::rng;

impl Wallet {
    /// The recipient's words for the path of this name. `None` if the wallet did not make them, or
    /// an earlier release did.
    pub fn kept_credential(&self, name: &str) -> Result<Option<Credential>> {
        self.kept_for(name, &self.folder.path_kit(name)?)
    }

    /// The words in the record of `kit`, if they are there and are that kit's.
    pub(crate) fn kept_for(&self, name: &str, kit: &Kit) -> Result<Option<Credential>> {
        let record = self.folder.record_file(name, kit.path_id()).read(kit.path())?;
        let Some(Hex(sealed)) = record.words else { return Ok(None) };
        let (nonce, sealed) = sealed.split_first_chunk().expect("it begins with its nonce");
        let bytes = self.words_cipher()?.open(*nonce, sealed, b"");
        let credential = bytes.and_then(|bytes| Credential::from_slice(&bytes));
        Ok(credential.filter(|credential| kit.recipient_key(credential).is_ok()))
    }

    /// Seals words that this wallet has made, for a path's record.
    pub(super) fn seal_words(&self, credential: &Credential) -> Result<SealedWords> {
        let nonce = Hex::<12>::random(&mut rng()).0;
        let sealed = self.words_cipher()?.seal(nonce, credential.expose(), b"");
        Ok(Hex([&nonce[..], &sealed].concat().try_into().expect("a credential has 16 bytes")))
    }

    fn words_cipher(&self) -> Result<Cipher> {
        let root = self.secret.root()?;
        Ok(Cipher::new(&hkdf(b"CT-DAP-v1 kept words", root.expose(), &tag("words"))))
    }
}
