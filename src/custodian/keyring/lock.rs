//! The custodian's credential: a passphrase, operators' shares, or a key in an HSM.
//! Each yields the one key that wraps the master key.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::hsm;
pub use super::hsm::HsmLogin;
use crate::protocol::argon::{self, Costs, Profile};
use crate::protocol::primitives::sha256;
use crate::protocol::secret::{self, Factor, Passphrase, SealingKey, Share};
use crate::protocol::{Hash, Hex, shamir};
use crate::system::{files, rng};

const SHARE_PREFIX: &str = "ctdap-share-v1-";

/// How the master key is locked, as `master.json` stores it. It holds no secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "lowercase")]
pub enum Lock {
    /// The wrapping key is derived from a passphrase, with Argon2id.
    Passphrase {
        /// Random, and new with each lock.
        salt: Hex<16>,
        /// What one guess costs.
        argon2: Costs,
    },
    /// The wrapping key is split among operators.
    Shares {
        /// How many different shares it takes.
        threshold: usize,
        /// A hash of each share, in order, so that a wrong one is known as soon as it is entered.
        commitments: Vec<Hash>,
    },
    /// The wrapping key is itself encrypted, under a key that never leaves an HSM.
    Pkcs11 {
        /// The label of the HSM's token.
        token: String,
        /// The label of the AES key in that token.
        key: String,
        /// The nonce for AES-GCM.
        iv: hsm::Iv,
        /// The encrypted wrapping key, with its tag.
        wrapped: Hex<48>,
    },
}

/// The secret that opens the [`Lock`] of the same name.
#[derive(Clone)]
pub enum Credential {
    /// What the operator types, or keeps in a file.
    Passphrase(Passphrase),
    /// The shares entered so far. One that is there twice counts once.
    Shares(Vec<OperatorShare>),
    /// Access to the HSM.
    Pkcs11(HsmLogin),
}

impl Lock {
    /// The name of the unseal method, as flags and the admin routes spell it.
    pub fn method(&self) -> &'static str {
        match self {
            Self::Passphrase { .. } => "passphrase",
            Self::Shares { .. } => "shares",
            Self::Pkcs11 { .. } => "pkcs11",
        }
    }

    /// Whether `share` is one of those that were made for this lock.
    pub fn accepts(&self, share: &OperatorShare) -> bool {
        let Self::Shares { commitments, .. } = self else { return false };
        commitments.get(usize::from(share.number) - 1) == Some(&share.commitment())
    }

    /// The key that wraps the master key. A wrong passphrase gives a wrong key, and no error.
    pub(super) fn open(&self, credential: &Credential) -> Result<SealingKey> {
        match (self, credential) {
            (Self::Passphrase { salt, argon2 }, Credential::Passphrase(passphrase)) => {
                Ok(argon::reference(passphrase.expose().as_bytes(), &salt.0, *argon2)?)
            }
            (Self::Shares { threshold, .. }, Credential::Shares(shares)) => {
                self.combine(shares, *threshold)
            }
            (Self::Pkcs11 { token, key, iv, wrapped }, Credential::Pkcs11(login)) => {
                hsm::unwrap(login, token, key, *iv, wrapped)
            }
            _ => bail!("this custodian is unsealed by the method `{}`", self.method()),
        }
    }

    fn combine(&self, shares: &[OperatorShare], threshold: usize) -> Result<SealingKey> {
        let mut distinct = BTreeMap::new();
        for share in shares {
            ensure!(
                self.accepts(share),
                "share {} is not one of this custodian's current shares",
                share.number
            );
            distinct.insert(share.number, share.share.clone());
        }
        ensure!(
            distinct.len() >= threshold,
            "unsealing takes {threshold} different shares, and this is {}",
            distinct.len()
        );
        let points: Vec<_> = distinct.into_iter().take(threshold).collect();
        Ok(SealingKey::new(shamir::combine(&points)?.expose()))
    }
}

/// A lock that is made and not yet in use.
pub struct NewLock {
    /// What `master.json` will store.
    pub(super) lock: Lock,
    /// What the lock yields, and the master key will be wrapped under.
    pub(super) key: SealingKey,
    credential: Credential,
}

impl NewLock {
    /// A lock that `passphrase` opens. An empty one is refused.
    pub fn passphrase(passphrase: Passphrase) -> Result<Self> {
        ensure!(!passphrase.is_empty(), "the custodian's passphrase is empty");
        let lock =
            Lock::Passphrase { salt: Hex::random(&mut rng()), argon2: Profile::Mobile.into() };
        let credential = Credential::Passphrase(passphrase);
        Ok(Self { key: lock.open(&credential)?, lock, credential })
    }

    /// A lock that any `threshold` of `count` new shares open. See [`Self::write_shares`].
    pub fn shares(threshold: usize, count: usize) -> Result<Self> {
        let key = Factor::random(&mut rng());
        let numbered = (1..).zip(shamir::split(&key, threshold, count, &mut rng())?);
        let shares: Vec<_> =
            numbered.map(|(number, share)| OperatorShare { number, share }).collect();
        let commitments = shares.iter().map(OperatorShare::commitment).collect();
        Ok(Self {
            lock: Lock::Shares { threshold, commitments },
            key: SealingKey::new(key.expose()),
            credential: Credential::Shares(shares),
        })
    }

    /// A lock that the AES key labelled `key` in `token` opens. That key is made if it is not
    /// there, and the lock is opened once to show that it can be.
    pub fn pkcs11(login: HsmLogin, token: &str, key: &str) -> Result<Self> {
        let secret = SealingKey::random(&mut rng());
        let (iv, wrapped) = hsm::wrap(&login, token, key, &secret)?;
        let lock = Lock::Pkcs11 { token: token.into(), key: key.into(), iv, wrapped };
        let credential = Credential::Pkcs11(login);
        ensure!(
            lock.open(&credential)? == secret,
            "the HSM did not give back the key that it wrapped"
        );
        Ok(Self { lock, key: secret, credential })
    }

    /// What opens this lock.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// Writes a file for each operator's share, if the lock has any, into an empty or new folder.
    /// They exist nowhere else, so this must succeed before the lock is put to use.
    pub fn write_shares(&self, folder: &Path) -> Result<()> {
        let Credential::Shares(shares) = &self.credential else { return Ok(()) };
        ensure!(
            files::is_vacant(folder)?,
            "{} is not empty, and shares are never overwritten",
            folder.display()
        );
        files::create_folder(folder)?;
        for share in shares {
            let file = folder.join(format!("share-{}.txt", share.number));
            files::create_secret_line(&file, &share.text())?;
        }
        Ok(())
    }

    /// Whether `old_credential`, which opens the lock `old`, would open this one too.
    pub fn repeats(&self, old: &Lock, old_credential: &Credential) -> bool {
        if let Credential::Passphrase(passphrase) = &self.credential
            && let Credential::Passphrase(old_passphrase) = old_credential
        {
            return passphrase == old_passphrase;
        }
        if let Lock::Pkcs11 { token, key, .. } = &self.lock
            && let Lock::Pkcs11 { token: old_token, key: old_key, .. } = old
        {
            return token == old_token && key == old_key;
        }
        false
    }
}

/// One operator's part of the credential.
#[derive(Clone)]
pub struct OperatorShare {
    /// Which of the lock's shares it is, counted from 1.
    pub number: u8,
    share: Share,
}

impl OperatorShare {
    /// The line that its operator keeps, and that [`FromStr`] reads back.
    pub fn text(&self) -> Zeroizing<String> {
        let digits = Zeroizing::new(hex::encode(self.share.expose()));
        Zeroizing::new([SHARE_PREFIX, &self.number.to_string(), "-", &digits].concat())
    }

    fn parse(text: &str) -> Option<Self> {
        let (number, digits) = text.trim().strip_prefix(SHARE_PREFIX)?.split_once('-')?;
        let number = number.parse().ok().filter(|number| *number >= 1)?;
        let bytes = secret::from_hex(digits).ok()?;
        Some(Self { number, share: Share::new(&bytes) })
    }

    fn commitment(&self) -> Hash {
        Hex(sha256(&[SHARE_PREFIX.as_bytes(), &[self.number], self.share.expose()]))
    }
}

impl FromStr for OperatorShare {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).with_context(|| {
            format!("an operator's share is {SHARE_PREFIX}, a number, a dash and 64 hex digits")
        })
    }
}
