//! The sealed artifact: the paper's Seal, Unseal, PathSetup and Activate.

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::argon::{self, Costs};
use super::bytes::named_enum;
use super::derive::Context;
use super::primitives::{Cipher, sha256, tag};
use super::secret::{Credential, Factor, Passphrase, SealingKey};
use super::{PathId, words};
use crate::error::require;
use crate::{Error, Result};

named_enum!(
    /// What a path's artifact seals.
    #[non_exhaustive]
    Holds {
        /// The one key of its context.
        Key = "key",
        /// The root, and so the key of every context.
        Root = "root",
        /// An imported wallet, whole.
        Bip39 = "bip39",
        /// One account of an imported wallet.
        Xprv = "xprv",
    }
);

/// `UC ‖ 0x00 ‖ factor₁ ‖ 0x00 ‖ factor₂ …`: everything that opens a path.
pub struct Password(Zeroizing<Vec<u8>>);

impl Password {
    /// Joins the parts. `factors` must be in the order in which the kit lists them.
    pub fn new(credential: &Credential, passphrase: &Passphrase, factors: &[Factor]) -> Self {
        let mut parts = vec![&credential.expose()[..], passphrase.expose().as_bytes()];
        for factor in factors {
            parts.extend([&[0][..], factor.expose()]);
        }
        Self(Zeroizing::new(parts.concat()))
    }

    /// The secret bytes, as Argon2id takes them.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

/// The public settings that an artifact is bound to.
#[derive(Clone, Debug, PartialEq)]
pub struct Binding {
    /// What kind of secret is sealed.
    pub holds: Holds,
    /// Which key the path is for.
    pub context: Context,
    /// The Argon2id costs with which the sealing key is made.
    pub costs: Costs,
}

impl Binding {
    fn associated_data(&self) -> Vec<u8> {
        [tag(self.holds.name()), self.context.encode()].concat()
    }
}

/// `SA`: the salt, then the sealed secret. Its length is a multiple of 32, and at least 64.
#[derive(Clone, Debug, PartialEq)]
pub struct Artifact(Vec<u8>);

/// A fixed nonce is safe: each sealing key comes from a fresh salt, and seals once.
const NONCE: [u8; 12] = [0; 12];

impl Artifact {
    /// The paper's PathSetup: seals `secret` under `password`. The artifact is read back from its
    /// phrases and opened, with a second run of Argon2id, before the caller lets go of the secret.
    pub fn create(
        secret: &[u8],
        password: &Password,
        salt: &[u8; 16],
        binding: &Binding,
    ) -> Result<Self> {
        let key = argon::reference(password.expose(), salt, binding.costs)?;
        let artifact = Self::seal(&key, salt, secret, binding)?;

        let copy = Self::from_phrases(&artifact.phrases())?;
        let key = argon::reference(password.expose(), copy.salt(), binding.costs)?;
        match copy.unseal(&key, binding) {
            Some(opened) if opened.ct_eq(secret).into() => Ok(artifact),
            _ => Err(Error::untrusted(
                "the new artifact failed its self-test; suspect this computer's memory",
            )),
        }
    }

    /// The paper's Activate, as far as the secret. `None` if any part of the password is wrong or
    /// missing.
    pub fn open(
        &self,
        password: &Password,
        binding: &Binding,
    ) -> Result<Option<Zeroizing<Vec<u8>>>> {
        let first_try = argon::fast(password.expose(), self.salt(), binding.costs);
        self.open_trying(first_try, password, binding)
    }

    /// Opens with `first_try` if that is the key, and otherwise with the reference Argon2id's.
    fn open_trying(
        &self,
        first_try: Option<SealingKey>,
        password: &Password,
        binding: &Binding,
    ) -> Result<Option<Zeroizing<Vec<u8>>>> {
        if let Some(secret) = first_try.and_then(|key| self.unseal(&key, binding)) {
            return Ok(Some(secret));
        }
        let key = argon::reference(password.expose(), self.salt(), binding.costs)?;
        Ok(self.unseal(&key, binding))
    }

    /// The paper's Seal, with a key that was made from `salt`. [`Self::create`] adds the self-test.
    pub fn seal(
        key: &SealingKey,
        salt: &[u8; 16],
        secret: &[u8],
        binding: &Binding,
    ) -> Result<Self> {
        let whole = !secret.is_empty() && secret.len().is_multiple_of(32);
        require!(whole, "a secret's length must be a multiple of 32 bytes");
        let sealed = Cipher::new(key.expose()).seal(NONCE, secret, &binding.associated_data());
        Ok(Self([&salt[..], &sealed].concat()))
    }

    /// The paper's Unseal. `None` if the key or the binding is not the one that it was sealed with.
    pub fn unseal(&self, key: &SealingKey, binding: &Binding) -> Option<Zeroizing<Vec<u8>>> {
        Cipher::new(key.expose()).open(NONCE, &self.0[16..], &binding.associated_data())
    }

    /// The salt of Argon2id, which also goes into the recipient's signing key.
    pub fn salt(&self) -> &[u8; 16] {
        self.0.first_chunk().expect("an artifact has at least 64 bytes")
    }

    /// `SA` whole. It is no secret.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// `H(SA ‖ Encode(ctx))`: the name by which custodians know the path without seeing the
    /// artifact.
    pub fn path_id(&self, context: &Context) -> PathId {
        PathId(sha256(&[&self.0, &context.encode()]))
    }

    /// The artifact as a kit and a sheet show it: 24 English words for every 32 bytes.
    pub fn phrases(&self) -> Vec<String> {
        self.0.chunks(32).map(|chunk| words::english(chunk).to_string()).collect()
    }

    /// Reads the phrases back, however they were typed. An error says which phrase is wrong.
    pub fn from_phrases(phrases: &[String]) -> Result<Self> {
        require!((2..=11).contains(&phrases.len()), "the artifact must have 2 to 11 phrases");
        let mut bytes = Vec::new();
        for (n, phrase) in (1..).zip(phrases) {
            let entropy = words::read_public_phrase(phrase);
            bytes.extend(entropy.map_err(|error| Error::input(format!("phrase {n}, {error}")))?);
        }
        Ok(Self(bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_answer_from_the_fast_argon2_locks_nobody_out() {
        let context = Context::new("raw", "", 0).unwrap();
        let binding = Binding { holds: Holds::Key, context, costs: Costs::new(64, 1, 1).unwrap() };
        let password = Password::new(&Credential::new(&[1; 16]), &Passphrase::default(), &[]);
        let artifact = Artifact::create(&[7; 32], &password, &[2; 16], &binding).unwrap();

        let opened = artifact.open_trying(Some(SealingKey::new(&[0; 32])), &password, &binding);
        assert_eq!(opened.unwrap().unwrap()[..], [7; 32]);
    }
}
