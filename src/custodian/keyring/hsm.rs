//! Wrapping a key with AES-GCM inside an HSM, through PKCS#11.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::mechanism::aead::GcmParams;
use cryptoki::mechanism::{Mechanism, MechanismType};
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::protocol::Hex;
use crate::protocol::secret::SealingKey;
use crate::system::rng;

const ASSOCIATED_DATA: &[u8] = b"ctdap keyring";
/// A key and its tag.
const WRAPPED_BYTES: usize = 48;
const NO_GCM: &str = "this HSM has no AES-GCM (CKM_AES_GCM), so it cannot hold the custodian's \
    key. A YubiHSM 2 is one such. Use another HSM, a passphrase or operators' shares";

/// What it takes to use an HSM.
#[derive(Clone)]
pub struct HsmLogin {
    /// The vendor's PKCS#11 library, which is loaded into this process.
    pub module: PathBuf,
    /// The user's PIN for the token.
    pub pin: Zeroizing<String>,
}

/// The nonce for AES-GCM, which decryption must be given again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Iv {
    /// Ours, or one that an HSM made in the usual length.
    Usual(Hex<12>),
    /// One that a Luna in FIPS mode made.
    Long(Hex<16>),
}

/// The ways to come by an IV, in the order in which they are tried. PKCS#11 has no call that says
/// which of them an HSM wants, and one in FIPS mode refuses an IV that it did not make.
#[derive(Clone, Copy, PartialEq)]
enum IvOffer {
    /// A random one, as the standard has it.
    Ours,
    /// Zeros, which AWS CloudHSM overwrites with its own.
    Blank,
    /// None. A Luna in FIPS mode then puts its own after the tag.
    Absent,
}

/// Encrypts `secret` under the key `label` in `token`. That key is made if it is not there.
pub fn wrap(
    login: &HsmLogin,
    token: &str,
    label: &str,
    secret: &SealingKey,
) -> Result<(Iv, Hex<WRAPPED_BYTES>)> {
    with_session(login, token, |module, session| {
        // Asked first, so that no key is left behind in an HSM that cannot use it.
        let mechanisms = module.get_mechanism_list(session.get_session_info()?.slot_id())?;
        ensure!(mechanisms.contains(&MechanismType::AES_GCM), NO_GCM);
        let key = match find_key(session, label)? {
            Some(key) => key,
            None => generate_key(session, label)?,
        };
        let mut refusals = Vec::new();
        for offer in [IvOffer::Ours, IvOffer::Blank, IvOffer::Absent] {
            match encrypt(session, key, offer, secret) {
                Ok(encrypted) => return Ok(encrypted),
                Err(error) => refusals.push(format!("{}: {error}", offer.describe())),
            }
        }
        bail!("the HSM cannot encrypt with AES-GCM. {}", refusals.join("; "))
    })
}

/// Gives back the secret that [`wrap`] encrypted with the same key and `iv`.
pub fn unwrap(
    login: &HsmLogin,
    token: &str,
    label: &str,
    mut iv: Iv,
    wrapped: &Hex<WRAPPED_BYTES>,
) -> Result<SealingKey> {
    with_session(login, token, |_, session| {
        let key = find_key(session, label)?
            .with_context(|| format!("the HSM has no key labelled {label:?}"))?;
        let does_not_open = || format!("the HSM's key {label:?} does not open this keyring");
        let secret = session
            .decrypt(&aes_gcm(iv.bytes())?, key, &wrapped.0)
            .map(Zeroizing::new)
            .with_context(does_not_open)?;
        SealingKey::from_slice(&secret).with_context(does_not_open)
    })
}

impl Iv {
    fn from_slice(bytes: &[u8]) -> Option<Self> {
        let usual = bytes.try_into().map(|bytes| Self::Usual(Hex(bytes)));
        usual.or_else(|_| bytes.try_into().map(|bytes| Self::Long(Hex(bytes)))).ok()
    }

    fn bytes(&mut self) -> &mut [u8] {
        match self {
            Self::Usual(iv) => &mut iv.0,
            Self::Long(iv) => &mut iv.0,
        }
    }
}

impl IvOffer {
    fn buffer(self) -> Vec<u8> {
        match self {
            Self::Ours => Hex::<12>::random(&mut rng()).0.into(),
            Self::Blank => vec![0; 12],
            Self::Absent => Vec::new(),
        }
    }

    fn describe(self) -> &'static str {
        match self {
            Self::Ours => "With our IV",
            Self::Blank => "with a blank one",
            Self::Absent => "with none",
        }
    }
}

/// Encrypts once, and finds the IV that the HSM used.
fn encrypt(
    session: &Session,
    key: ObjectHandle,
    offer: IvOffer,
    secret: &SealingKey,
) -> Result<(Iv, Hex<WRAPPED_BYTES>)> {
    let mut buffer = offer.buffer();
    let output = session.encrypt(&aes_gcm(&mut buffer)?, key, secret.expose())?;
    let (wrapped, appended) = output.split_first_chunk().context("its output is too short")?;
    let used = if appended.is_empty() { &buffer } else { appended };
    // An HSM that took the blank for an IV would use the same one for every lock, which breaks GCM.
    ensure!(used.iter().any(|byte| *byte != 0), "it made no IV of its own");
    let iv = Iv::from_slice(used).context("its IV has neither 12 nor 16 bytes")?;
    Ok((iv, Hex(*wrapped)))
}

fn aes_gcm(iv: &mut [u8]) -> Result<Mechanism<'_>> {
    Ok(Mechanism::AesGcm(GcmParams::new(iv, ASSOCIATED_DATA, 128.into())?))
}

/// Loads the module, logs in, does `work`, and shuts the module down whether or not that succeeded.
fn with_session<T>(
    login: &HsmLogin,
    token: &str,
    work: impl FnOnce(&Pkcs11, &Session) -> Result<T>,
) -> Result<T> {
    let module = Pkcs11::new(&login.module)
        .with_context(|| format!("cannot load the PKCS#11 module {}", login.module.display()))?;
    module
        .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
        .context("cannot start the PKCS#11 module")?;
    let done = log_in(&module, login, token).and_then(|session| work(&module, &session));
    module.finalize()?;
    done
}

fn log_in(module: &Pkcs11, login: &HsmLogin, token: &str) -> Result<Session> {
    let mut slots = module.get_slots_with_token()?.into_iter();
    let slot = slots
        .find(|slot| module.get_token_info(*slot).is_ok_and(|info| info.label() == token))
        .with_context(|| format!("the HSM has no token labelled {token:?}"))?;
    let session = module.open_rw_session(slot)?;
    session
        .login(UserType::User, Some(&AuthPin::new(login.pin.as_str().into())))
        .context("the HSM refused the PIN")?;
    Ok(session)
}

fn find_key(session: &Session, label: &str) -> Result<Option<ObjectHandle>> {
    let template = [Attribute::Class(ObjectClass::SECRET_KEY), Attribute::Label(label.into())];
    let mut keys = session.find_objects(&template)?;
    ensure!(keys.len() <= 1, "the HSM has several keys labelled {label:?}");
    Ok(keys.pop())
}

/// Makes an AES-256 key that never leaves the HSM.
fn generate_key(session: &Session, label: &str) -> Result<ObjectHandle> {
    let template = [
        Attribute::Label(label.into()),
        Attribute::ValueLen(32.into()),
        Attribute::Token(true),
        Attribute::Private(true),
        Attribute::Sensitive(true),
        Attribute::Extractable(false),
        Attribute::Encrypt(true),
        Attribute::Decrypt(true),
    ];
    session.generate_key(&Mechanism::AesKeyGen, &template).context("the HSM cannot make an AES key")
}
