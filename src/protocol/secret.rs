//! Secrets have their own types: wiped on drop, redacted in `Debug`, compared in constant time.

use std::fmt;

use rand_core::CryptoRng;
use subtle::ConstantTimeEq;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::json::Json;
use crate::{Error, Result};

/// Declares a type for a secret of a fixed length, so that no secret can pass as another kind.
macro_rules! secret {
    ($(#[$doc:meta])* $name:ident, $length:literal) => {
        $(#[$doc])*
        // Boxed, so that moving the value leaves no copy of the bytes behind.
        #[derive(Clone)]
        pub struct $name(Box<zeroize::Zeroizing<[u8; $length]>>);

        #[allow(dead_code, reason = "not every secret is made in every way")]
        impl $name {
            /// Copies the bytes. To wipe the original is up to the caller.
            #[doc(hidden)]
            pub fn new(bytes: &[u8; $length]) -> Self {
                let mut secret = Self(Box::default());
                secret.0.copy_from_slice(bytes);
                secret
            }

            /// Copies the bytes, if there are exactly as many as this secret has.
            #[doc(hidden)]
            pub fn from_slice(bytes: &[u8]) -> Option<Self> {
                bytes.try_into().ok().map(Self::new)
            }

            /// A new secret, made where it will stay.
            #[doc(hidden)]
            pub fn random(rng: &mut impl rand_core::CryptoRng) -> Self {
                let mut secret = Self(Box::default());
                rng.fill_bytes(&mut secret.0[..]);
                secret
            }

            /// The secret bytes. A copy of them is not wiped.
            #[doc(hidden)]
            pub fn expose(&self) -> &[u8; $length] {
                &self.0
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                subtle::ConstantTimeEq::ct_eq(&self.0[..], &other.0[..]).into()
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(concat!(stringify!($name), "(redacted)"))
            }
        }
    };
}
pub(crate) use secret;

secret!(
    /// The paper's root entropy value, from which every control key is derived.
    Root, 32
);
secret!(
    /// The recipient's half of a path: 16 random bytes, shown as 12 words.
    Credential, 16
);
secret!(
    /// One of the 0 to 8 values that a path needs beside the credential.
    Factor, 32
);
secret!(
    /// One custodian's part of a factor.
    Share, 32
);
secret!(
    /// What Argon2id makes of the credential and the factors.
    SealingKey, 32
);
secret!(
    /// `Derive(root, ctx)`.
    DerivedKey, 32
);

impl Json for Share {
    fn from_json(value: serde_json::Value) -> Result<Self> {
        let text = Zeroizing::new(String::from_json(value)?);
        from_hex(&text).map(|bytes| Self::new(&bytes))
    }
}

/// Reads 32 secret bytes from hex.
pub fn from_hex(text: &str) -> Result<Zeroizing<[u8; 32]>> {
    let mut bytes = Zeroizing::new([0; 32]);
    hex::decode_to_slice(text, bytes.as_mut())
        .map_err(|_| Error::input("must be 64 hex digits"))?;
    Ok(bytes)
}

/// `length` random bytes as hex, for tokens and generated passphrases.
pub fn random_hex(length: usize, rng: &mut impl CryptoRng) -> Zeroizing<String> {
    let mut bytes = Zeroizing::new(vec![0; length]);
    rng.fill_bytes(&mut bytes);
    Zeroizing::new(hex::encode(&bytes))
}

/// A passphrase, in NFKD so that every way of typing it opens the same thing.
#[derive(Clone, Default)]
pub struct Passphrase(Zeroizing<String>);

impl Passphrase {
    /// Normalises `text`. The empty string is the same as no passphrase.
    pub fn new(text: &str) -> Self {
        // Sized first: growing would leave copies in freed memory.
        let length = text.nfkd().map(char::len_utf8).sum();
        let mut normal = Zeroizing::new(String::with_capacity(length));
        normal.extend(text.nfkd());
        Self(normal)
    }

    /// The secret text, normalised. A copy of it is not wiped.
    #[doc(hidden)]
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// The same without white space at its ends, which nobody would know to type. Seal a new kit
    /// with this. An imported wallet's passphrase must stay exact.
    pub fn trimmed(&self) -> Self {
        Self::new(self.0.trim())
    }

    /// Whether this is no passphrase at all.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl PartialEq for Passphrase {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_bytes().ct_eq(other.0.as_bytes()).into()
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Passphrase(redacted)")
    }
}
