//! The custodian's credential: a passphrase, operators' shares, or a key in an HSM.
//! Each yields the one key that wraps the master key.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::hsm;
use crate::protocol::argon::{self, Costs, Profile};
use crate::protocol::primitives::sha256;
use crate::protocol::secret::{self, Factor, Passphrase, SealingKey, Share};
use crate::protocol::{Hash, Hex, shamir};
use crate::system::rng;

/// How the master key is locked. It holds no secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "lowercase")]
pub enum Lock {
    Passphrase { salt: Hex<16>, argon2: Costs },
    Shares { threshold: usize, commitments: Vec<Hash> },
    Pkcs11 { token: String, key: String, iv: Hex<12>, wrapped: Hex<48> },
}

#[derive(Clone)]
pub enum Credential {
    Passphrase(Passphrase),
    Shares(Vec<OperatorShare>),
    Pkcs11(HsmLogin),
}

#[derive(Clone)]
pub struct HsmLogin {
    pub module: PathBuf,
    pub pin: Zeroizing<String>,
}

/// A lock that is made and not yet in use.
pub struct NewLock {
    pub(super) lock: Lock,
    pub(super) key: SealingKey,
    credential: Credential,
}

impl NewLock {
    pub fn passphrase(passphrase: Passphrase) -> Result<Self> {
        ensure!(!passphrase.is_empty(), "the custodian's passphrase is empty");
        let lock =
            Lock::Passphrase { salt: Hex::random(&mut rng()), argon2: Profile::Mobile.into() };
        let credential = Credential::Passphrase(passphrase);
        Ok(Self { key: lock.open(&credential)?, lock, credential })
    }

    pub fn shares(threshold: usize, count: usize) -> Result<Self> {
        let key = Factor::random(&mut rng());
        let shares = (1..).zip(shamir::split(&key, threshold, count, &mut rng())?);
        let shares: Vec<_> =
            shares.map(|(number, share)| OperatorShare { number, share }).collect();
        let lock = Lock::Shares {
            threshold,
            commitments: shares.iter().map(OperatorShare::commitment).collect(),
        };
        Ok(Self {
            lock,
            key: SealingKey::new(key.expose()),
            credential: Credential::Shares(shares),
        })
    }

    /// Uses the AES key labelled `key` in `token`, and makes it if it is not there.
    pub fn pkcs11(login: HsmLogin, token: &str, key: &str) -> Result<Self> {
        let (secret, iv) = (SealingKey::random(&mut rng()), Hex::random(&mut rng()));
        let wrapped = hsm::wrap(&login, token, key, iv, &secret)?;
        let lock = Lock::Pkcs11 { token: token.into(), key: key.into(), iv, wrapped };
        let credential = Credential::Pkcs11(login);
        ensure!(
            lock.open(&credential)? == secret,
            "the HSM did not give back the key that it wrapped"
        );
        Ok(Self { lock, key: secret, credential })
    }

    /// Operators' shares must be handed out before the lock is put to use.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// Whether the credential that opens `old` would open this too.
    pub fn repeats(&self, old: &Lock, credential: &Credential) -> bool {
        match (&self.credential, credential, &self.lock, old) {
            (Credential::Passphrase(new), Credential::Passphrase(old), ..) => new == old,
            (
                ..,
                Lock::Pkcs11 { token, key, .. },
                Lock::Pkcs11 { token: old_token, key: old_key, .. },
            ) => (token, key) == (old_token, old_key),
            _ => false,
        }
    }
}

impl Lock {
    pub fn method(&self) -> &'static str {
        match self {
            Self::Passphrase { .. } => "passphrase",
            Self::Shares { .. } => "shares",
            Self::Pkcs11 { .. } => "pkcs11",
        }
    }

    pub fn accepts(&self, share: &OperatorShare) -> bool {
        let Self::Shares { commitments, .. } = self else { return false };
        commitments.get(usize::from(share.number) - 1) == Some(&share.commitment())
    }

    pub(super) fn open(&self, credential: &Credential) -> Result<SealingKey> {
        match (self, credential) {
            (Self::Passphrase { salt, argon2 }, Credential::Passphrase(passphrase)) => {
                Ok(argon::reference(passphrase.expose().as_bytes(), &salt.0, *argon2)?)
            }
            (Self::Shares { threshold, .. }, Credential::Shares(shares)) => {
                let mut distinct = std::collections::BTreeMap::new();
                for share in shares {
                    ensure!(
                        self.accepts(share),
                        "share {} is not one of this custodian's current shares",
                        share.number
                    );
                    distinct.insert(share.number, share.share.clone());
                }
                ensure!(
                    distinct.len() >= *threshold,
                    "unsealing takes {threshold} different shares, and this is {}",
                    distinct.len()
                );
                let points: Vec<_> = distinct.into_iter().take(*threshold).collect();
                Ok(SealingKey::new(shamir::combine(&points)?.expose()))
            }
            (Self::Pkcs11 { token, key, iv, wrapped }, Credential::Pkcs11(login)) => {
                hsm::unwrap(login, token, key, *iv, wrapped)
            }
            _ => bail!("this custodian is unsealed by the method `{}`", self.method()),
        }
    }
}

/// One operator's part of the credential.
#[derive(Clone)]
pub struct OperatorShare {
    /// From 1.
    pub number: u8,
    share: Share,
}

const SHARE_PREFIX: &str = "ctdap-share-v1-";

impl OperatorShare {
    pub fn text(&self) -> Zeroizing<String> {
        let digits = Zeroizing::new(hex::encode(self.share.expose()));
        Zeroizing::new([SHARE_PREFIX, &self.number.to_string(), "-", &digits].concat())
    }

    fn commitment(&self) -> Hash {
        Hex(sha256(&[SHARE_PREFIX.as_bytes(), &[self.number], self.share.expose()]))
    }
}

impl FromStr for OperatorShare {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.trim().strip_prefix(SHARE_PREFIX).and_then(|rest| rest.split_once('-'));
        let parts = parts.and_then(|(number, digits)| {
            number.parse().ok().filter(|n| *n >= 1).zip(secret::from_hex(digits).ok())
        });
        let (number, bytes) = parts.with_context(|| {
            format!("an operator's share is {SHARE_PREFIX}, a number, a dash and 64 hex digits")
        })?;
        Ok(Self { number, share: Share::new(&bytes) })
    }
}
