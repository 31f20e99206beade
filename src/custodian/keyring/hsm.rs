//! Wrapping a key with AES-GCM inside an HSM, through PKCS#11.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::aead::GcmParams;
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use zeroize::Zeroizing;

use crate::protocol::Hex;
use crate::protocol::secret::SealingKey;

const ASSOCIATED_DATA: &[u8] = b"ctdap keyring";

/// What it takes to use an HSM.
#[derive(Clone)]
pub struct HsmLogin {
    /// The vendor's PKCS#11 library, which is loaded into this process.
    pub module: PathBuf,
    /// The user's PIN for the token.
    pub pin: Zeroizing<String>,
}

/// Encrypts `secret` under the key `label` in `token`. That key is made if it is not there.
pub fn wrap(
    login: &HsmLogin,
    token: &str,
    label: &str,
    mut iv: Hex<12>,
    secret: &SealingKey,
) -> Result<Hex<48>> {
    with_session(login, token, |session| {
        let key = match find_key(session, label)? {
            Some(key) => key,
            None => generate_key(session, label)?,
        };
        let wrapped = session
            .encrypt(&aes_gcm(&mut iv)?, key, secret.expose())
            .context("the HSM cannot encrypt with AES-GCM")?;
        let wrapped = wrapped.try_into().ok().map(Hex);
        wrapped.context("the HSM's AES-GCM output has an unexpected length")
    })
}

/// Gives back the secret that [`wrap`] encrypted with the same key and `iv`.
pub fn unwrap(
    login: &HsmLogin,
    token: &str,
    label: &str,
    mut iv: Hex<12>,
    wrapped: &Hex<48>,
) -> Result<SealingKey> {
    with_session(login, token, |session| {
        let key = find_key(session, label)?
            .with_context(|| format!("the HSM has no key labelled {label:?}"))?;
        let secret = session.decrypt(&aes_gcm(&mut iv)?, key, &wrapped.0).map(Zeroizing::new).ok();
        secret
            .and_then(|secret| SealingKey::from_slice(&secret))
            .with_context(|| format!("the HSM's key {label:?} does not open this keyring"))
    })
}

fn aes_gcm(iv: &mut Hex<12>) -> Result<Mechanism<'_>> {
    Ok(Mechanism::AesGcm(GcmParams::new(&mut iv.0, ASSOCIATED_DATA, 128.into())?))
}

/// Loads the module, logs in, does `work`, and shuts the module down whether or not that succeeded.
fn with_session<T>(
    login: &HsmLogin,
    token: &str,
    work: impl FnOnce(&Session) -> Result<T>,
) -> Result<T> {
    let module = Pkcs11::new(&login.module)
        .with_context(|| format!("cannot load the PKCS#11 module {}", login.module.display()))?;
    module
        .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
        .context("cannot start the PKCS#11 module")?;
    let done = log_in(&module, login, token).and_then(|session| work(&session));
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
